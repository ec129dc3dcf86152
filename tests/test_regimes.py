"""Arcs are found with no hint, and priced when prescribed. The answers are closed forms."""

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

import saddlepath as sp


def example(name, **parameters):
    return runpy.run_path(Path(__file__).parents[1] / "examples" / f"{name}.py")["build"](
        **parameters
    )


def labels(path):
    return [arc.label for arc in path.arcs]


def steered(end, cost, x_bounds=None, u_bounds=None, last=None):
    """Minimise the integral of cost(x, u), with x' = u and x(0) = 1."""
    m = pyo.ConcreteModel()
    m.t = sp.Time(end)
    m.x = pyo.Var(m.t, bounds=x_bounds)
    m.u = pyo.Var(m.t, bounds=u_bounds)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(1)
    if last is not None:
        m.x[end].fix(last)
    m.J = sp.PresentValue(m.t, rule=lambda m, t: cost(m.x[t], m.u[t]))
    m.goal = pyo.Objective(expr=m.J)
    return m


def irreversible():
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.k = pyo.Var(m.t, within=pyo.NonNegativeReals)
    m.c = pyo.Var(m.t, within=pyo.NonNegativeReals)
    m.dk = DerivativeVar(m.k)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == m.k[t] ** 0.4 - 0.06 * m.k[t] - m.c[t])
    m.floor = pyo.Constraint(m.t, rule=lambda m, t: m.k[t] ** 0.4 - m.c[t] >= 0)
    m.k[0].fix(30)
    m.U = sp.PresentValue(m.t, rate=0.04, rule=lambda m, t: m.c[t] ** 0.6 / 0.6)
    m.planner = pyo.Objective(expr=m.U, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("x0", "effort", "value", "arrival"),
    [(1.0, 0.8, 1.092301783, 0.9330755225), (0.1, 0.0, 0.4880382827, 4.692826406)],
)
def test_the_fishery_rushes_to_its_singular_stock(x0, effort, value, arrival):
    path = sp.solve(example("fishery", x0=x0))
    assert labels(path) == [f"E = {effort:g}", "E singular"]
    assert path.objective == pytest.approx(value, abs=1e-7)
    assert path.switch_times == pytest.approx([arrival], abs=1e-5)
    # No ringing, however close to the switch.
    before, after = arrival - np.geomspace(1e-5, 0.9, 30), arrival + np.geomspace(1e-5, 500, 60)
    assert path["E"](before) == pytest.approx(effort, abs=1e-7)
    assert path["E"](after) == pytest.approx(0.2313859338, abs=1e-7)
    assert path["x"](after) == pytest.approx(0.5372281323, abs=1e-7)


def test_irreversible_investment_stops_until_capital_has_worn_down():
    path = sp.solve(irreversible())
    assert labels(path) == ["floor binds", "interior"]
    assert path.objective == pytest.approx(73.29737163, abs=1e-7)
    assert path.switch_times == pytest.approx([10.55520062], abs=1e-4)
    assert path["k"](10.55520062) == pytest.approx(15.92492266, abs=1e-7)
    assert path["k"](20) == pytest.approx(11.39842528, abs=1e-7)
    assert path.costate("k")(0) * path["c"](0) ** 0.4 == pytest.approx(0.8024899746, abs=1e-7)


@pytest.mark.parametrize("x0", [1.0, 9.0])
def test_minimum_time_switches_halfway(x0):
    path, half = sp.solve(example("minimum_time", x0=x0)), math.sqrt(x0)
    assert labels(path) == ["u = -1", "u = 1"]
    assert path.value("T") == pytest.approx(2 * half, abs=1e-7)
    assert path.switch_times == pytest.approx([half], abs=1e-5)
    assert path["u"](half + np.array([-1e-5, 1e-5])) == pytest.approx([-1, 1], abs=1e-7)


def test_investment_stops_a_year_before_the_end():
    path = sp.solve(example("invest_then_consume"))
    assert labels(path) == ["u = 1", "u = 0"]
    assert path.objective == pytest.approx(math.exp(math.pi - 1), abs=1e-7)
    assert path.switch_times == pytest.approx([math.pi - 1], abs=1e-5)


@settings(max_examples=8)
@given(st.floats(0.2, 0.9) | st.floats(1.1, 6))
def test_a_short_horizon_has_no_investment_and_a_long_one_has(end):
    path = sp.solve(example("invest_then_consume", end=end))
    assert path.objective == pytest.approx(math.exp(end - 1) if end > 1 else end, rel=1e-7)
    assert path.switch_times == pytest.approx([end - 1] if end > 1 else [], abs=1e-5)


def test_a_state_constraint_is_met_and_left_smoothly():
    # Off the floor x'' = x, so x = cosh(t - t1)/2 with cosh(t1) = 2, and the same backwards from 4.
    # Each free arc costs sinh(2 t1)/8, and the floor 1/4 a year.
    path = sp.solve(steered(4, lambda x, u: x**2 + u**2, x_bounds=(0.5, None), last=1))
    t1 = math.acosh(2)
    assert labels(path) == ["interior", "x = 0.5", "interior"]
    assert path.switch_times == pytest.approx([t1, 4 - t1], abs=1e-4)
    assert path.objective == pytest.approx(math.sinh(2 * t1) / 4 + (4 - 2 * t1) / 4, abs=1e-7)
    dates = np.linspace(0, 4, 201)
    exact = np.cosh(np.maximum(np.abs(dates - 2) - (2 - t1), 0)) / 2
    assert path["x"](dates) == pytest.approx(exact, abs=1e-7)


def test_a_singular_arc_ends_in_time_to_meet_the_end_condition():
    # x falls to zero at full speed, stays, and climbs to 1/2 at the last moment.
    path = sp.solve(steered(3, lambda x, u: x**2, u_bounds=(-1, 1), last=0.5))
    assert labels(path) == ["u = -1", "u singular", "u = 1"]
    assert path.switch_times == pytest.approx([1, 2.5], abs=1e-5)
    assert path.objective == pytest.approx(1 / 3 + 0.5**3 / 3, abs=1e-7)
    assert path["u"](np.linspace(1.0001, 2.4999, 99)) == pytest.approx(0, abs=1e-7)


def test_a_fishery_with_an_end_leaves_its_singular_stock():
    # From x*, with price 1 and cost c, the last arc has full effort. It starts where one more fish
    # is worth the same caught later as now: 1 - c/x* = the integral of the discounted extra catch.
    r, c, delta, most, rest = 0.5, 0.2, 0.1, 0.8, 0.5372281323
    n = r - most

    def stock(t):
        return 1 / (r / n + (1 / rest - r / n) * math.exp(-n * t))

    def extra_catch(t):
        return most * math.exp(-(delta + n) * t) * (stock(t) / rest) ** 2

    last = brentq(lambda span: quad(extra_catch, 0, span)[0] - (1 - c / rest), 0.1, 5)
    path = sp.solve(example("fishery", end=10))
    assert labels(path) == ["E = 0.8", "E singular", "E = 0.8"]
    assert path.switch_times == pytest.approx([0.9330755225, 10 - last], abs=1e-5)


@pytest.mark.parametrize(
    "arcs", [["E = 0.8", "E singular"], ["E <= 0.8", "interior"], [["E = 0.8"], []]]
)
def test_prescribing_the_best_arcs_gives_the_optimum(arcs):
    path = sp.solve(example("fishery"), arcs=arcs)
    assert path.objective == pytest.approx(1.092301783, abs=1e-7)
    assert path.switch_times == pytest.approx([0.9330755225], abs=1e-5)


def test_the_arcs_of_one_solution_can_be_prescribed_to_another():
    arcs = sp.solve(example("invest_then_consume")).arcs
    path = sp.solve(example("invest_then_consume", end=5), arcs=arcs)
    assert path.objective == pytest.approx(math.exp(4), rel=1e-8)


def test_a_worse_candidate_is_priced_and_said_to_be_no_optimum():
    path = sp.solve(example("invest_then_consume"), arcs=["u = 0"])
    assert path.objective == pytest.approx(math.pi, abs=1e-7)
    assert any("u" in note and "not" in note for note in path.notes)


def test_full_effort_for_ever_is_priced():
    # Full effort for ever: the stock follows a logistic curve to zero.
    n = 0.5 - 0.8

    def profit(t):
        return math.exp(-0.1 * t) * 0.8 * (1 / (0.5 / n + (1 - 0.5 / n) * math.exp(-n * t)) - 0.2)

    path = sp.solve(example("fishery"), arcs=["E = 0.8"])
    assert path.objective == pytest.approx(quad(profit, 0, 400)[0], abs=1e-7)


def test_arcs_that_break_another_constraint_are_refused():
    with pytest.raises(sp.SolveError, match="No path follows the prescribed arcs.*floor"):
        sp.solve(irreversible(), arcs=["interior"])


def test_arcs_that_cannot_meet_the_end_condition_are_refused():
    with pytest.raises(sp.SolveError, match="No path follows the prescribed arcs"):
        sp.solve(steered(3, lambda x, u: x**2, u_bounds=(-1, 1), last=0.5), arcs=["u = 1"])


def test_a_last_arc_with_no_long_run_is_refused():
    m = steered(None, lambda x, u: x**2 + u**2, u_bounds=(-1, 1))
    with pytest.raises(sp.SolveError, match="No path follows the prescribed arcs"):
        sp.solve(m, arcs=["u = 1"])


@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        ("E = 0", "must be a list"),
        ([], "must be a list"),
        (3, "must be a list"),
        ([3], "must be a list"),
        ([[None]], "must be a list"),
        (["E = 0.9"], "no inequality 'E = 0.9'. Did you mean"),
        (["F singular"], "no control 'F'"),
        (["interior", "E singular"], "neighbouring entries"),
    ],
)
def test_bad_arcs_are_named(arcs, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.solve(example("fishery"), arcs=arcs)


def test_an_equilibrium_has_no_candidates_to_price():
    m = example("fishery")
    m.del_component(m.owner)
    m.rule = pyo.Constraint(m.t, rule=lambda m, t: m.E[t] == 0.2)
    with pytest.raises(sp.ModelError, match="no objective"):
        sp.solve(m, arcs=["interior"])
