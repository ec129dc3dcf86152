"""Each bad declaration, argument or problem gets an error that names its cause."""

import math
from math import inf, nan

import pyomo.environ as pyo
import pytest
from engine.kit import (
    always,
    decay,
    example,
    law,
    maximise,
    minimise,
    model,
    regulator,
    square_roots,
)
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.mpec import Complementarity, complements

import saddlepath as sp

Skip = pyo.Constraint.Skip


def added(m, **parts):
    """`m` with more components, each made by a function of the model."""
    for name, make in parts.items():
        m.add_component(name, make(m))
    return m


def edited(m, edit):
    edit(m)
    return m


def driven(rate, m=None, start=1, **parts):
    return law(added(m or model("x", 2), **parts), "x", rate, start)


def free_date():
    m = pyo.ConcreteModel()
    m.T = pyo.Var()
    m.t = sp.Time(m.T)
    m.x = pyo.Var(m.t)
    m.x[m.t.last()].fix(0)
    return m


def with_a_stale_loop_variable():
    m = model("x y", 1)
    for name in "xy":
        law(m, name, lambda m, t: -m.component(name)[t], 1)  # noqa: B023
    return m


def out_of_reach():
    m = regulator()
    m.u.setlb(-1)
    m.x[1].fix(-5)
    return m


def shortened():
    m = pyo.ConcreteModel()
    m.T = pyo.Param(initialize=2, mutable=True)
    m.t = sp.Time(m.T)
    m.x = pyo.Var(m.t)
    law(m, "x", lambda m, t: 1, 0)
    m.T = -1
    return m


def floor(m):
    return Complementarity(m.t, rule=lambda m, t: complements(m.x[t] >= 0, m.u[t] >= 0))


def dead(*arguments):
    raise RuntimeError("no data")


OTHER = model("z", 2, b=1.0)

DECLARATIONS = [
    ("must be None, a number, a Param or a scalar Var", lambda m: sp.Time("long")),
    ("must be None, a number, a Param or a scalar Var", lambda m: sp.Time(m.x)),
    ("must come after date 0", lambda m: sp.Time(0)),
    ("must come after date 0", lambda m: sp.Time(nan)),
    ("must be the model's Time", lambda m: sp.Schedule([0, 1], {0: 1})),
    ("'step' or 'linear'", lambda m: sp.Schedule(m.t, {0: 1}, between="cubic")),
    ("at least one date", lambda m: sp.Schedule(m.t, {})),
    ("dates of a Schedule must be numbers", lambda m: sp.Schedule(m.t, {"now": 1})),
    ("values of a Schedule must be numbers", lambda m: sp.Schedule(m.t, {0: m.x[2]})),
    ("must be finite", lambda m: sp.Schedule(m.t, {0: nan})),
    ("no value before date 1", lambda m: sp.Schedule(m.t, {1: 1})),
    ("Schedule", lambda m: sp.Schedule(m.t, [1, 2, 3])),
    ("Schedule", lambda m: sp.Schedule(m.t, lambda t: t)),
    ("Time among its sets", lambda m: sp.PresentValue(rule=dead)),
    ("must be a function", lambda m: sp.PresentValue(m.t, rule=m.x[0])),
    ("has no history", lambda m: sp.LagVar(m.x, by=1)),
    ("takes a whole Var", lambda m: sp.LeadVar(m.x[0], by=1)),
    ("Before takes a whole Var", lambda m: sp.Before(m.a, initialize=1)),
]


@pytest.mark.parametrize(("message", "declare"), DECLARATIONS, ids=[d[0] for d in DECLARATIONS])
def test_bad_declarations(message, declare):
    with pytest.raises(sp.ModelError, match=message):
        declare(decay())


MODELS = {
    "not str": lambda: "ramsey",
    "create_instance": pyo.AbstractModel,
    "has no time": pyo.ConcreteModel,
    "second continuous set.*t, age": lambda: added(
        decay(), age=lambda m: ContinuousSet(bounds=(0, 1))
    ),
    "already discretised": lambda: edited(
        decay(), pyo.TransformationFactory("dae.collocation").apply_to
    ),
    "end of t must come after": shortened,
    "n is an integer": lambda: added(decay(), n=lambda m: pyo.Var(m.t, within=pyo.Binary)),
    "rule is a LogicalConstraint": lambda: added(decay(), rule=lambda m: pyo.LogicalConstraint()),
    "block b is indexed by time": lambda: added(decay(), b=lambda m: pyo.Block(m.t)),
    "limit is 20,000": lambda: added(decay(), big=lambda m: pyo.Var(range(20_001), m.t)),
    "several active objectives: goal, other": lambda: added(
        regulator(), other=lambda m: pyo.Objective(expr=m.U)
    ),
    "No equation or objective uses": lambda: model("", 1),
    "Too few equations.* y": lambda: driven(lambda m, t: m.y[t], model("x y", 1)),
    "no equation determines y": lambda: driven(lambda m, t: 1, model("x y", 1)),
    "Too many equations.*again": lambda: always(decay(), "again", lambda m, t: m.x[t] == 1),
    "Too few .*conditions": lambda: driven(lambda m, t: -m.x[t], start=None),
    "Too many .*conditions": lambda: edited(decay(), lambda m: m.x[2].fix(3)),
    "lower bound of x.*exceeds": lambda: edited(decay(), lambda m: (m.x.setlb(2), m.x.setub(0))),
    r"k\[0\] is fixed at -1, outside": lambda: edited(
        square_roots(), lambda m: m.k[0].set_value(-1, skip_validation=True)
    ),
    r"x\[0\] has no value": lambda: edited(decay(), lambda m: m.x[0].fix(None)),
    "a has no value, or NaN": lambda: decay(a=nan),
    "b has no value": lambda: driven(lambda m, t: m.b, b=lambda m: pyo.Param(mutable=True)),
    "law_x no longer gives the row": with_a_stale_loop_variable,
    "c is not indexed by time": lambda: added(
        regulator(), c=lambda m: Complementarity(expr=complements(m.x[1] >= 0, m.x[0] >= 0))
    ),
    "c is supported in equilibria only": lambda: added(regulator(), c=floor),
    "c must pair two inequalities": lambda: added(
        driven(lambda m, t: m.u[t], model("x u", 2)),
        c=lambda m: Complementarity(
            m.t,
            rule=lambda m, t: (
                complements(m.x[t] >= 0, m.u[t] >= 0) if t < 1 else Complementarity.Skip
            ),
        ),
    ),
    "row of its own at t = 0.5": lambda: always(
        regulator(), "c", lambda m, t: m.x[t] == 1 if t == 0.5 else Skip
    ),
    "y is skipped around": lambda: always(
        driven(lambda m, t: m.z[t], model("x z", 2)),
        "y",
        lambda m, t: m.z[t] == 1 if t < 1 else Skip,
    ),
    "law_x.*'p'.*Schedule": lambda: driven(
        lambda m, t: m.p[t], p=lambda m: pyo.Param(m.t, initialize={0: 1, 2: 3})
    ),
    "rule of law_x.*KeyError.*Schedule": lambda: driven(lambda m, t: {0: 1, 2: 3}[t]),
    "rule of law_x.*LagVar": lambda: driven(lambda m, t: m.x[t - 2] if t >= 2 else m.x[2 - t]),
    "rule of law_x has to work at every date": lambda: driven(
        lambda m, t: m.x[m.t.prev(t)] if t > 0 else 0
    ),
    "more than 2000 numbers": lambda: driven(lambda m, t: sum(t > i / 1500 for i in range(2500))),
    "control u at a single date": lambda: edited(
        regulator(), lambda m: m.goal.set_value(m.U + m.u[1] ** 2)
    ),
    "lag or a lead at a single date": lambda: edited(
        added(regulator(), p=lambda m: sp.LagVar(m.x, 0.5, 1)),
        lambda m: m.goal.set_value(m.U + m.p[1]),
    ),
    "y is fixed at different values": lambda: edited(
        driven(lambda m, t: m.y[t], model("x y", 2)), lambda m: (m.y[0].fix(0), m.y[2].fix(1))
    ),
    "e is skipped on part": lambda: driven(
        lambda m, t: m.e[t] if 0 < t < 2 else 0,
        e=lambda m: pyo.Expression(m.t, rule=lambda m, t: m.x[t] if t < 1 else pyo.Expression.Skip),
    ),
    "e is indexed by time but has no rule": lambda: driven(
        lambda m, t: m.e[t], e=lambda m: pyo.Expression(m.t, initialize={0: m.x[0], 2: m.x[2]})
    ),
    "differentiates a shifted value": lambda: driven(
        lambda m, t: m.q[t], p=lambda m: sp.LagVar(m.x, 1, 1), q=lambda m: DerivativeVar(m.p)
    ),
    "distance of p": lambda: driven(lambda m, t: m.p[t], p=lambda m: sp.LagVar(m.x, -1, 1)),
    "p looks beyond the end": lambda: driven(lambda m, t: m.p[t], p=lambda m: sp.LeadVar(m.x, 1)),
    "of p raises RuntimeError": lambda: driven(
        lambda m, t: m.p[t], p=lambda m: sp.LagVar(m.x, 1, dead)
    ),
    "of p is not a number": lambda: driven(
        lambda m, t: m.p[t], p=lambda m: sp.LagVar(m.x, 1, lambda t: None)
    ),
    "uses b, which is not part of this model": lambda: driven(lambda m, t: OTHER.b),
    "rate of U must be a number": lambda: maximise(decay(), lambda m, t: m.x[t], "fast"),
    "rule of U gives None": lambda: maximise(decay(), lambda m, t: None),
    "rule of U .*RuntimeError": lambda: maximise(decay(), dead),
    "operation 'f' is not supported": lambda: driven(
        lambda m, t: m.f(m.x[t]), f=lambda m: pyo.ExternalFunction(math.erf)
    ),
    "free end date T": lambda: driven(lambda m, t: -math.exp(t), free_date()),
    "value at the end of an endless horizon": lambda: edited(
        regulator(None), lambda m: m.goal.set_value(m.U + m.x[m.t.last()])
    ),
}


@pytest.mark.parametrize("message", MODELS)
def test_bad_models(message):
    m = MODELS[message]()
    with pytest.raises(sp.ModelError, match=message):
        sp.solve(m)


PROBLEMS = {
    "NaN.* law_x at t = 1": lambda: driven(lambda m, t: pyo.sqrt(abs(t - 1.5) - 0.5) - m.x[t]),
    "NaN in law_x at t =": lambda: driven(lambda m, t: pyo.log(-1 - m.x[t] ** 2), model("x")),
    "infeasible": out_of_reach,
    "unbounded": lambda: maximise(
        driven(lambda m, t: m.u[t], model("x u", 1)), lambda m, t: m.x[t]
    ),
    "no optimum|unbounded": lambda: edited(
        square_roots(), lambda m: m.goal.set_sense(pyo.minimize)
    ),
    "indeterminate, with 1 stable roots where 0": lambda: driven(
        lambda m, t: 1 - m.x[t], model("x"), None
    ),
    "unstable, with 0 stable roots where 1": lambda: driven(
        lambda m, t: m.x[t] ** 3 + m.x[t], model("x")
    ),
    "Wrong number of stable roots.*should jump": lambda: edited(
        example("anticipated_tax"), lambda m: m.c[0].fix(3)
    ),
    "No steady state": lambda: driven(lambda m, t: 1 + m.x[t] ** 2, model("x")),
    "diverges": lambda: minimise(
        driven(lambda m, t: m.u[t], model("x u")), lambda m, t: 1 + m.x[t] ** 2 + m.u[t] ** 2
    ),
    "limit does not satisfy": lambda: edited(square_roots(), lambda m: m.k[m.t.last()].fix(3)),
    "not admissible.*Complementarity": lambda: edited(decay(), lambda m: m.x.setlb(0.5)),
    "t = (0.9|1)": lambda: driven(lambda m, t: m.x[t] ** 2),
}


@pytest.mark.parametrize("message", PROBLEMS)
def test_problems_with_no_answer(message):
    with pytest.raises(sp.SolveError, match=message):
        sp.solve(PROBLEMS[message]())


ARGUMENTS = [
    *(({"tol": tol}, "tol must be") for tol in (0, 1e-13, 1, nan, "1e-8")),
    *(({"degree": degree}, "degree must be") for degree in (0, 17, 2.5)),
    *(({"horizon": horizon}, "horizon must be") for horizon in (0, inf, "long")),
    *(({"mesh": mesh}, "from 1 to 100,000") for mesh in (0, 10**9, [], 2.5, "fine")),
    *(
        ({"mesh": mesh}, "must rise from 0 to 2")
        for mesh in ([0, 1], [0, 1, 1, 2], [0, nan, 2], ["a", "b"])
    ),
    ({"horizon": 5}, "this model's time has an end"),
    ({"solver": "ipop"}, "Did you mean 'ipopt'"),
    ({"guess": 3}, "guess must be a Solution"),
    ({"guess": {"X": 3}}, "Did you mean 'x'"),
    ({"guess": {"x": nan}}, "guess for x must be"),
    ({"guess": {"x": dead}}, "guess for x"),
    ({"guess": {1: 1}}, "no variable '1'"),
    ({"trends": {"y": 0.1}}, "no variable 'y'"),
    ({"trends": {"x": "fast"}}, "trend"),
    ({"trends": 0.02}, "trend"),
    ({"arcs": ["interior"]}, "has no objective"),
]


@pytest.mark.parametrize(
    ("arguments", "message"), ARGUMENTS, ids=[str(a[0])[:24] for a in ARGUMENTS]
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.solve(decay(), **arguments)


@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        ("interior", "must be a list"),
        (["interior"] * 2, "neighbouring"),
        (["F = 0"], "no inequality"),
    ],
)
def test_bad_arcs(arcs, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.solve(example("fishery"), arcs=arcs)


def test_a_mesh_too_large_for_the_model():
    with pytest.raises((sp.ModelError, sp.SolveError), match="limit is 3,000,000"):
        sp.solve(regulator(), mesh=100_000, degree=16)


def test_a_fixed_jump_variable_is_not_taken_for_growth():
    """Dornbusch's model with both prices given: its explosion has a constant rate."""
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.e, m.p = pyo.Var(m.t), pyo.Var(m.t)
    m.de, m.dp = DerivativeVar(m.e), DerivativeVar(m.p)
    m.parity = pyo.Constraint(m.t, rule=lambda m, t: m.de[t] == (m.p[t] - 0.1) / 2)
    m.phillips = pyo.Constraint(m.t, rule=lambda m, t: m.dp[t] == 0.3 * (m.e[t] - m.p[t]))
    m.p[0].fix(0)
    m.e[0].fix(0.3)
    with pytest.raises(sp.ModelError, match="Wrong number of stable roots.*trends="):
        sp.solve(m)
