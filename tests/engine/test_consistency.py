"""Plans are consistent in time: a surprise that changes nothing leaves the path as it was."""

from math import exp

import pyomo.environ as pyo
import pytest
from engine.kit import (
    always,
    between,
    example,
    follows,
    law,
    maximise,
    minimise,
    model,
    regulator,
)
from pyomo.dae import DerivativeVar, Integral
from pytest import approx

import saddlepath as sp


def with_bequest():
    m = law(model(positive="k c", end=10), "k", lambda m, t: 0.05 * m.k[t] - m.c[t], 1)
    return maximise(m, lambda m, t: pyo.log(m.c[t]), 0.1, plus=2 * pyo.log(m.k[10]))


def with_two_rates():
    m = law(model(positive="k c", end=10), "k", lambda m, t: -m.c[t], 1)
    m.k[10].fix(0.1)
    m.patient = sp.PresentValue(m.t, rule=lambda m, t: pyo.sqrt(m.c[t]), rate=0.01)
    m.goal = pyo.Objective(expr=m.patient, sense=pyo.maximize)
    m.impatient = sp.PresentValue(m.t, rule=lambda m, t: m.c[t], rate=0.3)
    return m


def with_own_discounting():
    m = law(model("x u", dates=[1, 6]), "x", lambda m, t: m.u[t] + pyo.sin(t), 1)
    m.J = Integral(m.t, wrt=m.t, rule=lambda m, t: exp(-0.3 * t) * (m.x[t] ** 2 + m.u[t] ** 2))
    m.goal = pyo.Objective(expr=m.J + m.x[6] ** 2)
    return m


def with_inertia():
    m = model("x", 5)
    m.v, m.acceleration = DerivativeVar(m.x), DerivativeVar(m.x, wrt=(m.t, m.t))
    always(m, "spring", lambda m, t: m.acceleration[t] == -m.x[t])
    m.x[0].fix(1)
    m.v[0].fix(0.5)
    return m


def started_by(*conditions):
    m = law(model("x y z", 5), "x", lambda m, t: -m.x[t])
    law(m, "y", lambda m, t: m.x[t] - 0.3 * m.y[t])
    always(m, "output", lambda m, t: m.z[t] == 2 * m.x[t])
    m.start = pyo.ConstraintList()
    for condition in conditions:
        m.start.add(condition(m))
    return m


def with_a_capacity():
    """A choice that is made once, at the start."""
    m = model("x", 4)
    m.size = pyo.Var()
    law(m, "x", lambda m, t: m.size - m.x[t], 0)
    return minimise(m, lambda m, t: (m.x[t] - 1) ** 2, plus=m.size**2)


def with_a_budget():
    m = model(positive="c", end=20)
    m.spent = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: m.c[t])
    m.budget = pyo.Constraint(expr=m.spent <= 100)
    return maximise(m, lambda m, t: pyo.log(m.c[t]), 0.03)


def with_a_free_start():
    m = law(model("x u", 4), "x", lambda m, t: m.u[t])
    return minimise(m, lambda m, t: m.x[t] ** 2 + m.u[t] ** 2, plus=(m.x[0] - 3) ** 2)


def with_a_later_target():
    m = regulator(dates=[0, 3, 4])
    m.x[3].fix(2)
    return m


def with_exogenous_growth():
    m = model(positive="k c")
    law(m, "k", lambda m, t: m.k[t] ** 0.4 * pyo.exp(0.012 * t) - 0.06 * m.k[t] - m.c[t], 1)
    return maximise(m, lambda m, t: m.c[t] ** 0.6, 0.04)


UNMOVED = {
    "bequest": with_bequest,
    "two rates": with_two_rates,
    "own discounting": with_own_discounting,
    "second derivative": with_inertia,
    "joint start": lambda: started_by(
        lambda m: m.x[0] + m.y[0] == 3, lambda m: m.x[0] == 2 * m.y[0]
    ),
    "start by output": lambda: started_by(lambda m: m.z[0] == 3, lambda m: m.y[0] == 1),
    "start by ratio": lambda: started_by(lambda m: m.x[0] == 3, lambda m: m.y[0] == 2 * m.z[0]),
    "start at rest": lambda: started_by(lambda m: m.x[0] == 3, lambda m: m.dy[0] == 0),
    "budget": with_a_budget,
    "free start": with_a_free_start,
    "later target": with_a_later_target,
    "exogenous growth": with_exogenous_growth,
    "schedule": lambda: example("anticipated_tax"),
    "two-sector growth": lambda: example("uzawa_lucas"),
    "singular arc": lambda: example("fishery", x0=0.1),
    "lagged control": lambda: example("delayed_control"),
    "lag and lead": lambda: example("lag_and_lead"),
}


@pytest.mark.parametrize("name", UNMOVED)
def test_news_of_nothing_changes_nothing(name):
    """Plans are consistent in time, so solving again later must carry on the old path."""
    m = UNMOVED[name]()
    m.weather = pyo.Param(initialize=0, mutable=True)
    planned = sp.solve(m)
    lived = sp.solve(m, surprises={1.3: {"weather": 1}, 2.4: {"weather": 2}})
    dates = between(planned.start, min(planned.end, 40))
    for path in planned.names:
        follows(lived[path], planned[path], dates)
    for stock in planned.stocks:
        follows(lived.costate(stock), planned.costate(stock), dates)
    assert lived.objective == approx(planned.objective)
    assert lived.values == approx(planned.values)
    assert lived.switch_times == approx(planned.switch_times)


def test_a_budget_is_cut():
    m = with_a_budget()
    m.funds = pyo.Param(initialize=100, mutable=True)
    m.budget.set_value(m.spent <= m.funds)
    path, c0 = sp.solve(m, surprises={5: {"funds": 60}}), 3 / (1 - exp(-0.6))
    left = 60 - c0 * (1 - exp(-0.15)) / 0.03
    assert path["c"](5) == approx(0.03 * left * exp(0.25) / (1 - exp(-0.45)))
    assert path.value("spent") == approx(60)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: example("hotelling"), "free end date"),
        (with_a_capacity, "time-free choice"),
        (with_a_later_target, "earlier inner date"),
    ],
)
def test_what_cannot_be_surprised(build, message):
    m = build()
    m.weather = pyo.Param(initialize=0, mutable=True)
    with pytest.raises(sp.ModelError, match=message):
        sp.solve(m, surprises={3.5: {"weather": 1}})
