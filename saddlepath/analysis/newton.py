"""Damped Newton steps on a square system, with its free switch dates as further unknowns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from saddlepath.analysis import krylov
from saddlepath.analysis.factors import factorised
from saddlepath.discretize.grid import Grid
from saddlepath.discretize.mesh import FLOATING
from saddlepath.discretize.nlp import Nlp
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.square import Square
from saddlepath.errors import SolveError
from saddlepath.solvers.interface import Outcome, Solver

_CONVERGED = 1e-11


class Collapsed(SolveError):
    """Two anchored edges of the mesh are being pushed together."""

    def __init__(self, paths: Paths, left: int, right: int) -> None:
        super().__init__(f"The arc around t = {paths.mesh.edges[left]:.6g} shrinks to nothing.")
        self.paths, self.left, self.right = paths, left, right


@dataclass
class _Iterate:
    grid: Grid
    nlp: Nlp
    u: np.ndarray

    def result(self) -> Paths:
        return self.grid.paths(self.u)


def newton(
    system: Square, start: np.ndarray | None = None, most: int = 30, tol: float = 0.0
) -> Paths:
    """The solution near a guess, to rounding or to far within `tol`."""
    return _converged(system, start, most, max(_CONVERGED, 1e-4 * tol)).result()


def as_solver(system: Square, solver: Solver) -> Solver:
    """Newton's method in a solver's place, for this system with any constants in its rows."""

    def run(nlp: Nlp, start: np.ndarray, options: Mapping[str, Any], warm: bool) -> Outcome:
        own, system.nlp = system.nlp, copy(nlp)
        try:
            found = _converged(system, start, options.get("max_iter", 40))
        except SolveError as failure:
            return Outcome("failed", str(failure), start, np.zeros(0))
        finally:
            system.nlp = own
        return Outcome("solved", "converged", found.u, np.zeros(0))

    return replace(solver, run=run)


def _converged(
    system: Square, start: np.ndarray | None, most: int, small: float = _CONVERGED
) -> _Iterate:
    now = _Iterate(system.grid, system.nlp, system.start if start is None else start)
    count, dates = len(now.u), system.dates
    if now.nlp.constraints != count + dates:
        raise SolveError(
            f"These arcs give {now.nlp.constraints} equations for {count + dates} unknowns."
        )
    room, counted = _room(now.grid, dates), _counted(system)

    def size(step: np.ndarray) -> float:
        return float(np.linalg.norm(step * counted))

    squeezed, step = 0, None
    while most > 0 or step is not None:
        if fresh := step is None:
            residual, solve = linearised(system, now.grid, now.nlp, now.u, room)
            step, most = -solve(residual), most - 1
        largest = np.abs(step * counted).max()
        if not np.isfinite(largest):
            raise SolveError("Newton's step is not finite: the equations are singular here.")
        if largest < small or (largest < 1e-5 and np.abs(residual).max() < 1e-14):
            return _advanced(system, now, step, room)
        length, tightest = _longest_step(now.grid, step[count:] * room)
        squeezed = squeezed + 1 if length < 1 else 0
        if squeezed > 5:
            raise Collapsed(now.result(), *tightest)
        while True:
            trial = _advanced(system, now, length * step, room)
            follow_up = -solve(trial.nlp.values(trial.u)[:-1])
            better = size(follow_up) <= (1 - length / 4) * size(step) or (
                largest < 1e-8 and np.isfinite(follow_up).all()
            )
            if better or not fresh:
                break
            length /= 2.5
            if length < 2e-4:
                if squeezed:
                    raise Collapsed(now.result(), *tightest)
                if np.abs(residual).max() < 1e-14:
                    raise SolveError(
                        f"The path magnifies rounding errors to about {largest:.1g}, which is more "
                        "than tol can allow. Shorten the horizon."
                    )
                raise SolveError(
                    f"Newton's method stalls, furthest off in {_worst(now.nlp, residual)}."
                )
        left = np.abs(follow_up * counted).max()
        stagnant = fresh and largest < 1e-8 and left > largest / 4
        if length == 1 and (stagnant or left * min(1, 10 * left / largest) < small / 10):
            return _advanced(system, trial, follow_up, room)
        # The same factors serve while the steps shrink fast, and the mesh stays as it is.
        step = follow_up if length == 1 and left < largest / 50 and not dates else None
        now = trial if better else now
    raise SolveError(
        f"Newton's method does not converge, furthest off in {_worst(now.nlp, residual)}."
    )


def _room(grid: Grid, dates: int) -> np.ndarray:
    """The room around each free date, against which its steps are measured."""
    if not dates:
        return np.zeros(0)
    spans = _spans(grid)[2]
    moves = grid.mesh.movement[grid.mesh.ties != FLOATING] > 0
    beside = [spans[m[1:] | m[:-1]] for m in moves.T[:dates]]
    return np.array([min(np.median(near), near.min() * 100) for near in beside])


def _counted(system: Square) -> np.ndarray:
    """1 for the unknowns whose steps count. Prices may be zero, and have no size to go by."""
    eq, grid = system.problem.equations, system.grid
    counted, count = np.ones(len(grid.sizes) + system.dates), len(grid.sizes)
    counted[grid.places[1:]] = ~eq.prices
    counted[: len(eq.states)] = ~eq.prices[: len(eq.states)]
    for place, constant in enumerate(eq.constants, start=grid.first_constant):
        counted[place] = constant.role != "multiplier"
    counted[count - len(system.leaps) : count] = 0.0
    return counted


def linearised(
    system: Square, grid: Grid, nlp: Nlp, u: np.ndarray, room: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The scaled residual, and a solver for its Jacobian in the unknowns and the free dates."""
    if krylov.suits(system):
        found = krylov.Krylov(system, u, lambda: _factorised(system, grid, nlp, u, room)[1])
        return found.residual, found.solve
    return _factorised(system, grid, nlp, u, room)


def _factorised(
    system: Square, grid: Grid, nlp: Nlp, u: np.ndarray, room: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    nlp.scale = np.ones(len(nlp.scale))
    values, entries = nlp.linearised(u)
    residual = values[:-1]
    if not (np.isfinite(residual).all() and np.isfinite(entries).all()):
        raise SolveError(f"NaN or infinity in {nlp.undefined(u) or 'the equations'}.")
    rows, columns = nlp.jacobian_pattern
    for i, reach in enumerate(room):
        # Weights on shifted values depend on the dates too, so differences are simplest.
        change = 1e-7 * reach * np.eye(len(room))[i]
        slope = (system.assemble(grid.moved(change)).values(u)[:-1] - residual) / 1e-7
        touched = np.flatnonzero(slope)
        rows, entries = np.append(rows, touched), np.append(entries, slope[touched])
        columns = np.append(columns, np.full(len(touched), len(u) + i))
    sizes = np.zeros(len(nlp.scale))
    np.maximum.at(sizes, rows, np.abs(entries))
    nlp.scale = 1 / np.where(sizes > 0, sizes, 1.0)
    solve = factorised(system, rows, columns, entries * nlp.scale[rows])
    return residual * nlp.scale[:-1], solve


def _advanced(system: Square, now: _Iterate, step: np.ndarray, room: np.ndarray) -> _Iterate:
    change, u = step[: len(now.u)], now.u
    # A positive variable falls in proportion, so it cannot overshoot zero.
    falling = now.grid.positive & (change < -0.3 * u) & (u > 0)
    moved = u + change
    if falling.any():
        shares = (change[falling] / u[falling] + 0.3).clip(-3)
        moved[falling] = 0.7 * u[falling] * np.exp(shares / 0.7)
    if not len(room):
        return _Iterate(now.grid, now.nlp, moved)
    grid = now.grid.moved(step[len(u) :] * room)
    nlp = system.assemble(grid)
    nlp.scale = now.nlp.scale
    return _Iterate(grid, nlp, moved)


def _spans(grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    anchors = np.flatnonzero(grid.mesh.ties != FLOATING)
    return anchors[:-1], anchors[1:], np.add.reduceat(grid.mesh.widths, anchors[:-1])


def _longest_step(grid: Grid, change: np.ndarray) -> tuple[float, tuple[int, int]]:
    """The share of a step that leaves each stretch between anchors a tenth of its length."""
    if not change.size:
        return 1.0, (0, 0)
    left, right, spans = _spans(grid)
    shift = grid.mesh.movement @ change
    loss = (shift[left] - shift[right]) / spans
    worst = int(np.argmax(loss))
    return min(1.0, 0.9 / max(loss[worst], 1e-300)), (int(left[worst]), int(right[worst]))


def _worst(nlp: Nlp, residual: np.ndarray) -> str:
    return nlp.row_name(int(np.argmax(np.abs(residual))))
