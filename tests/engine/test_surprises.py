"""Surprises: stocks and histories carry over, prices jump, and welfare is counted as lived."""

import json
from math import exp, log, sqrt
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from click.testing import CliRunner
from engine.kit import (
    ak,
    always,
    between,
    decay,
    follows,
    law,
    maximise,
    minimise,
    model,
    square_roots,
)
from pyomo.dae import DerivativeVar
from pyomo.mpec import Complementarity, complements
from pytest import approx
from scipy.integrate import quad

import saddlepath as sp
from saddlepath.runners.cli import main


def cagan(size):
    m = model("p", size=size)
    m.money = sp.Schedule(m.t, {0: 0, 5: m.size})
    return law(m, "p", lambda m, t: m.p[t] - m.money[t])


def test_a_step_known_from_the_start():
    follows(sp.solve(cagan(1))["p"], lambda t: min(exp(t - 5), 1), between(0, 30))


def test_a_step_announced_later():
    p = sp.solve(cagan(0), surprises={2: {"size": 1}})["p"]
    follows(p, lambda t: min(exp(t - 5), 1) * (t >= 2), [*between(0, 30), 2 - 1e-7, 2])


def test_an_announcement_withdrawn():
    p = sp.solve(cagan(1), surprises={3: {"size": 0}})["p"]
    follows(p, lambda t: exp(t - 5) * (t < 3), between(0, 30))


@pytest.mark.parametrize(
    "news",
    [
        {0: {"A": 1.2}},
        {7.3: {"A": 0.6}, 3: {"A": 1.2}, 7.31: {"delta": 0.1}, 20: {"A": 1.0}},
        {2000: {"A": 2.0}},
    ],
    ids=["at once", "four in a row", "long after the mesh"],
)
def test_a_planner_is_surprised(news):
    def lived(t):
        z, last, now = 1.0, 0, {"A": 1.0, "delta": 0.05}
        for date in [*sorted(d for d in news if d <= t), None]:
            pace, until = 0.05 + now["delta"], t if date is None else date
            rest = now["A"] / (2 * pace)
            z, last = rest + (z - rest) * exp(-pace * (until - last)), until
            now |= news.get(date, {})
        return z**2, (0.1 + now["delta"]) * z**2

    m = square_roots()
    path = sp.solve(m, surprises=news)
    dates = [*between(0, 60), *news, *between(max(news), max(news) + 300)]
    follows(path["k"], lambda t: lived(t)[0], dates, atol=0)
    follows(path["c"], lambda t: lived(t)[1], dates, atol=0)
    follows(path.costate("k"), lambda t: lived(t)[1] ** -0.5, dates, atol=0)
    welfare = quad(
        lambda t: 2 * sqrt(lived(t)[1]) * exp(-0.05 * t),
        0,
        700,
        points=[d for d in news if d < 700] or None,
    )[0]
    assert path.objective == approx(welfare, rel=1e-7)
    assert path.value("U") == approx(welfare, rel=1e-7)
    assert path.steady_state["k"] == approx(lived(1e5)[0])
    assert (m.A(), m.delta()) == (1.0, 0.05)


@pytest.mark.parametrize("A", [0.16, 0.04, 0.01])
def test_the_growth_rate_changes(A, tmp_path):
    solved = sp.solve(ak(sigma=1.0), surprises={10: {"A": A}})
    solved.save(tmp_path / "lived.json")

    def log_k(t):
        return 0.06 * min(t, 10) + (A - 0.04) * max(t - 10, 0)

    for path in solved, sp.load(tmp_path / "lived.json"):
        follows(path["c"], lambda t: 0.04 * exp(log_k(t)), between(0, 400), atol=0)
        follows(
            path["k"].growth_rate,
            lambda t: 0.06 if t < 10 else A - 0.04,
            between(0, 400),
            atol=1e-6,
        )
        assert path["k"].growth == approx(A - 0.04, abs=1e-9)
        assert path.objective == approx(log(0.04) / 0.04 + (0.06 + (A - 0.1) * exp(-0.4)) / 0.04**2)
        assert path.steady_state["k"] == approx(path["k"].detrended(500))


def test_a_late_surprise_to_growth():
    path = sp.solve(ak(sigma=1.0), surprises={600: {"A": 0.04}})
    follows(path["k"], lambda t: exp(0.06 * min(t, 600)), between(0, 700), atol=0)


def test_an_expression_takes_each_value_of_a_param_in_its_time():
    m = decay(None)
    m.flow = pyo.Expression(m.t, rule=lambda m, t: m.a * m.x[t])
    m.used = sp.PresentValue(m.t, rule=lambda m, t: m.flow[t])
    path = sp.solve(m, surprises={1: {"a": 3}})
    follows(path["flow"], lambda t: exp(-t) if t < 1 else 3 * exp(2 - 3 * t), between(0, 9))
    assert path.value("used") == approx(1)


def test_a_weight_in_the_objective_changes_only_from_its_date():
    """The same preferences, with the weight inside the integral and outside it."""
    inside, outside = (law(model("x u", 2, w=1.0), "x", lambda m, t: m.u[t], 1) for _ in range(2))
    minimise(inside, lambda m, t: m.w * m.x[t] ** 2 + m.u[t] ** 2)
    outside.loss = sp.PresentValue(outside.t, rule=lambda m, t: m.x[t] ** 2)
    minimise(outside, lambda m, t: m.u[t] ** 2, plus=outside.w * outside.loss)
    one, other = (sp.solve(m, surprises={1: {"w": 4}}) for m in (inside, outside))
    follows(one["u"], other["u"], between(0, 2))
    assert other.objective == approx(one.objective)


def remembering(shift, a):
    m = model("x", 5, a0=1.0)
    m.a = sp.Schedule(m.t, {0: m.a0} | a)
    m.effort = pyo.Expression(m.t, rule=lambda m, t: m.a[t] * m.x[t])
    m.past = shift(m.effort, by=1, history=lambda t: 1 + t / 2)
    return law(m, "x", lambda m, t: -m.past[t], 1)


@pytest.mark.parametrize("shift", [sp.LagVar, sp.LagIntegral])
def test_those_who_only_look_back_gain_nothing_from_foresight(shift):
    foreseen = sp.solve(remembering(shift, {0.4: 2, 0.7: 0.5, 2.5: 1.5}))
    lived = sp.solve(
        remembering(shift, {}), surprises={0.4: {"a0": 2}, 0.7: {"a0": 0.5}, 2.5: {"a0": 1.5}}
    )
    for name in foreseen.names:
        follows(lived[name], foreseen[name], between(0, 5))


def test_a_lag_grows_longer():
    m = model("x y", 6, d=1.0)
    m.past = sp.LagVar(m.x, by=m.d, history=lambda t: -t)
    law(m, "x", lambda m, t: 1, 0)
    always(m, "echo", lambda m, t: m.y[t] == m.past[t])
    path = sp.solve(m, surprises={2: {"d": 3}})
    follows(path["y"], lambda t: abs(t - (1 if t < 2 else 3)), between(0, 6))


def test_a_surprise_does_not_rewrite_history():
    m = model("x", 3, a=1.0)
    m.past = sp.LagVar(m.x, by=2, history=m.a)
    law(m, "x", lambda m, t: m.past[t], 0)
    follows(sp.solve(m, surprises={1: {"a": 5}})["x"], lambda t: t, between(0, 2))


def shareholder():
    """Wealth is held in shares that are worth dividend/0.05, and 3% of it is consumed."""
    m = model(positive="q wealth", dividend=1.0)
    law(m, "q", lambda m, t: 0.05 * m.q[t] - m.dividend)
    law(m, "wealth", lambda m, t: 1 - 0.03 * m.wealth[t])
    m.old_q, m.old_wealth = sp.Before(m.q, initialize=20), sp.Before(m.wealth, initialize=10)
    m.revalued = pyo.Constraint(expr=m.wealth[0] == m.old_wealth * m.q[0] / m.old_q)
    return m


@pytest.mark.parametrize("first", [0, 4])
def test_assets_are_revalued(first):
    def drift(wealth, years):
        return 100 / 3 + (wealth - 100 / 3) * exp(-0.03 * years)

    def wealth(t):
        if t < first:
            return drift(10, t)
        doubled = 2 * drift(10, first)
        return drift(doubled, t - first) if t < 9 else drift(drift(doubled, 9 - first) / 4, t - 9)

    m = shareholder()
    path = sp.solve(m, surprises={first: {"dividend": 2}, 9: {"dividend": 0.5}})
    follows(path["wealth"], wealth, between(0, 200), atol=0)
    assert (m.old_q(), m.old_wealth()) == (20, 10)


def test_indexed_assets_are_revalued():
    m = model()
    m.R = pyo.Set(initialize=["north", "south"])
    m.dividend = pyo.Param(m.R, initialize=1.0, mutable=True)
    m.q, m.a = pyo.Var(m.R, m.t), pyo.Var(m.t, m.R)
    m.dq, m.da = DerivativeVar(m.q), DerivativeVar(m.a)
    m.price = pyo.Constraint(m.R, m.t, rule=lambda m, r, t: m.dq[r, t] == m.q[r, t] - m.dividend[r])
    m.saving = pyo.Constraint(m.R, m.t, rule=lambda m, r, t: m.da[t, r] == 1 - m.a[t, r])
    m.q0, m.a0 = sp.Before(m.q, initialize=1), sp.Before(m.a, initialize=1)
    m.start = pyo.Constraint(m.R, rule=lambda m, r: m.a[0, r] == m.a0[r] * m.q[r, 0] / m.q0[r])
    path = sp.solve(m, surprises={2: {"dividend[south]": 3}})
    follows(path["a", "south"], lambda t: 1 + 2 * exp(2 - t) * (t >= 2), between(0, 20))
    follows(path["a", "north"], lambda t: 1, between(0, 20))


def test_a_planner_loses_part_of_a_stock():
    m = square_roots(k0=None)
    m.left, m.old_k = pyo.Param(initialize=1, mutable=True), sp.Before(m.k, initialize=25)
    m.start = pyo.Constraint(expr=m.k[0] == m.left * m.old_k)
    path = sp.solve(m, surprises={5: {"left": 0.64}})
    follows(path["k"], lambda t: (5 - exp(0.5 - 0.1 * t) * (t >= 5)) ** 2, between(0, 90))


def test_the_discount_rate_changes():
    """Each stretch is discounted at the rate of its own time."""
    path = sp.solve(ak(A=0.04, sigma=1.0), surprises={10: {"rho": 0.1}})
    follows(
        path["c"], lambda t: 0.04 if t < 10 else 0.1 * exp(0.6 - 0.06 * t), between(0, 99), atol=0
    )
    later = log(0.1) / 0.1 - 0.06 / 0.1**2
    assert path.objective == approx(log(0.04) * (1 - exp(-0.4)) / 0.04 + exp(-0.4) * later)


def test_a_new_initial_stock_does_not_rewrite_the_past():
    m = law(model("x", 3, x0=1.0), "x", lambda m, t: -m.x[t])
    m.start = pyo.Constraint(expr=m.x[0] == m.x0)
    follows(
        sp.solve(m, surprises={1: {"x0": 9}})["x"],
        lambda t: exp(-t),
        between(0, 3),
    )


def test_orders_under_way_arrive_after_a_surprise():
    m = model("x u", target=1.0)
    m.due = sp.LagVar(m.u, by=1, history=0)
    law(m, "x", lambda m, t: m.due[t], 0)
    minimise(m, lambda m, t: (m.x[t] - m.target) ** 2 + m.u[t] ** 2, 0.1)
    pace = sqrt(0.05**2 + exp(-0.1)) - 0.05

    def response(t):
        return 1 - exp(-pace * max(t - 1, 0))

    path = sp.solve(m, surprises={0.6: {"target": 3}})
    follows(path["x"], lambda t: response(t) + 2 * response(t - 0.6), between(0, 30))


def test_a_price_that_looks_ahead_by_a_lead_jumps():
    m = model("p", size=0.0)
    m.money, m.next = sp.Schedule(m.t, {0: 0, 5: m.size}), sp.LeadVar(m.p, by=1)
    always(m, "pricing", lambda m, t: m.p[t] == (m.money[t] + m.next[t]) / 2)
    p = sp.solve(m, surprises={2.5: {"size": 1}})["p"]
    assert p([2.4, 2.5, 3.5, 4.5, 9]) == approx([0, 1 / 8, 1 / 4, 1 / 2, 1], abs=1e-7)


def test_a_bound_moves():
    m = model("x", 4, cap=1.0)
    m.u = pyo.Var(m.t, bounds=(0, m.cap))
    maximise(law(m, "x", lambda m, t: m.u[t], 0), lambda m, t: m.x[t] + m.u[t])
    path = sp.solve(m, surprises={1: {"cap": 2}})
    follows(path["x"], lambda t: max(t, 2 * t - 1), between(0, 4))


def test_a_date_in_a_schedule_is_put_off():
    m = model("p", when=5.0)
    m.money = sp.Schedule(m.t, [(0, 0), (m.when, 1)])
    law(m, "p", lambda m, t: m.p[t] - m.money[t])
    p = sp.solve(m, surprises={2: {"when": 7}})["p"]
    follows(p, lambda t: min(exp(t - (5 if t < 2 else 7)), 1), between(0, 30))


def test_the_end_is_put_off():
    m = pyo.ConcreteModel()
    m.T = pyo.Param(initialize=10.0, mutable=True)
    m.t = sp.Time(m.T)
    m.k, m.c = pyo.Var(m.t), pyo.Var(m.t)
    maximise(law(m, "k", lambda m, t: -m.c[t], 10), lambda m, t: pyo.log(m.c[t]))
    m.k[m.t.last()].fix(0)
    path = sp.solve(m, surprises={5: {"T": 15}})
    follows(path["c"], lambda t: 1 if t < 5 else 0.5, between(0, 15))
    assert path.objective == approx(10 * log(0.5))


def test_a_floor_starts_and_ceases_to_bind():
    m = law(model("x i", r=0.02), "x", lambda m, t: m.i[t] - m.x[t], 0)
    m.floor = Complementarity(m.t, rule=lambda m, t: complements(m.i[t] >= 0, m.i[t] >= m.r))
    path = sp.solve(m, surprises={1: {"r": -0.01}, 3: {"r": 0.01}})
    follows(path["i"], lambda t: 0.02 if t < 1 else 0 if t < 3 else 0.01, between(0, 20))
    assert path.switch_times == approx([1, 3])


@pytest.mark.parametrize("settings", [{"horizon": 150}, {"mesh": 40}, {"tol": 1e-5}])
def test_settings_hold_after_a_surprise(settings):
    path = sp.solve(square_roots(25), surprises={10: {"A": 1.2}}, **settings)
    follows(path["k"], lambda t: (6 - exp(-0.1 * max(t - 10, 0))) ** 2, between(0, 90), 1e-5)


def test_a_surprise_after_the_given_horizon():
    path = sp.solve(square_roots(25), surprises={200: {"A": 1.2}}, horizon=150)
    assert path["k"](210) == approx((6 - exp(-1)) ** 2)


def test_a_scenario_file_revalues_assets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shares.py").write_text(
        "from engine.test_surprises import shareholder\nmodel = shareholder()\n"
    )
    Path("news.toml").write_text(
        'model = "shares.py"\n'
        "surprises = [{date = 9, parameters = {dividend = 0.5}},"
        " {date = 4, parameters = {dividend = 2}}]\n"
    )
    result = CliRunner().invoke(main, ["run", "news.toml", "--out", "out"])
    assert result.exit_code == 0, result.output
    wealth = sp.load("out/solution.json")["wealth"]
    assert wealth([4, 9]) / wealth(np.array([4, 9]) - 1e-8) == approx([2, 0.25])
    assert json.loads(Path("out/summary.json").read_text())["parameters"]["dividend"] == 1


@pytest.mark.parametrize(
    ("news", "message"),
    [
        ([1], "must map dates"),
        ({1: 2}, "must map dates"),
        ({-1: {"a": 2}}, "between t = 0 and the end"),
        ({2: {"a": 2}}, "between t = 0 and the end"),
        ({"1": {"a": 2}}, "between t = 0 and the end"),
        ({1: {"A": 2}}, "Did you mean 'a'"),
        ({1: {"a": float("nan")}}, "outside its domain"),
        ({1: {"a": "2"}}, "outside its domain"),
        ({1: {"fixed": 2}}, "mutable=True"),
    ],
)
def test_bad_news(news, message):
    m = decay()
    m.fixed = pyo.Param(initialize=1)
    with pytest.raises(sp.ModelError, match=message):
        sp.solve(m, surprises=news)
    assert m.a() == 1


def test_a_failure_names_the_surprise():
    m = ak(sigma=0.5, A=0.05)
    with pytest.raises(sp.SolveError, match="After the surprise at t = 3.*diverges"):
        sp.solve(m, surprises={3: {"A": 0.2}})
    assert m.A() == 0.05
