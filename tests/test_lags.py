"""Lags, leads and moving windows, against closed forms."""

import math
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.dae import DerivativeVar
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import lambertw

import saddlepath as sp


def example(name, **arguments):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))["build"](
        **arguments
    )


def close(expected, tolerance=1e-7):
    return pytest.approx(expected, abs=tolerance, rel=tolerance / 10)


def stock(end=None, start=1.0, control=False):
    m = pyo.ConcreteModel()
    m.t = sp.Time(end)
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    if control:
        m.u = pyo.Var(m.t)
    if start is not None:
        m.x[0].fix(start)
    return m


def moving(m, rate):
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate(t))
    return m


def minimising(m, loss, rate=0):
    m.J = sp.PresentValue(m.t, rate=rate, rule=lambda m, t: loss(t))
    m.cost = pyo.Objective(expr=m.J)
    return m


def delayed_exponential(a, d, t):
    """x' = a x(t - d) from x(0) = 1, with x = 0 before."""
    return sum((a * (t - k * d)) ** k / math.factorial(k) for k in range(int(t / d) + 1))


# Equilibria


@pytest.mark.parametrize("mesh", [None, 1, 7, [0, 0.4, 1.7, 3]])
def test_a_delayed_decay_on_any_mesh(mesh):
    m = stock(3)
    m.past = sp.LagVar(m.x, by=1, history=1)
    path = sp.solve(moving(m, lambda t: -m.past[t]), mesh=mesh)
    assert path["x"]([1, 2, 3]) == close([0, -1 / 2, -1 / 6])


def delayed_input(d):
    m = stock(6, start=0)
    m.d = pyo.Param(initialize=d, mutable=True)
    m.u = sp.Schedule(m.t, {0: 1})
    m.past = sp.LagVar(m.u, by=m.d, history=0)
    return moving(m, lambda t: -m.x[t] + m.past[t])


def test_a_distance_can_be_set_and_calibrated():
    m = delayed_input(1.0)
    for d in (2.3, 0, 4.99, 7):
        m.d.set_value(d)
        assert sp.solve(m)["x"](5) == close(1 - math.exp(-max(5 - d, 0)))
    found = sp.calibrate(delayed_input(1.0), ["d"], {("x", 5): 1 - math.exp(-2.7)})
    assert found["d"] == close(2.3)


def test_a_lag_and_a_lead_for_ever():
    path = sp.solve(example("lag_and_lead"))
    assert path["x"]([1, 5, 10]) == close([0.8536815552, 0.4533978855, 0.2055696426], 1e-8)
    assert any("count of roots does not apply" in note for note in path.notes)


def test_a_lag_and_a_lead_until_a_date():
    root = -0.1581970409
    m = stock(7.3)
    m.past = sp.LagVar(m.x, by=1, history=lambda t: math.exp(root * t))
    m.next = sp.LeadVar(m.x, by=1, future=lambda t: math.exp(root * t))
    path = sp.solve(moving(m, lambda t: -m.x[t] + 0.5 * m.past[t] + 0.3 * m.next[t]))
    dates = np.linspace(0, 7.3, 50)
    assert path["x"](dates) == close(np.exp(root * dates), 1e-8)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.2, 7), st.floats(-1.5, 0.8), st.sampled_from([0, 1]))
def test_any_distance_with_a_history_that_jumps_or_not(d, a, history):
    m = stock(6)
    m.past = sp.LagVar(m.x, by=d, history=history)
    path = sp.solve(moving(m, lambda t: a * m.past[t]))
    dates = np.linspace(0, 6, 41)
    assert path["x"](dates) == close([delayed_exponential(a, d, t + history * d) for t in dates])


def test_an_oscillation_that_dies_out():
    m = stock()
    m.past = sp.LagVar(m.x, by=1, history=0)
    m.J = sp.PresentValue(m.t, rate=0.1, rule=lambda m, t: m.x[t])
    path = sp.solve(moving(m, lambda t: -m.past[t]))
    dates = np.linspace(0, 15, 41)
    assert path["x"](dates) == close([delayed_exponential(-1, 1, t) for t in dates])
    assert path.value("J") == close(1 / (0.1 + math.exp(-0.1)))


def test_an_oscillation_that_explodes_is_no_answer():
    m = stock()
    m.past = sp.LagVar(m.x, by=2, history=1)
    with pytest.raises(sp.SolveError):
        sp.solve(moving(m, lambda t: -m.past[t]))


def test_growth_with_a_lag():
    m = stock()
    m.past = sp.LagVar(m.x, by=3.7, history=0)
    path = sp.solve(moving(m, lambda t: 0.1 * m.past[t]))
    assert path["x"]([5, 30]) == close([delayed_exponential(0.1, 3.7, t) for t in (5, 30)])
    assert path["x"].growth == close(lambertw(0.37).real / 3.7)


@pytest.mark.parametrize(
    "history",
    [lambda t: 2.0 if t < -0.637 else 0.5, lambda t: abs(t + 0.637), lambda t: math.sin(9 * t)],
)
@pytest.mark.parametrize("window", [False, True])
def test_a_history_is_any_function(history, window):
    m = stock(1.5, start=0)
    m.u = sp.Schedule(m.t, {0: 0})
    m.past = (sp.LagIntegral if window else sp.LagVar)(m.u, by=1.2, history=history)
    path = sp.solve(moving(m, lambda t: m.past[t]))
    weight = (lambda s: s + 1.2) if window else (lambda s: 1)
    assert path["x"](1.5) == close(
        quad(lambda s: weight(s) * history(s), -1.2, 0, points=[-0.637])[0]
    )


def test_several_distances_with_indexed_histories():
    m = pyo.ConcreteModel()
    m.t, m.I = sp.Time(4), pyo.Set(initialize=["a", "b"])
    m.x = pyo.Var(m.I, m.t)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.d = pyo.Param(m.I, initialize={"a": 1.0, "b": math.sqrt(2)})
    roots = {"a": -0.3, "b": 0.2}
    m.near = sp.LagVar(m.x, by=m.d, history=lambda i, t: math.exp(roots[i] * t))
    m.far = sp.LagVar(m.x, by=math.pi, history=lambda i, t: math.exp(roots[i] * t))

    @m.Constraint(m.I, m.t)
    def law(m, i, t):
        z = roots[i]
        return m.dx[i, t] == z * (
            2 * math.exp(z * m.d[i]) * m.near[i, t] - math.exp(z * math.pi) * m.far[i, t]
        )

    for i in m.I:
        m.x[i, 0].fix(1)
    path = sp.solve(m)
    assert [path["x", i](4) for i in roots] == close([math.exp(4 * z) for z in roots.values()])


@pytest.mark.parametrize(("end", "d"), [(10, 0.7), (None, 2.3)])
def test_a_lag_of_a_derivative_jumps_again_and_again(end, d):
    m = stock(end, start=0)
    m.past = sp.LagVar(m.dx, by=d, history=1)
    path = sp.solve(moving(m, lambda t: 0.5 * m.past[t]))
    dates = np.linspace(0, 10, 37)
    whole = dates // d
    assert path["x"](dates) == close(
        d * (1 - 0.5**whole) + (dates - d * whole) * 0.5 ** (whole + 1)
    )


def test_a_lag_of_an_expression():
    m = stock(2)
    m.y = pyo.Expression(m.t, rule=lambda m, t: t * m.x[t] ** 2)
    m.past = sp.LagVar(m.y, by=1, history=1)
    path = sp.solve(moving(m, lambda t: m.past[t]))
    assert path["x"](2) == close(2 + 1 / 2 + 2 / 3 + 1 / 4)


def test_a_difference_equation_in_continuous_time():
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.p = pyo.Var(m.t)
    m.dividend = sp.Schedule(m.t, {0: 0, 10: 1})
    m.next = sp.LeadVar(m.p, by=1.3)
    m.price = pyo.Constraint(m.t, rule=lambda m, t: m.p[t] == m.dividend[t] + 0.5 * m.next[t])
    dates = np.linspace(0.01, 12, 40)
    assert sp.solve(m)["p"](dates) == close(2 * 0.5 ** np.maximum(np.ceil((10 - dates) / 1.3), 0))


def test_a_lead_reads_the_future_after_the_end():
    m = stock(3, start=None)
    m.x[m.t.last()].fix(1)
    m.next = sp.LeadVar(m.x, by=1, future=0)
    path = sp.solve(moving(m, lambda t: m.next[t]))
    dates = np.linspace(0, 3, 20)
    assert path["x"](dates) == close([delayed_exponential(-1, 1, 3 - t) for t in dates])


@pytest.mark.parametrize("rate", [0, 0.4, -0.2, 30])
def test_discounted_windows(rate):
    m = stock()
    m.behind = sp.LagIntegral(m.x, by=2.5, history=3, rate=rate)
    m.ahead = sp.LeadIntegral(m.x, by=23.17, rate=rate)
    path = sp.solve(moving(m, lambda t: -0.3 * m.x[t]))

    def window(t, reach):
        def flow(s):
            return math.exp(-rate * abs(s - t)) * (3 if s < 0 else math.exp(-0.3 * s))

        return quad(flow, *sorted([t, t + reach]), points=[0], epsabs=1e-12)[0]

    dates = [0, 0.05, 1, 2.5, 4, 20]
    assert path["behind"](dates) == close([window(t, -2.5) for t in dates])
    assert path["ahead"](dates) == close([window(t, 23.17) for t in dates])


def test_a_renewal_equation():
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.births = pyo.Var(m.t)
    m.parents = sp.LagIntegral(m.births, by=2, history=0)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.births[t] == 1 + 0.3 * m.parents[t])
    m.J = sp.PresentValue(m.t, rate=0.1, rule=lambda m, t: m.births[t])
    path = sp.solve(m)
    assert path["births"]([1.5, 200]) == close([math.exp(0.45), 2.5])
    assert path.value("J") == close(10 / (1 + 3 * math.expm1(-0.2)))


def test_a_surprise_keeps_the_past():
    m = stock(4)
    m.a = pyo.Param(initialize=-1, mutable=True)
    m.past = sp.LagVar(m.x, by=1, history=1)
    path = sp.solve(moving(m, lambda t: m.a * m.past[t]), surprises={1.5: {"a": 2}})
    assert path["x"](2) == close(-3 / 8 + 2 / 8)


# Planners


def test_lags_in_the_state_and_the_control():
    path = sp.solve(example("delayed_control"))
    found = [path.objective, path["u"](0), path["u"](0.5), path["x"](3)]
    assert found == close([2.761594156, -0.7615941560, -0.3376980397, 0.6480542737], 1e-8)


def test_lags_with_a_mixed_constraint():
    path = sp.solve(example("delayed_control", constrained=True))
    assert path.objective == close(3.10812211)
    dates = np.linspace(0, 6, 601)
    assert (path["u"](dates) + path["x"](dates)).min() == close(0.3)


@pytest.mark.parametrize("d", [0.3, 2.3, 23.17])
def test_a_control_that_works_late_for_ever(d):
    """x cannot move before d. From there it is a regulator whose loss in x is discounted by d."""
    rho = 0.1
    m = stock(control=True)
    m.past = sp.LagVar(m.u, by=d, history=0)
    path = sp.solve(
        minimising(moving(m, lambda t: m.past[t]), lambda t: m.x[t] ** 2 + m.u[t] ** 2, rho)
    )
    gain = math.sqrt(rho**2 / 4 + math.exp(-rho * d)) - rho / 2
    value = -math.expm1(-rho * d) / rho + gain
    dates = np.linspace(0, 40, 81)
    assert path.objective == close(value)
    assert path["u"](dates) == close(-gain * np.exp(-gain * dates))
    assert path.costate("x")(0) == close(2 * value)


@pytest.mark.parametrize(("A", "d", "sigma"), [(0.08, 2.3, 1), (0.1, 6.0, 2)])
def test_endogenous_growth_with_time_to_build(A, d, sigma):
    """Capital plus the output in the pipeline earns the rate r = A exp(-r d), like a bond."""
    rho = 0.03
    m = stock(control=True)
    m.u.domain = pyo.PositiveReals
    m.past = sp.LagVar(m.x, by=d, history=1)
    moving(m, lambda t: A * m.past[t] - m.u[t])
    path = sp.solve(minimising(m, lambda t: -sp.crra(m.u[t], sigma), rho))
    r = lambertw(A * d).real / d
    growth, wealth = (r - rho) / sigma, 1 - A * math.expm1(-r * d) / r
    dates = np.linspace(0, 100, 21)
    assert path["u"](dates) == close((r - growth) * wealth * np.exp(growth * dates))


def test_a_planner_with_a_lag_and_a_window_for_ever():
    """y = x + the pipeline obeys y' = r y + u, so the regulator of y solves it."""
    a, d, rho = 0.2, 1.7, 0.1
    r = lambertw(a * d).real / d
    m = stock(control=True)
    m.past = sp.LagVar(m.x, by=d, history=1)
    m.pipeline = sp.LagIntegral(m.x, by=d, history=1, rate=-r)
    moving(m, lambda t: a * m.past[t] + m.u[t])
    path = sp.solve(minimising(m, lambda t: (m.x[t] + r * m.pipeline[t]) ** 2 + m.u[t] ** 2, rho))
    gain, first = r - rho / 2 + math.hypot(r - rho / 2, 1), math.exp(r * d)
    dates = np.linspace(0, 20, 41)
    assert path.objective == close(gain * first**2)
    assert path["u"](dates) == close(-gain * first * np.exp((r - gain) * dates))


@pytest.mark.parametrize("cap", [None, 1.5])
def test_machines_with_a_fixed_life(cap):
    m = pyo.ConcreteModel()
    m.t = sp.Time(10)
    m.i = pyo.Var(m.t, bounds=(None, cap))
    m.k = sp.LagIntegral(m.i, by=3.3, history=1, rate=0.05)
    path = sp.solve(minimising(m, lambda t: m.i[t] ** 2 / 2 - m.k[t], 0.1))
    dates = np.linspace(0, 10, 41)
    worth = -np.expm1(-0.15 * np.minimum(3.3, 10 - dates)) / 0.15
    assert path["i"](dates) == close(np.minimum(worth, cap or np.inf))


def test_a_planner_with_a_lead():
    m = stock(5, start=0, control=True)
    m.next = sp.LeadVar(m.u, by=1.3, future=2)
    moving(m, lambda t: m.next[t])
    path = sp.solve(minimising(m, lambda t: m.u[t] ** 2 / 2 - m.x[t]))
    dates = np.linspace(0.01, 5, 41)
    assert path["u"](dates) == close(np.where(dates < 1.3, 0, 6.3 - dates))
    assert path["x"](5) == close((5**2 - 1.3**2) / 2 + 2 * 1.3)


def test_a_lagged_control_that_switches():
    m = stock(6, start=0, control=True)
    m.u.setlb(0)
    m.u.setub(1)
    m.past = sp.LagVar(m.u, by=1.37, history=0)
    moving(m, lambda t: m.past[t] - m.x[t])
    path = sp.solve(minimising(m, lambda t: 0.5 * m.u[t] - m.x[t]))
    assert path.switch_times == close([6 - 1.37 - math.log(2)])


def test_a_ramsey_planner_waits_for_capital_to_be_built():
    alpha, rho, delta, d = 0.36, 0.04, 0.06, 2.5
    m = stock(control=True)
    m.x.domain = m.u.domain = pyo.PositiveReals
    m.past = sp.LagVar(m.x, by=d, history=1)
    moving(m, lambda t: m.past[t] ** alpha - delta * m.x[t] - m.u[t])
    path = sp.solve(minimising(m, lambda t: -pyo.log(m.u[t]), rho))
    k, c, dates = path["x"], path["u"], np.linspace(0.1, 60, 31)
    returns = alpha * k(dates) ** (alpha - 1) * math.exp(-rho * d) * c(dates) / c(dates + d)
    assert c.growth_rate(dates) == close(returns - delta - rho, 1e-6)
    rest = brentq(lambda k: alpha * k ** (alpha - 1) * math.exp(-rho * d) - rho - delta, 1, 50)
    assert path.steady_state["x"] == close(rest)


# Errors


@pytest.mark.parametrize(
    ("shift", "message"),
    [
        (lambda m: sp.LagVar(m.x, by=1), "LagVar of x has no history"),
        (lambda m: sp.LagIntegral(m.x, by=1), "LagIntegral of x has no history"),
        (lambda m: sp.LagVar(m.x, by=-1, history=0), "distance of s .* at least 0, not -1"),
        (lambda m: sp.LeadVar(m.x, by=-2, future=0), "distance of s .* at least 0, not -2"),
        (lambda m: sp.LagVar(m.x, by=math.inf, history=0), "distance of s must be a finite"),
        (lambda m: sp.LagVar(m.x, by=m.x[3], history=0), "not a Var"),
        (lambda m: sp.LeadVar(m.x, by=1), "beyond the end .* Give future="),
        (lambda m: sp.LagVar(m.x[0], by=1, history=0), "takes a whole Var or Expression"),
        (lambda m: sp.LagVar(m.x, by=1, history=math.log), "history or future of s raises"),
        (lambda m: sp.LagVar(m.x, by=1, history="one"), "history or future of s is not a number"),
        (lambda m: sp.LagVar(m.x, by=1, history=math.nan), "history or future of s is not a num"),
    ],
)
def test_a_wrong_shift_is_named(shift, message):
    m = stock(3)
    with pytest.raises(sp.ModelError, match=message):
        m.s = shift(m)
        sp.solve(moving(m, lambda t: m.s[t]))


def test_a_shift_cannot_be_differentiated():
    m = stock(3)
    m.s = sp.LagVar(m.x, by=1, history=0)
    m.ds = DerivativeVar(m.s)
    with pytest.raises(sp.ModelError, match="Shift the derivative instead"):
        sp.solve(moving(m, lambda t: m.ds[t]))


def test_a_planner_cannot_value_a_shift_at_one_date():
    m = stock(3, control=True)
    m.s = sp.LagVar(m.x, by=1, history=0)
    m.target = pyo.Constraint(expr=m.s[m.t.last()] == 0)
    with pytest.raises(sp.ModelError, match="a lag or a lead at a single date"):
        sp.solve(minimising(moving(m, lambda t: m.u[t]), lambda t: m.u[t] ** 2))
