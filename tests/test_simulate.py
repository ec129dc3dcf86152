"""Simulation in discrete periods, against closed forms and recursions written out."""

import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.mpec import Complementarity, complements
from scipy.special import lambertw

import saddlepath as sp
from saddlepath.runners.cli import main


def stock(rate, start=1.0, end=None, within=pyo.Reals, **others):
    """k' = rate(m, t), with further variables by name and domain."""
    m = pyo.ConcreteModel()
    m.t = sp.Time(end)
    m.k = pyo.Var(m.t, within=within)
    m.dk = DerivativeVar(m.k)
    for name, domain in others.items():
        m.add_component(name, pyo.Var(m.t, within=domain))
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == rate(m, t))
    m.k[0].fix(start)
    return m


def counting(*rules, **others):
    """k = 1, 2, 3, ..., and equations for other variables."""
    m = stock(lambda m, t: 1, **(others or {"x": pyo.Reals}))
    for i, rule in enumerate(rules):
        m.add_component(f"rule{i}", pyo.Constraint(m.t, rule=rule))
    return m


def column(solution, name):
    return solution.to_frame()[name].to_numpy()


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.floats(-0.9, 1), st.sampled_from([0.1, 0.25, 1, 2]), st.floats(0.01, 100))
def test_a_derivative_is_the_change_over_the_step(rate, step, start):
    path = sp.simulate(stock(lambda m, t: rate * m.k[t], start), periods=6, step=step)
    count = round(6 / step)
    assert path.end == 6 and path.to_frame()["t"].tolist() == pytest.approx(path.mesh)
    assert column(path, "k") == pytest.approx(start * (1 + rate * step) ** np.arange(count + 1))
    assert path["k"].growth_rate(0) == pytest.approx(rate)


def test_the_horizon_is_the_default_and_no_limit():
    m = stock(lambda m, t: 1 if t < 6 else 10, end=4)
    assert sp.simulate(m).end == 4
    assert sp.simulate(m, 2).end == 2
    assert sp.simulate(m, 8)["k"](8) == 27
    assert list(m.t) == [0, 4] and m.k[4].value is None


def test_a_plain_continuous_set_starts_where_it_says():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(1990, 1993))
    m.k = pyo.Var(m.t)
    m.dk = DerivativeVar(m.k)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == t if t > 1990 else pyo.Constraint.Skip)
    m.k[1990].fix(0)
    assert sp.simulate(m)["k"](1993) == 1990 + 1991 + 1992


@pytest.mark.parametrize(
    ("flow", "expected"),
    [
        (lambda t: 1 if t >= 2 else 0, [0, 0, 1, 1, 1]),
        (lambda t: 1 if t > 2 else 0, [0, 0, 0, 1, 1]),
        (lambda t: 1 if t > 0 else 0, [0, 1, 1, 1, 1]),
        (lambda t: 1 if t == 2 else 0, [0, 0, 1, 0, 0]),
        (lambda t: 1 if t >= 4 else 0, [0, 0, 0, 0, 1]),
        (lambda t: pyo.Expr_if(2 * t >= 4, 1, 0), [0, 0, 1, 1, 1]),
        (lambda t: {0: 3, 1: 1, 2: 4, 3: 0, 4: 5}[t], [3, 1, 4, 0, 5]),
        (lambda t: {3: 7}.get(t, 0), [0, 0, 0, 7, 0]),
        (lambda t: math.factorial(int(t)), [1, 1, 2, 6, 24]),
    ],
)
@pytest.mark.parametrize("place", ["expression", "equation", "law"])
def test_each_period_takes_the_rule_of_its_own_date(flow, expected, place):
    if place == "law":
        m = stock(lambda m, t: flow(t), end=4)
        assert np.diff(column(sp.simulate(m), "k")).tolist() == expected[:-1]
        return
    m = stock(lambda m, t: 1, end=4)
    if place == "expression":
        m.x = pyo.Expression(m.t, rule=lambda m, t: flow(t))
    else:
        m.x = pyo.Var(m.t)
        m.rule = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == flow(t))
    assert column(sp.simulate(m), "x").tolist() == expected


def test_tenths_reach_a_schedule_exactly():
    m = stock(lambda m, t: 1)
    m.tax = sp.Schedule(m.t, {0: 0, 0.3: 1, 0.7: 2})
    assert column(sp.simulate(m, 0.9, 0.1), "tax").tolist() == [0] * 3 + [1] * 4 + [2] * 3


def test_lags_read_the_history_and_then_earlier_periods():
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.x = pyo.Var(m.t)
    m.one, m.two = (sp.LagVar(m.x, by=by, history=lambda t: -t - 1) for by in (1, 2))
    m.both = sp.LagIntegral(m.x, by=2, history=lambda t: -t - 1, rate=math.log(2))
    m.rule = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == m.one[t] + m.two[t])
    path = sp.simulate(m, 7)
    assert column(path, "x").tolist() == [1, 1, 2, 3, 5, 8, 13, 21]
    assert path["both"](7) == pytest.approx(13 / 2 + 8 / 4)
    assert sp.simulate(m, 7, step=0.25)["x"](7) == 21
    with pytest.raises(sp.ModelError, match="one looks back by 1, which is not a whole number"):
        sp.simulate(m, 8, step=2)


def test_a_rule_switches_on_the_state_whatever_the_order_of_equations():
    m = stock(lambda m, t: m.x[t], 0.0, x=pyo.Reals, y=pyo.Reals)
    m.a = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == pyo.Expr_if(m.y[t] > 5, -3, 2))
    m.b = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] / 2 == m.k[t])
    assert column(sp.simulate(m, 7), "k").tolist() == [0, 2, 4, 1, 3, 0, 2, 4]


K = np.arange(1.0, 8)


@pytest.mark.parametrize(
    ("rule", "domain", "expected"),
    [
        (lambda x, k: x * pyo.exp(x) == k, pyo.Reals, lambertw(K).real),
        (lambda x, k: x**2 == k, pyo.NonPositiveReals, -np.sqrt(K)),
        (lambda x, k: pyo.log(x) == -30 * k, pyo.PositiveReals, np.exp(-30 * K)),
        (lambda x, k: pyo.log(x) == 20 * k, pyo.PositiveReals, np.exp(20 * K)),
        (lambda x, k: pyo.atan(x - 50 * k) == 0, pyo.Reals, 50 * K),
        (lambda x, k: pyo.exp(x) == 1 + (k - 3) ** 2, pyo.Reals, np.log(1 + (K - 3) ** 2)),
        (lambda x, k: x == k + pyo.Expr_if(x > 3.5, 1, 0), pyo.Reals, K + (K > 3.5)),
        (lambda x, k: pyo.Expr_if(x > 2, x - 2, 0) == k, pyo.Reals, K + 2),
    ],
)
def test_an_implicit_equation_is_solved_to_rounding(rule, domain, expected):
    path = sp.simulate(counting(lambda m, t: rule(m.x[t], m.k[t]), x=domain), 6)
    assert column(path, "x") == pytest.approx(expected, rel=1e-12, abs=1e-15 * (0 in expected))


def test_simultaneous_equations_with_a_tax_bracket():
    m = counting(
        lambda m, t: m.y[t] == m.c[t] + m.k[t],
        lambda m, t: m.c[t] == 0.8 * (m.y[t] - m.tax[t]),
        lambda m, t: m.tax[t] == pyo.Expr_if(m.y[t] > 12, 0.5 * (m.y[t] - 12), 0),
        **dict.fromkeys(["y", "c", "tax"], pyo.NonNegativeReals),
    )
    assert column(sp.simulate(m, 6), "y") == pytest.approx(np.minimum(5 * K, (K + 4.8) / 0.6))


def test_complementarity_holds_in_each_period():
    m = counting()
    m.floor = Complementarity(m.t, rule=lambda m, t: complements(m.x[t] >= 0, m.x[t] >= m.k[t] - 3))
    assert column(sp.simulate(m, 6), "x") == pytest.approx(np.maximum(K - 3, 0))


def test_an_initial_condition_may_name_a_flow():
    m = stock(lambda m, t: m.y[t], y=pyo.PositiveReals)
    m.output = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == m.k[t] ** 0.5)
    m.y[0].fix(3)
    with pytest.raises(sp.ModelError, match="too many conditions"):
        sp.simulate(m, 1)
    m.k[0].unfix()
    assert column(sp.simulate(m, 1), "k") == pytest.approx([9, 12])


def test_a_flow_may_be_given_in_the_first_period_where_its_rule_is_skipped():
    m = counting(x=pyo.Reals, y=pyo.Reals)
    m.before = sp.LagVar(m.x, by=1, history=0)
    m.a = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == m.x[t] + 1)
    m.b = pyo.Constraint(
        m.t, rule=lambda m, t: pyo.Constraint.Skip if t == 0 else m.x[t] == 2 * m.before[t]
    )
    m.x[0].fix(5)
    assert column(sp.simulate(m, 2), "y").tolist() == [6, 11, 21]


def test_present_values_sum_the_periods_and_the_solution_is_kept(tmp_path):
    m = stock(lambda m, t: 0.02 * m.k[t])
    m.U = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: m.k[t])
    m.left = pyo.Expression(expr=m.k[m.t.last()] + m.U)
    sp.simulate(m, 20, 0.5).save(tmp_path / "run.json")
    path, factor = sp.load(tmp_path / "run.json"), 1.01 * math.exp(-0.025)
    assert path.value("U") == pytest.approx(0.5 * (1 - factor**40) / (1 - factor), rel=1e-13)
    assert path.value("left") == pytest.approx(path.value("U") + 1.01**40)
    assert "only the periods before t = 20" in repr(path)
    assert len(path.to_frame()) == 41 and path.plot("k").axes[0].lines


def test_welfare_compares_two_simulations():
    def run(growth):
        m = stock(lambda m, t: growth * m.k[t], end=10, c=pyo.PositiveReals)
        m.rule = pyo.Constraint(m.t, rule=lambda m, t: m.c[t] == m.k[t] / 2)
        m.U = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: sp.crra(m.c[t], 2))
        return sp.simulate(m)

    slow, fast = (((1 + g) * math.exp(0.05)) ** -np.arange(10.0) for g in (0.1, 0.3))
    gain = sp.consumption_equivalent(run(0.1), run(0.3))
    assert gain == pytest.approx(slow.sum() / fast.sum() - 1, rel=1e-9)


def test_the_error_covers_rounding_and_tells_of_chaos():
    smooth = sp.simulate(stock(lambda m, t: m.k[t] / 64), 2000)
    assert abs(smooth["k"](2000) / (65**2000 / 64**2000) - 1) <= smooth.error < 1e-11
    chaotic = sp.simulate(stock(lambda m, t: 3.9 * m.k[t] * (1 - m.k[t]) - m.k[t], 0.3), 200)
    assert chaotic.error > 0.1 and "Rounding alone" in chaotic.notes[0]


def test_a_reported_expression_with_no_value_spoils_no_other_period():
    m = stock(lambda m, t: 1)
    m.x = pyo.Expression(m.t, rule=lambda m, t: 1 / (m.k[t] - 3))
    m.U = sp.PresentValue(m.t, rule=lambda m, t: m.x[t])
    path = sp.simulate(m, 4)
    assert path["x"]([1, 3]).tolist() == [-1, 1]
    assert "x overflows or has no value, first at t = 2." in path.notes
    assert "U has no finite value." in path.notes


def forward_looking(kind):
    m = stock(lambda m, t: m.k[t] - m.c[t], end=5, c=pyo.Reals)
    m.dc = DerivativeVar(m.c)
    m.U = sp.PresentValue(m.t, rule=lambda m, t: -(m.c[t] ** 2))
    rules = {
        "jump": lambda m, t: m.dc[t] == m.c[t],
        "lead": lambda m, t: m.c[t] == m.ahead[t],
        "target": lambda m, t: m.k[t] == 1 + t,
        "total": lambda m, t: m.c[t] == m.U,
        "end": lambda m, t: m.c[t] == m.k[m.t.last()],
        "constant": lambda m, t: m.c[t] == m.share,
    }
    if kind == "lead":
        m.ahead = sp.LeadVar(m.k, by=1)
    m.share = pyo.Var()
    if kind == "planner":
        m.plan = pyo.Objective(expr=m.U, sense=pyo.maximize)
    else:
        m.rule = pyo.Constraint(m.t, rule=rules[kind])
    return m


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("jump", "forward-looking: c has a derivative but no initial condition"),
        ("lead", "forward-looking: ahead reads k at later dates"),
        ("planner", "forward-looking: no rule sets c,"),
        ("target", "forward-looking: .* do not determine c "),
        ("total", "forward-looking: .* needs U"),
        ("end", "forward-looking: .* needs k at a later date"),
        ("constant", "Nothing sets share in the first period"),
    ],
)
def test_a_forward_looking_model_is_refused_by_name(kind, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.simulate(forward_looking(kind))


def test_a_free_end_is_refused_by_name():
    m = pyo.ConcreteModel()
    m.T = pyo.Var()
    m.t = sp.Time(m.T)
    with pytest.raises(sp.ModelError, match="its last date, T,"):
        sp.simulate(m, 5)


def limited():
    m = stock(lambda m, t: 1)
    m.cap = pyo.Constraint(expr=m.k[m.t.last()] <= 3)
    return m


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: stock(lambda m, t: 1e100 * m.k[t]), "k overflows in period 4,"),
        (
            lambda: stock(lambda m, t: -0.3, within=pyo.NonNegativeReals),
            "k is negative, at -0.2, against k >= 0, in period 4",
        ),
        (lambda: stock(lambda m, t: -2 * m.k[t] ** 0.5), "k is negative, at -1, .* period 1"),
        (lambda: counting(lambda m, t: m.x[t] == (2.5 - m.k[t]) ** 0.5), "x has no .* period 2"),
        (lambda: counting(lambda m, t: m.x[t] ** 2 == 2.5 - m.k[t]), "No value of x .* period 2"),
        (
            lambda: counting(lambda m, t: m.x[t] == m.k[t] - pyo.Expr_if(m.x[t] > 2.5, 1, 0)),
            "No value of x was found that meets rule0 in period 2",
        ),
        (
            lambda: counting(lambda m, t: m.x[t] == 1, lambda m, t: m.k[t] + m.x[t] <= 4),
            "rule1 fails in period 3",
        ),
        (limited, "cap fails by 8"),
    ],
)
def test_a_breakdown_names_the_period(model, message):
    with pytest.raises(sp.SolveError, match=message):
        sp.simulate(model(), 10)


def test_a_stock_may_run_down_to_zero_and_a_short_step_gives_the_date():
    m = stock(lambda m, t: -1, 0.3, within=pyo.NonNegativeReals)
    assert sp.simulate(m, 0.3, 0.1)["k"](0.3) == pytest.approx(0, abs=1e-15)
    with pytest.raises(sp.SolveError, match=r"period 4 \(t = 0.4\)"):
        sp.simulate(m, 1, 0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give periods="),
        ({"periods": 0}, "periods must be a finite number above 0"),
        ({"periods": "9"}, "periods must be"),
        ({"periods": 9, "step": math.nan}, "step must be"),
        ({"periods": 9, "step": 2}, "not a whole number of steps"),
        ({"periods": 1e9}, "the limit is 1,000,000"),
    ],
)
def test_bad_lengths_are_refused(arguments, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.simulate(stock(lambda m, t: 1), **arguments)


SAVER = """
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar
import saddlepath as sp

periods = 10
m = model = pyo.ConcreteModel()
m.t = sp.Time()
m.r = pyo.Param(initialize=0.1, mutable=True)
m.share = pyo.Param(initialize=0.05, mutable=True)
m.k, m.c = pyo.Var(m.t), pyo.Var(m.t)
m.dk = DerivativeVar(m.k)
m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == m.r * m.k[t])
m.rule = pyo.Constraint(m.t, rule=lambda m, t: m.c[t] == m.share * m.k[t])
m.k[0].fix(1)
m.U = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: pyo.log(m.c[t]))
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("saver.py").write_text(SAVER)
    return lambda arguments: CliRunner().invoke(main, f"run {arguments} --out out")


def test_a_file_that_defines_periods_is_simulated(run):
    done = run("saver.py --set r=0.2 --set periods=4 --set step=0.5")
    assert done.exit_code == 0, done.output
    assert sp.load("out/solution.json")["k"](4) == pytest.approx(1.1**8)


def test_a_scenario_compares_simulations_and_takes_no_surprises(run):
    Path("more.toml").write_text('model = "saver.py"\n[policies.more.parameters]\nshare = 0.06\n')
    done = run("more.toml")
    assert done.exit_code == 0, done.output
    assert "more,20" in Path("out/consumption-equivalents.csv").read_text().replace("19.99", "20")
    Path("news.toml").write_text('model = "saver.py"\n[[surprises]]\ndate = 2\nparameters.r = 0\n')
    refused = run("news.toml")
    assert refused.exit_code == 2 and "as a Schedule" in refused.output


def test_a_file_with_a_jump_is_told_why_it_was_simulated(run):
    Path("jump.py").write_text(SAVER.replace("m.k[0].fix(1)", ""))
    refused = run("jump.py")
    assert refused.exit_code == 2 and "defines `periods`" in refused.output
