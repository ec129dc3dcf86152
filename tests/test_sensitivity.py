"""Derivatives in parameters, against closed forms and against solving again."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.dae import DerivativeVar

import saddlepath as sp

DATES = np.array([0.0, 0.7, 3.0, 9.5, 40.0])


def model(end=None, **parameters):
    m = pyo.ConcreteModel()
    for name, value in parameters.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    m.t = sp.Time(end(m) if callable(end) else end)
    return m


def growth_model(k0=1.0, irreversible=False):
    m = model(alpha=0.4, rho=0.04, delta=0.06, k0=k0)
    m.k, m.c = (pyo.Var(m.t, within=pyo.PositiveReals) for _ in range(2))
    m.dk = DerivativeVar(m.k)
    m.y = pyo.Expression(m.t, rule=lambda m, t: m.k[t] ** m.alpha)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == m.y[t] - m.delta * m.k[t] - m.c[t])
    if irreversible:
        m.floor = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] >= m.c[t])
    m.first = pyo.Constraint(expr=m.k[0] == m.k0)
    m.U = sp.PresentValue(
        m.t, rate=m.rho, rule=lambda m, t: m.c[t] ** (1 - m.alpha) / (1 - m.alpha)
    )
    m.planner = pyo.Objective(expr=m.U, sense=pyo.maximize)
    return m


def growth_answer(alpha=0.4, rho=0.04, delta=0.06, k0=1.0):
    """Welfare, then k, c and the costate at DATES."""
    psi, rest = (rho + delta * (1 - alpha)) / alpha, alpha / (rho + delta)
    z = rest + (k0 ** (1 - alpha) - rest) * np.exp(-(1 - alpha) * DATES / rest)
    k = z ** (1 / (1 - alpha))
    welfare = psi**-alpha * (k0 ** (1 - alpha) / (1 - alpha) + 1 / rho)
    return np.concatenate([[welfare], k, psi * k, (psi * k) ** -alpha])


def exact(formula, name, values):
    """By a complex step, which has no rounding error."""
    return np.imag(formula(**values | {name: values[name] + 1e-30j})) / 1e-30


def close(found, expected, within=1e-6):
    return np.abs(np.subtract(found, expected)).max() <= within * np.abs(expected).max()


def by_solving_again(m, name, read, weights=(1 / 12, -8 / 12, 8 / 12, -1 / 12)):
    param, sides, step = m.find_component(name), [], 1e-4
    value, near = param.value, None
    for multiple in (-2, -1, 1, 2):
        param.value = value + multiple * step
        near = sp.solve(m, tol=1e-9, guess=near)
        sides.append(np.array(read(near)))
    param.value = value
    return np.array(weights) @ np.array(sides) / step


@settings(max_examples=2)
@given(st.floats(0.2, 30))
def test_every_parameter_of_a_planner_matches_the_closed_form(k0):
    values = {"alpha": 0.4, "rho": 0.04, "delta": 0.06, "k0": k0}
    found = sp.sensitivity(growth_model(k0), list(values))
    for name in values:
        d, expected = found[name], exact(growth_answer, name, values)
        assert d.objective == pytest.approx(expected[0], rel=1e-6)
        assert d.value("U") == d.objective
        assert close([*d["k"](DATES), *d["c"](DATES), *d.costate("k")(DATES)], expected[1:])
        assert d.error < 1e-6


def test_an_economy_at_rest_has_derivatives_that_move():
    values = {"alpha": 0.4, "rho": 0.04, "delta": 0.06, "k0": 4 ** (5 / 3)}
    d = sp.sensitivity(growth_model(values["k0"]), "delta")["delta"]
    expected = exact(growth_answer, "delta", values)
    assert close(d["k"](DATES), expected[1:6])
    # Long after the mesh ends: the derivative of the steady state.
    assert d["k"](5000) == pytest.approx(-values["k0"] / 0.6 / 0.1, rel=1e-6)


def test_the_growth_rate_moves():
    m = model(B=0.05, rho=0.04)
    m.k, m.h, m.c = (pyo.Var(m.t, within=pyo.PositiveReals) for _ in range(3))
    m.u = pyo.Var(m.t, bounds=(0, 1))
    m.dk, m.dh = DerivativeVar(m.k), DerivativeVar(m.h)
    m.goods = pyo.Constraint(
        m.t,
        rule=lambda m, t: (
            m.dk[t] == m.k[t] ** 0.4 * (m.u[t] * m.h[t]) ** 0.6 - 0.06 * m.k[t] - m.c[t]
        ),
    )
    m.school = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.B * (1 - m.u[t]) * m.h[t])
    m.k[0].fix(1)
    m.h[0].fix(1)
    m.U = sp.PresentValue(m.t, rate=m.rho, rule=lambda m, t: m.c[t] ** 0.6 / 0.6)
    m.planner = pyo.Objective(expr=m.U, sense=pyo.maximize)

    def answer(B, rho):
        psi, u, g = (rho + 0.036) / 0.4, (rho - 0.6 * B) / (0.4 * B), (B - rho) / 0.4
        return np.array(
            [psi**-0.4 * (1 / 0.6 + u**-0.4 / B), g, u, np.exp(10 * g), np.exp(600 * g)]
        )

    found = sp.sensitivity(m, [m.B, "rho", m.h[0]])
    for name in ("B", "rho"):
        d = found[name]
        own = [d.objective, d.growth("c"), d["u"](3), d["h"](10), d["h"](600)]
        assert own == pytest.approx(exact(answer, name, {"B": 0.05, "rho": 0.04}), rel=1e-6)
    assert found["h[0]"].objective == pytest.approx(found.solution.costate("h")(0), rel=1e-6)
    assert found["h[0]"]["h"](100) == pytest.approx(math.exp(2.5), rel=1e-6)


def test_a_switch_date_moves():
    values = {"alpha": 0.4, "rho": 0.04, "delta": 0.06, "k0": 30.0}

    def switch(alpha, rho, delta, k0):
        return np.log(k0 * ((rho + delta * (1 - alpha)) / alpha) ** (1 / (1 - alpha))) / delta

    found = sp.sensitivity(growth_model(30.0, irreversible=True), list(values))
    for name in values:
        assert found[name].switch_times == pytest.approx([exact(switch, name, values)], rel=1e-6)
    assert found["delta"]["k"](5) == pytest.approx(-5 * 30 * math.exp(-0.3), rel=1e-6)
    table = found.to_frame()
    assert table.loc["k0", "switch 1"] == pytest.approx(1 / 30 / 0.06, rel=1e-6)
    assert "switch 1" in repr(found)


def test_a_singular_arc_and_a_bound_match_solving_again():
    m = model(12, cost=0.2, most=0.8)
    m.x, m.E = pyo.Var(m.t, within=pyo.NonNegativeReals), pyo.Var(m.t, bounds=(0, m.most))
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.x[t] * (0.5 - m.x[t] / 2 - m.E[t]))
    m.x[0].fix(1)
    m.V = sp.PresentValue(m.t, rate=0.1, rule=lambda m, t: (m.x[t] - m.cost) * m.E[t])
    m.owner = pyo.Objective(expr=m.V, sense=pyo.maximize)

    def read(s):
        return [s.objective, *s.switch_times, *s["x"](DATES[:4]), *s["E"](DATES[:4])]

    found = sp.sensitivity(m, ["cost", "most"])
    assert close(read(found["cost"]), by_solving_again(m, "cost", read))
    # Effort is at its bound right up to the switch, although the switch moves.
    assert found["most"]["E"](found.solution.switch_times[0] - 1e-9) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("rate", [0.0, 0.02])
def test_a_schedules_value_in_an_equilibrium(rate):
    m = model(rate=rate)
    m.tax = sp.Schedule(m.t, {0: 0, 10: m.rate})
    m.k, m.c = (pyo.Var(m.t, within=pyo.PositiveReals) for _ in range(2))
    m.dk, m.dc = DerivativeVar(m.k), DerivativeVar(m.c)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == m.k[t] ** 0.4 - 0.06 * m.k[t] - m.c[t])
    m.euler = pyo.Constraint(
        m.t, rule=lambda m, t: m.dc[t] / m.c[t] == (0.4 * m.k[t] ** -0.6 - 0.1 - m.tax[t]) / 0.4
    )
    m.k[0].fix(4 ** (5 / 3))

    def first_consumption(rate):
        return 4 ** (5 / 3) / (1 / 0.19 + (1 / (0.19 + rate / 0.4) - 1 / 0.19) * math.exp(-1.9))

    d = sp.sensitivity(m, "rate")["rate"]
    assert d.objective is None
    assert d["c"](0) == pytest.approx(exact(first_consumption, "rate", {"rate": rate}), rel=1e-6)
    assert close(d["k"](DATES), by_solving_again(m, "rate", lambda s: s["k"](DATES)))
    assert d["tax"]([9.999, 10]) == pytest.approx([0, 1], abs=1e-6)


def test_a_lag_distance_moves_a_jump():
    m = model(5, d=2.3)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.late = DerivativeVar(m.x), sp.LagVar(m.u, by=m.d, history=0)
    m.step = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == 1)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.late[t] - m.x[t])
    m.x[0].fix(0)
    d = sp.sensitivity(m, "d")["d"]
    assert close(d["x"]([1, 2.2999, 2.3, 5]), [0, 0, -1, -math.exp(-2.7)])
    assert d.to_frame([5.0])["x"][0] == pytest.approx(-math.exp(-2.7), rel=1e-6)


def delayed(end, lag):
    m = model(end, d=lag, past=1.0)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.old = DerivativeVar(m.x), sp.LagVar(m.x, by=m.d, history=lambda t: 0.5 * m.past)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - 0.5 * m.old[t])
    m.x[0].fix(1)
    m.J = sp.PresentValue(m.t, rate=0.1, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.loss = pyo.Objective(expr=m.J)
    return m


def cost_and_state(s):
    return [s.objective, *s["x"]([0.4, 1.45, 3.3])]


@pytest.mark.parametrize(("end", "name"), [(4, "d"), (4, "past"), (None, "d")])
def test_a_planners_lag_matches_solving_again(end, name):
    m = delayed(end, 0.9 if end else 1.3)
    found = cost_and_state(sp.sensitivity(m, name)[name])
    assert close(found, by_solving_again(m, name, cost_and_state), 1e-5)


def test_kinks_that_part_cost_accuracy_and_the_error_says_so():
    m = delayed(4, 1.0)
    d = sp.sensitivity(m, "d")["d"]
    # These weights take out the jump in curvature where the lag divides the horizon.
    expected = by_solving_again(m, "d", cost_and_state, (0.25, -1, 1, -0.25))
    assert d.error < 1e-3 and close(cost_and_state(d), expected, max(d.error, 1e-5))


def test_the_end_date_moves():
    m = model(lambda m: m.T, T=1.0)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(1)
    m.J = sp.PresentValue(m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.loss = pyo.Objective(expr=m.J)
    d, dates = sp.sensitivity(m, "T")["T"], np.array([0, 0.5, 1])
    assert d.objective == pytest.approx(1 / math.cosh(1) ** 2, rel=1e-7)
    assert close(d["x"](dates), exact(lambda T: np.cosh(T - dates) / np.cosh(T), "T", {"T": 1}))


def test_a_free_end_date_moves():
    m = pyo.ConcreteModel()
    m.F, m.T = pyo.Param(initialize=2, mutable=True), pyo.Var()
    m.t = sp.Time(m.T)
    m.S, m.q = pyo.Var(m.t), pyo.Var(m.t, within=pyo.NonNegativeReals)
    m.dS = DerivativeVar(m.S)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dS[t] == -m.q[t])
    m.S[0].fix(100)
    m.left = pyo.Constraint(expr=m.S[m.t.last()] >= 0)
    m.V = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: 10 * m.q[t] - m.q[t] ** 2 / 2 - m.F)
    m.owner = pyo.Objective(expr=m.V, sense=pyo.maximize)

    def read(s):
        return [s.objective, s.value("T"), *s["q"]([0, 7, 19]), s.costate("S")(7)]

    assert close(read(sp.sensitivity(m, "F")["F"]), by_solving_again(m, "F", read))


def test_a_coarse_mesh_is_kept_and_its_error_is_stated():
    values = {"alpha": 0.4, "rho": 0.04, "delta": 0.06, "k0": 1.0}
    d = sp.sensitivity(growth_model(), "rho", mesh=6)["rho"]
    assert not close(d["k"](DATES), exact(growth_answer, "rho", values)[1:6], 1e-5)
    assert close(d["k"](DATES), exact(growth_answer, "rho", values)[1:6], 10 * d.error)
    assert "good to about" in d.notes[0]


def test_the_model_is_left_as_it_was():
    m = growth_model()
    before = sp.solve(m).objective
    sp.sensitivity(m, ["alpha", "k0"])
    assert (m.alpha.value, m.k0.value, sp.solve(m).objective) == (0.4, 1.0, before)


def test_a_kink_is_refused():
    m = model(1, a=0.0)
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == abs(m.a))
    m.x[0].fix(1)
    with pytest.raises(sp.SolveError, match="kink at a = 0"):
        sp.sensitivity(m, "a")


def test_mistakes_are_named():
    m = growth_model()
    m.rigid, m.idle = pyo.Param(initialize=1.0), pyo.Param(initialize=1.0, mutable=True)
    m.blank = pyo.Param(initialize="text", mutable=True, within=pyo.Any)
    for parameters, message in [
        ("alhpa", "Did you mean 'alpha'"),
        ("rigid", "mutable=True"),
        ("idle", "No equation depends on idle"),
        ([], "at least one"),
        ("blank", "holds no number"),
    ]:
        with pytest.raises(sp.ModelError, match=message):
            sp.sensitivity(m, parameters)
    with pytest.raises(sp.ModelError, match="no parameter 'rho'"):
        sp.sensitivity(m, "alpha")["rho"]


def test_the_growth_rate_moves_within_a_continuum_of_long_runs():
    m = model(a=0.5)
    m.g, m.z, m.k = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t, within=pyo.PositiveReals)
    m.dg, m.dz, m.dk = map(DerivativeVar, (m.g, m.z, m.k))
    m.fading = pyo.Constraint(m.t, rule=lambda m, t: m.dz[t] == -m.a * m.z[t])
    m.learning = pyo.Constraint(m.t, rule=lambda m, t: m.dg[t] == 0.01 * m.z[t])
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == m.g[t] * m.k[t])
    for stock, level in ((m.z, 1), (m.k, 1), (m.g, 0.02)):
        stock[0].fix(level)

    def capital(a):
        t = np.array([3.0, 300.0])
        return np.exp((0.02 + 0.01 / a) * t - 0.01 * (1 - np.exp(-a * t)) / a**2)

    d = sp.sensitivity(m, "a", trends={"k": 0.04})["a"]
    assert d.growth("k") == pytest.approx(-0.04, rel=1e-6)
    assert d["k"]([3, 300]) == pytest.approx(exact(capital, "a", {"a": 0.5}), rel=1e-6)


def test_a_parameter_that_changes_the_form_of_the_equations_is_refused():
    m = model(5, d=0.0)
    m.x = pyo.Var(m.t)
    m.dx, m.old = DerivativeVar(m.x), sp.LagVar(m.x, by=m.d, history=1)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.old[t])
    m.x[0].fix(1)
    with pytest.raises(sp.SolveError, match="no derivative at d = 0.*change their form"):
        sp.sensitivity(m, "d")
    assert m.d.value == 0
