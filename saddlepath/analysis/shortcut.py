"""The short way to the answer of a smooth economy that has one steady state, a saddle point.

Whatever fails here is left to the full search, so this changes how long a solve takes and no more.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from saddlepath.analysis.finish import finish
from saddlepath.analysis.first_look import one_look, time_scale
from saddlepath.analysis.guess import first_mesh, linearised_path
from saddlepath.analysis.long_run import LongRun
from saddlepath.analysis.optimality import bindable
from saddlepath.analysis.plan import Plan
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.roots import curvature
from saddlepath.analysis.settings import Earlier, Settings
from saddlepath.discretize import evaluate
from saddlepath.discretize.mesh import graded
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.errors import SolveError

# With nothing that can bind IPOPT needs no barrier, and no more digits than its mesh has.
_FROM_A_GOOD_START = {"mu_init": 1e-9, "tol": 1e-3, "max_iter": 15}
# How far each parameter may have moved for an earlier path to stand in for the solver's.
_NEARBY = 0.2


def suits(problem: Problem, settings: Settings, found: list[LongRun]) -> bool:
    """Whether there is one place to go, and nothing switches on the way."""
    eq = problem.equations
    if len(found) != 1 or not found[0].reachable or found[0].moves or found[0].continuum:
        return False
    switches = eq.pairs or eq.limits or bindable(eq) or problem.breaks
    steered = settings.guesses or settings.solver.options or any(settings.trends.values())
    return eq.autonomous and not (switches or steered or eq.constants or eq.shifts or problem.large)


def answer(problem: Problem, settings: Settings, outcome: LongRun) -> Answer | None:
    """The answer, from the solver's path for this model at nearby or at these parameters."""
    with suppress(SolveError):
        if (first := _nearby(problem, settings.earlier)) is not None:
            return _finished(problem, settings, _turned_to(outcome, first), outcome)
    with suppress(SolveError):
        if (first := _look(problem, settings, outcome)) is not None:
            found = _finished(problem, settings, first, outcome)
            stocks = [state.name for state in problem.equations.states]
            if found.paths.only(stocks).is_near(first, 0.03):
                remember(found, settings)
                return found
    return None


def remember(found: Answer, settings: Settings) -> None:
    """Keep what the solver led to, for the next solve of the same model."""
    if settings.earlier is not None:
        settings.earlier[:] = [(found.problem.equations, found.problem.parameters, found.paths)]


def _nearby(problem: Problem, earlier: Earlier | None) -> Paths | None:
    for equations, parameters, paths in earlier or ():
        if equations is problem.equations:
            # With no change the solver runs again, so that the digits repeat exactly.
            change = np.abs(problem.parameters - parameters)
            if change.any() and (change <= _NEARBY * np.abs(parameters)).all():
                return paths
    return None


def _turned_to(outcome: LongRun, paths: Paths) -> Paths:
    """An earlier path, bent to end in the new steady state."""
    own, mesh = paths.only(outcome.names), paths.mesh
    elapsed = mesh.edges[:-1, None] + mesh.widths[:, None] * mesh.element.points - mesh.start
    gone = -np.expm1(-outcome.slowest * elapsed)[:, :, None]
    return replace(own, values=own.values + gone * (outcome.levels - own.values[-1, -1]))


def _look(problem: Problem, settings: Settings, outcome: LongRun) -> Paths | None:
    """IPOPT's solution, from the linearised saddle path."""
    if problem.equations.objective is None or not settings.solver.name.startswith("ipopt"):
        return None
    if not outcome.slowest:
        return None
    span = min(10 / outcome.slowest, time_scale(problem, outcome))
    first = np.clip(0.5 / outcome.fastest, span / 600, span / 20)
    mesh = first_mesh(problem, problem.start + graded(span, first, 1.6, span / 4), 3)
    if (guess := linearised_path(problem, outcome, mesh)) is None:
        return None
    solver = settings.solver.with_defaults_for_ipopt(**_FROM_A_GOOD_START)
    return one_look(problem, solver, guess, outcome, warm=True).paths


def _finished(problem: Problem, settings: Settings, first: Paths, outcome: LongRun) -> Answer:
    found = finish(problem, settings, first, [Plan()], outcome)
    assert found.case is not None
    own = found.paths.only(outcome.names)
    if (np.abs(own.values[-1, -1] - outcome.levels) > 0.01 * own.sizes[-1]).any():
        raise SolveError("The path does not end in the steady state.")
    if problem.equations.objective is not None and not _concave(found.case.system, found):
        raise SolveError("The path may be no optimum.")
    return found


def _concave(system: Problem, found: Answer) -> bool:
    """Whether the Hamiltonian is concave at every node, which makes the path a local optimum."""
    slopes = evaluate.balances(system.equations).dense_jacobian(
        *evaluate.instants(system, found.paths)
    )
    own, hessian = curvature(found.problem.equations, slopes)
    # Scaled to a diagonal of ones, so that no unit of measurement hides a direction.
    units = np.sqrt(np.abs(hessian.diagonal(axis1=1, axis2=2))) + 1e-100
    scaled = -hessian / units[:, :, None] / units[:, None] + 1e-9 * np.eye(len(own))
    try:
        return bool(np.isfinite(np.linalg.cholesky(scaled)).all())
    except np.linalg.LinAlgError:
        return False
