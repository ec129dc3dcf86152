"""From a first solution and the arcs that it suggests to an accurate, verified answer."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from saddlepath.analysis.case import Case
from saddlepath.analysis.guess import first_mesh, resolving_the_forcing
from saddlepath.analysis.long_run import LongRun
from saddlepath.analysis.newton import Collapsed, newton
from saddlepath.analysis.plan import Plan
from saddlepath.analysis.refine import Answer, refined
from saddlepath.analysis.settings import Settings
from saddlepath.analysis.verify import Violation
from saddlepath.discretize.mesh import FIXED, Mesh
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.errors import SolveError
from saddlepath.progress import announce

_MOST_PLANS = 14


def finish(
    problem: Problem,
    settings: Settings,
    first: Paths,
    plans: Iterable[Plan],
    outcome: LongRun | None,
    repair: bool = True,
) -> Answer:
    """Try each plan, and the repairs that its failure suggests. Raises the first failure."""
    waiting: deque[tuple[Plan, Paths]] = deque()
    fresh, tried, failures = iter(plans), set[object](), list[SolveError]()
    while len(tried) < _MOST_PLANS:
        plan, guess = waiting.popleft() if waiting else (next(fresh, None), first)
        if plan is None:
            break
        if plan.signature(problem) in tried or (
            outcome is not None and plan.arcs[-1] != outcome.binding
        ):
            continue
        tried.add(plan.signature(problem))
        try:
            return _carried_out(problem, settings, guess, plan, outcome)
        except Violation as violation:
            failures.append(violation)
            waiting += [(other, violation.paths) for other in violation.repairs if repair]
        except Collapsed as collapse:
            failures.append(collapse)
            waiting.extendleft(
                (other, guess) for other in _after(collapse, problem, plan) if repair
            )
        except SolveError as failure:
            failures.append(failure)
        announce(f"arcs {[sorted(arc) for arc in plan.arcs]} fail: {failures[-1]}")
    raise (
        failures[0]
        if failures
        else SolveError("The first solution does not head for this long run.")
    )


def _carried_out(
    problem: Problem, settings: Settings, guess: Paths, plan: Plan, outcome: LongRun | None
) -> Answer:
    mesh = working_mesh(problem, settings, guess, outcome)
    if plan.dates and plan.dates[-1] >= mesh.end:
        raise SolveError("A switch falls after the end of the mesh.")
    case = Case(problem, plan, outcome, guess.on(plan.laid_on(problem, mesh)))
    try:
        paths = newton(case.square(case.guess))
    except SolveError as failure:
        if isinstance(failure, Collapsed) or settings.mesh is not None:
            raise
        # The first solution's own mesh follows it more closely, at a price.
        edges = np.append(
            guess.mesh.edges[guess.mesh.edges < mesh.end - guess.mesh.widths[-1] / 4], mesh.end
        )
        mesh = first_mesh(
            problem,
            edges[np.append(True, np.diff(edges) > 1e-9 * mesh.remaining[0])],
            min(mesh.degree, 5),
        )
        case = Case(problem, plan, outcome, guess.on(plan.laid_on(problem, mesh)))
        paths = newton(case.square(case.guess))
    return refined(case, paths, settings)


def working_mesh(
    problem: Problem, settings: Settings, guess: Paths, outcome: LongRun | None
) -> Mesh:
    """The mesh on which refinement starts, over the span of a guess."""
    end = settings.horizon if problem.endless and settings.horizon else guess.mesh.end
    edges = settings.edges(problem, end, outcome.fastest if outcome else 0.0)
    mesh = first_mesh(problem, edges, settings.working_degree(problem))
    return mesh if settings.mesh is not None else resolving_the_forcing(problem, guess.on(mesh))


def _after(collapse: Collapsed, problem: Problem, plan: Plan) -> Iterator[Plan]:
    """The plans to try when two anchors of the mesh run into each other."""
    mesh = collapse.paths.mesh
    switches = mesh.switches.tolist()
    ends = [edge in switches or edge in (0, len(mesh)) for edge in (collapse.left, collapse.right)]
    if all(ends):
        yield plan.without(int(mesh.arcs[collapse.left]))
        return
    # A switch, or its echo, has met a fixed date. It belongs on it or beyond it.
    rightwards = mesh.ties[collapse.right] == FIXED
    moving = int(mesh.ties[collapse.left if rightwards else collapse.right])
    if moving < 0:
        return
    gap = (mesh.edges[collapse.right] - mesh.edges[collapse.left]) * (1 if rightwards else -1)
    dates = mesh.edges[switches]
    step = 0.01 * (mesh.end - mesh.start) / len(mesh) * np.sign(gap)
    for beyond in (0.0, step):
        moved = dates + (gap + beyond) * (np.arange(len(dates)) == moving)
        on_breaks = [
            next((b for b in problem.breaks if abs(b - d) < 1e-9 * max(1, abs(b))), d)
            for d in moved.tolist()
        ]
        if (np.diff([mesh.start, *on_breaks, mesh.end]) > 0).all():
            yield replace(plan, dates=tuple(on_breaks))
