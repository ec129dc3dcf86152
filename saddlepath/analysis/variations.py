"""An answer solved again on another mesh, and the dates at which two solutions are compared."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from saddlepath.analysis import free_end
from saddlepath.analysis.newton import newton
from saddlepath.analysis.refine import Answer, measured
from saddlepath.analysis.solution import Solution
from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.paths import Paths, trend
from saddlepath.discretize.problem import Problem

# The most e-folds of growth in a mesh and in an element, well inside the range of a float.
_MOST_GROWTH, _WIDEST = 330.0, 12.0


def with_halved_elements(answer: Answer) -> Answer:
    """With each element cut in two."""
    mesh = answer.paths.mesh
    return _solved_on(answer, mesh.cut({i: np.array([0.5]) for i in range(len(mesh))}))


def lengthened(answer: Answer, factor: float) -> Answer:
    """With an endless horizon cut so many times later."""
    mesh, fastest = answer.paths.mesh, max(np.abs(answer.paths.growth).max(), 1e-300)
    span = min(factor * mesh.remaining[0], _MOST_GROWTH / fastest)
    if span < 1.01 * mesh.remaining[0]:
        return answer
    return _solved_on(answer, mesh.extended(mesh.start + span, _WIDEST / fastest))


def _solved_on(answer: Answer, mesh: Mesh) -> Answer:
    assert answer.case is not None
    return like(answer, newton(answer.case.square(answer.paths.on(mesh))))


def like(answer: Answer, paths: Paths, declared: Problem | None = None) -> Answer:
    """Other paths on the same arcs, as an answer. `declared` is the problem, if it has changed."""
    other = replace(measured(answer.problem, answer.case, paths), error=answer.error)
    if answer.problem.free_end is None:
        return other
    other = free_end.in_real_time(declared or answer.problem, other)
    if declared is not None:
        return other
    # The stretched problem no longer knows the rate that puts costates in current value.
    shown = replace(other.shown.paths, growth=answer.shown.paths.growth)
    return replace(other, shown=replace(other.shown, paths=shown))


def sampling_dates(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The start and dates inside the elements, and what each path's error is measured against."""
    answer, paths = solution._answer, solution._paths.only(solution.names)
    mesh, sizes = paths.mesh, paths.sizes
    if isinstance(answer, Answer) and answer.shown.paths.mesh is mesh:
        sizes = answer.shown.sizes[:, [answer.shown.paths.index[name] for name in paths.names]]
    # Where a stock runs out, the last instants say more about the date than about the path.
    kept = np.flatnonzero(mesh.remaining[:-1] > 1e-4 * mesh.remaining[0])
    kept = kept[:: 1 + len(kept) // 300]
    where = np.array([0.07, 0.31, 0.58, 0.89])
    dates = np.append(mesh.start, mesh.edges[kept, None] + mesh.widths[kept, None] * where)
    elements = np.append(0, np.repeat(kept, len(where)))
    return dates, sizes[elements] * trend(paths.growth, dates - mesh.start)
