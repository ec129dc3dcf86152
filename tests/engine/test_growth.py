"""Economies that grow or shrink for ever, declared in levels, and bounds that bind for a while."""

import math
from math import exp, log

import numpy as np
import pyomo.environ as pyo
import pytest
from engine.kit import ak, always, between, example, follows, law, maximise, model
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.mpec import Complementarity, complements
from pytest import approx
from scipy.integrate import quad, solve_ivp

import saddlepath as sp

LONG = between(0, 400)


@pytest.mark.parametrize(("k0", "h0"), [(1, 1), (300, 0.5)])
def test_uzawa_lucas(k0, h0):
    m = example("uzawa_lucas")
    m.k[0].fix(k0)
    m.h[0].fix(h0)
    path, rest = sp.solve(m), (0.5 * h0) ** 0.6 / 0.275

    def k(t):
        return (rest * exp(0.015 * t) + (k0**0.6 - rest) * exp(-0.15 * t)) ** (1 / 0.6)

    assert path.objective == approx(
        0.19**-0.4 * (k0**0.6 / 0.6 + 0.5**-0.4 * h0**0.6 / 0.05), rel=1e-7
    )
    follows(path["k"], k, LONG, atol=0)
    follows(path["c"], lambda t: 0.19 * k(t), LONG, atol=0)
    follows(path["h"], lambda t: h0 * exp(0.025 * t), LONG, atol=0)
    follows(path["u"], lambda t: 0.5, LONG)
    follows(path.costate("k"), lambda t: (0.19 * k(t)) ** -0.4, LONG, atol=0)
    assert [path[name].growth for name in "khcu"] == approx([0.025, 0.025, 0.025, 0])
    assert path["k"].detrended(1e4) == approx(rest ** (1 / 0.6))
    assert path.steady_state["k"] == approx(rest ** (1 / 0.6))


def check_ak(A, rho, sigma, k0=1.0):
    path, g = sp.solve(ak(A, rho, sigma, k0)), (A - rho) / sigma
    c0 = (A - g) * k0
    welfare = (
        (log(c0) + g / rho) / rho
        if sigma == 1
        else (c0 ** (1 - sigma) / (A - g) - 1 / rho) / (1 - sigma)
    )
    assert path.objective == approx(welfare, rel=1e-7)
    assert path["k"].growth == approx(g, abs=1e-9)
    follows(path["c"], lambda t: c0 * exp(g * t), LONG, atol=0)
    follows(path.costate("k"), lambda t: (c0 * exp(g * t)) ** -sigma, LONG, atol=0)


@pytest.mark.parametrize(
    "case",
    [
        (0.153, 0.04, 1.0),
        (0.153, 0.04, 0.75),
        (0.0, 0.04, 2.0),
        (-0.02, 0.04, 0.5),
        (0.04, 0.04, 2.0),
        (0.04001, 0.04, 2.0),
        (0.1, 0.04, 3.0, 1e9),
    ],
    ids=["log", "nearly divergent", "cake", "rotting cake", "no growth", "hardly any", "large"],
)
def test_ak_planner(case):
    check_ak(*case)


@settings(max_examples=6)
@given(st.floats(0, 0.2), st.floats(0.01, 0.1), st.floats(1.2, 6), st.floats(0.01, 100))
def test_any_ak_planner(A, rho, sigma, k0):
    check_ak(A, rho, sigma, k0)


@pytest.mark.parametrize(
    "case",
    [(0.153, 0.04, 0.5), (0.08, 0.04, 0.5), (-0.1, 0.04, 2.0)],
    ids=["fast", "on the edge", "falling"],
)
def test_divergent_welfare_is_an_error(case):
    with pytest.raises(sp.SolveError, match="diverges"):
        sp.solve(ak(*case))


def test_a_reported_value_that_diverges_has_no_number():
    m = ak(sigma=1.0)
    m.slow = sp.PresentValue(m.t, rule=lambda m, t: m.c[t], rate=0.061)
    m.fast = sp.PresentValue(m.t, rule=lambda m, t: m.c[t], rate=0.059)
    m.edge = sp.PresentValue(m.t, rule=lambda m, t: m.c[t] / m.k[t])
    path = sp.solve(m)
    assert path.value("slow") == approx(40)
    for name in "fast", "edge":
        with pytest.raises(sp.ModelError, match=f"{name} diverges"):
            path.value(name)


def progress(g, planner=True, level=pyo.exp):
    """Ramsey with sigma = alpha = 0.4, and labour that grows at g. Still c = 0.19 k."""
    m = model(positive="k c" if level else "k c L")
    if not level:
        law(m, "L", lambda m, t: g * m.L[t], 1)
    m.y = pyo.Expression(
        m.t, rule=lambda m, t: m.k[t] ** 0.4 * (level(g * t) if level else m.L[t]) ** 0.6
    )
    law(m, "k", lambda m, t: m.y[t] - 0.06 * m.k[t] - m.c[t], 1)
    if planner:
        return maximise(m, lambda m, t: m.c[t] ** 0.6 / 0.6, 0.04)
    return law(m, "c", lambda m, t: m.c[t] * (0.4 * m.y[t] / m.k[t] - 0.1) / 0.4)


@pytest.mark.parametrize(
    ("g", "planner", "level"),
    [
        (0.02, True, pyo.exp),
        (0.02, False, math.exp),
        (0.02, True, None),
        (-0.03, True, pyo.exp),
        (-0.03, False, None),
    ],
)
def test_exogenous_growth_and_decline(g, planner, level):
    path, rest = sp.solve(progress(g, planner, level)), 1 / (0.25 + g)

    def k(t):
        return (rest * exp(0.6 * g * t) + (1 - rest) * exp(-0.15 * t)) ** (1 / 0.6)

    follows(path["c"], lambda t: 0.19 * k(t), LONG, atol=0)
    follows(path["y"], lambda t: k(t) ** 0.4 * exp(0.6 * g * t), [*LONG, 3000], atol=0)
    assert path["y"].growth == approx(g)
    if planner:
        assert path.objective == approx(
            0.19**0.6 / 0.6 * (rest / (0.04 - 0.6 * g) + (1 - rest) / 0.19), rel=1e-7
        )


@pytest.mark.parametrize(
    ("sigma", "n", "g", "people", "planner"),
    [
        (2, 0.01, 0.02, 1, True),
        (1, 0.01, 0.02, 3e8, True),
        (2, -0.008, -0.004, 1, True),
        (0.5, 0.02, 0.008, 3e8, False),
    ],
)
def test_levels_agree_with_detrending_by_hand(sigma, n, g, people, planner):
    """The textbook's Ramsey model, with people and technology as stocks."""
    m = model(positive="K C A L")
    m.Y = pyo.Expression(m.t, rule=lambda m, t: m.K[t] ** 0.4 * (m.A[t] * m.L[t]) ** 0.6)
    law(m, "A", lambda m, t: g * m.A[t], 1)
    law(m, "L", lambda m, t: n * m.L[t], people)
    law(m, "K", lambda m, t: m.Y[t] - 0.05 * m.K[t] - m.C[t], 2 * people)
    if planner:
        maximise(m, lambda m, t: m.L[t] * sp.crra(m.C[t] / m.L[t], sigma), 0.04)
    else:
        law(m, "C", lambda m, t: m.C[t] * (n + (0.4 * m.Y[t] / m.K[t] - 0.09) / sigma))
    hand = model(positive="k c")
    law(hand, "k", lambda m, t: m.k[t] ** 0.4 - (0.05 + n + g) * m.k[t] - m.c[t], 2)
    law(hand, "c", lambda m, t: m.c[t] * ((0.4 * m.k[t] ** -0.6 - 0.09) / sigma - g))
    c = sp.solve(hand)["c"]
    follows(sp.solve(m)["C"], lambda t: people * c(t) * exp((n + g) * t), LONG, atol=0)


@pytest.mark.parametrize("sigma", [1, 2])
def test_a_planner_of_research(sigma):
    """Jones's economy, in which ideas grow at 0.7 n/(1 - phi) whatever the planner does."""
    m = model(positive="k A c L")
    m.u = pyo.Var(m.t, bounds=(0, 1))
    law(m, "L", lambda m, t: 0.01 * m.L[t], 1)
    law(m, "A", lambda m, t: 0.1 * (m.u[t] * m.L[t]) ** 0.7 * m.A[t] ** 0.5, 1)
    law(
        m,
        "k",
        lambda m, t: (
            m.k[t] ** 0.3 * (m.A[t] * (1 - m.u[t]) * m.L[t]) ** 0.7 - 0.05 * m.k[t] - m.c[t]
        ),
        1,
    )
    path = sp.solve(maximise(m, lambda m, t: m.L[t] * sp.crra(m.c[t] / m.L[t], sigma), 0.04))
    odds = 0.7 * 0.014 / (0.03 + (sigma - 0.5) * 0.014)
    assert (path["A"].growth, path["u"](1e4)) == approx((0.014, odds / (1 + odds)))


def test_an_ak_planner_with_adjustment_costs():
    m = law(model("I", positive="k c"), "k", lambda m, t: m.I[t] - 0.05 * m.k[t], 1)
    always(m, "goods", lambda m, t: 0.14 * m.k[t] == m.c[t] + m.I[t] + 4.8 * m.I[t] ** 2 / m.k[t])
    path = sp.solve(maximise(m, lambda m, t: pyo.log(m.c[t]), 0.03))
    investment = np.roots([4.8, 1 + 0.03 * 9.6, 0.03 - 0.14]).max()
    follows(path["k"], lambda t: exp((investment - 0.05) * t), LONG, atol=0)


def jones():
    """Ideas grow at n/(1 - phi) = 0.02, and output at the sum of both rates."""
    m = model(positive="A L Y")
    law(m, "L", lambda m, t: 0.01 * m.L[t], 1)
    law(m, "A", lambda m, t: 0.05 * m.L[t] * m.A[t] ** 0.5, 1)
    return always(m, "output", lambda m, t: m.Y[t] == m.A[t] * m.L[t])


@pytest.mark.parametrize(
    "trends", [None, {"A": 0.02, "L": 0.01, "Y": 0.03}, {"A": 0.05}, {"Y": -0.1}]
)
def test_each_variable_at_its_own_rate_whatever_the_hint(trends):
    path = sp.solve(jones(), trends=trends)
    follows(
        path["Y"],
        lambda t: (2.5 * exp(0.01 * t) - 1.5) ** 2 * exp(0.01 * t),
        between(0, 3000),
        atol=0,
    )
    assert [path[name].growth for name in "LAY"] == approx([0.01, 0.02, 0.03])


def test_growth_that_is_balanced_only_in_the_limit():
    """A subsistence level: c - 0.02 grows at 3% from the start."""
    m = law(model(positive="k c"), "k", lambda m, t: 0.1 * m.k[t] - m.c[t], 1)
    path = sp.solve(maximise(m, lambda m, t: -1 / (m.c[t] - 0.02), 0.04))
    follows(path["c"], lambda t: 0.02 + 0.07 * 0.8 * exp(0.03 * t), between(0, 1000), atol=0)


def test_a_small_open_economy_stays_where_its_wealth_puts_it():
    m = model("b", positive="c")
    m.wage = sp.Schedule(m.t, {0: 1, 10: 2})
    law(m, "b", lambda m, t: 0.05 * m.b[t] + m.wage[t] - m.c[t], 0)
    path = sp.solve(maximise(m, lambda m, t: pyo.log(m.c[t]), 0.05))
    follows(path["c"], lambda t: 1 + exp(-0.5), LONG)
    assert path.steady_state["b"] == approx(20 * (exp(-0.5) - 1))


def test_logarithms_drift():
    m = law(model("k l"), "l", lambda m, t: 0.01, 0)
    law(m, "k", lambda m, t: 0.2 * pyo.exp(0.7 * (m.l[t] - m.k[t])) - 0.05, 0)
    k = sp.solve(m)["k"]
    follows(
        k, lambda t: 0.01 * t + log(10 / 3 - 7 / 3 * exp(-0.042 * t)) / 0.7, [*LONG, 1e4], atol=1e-6
    )


def test_a_resource_is_run_down_while_capital_grows():
    """Stiglitz with sigma = alpha = 0.4: c = 0.1 k, and extraction falls at rho/(1 - beta)."""
    m = model(positive="k c S R")
    law(m, "S", lambda m, t: -m.R[t], 10)
    law(m, "k", lambda m, t: pyo.exp(0.02 * t) * m.k[t] ** 0.4 * m.R[t] ** 0.2 - m.c[t], 1)
    path = sp.solve(maximise(m, lambda m, t: m.c[t] ** 0.6 / 0.6, 0.04))
    follows(path["R"], lambda t: 0.25 * exp(-0.025 * t), LONG, atol=0)
    rest = 0.6 * 0.25**0.2 / 0.075
    follows(
        path["k"],
        lambda t: (rest * exp(0.015 * t) + (1 - rest) * exp(-0.06 * t)) ** (1 / 0.6),
        LONG,
        atol=0,
    )


def test_a_foreseen_change_in_the_growth_rate():
    m = model(positive="k c")
    m.A = sp.Schedule(m.t, {0: 0.1, 20: 0.02})
    law(m, "k", lambda m, t: m.A[t] * m.k[t] - m.c[t], 1)
    path = sp.solve(maximise(m, lambda m, t: pyo.log(m.c[t]), 0.04))
    follows(path["c"], lambda t: 0.04 * exp(min(0.06 * t, 1.6 - 0.02 * t)), LONG, atol=0)


def test_a_shock_far_in_the_future_is_not_missed():
    m = model(positive="k c")
    law(m, "k", lambda m, t: (1 if t < 5000 else 2) * pyo.sqrt(m.k[t]) - 0.05 * m.k[t] - m.c[t], 25)
    path = sp.solve(maximise(m, lambda m, t: pyo.sqrt(m.c[t]), 0.05))
    follows(
        path["k"],
        lambda t: (10 - 5 * exp(-0.1 * max(t - 5000, 0))) ** 2,
        [0, 4990, 5000, 5007, 6000],
    )


@pytest.mark.parametrize("function", [pyo.exp, math.exp])
def test_a_smooth_passing_shock_after_the_economy_has_settled(function):
    m = law(model("x"), "x", lambda m, t: function(-(((t - 150) / 5) ** 2)) - m.x[t], 1)
    wanted = quad(lambda s: exp(-((s / 5) ** 2) + s), -40, 0)[0]
    assert sp.solve(m)["x"](150) == approx(wanted)


@pytest.mark.parametrize(
    ("force", "wanted"),
    [
        (lambda t: pyo.sin(t), lambda t: (math.sin(t) - math.cos(t) + exp(-t)) / 2),
        (lambda t: t, lambda t: t - 1 + exp(-t)),
        (lambda t: t**2, lambda t: t**2 - 2 * t + 2 - 2 * exp(-t)),
        (lambda t: 1 / (1 + t) - 1 / (1 + t) ** 2, lambda t: 1 / (1 + t) - exp(-t)),
        (lambda t: 1 if t % 2 < 1 else 0, lambda t: 1 / (1 + exp(1))),
    ],
    ids=["wave", "line", "square", "slow fade", "seasons"],
)
def test_a_long_run_that_is_not_balanced_is_right_or_refused(force, wanted):
    m = law(model("x"), "x", lambda m, t: force(t) - m.x[t], 0)
    try:
        found = sp.solve(m)["x"]([30, 300, 3000, 30000])
    except (sp.ModelError, sp.SolveError) as refusal:
        assert "long run" in str(refusal) or "steady state" in str(refusal)
    else:
        assert found == approx([wanted(t) for t in (30, 300, 3000, 30000)], abs=1e-6, rel=1e-6)


def test_the_balanced_path_is_a_steady_state():
    (state,) = [s for s in sp.steady_states(example("uzawa_lucas")) if s.verdict == "saddle"]
    assert [state.growth[name] for name in "khcu"] == approx([0.025, 0.025, 0.025, 0])
    assert (state["u"], state["c"] / state["k"]) == approx((0.5, 0.19))
    assert state.half_lives == approx([log(2) / 0.165])


def test_irreversible_investment_as_an_equilibrium():
    m = model("mu", positive="k c q")
    law(m, "k", lambda m, t: m.k[t] ** 0.4 - 0.06 * m.k[t] - m.c[t], 30)
    law(m, "q", lambda m, t: 0.1 * m.q[t] - (m.q[t] + m.mu[t]) * 0.4 * m.k[t] ** -0.6)
    always(m, "saving", lambda m, t: m.c[t] ** -0.4 == m.q[t] + m.mu[t])
    m.floor = Complementarity(
        m.t, rule=lambda m, t: complements(m.k[t] ** 0.4 >= m.c[t], m.mu[t] >= 0)
    )
    path = sp.solve(m)
    assert path.switch_times == approx([10.55520062], rel=1e-7)
    assert (path["k"](20), path["q"](0) * path["c"](0) ** 0.4) == approx(
        (11.39842528, 0.8024899746)
    )


def test_a_liquidity_trap():
    """The gaps close when the natural rate turns positive. Before, integrate backwards at i = 0."""
    m = law(model("x p i r"), "r", lambda m, t: 0.5 * (0.02 - m.r[t]), -0.04)
    law(m, "x", lambda m, t: m.i[t] - m.p[t] - m.r[t])
    law(m, "p", lambda m, t: 0.02 * m.p[t] - 0.3 * m.x[t])
    m.floor = Complementarity(
        m.t, rule=lambda m, t: complements(m.i[t] >= 0, m.i[t] >= m.r[t] + 1.5 * m.p[t])
    )
    path, lift_off = sp.solve(m), 2 * log(3)

    def trapped(t, y):
        return [-y[1] - 0.02 + 0.06 * exp(-t / 2), 0.02 * y[1] - 0.3 * y[0]]

    back = solve_ivp(
        trapped, [lift_off, 0], [0, 0], "DOP853", dense_output=True, rtol=1e-12, atol=1e-14
    ).sol
    assert path.switch_times == approx([lift_off], rel=1e-7)
    follows(path["x"], lambda t: back(min(t, lift_off))[0], between(0, 20))


@pytest.mark.parametrize("width", [1.0, 0.01])
def test_a_floor_binds_in_the_middle_however_briefly(width):
    m = law(model("x i", 7), "x", lambda m, t: m.i[t], 0)
    m.floor = Complementarity(
        m.t, rule=lambda m, t: complements(m.i[t] >= 0, m.i[t] >= (t - 3.3) ** 2 - width**2)
    )
    path = sp.solve(m)
    assert path.switch_times == approx([3.3 - width, 3.3 + width])
    assert path["x"](7) == approx((3.3**3 + 3.7**3) / 3 - 7 * width**2 + 4 / 3 * width**3, rel=1e-8)


def test_a_stock_meets_its_floor_and_leaves_it():
    m = model("x aid")
    m.income = sp.Schedule(m.t, {0: -1, 2: 1})
    law(m, "x", lambda m, t: m.income[t] - m.x[t] + m.aid[t], 1)
    m.floor = Complementarity(m.t, rule=lambda m, t: complements(m.x[t] >= 0, m.aid[t] >= 0))
    path = sp.solve(m)
    assert path.switch_times == approx([log(2), 2])
    follows(path["aid"], lambda t: log(2) < t < 2, between(0, 9))


def test_a_band():
    m = law(model("x i", 4), "x", lambda m, t: m.i[t], 0)
    m.band = Complementarity(
        m.t, rule=lambda m, t: complements(pyo.inequality(-1, m.i[t], 0.5), m.i[t] - (t - 2))
    )
    path = sp.solve(m)
    assert path.switch_times == approx([1, 2.5])
    follows(path["i"], lambda t: np.clip(t - 2, -1, 0.5), between(0, 4))


def test_a_floor_is_outgrown():
    m = model(positive="k", names="aid")
    law(m, "k", lambda m, t: 0.05 * m.k[t] + m.aid[t], 1)
    m.floor = Complementarity(
        m.t, rule=lambda m, t: complements(m.aid[t] >= 0, 0.05 * m.k[t] + m.aid[t] >= 0.1)
    )
    path = sp.solve(m)
    assert path.switch_times == approx([10])
    follows(path["k"], lambda t: 1 + 0.1 * t if t < 10 else 2 * exp(0.05 * (t - 10)), LONG, atol=0)
