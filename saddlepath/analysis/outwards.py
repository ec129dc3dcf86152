"""Follows a saddle path outwards, by moving the initial stocks in steps from the long run."""

from __future__ import annotations

import numpy as np

from saddlepath.analysis import horizon
from saddlepath.analysis.case import Case
from saddlepath.analysis.guess import first_mesh, towards
from saddlepath.analysis.long_run import LongRun
from saddlepath.analysis.newton import newton
from saddlepath.analysis.parameters import with_stocks
from saddlepath.analysis.plan import Plan
from saddlepath.analysis.refine import roughly_refined
from saddlepath.analysis.settings import Settings
from saddlepath.discretize.direct import pinned
from saddlepath.discretize.equations import START
from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.errors import SolveError
from saddlepath.progress import announce


def first_horizon(problem: Problem, settings: Settings, outcome: LongRun) -> float:
    """Where an endless horizon is cut at first: as given, or by the long run's roots."""
    if settings.horizon:
        return settings.horizon
    pace = outcome.slowest or outcome.fastest or 1.0
    settling = min(14 / pace, settings.settling_time(pace))
    settling = min(settling, 60 / max(np.abs(outcome.growth).max(), 1e-300))
    return max([problem.start, *problem.breaks]) + max(
        settling, 6 * np.abs(problem.shifts[:, 0]).max(initial=0)
    )


def walked_from(problem: Problem, settings: Settings, outcome: LongRun) -> Paths:
    """A path from the initial stocks that is right to a few digits. No solver is used."""
    given = {name: level for (name, date), level in pinned(problem).items() if date == START}
    stocks = [state.name for state in problem.equations.states if state.name in given]
    goal = np.array([given[name] for name in stocks])
    rest = outcome.levels[[outcome.names.index(name) for name in stocks]]
    edges = settings.edges(problem, first_horizon(problem, settings, outcome), outcome.fastest)
    paths = towards(problem, outcome, first_mesh(problem, edges, 5), 0.0, at_rest=True)
    ours = settings.horizon is None and not outcome.moves
    timeless = outcome.dynamics is not None and not (problem.equations.dated or problem.breaks)
    done, stride = 0.0, 0.1
    while done < 1:
        share = min(done + stride, 1.0)
        announce(f"continuing from the long run: {share:.0%} of the way")
        levels = np.where(
            goal * rest > 0, rest * (goal / rest) ** share, rest + share * (goal - rest)
        )
        guess = paths
        if done and ours and timeless and len(stocks) == 1:
            guess = _begun_earlier(paths, stocks[0], levels[0])
        try:
            step = with_stocks(problem, dict(zip(stocks, levels, strict=True)))
            case = Case(step, Plan((outcome.binding,)), outcome, guess)
            paths = newton(case.square(case.guess), most=15, tol=1e-4)
        except SolveError:
            if (stride := stride / 3) < 2e-3 or len(paths.mesh) > 1000:
                raise
            continue
        mesh = roughly_refined(case, paths)
        # A slow stretch at the start pushes the whole approach towards the end of the mesh.
        if ours and (end := horizon.longer(case, paths, 1e-3, 0.0)):
            mesh = mesh.extended(end)
        done, stride, paths = share, stride * 1.3, paths.on(mesh)
    return paths


def _begun_earlier(paths: Paths, stock: str, level: float) -> Paths:
    """The same path, delayed by the time that its one stock takes from `level` to its start."""
    mesh, first = paths.mesh, paths.values[0, 0]
    slopes = mesh.element.slopes(np.zeros(1))[0] @ paths.values[0] / mesh.widths[0]
    delay = (first[paths.index[stock]] - level) / slopes[paths.index[stock]]
    if not 0 < delay < mesh.end - mesh.start:
        return paths

    def levels(dates: np.ndarray) -> np.ndarray:
        early = np.minimum(dates - mesh.start - delay, 0)[:, None] * slopes
        # No variable is taken across zero, where it may be undefined.
        early = np.where(early * first < 0, first * np.expm1(early / first), early)
        return paths.at(np.maximum(dates - delay, mesh.start)) + early

    edges = np.append(mesh.start + delay * np.array([0, 0.5]), mesh.edges + delay)
    return Paths.sampled(Mesh.through(edges, mesh.degree), paths.names, levels, paths.growth)
