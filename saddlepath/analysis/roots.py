"""The dynamics near the long run: their roots, and how to end on the stable manifold."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import median
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from saddlepath.analysis.regime import Instant, Regime
from saddlepath.discretize import evaluate
from saddlepath.discretize.equations import Equations
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.shifts import steady_factors
from saddlepath.discretize.square import Closure

_LAST_BASIS: WeakKeyDictionary[Regime, Any] = WeakKeyDictionary()


@dataclass
class Linearised:
    """The dynamics near one point, in units of `sizes`."""

    matrix: np.ndarray  # how the moving states' detrended rates respond to those states
    following: np.ndarray  # how every path does
    sizes: np.ndarray
    regime: Regime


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
    return Linearised(matrix, following, near.sizes, regime)


def cleaned(roots: np.ndarray) -> np.ndarray:
    """Roots with rounding removed, so that a zero root is zero."""
    sizes = np.abs(roots)
    real = sizes[sizes > 1e-7]
    # A double zero root is only as accurate as the square root of the rounding.
    noise = max(1e-5 * median(real.tolist()), 1e-9) if real.size else 1e-7
    return np.where(np.abs(roots.real) < noise, 0, roots.real) + 1j * np.where(
        np.abs(roots.imag) < noise, 0, roots.imag
    )


def curvature(planner: Equations, slopes: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The places of a planner's priced paths in the optimality conditions, and the Hessian there.

    The Hamiltonian's gradient stands in those conditions, so their Jacobian, `slopes`, holds it.
    """
    states, first = len(planner.states), 2 * len(planner.states) + len(planner.equations)
    priced = [i for i, state in enumerate(planner.states) if state.name not in planner.unpriced]
    controls = range(len(planner.algebraics))
    own = priced + [2 * states + i for i in controls]
    rows = [states + i for i in priced] + [first + i for i in controls]
    signs = np.array([-1.0] * len(priced) + [1.0] * len(controls))[:, None]
    return own, signs * slopes.take(rows, -2).take(own, -1)


def is_concave(hessian: np.ndarray) -> bool:
    """Whether a Hessian, or each of many, bends upwards in no direction."""
    # Scaled to a diagonal of ones, so that no unit of measurement hides a direction.
    units = np.sqrt(np.abs(hessian.diagonal(axis1=-2, axis2=-1))) + 1e-100
    scaled = -hessian / units[..., None] / units[..., None, :] + 1e-9 * np.eye(units.shape[-1])
    try:
        return bool(np.isfinite(np.linalg.cholesky(scaled)).all())
    except np.linalg.LinAlgError:
        return False


def is_a_maximum(
    planner: Equations, system: Problem, binding: frozenset[str], near: Instant, pace: float
) -> bool:
    """Whether fast wiggles around a steady state lose welfare (the Legendre-Clebsch conditions).

    The second variation is taken at one high frequency, which serves singular arcs too.
    """
    eq = system.equations
    slopes = evaluate.balances(eq).dense_jacobian(near.unknowns[None], near.data[None])[0]
    own, hessian = curvature(planner, slopes)
    if not own or is_concave(hessian):
        return True
    sizes, states = near.sizes[own], len(planner.states)
    stocks, first = [i for i in own if i < states], len(eq.states) + len(eq.equations)
    held = [first + i for i, pair in enumerate(eq.pairs) if pair.name in binding]
    restrictions = [*stocks, *range(2 * states, 2 * states + len(planner.equations)), *held]
    hessian, rows = hessian * sizes * sizes[:, None], slopes[restrictions][:, own] * (sizes + 0j)
    frequency = system.discount / 2 + 30j * pace
    rows[: len(stocks), : len(stocks)] -= frequency * np.diag(sizes[: len(stocks)])
    rows /= np.abs(rows).max(axis=1, keepdims=True) + 1e-300
    if not (np.isfinite(rows).all() and np.isfinite(hessian).all()):
        return True
    wiggles = np.eye(len(own))
    if len(rows):
        _, singular, right = np.linalg.svd(rows)
        wiggles = right[(singular > 1e-15 * len(own) * singular[0]).sum() :].conj().T
    gains, directions = np.linalg.eigh(wiggles.conj().T @ hessian @ wiggles)
    moves = np.abs(wiggles @ directions)
    return bool(
        (
            gains
            <= 1e-7 * np.einsum("ik,ij,jk->k", moves, np.abs(hessian), moves)
            + 1e-13 * np.abs(hessian).max()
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
