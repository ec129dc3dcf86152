"""What an endless horizon asks of a problem before it can be solved."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from saddlepath.analysis.first_look import one_look
from saddlepath.analysis.guess import Guess, cold_guess, first_mesh, typical_values
from saddlepath.analysis.long_run import LongRun, long_run_ahead, long_runs
from saddlepath.analysis.optimality import bindable
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.settings import Settings
from saddlepath.analysis.starts import given_trends
from saddlepath.analysis.verify import limit_gaps
from saddlepath.discretize import evaluate, structure
from saddlepath.discretize.direct import costate_name, pinned
from saddlepath.discretize.equations import END, START, Equations, Point, Row
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.symbolic import column, involves
from saddlepath.errors import IllPosed, ModelError, SolveError, listing
from saddlepath.solvers import registry


def names_the_end(problem: Problem) -> bool:
    """Whether the objective or a condition uses a value at the end."""
    eq = problem.equations
    ends = [point.symbol for point in eq.points if point.date == END]
    return eq.derived("names the end", lambda: involves(eq.of_no_date(), ends))


def without_the_end(problem: Problem) -> Problem:
    """Conditions on the end of an endless horizon are limits: not imposed, but checked after."""
    eq = problem.equations
    if not names_the_end(problem):
        return problem
    ends = column(point.symbol for point in eq.points if point.date == END)
    if eq.objective is not None and involves(eq.objective, ends):
        raise ModelError(
            "The objective uses a value at the end of an endless horizon. Give Time an end, or "
            "pass horizon= to solve, to use it as a terminal value."
        )

    def stripped() -> Equations:
        conditions, limits = (
            [r for r in rows if not involves(r.expr, ends)] for rows in (eq.conditions, eq.limits)
        )
        return replace(eq, conditions=conditions, limits=limits)

    return replace(problem, equations=eq.derived("without the end", stripped))


def meeting_the_end(problem: Problem, answers: list[Answer]) -> list[Answer]:
    """The answers whose limits meet the conditions on the end."""
    if not names_the_end(problem):
        return answers
    eq, kept, broken = problem.equations, [], []
    for answer in answers:
        gaps = limit_gaps(problem, answer.paths)[0]
        gaps[: len(eq.conditions)] = -np.abs(gaps[: len(eq.conditions)])
        broken = [
            row.name
            for row, gap in zip(eq.conditions + eq.limits, gaps, strict=True)
            if gap < -1e-4
        ]
        kept += [answer] * (not broken)
    if not kept:
        raise IllPosed(
            f"The path's limit does not satisfy {listing(broken)}. An endless horizon needs no "
            "condition at its end: remove it, or give Time an end."
        )
    return kept


def fixed_for_ever(problem: Problem) -> str:
    """A hint for a message, if a differentiated variable seems to have been fixed as a whole."""
    given = pinned(problem)
    for name in (state.name for state in problem.equations.states):
        if (name, START) in given and given[name, START] == given.get((name, END)):
            return (
                f" Note that {name} is fixed at the start and at the end, as {name}.fix() does. "
                "For an initial condition, fix it at date 0 alone."
            )
    return ""


def for_ever(problem: Problem) -> Problem:
    """The same economy with no end, which has the long run that a finite horizon passes near."""
    eq = problem.equations
    ends = [point.symbol for point in eq.points if point.date == END]
    if eq.objective is not None and involves(eq.objective, ends):
        unvalued = ca.substitute(eq.objective, column(ends), ca.SX.ones(len(ends)))
        eq = eq.derived("no terminal value", lambda: replace(problem.equations, objective=unvalued))
    return without_the_end(replace(problem, equations=eq, end=np.inf, free_end=None))


def hints(guesses: tuple[Guess, ...]) -> dict[str, float]:
    """The numbers in the first guess, around which long runs are sought."""
    first = guesses[0] if guesses else {}
    return {name: float(given) for name, given in first.items() if not callable(given)}


def with_long_runs(
    problem: Problem, near: Mapping[str, float], trends: Mapping[str, float]
) -> tuple[Problem, list[LongRun]]:
    """The long runs, and the problem that they belong to.

    The costate of a growing population, say, need have no trend, and nothing depends on it. Where
    such costates stand in the way they are left out.
    """
    eq = problem.equations
    if eq.objective is None:
        return problem, long_runs(problem, near, trends)
    given = eq.derived("beyond control", lambda: _beyond_control(eq))
    simpler = (
        replace(problem, equations=eq.derived("unpriced", lambda: replace(eq, unpriced=given)))
        if given
        else problem
    )
    found: list[LongRun] = []
    for version in [simpler] if not given or given_trends(problem) else [problem, simpler]:
        found = long_runs(version, near, trends)
        if any(outcome.reachable for outcome in found):
            return version, found
    ahead = _along_the_turnpike(simpler)
    return simpler, ahead if any(outcome.reachable for outcome in ahead) else found


def _along_the_turnpike(problem: Problem) -> list[LongRun]:
    """The long run that the middle of a long finite horizon comes close to."""
    eq = problem.equations
    end = max([problem.start, *problem.breaks]) + (
        7 / problem.discount if problem.discount > 0 else 200
    )
    finite = replace(problem, end=end)
    mesh, look = first_mesh(finite, np.linspace(problem.start, end, 41), 3), None
    for version in (finite, _with_debts_repaid(finite)):
        with suppress(SolveError):
            guess = cold_guess(version, mesh, 1.0)
            look = one_look(version, registry.find("ipopt"), guess, stepwise=True).until(0.6 * end)
            break
    if look is None:
        return []
    binding = frozenset(
        row.name for row, binds in zip(eq.inequalities, look.binding[-1], strict=True) if binds
    )
    priced = [name for name in look.paths.names if name not in map(costate_name, eq.unpriced)]
    return long_run_ahead(problem, look.paths.only(priced), binding, [])


def _with_debts_repaid(finite: Problem) -> Problem:
    """With each stock that has no floor ending at zero, as transversality has it in the limit."""
    eq = finite.equations

    def repaid() -> Equations:
        exempt = {row.bounds[0] for row in eq.inequalities if row.bounds} | _beyond_control(eq)
        ends = [Point(ca.SX.sym("end"), s.name, END) for s in eq.states if s.name not in exempt]
        rows = [Row(f"{point.variable} at the end", point.symbol) for point in ends]
        return replace(eq, points=eq.points + ends, conditions=eq.conditions + rows)

    return replace(finite, equations=eq.derived("debts repaid", repaid))


def _beyond_control(eq: Equations) -> frozenset[str]:
    """The stocks that start at given values and move by themselves."""
    given = set(structure.initial_conditions(eq).values())
    unknowns: list[Any] = [*eq.paths, *eq.shifts, *eq.constants]
    for _ in eq.states:
        others = [u.symbol for u in unknowns if u.name not in given]
        given = {name for name in given if not involves(eq.rates[eq.index[name]], others)}
    return frozenset(given)


def destinations(
    problem: Problem, settings: Settings, found: list[LongRun] | None = None
) -> list[LongRun]:
    """Of the long runs, those to which a unique path can lead, the nearest first."""
    if found is None:
        found = long_runs(problem, hints(settings.guesses), settings.trends)
    if not found:
        raise IllPosed(no_long_run(problem))
    resting = [outcome for outcome in found if starts_on(problem, outcome)]
    reachable = resting or [outcome for outcome in found if outcome.reachable]
    if not reachable and all(not outcome.maximum for outcome in found):
        raise IllPosed(
            "The problem has no optimum, or is unbounded: at its steady state the objective "
            "gains from swinging the controls to and fro. Check the objective's sense and "
            "curvature."
        )
    if not reachable:
        raise IllPosed(
            _wrong_roots(problem, min(found, key=lambda o: (o.moves, abs(o.unstable - o.needed))))
        )
    # With shifts the count is only a guide, but where it tells long runs apart it is followed.
    reachable = [
        outcome for outcome in reachable if outcome.unstable == outcome.needed
    ] or reachable
    if not any(settings.trends.values()) and (missed := _missed_saddle(problem, found, reachable)):
        raise IllPosed(
            f"{_wrong_roots(problem, missed)} If the economy is meant to grow, say so with trends=."
        )
    if any(settings.trends.values()):
        reachable = [outcome for outcome in reachable if outcome.moves] or reachable
    if all(
        o.roots is not None and ((o.roots.real == 0) & (o.roots.imag != 0)).any() for o in reachable
    ):
        raise IllPosed(
            "The long run has purely imaginary roots: paths cycle around it and do not settle. "
            "Give Time an end."
        )
    if len(reachable) == 1:
        return reachable
    typical = typical_values(problem)
    stocks = [i for i, state in enumerate(problem.equations.states) if not state.jumps]
    first = np.array([typical[problem.equations.states[i].name] for i in stocks])
    return sorted(
        reachable,
        key=lambda o: float(
            (
                np.abs(o.levels[stocks] - first)
                / (np.abs(o.levels[stocks]) + np.abs(first) + 1e-300)
            ).sum()
        ),
    )


def _missed_saddle(
    problem: Problem, found: list[LongRun], reachable: list[LongRun]
) -> LongRun | None:
    """A saddle from which an equilibrium explodes, for want of a variable that may jump.

    The explosion looks like balanced growth. Real growth leaves the origin, in positive stocks.
    """
    eq = problem.equations
    if eq.objective is not None or not all(outcome.moves for outcome in reachable):
        return None
    floored = {row.bounds[0] for row in eq.inequalities if row.bounds}
    for rest in found:
        saddle = rest.verdict == "unstable" and rest.slowest and not (rest.moves or rest.continuum)
        if saddle and (
            rest.levels[: len(eq.states)].any() or not floored & {s.name for s in eq.states}
        ):
            return rest
    return None


def starts_on(problem: Problem, outcome: LongRun) -> bool:
    """Whether an equilibrium of stocks alone starts on an unstable steady state, and so stays."""
    eq, given = problem.equations, pinned(problem)
    first = np.array([given.get((state.name, START), np.nan) for state in eq.states])
    still = (
        eq.objective is None
        and outcome.verdict == "unstable"
        and not outcome.moves
        and not problem.breaks
    )
    return (
        still
        and eq.autonomous
        and bool(np.allclose(first, outcome.levels[: len(first)], rtol=1e-13, atol=0))
    )


def no_long_run(problem: Problem) -> str:
    """The message for a search that finds nothing."""
    eq = problem.equations
    mesh = first_mesh(
        problem, problem.start + np.array([0, 1, 10, 100, 1000 + max([0, *problem.breaks])]), 3
    )
    rows = evaluate.kernel(
        eq,
        "everything",
        lambda: [*eq.rates, *(r.expr for r in eq.equations), *(i.flow for i in eq.integrals)],
    )
    names = [*eq.law_names, *(row.name for row in eq.equations), *(i.name for i in eq.integrals)]
    for node, row in np.argwhere(
        np.isnan(rows(*evaluate.instants(problem, cold_guess(problem, mesh))))
    )[:1]:
        return (
            f"NaN in {names[row]} at t = {mesh.dates[node]:.6g}, at the starting values. Check "
            "the equation, or give a guess or bounds."
        )
    if eq.objective is None:
        return (
            "No steady state or balanced growth path was found. Check the equations, give rough "
            "long-run values with initialize= or guess=, name growth rates with trends=, or give "
            "Time an end."
        )
    capped = [name for name in bindable(eq) if ">=" not in name]
    conflict = f" Or it is infeasible, if {listing(capped)} cannot hold for ever." if capped else ""
    return (
        "No steady state or balanced growth path with finite welfare was found. Most likely "
        "welfare diverges (the problem is unbounded), because growth outruns the discount rate. "
        "Otherwise give rough long-run values with initialize= or guess=, or give Time an end "
        "and a terminal value." + conflict
    )


def with_the_count(problem: Problem, found: list[LongRun], failure: SolveError) -> SolveError:
    """A failure, led by the count of roots if no steady state has the right one."""
    resting = [outcome for outcome in found if not outcome.moves and outcome.roots is not None]
    if not resting or any(outcome.reachable for outcome in resting):
        return failure
    return IllPosed(
        f"{_wrong_roots(problem, resting[0])} A search in another direction failed: {failure}"
    )


def _wrong_roots(problem: Problem, outcome: LongRun) -> str:
    assert outcome.roots is not None
    eq, count = problem.equations, len(outcome.roots)
    stocks = [state.name for state in eq.states if not state.jumps]
    shown = listing(f"{root:.4g}" if root.imag else f"{root.real:.4g}" for root in outcome.roots)
    where = listing(
        f"{name} = {level:.6g}"
        for name, level in zip(outcome.names, outcome.levels[: len(eq.states)], strict=False)
    )
    advice = (
        "Many paths converge to it. A stock may lack its initial condition."
        if outcome.verdict == "indeterminate"
        else "No path converges to it. A variable that should jump may have an initial condition, "
        "or a sign may be wrong."
    )
    return (
        f"Wrong number of stable roots: the long run at {where} is {outcome.verdict}, with "
        f"{count - outcome.unstable} stable roots where {count - outcome.needed} are needed "
        f"(roots: {shown}; stocks: {listing(stocks) or 'none'}). {advice}"
    )
