"""Consumption equivalents, against closed forms."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.dae import DerivativeVar

import saddlepath as sp


def ramsey(A=1.0, sense=pyo.maximize, expression=False):
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.A = pyo.Param(initialize=A, mutable=True)
    m.k = pyo.Var(m.t, within=pyo.PositiveReals)
    m.dk = DerivativeVar(m.k)
    if expression:
        m.c = pyo.Expression(m.t, rule=lambda m, t: m.A * m.k[t] ** 0.5 - 0.05 * m.k[t] - m.dk[t])
    else:
        m.c = pyo.Var(m.t, within=pyo.PositiveReals)
        m.law = pyo.Constraint(
            m.t, rule=lambda m, t: m.dk[t] == m.A * m.k[t] ** 0.5 - 0.05 * m.k[t] - m.c[t]
        )
    m.k[0].fix(25)
    m.U = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: 2 * pyo.sqrt(m.c[t]))
    m.planner = pyo.Objective(expr=m.U if sense == pyo.maximize else -m.U, sense=sense)
    return m


# With c = 0.15 k, sqrt(k) goes from 5 to 6 at the rate 0.1.
EXACT = ((6 / 0.05 - 1 / 0.15) / (5 / 0.05)) ** 2 - 1


def endowment(utility, start=1.0, limit=1.0, growth=0.0, end=None, name="c", more=None):
    """c = x exp(growth t), where x goes from `start` to `limit` at the rate 0.2."""
    m = pyo.ConcreteModel()
    m.t = sp.Time(end)
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 0.2 * (limit - m.x[t]))
    m.x[0].fix(start)
    m.add_component(
        name,
        pyo.Expression(
            m.t, rule=lambda m, t: m.x[t] * pyo.exp(growth * t) if growth else 2 * m.x[t] - 1
        ),
    )
    if more:
        more(m)
    if utility:
        m.U = sp.PresentValue(m.t, rate=0.05, rule=utility)
    return m


def compared(utility, base=None, policy=None, consumption="c", welfare=None, **both):
    solutions = [sp.solve(endowment(utility, **both, **(one or {}))) for one in (base, policy)]
    return sp.consumption_equivalent(*solutions, consumption, welfare)


RICHER = {"start": 1.1, "limit": 1.1}  # c = 1.2 in place of 1


@pytest.fixture(scope="module")
def pair():
    return sp.solve(ramsey()), sp.solve(ramsey(1.2))


def test_a_rise_in_productivity(pair):
    assert [s.objective for s in pair] == pytest.approx([77.459667, 87.787623], abs=1e-6)
    gain = sp.consumption_equivalent(*pair)
    assert isinstance(gain, float)
    assert gain == pytest.approx(0.28444, abs=1e-5)
    assert (gain, gain.long_run, gain.transition) == pytest.approx(
        (EXACT, 0.44, EXACT - 0.44), abs=1e-8
    )
    assert pickle.loads(pickle.dumps(gain)).long_run == gain.long_run
    assert sp.consumption_equivalent(*pair[::-1]) == pytest.approx(1 / (1 + EXACT) - 1, abs=1e-8)
    assert sp.consumption_equivalent(pair[0], pair[0]) == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("how", [{"sense": pyo.minimize}, {"expression": True}])
def test_other_ways_to_write_the_same_economy(how):
    gain = sp.consumption_equivalent(sp.solve(ramsey(**how)), sp.solve(ramsey(1.2, **how)))
    assert (gain, gain.long_run) == pytest.approx((EXACT, 0.44), abs=1e-8)


def test_either_solution_may_be_a_loaded_one(pair, tmp_path):
    loaded = []
    for solution in pair:
        solution.save(tmp_path / "one.json")
        loaded.append(sp.load(tmp_path / "one.json"))
    for two in [(pair[0], loaded[1]), (loaded[0], pair[1])]:
        gain = sp.consumption_equivalent(*two)
        assert (gain, gain.long_run) == pytest.approx((EXACT, 0.44), abs=1e-8)
    with pytest.raises(sp.ModelError, match="Both solutions were loaded"):
        sp.consumption_equivalent(*loaded)


def test_equations_that_do_not_fit_are_not_borrowed():
    log = sp.solve(endowment(lambda m, t: pyo.log(m.c[t]), **RICHER))
    root = pickle.loads(
        pickle.dumps(sp.solve(endowment(lambda m, t: pyo.sqrt(m.c[t]) - 1, **RICHER)))
    )
    with pytest.raises(sp.ModelError, match="Solve the baseline again"):
        sp.consumption_equivalent(root, log)
    assert sp.consumption_equivalent(log, root).long_run is None


def test_a_surprise_counts_from_its_date(pair):
    surprised = sp.solve(ramsey(), surprises={10: {"A": 1.2}})
    ratio = 1 + math.exp(-0.5) * (math.sqrt(1 + EXACT) - 1)
    gain = sp.consumption_equivalent(pair[0], surprised)
    assert (gain, gain.long_run) == pytest.approx((ratio**2 - 1, 0.44), abs=1e-8)
    assert sp.consumption_equivalent(surprised, pair[0]) == pytest.approx(ratio**-2 - 1, abs=1e-8)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(
    st.sampled_from([0.5, 1, 2, 5]),
    st.floats(0.05, 20),
    st.floats(0.001, 0.04),
    st.floats(0.001, 0.04),
)
def test_growth_is_worth_what_lucas_says(sigma, level, slow, fast):
    gain = compared(
        lambda m, t: sp.crra(m.c[t], sigma),
        {"growth": slow},
        {"growth": fast, "start": level, "limit": level},
    )
    if sigma == 1:
        worth = math.exp((fast - slow) / 0.05)
    else:
        worth = ((0.05 - (1 - sigma) * slow) / (0.05 - (1 - sigma) * fast)) ** (1 / (1 - sigma))
    assert 1 + gain == pytest.approx(level * worth, rel=1e-7)
    assert 1 + gain.long_run == pytest.approx(level * worth, rel=1e-7)


@pytest.mark.parametrize(
    "utility",
    [
        lambda m, t: -pyo.exp(-3 * m.c[t]),
        lambda m, t: pyo.log(m.c[t] - 0.79),
        lambda m, t: -((m.c[t] - 1.21) ** 2),
    ],
)
@pytest.mark.parametrize("level", [0.8, 1.2])
def test_any_utility_values_a_constant_change_at_face_value(utility, level):
    x = (level + 1) / 2
    assert compared(utility, policy={"start": x, "limit": x}) == pytest.approx(level - 1, abs=1e-8)


@pytest.mark.parametrize(
    ("form", "utility"),
    [
        (pyo.exp, pyo.log),
        (pyo.sqrt, lambda c: c - c**2 / 20),
        (lambda x: x**2, pyo.sqrt),
        (lambda x: 1 / x, lambda c: -1 / c),
        (lambda x: x**0.3, pyo.sqrt),
    ],
)
def test_consumption_is_found_where_utility_undoes_its_formula(form, utility):
    def more(m):
        m.q = pyo.Expression(m.t, rule=lambda m, t: form(m.x[t]))

    gain = compared(lambda m, t: utility(m.q[t]), policy=RICHER, consumption="q", more=more, end=5)
    assert gain == pytest.approx(form(1.1) / form(1.0) - 1, abs=1e-8)


def test_a_finite_horizon_has_no_long_run():
    gain = compared(lambda m, t: m.c[t], policy={"limit": 1.5}, end=10)
    assert gain == pytest.approx(
        1 - (math.expm1(-2.5) / 0.25) / (math.expm1(-0.5) / 0.05), abs=1e-9
    )
    assert gain.long_run is None and gain.transition is None


def test_goods_rise_together_and_the_rest_stays():
    def more(m):
        m.services = pyo.Expression(m.t, rule=lambda m, t: 3 * m.x[t])

    def utility(m, t):
        return 0.25 * pyo.log(m.c[t]) + 0.75 * pyo.log(m.services[t])

    both = compared(utility, policy=RICHER, consumption=["c", "services"], more=more)
    assert both == pytest.approx(1.2**0.25 * 1.1**0.75 - 1, abs=1e-9)
    assert compared(utility, policy=RICHER, more=more) == pytest.approx(1.2 * 1.1**3 - 1, abs=1e-9)


def test_a_habit_rises_too_but_its_history_does_not():
    def more(m):
        m.habit = sp.LagVar(m.c, by=3.3, history=1)

    def utility(m, t):
        return m.c[t] - 0.5 * m.habit[t]

    gain = compared(utility, policy=RICHER, more=more)
    assert (gain, gain.long_run) == pytest.approx((0.2, 0.2), abs=1e-8)


def households(count, tax):
    m = pyo.ConcreteModel()
    m.t, m.H = sp.Time(), pyo.RangeSet(count)
    m.c = pyo.Var(m.H, m.t, within=pyo.PositiveReals)
    m.dc = DerivativeVar(m.c, wrt=m.t)
    m.law = pyo.Constraint(
        m.H,
        m.t,
        rule=lambda m, h, t: m.dc[h, t] == 0.2 * m.c[h, t] * (tax * h / count - pyo.log(m.c[h, t])),
    )
    for h in m.H:
        m.c[h, 0].fix(1)
    m.U = sp.PresentValue(
        m.H,
        m.t,
        rate=0.05,
        rule=lambda m, h, t: pyo.log(m.c[h, t]) - 0.5 * pyo.log(m.c[h % count + 1, t]),
    )
    m.social = pyo.Expression(expr=sum(m.U[h] for h in m.H))
    return m


def test_each_household_is_paid_in_its_own_consumption():
    count = 12
    two = sp.solve(households(count, 0)), sp.solve(households(count, 0.1))
    gains = sp.consumption_equivalent(*two)
    assert list(gains) == list(range(1, count + 1))
    logs = np.array([0.1 * (h - 0.5 * (h % count + 1)) / count for h in gains])
    assert list(gains.values()) == pytest.approx(np.expm1(0.8 * logs), abs=1e-8)
    assert [gain.long_run for gain in gains.values()] == pytest.approx(np.expm1(logs), abs=1e-8)
    assert sp.consumption_equivalent(*two, welfare=("U", 3)) == pytest.approx(gains[3])
    social = sp.consumption_equivalent(*two, welfare="social")
    assert social == pytest.approx(math.expm1(1.6 * logs.mean()), abs=1e-8)


def test_consumption_and_welfare_are_recognised():
    def more(m):
        m.revenue = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: 0.1 * m.C[t])

    gain = compared(lambda m, t: pyo.log(m.C[t]), policy=RICHER, name="C", more=more)
    assert gain == pytest.approx(0.2, abs=1e-9)


def two_values(m):
    m.A = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: m.c[t])
    m.B = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: m.c[t] ** 2)


def lagged_felicity(m):
    m.u = pyo.Expression(m.t, rule=lambda m, t: pyo.log(m.c[t]))
    m.memory = sp.LagVar(m.u, by=1, history=0)


@pytest.mark.parametrize(
    ("utility", "arguments", "message"),
    [
        (lambda m, t: m.q[t], {"name": "q"}, "Say which path is consumption.*x, .*q"),
        (lambda m, t: m.c[t], {"consumption": "cc"}, "no path 'cc'. Did you mean 'c'"),
        (lambda m, t: m.c[t], {"welfare": "V"}, "no present value 'V'"),
        (lambda m, t: m.x[t], {}, "U does not change with c"),
        (None, {}, "measures no welfare"),
        (None, {"more": two_values}, "Say which of A, B is welfare"),
        (lambda m, t: m.u[t] + m.memory[t], {"more": lagged_felicity}, "Shift consumption itself"),
        (lambda m, t: 99 * m.x[t] - 1 / m.c[t], {"policy": RICHER}, "No multiple of baseline"),
        (lambda m, t: m.c[t], {"policy": {"growth": 0.06}}, "In the policy: U diverges"),
    ],
)
def test_errors_name_the_cause(utility, arguments, message):
    with pytest.raises(sp.ModelError, match=message):
        compared(utility, **arguments)


def test_what_is_compared_is_checked(pair):
    with pytest.raises(sp.ModelError, match="policy must be a Solution, not a ConcreteModel"):
        sp.consumption_equivalent(pair[0], ramsey())
    with pytest.raises(sp.ModelError, match="The policy has no objective"):
        sp.consumption_equivalent(pair[0], sp.solve(endowment(lambda m, t: m.c[t])))


def test_a_habit_from_before_a_surprise_rises_too():
    def solved(scale):
        m = endowment(None)
        m.a = pyo.Param(initialize=1.0, mutable=True)
        m.q = pyo.Expression(m.t, rule=lambda m, t: scale * m.a * m.x[t])
        m.habit = sp.LagVar(m.q, by=3, history=1)
        m.U = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: pyo.log(m.q[t] - m.habit[t] / 2))
        return sp.solve(m, surprises={2: {"a": 1.3}})

    gain = sp.consumption_equivalent(solved(1), solved(1.2), "q")
    assert (gain, gain.long_run) == pytest.approx((0.2, 0.2), abs=1e-8)


def test_endogenous_growth_compares_whole_balanced_paths():
    def solved(A):
        m = pyo.ConcreteModel()
        m.t = sp.Time()
        m.k, m.c = (pyo.Var(m.t, within=pyo.PositiveReals) for _ in range(2))
        m.dk = DerivativeVar(m.k)
        m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == A * m.k[t] - m.c[t])
        m.k[0].fix(1)
        m.U = sp.PresentValue(m.t, rate=0.04, rule=lambda m, t: pyo.log(m.c[t]))
        m.planner = pyo.Objective(expr=m.U, sense=pyo.maximize)
        return sp.solve(m)

    gain = sp.consumption_equivalent(solved(0.06), solved(0.07))
    assert (gain, gain.transition) == pytest.approx((math.expm1(0.25), 0), abs=1e-7)
