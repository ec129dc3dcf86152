"""The short way to the answer of a smooth economy that has one steady state, a saddle point.

Whatever fails here is left to the full search, so this changes how long a solve takes and no more.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from saddlepath.analysis.case import Case
from saddlepath.analysis.continuation import roughly_solved
from saddlepath.analysis.guess import first_mesh, linearised_path
from saddlepath.analysis.long_run import LongRun
from saddlepath.analysis.newton import newton
from saddlepath.analysis.optimality import bindable
from saddlepath.analysis.plan import Plan
from saddlepath.analysis.refine import Answer, refined
from saddlepath.analysis.roots import curvature, is_concave
from saddlepath.analysis.settings import Earlier, Settings
from saddlepath.discretize import evaluate
from saddlepath.discretize.mesh import Mesh, graded
from saddlepath.discretize.paths import Paths, finite
from saddlepath.discretize.problem import Problem
from saddlepath.errors import SolveError

# How far each parameter may have moved for an earlier path to stand in for the solver's.
_NEARBY = 0.2
_ELSEWHERE = (np.geomspace(1e-3, 1e3, 25) * (-1.0) ** np.arange(25))[:, None]


def suits(problem: Problem, settings: Settings, found: list[LongRun]) -> bool:
    """Whether there is one place to go, and nothing switches on the way."""
    eq = problem.equations
    if len(found) != 1 or not settings.solver.is_plain_ipopt:
        return False
    (rest,) = found
    saddle = rest.reachable and rest.slowest and rest.dynamics is not None and not rest.continuum
    switches = eq.pairs or eq.limits or bindable(eq) or problem.breaks or eq.constants
    steered = settings.guesses or any(settings.trends.values())
    return bool(saddle) and not (eq.dated or switches or steered)


def answer(problem: Problem, settings: Settings, outcome: LongRun) -> Answer | None:
    """The answer, from what the solver finds for this model at nearby or at these parameters."""
    end = settings.horizon or problem.start + settings.settling_time(outcome.slowest)
    edges = settings.edges(problem, end, outcome.fastest)
    mesh = first_mesh(problem, edges, settings.working_degree(problem))
    with suppress(SolveError):
        if (earlier := _nearby(problem, settings.earlier)) is not None:
            bent = _turned_to(outcome, earlier.on(mesh))
            return _finished(Case(problem, Plan(), outcome, bent, at_rest=True), settings, bent)
    with suppress(SolveError):
        if (guess := linearised_path(problem, outcome, _coarse_mesh(problem, outcome))) is not None:
            case = Case(problem, Plan(), outcome, guess, at_rest=True)
            rough = roughly_solved(case.square(case.guess), settings.solver)
            found = _finished(case, settings, rough.on(mesh))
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


def _coarse_mesh(problem: Problem, outcome: LongRun) -> Mesh:
    span = 10 / outcome.slowest
    first = max(0.07 / outcome.fastest, span / 1000)
    return first_mesh(problem, problem.start + graded(span, first, 1.6, span / 4), 3)


def _finished(case: Case, settings: Settings, guess: Paths) -> Answer:
    found, outcome = refined(case, newton(case.square(guess)), settings), case.outcome
    assert outcome is not None
    gaps = np.abs(found.paths.values[-1, -1] - outcome.levels)
    if (gaps > 0.01 * found.paths.sizes[-1]).any() or found.paths.trending:
        raise SolveError("The path does not end in the steady state.")
    if case.problem.equations.objective is not None and not _concave(case.system, found):
        raise SolveError("The path may be no optimum.")
    return found


def _concave(system: Problem, found: Answer) -> bool:
    """Whether the Hamiltonian is concave at every node, and at levels far from the path too."""
    planner, (unknowns, data) = found.problem.equations, evaluate.instants(system, found.paths)
    eq, rest = system.equations, unknowns[-1]
    stocks = np.arange(len(rest)) < len(planner.states)
    levels = np.where(eq.positive, np.abs(_ELSEWHERE), _ELSEWHERE) * found.paths.sizes[-1]
    elsewhere = [np.where(moved, levels, rest) for moved in (stocks, ~eq.prices)]
    unknowns = np.concatenate([unknowns, *elsewhere])
    slopes = evaluate.balances(eq).dense_jacobian(unknowns, data[:1].repeat(len(unknowns), 0))
    hessian = curvature(planner, slopes)[1]
    hessian[len(data) :] = finite(hessian[len(data) :])  # outside the domain there is no rival
    return is_concave(hessian)
