"""Steps a backward-looking problem from each period to the next."""

from __future__ import annotations

import re
from dataclasses import replace

import casadi as ca
import numpy as np

from saddlepath.analysis.memory import Memory
from saddlepath.analysis.period import Period
from saddlepath.analysis.simultaneous import Reading, Simultaneous
from saddlepath.discretize import structure
from saddlepath.discretize.equations import START, Equations, Row
from saddlepath.discretize.kernel import Kernel
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.symbolic import column, involves
from saddlepath.errors import ModelError, SolveError, listing

_TWO_ROUNDINGS = 1 + 2 * np.finfo(float).eps


class Stepper:
    """The compiled periods of one set of equations. A record has a row of `unknowns` a period."""

    def __init__(self, eq: Equations, skipped: frozenset[str]) -> None:
        """`skipped` names the equations whose rules give no row of their own for the start."""
        self.eq = eq
        self.unknowns = column(u.symbol for u in [*eq.paths, *eq.shifts, *eq.constants])  # type: ignore[attr-defined]
        symbols = column([self.unknowns, eq.data])
        rows = eq.equations + [Row(p.name, ca.fmin(p.slack, p.price)) for p in eq.pairs]
        self.later = Period(rows, eq.algebraics, eq.inequalities, symbols)
        _refuse_foresight(eq, self.later)
        everything = eq.paths + eq.constants
        self.first = Period(_first_rows(eq, rows, skipped), everything, eq.inequalities, symbols)
        if self.first.undetermined:
            raise ModelError(
                f"Nothing sets {listing(self.first.undetermined)} in the first period. Give it a "
                "value, or use solve if it is to be chosen."
            )
        self.spare = Reading(column(r.expr for r in self.first.spare), symbols, self.first.now)
        self.rates = Reading(column(eq.rates), symbols, self.later.now)
        self.slacks = Kernel(self.unknowns, eq.data, column(row.expr for row in eq.inequalities))
        self.outputs = Kernel(self.unknowns, eq.data, column(eq.outputs.values()))

    def run(self, problem: Problem, data: np.ndarray, step: float, rough: bool) -> np.ndarray:
        """The record of all periods. With `rough`, more rounding is added to each on purpose."""
        eq, width = self.eq, self.unknowns.numel()
        stocks, lagged = len(eq.states), slice(len(eq.paths), len(eq.paths) + len(eq.shifts))
        record = np.full((len(data), width), np.nan)
        memory = Memory(problem, step, len(data)) if eq.shifts else None
        period = self.first
        now = period.now
        now[:width] = self._guess(problem)
        for n, known in enumerate(data):
            now[width:] = known
            if memory:
                now[lagged] = _roughened(memory.recall(n)) if rough else memory.recall(n)
            failed = period.solve()
            record[n] = now[:width]
            if failed or not np.isfinite(record[n]).all():
                self._check_bounds(record[: n + 1], data, unsolved=failed)
                raise SolveError(self._failure(period, failed, _named(n, known[0])))
            if n == 0:
                self._check_spare()
                period = self.later
                period.now[:] = now
                now = period.now
            if memory:
                memory.keep(n, now)
            now[:stocks] += step * self.rates()
            if rough:
                now[:stocks] = _roughened(now[:stocks])
        self._check_bounds(record, data)
        return record

    def _guess(self, problem: Problem) -> list[float]:
        def guess(name: str) -> float:
            given = problem.starting_values.get(name, 1.0)
            return given if isinstance(given, int | float) else given.function(problem.start)

        paths, constants = (
            [guess(v.name) for v in vs] for vs in (self.eq.paths, self.eq.constants)
        )
        return paths + [0.0] * len(self.eq.shifts) + constants

    def _check_spare(self) -> None:
        size = np.abs(self.first.now[: len(self.eq.paths)]).max()
        for row, gap in zip(self.first.spare, self.spare(), strict=True):
            if not abs(gap) <= 1e-12 * size:
                raise ModelError(
                    f"The first period has too many conditions: {row.name} contradicts the others "
                    f"({listing(other.name for other in self.eq.conditions)}). Give one initial "
                    "condition a stock."
                )

    def _check_bounds(
        self, record: np.ndarray, data: np.ndarray, unsolved: Simultaneous | None = None
    ) -> None:
        if unsolved:  # only the stocks of the last period are known
            record = record.copy()
            record[-1, len(self.eq.states) if len(record) > 1 else 0 :] = np.nan
        slacks = self.slacks(record, data[: len(record)])
        peaks = np.fmax.accumulate(np.abs(slacks))
        broken = np.argwhere(slacks < -1e-12 * np.maximum(peaks, 1e-3))
        if not len(broken):
            return
        n = broken[0, 0]
        rows = [self.eq.inequalities[i] for i in broken[broken[:, 0] == n, 1]]
        # What goes wrong first is the cause of the rest.
        solved = [v.name for v in self.eq.states] + [name for _, name, _ in self.later.order]
        rank = {name: i for i, name in enumerate(solved)}
        row = min(rows, key=lambda row: rank.get(row.bounds[0] if row.bounds else "", len(rank)))
        what = f"{row.name} fails"
        if row.bounds:
            level = record[n, self.eq.index[row.bounds[0]]]
            sign = "negative, at " if level < 0 < row.bounds[1] else ""
            what = f"{row.bounds[0]} is {sign}{level:.6g}, against {row.name},"
        raise SolveError(
            f"{what} in {_named(n, data[n, 0])}. A simulation checks bounds and does not enforce "
            "them: take a shorter step, or write the limit into the rule with Expr_if."
        )

    def _failure(self, period: Period, failed: Simultaneous | None, when: str) -> str:
        eq, now = self.eq, period.now
        stocks = [(i, v.name, eq.laws.get(v.name, "its law")) for i, v in enumerate(eq.states)]
        lags = [(len(eq.paths) + i, s.name, "its history") for i, s in enumerate(eq.shifts)]
        huge = np.nanmax(np.abs(now[: len(eq.paths)]), initial=0) > 1e150
        for place, name, equation in lags + stocks * (period is self.later) + period.order:
            if np.isinf(now[place]) or (huge and np.isnan(now[place])):
                return (
                    f"{name} overflows in {when}, or {equation} divides by zero. Simulate fewer "
                    "periods, take a shorter step, or check the parameters."
                )
            if np.isnan(now[place]):
                return (
                    f"{name} has no value in {when}: {equation} takes a root or a logarithm of a "
                    "negative number, or divides zero by zero."
                )
        assert failed is not None
        cause = "The numbers overflow." if huge else "There may be none, or initialize= may help."
        return (
            f"No value of {listing(failed.names)} was found that meets "
            f"{listing(failed.equations)} in {when}. {cause}"
        )


def _roughened(values: np.ndarray) -> np.ndarray:
    """A number with few binary digits, such as a count, has not been rounded and is left alone."""
    return np.where(values.astype(np.float32) == values, values, values * _TWO_ROUNDINGS)


def _named(n: int, date: float) -> str:
    return f"period {n}" if date == n else f"period {n} (t = {date:.10g})"


def _refuse_foresight(eq: Equations, later: Period) -> None:
    if later.undetermined and eq.objective is not None:
        names = [v.name for v in eq.algebraics]
        ruled = structure.determining(eq, names)[1]
        controls = listing(name for name in names if name not in ruled)
        raise ModelError(
            f"The model is forward-looking: no rule sets {controls}, which the objective would "
            "choose. Use solve, or give it a rule."
        )
    if later.undetermined:
        raise ModelError(
            f"The model is forward-looking: the equations of a period do not determine "
            f"{listing(later.undetermined)} without the next period's. Use a LagVar for a change "
            "since the last period."
        )
    stocks = set(structure.initial_conditions(eq).values())
    if jumping := [state.name for state in eq.states if state.name not in stocks]:
        raise ModelError(
            f"The model is forward-looking: {listing(jumping)} has a derivative but no initial "
            "condition. Give it one, or use solve to put it on the saddle path."
        )
    ahead = [(p.symbol, f"{p.variable} at a later date") for p in eq.points if p.date != START]
    for symbol, name in ahead + [(integral.symbol, integral.name) for integral in eq.integrals]:
        if users := [row.name for row in eq.conditions if involves(row.expr, symbol)]:
            raise ModelError(
                f"The model is forward-looking: {listing(users)} needs {name}. Use solve, or "
                "declare as an Expression what is only to be reported."
            )


def _first_rows(eq: Equations, rows: list[Row], skipped: frozenset[str]) -> list[Row]:
    """The initial conditions and the equations. A condition on a flow may take a rule's place."""
    points = [point for point in eq.points if point.date == START]
    old = column(point.symbol for point in points)
    new = column(eq.paths[eq.index[point.variable]].symbol for point in points)
    conditions = [replace(row, expr=ca.substitute(row.expr, old, new)) for row in eq.conditions]
    initial = structure.initial_conditions(eq)
    for condition in (row for i, row in enumerate(conditions) if i not in initial):
        flows = column(v.symbol for v in eq.algebraics if involves(condition.expr, v.symbol))
        own = [row for row in rows if _is_row_of(condition.name, row.name)]
        rivals = own or [r for r in rows if r.name in skipped and involves(r.expr, flows)]
        rows = [row for row in rows if all(row is not rival for rival in rivals)]
    return rows + conditions


def _is_row_of(dated: str, rule: str) -> bool:
    """Whether one name is the other with a date among its indices."""
    family, _, index = dated.removesuffix("]").rpartition("[")
    parts = index.replace("'", "").split(",")
    rests = (
        parts[:i] + parts[i + 1 :] for i, p in enumerate(parts) if re.fullmatch(r"-?[\d.]+", p)
    )
    return any(rule == (f"{family}[{','.join(rest)}]" if rest else family) for rest in rests)
