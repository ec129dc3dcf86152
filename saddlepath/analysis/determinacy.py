"""Whether the conditions at the two ends of a finite horizon single out one path."""

from __future__ import annotations

import numpy as np

from saddlepath.analysis.case import Case
from saddlepath.analysis.newton import linearised
from saddlepath.discretize.paths import Paths
from saddlepath.errors import IllPosed, SolveError, listing


def require_one_path(case: Case, paths: Paths) -> None:
    """Refuse an equilibrium that is one of a family.

    Only the error of the scheme then picks a member. So the path responds hugely to a change in the
    conditions, and by another amount at another degree.
    """
    eq = case.problem.equations
    runs_forwards = not (eq.jumping.any() or eq.constants)
    if case.problem.endless or case.problem.large or runs_forwards:
        return
    if (first := _response(case, paths)) < 1e6:
        return
    second = _response(case, paths.on(paths.mesh.with_degree(paths.mesh.degree + 1)))
    if not abs(second / first - 1) < 0.1:
        raise IllPosed(
            f"The conditions {listing(row.name for row in eq.conditions)} leave a whole family of "
            "paths. Replace one of them by a condition that tells those apart, such as a level at "
            "the start."
        )


def _response(case: Case, paths: Paths) -> float:
    system = case.square(paths)
    try:
        rows, solve = linearised(system, system.grid, system.nlp, system.start, np.zeros(0))
    except SolveError:
        return np.inf
    push, first = np.zeros(len(rows)), system.grid.nodes * len(case.names)
    push[first:] = np.random.default_rng(0).uniform(0.5, 1, len(rows) - first)
    return float(np.abs(solve(push)).max())
