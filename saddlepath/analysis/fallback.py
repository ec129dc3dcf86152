"""A finite-horizon answer from the programme alone, where the optimality conditions cannot help.

That is so for kinks in the equations, higher-order state constraints and controls that are not
unique. Jumps are then not put on edges, so algebraic variables are judged by their mean error.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from saddlepath.analysis.first_look import Look, one_look
from saddlepath.analysis.guess import first_mesh
from saddlepath.analysis.refine import Answer, Inaccurate, measured
from saddlepath.analysis.settings import Settings
from saddlepath.discretize.problem import Problem
from saddlepath.errors import SolveError


def from_the_programme_alone(
    problem: Problem, settings: Settings, look: Look, cause: SolveError
) -> Answer:
    """Halve the mesh until two solutions agree to the tolerance."""
    edges = settings.given_edges(problem, problem.end)
    mesh = first_mesh(
        problem,
        np.linspace(problem.start, problem.end, 17) if edges is None else edges,
        settings.degree or 4,
    )
    paths = one_look(problem, settings.solver, look.paths.on(mesh), warm=True).paths
    coarse, best = measured(problem, None, paths), np.inf
    for _ in range(6):
        mesh = mesh.cut({i: np.array([0.5]) for i in range(len(mesh))})
        fine = measured(
            problem, None, one_look(problem, settings.solver, paths.on(mesh), warm=True).paths
        )
        error = 3 * _distance(problem, coarse, fine)
        if error <= settings.tol or edges is not None:
            note = (
                f"The optimality conditions could not be solved ({str(cause).rstrip('.')}), so "
                "this is the solver's own solution. Arcs are not resolved, and the error counts "
                "controls and costates by their mean."
            )
            return replace(fine if edges is None else coarse, error=error, notes=(note,))
        if error > 0.7 * best and len(mesh) > 200:
            break
        coarse, paths, best = fine, fine.paths, min(best, error)
    raise Inaccurate(
        f"The solver found a path, with an objective near {coarse.objective:.6g}, but only to an "
        f"error of about {best:.1g}, above tol = {settings.tol:g}. Raise tol to accept it. The "
        f"optimality conditions could not be solved: {cause}"
    )


def _distance(problem: Problem, coarse: Answer, fine: Answer) -> float:
    paths, states = fine.shown.paths, len(problem.equations.states)
    gaps = np.nan_to_num(
        np.abs(coarse.shown.paths.on(paths.mesh).values - paths.values).max(axis=1)
        / fine.shown.sizes
    )
    mean = paths.mesh.widths @ gaps[:, states:] / paths.mesh.remaining[0]
    before, after = (np.array([a.objective or 0.0, *a.values.values()]) for a in (coarse, fine))
    values = np.abs(before - after) / np.maximum(np.abs(after), 1)
    return float(max(gaps[:, :states].max(initial=0), mean.max(initial=0), values.max()))
