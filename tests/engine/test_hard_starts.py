"""Problems that have an answer, which the first start or the first search does not find."""

from math import exp, log

import numpy as np
import pyomo.environ as pyo
import pytest
from engine.kit import between, follows, law, maximise, minimise, model
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import saddlepath as sp
from saddlepath.analysis.coasting import coasting
from saddlepath.analysis.guess import cold_guess
from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.reader import read


def saver(rho, sigma=1.0, growth=0.02):
    m = model("b", positive="c")
    law(m, "b", lambda m, t: 0.05 * m.b[t] + pyo.exp(growth * t) - m.c[t], 1)
    return maximise(m, lambda m, t: sp.crra(m.c[t], sigma), rho)


@pytest.mark.parametrize(("rho", "sigma"), [(0.04, 1), (0.06, 1), (0.03, 2)])
def test_a_saver_whose_wage_outgrows_consumption_borrows_for_ever(rho, sigma):
    pace, wealth = (0.05 - rho) / sigma, 1 + 1 / 0.03
    path = sp.solve(saver(rho, sigma))
    follows(path["c"], lambda t: (0.05 - pace) * wealth * exp(pace * t), between(0, 300), atol=0)
    follows(path["b"], lambda t: wealth * exp(pace * t) - exp(0.02 * t) / 0.03, between(0, 300))


def test_a_wage_that_outgrows_the_interest_rate_is_refused():
    with pytest.raises(sp.ModelError, match="diverges"):
        sp.solve(saver(0.04, growth=0.06))


def epidemic(end, bounds, most):
    m = model("S I u", end)
    for t in m.t:
        m.u[t].bounds, m.S[t].bounds, m.I[t].bounds = (0, most), bounds, bounds
    law(m, "S", lambda m, t: -0.3 * (1 - m.u[t]) * m.S[t] * m.I[t], 0.99)
    law(m, "I", lambda m, t: (0.3 * (1 - m.u[t]) * m.S[t] - 0.1) * m.I[t], 0.01)
    return minimise(m, lambda m, t: 5 * m.I[t] + 5 * m.u[t] ** 2, 0.001)


def cost_of(lockdown, end):
    def rates(t, y):
        infections, infected = 0.3 * (1 - lockdown(t)) * y[0], exp(y[1])
        flow = exp(-0.001 * t) * 5 * (infected + lockdown(t) ** 2)
        return [-infections * infected, infections - 0.1, flow]

    return solve_ivp(rates, (0, end), [0.99, log(0.01), 0], rtol=1e-10, atol=1e-12).y[2, -1]


@pytest.mark.parametrize(
    ("end", "bounds", "most"), [(300, (0, 1), 0.7), (None, (None, None), 0.02)]
)
def test_an_epidemic_that_dies_out(end, bounds, most):
    path, end = sp.solve(epidemic(end, bounds, most)), end or 600
    assert path.objective == approx(cost_of(path["u"], end), rel=1e-7)
    assert path.objective < cost_of(lambda t: 0.9 * path["u"](t), end) - 1e-5


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda m, t: -1 - pyo.sqrt(m.x[t]), "leave their domain"),
        (lambda m, t: m.x[t] ** 2, "leave their domain"),
        (lambda m, t: 1 - m.dx[t] ** 3, "by themselves"),
    ],
)
def test_stocks_that_cannot_be_run_forwards(rate, message):
    m = law(model("x y", 5), "y", lambda m, t: 0.5, 1)
    problem = read(law(m, "x", rate, 1))
    with pytest.raises(sp.SolveError, match=message):
        coasting(problem, cold_guess(problem, Mesh.through([0, 2, 5], 3)))


def test_a_start_on_an_unstable_steady_state_stays_there():
    path = sp.solve(law(model("x"), "x", lambda m, t: m.x[t] - 1, 1))
    assert path["x"]([0, 5, 500]) == approx(1, abs=1e-12)
    assert "unstable steady state" in path.notes[0]


def test_growth_by_twenty_orders_of_magnitude_before_the_stock_is_eaten():
    m = law(model(positive="k c", end=300), "k", lambda m, t: 0.2 * m.k[t] - m.c[t], 1)
    path = sp.solve(maximise(m, lambda m, t: pyo.log(m.c[t]), 0.04))
    follows(path["c"], lambda t: 0.04 / (1 - exp(-12)) * exp(0.16 * t), between(0, 300), atol=0)


@settings(max_examples=20)
@given(st.floats(-1.3, 2.3), st.floats(1.2, 2.3))
def test_a_threshold_far_from_the_start_is_found(start, threshold):
    h = 10**threshold
    m = model(positive="k c")
    output = lambda k: 0.5 * k**0.3 + 0.25 * h * k**4 / (h**4 + k**4) - 0.08 * k  # noqa: E731
    law(m, "k", lambda m, t: output(m.k[t]) - m.c[t], 10**start)
    found = sp.steady_states(maximise(m, lambda m, t: pyo.log(m.c[t]), 0.04))
    k = np.geomspace(0.01, 1e4, 20_000)
    excess = output(k + 1e-20j).imag * 1e20 - 0.04
    wanted = k[1:][(excess[1:] * excess[:-1] < 0) & (output(k[1:]) > 0)]
    saddles = [rest["k"] for rest in found if rest.verdict == "saddle"]
    assert saddles == approx([wanted[0], wanted[-1]], rel=1e-3)


def test_an_escape_from_a_poverty_trap_that_a_coarse_mesh_would_leap():
    m = model(positive="k c")
    net = lambda k: 0.518 * k**0.3 + 55.95 * k**4.4 / (57.8**4.4 + k**4.4) - 0.0438 * k  # noqa: E731
    law(m, "k", lambda m, t: net(m.k[t]) - m.c[t], 1.07)
    path = sp.solve(maximise(m, lambda m, t: sp.crra(m.c[t], 1.15), 0.0104))
    # On an optimal path the value is the Hamiltonian over the discount rate.
    c = path["c"](0)
    assert 0.0104 * path.objective == approx(sp.crra(c, 1.15) + c**-1.15 * (net(1.07) - c))
    assert path.objective == approx(92.4, rel=0.01)  # by value iteration on a grid
    assert path["k"](3000) > 100 and path.alternatives[0]["k"](3000) < 5


def test_a_better_steady_state_beyond_a_convex_stretch():
    m = law(model("i", positive="k"), "k", lambda m, t: m.i[t] - 0.194 * m.k[t], 0.541)
    profit = lambda k: 0.884 * k**0.5 + 200 * k**3.86 / (40.7**3.86 + k**3.86)  # noqa: E731
    path = sp.solve(maximise(m, lambda m, t: profit(m.k[t]) - 0.565 * m.i[t] ** 2, 0.0869))
    k = path.steady_state["k"]
    assert k > 40 and profit(k + 1e-20j).imag * 1e20 == approx(1.13 * 0.194 * k * 0.2809)
    assert path.objective > 10 * path.alternatives[0].objective


def test_a_rich_steady_state_behind_a_stretch_of_negative_net_output_is_no_rival():
    m = model(positive="k c")
    net = lambda k: 0.37 * k**0.3 + 153 * k**4 / (157**4 + k**4) - 0.094 * k  # noqa: E731
    law(m, "k", lambda m, t: net(m.k[t]) - m.c[t], 23)
    path = sp.solve(maximise(m, lambda m, t: sp.crra(m.c[t], 2), 0.023))
    assert net(30) < 0 < net(300)
    assert path.steady_state["k"] == approx((0.111 / 0.117) ** (1 / 0.7), rel=1e-4)


@pytest.mark.parametrize("k0", [1e-4, 1e5])
def test_a_loose_tolerance_solves_an_equilibrium_far_from_rest(k0):
    m = law(model(positive="k c"), "k", lambda m, t: m.k[t] ** 0.4 - 0.06 * m.k[t] - m.c[t], k0)
    law(m, "c", lambda m, t: m.c[t] * (0.4 * m.k[t] ** -0.6 - 0.1) / 0.4)
    assert sp.solve(m, tol=0.01)["c"](0) == approx(0.19 * k0, rel=0.01)


def test_an_escape_that_crawls_for_longer_than_a_first_solution_looks():
    m = model(positive="k c")
    net = lambda k: 0.794 * k**0.3 + 104 * k**4 / (129**4 + k**4) - 0.0629 * k  # noqa: E731
    law(m, "k", lambda m, t: net(m.k[t]) - m.c[t], 0.36)
    path = sp.solve(maximise(m, lambda m, t: sp.crra(m.c[t], 0.41), 0.0215))

    def thrifty(t, y):
        c = net(y[0]) * (0.01 if y[0] < 250 else 1)
        return [net(y[0]) - c, exp(-0.0215 * t) * sp.crra(c, 0.41)]

    feasible = solve_ivp(thrifty, (0, 1000), [0.36, 0], rtol=1e-8).y[1, -1]
    assert path.objective > feasible > path.alternatives[0].objective + 50
