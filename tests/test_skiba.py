"""Several long runs, and the points at which they tie.

The lake's references were computed independently, by integrating each stable manifold backwards.
"""

import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

import saddlepath as sp

lake = runpy.run_path(Path(__file__).parents[1] / "examples" / "shallow_lake.py")["build"]
SKIBA, CLEAN, UNSTABLE, TURBID = 0.8183588959, 0.4530102917, 0.8734185246, 1.436961466


def wells(loss, rate=1.0):
    """Minimise the discounted loss(x - shift) + u^2, with x' = u - (x - shift)/5."""
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.shift = pyo.Param(initialize=0.0, mutable=True)
    m.x = pyo.Var(m.t)
    m.u = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - 0.2 * (m.x[t] - m.shift))
    m.x[0].fix(0.2)
    m.J = sp.PresentValue(m.t, rate=rate, rule=lambda m, t: loss(m.x[t] - m.shift) + m.u[t] ** 2)
    m.goal = pyo.Objective(expr=m.J)
    return m


def two_wells():
    return wells(lambda x: (x**2 - 1) ** 2)


def test_the_lake_has_one_point_of_indifference():
    m = lake()
    (point,) = sp.skiba(m, "x", between=(0.7, 1.0), samples=3)
    assert float(point) == pytest.approx(SKIBA, abs=1e-6)
    assert point.objective == pytest.approx(-76.63659927, abs=1e-7)
    assert point.above.objective == pytest.approx(point.below.objective, abs=1e-7)
    assert point.below["u"](0) == pytest.approx(0.09209633798, abs=1e-7)
    assert point.above["u"](0) == pytest.approx(0.1947289788, abs=1e-7)
    assert point.below["x"](2000) == pytest.approx(CLEAN, abs=1e-7)
    assert point.above["x"](2000) == pytest.approx(TURBID, abs=1e-7)
    assert "0.81835" in repr(point)
    assert m.x[0].value == 0.7


@pytest.mark.parametrize(
    ("x0", "value", "loading", "end"),
    [(0.7, -75.33988994, 0.09208127723, CLEAN), (1.0, -77.49943143, 0.2250035552, TURBID)],
)
def test_the_lake_takes_the_better_branch(x0, value, loading, end):
    path = sp.solve(lake(x0))
    assert path.objective == pytest.approx(value, abs=1e-7)
    assert path["u"](0) == pytest.approx(loading, abs=1e-7)
    assert path["x"](2000) == pytest.approx(end, abs=1e-7)


def test_the_worse_branch_is_kept_and_no_global_optimum_is_claimed():
    # Between the Skiba point and the unstable steady state, the nearer-looking branch loses.
    path = sp.solve(lake(0.83), guess={"x": CLEAN})
    (other,) = path.alternatives
    assert [path["x"](2000), other["x"](2000)] == pytest.approx([TURBID, CLEAN], abs=1e-7)
    assert other.objective < path.objective
    assert any("A better one may exist" in note for note in path.notes)


def test_the_lake_has_three_steady_states():
    levels = sorted(rest.values["x"] for rest in sp.steady_states(lake()))
    assert levels == pytest.approx([CLEAN, UNSTABLE, TURBID], abs=1e-7)


def test_a_range_with_no_point_says_so():
    points = sp.skiba(lake(), "x", between=(0.75, 0.8), samples=2)
    assert points == []
    assert "no Skiba point for x between 0.75 and 0.8" in repr(points)


def test_a_point_is_traced_along_a_parameter():
    # By symmetry the tie lies midway between the wells.
    m = two_wells()
    traced = sp.skiba(m, m.x, between=(-0.35, 0.6), along={"shift": [0.0, 0.3]}, samples=2)
    found = {shift: float(point) for shift, (point,) in traced.items()}
    assert found == pytest.approx({0.0: 0.0, 0.3: 0.3}, abs=1e-6)
    assert m.shift.value == 0


def test_a_point_in_a_parameter_is_traced_along_a_stock():
    traced = sp.skiba(two_wells(), "shift", between=(-0.2, 0.5), along={"x": [0.1]}, samples=2)
    (point,) = traced[0.1]
    assert point.value == pytest.approx(0.1, abs=1e-6)
    # At rest u = x/5 and loss'(x) = -2 (1 + 1/5) u, with x measured from the shift.
    rest = (1 - 0.12) ** 0.5
    assert point.below["x"](100) == pytest.approx(0.1 + rest, abs=1e-6)
    assert point.above["x"](100) == pytest.approx(0.1 - rest, abs=1e-6)


def test_a_third_long_run_between_the_ends_gives_two_points():
    m = wells(lambda x: 4 * x**2 * (x**2 - 1) ** 2)
    low, high = sp.skiba(m, "x", between=(-0.8, 0.9), samples=2)
    assert low.value == pytest.approx(-high.value, abs=1e-6)
    ends = [path["x"](100) for point in (low, high) for path in (point.below, point.above)]
    rest = ((2 + (1 - 3 * 0.06) ** 0.5) / 3) ** 0.5  # 8 (x^2 - 1) (3 x^2 - 1) = -0.48
    assert ends == pytest.approx([-rest, 0, 0, rest], abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"between": (1, 0.5)}, "the lower first"),
        ({"between": 1}, "two finite numbers"),
        ({"between": (0, float("inf"))}, "two finite numbers"),
        ({"between": ("0", "1")}, "two finite numbers"),
        ({"state": "u"}, "no stock or mutable Param 'u'"),
        ({"samples": 1}, "samples must be"),
        ({"along": "b"}, "along must name one"),
        ({"along": {"b": 0.6}}, "along must name one"),
        ({"along": {"b": [0.6], "cost": [1]}}, "along must name one"),
        ({"along": {"x": [0.6]}}, "other than x"),
        ({"along": {"costs": [0.6]}}, "Did you mean 'cost'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.skiba(lake(), **{"state": "x", "between": (0.7, 1.0)} | arguments)


def test_a_point_needs_a_planner():
    m = lake()
    m.del_component(m.planner)
    m.rule = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == 0.1)
    with pytest.raises(sp.ModelError, match="planner's problem with an endless horizon"):
        sp.skiba(m, "x", between=(0.7, 1.0))


def test_a_failed_solve_names_the_value():
    with pytest.raises(sp.SolveError, match=r"At x = 0\.7: "):
        sp.skiba(lake(), "x", between=(0.7, 1.0), options={"max_iter": 1})


def test_a_long_run_that_vanishes_is_no_tie():
    # With little pollution cost only the turbid lake is left, and with much the clean one wins.
    (point,) = sp.skiba(lake(SKIBA), "cost", between=(0.1, 0.55), samples=2)
    assert point.value == pytest.approx(0.5, abs=1e-6)
