"""The newton solver, and what lets it take large equilibria."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar
from pyomo.mpec import Complementarity, complements
from scipy import linalg

import saddlepath as sp
from saddlepath.analysis import balance, krylov, large, newton
from saddlepath.discretize import evaluate, sums
from saddlepath.discretize.reader import read
from saddlepath.discretize.summed import SummedKernel
from saddlepath.discretize.symbolic import column, involving
from saddlepath.models import ramsey, regions

DATES = np.array([0, 0.3, 1, 4, 9.5])


@pytest.fixture
def never_factorised(monkeypatch):
    def refuse(*_):
        raise AssertionError("the whole Jacobian was asked for")

    monkeypatch.setattr(newton, "_factorised", refuse)
    monkeypatch.setattr(SummedKernel, "_in_full", property(refuse))


@pytest.fixture
def small_counts_as_large(monkeypatch):
    monkeypatch.setattr(large, "LARGE", 20)


def network(n, end=None, speeds=(1, 1), chain=False):
    """x' = s (p - x), p' = s (W x + 2 p - 1), and the matrix of its deviations from rest."""
    random = np.random.default_rng(1)
    W, s = random.uniform(0, 2 / n, (n, n)), np.geomspace(*speeds, n)
    W = np.eye(n, k=1) if chain else W
    m = pyo.ConcreteModel()
    m.t, m.I = sp.Time(end), pyo.RangeSet(0, n - 1)
    m.x, m.p = pyo.Var(m.I, m.t), pyo.Var(m.I, m.t)
    m.dx, m.dp = DerivativeVar(m.x), DerivativeVar(m.p)
    m.stock = pyo.Constraint(
        m.I, m.t, rule=lambda m, i, t: m.dx[i, t] == s[i] * (m.p[i, t] - m.x[i, t])
    )

    @m.Constraint(m.I, m.t)
    def price(m, i, t):
        return m.dp[i, t] == s[i] * (sum(W[i, j] * m.x[j, t] for j in m.I) + 2 * m.p[i, t] - 1)

    first = random.uniform(1, 2, n)
    for i in m.I:
        m.x[i, 0].fix(first[i])
        if end:
            m.p[i, end].fix(0)
    matrix = np.tile(s, 2)[:, None] * np.block([[-np.eye(n), np.eye(n)], [W, 2 * np.eye(n)]])
    return m, matrix, np.linalg.solve(W + 2 * np.eye(n), np.ones(n)), first


def stocks(solution, n):
    return np.column_stack([solution["x", i](DATES) for i in range(n)])


def saddle_path(matrix, rest, first):
    n = len(rest)
    form, basis, _ = linalg.schur(matrix, sort="lhp")
    start = np.linalg.solve(basis[:n, :n], first - rest)
    return np.array([rest + basis[:n, :n] @ linalg.expm(form[:n, :n] * t) @ start for t in DATES])


def test_a_large_equilibrium_gets_newton_unasked_and_its_error_is_honest(never_factorised):
    m, *known = network(50)
    found = sp.solve(m)
    assert found.solver == "newton" and "newton solver was chosen" in found.notes[0]
    assert np.abs(stocks(found, 50) - saddle_path(*known)).max() < 2 * found.error <= 2e-8
    assert np.allclose(found.steady_state.roots, np.sort_complex(np.linalg.eigvals(known[0])))


def test_speeds_far_apart(never_factorised, small_counts_as_large):
    m, *known = network(12, speeds=(0.1, 100))
    assert np.abs(stocks(sp.solve(m), 12) - saddle_path(*known)).max() < 2e-8


def test_a_finite_horizon(never_factorised, small_counts_as_large):
    m, matrix, rest, first = network(12, end=10, speeds=(0.2, 0.3))
    flow = linalg.expm(10 * matrix)[12:]
    prices = np.linalg.solve(flow[:, 12:], -rest - flow[:, :12] @ (first - rest))
    exact = [rest + linalg.expm(t * matrix)[:12] @ np.append(first - rest, prices) for t in DATES]
    assert np.abs(stocks(sp.solve(m), 12) - exact).max() < 2e-8


def test_modes_that_cannot_be_told_apart_are_left_to_a_factorisation(small_counts_as_large):
    m, *known = network(14, chain=True)
    assert np.abs(stocks(sp.solve(m), 14) - saddle_path(*known)).max() < 2e-8


def test_a_failed_iteration_is_never_taken_for_a_step(small_counts_as_large, monkeypatch):
    monkeypatch.setattr(krylov, "gcrotmk", lambda _, rows, **__: (0 * rows, 1))
    m, *known = network(10)
    assert np.abs(stocks(sp.solve(m), 10) - saddle_path(*known)).max() < 2e-8
    monkeypatch.setattr(krylov, "_MOST_TO_FACTORISE", 0)
    with pytest.raises(sp.SolveError, match="too many to factorise"):
        sp.solve(m)


def test_regions_agree_with_ipopt(small_counts_as_large, monkeypatch):
    monkeypatch.setattr(sums, "LONG", 3)
    m = regions.build(regions.random_map(4), subsidy="investment")
    ours, theirs = (sp.solve(m, solver, tol=1e-7) for solver in (None, "ipopt"))
    assert (ours.solver, theirs.solver[:5]) == ("newton", "ipopt")
    assert ours._answer.problem.equations.sums and not theirs._answer.problem.equations.sums
    dates = np.linspace(0, 200, 41)
    for name in theirs.names:
        assert np.allclose(ours[name](dates), theirs[name](dates), rtol=1e-6, atol=1e-7), name
    assert ours.values == pytest.approx(theirs.values, rel=1e-6, abs=1e-8)
    assert np.allclose(ours.steady_state.roots, theirs.steady_state.roots, atol=1e-7)


def nested(n=10):
    """Sums of sums, with quotients, signs, mutable weights, a schedule and known parts."""
    m = pyo.ConcreteModel()
    m.t, m.I = sp.Time(), pyo.RangeSet(n)
    m.w = pyo.Param(m.I, m.I, initialize=lambda m, i, j: 1 / (i + 2 * j), mutable=True)
    m.f = sp.Schedule(m.t, {0: 2, 5: 1}, between="linear")
    m.x, m.y = (pyo.Var(m.I, m.t, initialize=1, within=pyo.PositiveReals) for _ in range(2))
    m.dx = DerivativeVar(m.x)
    m.P = pyo.Expression(m.I, m.t, rule=lambda m, i, t: sum(m.w[i, j] * m.x[j, t] for j in m.I))

    @m.Constraint(m.I, m.t)
    def demand(m, i, t):
        parts = [m.f[t] * m.x[j, t] / (m.P[j, t] ** 0.5 * (i + j)) for j in m.I]
        return m.y[i, t] == sum(parts) - m.y[1, t] / 9 + m.w[i, i] + 1

    m.law = pyo.Constraint(
        m.I, m.t, rule=lambda m, i, t: m.dx[i, t] == m.y[i, t] ** 0.5 - m.x[i, t]
    )
    m.x[:, 0].fix(1)
    m.U = sp.PresentValue(m.t, rate=0.1, rule=lambda m, t: pyo.log(sum(m.y[:, t])))
    return m


def test_sums_kept_apart_give_the_values_and_slopes_of_sums_in_full():
    m, random = nested(), np.random.default_rng(0)
    at, change = random.uniform(0.5, 2, (2, 3, 20))
    found = []
    for problem in (read(m, large=True), read(m)):
        eq = problem.equations
        kernel = evaluate.kernel(eq, "test", lambda eq=eq: [row.expr for row in eq.equations])
        point = at, problem.data(DATES[:3], DATES[:3])
        found.append(
            [kernel(*point), kernel.dense_jacobian(*point), kernel.products(*point)[0](change)]
        )
        assert (
            getattr(kernel, "depth", 2) == 2 and isinstance(kernel, SummedKernel) == problem.large
        )
        rows = [*eq.rates, *(row.expr for row in eq.equations)]
        assert involving(rows, column([eq.when])) == [False] * 10 + [True] * 10
    for apart, whole in zip(*found, strict=True):
        assert np.allclose(apart, whole, rtol=1e-13, atol=1e-14)


def test_a_changed_weight_is_seen_and_welfare_reads_through_sums(small_counts_as_large):
    m, gains = nested(), []
    for solver in ("newton", "ipopt"):
        m.w[1, 2] = 0.2
        before = sp.solve(m, solver, tol=1e-7)
        m.w[1, 2] = 3.0
        after = sp.solve(m, solver, tol=1e-7)
        gains.append(float(sp.consumption_equivalent(before, after, consumption="y", welfare="U")))
    assert gains[0] == pytest.approx(gains[1], abs=1e-7) and abs(gains[0]) > 1e-3


def test_a_derivative_or_a_lag_inside_a_sum(small_counts_as_large):
    for kind in ("dx", "old"):
        m = pyo.ConcreteModel()
        m.t, m.I = sp.Time(1), pyo.RangeSet(20)
        m.x = pyo.Var(m.I, m.t)
        m.dx, m.old = DerivativeVar(m.x), sp.LagVar(m.x, by=2, history=1)
        inside = m.component(kind)

        @m.Constraint(m.I, m.t)
        def law(m, i, t, inside=inside):
            return m.dx[i, t] == 1 + sum(inside[j, t] / 40 for j in m.I)

        m.x[:, 0].fix(0)
        assert sp.solve(m)["x", 3](1) == pytest.approx(2 if kind == "dx" else 1.5)


def test_newton_serves_a_small_model_with_a_complementarity():
    m = pyo.ConcreteModel()
    m.t = sp.Time(2)
    m.x, m.help = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.help[t] - 1)
    m.floor = Complementarity(
        m.t, rule=lambda m, t: complements(m.help[t] >= 0, m.help[t] + m.x[t] >= 0)
    )
    m.x[0].fix(1)
    found = sp.solve(m, "newton")
    assert found.solver == "newton" and found.switch_times == pytest.approx([1])
    assert found["x"](2) == pytest.approx(np.exp(-1) - 1, abs=1e-8)


def test_who_keeps_ipopt(small_counts_as_large):
    m = network(10)[0]
    assert large.choice(m, None, None)[0].name == "newton"
    assert large.choice(m, "ipopt", None)[0].name.startswith("ipopt")
    assert large.choice(m, None, {"mu_init": 0.1})[0].name.startswith("ipopt")
    assert large.choice(network(9)[0], None, None)[0].name.startswith("ipopt")
    m.goal = pyo.Objective(expr=m.p[0, 0])
    assert large.choice(m, None, None)[0].name.startswith("ipopt")


def test_what_newton_refuses():
    with pytest.raises(sp.ModelError, match="solves equilibria, and this model has an objective"):
        sp.solve(ramsey.build(), "newton")
    with pytest.raises(sp.ModelError, match="mu_init"):
        sp.solve(nested(), "newton", options={"mu_init": 0.1})
    with pytest.raises(sp.ModelError, match="max_iter must be a whole number"):
        sp.solve(nested(), "newton", options={"max_iter": 0})
    with pytest.raises(sp.SolveError, match="does not converge"):
        sp.solve(nested(), "newton", options={"max_iter": 1})


def test_a_long_run_away_from_the_starting_values(small_counts_as_large, monkeypatch):
    m = regions.build(regions.random_map(3), psi=3.0)
    (plain,) = sp.steady_states(m)
    monkeypatch.setattr(balance, "_WIDE", 0)
    (wide,) = sp.steady_states(m)
    assert wide.continuum and wide.growth == pytest.approx(plain.growth, abs=1e-7)
    assert abs(wide.growth["K[R1]"] - 0.02) > 1e-4
    assert not sp.steady_states(nested())[0].continuum


def test_derivatives_and_surprises_in_a_weight(small_counts_as_large):
    m, found = nested(), []
    for solver in ("newton", "ipopt"):
        slope = sp.sensitivity(m, "w[1,2]", solver=solver, tol=1e-6)["w[1,2]"]
        path = sp.solve(m, solver, tol=1e-7, surprises={2: {"w[1,2]": 2.0}})
        found.append([slope["x", 1](4), path["x", 1](4), path.value("U")])
    assert found[0] == pytest.approx(found[1], rel=1e-5) and abs(found[0][0]) > 1e-3
