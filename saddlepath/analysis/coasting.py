"""A start that obeys the laws of motion: the stocks are run forwards under guessed controls."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from saddlepath.discretize import evaluate
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.square import rates
from saddlepath.errors import SolveError

_ASTRAY = "Under the guessed controls the stocks explode, or leave their domain."


def coasting(problem: Problem, guess: Paths) -> Paths:
    """The guess with the stocks that its controls lead to, on a mesh that follows them."""
    eq, mesh, count = problem.equations, guess.mesh, len(problem.equations.states)
    if eq.equations or eq.shifts or not count:
        raise SolveError("The stocks cannot be run forwards by themselves.")
    own, calls = guess.only(eq.names), iter(range(20_000))

    def slopes(date: float, stocks: np.ndarray) -> np.ndarray:
        unknowns, data = evaluate.instants(problem, own, np.array([date]))
        found = rates(eq)(np.append(stocks, unknowns[0, count:])[None], data)[0]
        if next(calls, None) is None or not np.isfinite(found).all():
            raise SolveError(_ASTRAY)
        return found

    first, span = own.values[0, 0, :count], (mesh.start, mesh.end)
    tiny = 1e-14 * np.where(first == 0, 1.0, np.abs(first))
    run = solve_ivp(slopes, span, first, "LSODA", dense_output=True, rtol=1e-6, atol=tiny)
    if not run.success:
        raise SolveError(_ASTRAY)

    def levels(dates: np.ndarray) -> np.ndarray:
        return np.hstack([run.sol(dates).T, own.at(dates)[:, count:]])

    for _ in range(6):
        paths = Paths.sampled(mesh, eq.names, levels, own.growth)
        low, high = (part[:, :count] for part in paths.extremes)
        peak = paths.peaks[:, :count].max(axis=0)
        steep = ((high - low) > 0.15 * peak).any(axis=1)
        if not steep.any() or len(mesh) > 300:
            break
        mesh = mesh.cut({i: np.array([0.5]) for i in np.flatnonzero(steep).tolist()})
    return replace(paths, drift=own.drift, constants=guess.constants)
