"""From a first solution and the arcs that it suggests to an accurate, verified answer."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from saddlepath.analysis.case import Case
from saddlepath.analysis.guess import first_mesh, resolving_the_forcing
from saddlepath.analysis.long_run import LongRun
from saddlepath.analysis.newton import Collapsed, newton
from saddlepath.analysis.optimality import bindable
from saddlepath.analysis.plan import Plan, lasting
from saddlepath.analysis.refine import Answer, Inaccurate, refined, roughly_refined
from saddlepath.analysis.regime import Degenerate
from saddlepath.analysis.settings import Settings
from saddlepath.analysis.verify import Violation
from saddlepath.discretize.mesh import FIXED, Mesh
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.structure import linear_controls
from saddlepath.discretize.symbolic import column, involves
from saddlepath.errors import SolveError

_MOST_PLANS = 14
_log = logging.getLogger(__name__)


def finish(
    problem: Problem,
    settings: Settings,
    first: Paths,
    plans: Iterable[Plan],
    outcome: LongRun | None,
) -> Answer:
    """Try each plan, and the repairs that its failure suggests. Raises the first failure."""
    repair = settings.arcs is None
    waiting: deque[tuple[Plan, Paths]] = deque()
    fresh, tried, failures = iter(plans), set[object](), list[SolveError]()
    while len(tried) < _MOST_PLANS:
        plan, guess = waiting.popleft() if waiting else (next(fresh, None), first)
        if plan is None:
            break
        if plan.signature(problem) in tried or (
            outcome is not None and lasting(plan.arcs[-1]) != outcome.binding
        ):
            continue
        tried.add(plan.signature(problem))
        try:
            return _carried_out(problem, settings, guess, plan, outcome)
        except SolveError as failure:
            failures.append(failure)
            if repair and isinstance(failure, Violation):
                waiting += [(other, failure.paths) for other in failure.repairs]
            elif repair and isinstance(failure, Collapsed):
                waiting.extendleft((other, guess) for other in _after(failure, problem, plan))
            elif repair and isinstance(failure, Degenerate):
                waiting.extendleft((other, guess) for other in plan.thinned())
            if repair and len(failures) == 1 and not isinstance(failure, Inaccurate):
                waiting += [(other, first) for other in _with_a_burst(problem, first.mesh, plan)]
        _log.debug("The arcs %s fail: %s", [sorted(arc) for arc in plan.arcs], failures[-1])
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
    paths = None
    try:
        paths = _first_solution(case, settings)
        return refined(case, paths, settings)
    except SolveError as failure:
        astray = paths is None or (type(failure) is SolveError and len(guess.mesh) > len(mesh))
        if isinstance(failure, Collapsed) or settings.mesh is not None or not astray:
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
    return refined(case, _first_solution(case, settings), settings)


def _first_solution(case: Case, settings: Settings) -> Paths:
    """Each arc's own equations first, since a step in the dates from a rough path goes astray."""
    guess = case.guess
    with suppress(SolveError):
        for _ in range(4 if case.switches else 0):
            guess = _with_dates_held(case, guess, len(case.plan.dates))
            # A date may hang on a condition so weak that a coarse mesh hides it.
            mesh = guess.mesh if settings.mesh is not None else roughly_refined(case, guess)
            if len(mesh) == len(guess.mesh):
                break
            guess = guess.on(mesh)
    try:
        return newton(case.square(guess))
    except SolveError:
        if len(case.plan.dates) < 2:
            raise
    # Free the dates one by one, from the last: a short arc then has its length before it moves.
    for held in range(len(case.plan.dates) - 1, 0, -1):
        guess = _with_dates_held(case, guess, held)
        if settings.mesh is None:
            guess = _with_dates_held(case, guess.on(roughly_refined(case, guess)), held)
    return newton(case.square(guess))


def _with_dates_held(case: Case, guess: Paths, held: int) -> Paths:
    paths = newton(case.square(guess, held), most=15)
    return replace(paths, mesh=replace(paths.mesh, ties=guess.mesh.ties))


def working_mesh(
    problem: Problem, settings: Settings, guess: Paths, outcome: LongRun | None
) -> Mesh:
    """The mesh on which refinement starts, over the span of a guess."""
    end = guess.mesh.end
    if problem.endless and settings.horizon:
        end = settings.horizon
    elif outcome is not None and settings.mesh is None and _has_arrived(problem, guess, outcome):
        calm = max([problem.start, *problem.breaks])
        end = max(end, calm + settings.settling_time(outcome.slowest))
    edges = settings.edges(problem, end, outcome.fastest if outcome else 0.0)
    if settings.mesh is None:  # a fast start, which the guess has had to resolve already
        early = 10 * guess.mesh.widths[0] * 2.0 ** np.arange(60)
        edges = np.union1d(edges, problem.start + early[early < (edges[1] - edges[0]) / 2])
    mesh = first_mesh(problem, edges, settings.working_degree(problem))
    forced = settings.mesh is None and problem.equations.dated
    return resolving_the_forcing(problem, guess.on(mesh)) if forced else mesh


def _has_arrived(problem: Problem, guess: Paths, outcome: LongRun) -> bool:
    """Whether a guess ends so near a steady state that the roots there tell the rest."""
    eq = problem.equations
    smooth = not (eq.dated or eq.pairs or bindable(eq))
    if not smooth or outcome.dynamics is None or outcome.continuum or not outcome.slowest:
        return False
    last = guess.only(outcome.names)
    return bool((np.abs(last.values[-1, -1] - outcome.levels) < 0.02 * last.sizes[-1]).all())


def _with_a_burst(problem: Problem, mesh: Mesh, plan: Plan) -> Iterator[Plan]:
    """Plans with a bound reached just before a singular arc, too briefly to be seen at first."""
    eq = problem.equations
    controls = column(eq.paths[i].symbol for i in linear_controls(eq))
    names = [row.name for row in eq.inequalities if not row.strict and involves(row.expr, controls)]
    for arc, start in enumerate([mesh.start, *plan.dates]):
        width = float(mesh.widths[mesh.locate(np.array([start]), 1.0)[0][0]])
        room = ([*plan.dates, mesh.end][arc] - start) / 2
        for length, name in product(
            (width / 3, 1.2 * width), names[:4] if not plan.arcs[arc] & set(names) else []
        ):
            burst = plan.painted(
                start, start + min(length, room), plan.arcs[arc] | {name}, mesh.start, mesh.end
            )
            if len(burst.arcs) > len(plan.arcs):
                yield replace(burst, attempt=int(length > width))


def _after(collapse: Collapsed, problem: Problem, plan: Plan) -> Iterator[Plan]:
    """The plans to try when two anchors of the mesh run into each other."""
    mesh = collapse.paths.mesh
    switches = mesh.switches.tolist()
    ends = [edge in switches or edge in (0, len(mesh)) for edge in (collapse.left, collapse.right)]
    if all(ends):
        arc = int(mesh.arcs[collapse.left])
        yield plan.without(arc)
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
