"""The best path that follows a sequence of arcs which the user names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from saddlepath.analysis.finish import finish
from saddlepath.analysis.first_look import first_look, look_mesh, time_scale
from saddlepath.analysis.guess import cold_guess, overridden, towards
from saddlepath.analysis.long_run import LongRun, long_runs_in
from saddlepath.analysis.optimality import bindable
from saddlepath.analysis.plan import Binding, Plan, plans_from
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.settings import Settings
from saddlepath.analysis.solution import Arc, binding_label
from saddlepath.analysis.verify import Violation, binding_limits
from saddlepath.discretize.problem import Problem
from saddlepath.errors import ModelError, SolveError, unknown_name


def checked_arcs(problem: Problem, arcs: Sequence[Any]) -> tuple[Binding, ...]:
    """Each arc as the set of inequalities that bind. Labels, names and Arcs are all taken."""
    if problem.equations.objective is None:
        raise ModelError("arcs= prices a planner's candidate, and this model has no objective.")
    entries = [_words(arc) for arc in arcs] if isinstance(arcs, list | tuple) else []
    if not entries or not all(isinstance(word, str) for words in entries for word in words):
        raise ModelError(
            'arcs must be a list with one entry an arc, such as ["u = 1", "interior"].'
        )
    names, controls = bindable(problem.equations), [v.name for v in problem.equations.paths]
    known = {binding_label(name): name for name in names} | {name: name for name in names}
    for word in (word for words in entries for word in words if word not in [*known, "interior"]):
        if not word.endswith(" singular"):
            raise unknown_name("inequality", word, [*known, "interior"])
        if (control := word.removesuffix(" singular")) not in controls:
            raise unknown_name("control", control, controls)
    found = [frozenset(known[word] for word in words if word in known) for words in entries]
    if any(one == other for one, other in zip(found, found[1:], strict=False)):
        raise ModelError("Two neighbouring entries of arcs are the same.")
    return tuple(found)


def _words(arc: Any) -> list[Any]:
    if isinstance(arc, Arc):
        return list(arc.binding)
    if isinstance(arc, str):
        return arc.split(", ")
    return list(arc) if isinstance(arc, Iterable) else [arc]


def priced(problem: Problem, settings: Settings, arcs: tuple[Binding, ...]) -> list[Answer]:
    """The answers with these arcs, one for each long run that they can end in."""
    outcomes: list[LongRun | None] = [None]
    if problem.endless:
        outcomes = [outcome for outcome in long_runs_in(problem, arcs[-1]) if outcome.reachable]
    found, failures = [], [SolveError("There is no long run in which the last arc lasts for ever.")]
    for outcome in outcomes:
        try:
            found.append(_towards(problem, settings, arcs, outcome))
        except SolveError as failure:
            failures.append(failure)
    if not found:
        raise SolveError(f"No path follows the prescribed arcs. {failures[-1]}")
    return sorted(found, key=lambda answer: -problem.equations.sense * (answer.objective or 0.0))


def _towards(
    problem: Problem, settings: Settings, arcs: tuple[Binding, ...], outcome: LongRun | None
) -> Answer:
    mesh, names = (
        look_mesh(problem, settings, outcome, 1),
        [row.name for row in problem.equations.inequalities],
    )
    start = (
        cold_guess(problem, mesh)
        if outcome is None
        else towards(problem, outcome, mesh, 8 / time_scale(problem, outcome))
    )
    start = overridden(start, settings.guesses[0] if settings.guesses else {})
    failures: list[SolveError] = []
    for held in _timings(arcs, mesh.start, mesh.end, problem.endless):
        try:
            look = first_look(problem, settings, start, outcome, held)
            plans = [
                p
                for p in plans_from(problem, look.paths.mesh, names, look.binding)
                if p.arcs == arcs
            ]
            limits = binding_limits(problem, look.paths, arcs[-1])
            plans = [replace(plan, limits=limits) for plan in [*plans, held] if plan is not None]
            if plans:
                return finish(problem, settings, look.paths, plans, outcome)
        except SolveError as failure:
            failures.append(failure)
    raise next((failure for failure in failures if isinstance(failure, Violation)), failures[-1])


def _timings(
    arcs: tuple[Binding, ...], start: float, end: float, endless: bool
) -> Iterator[Plan | None]:
    """Guesses of the switch dates, after a look in which nothing is held."""
    steps = np.arange(1, len(arcs)) / len(arcs)
    if len(arcs) > 1:
        yield None
    for reach in ((0.04, 0.008, 0.2) if endless else (1.0, 0.2, 1.8))[: 3 if len(arcs) > 1 else 1]:
        shares = steps * reach if reach <= 1 else steps ** (1 / reach**2)
        yield Plan(arcs, tuple((start + (end - start) * shares).tolist()))
