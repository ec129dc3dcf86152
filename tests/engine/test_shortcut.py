"""The short way to a single saddle point gives what the full search gives."""

import gc
import weakref
from math import exp

import pyomo.environ as pyo
import pytest
from engine.kit import between, example, follows, law, maximise, model, square_roots
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import saddlepath as sp
from saddlepath.analysis import shortcut
from saddlepath.solvers import ipopt


@pytest.fixture
def runs(monkeypatch):
    """For each run of IPOPT, whether it was given a square system."""
    seen, run = [], ipopt.run
    monkeypatch.setattr(ipopt, "run", lambda nlp, *rest: seen.append(nlp.square) or run(nlp, *rest))
    return seen


def capital(m, k0=1.0):
    pace = m.rho.value + m.delta.value
    rest = m.A.value / (2 * pace)
    return lambda t: (rest + (k0**0.5 - rest) * exp(-pace * t)) ** 2


@settings(max_examples=15)
@given(st.floats(0.3, 60), st.lists(st.floats(0.75, 1.3), min_size=3, max_size=3))
def test_a_model_that_is_edited_and_solved_again_meets_its_closed_form(k0, factors):
    m = square_roots(k0)
    sp.solve(m)
    for param, factor in zip((m.A, m.rho, m.delta), factors, strict=True):
        param.value *= factor
        path = sp.solve(m)
        follows(path["k"], capital(m, k0), between(0, 200), rtol=10 * path.error, atol=0)


def test_the_solver_is_spared_only_for_a_small_change_to_the_same_model(runs):
    m = square_roots(9)
    first = sp.solve(m)
    m.rho = 0.052
    again = sp.solve(m)
    assert len(runs) == 1
    assert sp.solve(m, solver="ipopt").objective == approx(again.objective, rel=1e-12)
    assert len(runs) == 2
    m.rho = 0.05
    assert sp.solve(m).objective == first.objective
    m.rho = 0.08
    sp.solve(m)
    sp.solve(square_roots(9))
    assert len(runs) == 5


def test_an_edited_equation_is_solved_anew():
    m = square_roots()
    sp.solve(m)
    m.rho, m.A = 0.051, 1.0
    m.del_component(m.law_k)
    m.law_k = pyo.Constraint(
        m.t, rule=lambda m, t: m.dk[t] == 2 * m.A * pyo.sqrt(m.k[t]) - m.delta * m.k[t] - m.c[t]
    )
    assert sp.solve(m).steady_state["k"] == approx((1 / 0.101) ** 2)


def test_an_equilibrium_solved_again(runs):
    m = law(model("x p", a=0.5), "x", lambda m, t: m.p[t] - m.a * m.x[t], 1)
    law(m, "p", lambda m, t: m.x[t] + m.a * m.p[t])
    sp.solve(m)
    m.a = 0.55
    follows(sp.solve(m)["x"], lambda t: exp(-((1 + 0.55**2) ** 0.5) * t), between(0, 10))
    assert len(runs) == 1


def test_small_steps_across_a_fold_find_the_second_optimum():
    walked, counts = example("shallow_lake", x0=1.0), []
    for b in (0.8, 0.76, 0.72, 0.68, 0.65):
        fresh = example("shallow_lake", x0=1.0)
        walked.b = fresh.b = b
        path, wanted = sp.solve(walked), sp.solve(fresh)
        assert path.objective == approx(wanted.objective, rel=1e-9)
        counts.append(len(path.alternatives))
    assert (counts[0], counts[-1]) == (0, 1)


def test_a_path_on_which_the_hamiltonian_is_not_concave_goes_to_the_full_search(runs):
    # Convex in x, yet an optimum: u = -a x, with a^2 + 2.1 a + 0.5 = 0.
    m = law(model("x u"), "x", lambda m, t: m.u[t] - m.x[t], 1)
    path = sp.solve(maximise(m, lambda m, t: 0.5 * m.x[t] ** 2 - m.u[t] ** 2, 0.1))
    assert path.objective == approx((2.1 - (2.1**2 - 2) ** 0.5) / 2)
    assert runs[0] and not runs[-1]


@pytest.mark.parametrize("k0", [0.01, 1, 400])
def test_both_ways_agree(monkeypatch, k0):
    short = sp.solve(square_roots(k0))
    monkeypatch.setattr(shortcut, "suits", lambda *_: False)
    full = sp.solve(square_roots(k0))
    assert short.objective == approx(full.objective, rel=1e-10)
    follows(short.costate("k"), full.costate("k"), between(0, 100), rtol=1e-8, atol=0)


def test_a_solved_model_is_not_kept_alive():
    m = square_roots()
    sp.solve(m)
    alive = weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None


def test_a_brief_smooth_taste_shock_is_not_stepped_over():
    m = law(model("x u"), "x", lambda m, t: m.u[t] - m.x[t], 0)
    taste = lambda t: pyo.exp(-(((t - 12) / 0.05) ** 2))  # noqa: E731
    path = sp.solve(maximise(m, lambda m, t: -((m.u[t] - taste(t)) ** 2), 0.01))
    assert path["u"](12) == approx(1, rel=1e-6)
