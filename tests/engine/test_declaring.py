"""Models as people write them in plain pyomo.dae, and the traps of Pyomo's own discretisation."""

import copy
import math
from math import cos, cosh, e, exp, log, sin, sinh, tanh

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
    model,
    regulator,
    square_roots,
)
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pytest import approx

import saddlepath as sp

Skip = pyo.Constraint.Skip
WAYS = {}


def way(edit):
    """One more way of writing min of the integral of x^2 + u^2, with x' = u and x(0) = 1."""
    WAYS[edit.__name__] = edit
    return edit


def motion(m, t):
    return m.dx[t] == m.u[t]


def loss(m, t):
    return m.x[t] ** 2 + m.u[t] ** 2


def replace(m, **components):
    for name, component in components.items():
        m.del_component(name)
        m.add_component(name, component)


def plain():
    m = model("x u", dates=[0, 1])
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.ode = pyo.Constraint(m.t, rule=motion)
    m.x[0].fix(1)
    m.J = Integral(m.t, wrt=m.t, rule=loss)
    m.goal = pyo.Objective(expr=m.J)
    return m


@way
def skip_at_zero(m):
    replace(m, ode=pyo.Constraint(m.t, rule=lambda m, t: Skip if t == 0 else motion(m, t)))


@way
def skip_unless_later(m):
    replace(m, ode=pyo.Constraint(m.t, rule=lambda m, t: motion(m, t) if t > m.t.first() else Skip))


@way
def skip_by_truth(m):
    replace(m, ode=pyo.Constraint(m.t, rule=lambda m, t: motion(m, t) if t else Skip))


@way
def skip_both_ends(m):
    replace(m, ode=pyo.Constraint(m.t, rule=lambda m, t: Skip if t in (0, 1) else motion(m, t)))


@way
def skip_by_membership_of_a_set(m):
    replace(m, ode=pyo.Constraint(m.t, rule=lambda m, t: Skip if t in {min(m.t)} else motion(m, t)))


@way
def skip_by_position(m):
    replace(m, ode=pyo.Constraint(m.t, rule=lambda m, t: Skip if t == m.t.at(1) else motion(m, t)))


@way
def first_row_deactivated(m):
    m.ode[0].deactivate()


@way
def start_inside_the_rule(m):
    m.x[0].unfix()
    replace(m, ode=pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 1 if t == 0 else motion(m, t)))


@way
def start_in_a_rule_of_its_own(m):
    m.x[0].unfix()
    m.start = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 1 if t == 0 else Skip)


@way
def start_from_a_generator(m):
    def conditions(m):
        yield m.x[0] == 1
        yield pyo.ConstraintList.End

    m.x[0].unfix()
    m.start = pyo.ConstraintList(rule=conditions)


@way
def start_by_bounds(m):
    m.x[0].unfix()
    m.x[0].bounds = (1, 1)


@way
def start_by_an_inequality(m):
    m.x[0].unfix()
    m.x[0].setlb(1)


@way
def tuple_for_an_equation(m):
    replace(m, ode=pyo.Constraint(m.t, rule=lambda m, t: (0, m.dx[t] - m.u[t], 0)))


@way
def implicit_derivative(m):
    replace(m, ode=pyo.Constraint(m.t, rule=lambda m, t: pyo.exp(m.dx[t]) == pyo.exp(m.u[t])))


@way
def derivative_in_the_integrand(m):
    m.J2 = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.dx[t] ** 2)
    m.goal.set_value(m.J2)


@way
def cost_as_a_state(m):
    m.cost = pyo.Var(m.t)
    law(m, "cost", loss, 0)
    m.goal.set_value(m.cost[m.t.last()])


@way
def cost_through_a_constraint(m):
    m.total = pyo.Var()
    m.count = pyo.Constraint(expr=m.total >= m.J)
    m.goal.set_value(m.total)


@way
def indexed_integral(m):
    m.S = pyo.Set(initialize=["x", "u"])
    m.parts = Integral(m.S, m.t, wrt=m.t, rule=lambda m, s, t: m.component(s)[t] ** 2)
    m.goal.set_value(sum(m.parts[s] for s in m.S))


@way
def indexed_integral_with_time_first(m):
    m.S = pyo.Set(initialize=["x", "u"])
    m.parts = Integral(m.t, m.S, wrt=m.t, rule=lambda m, t, s: m.component(s)[t] ** 2)
    replace(m, goal=pyo.Objective(rule=lambda m: pyo.quicksum(m.parts.values())))


@way
def named_expressions(m):
    m.loss = pyo.Expression(m.t, rule=loss)
    m.J2 = Integral(m.t, wrt=m.t, rule=lambda m, t: m.loss[t])
    m.total = pyo.Expression(expr=m.J2)
    m.goal.set_value(m.total)


@way
def inactive_parts(m):
    m.other = pyo.Objective(expr=-m.J)
    m.pin = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == 0)
    m.b = pyo.Block()
    m.b.pin = pyo.Constraint(expr=m.x[1] == 5)
    for part in m.other, m.pin, m.b:
        part.deactivate()


@way
def rows_deactivated_one_by_one(m):
    m.pin = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] >= 0)
    for t in m.t:
        m.pin[t].deactivate()


@way
def fixed_variables_as_data(m):
    m.gain, m.push = pyo.Var(initialize=2), pyo.Var(m.t)
    m.gain.fix()
    m.push.fix(3)
    replace(
        m, ode=pyo.Constraint(m.t, rule=lambda m, t: m.gain * m.dx[t] + 3 == 2 * m.u[t] + m.push[t])
    )


@way
def suffixes_and_references(m):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.alias = pyo.Reference(m.u[:])
    replace(m, ode=pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.alias[t]))


@way
def rule_that_ignores_its_first_argument(m):
    replace(m, ode=pyo.Constraint(m.t, rule=lambda _, t: motion(m, t)))


@way
def cloned_and_the_original_changed(m):
    twin = m.clone()
    m.x[0].fix(7)
    return twin


@way
def deep_copied(m):
    return copy.deepcopy(m)


@way
def abstract(_):
    m = pyo.AbstractModel()
    m.t, m.x0 = ContinuousSet(), pyo.Param()
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.ode = pyo.Constraint(m.t, rule=motion)
    m.start = pyo.Constraint(rule=lambda m: m.x[0] == m.x0)
    m.J = Integral(m.t, wrt=m.t, rule=loss)
    m.goal = pyo.Objective(rule=lambda m: m.J)
    return m.create_instance({None: {"t": {None: [0, 0.25, 1]}, "x0": {None: 1}}})


@way
def abstract_with_our_components(_):
    m = pyo.AbstractModel()
    m.t = sp.Time(1)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.ode = pyo.Constraint(m.t, rule=motion)
    m.start = pyo.Constraint(rule=lambda m: m.x[0] == 1)
    m.J = sp.PresentValue(m.t, rule=loss)
    m.goal = pyo.Objective(rule=lambda m: m.J)
    return m.create_instance()


@pytest.mark.parametrize("name", WAYS)
def test_ways_of_writing_one_problem(name):
    m = plain()
    path = sp.solve(WAYS[name](m) or m)
    assert path.objective == approx(tanh(1), rel=1e-7)
    follows(path["u"], lambda t: -sinh(1 - t) / cosh(1), between(0, 1))


def test_a_changed_sense_is_kept():
    m = plain()
    m.goal.set_value(-m.J)
    m.goal.sense = pyo.maximize
    assert sp.solve(m).objective == approx(-tanh(1))


def test_a_model_inside_a_block():
    m = pyo.ConcreteModel()
    m.inner = plain()
    path = sp.solve(m)
    assert path["inner.u"](0) == path[m.inner.u](0) == approx(-tanh(1))


def test_indexed_blocks_share_the_parents_time():
    m = model(end=1)

    @m.Block([1, 2])
    def firm(b, i):
        b.x, b.u = pyo.Var(m.t), pyo.Var(m.t)
        b.dx = DerivativeVar(b.x, wrt=m.t)
        b.weight = pyo.Param(initialize=i**2, mutable=True)
        b.ode = pyo.Constraint(m.t, rule=motion)
        b.J = sp.PresentValue(m.t, rule=lambda b, t: b.weight * b.x[t] ** 2 + b.u[t] ** 2)
        b.x[0].fix(i)

    m.goal = pyo.Objective(expr=m.firm[1].J + m.firm[2].J)
    path = sp.solve(m.clone())
    assert path.value("firm[1].J") == approx(tanh(1))
    assert path.value("firm[2].J") == approx(8 * tanh(2))
    assert path.costate("firm[2].x")(0) == approx(8 * tanh(2))


def test_slices_and_sums_over_other_indices():
    m = model("total", 1)
    m.x = pyo.Var([1, 2], m.t, ["a", "b"])
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(
        [1, 2], m.t, ["a", "b"], rule=lambda m, i, t, j: m.dx[i, t, j] == -i * m.x[i, t, j]
    )
    always(m, "adding", lambda m, t: m.total[t] == sum(m.x[:, t, :]))
    m.x[:, 0, :].fix(1)
    path = sp.solve(m)
    follows(path["total"], lambda t: 2 * exp(-t) + 2 * exp(-2 * t), between(0, 1))
    assert path["x", 2, "b"](1) == approx(exp(-2))


def test_a_second_derivative_between_two_ends():
    m = model("x", dates=[0, 1])
    m.ddx = DerivativeVar(m.x, wrt=(m.t, m.t))
    always(m, "ode", lambda m, t: Skip if t in (0, 1) else m.ddx[t] == -m.x[t])
    m.x[0].fix(0)
    m.x[1].fix(1)
    follows(sp.solve(m)["x"], lambda t: sin(t) / sin(1), between(0, 1))


def test_a_derivative_of_a_derivative():
    m = model("x", 3)
    m.v = DerivativeVar(m.x)
    m.a = DerivativeVar(m.v)
    always(m, "ode", lambda m, t: m.a[t] == -m.x[t])
    m.x[0].fix(0)
    m.start = pyo.Constraint(expr=m.v[0] == 1)
    follows(sp.solve(m)["x"], sin, between(0, 3))


def test_a_periodic_condition():
    m = law(model("x", 2 * math.pi), "x", lambda m, t: pyo.cos(t) - m.x[t])
    m.cycle = pyo.Constraint(expr=m.x[0] == m.x[m.t.last()])
    follows(sp.solve(m)["x"], lambda t: (sin(t) + cos(t)) / 2, between(0, 6))


def test_a_law_that_changes_form():
    m = model("x", dates=[0, 3])
    m.dx = DerivativeVar(m.x)
    always(m, "early", lambda m, t: m.dx[t] == 1 if t <= 1 else Skip)
    always(m, "late", lambda m, t: m.dx[t] == -m.x[t] if t > 1 else Skip)
    m.x[0].fix(0)
    follows(sp.solve(m)["x"], lambda t: min(t, exp(1 - t)), between(0, 3))


def climb(**declared):
    """x rises as fast as it may."""
    m = model("x", dates=[0, 2], cap=1.0)
    m.u = pyo.Var(m.t, **declared)
    return maximise(law(m, "x", lambda m, t: m.u[t], 0), lambda m, t: m.x[t] + m.u[t])


def each(m, edit):
    for t in m.t:
        edit(m.u[t])
    return m


LIMITS = {
    "number": (lambda: climb(bounds=(0, 3)), 6),
    "domain": (lambda: climb(within=pyo.UnitInterval), 2),
    "rule": (lambda: climb(bounds=lambda m, t: (0, 1 + t * (2 - t))), 10 / 3),
    "rule with a branch": (lambda: climb(bounds=lambda m, t: (0, 3 if 0.5 < t < 1 else 1)), 3),
    "rule with math": (lambda: climb(bounds=lambda m, t: (None, exp(t))), e**2 - 1),
    "rule with a Param": (lambda: climb(bounds=lambda m, t: (0, 2 * m.cap)), 4),
    "set in a loop": (lambda: each(climb(), lambda u: u.setub(3)), 6),
    "tightened in a loop": (lambda: each(climb(bounds=(0, 5)), lambda u: u.setub(3)), 6),
    "loosened in a loop": (lambda: each(climb(bounds=(0, 1)), lambda u: u.setub(3)), 6),
    "domain set in a loop": (
        lambda: each(climb(), lambda u: setattr(u, "domain", pyo.UnitInterval)),
        2,
    ),
    "fixed in a loop": (lambda: each(climb(), lambda u: u.fix(2)), 4),
    "range": (lambda: always(climb(), "c", lambda m, t: pyo.inequality(0, m.u[t], 1 + t)), 4),
    "on the derivative": (lambda: always(climb(), "c", lambda m, t: m.dx[t] <= 2), 4),
    "for a while": (
        lambda: always(climb(bounds=(0, 2)), "c", lambda m, t: m.u[t] <= 1 if t > 1.5 else Skip),
        3.5,
    ),
}


@pytest.mark.parametrize("name", LIMITS)
def test_ways_of_bounding_a_control(name):
    build, height = LIMITS[name]
    assert sp.solve(build())["x"](2) == approx(height)


def test_bounds_on_a_derivative():
    m = model("x", 2)
    m.dx = DerivativeVar(m.x, bounds=(-1, 2))
    m.x[0].fix(0)
    assert sp.solve(maximise(m, lambda m, t: m.x[t])).objective == approx(4)


def test_a_constraint_list_filled_in_a_loop_over_time_is_not_taken_for_two_dates():
    """Whoever writes this means every date, and the set holds only the two ends."""
    m = plain()
    m.floor = pyo.ConstraintList()
    for t in m.t:
        m.floor.add(m.u[t] >= -0.1)
    with pytest.raises(sp.ModelError, match="Index the constraint by time"):
        sp.solve(m)


def test_a_free_end_date_by_rescaled_time():
    m = model("x v", dates=[0, 1])
    m.T, m.a = pyo.Var(initialize=5, bounds=(0, None)), pyo.Var(m.t, bounds=(-3, 1))
    law(m, "x", lambda m, t: m.T * m.v[t], 0)
    law(m, "v", lambda m, t: m.T * m.a[t], 0)
    m.x[1].fix(6)
    m.v[1].fix(0)
    m.goal = pyo.Objective(expr=m.T)
    path = sp.solve(m)
    assert (path.objective, *path.switch_times) == approx((4, 0.75))


def free_date(names="x", **declared):
    m = pyo.ConcreteModel()
    m.T = pyo.Var(**declared)
    m.t = sp.Time(m.T)
    for name in names.split():
        m.add_component(name, pyo.Var(m.t))
    return m


@pytest.mark.parametrize(("bounds", "date"), [((None, None), 10), ((0, 4), 4), ((150, 900), 150)])
def test_when_to_fell_a_tree(bounds, date):
    m = law(free_date(bounds=bounds), "x", lambda m, t: 1, 0)
    m.goal = pyo.Objective(expr=pyo.exp(-0.1 * m.T) * m.x[m.t.last()], sense=pyo.maximize)
    path = sp.solve(m)
    assert (path.value("T"), path.end, path.objective) == approx(
        (date, date, date * exp(-date / 10))
    )


def test_a_free_end_date_in_an_equilibrium_with_the_date_in_its_rule():
    m = law(free_date(), "x", lambda m, t: -t if t < 150 else -300, 150**2 / 2 + 3000)
    m.x[m.t.last()].fix(0)
    assert sp.solve(m).value("T") == approx(160)


def test_a_fixed_end_date_variable():
    m = law(free_date(), "x", lambda m, t: t, 0)
    m.T.fix(3)
    assert sp.solve(m)["x"](3) == approx(4.5)


@pytest.mark.parametrize("end", [50, None])
def test_a_budget_as_an_integral_constraint(end):
    m = model("c", end)
    m.spent = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: m.c[t])
    m.budget = pyo.Constraint(expr=m.spent <= 100)
    path = sp.solve(maximise(m, lambda m, t: pyo.log(m.c[t]), 0.03))
    c0 = 3 / (1 - exp(-0.03 * (end or math.inf)))
    follows(path["c"], lambda t: c0 * exp(0.02 * t), between(0, end or 300), atol=0)


def test_indexed_present_values_with_rates_of_their_own():
    m = decay(None)
    m.R = pyo.Set(initialize=["north", "south"])
    m.rho = pyo.Param(m.R, initialize={"north": 0.1, "south": 0.5})
    m.V = sp.PresentValue(m.R, m.t, rate=m.rho, rule=lambda m, r, t: 1 + m.x[t])
    path = sp.solve(m)
    assert (path.value("V", "north"), path.value("V[south]")) == approx((10 + 1 / 1.1, 2 + 1 / 1.5))


def test_an_objective_that_is_not_linear_in_its_integral():
    m = plain()
    m.goal.set_value(pyo.log(m.J))
    path = sp.solve(m)
    assert (path.objective, path.costate("x")(0)) == approx((log(tanh(1)), 2))


def test_discounting_written_out_on_an_endless_horizon():
    m = square_roots()
    m.W = Integral(m.t, wrt=m.t, rule=lambda m, t: pyo.exp(-0.05 * t) * 2 * pyo.sqrt(m.c[t]))
    m.goal.set_value(m.W)
    path = sp.solve(m)
    assert path.objective == approx(56.803756)
    follows(path["c"], lambda t: 0.15 * (5 - 4 * exp(-0.1 * t)) ** 2, between(0, 300), atol=0)


def test_a_rule_may_use_the_value_at_the_start_or_the_end():
    m = law(model("x", 1), "x", lambda m, t: m.x[0] - m.x[1] / 2, 3)
    follows(sp.solve(m)["x"], lambda t: 3 + t, between(0, 1))


def test_a_rule_may_call_an_earlier_path():
    old = sp.solve(regulator())
    m = law(model("y", 1), "y", lambda m, t: old["u"](t), 1)
    follows(sp.solve(m)["y"], lambda t: cosh(1 - t) / cosh(1), between(0, 1))


@pytest.mark.parametrize("sigma", [1, 1 + 1e-9, 1 - 9e-5, 1 + 2e-4, 0.3, 5])
def test_crra(sigma):
    m = model(sigma=sigma)
    wanted = log(7) if sigma == 1 else math.expm1((1 - sigma) * log(7)) / (1 - sigma)
    found = [sp.crra(7, sigma), pyo.value(sp.crra(7, m.sigma)), sp.crra(np.array([7.0]), sigma)[0]]
    assert found == approx([wanted] * 3, rel=1e-11)
