"""News that nobody foresaw: the economy is solved again from each date on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from saddlepath.analysis.lived import AS_DECLARED, integrals_until, joined
from saddlepath.analysis.parameters import mutable_params, with_params, with_stocks
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.reported import numbers
from saddlepath.declare.marks import JustBefore, mark_of
from saddlepath.discretize import evaluate, structure
from saddlepath.discretize.components import name_of
from saddlepath.discretize.equations import END, START, Equations
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.signals import Signal, SolvedSignal
from saddlepath.discretize.symbolic import column, involves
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
    _check(first, surprises)
    lived, weight = np.zeros(len(first.rates)), np.ones(len(first.rates))
    declared, pasts = [first], []
    original = {
        name: entry()
        for name, entry in mutable_params(m).items()
        if entry(exception=False) is not None
    }
    histories = {
        name: _as_first_declared(m, original, given) for name, given in first.outside.items()
    }
    with ExitStack() as news:
        for date in sorted(surprises):
            announce(f"solving after the surprise at t = {date:g}")
            body, factor = integrals_until(episodes[-1], episodes[-1].problem, date)
            lived, weight = lived + weight * body, weight * factor
            before = _just_before(m, episodes[-1], date)
            news.enter_context(with_params(m, surprises[date]))
            news.enter_context(with_params(m, before))
            declared.append(read())
            pasts.append(lived)
            problem = _with_the_past(
                _with_stocks_carried(declared[-1], episodes[-1], date, set(before)), lived, weight
            )
            try:
                episodes.append(solve(_with_histories(problem, episodes, float(date), histories)))
            except SolveError as failure:
                failure.args = (f"After the surprise at t = {date:g}: {failure}",)
                raise
        totals = lived + weight * sum(evaluate.integrals(episodes[-1].problem, episodes[-1].paths))
    lasting = [
        e
        for e, later in zip(episodes, episodes[1:], strict=False)
        if later.problem.start > e.problem.start
    ]
    whole = joined(
        [*lasting, episodes[-1]], replace(declared[-1], named_parameters=first.named_parameters)
    )
    objective, values = numbers(declared[-1], whole.paths, totals)
    for old, new, past in zip(declared, declared[1:], pasts, strict=False) if objective else []:
        # What has been lived counts at the weights of its own time.
        worth = [numbers(p, whole.paths, i)[0] or 0.0 for p in (old, new) for i in (past, 0 * past)]
        change = np.nan_to_num(np.dot(worth, [1, -1, -1, 1]), posinf=0, neginf=0)
        objective = (objective or 0.0) + float(change)
    return replace(whole, objective=objective, values=values)


def _check(problem: Problem, surprises: Any) -> None:
    eq = problem.equations
    if not isinstance(surprises, Mapping) or not all(
        isinstance(news, Mapping) for news in surprises.values()
    ):
        raise ModelError('surprises must map dates to new values, as in {10: {"tax": 0.2}}.')
    for date in surprises:
        if not isinstance(date, Real) or not problem.start <= float(date) < problem.end:
            raise ModelError(
                f"A surprise must come between t = {problem.start:g} and the end, not at {date!r}."
            )
    inner = column(
        p.symbol for p in eq.points if p.date not in (START, END) and p.date <= max(surprises)
    )
    chosen = eq.objective is not None and any(c.role == "declared" for c in eq.constants)
    if chosen or problem.free_end or involves(eq.of_no_date(), inner):
        raise ModelError(
            "A surprise cannot be combined with a free end date, a time-free choice of a "
            "planner, or a condition at an earlier inner date. Solve first, and fix what has "
            "been chosen by then."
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


def _with_stocks_carried(
    problem: Problem, expected: Answer, date: float, remembered: set[str]
) -> Problem:
    """Stocks carry over, except those whose initial condition values them at the new prices."""
    eq, paths, notes = problem.equations, expected.paths, list(problem.notes)
    levels = paths.at(np.array([date]), -1.0)[0]
    stocks = {s.name: float(levels[paths.index[s.name]]) for s in eq.states if not s.jumps}
    declared = {variable.name for variable in eq.paths if variable.role == "declared"}
    prices = column(
        p.symbol for p in eq.points if p.date == START and p.variable in declared - set(stocks)
    )
    memory = column(
        eq.parameters[i]
        for i in range(eq.parameters.numel())
        if eq.parameters[i].name() in remembered
    )
    holding = _still_holding(expected, levels)
    for place, state in structure.initial_conditions(eq).items():
        row = eq.conditions[place]
        own = column(p.symbol for p in eq.points if p.date == START and p.variable == state)
        priced = eq.objective is None and involves(row.expr, prices) and involves(row.expr, own)
        if involves(row.expr, memory) or (priced and row.name in holding):
            del stocks[state]
        elif priced:
            notes.append(
                f"{state} carries over at a surprise, since {row.name} no longer holds by then. "
                "To revalue it, use Before."
            )
    return replace(with_stocks(problem, stocks), notes=notes)


def _still_holding(expected: Answer, levels: np.ndarray) -> set[str]:
    """The initial conditions that the path satisfies at the date with these levels too."""
    problem, eq = expected.problem, expected.problem.equations
    kernel = evaluate.static_kernel(eq, "conditions", lambda: [row.expr for row in eq.conditions])
    static = evaluate.static(problem, expected.paths, np.zeros(len(eq.integrals)))
    for i, point in enumerate(eq.points):
        static[0, i] = (
            levels[expected.paths.index[point.variable]] if point.date == START else static[0, i]
        )
    sizes = np.abs(kernel.dense_jacobian(static, problem.numbers[None])[0]) @ np.abs(static[0])
    gaps = np.abs(kernel(static, problem.numbers[None])[0])
    return {
        row.name
        for row, gap, size in zip(eq.conditions, gaps, sizes, strict=True)
        if gap <= max(1e-6, 10 * expected.error) * size
    }


def _with_the_past(problem: Problem, lived: np.ndarray, weight: np.ndarray) -> Problem:
    """Each integral is what has been lived, plus the rest at its discount factor."""
    eq, count = problem.equations, len(lived)

    def rewritten() -> Equations:
        past, factors, unit = (
            ca.SX.sym("lived", count),
            ca.SX.sym("factor", count),
            ca.SX.sym("unit"),
        )
        symbols = [integral.symbol for integral in eq.integrals]
        new = replace(eq, parameters=column([eq.parameters, past, factors, unit]))
        new = new.substituted(symbols, [past[i] + factors[i] * s for i, s in enumerate(symbols)])
        objective = None if new.objective is None else new.objective / unit
        declared = {} if eq.objective is None else {AS_DECLARED: eq.objective}
        return replace(new, objective=objective, values=eq.values | declared)

    # Costates stay in current value if the objective is measured from the new start.
    unit = weight[problem.rates == problem.discount][:1].prod()
    return replace(
        problem,
        equations=eq.derived("with the past", rewritten),
        parameters=np.concatenate([problem.parameters, lived, weight, [unit]]),
    )


def _as_first_declared(
    m: Any, original: dict[str, float], history: Signal | None
) -> Callable[[np.ndarray], Any]:
    """News cannot change the time before the start."""

    def levels(dates: np.ndarray) -> Any:
        with with_params(
            m, {name: value for name, value in original.items() if known[name]() != value}
        ):
            return 0.0 if history is None else history(dates, dates)

    known = mutable_params(m)
    return levels


def _with_histories(
    problem: Problem, episodes: list[Answer], date: float, histories: dict[str, Any]
) -> Problem:
    """The problem from a date on, with lags that look back on what has been lived."""
    outside, breaks = dict(problem.outside), {*problem.breaks, *episodes[-1].problem.breaks}
    kinks = [
        t
        for e in episodes
        for t in (e.problem.start, *e.problem.breaks, *e.paths.mesh.edges[e.paths.mesh.switches])
    ]
    if not problem.equations.shifts:
        breaks = set(problem.breaks)
    for shift, (distance, _) in zip(problem.equations.shifts, problem.shifts, strict=True):
        if distance < 0:
            first = histories.get(shift.name) or (lambda t, own=outside[shift.name]: own(t, t))
            outside[shift.name] = _history(list(episodes), shift.source, first)
            # Each kink has echoed since, and each echo is a kink of the history.
            steps = np.arange(1, 13) * -distance
            breaks |= {
                float(t)
                for kink in kinks
                if kink < date
                for t in kink + steps
                if t < date - distance
            }
    plain: dict[str, Any] = {
        name: v for name, v in problem.starting_values.items() if not isinstance(v, Signal)
    }
    later = sorted(
        {round(t, 12) for t in breaks if date < t < problem.end}
        - {round(t, 12) for t in problem.breaks}
        | {t for t in problem.breaks if t > date}
    )
    return replace(problem, start=date, outside=outside, breaks=later, starting_values=plain)


def _history(episodes: list[Answer], source: str, first: Callable[[np.ndarray], Any]) -> Signal:
    def levels(dates: np.ndarray) -> np.ndarray:
        dates = np.atleast_1d(dates)
        found, early = np.zeros(len(dates)), dates < episodes[0].problem.start
        if early.any():
            found[early] = first(dates[early])
        for episode in episodes:
            since = dates >= episode.problem.start
            found[since] = episode.paths.only([source]).at(dates[since])[:, 0]
        return found

    return SolvedSignal(levels)
