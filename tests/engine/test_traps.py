"""Inputs on which it is easy to give a plausible number that is wrong."""

from math import cos, exp, log, pi, sin, sqrt, tanh

import numpy as np
import pyomo.environ as pyo
import pytest
from engine.kit import (
    always,
    between,
    decay,
    follows,
    law,
    maximise,
    minimise,
    model,
    regulator,
    square_roots,
)
from pyomo.dae import DerivativeVar, Integral
from pytest import approx

import saddlepath as sp

Skip = pyo.Constraint.Skip


def ending_at(end):
    m = pyo.ConcreteModel()
    m.T = end
    m.t = sp.Time(m.T)
    m.x = pyo.Var(m.t)
    return m


def test_the_last_date_in_a_rule_follows_its_param():
    m = ending_at(pyo.Param(initialize=2, mutable=True))
    law(m, "x", lambda m, t: m.t.last() - t, 0)
    m.left = pyo.Expression(rule=lambda m: m.x[m.t.last()])
    m.T = 5
    path = sp.solve(m)
    assert (path["x"](5), path.value("left")) == approx((12.5, 12.5))


def test_the_last_date_in_an_objectives_rule_follows_its_param():
    m = ending_at(pyo.Param(initialize=2, mutable=True))
    law(m, "x", lambda m, t: 1, 0)
    m.goal = pyo.Objective(rule=lambda m: pyo.exp(-m.t.last()) * m.x[m.t.last()])
    m.T = 5
    assert sp.solve(m).objective == approx(5 * exp(-5))


def test_the_last_date_in_a_rule_is_the_free_date():
    m = law(ending_at(pyo.Var()), "x", lambda m, t: m.t.last() - t, 0)
    m.x[m.t.last()].fix(8)
    assert sp.solve(m).value("T") == approx(4)


def test_the_label_of_an_endless_end_is_not_taken_for_a_date():
    m = model("x")
    m.s = sp.Schedule(m.t, {0: 0, 100: 1, 150: 2})
    law(m, "x", lambda m, t: m.s[t] + int(t >= 100) - m.x[t], 0)
    assert sp.solve(m)["x"]([99, 101, 500]) == approx([0, 2 - 2 * exp(-1), 3], abs=1e-7)


def test_a_bound_set_in_a_loop_over_endless_time():
    m = regulator(None)
    m.floor = pyo.ConstraintList()
    for t in m.t:
        m.floor.add(m.x[t] + m.u[t] ** 2 <= 1.5)
    with pytest.raises(sp.ModelError, match="floor"):
        sp.solve(m)


def test_a_sum_over_earlier_dates_is_refused():
    m = law(model("x", 2), "x", lambda m, t: -sum(m.x[s] for s in m.t if s <= t), 1)
    with pytest.raises(sp.ModelError, match="law_x"):
        sp.solve(m)


def test_the_value_of_a_param_in_a_rule_is_not_stale():
    m = law(model("x", 1, a=1.0), "x", lambda m, t: exp(pyo.value(m.a)) if m.a.value < 3 else 7, 0)
    for a, height in (1, exp(1)), (2, exp(2)), (4, 7):
        m.a = a
        assert sp.solve(m)["x"](1) == approx(height)


def test_the_value_of_a_variable_in_a_rule_is_refused():
    m = model("", 1)
    m.x = pyo.Var(m.t, initialize=1)
    law(m, "x", lambda m, t: -1 if pyo.value(m.x[t]) > 0.5 else 0, 1)
    with pytest.raises(sp.ModelError, match="law_x"):
        sp.solve(m)


def test_data_that_exist_at_some_dates_are_not_read_as_their_default():
    m = model("x", dates=[0, 1, 2])
    m.p = pyo.Param(m.t, initialize={0: 5, 1: 5}, default=0)
    with pytest.raises(sp.ModelError, match="Schedule"):
        sp.solve(law(m, "x", lambda m, t: m.p[t], 0))


def test_a_control_fixed_at_the_start_is_not_fixed_throughout():
    m = regulator(dates=[0, 1])
    m.u[0].fix(0)
    try:
        assert sp.solve(m).objective == approx(tanh(1))
    except sp.ModelError as refusal:
        assert "control u" in str(refusal)


def test_a_state_fixed_at_both_ends_is_not_fixed_throughout():
    m = regulator(2)
    m.x[2].fix(1)
    assert sp.solve(m).objective == approx(2 * tanh(1))


def test_a_velocity_fixed_at_both_ends_is_not_fixed_throughout():
    m = model("x", 1)
    m.v, m.a = DerivativeVar(m.x), DerivativeVar(m.x, wrt=(m.t, m.t))
    for entry, level in (m.x[0], 0), (m.x[1], 1), (m.v[0], 0), (m.v[1], 0):
        entry.fix(level)
    assert sp.solve(minimise(m, lambda m, t: m.a[t] ** 2)).objective == approx(12)


def test_a_schedule_in_a_bound():
    m = model("x", 2)
    m.cap = sp.Schedule(m.t, {0: 1, 0.5: 3, 1: 1})
    m.u = pyo.Var(m.t, bounds=lambda m, t: (0, m.cap[t]))
    law(m, "x", lambda m, t: m.u[t], 0)
    assert sp.solve(maximise(m, lambda m, t: m.u[t])).objective == approx(3)


def test_bounds_by_a_rule_that_agree_at_both_ends_of_endless_time():
    m = model("x")
    m.u = pyo.Var(m.t, bounds=lambda m, t: (0, 2 if 120 < t < 130 else 1))
    law(m, "x", lambda m, t: m.u[t] - m.x[t], 1)
    path = sp.solve(maximise(m, lambda m, t: m.x[t], 0.05))
    assert path["u"]([110, 125, 140]) == approx([1, 2, 1])


@pytest.mark.parametrize(
    ("flow", "total"),
    [
        (lambda m, t: pyo.sin(40 * t) ** 2, 1 - sin(160) / 160),
        (lambda m, t: 1 if 0.5 < t < 0.501 else 0, 0.001),
        (lambda m, t: abs(m.x[t] - 0.5), 1 - log(2) + exp(-2)),
        (lambda m, t: pyo.Expr_if(m.x[t] >= 0.5, 1, 0), log(2)),
        (lambda m, t: pyo.sqrt(t), sqrt(8) / 1.5),
        (lambda m, t: m.dx[t], exp(-2) - 1),
    ],
    ids=["fast", "brief", "kinked", "stepped", "steep", "derivative"],
)
def test_a_value_that_is_only_reported_is_accurate(flow, total):
    m = decay()
    m.V = sp.PresentValue(m.t, rule=flow)
    assert sp.solve(m).value("V") == approx(total, rel=1e-7)


def test_a_present_value_with_a_steep_rate():
    m = decay(None, a=0.01)
    m.V = sp.PresentValue(m.t, rule=lambda m, t: m.x[t], rate=500)
    path = sp.solve(m)
    assert path.value("V") == approx(1 / 500.01)


def test_an_expression_that_is_only_reported_is_accurate():
    m = decay(None)
    m.wave = pyo.Expression(m.t, rule=lambda m, t: m.x[t] * pyo.cos(9 * t))
    m.log_x = pyo.Expression(m.t, rule=lambda m, t: pyo.log(m.x[t]))
    m.step = pyo.Expression(m.t, rule=lambda m, t: 1 if t < 300 else 2)
    path = sp.solve(m)
    follows(path["wave"], lambda t: exp(-t) * cos(9 * t), between(0, 30))
    follows(path["log_x"], lambda t: -t, between(0, 5))
    assert "log_x" in " ".join(path.notes)
    assert path["step"]([299, 301]) == approx([1, 2])


def test_an_integral_in_a_law_of_motion():
    m = model("x", 1)
    m.mean = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t])
    assert sp.solve(law(m, "x", lambda m, t: m.mean, 1))["x"](1) == approx(3)


def test_an_internal_rate_of_return():
    m = decay(None)
    m.r = pyo.Var(initialize=0.5)
    m.V = sp.PresentValue(m.t, rule=lambda m, t: m.x[t], rate=m.r)
    m.even = pyo.Constraint(expr=m.V == 0.8)
    try:
        assert sp.solve(m).value("r") == approx(0.25)
    except sp.ModelError as refusal:
        assert "rate of V" in str(refusal)


def test_a_rate_that_moves_is_not_read_at_one_date():
    m = decay(1)
    m.r = sp.Schedule(m.t, {0: 0, 0.5: 1})
    m.V = sp.PresentValue(m.t, rule=lambda m, t: 1, rate=m.r)
    with pytest.raises(sp.ModelError, match="r moves in time"):
        sp.solve(m)


def test_hyperbolic_discounting_written_out():
    """c falls like the weight 1/(1 + t)^2, which no exponential does."""
    m = law(model(positive="k c", end=50), "k", lambda m, t: -m.c[t], 1)
    m.k[50].setlb(0.01)
    path = sp.solve(maximise(m, lambda m, t: pyo.log(m.c[t]) / (1 + t) ** 2))
    follows(path["c"], lambda t: 0.99 * 51 / 50 / (1 + t) ** 2, between(0, 50), atol=0)


def test_two_discount_rates_in_one_objective():
    m = law(model(positive="k a b"), "k", lambda m, t: -m.a[t] - m.b[t], 1)
    m.patient = sp.PresentValue(m.t, rule=lambda m, t: pyo.log(m.a[t]), rate=0.02)
    path = sp.solve(maximise(m, lambda m, t: pyo.log(m.b[t]), 0.05, plus=m.patient))
    follows(path["b"], lambda t: exp(-0.05 * t) / 70, between(0, 200))
    follows(path["a"], lambda t: exp(-0.02 * t) / 70, between(0, 200), atol=0)


def test_the_costate_does_not_depend_on_how_the_law_is_written():
    m = square_roots()
    m.law_k.deactivate()
    always(
        m,
        "scaled",
        lambda m, t: 3 * (m.k[t] ** -0.5 - 0.05 - m.c[t] / m.k[t]) == 3 * m.dk[t] / m.k[t],
    )
    follows(
        sp.solve(m).costate("k"), lambda t: 1 / sqrt(0.15) / (5 - 4 * exp(-0.1 * t)), between(0, 99)
    )


def test_a_path_that_is_given_determines_its_control():
    m = law(model("x u", 3), "x", lambda m, t: m.u[t] - m.x[t])
    always(m, "track", lambda m, t: m.x[t] == pyo.sin(t))
    follows(sp.solve(m)["u"], lambda t: sin(t) + cos(t), between(0, 3))


def test_a_law_that_jumps_with_the_state():
    m = law(model("x", 2), "x", lambda m, t: pyo.Expr_if(m.x[t] <= 0.7, 1, 3), 0)
    follows(sp.solve(m)["x"], lambda t: max(t, 3 * t - 1.4), between(0, 2))


def test_a_bound_that_an_equilibrium_crosses_briefly():
    m = law(model("x", 7), "x", lambda m, t: 2 * (t - 3.3), 3.3**2 - 1e-4)
    m.x.setlb(0)
    with pytest.raises(sp.SolveError, match="not admissible"):
        sp.solve(m)


def test_a_bound_that_an_equilibrium_crosses_late():
    m = law(model("x"), "x", lambda m, t: 0.01 * m.x[t], 1)
    m.x.setub(1e6)
    with pytest.raises(sp.SolveError):
        sp.solve(m)


def test_a_ceiling_that_a_growing_planner_meets_late():
    m = law(model(positive="k c"), "k", lambda m, t: 0.1 * m.k[t] - m.c[t], 1)
    m.k.setub(1e4)
    path = sp.solve(maximise(m, lambda m, t: pyo.log(m.c[t]), 0.04))
    assert (path["k"](1000), path["c"](1000)) == approx((1e4, 1e3))


def test_a_convex_payoff_takes_the_better_bound():
    m = law(model("x u", 1), "x", lambda m, t: m.u[t], 0)
    m.u.setlb(-1)
    m.u.setub(1)
    path = sp.solve(maximise(m, lambda m, t: m.u[t] ** 2 + (t - 0.3) * m.u[t]))
    assert (path.objective, *path.switch_times) == approx((1.29, 0.3))


def test_a_minimum_is_not_reported_as_a_maximum():
    m = law(model("x u", 1), "x", lambda m, t: m.u[t], 0)
    m.u.setlb(-1)
    m.u.setub(1)
    assert sp.solve(maximise(m, lambda m, t: m.x[t] ** 2)).objective == approx(1 / 3)


def test_a_stock_that_is_cheaper_to_let_grow():
    """The optimum leaves the steady state, since x grows more slowly than it is discounted."""
    m = law(model("x u"), "x", lambda m, t: 0.02 * m.x[t] + m.u[t], 1)
    path = sp.solve(minimise(m, lambda m, t: m.u[t] ** 2 + 1e-4 * m.x[t] ** 2, 0.1))
    assert path.objective == approx(sqrt(0.03**2 + 1e-4) - 0.03)


def test_saving_for_ever_is_not_an_optimum():
    """With linear utility and a return above the discount rate, waiting always pays."""
    m = law(model("k c"), "k", lambda m, t: 0.1 * m.k[t] - m.c[t], 1)
    m.k.setlb(0)
    m.c.setlb(0)
    with pytest.raises(sp.SolveError):
        sp.solve(maximise(m, lambda m, t: m.c[t], 0.04))


def test_a_growing_price_without_its_bubble():
    m = law(model("q"), "q", lambda m, t: 0.05 * m.q[t] - pyo.exp(0.02 * t))
    follows(sp.solve(m)["q"], lambda t: exp(0.02 * t) / 0.03, between(0, 500), atol=0)


def test_dividends_that_outgrow_the_interest_rate_have_no_price():
    m = law(model("q"), "q", lambda m, t: 0.05 * m.q[t] - pyo.exp(0.06 * t))
    with pytest.raises(sp.SolveError):
        sp.solve(m)


def test_an_equilibrium_that_leaves_an_unstable_state_for_a_cycle_is_not_said_to_rest():
    m = law(model("x y"), "x", lambda m, t: m.y[t], 1)
    law(m, "y", lambda m, t: -m.x[t], 0)
    with pytest.raises(sp.SolveError):
        sp.solve(m)


def test_a_path_that_amplifies_its_errors_is_right_or_refused():
    m = law(model("x", 30), "x", lambda m, t: m.x[t] - pyo.sin(t) + pyo.cos(t), 0)
    try:
        path = sp.solve(m)
    except sp.SolveError as refusal:
        assert "tol" in str(refusal)
    else:
        follows(path["x"], sin, between(0, 30))


@pytest.mark.parametrize("end", [pi, 2 * pi])
def test_end_conditions_that_leave_a_family_of_paths(end):
    m = law(law(model("x y", end), "x", lambda m, t: m.y[t], 0), "y", lambda m, t: -m.x[t])
    m.x[end].fix(0)
    with pytest.raises(sp.ModelError, match="a whole family of paths"):
        sp.solve(m)


def test_end_conditions_that_only_come_close_to_a_family():
    end = pi - 1e-7
    m = law(law(model("x y", end), "x", lambda m, t: m.y[t], 0), "y", lambda m, t: -m.x[t])
    m.x[end].fix(1e-7)
    assert sp.solve(m, tol=1e-6)["y"](0) == approx(1, rel=1e-5)


@pytest.mark.parametrize("rate", [0, 0.05])
def test_discounting_twice_gets_a_note(rate):
    m = decay(None)
    m.V = sp.PresentValue(m.t, rule=lambda m, t: pyo.exp(-0.05 * t) * m.x[t], rate=rate)
    path = sp.solve(m)
    assert path.value("V") == approx(1 / (1.05 + rate))
    assert ("V is discounted twice" in " ".join(path.notes)) == bool(rate)


def test_a_sum_over_time_gets_a_note_and_a_difference_none():
    m = decay()
    m.change = pyo.Expression(expr=m.x[2] - m.x[0])
    assert not sp.solve(m).notes
    m.total = pyo.Expression(expr=sum(m.x[t] for t in m.t))
    assert "total adds up x at the first and the last date alone" in sp.solve(m).notes[0]


def test_the_logarithm_of_a_fading_variable_gets_a_note():
    m = decay(None)
    m.log_x = pyo.Expression(m.t, rule=lambda m, t: pyo.log(m.x[t]))
    m.square = pyo.Expression(m.t, rule=lambda m, t: 3 * m.x[t] ** 2)
    path = sp.solve(m)
    follows(path["log_x"], lambda t: -t, between(0, 8))
    assert [note.split()[:2] for note in path.notes] == [["log_x", "magnifies"]]


def test_a_variable_that_is_fixed_as_a_whole_is_named():
    m = model("x p")
    law(law(m, "x", lambda m, t: -m.x[t], 1), "p", lambda m, t: m.p[t] - m.x[t])
    m.p.fix(0)
    with pytest.raises(sp.ModelError, match=r"as p\.fix\(\) does"):
        sp.solve(m)


@pytest.mark.parametrize(
    ("utility", "advice"),
    [(np.log, "pyo.log"), (sqrt, "pyo.sqrt"), (lambda c: max(c, 0), "Expr_if")],
)
def test_a_function_of_numbers_on_a_variable(utility, advice):
    m = decay()
    m.V = sp.PresentValue(m.t, rule=lambda m, t: utility(m.x[t]))
    with pytest.raises(sp.ModelError, match=f"The rule of V fails.*{advice}"):
        sp.solve(m)


def test_calibrating_what_is_no_param():
    with pytest.raises(sp.ModelError, match=r"declare an argument of build\(\)"):
        sp.calibrate(square_roots(), ["k0"], {"k": 4})
