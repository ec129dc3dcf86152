"""The dynamics near the long run: their roots, and how to end on the stable manifold."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import median
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np
from scipy import linalg

from saddlepath.analysis.regime import Instant, Regime
from saddlepath.discretize import evaluate
from saddlepath.discretize.equations import Equations
from saddlepath.discretize.kernel import Kernel
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.shifts import steady_factors
from saddlepath.discretize.square import Closure
from saddlepath.discretize.symbolic import column

_LAST_BASIS: WeakKeyDictionary[Regime, Any] = WeakKeyDictionary()


@dataclass
class Linearised:
    """The dynamics near one point, in units of `sizes`."""

    matrix: np.ndarray  # how the moving states' detrended rates respond to those states
    following: np.ndarray  # how every path does
    sizes: np.ndarray


def linearised(
    system: Problem, regime: Regime, near: Instant, growth: np.ndarray, local: np.ndarray
) -> Linearised:
    """Each shift is taken to follow its source at the rate `growth`; `local` is detrended."""
    eq, paths = system.equations, len(system.equations.paths)
    dense = regime.kernel.dense_jacobian(near.unknowns[None], near.data[None])[0]
    slopes = dense[:, :paths].copy()
    sources = [eq.index[shift.source] for shift in eq.shifts]
    if sources:
        factors = steady_factors(system, np.array([s.window for s in eq.shifts]), growth[sources])
        for i, source in enumerate(sources):
            slopes[:, source] += dense[:, paths + i] * factors[i]
    slopes *= near.sizes[:paths]
    moving, count = regime.moving, len(regime.moving)
    others = sorted(set(range(paths)) - set(moving))
    following = np.zeros((paths, count))
    following[moving, range(count)] = 1.0
    reduced = slopes[:count, moving]
    if others:
        static = slopes[count:] / np.abs(slopes[count:]).max(axis=1, keepdims=True)
        following[others] = -np.linalg.solve(static[:, others], static[:, moving])
        reduced = reduced + slopes[:count, others] @ following[others]
    matrix = reduced / near.sizes[moving, None] - np.diag(local[moving])
    return Linearised(matrix, following, near.sizes)


def cleaned(roots: np.ndarray) -> np.ndarray:
    """Roots with rounding removed, so that a zero root is zero."""
    sizes = np.abs(roots)
    real = sizes[sizes > 1e-7]
    # A double zero root is only as accurate as the square root of the rounding.
    noise = max(1e-5 * median(real.tolist()), 1e-9) if real.size else 1e-7
    return np.where(np.abs(roots.real) < noise, 0, roots.real) + 1j * np.where(
        np.abs(roots.imag) < noise, 0, roots.imag
    )


def second_variation(planner: Equations, system: Equations, binding: frozenset[str]) -> Kernel:
    """The Hamiltonian's gradient in the planner's paths, then the rows that restrict those."""
    return evaluate.kernel(
        system,
        ("second variation", binding),
        lambda: [
            *ca.gradient(system.hamiltonian, column(v.symbol for v in planner.paths)).elements(),
            *planner.rates,
            *(row.expr for row in planner.equations),
            *(pair.slack for pair in system.pairs if pair.name in binding),
        ],
    )


def is_a_maximum(
    planner: Equations, system: Problem, binding: frozenset[str], near: Instant, pace: float
) -> bool:
    """Whether fast wiggles around a steady state lose welfare (the Legendre-Clebsch conditions).

    The second variation is taken at one high frequency, which serves singular arcs too.
    """
    eq = system.equations
    own, states = [eq.index[variable.name] for variable in planner.paths], len(planner.states)
    kernel = second_variation(planner, eq, binding)
    sizes = near.sizes[own]
    slopes = kernel.dense_jacobian(near.unknowns[None], near.data[None])[0][:, own] * sizes
    curvature, rows = slopes[: len(own)] * sizes[:, None], slopes[len(own) :].astype(complex)
    rows[:states, :states] -= (system.discount / 2 + 30j * pace) * np.diag(sizes[:states])
    rows /= np.abs(rows).max(axis=1, keepdims=True) + 1e-300
    if not (np.isfinite(rows).all() and np.isfinite(curvature).all()):
        return True
    wiggles = np.eye(len(own))
    if len(rows):
        _, singular, right = np.linalg.svd(rows)
        wiggles = right[(singular > 1e-15 * len(own) * singular[0]).sum() :].conj().T
    gains, directions = np.linalg.eigh(wiggles.conj().T @ curvature @ wiggles)
    moves = np.abs(wiggles @ directions)
    return bool(
        (
            gains
            <= 1e-7 * np.einsum("ik,ij,jk->k", moves, np.abs(curvature), moves)
            + 1e-13 * np.abs(curvature).max()
        ).all()
    )


def needed(system: Problem, regime: Regime) -> int:
    """How many conditions the far future has to supply."""
    eq = system.equations
    tied = sum(eq.states[i].jumps for i in regime.tied)
    return len(eq.states) + len(eq.constants) - len(eq.conditions) - tied


def stable_manifold(
    matrix: np.ndarray,
    count: int,
    regime: Regime,
    sizes: np.ndarray,
    growth: np.ndarray,
    drift: np.ndarray,
) -> Closure | None:
    """No motion along the `count` most unstable roots, relative to the long run's own motion.

    Stated in rates and not in levels, this holds on every member of a continuum of long runs.
    None if those roots cannot be told from the rest.
    """
    on_rates = np.zeros((count, len(sizes)))
    if count:
        # For a large model the last basis serves while the matrix has hardly changed. Its error
        # only multiplies the motion that is left at the end, which the horizon's test covers.
        before, basis = _LAST_BASIS.get(regime, (np.inf, None))
        if not np.abs(matrix - before).sum(axis=1).max() < 1e-4 * np.abs(matrix).max():
            if (basis := _unstable_basis(matrix, count)) is None:
                return None
            if len(matrix) > 200:
                _LAST_BASIS[regime] = matrix, basis
        on_rates[:, regime.moving] = basis.T / sizes[regime.moving]
    return Closure(on_rates, -on_rates * growth, on_rates @ drift)


def _unstable_basis(matrix: np.ndarray, count: int) -> np.ndarray | None:
    """Columns that span the left invariant subspace of the most unstable roots."""
    if count > len(matrix):
        return None
    if not np.isfinite(matrix).all():
        return None
    form, basis = linalg.schur(matrix.T, check_finite=False)
    real = [*sorted(form.diagonal().tolist(), reverse=True), -np.inf]
    chosen = form.diagonal() > (real[count - 1] + real[count]) / 2
    _, basis, _, _, found, _, _, failed = linalg.lapack.dtrsen(chosen, form, basis, job="N")
    return None if failed or found != count else basis[:, :count]
