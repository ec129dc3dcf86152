"""News that nobody foresaw: the economy is solved again from each date, and the parts joined."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from saddlepath.analysis.parameters import with_params, with_stocks
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.reported import Reported, numbers
from saddlepath.declare.marks import JustBefore, mark_of
from saddlepath.discretize import evaluate, structure
from saddlepath.discretize.equations import END, START, column, involves
from saddlepath.discretize.mesh import FLOATING, Mesh
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.signals import Signal, SolvedSignal
from saddlepath.discretize.symbols import name_of
from saddlepath.errors import ModelError, SolveError
from saddlepath.progress import announce


def surprised(
    m: Any,
    expected: Answer,
    surprises: Mapping[float, Mapping[str, float]],
    read: Callable[[], Problem],
    solve: Callable[[Problem], Answer],
) -> Answer:
    """The path as it is lived, from the one that was first `expected`."""
    first, episodes = expected.problem, [expected]
    if not isinstance(surprises, Mapping) or not all(
        isinstance(news, Mapping) for news in surprises.values()
    ):
        raise ModelError('surprises must map dates to new values, as in {10: {"tax": 0.2}}.')
    for date in surprises:
        if not isinstance(date, Real) or not first.start <= date < first.end:
            raise ModelError(
                f"A surprise must come between t = {first.start:g} and the end, not at {date!r}."
            )
    with ExitStack() as news:
        for date in sorted(surprises):
            announce(f"solving after the surprise at t = {date:g}")
            news.enter_context(with_params(m, surprises[date]))
            before = _just_before(m, episodes[-1], date)
            news.enter_context(with_params(m, before))
            try:
                episodes.append(solve(_resumed(read(), episodes[-1], float(date), set(before))))
            except SolveError as failure:
                failure.args = (f"After the surprise at t = {date:g}: {failure}",)
                raise
    return _joined(
        [
            e
            for e, later in zip(episodes, [*episodes[1:], None], strict=True)
            if later is None or later.problem.start > e.problem.start
        ]
    )


def _just_before(m: Any, expected: Answer, date: float) -> dict[str, float]:
    paths = expected.shown.paths
    levels = paths.at(np.array([date]), -1.0)[0]
    return {
        name_of(param, index): float(levels[paths.index[name_of(mark.source, index)]])
        for param in m.component_objects(pyo.Param, descend_into=True)
        if isinstance(mark := mark_of(param), JustBefore)
        for index in param
    }


def _resumed(problem: Problem, expected: Answer, date: float, remembered: set[str]) -> Problem:
    """The problem from a date on, with the stocks and histories that have come about by then."""
    eq = problem.equations
    inner = column(p.symbol for p in eq.points if p.date not in (START, END) and p.date <= date)
    whole = column(i.symbol for i in eq.integrals)
    rows = column(row.expr for row in eq.conditions + eq.limits)
    if problem.free_end or involves(rows, whole) or involves(column(eq.of_no_date()), inner):
        raise ModelError(
            "A surprise cannot be combined with a free end date, a constraint on a present "
            "value, or a condition at an earlier inner date. Carry what is left of a budget as a "
            "stock."
        )
    stocks = {state.name for state in eq.states if not state.jumps}
    declared = {variable.name for variable in eq.paths if variable.role == "declared"}
    prices = column(
        p.symbol for p in eq.points if p.date == START and p.variable in declared - stocks
    )
    memory = column(
        eq.parameters[i]
        for i in range(eq.parameters.numel())
        if eq.parameters[i].name() in remembered
    )
    for row, state in structure.initial_conditions(eq).items():
        # A condition that values a stock at other variables holds again, at their new values.
        own = column(p.symbol for p in eq.points if p.date == START and p.variable == state)
        expr = eq.conditions[row].expr
        if involves(expr, memory) or (
            eq.objective is None and involves(expr, prices) and involves(expr, own)
        ):
            stocks.remove(state)
    paths = expected.paths
    levels = paths.at(np.array([date]), -1.0)[0]
    carried = with_stocks(
        problem, {s.name: levels[paths.index[s.name]] for s in eq.states if s.name in stocks}
    )
    outside, kinks = (
        dict(problem.outside),
        [expected.problem.start, *expected.problem.breaks, *paths.mesh.edges[paths.mesh.switches]],
    )
    breaks = set(problem.breaks)
    for shift, (distance, _) in zip(eq.shifts, problem.shifts, strict=True):
        if distance < 0:
            outside[shift.name] = _history(
                expected,
                shift.source,
                expected.problem.outside.get(shift.name) or outside[shift.name],
            )
            breaks |= {float(kink - distance) for kink in kinks if kink < date}
    later = replace(
        carried,
        start=date,
        outside=outside,
        breaks=sorted(b for b in breaks if date < b < problem.end),
    )
    return replace(
        later,
        starting_values={
            k: v for k, v in later.starting_values.items() if not isinstance(v, Signal)
        },
    )


def _history(expected: Answer, source: str, older: Signal | None) -> Signal:
    path, start = expected.paths.only([source]), expected.problem.start

    def levels(dates: np.ndarray) -> np.ndarray:
        dates = np.atleast_1d(dates)
        found, early = path.at(np.maximum(dates, start))[:, 0], dates < start
        if older is not None and early.any():
            found[early] = older(dates[early], dates[early])
        return found

    return SolvedSignal(levels)


def lived_meshes(episodes: list[Answer] | tuple[Answer, ...]) -> list[Mesh]:
    """Each episode's mesh up to the next surprise, all of one degree."""
    degree, meshes = max(e.paths.mesh.degree for e in episodes), []
    for episode, later in zip(episodes, [*episodes[1:], None], strict=True):
        mesh = episode.paths.mesh.with_degree(degree)
        if later is not None:
            until = later.problem.start
            mesh = (
                mesh.extended(until, 1 / max(np.abs(episode.problem.rates).max(initial=0), 1e-9))
                if until > mesh.end
                else mesh
            )
            edges = np.append(mesh.edges[mesh.edges < until - 1e-9 * (until - mesh.start)], until)
            mesh = Mesh(
                edges, np.diff(edges), degree, mesh.ties[: len(edges)], mesh.arcs[: len(edges) - 1]
            )
        meshes.append(mesh)
    return meshes


def lived_integrals(
    episodes: list[Answer] | tuple[Answer, ...], problems: list[Problem] | None = None
) -> np.ndarray:
    """Each integral along the path as it is lived. `problems` may replace the episodes' own."""
    problems = problems or [episode.problem for episode in episodes]
    total, weight = np.zeros(len(problems[0].rates)), np.ones(len(problems[0].rates))
    for episode, problem, mesh in zip(
        episodes[:-1], problems, lived_meshes(episodes), strict=False
    ):
        parts = np.clip(np.ceil(mesh.widths * np.abs(problem.rates).max(initial=0) / 2), 1, 100)
        mesh = mesh.cut({i: np.linspace(0, 1, int(n) + 1)[1:-1] for i, n in enumerate(parts)})
        flows = evaluate.flows(problem.equations)(
            *evaluate.instants(problem, episode.paths, mesh.dates, mesh.middles)
        )
        total += weight * (
            mesh.weights @ (flows * np.exp(-np.outer(mesh.dates - mesh.start, problem.rates)))
        )
        weight *= np.exp(-problem.rates * (mesh.end - mesh.start))
    return total + weight * sum(evaluate.integrals(problems[-1], episodes[-1].paths))


def _joined(episodes: list[Answer]) -> Answer:
    last, meshes = episodes[-1], lived_meshes(episodes)
    whole = Mesh(
        np.append(np.concatenate([mesh.edges[:-1] for mesh in meshes]), meshes[-1].end),
        np.concatenate([mesh.widths for mesh in meshes]),
        meshes[0].degree,
        np.append(
            np.concatenate([np.where(mesh.ties[:-1] == FLOATING, FLOATING, -1) for mesh in meshes]),
            -1,
        ),
        np.zeros(sum(map(len, meshes)), dtype=int),
    )

    def glued(parts: list[Paths]) -> Paths:
        final = parts[-1]
        values = [
            part.only(final.names).on(mesh).with_trend(final.growth, final.drift).values
            * np.exp(-final.growth * (mesh.start - whole.start))
            for part, mesh in zip(parts, meshes, strict=True)
        ]
        return replace(final, mesh=whole, values=np.concatenate(values))

    paths, shown = glued([e.paths for e in episodes]), glued([e.shown.paths for e in episodes])
    problem = replace(
        last.problem, start=whole.start, named_parameters=episodes[0].problem.named_parameters
    )
    objective, values = numbers(problem, paths, lived_integrals(episodes))
    notes = dict.fromkeys(note for episode in episodes for note in episode.notes)
    error = math.fsum(episode.error for episode in episodes)
    return Answer(
        problem,
        None,
        paths,
        Reported(shown, shown.sizes, last.shown.tails),
        objective,
        values,
        error,
        tuple(notes),
        tuple(episodes),
    )
