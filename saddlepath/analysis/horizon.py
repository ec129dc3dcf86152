"""How far an endless horizon has to be followed, and the trend that takes over there."""

from __future__ import annotations

import math

import numpy as np

from saddlepath.analysis.case import Case
from saddlepath.analysis.newton import newton
from saddlepath.discretize import evaluate
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.signals import SEARCHED

# The most e-folds of growth that a mesh may span, well inside the range of a float.
MOST_GROWTH = 130.0
_LAST_STRETCH = np.linspace(0.4, 0, 13)


def widest(paths: Paths) -> float:
    """The longest element that growth allows."""
    return np.inf if not paths.growth.any() else 12 / np.abs(paths.growth).max()


def longest(paths: Paths) -> float:
    """The latest end that growth allows."""
    return paths.mesh.start + MOST_GROWTH / max(np.abs(paths.growth).max(), 1e-300)


def longer(case: Case, paths: Paths, target: float, noise: float) -> float | None:
    """A later end, if the detrended path would still move by more than `target`."""
    mesh = paths.mesh
    real = [i for i, v in enumerate(case.system.equations.paths) if v.role != "multiplier"]
    calm = max([mesh.start, *case.problem.breaks, *mesh.edges[mesh.switches]])
    span = mesh.end - calm
    if span <= 0:
        return calm + (calm - mesh.start) / 2
    if (shock := _last_shock(case, paths, target)) is not None:
        return min(shock + span, mesh.end + 3 * span)
    dates = mesh.end - span * _LAST_STRETCH
    level = (paths.detrended(dates) - np.outer(dates, paths.drift))[:, real] / paths.sizes[-1, real]
    earlier, later = np.abs(level[:7] - level[6]).max(), np.abs(level[6:] - level[-1]).max()
    ratio = later / max(earlier, 1e-300)
    left = later * ratio / (1 - ratio) if ratio < 0.9 else 10 * later
    if left <= target or later <= max(target, noise * (noise > target)) / 2:
        return None
    needed = 0.2 * span * math.log(left / target) / -math.log(ratio) if ratio < 0.9 else span
    return mesh.end + min(max(1.1 * needed, 0.15 * span), span * (1 if later > 1e-2 else 3))


def _last_shock(case: Case, paths: Paths, target: float) -> float | None:
    """The last date beyond the mesh at which the equations move with the date, if that ends."""
    system, mesh = case.system, paths.mesh
    if system.equations.autonomous:
        return None
    last = min(mesh.end + SEARCHED, longest(paths))
    dates = mesh.end + (last - mesh.end) * np.linspace(0, 1, 1500) ** 2
    regime, (unknowns, data) = case.regimes[-1], evaluate.instants(system, paths, dates)
    if last <= mesh.end or regime.differentiated:
        return None
    gaps, sizes = (
        regime.kernel(unknowns, data),
        regime.kernel.term_sizes(
            unknowns, data, np.abs(unknowns) + 1e-3 * (not paths.growth.any())
        ),
    )
    moving = regime.moving
    gaps[:, : len(moving)] -= paths.growth[moving] * unknowns[:, moving] + paths.drift[moving]
    missed = np.nan_to_num(np.abs(gaps) / (sizes + np.abs(gaps) + 1e-300)).max(axis=1)
    # What the end itself misses by is the transition, which is judged apart.
    late = np.flatnonzero(missed > 100 * target + 10 * missed[0])
    return float(dates[late[-1]]) if late.size else None


def on_its_own_trend(case: Case, paths: Paths) -> Paths:
    """With the growth rates on which the path itself settles.

    They differ from those of the long run that was found first where long runs form a continuum.
    The end condition leans on them, so the path is solved again while they change much.
    """
    assert case.outcome is not None
    for _ in range(3 if case.outcome.moves else 0):
        change, linear = _excess(paths, case.outcome.continuum), paths.drift != 0
        if not change.any():
            break
        paths = paths.with_trend(paths.growth + change * ~linear, paths.drift + change * linear)
        if np.abs(change).max() * paths.mesh.remaining[0] < 1e-5:
            break
        paths = newton(case.square(paths))
    return paths


def _excess(paths: Paths, continuum: bool) -> np.ndarray:
    """How much faster than its trend each variable moves in the end."""
    mesh, trending = paths.mesh, paths.growth != 0
    step = (mesh.end - max([mesh.start, *mesh.edges[mesh.switches]])) / 8
    levels = paths.detrended(mesh.end - step * np.array([4.0, 3, 2, 1]))
    first, second, third = (
        np.where(
            paths.drift != 0,
            np.diff(levels, axis=0) - step * paths.drift,
            np.diff(np.log(np.abs(levels)), axis=0),
        )
        / step
    )
    # What is left of the transition fades geometrically, and is taken out (Aitken).
    ratio = (third - second) / (second - first)
    limit = np.where(
        (ratio > 0) & (ratio < 0.8), third + (third - second) * ratio / (1 - ratio), third
    )
    clear = (np.abs(limit - first) < 0.2 * np.abs(limit)) & (
        np.sign(levels) == np.sign(levels[-1])
    ).all(axis=0)
    # A variable at rest that decays to zero has no trend; one that takes off has.
    rising = (limit * step > 0.05) & (np.abs(levels[-1]) > 1e-3 * paths.sizes[-1])
    change = np.where(clear & np.where(trending | (paths.drift != 0), continuum, rising), limit, 0)
    if continuum and trending.any():
        # Across most continua all rates move in proportion, which the median tells more exactly.
        common = np.nan_to_num(np.nanmedian((limit / paths.growth)[trending])) * paths.growth
        apart = clear & (np.abs(limit - common) > 0.3 * np.abs(common) + 1e-9)
        if (
            apart[trending].mean() < 0.25
            and not apart[trending & (np.abs(limit - first) < 1e-3 * np.abs(limit))].any()
        ):
            change = np.where(trending, common, change)
    return change
