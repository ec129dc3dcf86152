"""Reads one rule over all of time, as a symbolic expression on each stretch between its breaks.

A rule is first called with a symbolic date. If it needs a number (for `math.exp(t)`, or a look-up)
it is called date by date instead, and the numbers in it that move become signals.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from saddlepath.discretize.dates import NumericDate, Threshold
from saddlepath.discretize.signals import SEARCHED, Signal, rough_dates
from saddlepath.discretize.translate import Translator, outline
from saddlepath.errors import ModelError, advice_on

if TYPE_CHECKING:
    from saddlepath.discretize.symbols import Symbols

Rule = Callable[[Any], Any]
Convert = Callable[[Translator, Any], Any]
MOST_BREAKS = 2000
# Irrational steps, so that no sample falls on a date that a rule treats apart.
_FRACTIONS = np.sort((np.arange(1, 24) * 0.6180339887498949) % 1)


@dataclass
class Piece:
    """What a rule gives from `since` on: its converted result, or None where it is skipped."""

    since: Threshold | None
    result: Any


@dataclass
class Reading:
    """A rule over time, and the single dates at which it gives something else."""

    pieces: list[Piece]
    exceptions: list[float]


def skipped(result: Any) -> bool:
    """Whether a rule's result asks for no row."""
    return result is pyo.Constraint.Skip or result is pyo.Constraint.Feasible or result is True


def read_rule(
    symbols: Symbols, name: str, rule: Rule, convert: Convert, rows: bool = False
) -> Reading:
    """Read a rule, symbolically if it allows that. One for `rows` may hold end conditions."""
    try:
        stretches, exceptions = _symbolically(symbols, rule)
    except ModelError:
        raise
    except Exception:  # whatever went wrong, a numeric date either cures it or names it
        if symbols.periods:
            return _PeriodByPeriod(symbols, name, rule).in_periods(convert, rows)
        return _DateByDate(symbols, name, rule).read(convert)
    if symbols.periods and set(exceptions) - {symbols.start if rows else None}:
        return _PeriodByPeriod(symbols, name, rule).in_periods(convert, rows)
    walks = symbols.walks_of_one_rule()
    pieces = []
    for since, result in stretches:
        walks.append(walk := symbols.translator())
        pieces.append(Piece(since, None if skipped(result) else convert(walk, result)))
    return Reading(pieces, exceptions)


def _symbolically(
    symbols: Symbols, rule: Rule
) -> tuple[list[tuple[Threshold | None, Any]], list[float]]:
    calendar = symbols.calendar
    date, thresholds = calendar.symbolic, set[Threshold]()
    results: dict[float, tuple[Any, Any]] = {}

    def at(value: float) -> tuple[Any, Any]:
        if value not in results:
            date.at, date.thresholds = value, thresholds
            result, numbers = calendar.call(rule, date), list[float]()
            results[value] = result, (outline(result, numbers), numbers) if thresholds else None
        return results[value]

    known = -1
    while known < len(thresholds):
        known = len(thresholds)
        fences = _fences(symbols, thresholds)
        inside = [_inside(left, right) for left, right in zip(fences, fences[1:], strict=False)]
        found = [at(value) for value in inside]
    stretches: list[tuple[Threshold | None, Any]] = [(None, found[0][0])]
    for fence, before, after in zip(fences[1:], found, found[1:], strict=False):
        if before[1] != after[1]:
            stretches.append((Threshold(fence, at(fence)[1] != before[1]), after[0]))
    exceptions = []
    for i, fence in enumerate(fences):
        if _compared_with(fence, thresholds):
            result, shape = at(fence)
            if not skipped(result) and all(shape != s for _, s in found[max(i - 1, 0) : i + 1]):
                exceptions.append(fence)
    return stretches, exceptions


def _fences(symbols: Symbols, thresholds: set[Threshold]) -> list[float]:
    inner = {t.date for t in thresholds if symbols.start < t.date < symbols.end}
    if len(inner) > MOST_BREAKS:
        raise ModelError(f"A rule compares the date with more than {MOST_BREAKS} numbers.")
    return [symbols.start, *sorted(inner), symbols.end]


def _inside(left: float, right: float) -> float:
    return left + 0.618 * (right - left if math.isfinite(right) else 1.0)


def _compared_with(date: float, thresholds: set[Threshold]) -> bool:
    return Threshold(date, True) in thresholds or Threshold(date, False) in thresholds


class _DateByDate:
    def __init__(self, symbols: Symbols, name: str, rule: Rule) -> None:
        self.symbols, self.name, self.rule = symbols, name, rule
        self.thresholds: set[Threshold] = set()
        self.sample = lru_cache(maxsize=20_000)(self._sample)

    def read(self, convert: Convert) -> Reading:
        fences = self._breaks()
        pieces, shapes, walks = [], [], self.symbols.walks_of_one_rule()
        rounding = {date for date in fences[1:-1] if self._only_rounding(date)}
        for left, right in zip(fences, fences[1:], strict=False):
            dates = self._dates(left, right)
            samples = [self.sample(date) for date in dates]
            kinds = [shape for shape, _ in samples]
            shape = max(kinds, key=kinds.count)
            table = np.array([numbers for other, numbers in samples if other == shape])
            shapes.append((shape, dates[kinds.index(shape)], table, left))
        runs = [i for i, entry in enumerate(shapes) if i == 0 or entry[0] != shapes[i - 1][0]]
        for first, stop in zip(runs, [*runs[1:], len(shapes)], strict=True):
            shape, date, _, left = shapes[first]
            table = np.vstack([entry[2] for entry in shapes[first:stop]])
            moving = (table != table[0]).any(axis=0)
            span = (left, fences[stop])
            result = self._converted(date, shape, moving, span, convert, walks)
            since = Threshold(left, Threshold(left, False) not in self.thresholds, left in rounding)
            pieces.append(Piece(since if first else None, result))
        self.symbols.breaks.update(set(fences[1:-1]) - rounding)
        return Reading(pieces, self._exceptions(fences))

    def _result(self, date: float) -> Any:
        calendar = self.symbols.calendar
        try:
            with calendar.opened():
                return calendar.call(self.rule, NumericDate(date, self.thresholds))
        except (ModelError, OverflowError):
            raise
        except Exception as error:
            if advice := advice_on(error):
                raise ModelError(f"The rule of {self.name} fails. {advice}") from error
            hint = (
                " If it reads a variable at another date, use LagVar or LeadVar; if it reads data "
                "that exist at some dates only, use a Schedule."
                if isinstance(error, LookupError)
                else ""
            )
            raise ModelError(
                f"The rule of {self.name} has to work at every date, but at t = {date:.6g} it "
                f"raises {type(error).__name__}: {error}.{hint}"
            ) from error

    def _sample(self, date: float) -> tuple[Any, list[float]]:
        numbers: list[float] = []
        return outline(self._result(date), numbers), numbers

    def _dates(self, left: float, right: float) -> list[float]:
        width = right - left if math.isfinite(right) else SEARCHED
        dates = left + width * np.concatenate([_FRACTIONS**4, _FRACTIONS])
        usable = []
        for date in np.sort(dates).tolist():
            try:
                self.sample(date)
            except OverflowError:
                break
            usable.append(date)
        return usable

    def _breaks(self) -> list[float]:
        def features(date: float) -> np.ndarray:
            shape, numbers = self.sample(date)
            return np.array([hash(shape) % 1009, *numbers])

        known = -1
        while known < len(self.thresholds):
            known = len(self.thresholds)
            fences = _fences(self.symbols, self.thresholds)
            for left, right in zip(fences, fences[1:], strict=False):
                self._dates(left, right)
        reach = min(fences[-1], fences[-2] + SEARCHED)
        rough = rough_dates(features, [*fences[:-1], reach])
        if len(rough) > 100 and rough[-1] > reach - SEARCHED / 10 and math.isinf(fences[-1]):
            raise ModelError(
                f"{self.name} keeps jumping for ever, so there is no long run. Give Time an end."
            )
        return sorted({*fences, *rough})

    def _converted(
        self,
        date: float,
        shape: Any,
        moving: np.ndarray,
        span: tuple[float, float],
        convert: Convert,
        walks: list[Translator],
    ) -> Any:
        result = self._result(date)
        if skipped(result):
            walks.append(self.symbols.translator())
            return None
        places = iter(range(len(moving)))

        def number(value: float) -> Any:
            place = None if math.isinf(value) else next(places)
            if place is None or not moving[place]:
                return value
            return self.symbols.signal(
                Signal(lambda t: self._number(t, place, shape, span), self.symbols.calendar.opened)
            )

        walks.append(self.symbols.translator(number))
        return convert(walks[-1], result)

    def _only_rounding(self, date: float) -> bool:
        """Whether a number has just decayed to 0 or 1 there, so that Pyomo drops it."""
        if _compared_with(date, self.thresholds):
            return False
        numbers = np.abs(self.sample(date * (1 - 1e-3))[1])
        gaps = np.abs(numbers - 1)
        return bool(
            ((numbers > 0) & (numbers < 1e-290)).any() or ((gaps > 0) & (gaps < 1e-15)).any()
        )

    def _number(self, date: float, place: int, shape: Any, span: tuple[float, float]) -> float:
        if not span[0] <= date <= span[1]:
            date = _inside(*span)  # another piece applies there
        # Pyomo drops a factor of exactly 1, which changes the shape at that one date.
        inward = 1.0 if date - span[0] < span[1] - date else -1.0
        for nudge in (0.0, 1e-11, 1e-9, 1e-7, 1e-5):
            found, numbers = self.sample(date + inward * nudge * max(1, abs(date)))
            if found == shape:
                return numbers[place]
        return math.nan

    def _exceptions(self, fences: list[float]) -> list[float]:
        found = []
        for date in sorted({*fences, *self.symbols.calendar.dates}):
            if not self.symbols.start <= date <= self.symbols.end or math.isinf(date):
                continue
            step = 1e-7 * max(1, abs(date))
            sides = [d for d in (date - step, date + step) if fences[0] < d < fences[-1]]
            result = self._result(date)
            if not skipped(result) and all(
                self._unknowns(self.sample(date)[0]) != self._unknowns(self.sample(side)[0])
                for side in sides
            ):
                found.append(date)
        return found

    def _unknowns(self, shape: Any) -> frozenset[int]:
        if isinstance(shape, tuple):
            return frozenset().union(*(self._unknowns(part) for part in shape))
        return frozenset([shape] if shape in self.symbols.calendar.stand_ins else [])


class _PeriodByPeriod(_DateByDate):
    """For a simulation, in which a single date has weight and no other dates exist."""

    def in_periods(self, convert: Convert, rows: bool) -> Reading:
        self.periods = dates = list(self.symbols.periods or [])
        exceptions = []
        if rows and self._starts_apart(dates[0]):
            exceptions = [] if skipped(self._result(dates[0])) else [dates[0]]
            dates[0] += 1e-13 * max(1, abs(dates[0]))
        pieces, walks = list[Piece](), self.symbols.walks_of_one_rule()
        for shape, group in groupby(dates, lambda date: self.sample(date)[0]):
            run = list(group)
            table = np.array([self.sample(date)[1] for date in run])
            moving = (table != table[0]).any(axis=0)
            result = self._converted(run[0], shape, moving, (run[0], run[-1]), convert, walks)
            pieces.append(Piece(Threshold(run[0], True) if pieces else None, result))
        return Reading(pieces, exceptions)

    def _starts_apart(self, start: float) -> bool:
        """Whether the rule is skipped at the start, or gives an initial condition there."""
        try:
            after = self.sample(start + 1e-13 * max(1, abs(start)))[0]
        except ModelError:  # its data exist at the periods alone
            return False
        return self._unknowns(after) != self._unknowns(self.sample(start)[0])

    def _number(self, date: float, place: int, shape: Any, span: tuple[float, float]) -> float:
        period = self.periods[bisect_right(self.periods, min(max(date, span[0]), span[1])) - 1]
        return self.sample(period)[1][place]
