"""An equilibrium: the solver solves the collocated equations, and the mesh is then refined."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import casadi as ca
import numpy as np

from saddlepath.analysis.case import Case
from saddlepath.analysis.continuation import continued, failure_of, roughly_solved
from saddlepath.analysis.determinacy import require_one_path
from saddlepath.analysis.finish import finish, working_mesh
from saddlepath.analysis.guess import Guess, cold_guess, first_mesh, overridden, towards
from saddlepath.analysis.long_run import LongRun, long_runs
from saddlepath.analysis.newton import as_solver, newton
from saddlepath.analysis.outwards import first_horizon, walked_from
from saddlepath.analysis.plan import Plan, plans_from
from saddlepath.analysis.refine import Answer, Inaccurate, refined
from saddlepath.analysis.regime import Degenerate
from saddlepath.analysis.settings import ROUGH, Settings
from saddlepath.analysis.verify import Violation
from saddlepath.discretize import evaluate
from saddlepath.discretize.equations import Equations, Row
from saddlepath.discretize.mesh import Mesh, graded
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.symbolic import column
from saddlepath.errors import IllPosed, ModelError, SolveError, listing
from saddlepath.progress import announce


def equilibria(problem: Problem, settings: Settings, outcomes: list[LongRun]) -> list[Answer]:
    """The equilibrium towards each long run that can be reached."""
    if settings.tol > ROUGH and len(outcomes) == 1 and not settings.sparse:
        with suppress(SolveError):
            return equilibria(problem, replace(settings, sparse=True), outcomes)
    answers, failures = list[Answer](), list[SolveError]()
    for outcome in outcomes or [None]:  # type: ignore[list-item]
        try:
            answer = _equilibrium(
                problem, settings, outcome, settings.guesses[0] if settings.guesses else {}
            )
        except SolveError as failure:
            failures.append(failure)
            continue
        if answer.case is not None and not problem.equations.pairs:
            require_one_path(answer.case, answer.paths)
        if outcome is None or _nearest(answer.paths, outcomes) is outcome:
            answers.append(answer)
        else:
            failures.append(
                SolveError("The path does not end in the long run that it was aimed at.")
            )
    if not answers:
        raise failures[0]
    return answers


def _nearest(paths: Paths, outcomes: list[LongRun]) -> LongRun:
    def distance(outcome: LongRun) -> float:
        last = paths.only(outcome.names)
        if outcome.moves or outcome.continuum:
            return float(1e-3 + np.abs(last.growth - outcome.growth).max())
        return float((np.abs(last.values[-1, -1] - outcome.levels) / last.sizes[-1]).max())

    return min(outcomes, key=distance)


def _equilibrium(
    problem: Problem, settings: Settings, outcome: LongRun | None, guess: Guess
) -> Answer:
    end = problem.end if outcome is None else first_horizon(problem, settings, outcome)
    rough = first_mesh(problem, settings.edges(problem, end, outcome.fastest if outcome else 0), 3)
    if problem.equations.pairs:
        return _with_regimes(problem, settings, outcome, guess, rough.end)
    mesh = working_mesh(problem, settings, _start(problem, outcome, rough, guess), outcome)
    case, paths = _first_solution(problem, settings, outcome, guess, mesh)
    try:
        try:
            return refined(case, paths, settings)
        except (Violation, Inaccurate):
            require_one_path(case, paths)
            raise
        except SolveError:
            if outcome is not None or settings.mesh is not None or problem.large:
                raise
        # The first mesh was too coarse to see the path at all, so follow it from the start.
        paths = _by_longer_horizons(problem, settings, _start(problem, None, mesh, guess))
        return refined(Case(problem, Plan(), None, paths), paths, settings)
    except Violation as violation:
        raise IllPosed(
            f"The equilibrium path is not admissible: {violation} If a bound should bind for a "
            "while, declare it as a Complementarity."
        ) from None


def _start(problem: Problem, outcome: LongRun | None, mesh: Mesh, guess: Guess) -> Paths:
    if outcome is None:
        return overridden(cold_guess(problem, mesh), guess)
    return overridden(
        towards(problem, outcome, mesh, max(outcome.slowest, 5 / mesh.remaining[0])), guess
    )


def _first_solution(
    problem: Problem, settings: Settings, outcome: LongRun | None, guess: Guess, mesh: Mesh
) -> tuple[Case, Paths]:
    failures = []
    for start in _starts(problem, settings, outcome, guess, mesh):
        try:
            return solved_from(problem, settings, outcome, start())
        except Degenerate as failure:
            raise IllPosed(str(failure)) from None
        except SolveError as failure:
            failures.append(failure)
    raise failures[0]


def _starts(
    problem: Problem, settings: Settings, outcome: LongRun | None, guess: Guess, mesh: Mesh
) -> Iterator[Callable[[], Paths]]:
    start = _start(problem, outcome, mesh, guess)
    yield lambda: start
    if "max_iter" in settings.solver.options:
        return
    if outcome is not None:
        resting = towards(problem, outcome, mesh, 0.0, at_rest=True)
        yield lambda: solved_from(problem, settings, outcome, resting, by_steps=True)[1]
        yield lambda: walked_from(problem, settings, outcome)
        return
    yield lambda: _by_longer_horizons(problem, settings, start)
    if not problem.equations.shifts:
        for rest in long_runs(problem)[:2]:
            yield lambda rest=rest: towards(problem, rest, mesh, rest.slowest)  # type: ignore[misc]
    yield lambda: solved_from(problem, settings, None, start, by_steps=True)[1]


def solved_from(
    problem: Problem,
    settings: Settings,
    outcome: LongRun | None,
    guess: Paths,
    by_steps: bool = False,
) -> tuple[Case, Paths]:
    """The solver's solution of the square system on a guess's mesh, finished by Newton's steps."""
    case = Case(problem, Plan((outcome.binding if outcome else frozenset(),)), outcome, guess)
    if settings.solver.is_plain_ipopt and not by_steps:
        # A few digits at half the degree cost a fraction, and Newton's steps can mostly finish.
        mesh = case.guess.mesh
        coarse = mesh.with_degree(mesh.degree // 2) if mesh.degree > 3 and outcome else mesh
        with suppress(SolveError):
            rough = roughly_solved(case.square(case.guess.on(coarse)), settings.solver)
            return case, newton(case.square(rough.on(mesh)), most=8, tol=settings.tol)
    system = case.square(case.guess)
    nlp, start = system.nlp, system.start
    if nlp.constraints != nlp.unknowns:
        raise _miscounted(problem.equations, nlp.constraints - nlp.unknowns)
    if where := nlp.undefined(start):
        raise SolveError(
            f"NaN or infinity in {where}, at the starting values. Check the equation, or give a "
            "guess."
        )
    if settings.solver.name == "newton":
        if by_steps:
            start = continued(as_solver(system, settings.solver), nlp, start)
        return case, newton(system, start, settings.solver.options.get("max_iter", 40))
    nlp.equilibrate(start, 1.0)
    if by_steps:
        return case, system.grid.paths(continued(settings.solver, nlp, start))
    result = settings.solver(nlp, start)
    if result.status != "solved":
        raise failure_of(settings.solver, nlp, replace(result, status="failed"))
    return case, newton(system, result.unknowns)


def _miscounted(eq: Equations, excess: int) -> ModelError:
    free = [state.name for state in eq.states if state.jumps] + [c.name for c in eq.constants]
    if excess > 0:
        return ModelError(
            f"Too many conditions, by {excess}: {listing(row.name for row in eq.conditions)} are "
            "given for "
            f"{listing(v.name for v in eq.states + eq.constants) or 'no differentiated variable'}."
        )
    return ModelError(
        f"Too few conditions, by {-excess}. On a finite horizon each differentiated variable and "
        f"each time-free unknown needs one, at the start or the end. Look at {listing(free)}."
    )


def _by_longer_horizons(problem: Problem, settings: Settings, guess: Paths) -> Paths:
    """Solve on a short horizon first, and lengthen it by steps."""
    span, degree = problem.end - problem.start, guess.mesh.degree
    inner = [p.date for p in problem.equations.points if np.isfinite(p.date)]
    mesh = Mesh.through([problem.start, problem.start + span / 256], degree)
    reached, stride, paths = problem.start, span / 256, guess
    for _ in range(400):
        end = min(max([reached + stride, *inner]), problem.end)
        announce(f"lengthening the horizon to {end:.4g}")
        edges = np.append(mesh.edges[mesh.edges <= reached], np.linspace(reached, end, 4))
        short = replace(problem, end=end, breaks=[b for b in problem.breaks if b < end])
        try:
            paths = solved_from(short, settings, None, paths.on(first_mesh(short, edges, degree)))[
                1
            ]
        except SolveError as failure:
            if (stride := stride / 4) < 1e-6 * span:
                raise SolveError(
                    f"The path cannot be continued beyond t = {reached:.6g}. {failure}"
                ) from None
            continue
        mesh, reached, stride = paths.mesh, end, stride * 1.5
        if reached == problem.end:
            return paths if settings.mesh is None else paths.on(guess.mesh)
    raise SolveError(f"The path could be followed only up to t = {reached:.6g}.")


def _smoothed(problem: Problem, softness: float) -> Problem:
    """With slack * price = softness in place of each complementarity."""
    eq = problem.equations

    def soften() -> Equations:
        soft = ca.SX.sym("softness")
        rows = [
            Row(p.name, p.slack + p.price - ca.sqrt((p.slack - p.price) ** 2 + 4 * soft))
            for p in eq.pairs
        ]
        return replace(
            eq, equations=eq.equations + rows, pairs=[], parameters=column([eq.parameters, soft])
        )

    return replace(
        problem,
        equations=eq.derived("smoothed", soften),
        parameters=np.append(problem.parameters, softness),
    )


def _with_regimes(
    problem: Problem, settings: Settings, outcome: LongRun | None, guess: Guess, end: float
) -> Answer:
    """Smooth the complementarities to see the arcs, then solve with their dates as unknowns."""
    eq, span = problem.equations, end - problem.start
    sides = evaluate.kernel(
        eq, "pairs", lambda: [side for p in eq.pairs for side in (p.slack, p.price)]
    )
    # The smoothed system has no arcs, and a root count that need not match the long run's.
    aim = outcome and replace(outcome, binding=frozenset(), unstable=-1)
    failures: list[SolveError] = []
    for fineness in (1, 3):
        edges = problem.start + graded(
            span,
            span / (300 if outcome else 50) / fineness,
            1 + 0.08 / fineness,
            span / (20 if outcome else 50) / fineness,
        )
        mesh = first_mesh(problem, np.append(edges[:-1], end), 3)
        size = (
            np.abs(sides(*evaluate.instants(problem, _start(problem, outcome, mesh, guess))))
            .max(axis=0)
            .reshape(-1, 2)
            .max(axis=1)
            .max()
            or 1.0
        )
        try:
            first = 4
            paths = _first_solution(_smoothed(problem, 1e-4 * size**2), settings, aim, guess, mesh)[
                1
            ]
        except SolveError:
            first = 0
            paths = _first_solution(_smoothed(problem, size**2), settings, aim, guess, mesh)[1]
        for softness in 10.0 ** -np.arange(first + 1, 13):
            try:
                paths = solved_from(_smoothed(problem, softness * size**2), settings, aim, paths)[1]
            except SolveError:
                break  # what has been reached may already show the arcs
        slack, price = (sides(*evaluate.instants(problem, paths))[:, side::2] for side in (0, 1))
        plans = plans_from(problem, mesh, [pair.name for pair in eq.pairs], slack < price)
        try:
            return finish(problem, settings, paths, plans, outcome)
        except SolveError as failure:
            failures.append(failure)
    raise failures[0]
