"""Refines the mesh and lengthens the horizon until the tolerance holds, and measures the error."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from saddlepath.analysis import horizon
from saddlepath.analysis.case import Case
from saddlepath.analysis.guess import resolving_the_forcing
from saddlepath.analysis.newton import Collapsed, newton
from saddlepath.analysis.reported import Reported, numbers, quadrature_errors, reported
from saddlepath.analysis.settings import MOST_ELEMENTS, Settings
from saddlepath.analysis.verify import verify
from saddlepath.discretize import shifts
from saddlepath.discretize.mesh import FIXED, Mesh
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.errors import SolveError
from saddlepath.progress import announce


class Inaccurate(SolveError):
    """The arcs may be right, but the tolerance is out of reach."""


@dataclass(eq=False)
class Answer:
    """A solution in the engine's own terms."""

    problem: Problem
    case: Case | None  # None if it comes from the programme alone
    paths: Paths
    shown: Reported
    objective: float | None
    values: dict[str, float]
    error: float
    notes: tuple[str, ...] = ()
    episodes: tuple[Answer, ...] = ()  # after surprises: what was expected from each one on

    @property
    def worth(self) -> float:
        """The objective, with the sign that makes more better."""
        return self.problem.equations.sense * (self.objective or 0.0)


def measured(problem: Problem, case: Case | None, paths: Paths) -> Answer:
    """An answer whose error is not yet known."""
    return Answer(problem, case, paths, _shown(problem, paths), *numbers(problem, paths), math.nan)


def _shown(problem: Problem, paths: Paths) -> Reported:
    return reported(
        problem, paths, frozenset(n for n in paths.names if n.startswith("multiplier of "))
    )


def refined(case: Case, paths: Paths, settings: Settings) -> Answer:
    """From a solution on a first mesh to one that meets the tolerance."""
    problem, target, rest = case.problem, settings.tol / 4, settings.tol / 2
    given_mesh, lengthen = (
        settings.mesh is not None,
        settings.mesh is None and settings.horizon is None,
    )
    prescribed = settings.arcs is not None and problem.equations.objective is not None
    error, checks, notes = math.inf, 0, tuple[str, ...]()
    for _ in range(60):
        if problem.endless:
            paths = horizon.on_its_own_trend(case, paths)
        shown = _shown(problem, paths)
        rough = np.fmax(shown.paths.roughness(shown.sizes), 0).max(axis=1)
        if _runs_out(
            case
        ):  # no polynomial follows a singularity, so the last element must not matter
            rough[-1] = (
                np.nan_to_num(np.ptp(shown.paths.values[-1], axis=0) / shown.sizes[-1]).max() / 2
            )
        if checks:
            rough = np.maximum(rough, quadrature_errors(problem, paths))
        end = (
            horizon.longer(case, paths, rest, rough.max()) if problem.endless and lengthen else None
        )
        if rough.max() < 1e-4:
            # Until the horizon is long enough, its end bends the last part of the path.
            trusted = paths.mesh.start + 0.4 * paths.mesh.remaining[0] if end else math.inf
            verify(
                case, paths, max(300 * rough.max(), 10 * settings.tol, 1e-9), prescribed, trusted
            )
        mesh = paths.mesh if given_mesh else _cut(case, paths.mesh, rough, target)
        if end:
            if end > 1e9:
                raise Inaccurate(
                    "The path does not settle on its long run, however long the horizon."
                )
            if mesh.end < 0.98 * horizon.longest(paths):
                mesh = mesh.extended(min(end, horizon.longest(paths)), horizon.widest(paths))
            elif len(mesh) == len(paths.mesh):
                notes = (
                    f"The path has not settled by t = {mesh.end:.6g}. The rest is extrapolated.",
                )
        if not np.array_equal(mesh.widths, paths.mesh.widths):
            if len(mesh) > min(MOST_ELEMENTS, 20_000) or mesh.widths[:-1][
                mesh.remaining[1:-1] > 1e-6 * mesh.remaining[0]
            ].min(initial=1) < 1e-14 * abs(mesh.end):
                break
            announce(f"refining: {len(mesh)} elements up to t = {mesh.end:.4g}")
            paths = _solved_on(case, paths, mesh)
            continue
        coarse = Answer(problem, case, paths, shown, *numbers(problem, paths), math.nan, notes)
        fine, error = _checked(case, coarse, settings, test_the_horizon=not notes)
        if given_mesh or error <= settings.tol or (settings.horizon is not None and checks):
            notes += verify(case, fine.paths, max(10 * error, 1e-9, settings.tol), prescribed)
            ours = not given_mesh and settings.degree is None and settings.horizon is None
            return replace(fine if ours else coarse, error=error, notes=notes)
        checks += 1
        if checks > 5:
            break
        shrink = max(min(settings.tol / error / 3, 0.3), 1e-3)
        target, rest = (
            max(
                min(target, max(rough.max(), quadrature_errors(problem, paths).max())) * shrink,
                1e-13,
            ),
            max(rest * shrink, 1e-11),
        )
    reached = error if math.isfinite(error) else rough.max()
    worst = paths.mesh.edges[int(np.argmax(rough))]
    raise Inaccurate(
        f"Refinement stops at an error of about {reached:.1g}, above tol = {settings.tol:g}. The "
        f"path is roughest near t = {worst:.6g}. Raise tol, or smooth what jumps or explodes "
        "there."
    )


def _solved_on(case: Case, paths: Paths, mesh: Mesh) -> Paths:
    """Solve on a finer or longer mesh; a longer one in smaller strides if need be."""
    try:
        guess = paths.on(mesh)
        if mesh.end > paths.mesh.end and not case.system.equations.autonomous:
            guess = paths.on(resolving_the_forcing(case.problem, guess))
        return newton(case.square(guess))
    except Collapsed:
        raise
    except SolveError:
        stride = mesh.end - paths.mesh.end
        if stride < 0.1 * (paths.mesh.end - mesh.start):
            raise
        return _solved_on(
            case, paths, paths.mesh.extended(paths.mesh.end + stride / 3, horizon.widest(paths))
        )


def _checked(
    case: Case, coarse: Answer, settings: Settings, test_the_horizon: bool
) -> tuple[Answer, float]:
    """Solve again with a higher degree and a longer horizon, and see how far the answer moves."""
    problem, own = case.problem, coarse.paths.mesh
    mesh = own.with_degree(own.degree + 2)
    if problem.endless and test_the_horizon:
        stretch = 1.2 if settings.horizon is None and settings.mesh is None else 2.0
        end = min(own.start + stretch * (own.end - own.start), horizon.longest(coarse.paths) * 1.2)
        mesh = mesh.extended(end, horizon.widest(coarse.paths))
    fine = measured(problem, case, newton(case.square(coarse.paths.on(mesh)), tol=settings.tol))
    return fine, distance(coarse, fine, mesh)


def distance(coarse: Answer, fine: Answer, mesh: Mesh) -> float:
    """The largest relative difference. `mesh` is the fine one before its switches moved."""
    second = fine.shown.paths
    first = coarse.shown.paths
    if first.trending or second.trending:
        first = first.with_trend(second.growth, second.drift)
    first = first.on(mesh)
    gaps = np.abs(first.values - second.values).max(axis=1) / fine.shown.sizes
    for name in coarse.shown.tails:
        gaps[len(coarse.paths.mesh) :, second.index[name]] = 0.0
    if fine.case is not None and _runs_out(fine.case):
        gaps[-1] *= 5  # a higher degree gains little on a singularity
    before, after = (np.array([a.objective or 0.0, *a.values.values()]) for a in (coarse, fine))
    dates = np.abs(second.mesh.edges - mesh.edges) / np.maximum(np.abs(mesh.edges - mesh.start), 1)
    values = np.abs(before - after) / np.maximum(np.abs(after), 1)
    return float(np.fmax.reduce(np.concatenate([gaps.ravel(), dates, values]), initial=1e-13))


def roughly_refined(case: Case, paths: Paths) -> Mesh:
    """The mesh, cut where it is far from resolving the paths."""
    own = paths.only([name for name in paths.names if not name.startswith("multiplier of ")])
    return _cut(case, paths.mesh, own.roughness(own.sizes).max(axis=1), 1e-5)


def _cut(case: Case, mesh: Mesh, rough: np.ndarray, target: float) -> Mesh:
    """Cut the rough elements: at a known kink if one lies inside, and towards a singular end."""
    wanted = np.flatnonzero(rough > target).tolist()
    if not wanted:
        return mesh
    problem, kinks = case.system, []
    if problem.equations.shifts:
        origins = [*mesh.edges[mesh.ties == FIXED][:-1].tolist(), problem.end]
        kinks = [np.array(step) for step in shifts.echoes(problem, origins, mesh.end, 40)]
    cuts, found = {}, []
    for i in wanted:
        margin = 1e-7 * mesh.widths[i]
        inside = (
            step[(mesh.edges[i] + margin < step) & (step < mesh.edges[i + 1] - margin)]
            for step in kinks
        )
        # The earliest echoes are the sharpest. Where there are many, the path is simply rough.
        near = [dates for dates in inside if dates.size]
        if near and len(near[0]) <= 3 and len(near) <= 6:
            found += near[0].tolist()
            continue
        parts = min(
            math.ceil(1.15 * (rough[i] / target) ** (1 / mesh.degree)), 5 if mesh.degree > 4 else 12
        )
        cuts[i] = np.arange(1, parts) / parts
        if i == len(mesh) - 1 and _runs_out(case):
            # Deeper in, the singularity is fainter and the elements may be more unequal.
            ratio = 0.42 if rough[i] > 1e4 * target else 0.2
            cuts[i] = 1 - ratio ** np.arange(1, 19 if ratio > 0.3 else 12)
        elif (
            i in (0, len(mesh) - 1)
            and parts > 2
            and rough[i] > 1e3 * rough[1 if i == 0 else -2 % len(mesh)]
        ):
            cuts[i] = (
                0.4 ** np.arange(parts + 1, 0, -1) if i == 0 else 1 - 0.4 ** np.arange(1, parts + 2)
            )
    return mesh.cut(cuts).with_edges(found)


def _runs_out(case: Case) -> bool:
    return any(case.problem.equations.states[i].steep for i in case.exhausted)
