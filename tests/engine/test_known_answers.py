"""Closed forms by default settings: values to 1e-7, paths to 1e-6 between nodes and at ends."""

import io
import math
from math import cos, cosh, e, exp, log, sin, sinh, sqrt, tanh

import numpy as np
import pyomo.environ as pyo
import pytest
from engine.kit import (
    between,
    decay,
    example,
    follows,
    law,
    maximise,
    minimise,
    model,
    regulator,
    square_roots,
)
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad
from scipy.linalg import expm, solve_continuous_are
from scipy.special import lambertw

import saddlepath as sp

K_STAR = 4 ** (5 / 3)


def ramsey_capital(k0, alpha=0.4, rho=0.04, delta=0.06):
    rest = alpha / (rho + delta)
    return lambda t: (
        (rest + (k0 ** (1 - alpha) - rest) * exp(-(1 - alpha) * t / rest)) ** (1 / (1 - alpha))
    )


def check_ramsey(k0, alpha=0.4, rho=0.04, delta=0.06):
    m = example("ramsey_closed_form", k0=k0)
    m.alpha, m.rho, m.delta = alpha, rho, delta
    path, k = sp.solve(m), ramsey_capital(k0, alpha, rho, delta)
    psi, dates = (rho + delta * (1 - alpha)) / alpha, [*between(0, 300), 1e6]
    assert path.objective == approx(
        psi**-alpha * (k0 ** (1 - alpha) / (1 - alpha) + 1 / rho), rel=1e-7
    )
    follows(path["k"], k, dates, atol=0)
    follows(path["c"], lambda t: psi * k(t), dates, atol=0)
    follows(path.costate("k"), lambda t: (psi * k(t)) ** -alpha, dates, atol=0)


@pytest.mark.parametrize("k0", [1, K_STAR / 100, K_STAR, 10 * K_STAR])
def test_ramsey(k0):
    check_ramsey(k0)


@settings(max_examples=12)
@given(st.floats(-6, 6), st.floats(0.1, 0.9), st.floats(0.002, 0.3), st.floats(0, 0.5))
def test_any_ramsey(log_k0, alpha, rho, delta):
    check_ramsey(exp(log_k0), alpha, rho, delta)


@pytest.mark.parametrize(
    ("a", "F", "r", "S0"), [(10, 2, 0.05, 100), (3, 0.1, 0.02, 900), (50, 400, 0.2, 1)]
)
def test_hotelling(a, F, r, S0):
    path, rent = sp.solve(example("hotelling", a=a, F=F, r=r, S0=S0)), a - sqrt(2 * F)
    z = (r * S0 + rent) / a
    T = (z + lambertw(-rent / a * exp(-z)).real) / r
    assert path.value("T") == approx(T, rel=1e-7)
    assert path.objective == approx(((a - rent * exp(-r * T)) ** 2 / 2 - F) / r, rel=1e-7)
    follows(path["q"], lambda t: a - rent * exp(r * (t - T)), between(0, T), atol=0)
    follows(path.costate("S"), lambda t: rent * exp(r * (t - T)), between(0, T), atol=0)
    assert path["S"](T) == approx(0, abs=1e-7 * S0)


def test_anticipated_tax():
    def ratio(t):
        return 1 / 0.19 + (1 / 0.24 - 1 / 0.19) * exp(-0.19 * max(10 - t, 0))

    def factor(t):
        return (exp(0.25 * t) * ratio(0) / ratio(t)) ** 0.6

    def k(t):
        if t > 10:
            return ramsey_capital(k(10), rho=0.06)(t - 10)
        return ((4 + 0.6 * quad(factor, 0, t)[0]) / factor(t)) ** (1 / 0.6)

    path, dates = sp.solve(example("anticipated_tax")), [*between(0, 300), 10]
    follows(path["k"], k, dates, atol=0)
    follows(path["c"], lambda t: k(t) / ratio(t), dates, atol=0)
    assert (path["c"](0), path["k"](20)) == approx((1.976673394, 7.665330680), rel=1e-7)


def terminal_cost():
    m = law(model("x u", 1), "x", lambda m, t: m.x[t] + m.u[t], 1)
    return minimise(m, lambda m, t: m.u[t] ** 2, plus=m.x[1] ** 2)


def boundary_layer():
    return law(model("x", 1), "x", lambda m, t: -50 * (m.x[t] - pyo.cos(t)), 0)


def saver(b0=100):
    m = law(model("b c", 10), "b", lambda m, t: 0.05 * m.b[t] - m.c[t], b0)
    m.b[10].fix(0)
    return maximise(m, lambda m, t: pyo.log(m.c[t]), 0.01)


def spender(floor=0):
    m = law(model("k c", 10), "k", lambda m, t: 0.5 * m.k[t] - m.c[t], 10)
    m.k[10].setlb(floor)
    return maximise(m, lambda m, t: pyo.log(m.c[t]), 0.33)


def log_welfare(c0, growth, rate):
    return quad(lambda t: (log(c0) + growth * t) * exp(-rate * t), 0, 10)[0]


J, SAVED, SPENT = 2 * e**2 / (1 + e**2), 1 / (1 - exp(-0.1)), 3.3 / (1 - exp(-3.3))
# Each: the model, a path, its formula, the last date to look at, and the objective.
PROBLEMS = {
    "regulator": (regulator, "u", lambda t: -sinh(1 - t) / cosh(1), 1, tanh(1)),
    "terminal cost": (terminal_cost, "u", lambda t: -J * exp(-t), 1, J),
    "boundary layer": (
        boundary_layer,
        "x",
        lambda t: (2500 * (cos(t) - exp(-50 * t)) + 50 * sin(t)) / 2501,
        1,
        None,
    ),
    "square roots": (
        square_roots,
        "c",
        lambda t: 0.15 * (5 - 4 * exp(-0.1 * t)) ** 2,
        300,
        22 / sqrt(0.15),
    ),
    "saver": (saver, "c", lambda t: SAVED * exp(0.04 * t), 10, log_welfare(SAVED, 0.04, 0.01)),
    "rich saver": (
        lambda: saver(1e11),
        "c",
        lambda t: 1e9 * SAVED * exp(0.04 * t),
        10,
        log_welfare(1e9 * SAVED, 0.04, 0.01),
    ),
    "spender": (spender, "c", lambda t: SPENT * exp(0.17 * t), 10, log_welfare(SPENT, 0.17, 0.33)),
    "poor ramsey": (
        lambda: example("ramsey_closed_form", k0=0.01),
        "k",
        ramsey_capital(0.01),
        300,
        0.19**-0.4 * (0.01**0.6 / 0.6 + 25),
    ),
    "long decay": (lambda: decay(30), "x", lambda t: exp(-t), 30, None),
    "endless regulator": (lambda: regulator(None), "u", lambda t: -exp(-t), 300, 1),
    "oscillator": (
        lambda: law(
            law(model("x v", 40), "x", lambda m, t: m.v[t], 0), "v", lambda m, t: -m.x[t], 1
        ),
        "x",
        sin,
        40,
        None,
    ),
    "near an explosion": (
        lambda: law(model("x", 0.99), "x", lambda m, t: m.x[t] ** 2, 1),
        "x",
        lambda t: 1 / (1 - t),
        0.99,
        None,
    ),
    "kink": (
        lambda: law(model("x", 2), "x", lambda m, t: -1 - abs(m.x[t]), 1),
        "x",
        lambda t: 2 * exp(-t) - 1 if t < log(2) else 1 - exp(t) / 2,
        2,
        None,
    ),
    "two speeds": (
        lambda: law(
            law(model("x y"), "y", lambda m, t: -1e-3 * m.y[t], 1),
            "x",
            lambda m, t: 100 * (m.y[t] - m.x[t]),
            0,
        ),
        "x",
        lambda t: (exp(-1e-3 * t) - exp(-100 * t)) / (1 - 1e-5),
        3e4,
        None,
    ),
}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_small_problems(problem):
    build, name, formula, end, objective = PROBLEMS[problem]
    path = sp.solve(build())
    follows(path[name], formula, between(0, end))
    assert path.objective == (objective and approx(objective, rel=1e-7))
    assert path.error <= 1e-8


@pytest.mark.parametrize("sign", [1, -1])
def test_the_costate_follows_the_objectives_sign(sign):
    m = square_roots()
    m.goal.set_value(sign * m.U)
    m.goal.sense = pyo.maximize if sign > 0 else pyo.minimize
    path = sp.solve(m)
    assert (path.objective, path.costate("k")(0)) == approx(
        (sign * 22 / sqrt(0.15), sign / sqrt(0.15)), rel=1e-7
    )


def test_with_nothing_at_the_end_spending_is_unbounded():
    with pytest.raises(sp.ModelError, match="unbounded.* k "):
        sp.solve(spender(floor=None))


def true_error(problem, path):
    _, name, formula, end, objective = PROBLEMS[problem]
    dates = between(0, end, 400)
    wanted = np.array([formula(t) for t in dates])
    missed = abs(path.objective - objective) / max(abs(objective), 1) if objective else 0
    return max(missed, np.abs(path[name](dates) - wanted).max() / np.abs(wanted).max())


SETTINGS = [
    {"tol": 1e-3},
    {"tol": 1e-11},
    {"mesh": 6},
    {"mesh": 20, "degree": 1},
    {"mesh": 30, "degree": 5},
]
TRIALS = [
    *(
        (problem, chosen)
        for problem in PROBLEMS
        for chosen in SETTINGS
        # So near an explosion, the equations on a coarse mesh have no solution.
        if problem != "near an explosion" or "tol" in chosen
    ),
    *(
        (problem, {"horizon": T})
        for problem in ("square roots", "poor ramsey")
        for T in (5, 30, 100)
    ),
]


@pytest.mark.parametrize(("problem", "chosen"), TRIALS, ids=str)
def test_the_error_is_never_understated_tenfold(problem, chosen):
    path = sp.solve(PROBLEMS[problem][0](), **chosen)
    assert true_error(problem, path) <= 10 * path.error + 1e-14
    assert path.error <= chosen.get("tol", 1e-8) or "leaves an error" in " ".join(path.notes)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_order_of_convergence(degree):
    """Radau's is 2 degree - 1 at the edges and in the objective, and degree + 1 between nodes."""
    dates, errors = np.linspace(0, 1, 501), []
    for count in 8, 16:
        path = sp.solve(regulator(), mesh=count, degree=degree)
        assert path.mesh == approx(np.linspace(0, 1, count + 1))
        missed = np.abs(path["x"](dates) - np.cosh(1 - dates) / cosh(1))
        errors.append([abs(path.objective - tanh(1)), missed[-1], missed.max()])
    orders = np.log2(np.divide(*errors))
    assert orders == approx([2 * degree - 1] * 2 + [min(degree + 1, 2 * degree - 1)], abs=0.25)


@pytest.mark.parametrize("degree", [2, 3])
def test_pyomos_own_collocation_gives_the_same_path_on_the_same_mesh(degree):
    import pyomo_pounce  # noqa: F401

    edges, m = [0, 0.5, 2, 5, 10], model("k c cost", dates=[0, 0.5, 2, 5, 10])
    law(m, "k", lambda m, t: m.k[t] - 0.1 * m.k[t] ** 2 - m.c[t], 1)
    law(m, "cost", lambda m, t: (m.c[t] - 2) ** 2 + (m.k[t] - 4) ** 2, 0)
    m.goal = pyo.Objective(expr=m.cost[10])
    ours = sp.solve(m, mesh=edges, degree=degree)
    pyo.TransformationFactory("dae.collocation").apply_to(
        m, nfe=4, ncp=degree, scheme="LAGRANGE-RADAU"
    )
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(m, options={"tol": 1e-11}))
    assert ours.objective == approx(m.goal(), rel=1e-8)
    assert ours.error > 1e-4
    # Pyomo rounds its dates to six decimals, and at an edge it holds the value that comes before.
    for name in "k", "c":
        follows(
            lambda t, name=name: ours[name](t - 1e-9),
            lambda t, name=name: m.component(name)[t](),
            list(m.t)[1:],
            2e-6,
        )


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([0, 0.05, 0.5]))
def test_any_linear_regulator_agrees_with_riccati(seed, size, rho):
    random = np.random.default_rng(seed)
    A, B, x0 = (
        random.normal(size=(size, size)),
        random.normal(size=(size, 2)),
        random.normal(size=size),
    )
    names = [f"x{i}" for i in range(size)]
    m = model(" ".join([*names, "u v"]))

    def everything(m, t):
        return [m.component(name)[t] for name in [*names, "u", "v"]]

    for name, row, start in zip(names, np.hstack([A, B]).tolist(), x0, strict=True):
        law(
            m,
            name,
            lambda m, t, *, row=row: sum(a * z for a, z in zip(row, everything(m, t), strict=True)),
            start,
        )
    P = solve_continuous_are(A - rho / 2 * np.eye(size), B, np.eye(size), np.eye(2))
    closed = A - B @ B.T @ P
    assume(np.linalg.eigvals(closed).real.max() < -0.01)
    path = sp.solve(minimise(m, lambda m, t: sum(z**2 for z in everything(m, t)), rho))
    assert path.objective == approx(x0 @ P @ x0, rel=1e-7)
    follows(path["u"], lambda t: -(B.T @ P @ expm(closed * t) @ x0)[0], between(0, 50, 20))
    follows(path.costate("x0"), lambda t: 2 * (P @ expm(closed * t) @ x0)[0], between(0, 50, 20))


@pytest.mark.parametrize(("unit", "utils"), [(1e-9, 1), (1e9, 1), (1, 1e-12), (1, 1e12)])
def test_units_do_not_matter(unit, utils):
    m = law(model("x u", 1), "x", lambda m, t: m.u[t], unit)
    path = sp.solve(minimise(m, lambda m, t: utils * (m.x[t] ** 2 + m.u[t] ** 2)))
    assert path.objective / (utils * unit**2) == approx(tanh(1), rel=1e-7)
    follows(path["u"], lambda t: -unit * sinh(1 - t) / cosh(1), between(0, 1))


def test_late_dates_are_right_under_heavy_discounting():
    m = law(model("k c", 100), "k", lambda m, t: 0.5 * m.k[t] - m.c[t], 1)
    m.k[100].fix(0)
    path = sp.solve(maximise(m, lambda m, t: pyo.log(m.c[t]), 0.5))
    follows(path["c"], lambda t: 0.5, between(0, 100))


def test_a_stationary_point_that_is_no_optimum_is_not_reported():
    """x = 0 meets the first-order conditions, but beyond pi the objective has no minimum."""
    m = law(model("x u", 4), "x", lambda m, t: m.u[t], 0)
    m.x[4].fix(0)
    with pytest.raises(sp.SolveError, match="unbounded|no optimum"):
        sp.solve(minimise(m, lambda m, t: m.u[t] ** 2 - m.x[t] ** 2))


def printed(m):
    m.pprint(text := io.StringIO())
    return text.getvalue()


@pytest.mark.parametrize("name", ["hotelling", "anticipated_tax", "delayed_control"])
def test_solving_leaves_the_model_as_it_was(name):
    m = example(name)
    before = printed(m)
    first = sp.solve(m)
    assert printed(m) == before
    assert sp.solve(m).to_frame().equals(first.to_frame())


def test_a_failure_leaves_the_model_as_it_was():
    m = law(model("x", 1), "x", lambda m, t: {0: 1, 1: 2}[t], 0)
    before = printed(m)
    with pytest.raises(sp.ModelError):
        sp.solve(m)
    assert printed(m) == before


def test_every_edit_between_solves_is_honoured():
    data = {"push": 0.0}
    m = model("x", 1, a=1.0, b=0.0, c=0.0)
    m.s = sp.Schedule(m.t, {0: m.b})
    m.extra = pyo.Var()
    m.extra.fix(0)
    m.named = pyo.Expression(expr=0)
    law(
        m,
        "x",
        lambda m, t: (
            m.a + m.s[t] + m.extra + m.named + m.c * math.cos(t) + data["push"] * t * (1 - t)
        ),
        0,
    )
    first, total = sp.solve(m), 1
    for edit, gain in [
        (lambda: m.a.set_value(2), 1),
        (lambda: m.b.set_value(2), 2),
        (lambda: m.c.set_value(1), sin(1)),
        (lambda: m.extra.fix(4), 4),
        (lambda: m.named.set_value(m.a**3), 8),
        (lambda: m.x[0].fix(16), 16),
        (lambda: data.update(push=6.0), 1),
    ]:
        edit()
        total += gain
        assert sp.solve(m, guess=first)["x"](1) == approx(total)
    assert (first["x"](1), first.parameters["a"]) == approx((1, 1))


def test_a_changed_param_moves_the_long_run():
    m = square_roots(25)
    for A, rho in (1, 0.05), (1.2, 0.05), (1.2, 0.15), (1, 0.05):
        m.A, m.rho = A, rho
        path = sp.solve(m)
        assert (path["c"](0), path["k"](1e3)) == approx(
            (25 * (2 * rho + 0.05), (A / (2 * rho + 0.1)) ** 2)
        )
