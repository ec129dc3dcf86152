"""Rewrites equations as declared into the form that is collocated."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce

import casadi as ca
import numpy as np

from saddlepath.discretize import structure
from saddlepath.discretize.equations import END, START, Equations, Point, Row, Variable
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.sums import written_out
from saddlepath.discretize.symbolic import SX, column, involves, over
from saddlepath.errors import ModelError, listing


def simplified(problem: Problem, fixings: set[str]) -> Problem:
    """The same problem with explicit rates and discounting, and its stocks told from its prices."""
    problem = _with_explicit_discounting(_with_whole_equations(problem))
    problem = replace(problem, equations=_with_explicit_rates(problem))
    if problem.equations.objective is None:
        _mark_jumps(problem.equations)
        return problem
    problem = _with_end_limits(_with_points_on_states(problem, fixings))
    eq = problem.equations

    def discounted() -> Equations:
        valued = [i.rate for i in eq.integrals if involves(eq.objective, i.symbol)]
        return replace(eq, discount=reduce(ca.fmin, valued) if valued else ca.SX(0))

    return replace(problem, equations=eq.derived("with its discount rate", discounted))


def _a_date_in_each_stretch(problem: Problem) -> np.ndarray:
    fences = np.array([problem.start, *problem.breaks])
    return fences + np.minimum(np.diff([*fences, problem.end]), 1) / 2


def _never_zero(problem: Problem, slope: SX) -> bool:
    """Whether a derivative's coefficient is there in every stretch, at these parameter values."""
    eq, dates = problem.equations, _a_date_in_each_stretch(problem)
    trial = np.random.default_rng(0).uniform(0.3, 3, eq.instant.numel())
    function = ca.Function("slope", [eq.instant, eq.data], [written_out(eq, slope)])
    return bool((function(trial, problem.data(dates, dates).T).full() != 0).all())


def _with_whole_equations(problem: Problem) -> Problem:
    """Join equations that take turns, such as one until a date and another after it."""
    eq = problem.equations
    partial = [row for row in eq.equations if row.holds is not None]
    if not partial:
        return problem
    dates = _a_date_in_each_stretch(problem)
    function = ca.Function("holds", [eq.when, eq.parameters], [column(r.holds for r in partial)])
    spans = list(function(dates[None], problem.parameters).full() > 0)
    rows = [row for row in eq.equations if row.holds is None]
    while partial:
        row, span = partial.pop(0), spans.pop(0)
        for i in reversed(range(len(partial))):
            if not (span & spans[i]).any():
                other, span = partial.pop(i), span | spans.pop(i)
                row = Row(
                    f"{row.name} or {other.name}", row.expr + other.expr, row.holds + other.holds
                )
        if not span.all() and eq.objective is None:
            raise ModelError(
                f"{row.name} is skipped around t = {dates[~span][0]:g} and nothing takes its "
                "place, so the number of equations changes over time."
            )
        rows.append(replace(row, holds=None) if span.all() else row)
    return replace(problem, equations=replace(eq, equations=rows))


def _with_explicit_discounting(problem: Problem) -> Problem:
    """Take a factor exp(-rate t) out of integrals that were written with one inside."""
    eq, parameters = problem.equations, list(problem.parameters)
    symbols, integrals = [eq.parameters], []
    for integral in eq.integrals:
        if integral.rate.is_zero():
            integral = replace(integral, flow=written_out(eq, integral.flow))
        if integral.rate.is_zero() and (rate := hidden_rate(problem, integral.flow)):
            start = np.array([problem.start])
            data = problem.data(start, start + 1e-9)[0, : 2 + eq.signals.numel()]
            frozen = ca.SX.sym("at_start", len(data))
            flow = ca.substitute(integral.flow, column([eq.t, eq.when, eq.signals]), frozen)
            symbols += [frozen, ca.SX.sym("rate")]
            parameters += [*data, rate]
            integral = replace(integral, flow=flow, rate=symbols[-1])
        integrals.append(integral)
    if len(symbols) == 1:
        return problem
    equations = replace(eq, integrals=integrals, parameters=column(symbols))
    return replace(problem, equations=equations, parameters=np.array(parameters))


def hidden_rate(problem: Problem, flow: SX) -> float:
    """The rate of a factor exp(-rate t) in a flow; 0 if it has none."""
    eq = problem.equations
    if not involves(flow, [eq.t, eq.signals]) or involves(flow, eq.when):
        return 0.0
    elapsed = np.concatenate([[0], np.geomspace(0.003, 1, 24)]) * min(
        problem.end - problem.start, 100
    )
    elapsed = np.append(np.array(problem.breaks) - problem.start + 1e-6, elapsed)
    elapsed = np.sort(elapsed)
    dates = problem.start + elapsed
    data = problem.data(dates, np.full(len(dates), dates.mean()))
    function = ca.Function("flow", [eq.instant, eq.data], [flow])
    trials = np.random.default_rng(0).uniform(0.3, 3, (3, eq.instant.numel()))
    flows = np.array([function(trial, data.T).full().ravel() for trial in trials])
    with np.errstate(all="ignore"):
        logs = np.log(flows / flows[:, :1])
    rate = float(f"{-logs[0, -1] / elapsed[-1]:.13g}")
    return rate if rate > 0 and np.allclose(logs, -rate * elapsed, rtol=0, atol=1e-10) else 0.0


def _with_explicit_rates(problem: Problem) -> Equations:
    """Solve for each derivative that one equation gives outright."""
    eq = problem.equations
    candidates = eq.derived("candidate rates", lambda: _candidate_rates(eq))
    solved: dict[int, _Candidate] = {}
    for one in candidates:
        if one.variable not in solved and (one.slope is None or _never_zero(problem, one.slope)):
            solved[one.variable] = one
    chosen = list(solved.values())
    step = f"with the rates of rows {[one.row for one in chosen]}"
    return eq.derived(step, lambda: _with_rates(eq, chosen)) if chosen else eq


@dataclass
class _Candidate:
    """An equation that gives a derivative, if its coefficient is not zero."""

    variable: int  # among the algebraic ones
    row: int
    rate: SX
    slope: SX  # None where it is a plain number


def _candidate_rates(eq: Equations) -> list[_Candidate]:
    kept = {p.variable for p in eq.points} | {s.source for s in eq.shifts}
    top = {rate.element_hash() for rate in eq.rates}
    derivatives = [i for i, v in enumerate(eq.algebraics) if v.symbol.element_hash() in top]
    if not derivatives or not eq.equations:
        return []
    symbols = column(eq.algebraics[i].symbol for i in derivatives)
    expressions = column(row.expr for row in eq.equations)
    slopes: SX = ca.jacobian(expressions, symbols)
    offsets: SX = ca.substitute(expressions, symbols, ca.SX.zeros(len(derivatives))).elements()
    rows, columns = slopes.sparsity().get_triplet()
    counts, controls, found = Counter(rows), [v.symbol for v in eq.algebraics], []
    for row, place, slope in zip(rows, columns, slopes.nonzeros(), strict=True):
        usable = counts[row] == 1 and eq.algebraics[derivatives[place]].name not in kept
        plain = slope.is_constant()
        if usable and eq.equations[row].holds is None and (plain or not involves(slope, controls)):
            rate = over(-offsets[row], slope)
            found.append(_Candidate(derivatives[place], row, rate, None if plain else slope))
    return found


def _with_rates(eq: Equations, chosen: list[_Candidate]) -> Equations:
    derivatives = [eq.algebraics[one.variable] for one in chosen]
    gone, used = {variable.name for variable in derivatives}, {one.row for one in chosen}
    eq = replace(
        eq,
        algebraics=[v for v in eq.algebraics if v.name not in gone],
        equations=[row for i, row in enumerate(eq.equations) if i not in used],
        inequalities=[
            replace(row, bounds=None, strict=False) if row.bounds and row.bounds[0] in gone else row
            for row in eq.inequalities
        ],
        laws={
            variable.name[:-1]: eq.equations[one.row].name
            for variable, one in zip(derivatives, chosen, strict=True)
        },
    )
    return eq.substituted([v.symbol for v in derivatives], [one.rate for one in chosen])


def _mark_jumps(eq: Equations) -> None:
    """In an equilibrium, a differentiated variable that no initial condition ties down jumps."""
    stocks = set(structure.initial_conditions(eq).values())
    for state in eq.states:
        state.jumps = state.name not in stocks


def _with_points_on_states(problem: Problem, fixings: set[str]) -> Problem:
    """Express the algebraic variables that a planner's conditions name through the states.

    A control at a single date has no weight in continuous time, so nothing can depend on it.
    """
    eq, notes = problem.equations, list(problem.notes)
    algebraic, used = {v.name for v in eq.algebraics}, eq.of_no_date()
    named = [p for p in eq.points if p.variable in algebraic and involves(used, p.symbol)]
    for date in sorted({point.date for point in named}):
        points = [point for point in named if point.date == date]
        rows, determined = structure.determining(eq, [point.variable for point in points])
        for point in (p for p in points if p.variable not in determined):
            idle = [
                r for r in eq.conditions if r.name in fixings and involves(r.expr, point.symbol)
            ]
            eq = replace(eq, conditions=[r for r in eq.conditions if all(r is not i for i in idle)])
            if involves(eq.of_no_date(), point.symbol):
                users = [
                    r.name for r in eq.conditions + eq.limits if involves(r.expr, point.symbol)
                ]
                raise ModelError(
                    f"{listing(users) or 'The objective'} uses the control {point.variable} at a "
                    "single date, where it has no effect on the path. Index the constraint by "
                    "time, use a PresentValue in place of a sum, or make it a state."
                )
            notes.append(
                f"{idle[0].name} is fixed, which has no effect: it is a control at one date."
            )
        problem = _with_instant(replace(problem, equations=eq), date, rows, determined)
        eq = problem.equations
    return replace(problem, notes=notes)


def _with_end_limits(problem: Problem) -> Problem:
    """Repeat each inequality on the states for the end, where it can bind for one instant."""
    eq = problem.equations
    if problem.endless and not problem.free_end:
        return problem
    others = [*(v.symbol for v in eq.algebraics), *(shift.symbol for shift in eq.shifts)]
    if not (rows := [row for row in eq.inequalities if not involves(row.expr, others)]):
        return problem
    problem, at_end = evaluated_at(problem, [row.expr for row in rows], END, {})
    limits = [
        Row(f"{r.name} at the end", e, implied=True) for r, e in zip(rows, at_end, strict=True)
    ]
    return replace(problem, equations=replace(problem.equations, limits=eq.limits + limits))


def _with_instant(problem: Problem, date: float, rows: list[Row], names: list[str]) -> Problem:
    """Add constants that stand for algebraic variables at a date, and the rows that set them."""
    if not rows:
        return problem
    eq = problem.equations
    copies = [
        Variable(
            f"({name} at {date})", ca.SX.sym(name), "auxiliary", eq.paths[eq.index[name]].positive
        )
        for name in names
    ]
    problem, at_date = evaluated_at(
        problem, [row.expr for row in rows], date, dict(zip(names, copies, strict=True))
    )
    eq = problem.equations
    replaced = [p for p in eq.points if p.date == date and p.variable in names]
    eq = replace(
        eq,
        constants=eq.constants + copies,
        conditions=eq.conditions + [Row(r.name, e) for r, e in zip(rows, at_date, strict=True)],
        points=[p for p in eq.points if all(p is not other for other in replaced)],
    )
    values = [copies[names.index(point.variable)].symbol for point in replaced]
    return replace(problem, equations=eq.substituted([p.symbol for p in replaced], values))


def evaluated_at(
    problem: Problem, expressions: list[SX], date: float, given: dict[str, Variable]
) -> tuple[Problem, list[SX]]:
    """Expressions of an instant at one date, in points (added as needed) and `given` constants."""
    eq, whole = problem.equations, column(expressions)
    if involves(whole, (shift.symbol for shift in eq.shifts)):
        raise ModelError(
            "A planner's objective or condition cannot use a lag or a lead at a single date."
        )
    points = {(point.variable, point.date): point for point in eq.points}
    old, new = [], []
    for variable in eq.paths:
        if involves(whole, variable.symbol):
            fresh = Point(ca.SX.sym(f"{variable.name}@{date}"), variable.name, date)
            stand_in = given.get(variable.name) or points.setdefault((variable.name, date), fresh)
            old.append(variable.symbol)
            new.append(stand_in.symbol)
    day = {START: problem.start, END: problem.end}.get(date, date)
    parameters, numbers = eq.parameters, problem.parameters
    if involves(whole, [eq.t, eq.when, eq.signals]):
        if problem.free_end and date == END:
            chosen = next(c.symbol for c in eq.constants if c.name == problem.free_end)
            old, new = [*old, eq.t, eq.when], [*new, chosen, chosen]
        else:
            inside = day + (1e-9 if date == START else -1e-9) * max(1, abs(day))
            data = problem.data(np.array([day]), np.array([inside]))[0, : 2 + eq.signals.numel()]
            frozen = ca.SX.sym("at_date", len(data))
            old, new = [*old, eq.t, eq.when, eq.signals], [*new, frozen]
            parameters, numbers = column([parameters, frozen]), np.concatenate([numbers, data])
    eq = replace(eq, points=list(points.values()), parameters=parameters)
    at_date = ca.vertsplit(ca.substitute(whole, column(old), column(new)))
    return replace(problem, equations=eq, parameters=numbers), at_date
