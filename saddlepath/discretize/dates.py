"""Lets a model's rules be called at any date, numeric or symbolic, and leaves the model as it was.

Pyomo looks an index up in a component's `_data` before anything else. For the length of a reading
that dictionary is swapped for one that answers for every date. A clone would not do, since rules
often refer to the original model through a closure.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData

from saddlepath.declare.marks import End, Scheduled, mark_of, time_position
from saddlepath.errors import ModelError


@dataclass(frozen=True)
class Threshold:
    """A number with which a rule compared the date."""

    date: float
    opens: bool  # the date itself counts as later, as in `t >= 5` and `t < 5`
    smooth: bool = False  # only rounding changes the rule there


class _Compared:
    """A date that answers comparisons from `at`, and notes what it was compared with."""

    at: float
    thresholds: set[Threshold]

    def _compare(self, other: Any, test: Callable[[Any, Any], Any], opens: bool) -> Any:
        if isinstance(mark_of(other), End):  # a free end date, which every other date precedes
            other = math.inf
        if hasattr(other, "is_potentially_variable"):
            if other.is_potentially_variable():
                return test(self + 0.0 * other, other)  # type: ignore[operator]
            other = pyo.value(other)
        if not isinstance(other, int | float) and not hasattr(other, "dtype"):
            return NotImplemented
        self._note(float(other), opens)
        return bool(test(self.at, float(other)))

    def _note(self, level: float, opens: bool) -> None:
        self.thresholds.add(Threshold(level, opens))

    def __lt__(self, other: Any) -> Any:
        return self._compare(other, operator.lt, True)

    def __ge__(self, other: Any) -> Any:
        return self._compare(other, operator.ge, True)

    def __le__(self, other: Any) -> Any:
        return self._compare(other, operator.le, False)

    def __gt__(self, other: Any) -> Any:
        return self._compare(other, operator.gt, False)

    def __eq__(self, other: Any) -> Any:
        return self._compare(other, operator.eq, True)

    def __ne__(self, other: Any) -> Any:
        return self._compare(other, operator.ne, True)


class NeedsNumber(Exception):
    """A rule asked for the value of a symbolic date."""


class SymbolicDate(_Compared, ParamData):
    """Any date near `at`. It cannot be hashed, so that `data.get(t)` fails and is not misread."""

    __hash__ = None  # type: ignore[assignment]

    def __init__(self, owner: Any) -> None:
        ParamData.__init__(self, owner)
        self.at, self.thresholds = 0.0, set()
        self.known_paths: dict[int, tuple[ParamData, Any]] = {}

    def along(self, path: Any) -> ParamData:
        """A stand-in for the value of an earlier solution's path at this date."""
        for stand_in, known in self.known_paths.values():
            if known == path:
                return stand_in
        stand_in = ParamData(self.parent_component())
        self.known_paths[id(stand_in)] = stand_in, path
        return stand_in

    def getname(self, *args: Any, **kwargs: Any) -> str:
        return "t"

    def __call__(self, exception: Any = True) -> float:
        raise NeedsNumber

    @property
    def value(self) -> float:
        raise NeedsNumber


class NumericDate(_Compared, float):
    """One date, for rules that need a number."""

    line: tuple[float, float]  # it is this slope times the date, plus this offset

    def __new__(
        cls, value: float, thresholds: set[Threshold], line: tuple[float, float] = (1.0, 0.0)
    ) -> NumericDate:
        self = float.__new__(cls, value)
        self.at, self.thresholds, self.line = value, thresholds, line
        return self

    def _note(self, level: float, opens: bool) -> None:
        slope, offset = self.line
        date = (level - offset) / slope
        self.thresholds.add(
            Threshold(date if self.line == (1, 0) else round(date, 12), opens == (slope > 0))
        )

    def _moved(self, value: Any, factor: Any, more: Any) -> Any:
        """Linear arithmetic is followed, so that `abs(t - 5) < 0.01` gives its dates away too."""
        if value is NotImplemented or not factor or not math.isfinite(factor + more):
            return value
        return NumericDate(
            value, self.thresholds, (self.line[0] * factor, self.line[1] * factor + more)
        )

    def __add__(self, other: Any) -> Any:
        return self._moved(self.at.__add__(other), 1, other) if _plain(other) else self.at + other

    def __sub__(self, other: Any) -> Any:
        return self + -other if _plain(other) else self.at - other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __mul__(self, other: Any) -> Any:
        return self._moved(self.at.__mul__(other), other, 0) if _plain(other) else self.at * other

    def __truediv__(self, other: Any) -> Any:
        return self._moved(self.at / other, 1 / other, 0) if _plain(other) else self.at / other

    def __neg__(self) -> Any:
        return self * -1

    def __abs__(self) -> Any:
        return -self if self < 0 else self

    __radd__, __rmul__ = __add__, __mul__

    def __hash__(self) -> int:
        return hash(self.at)


def _plain(number: Any) -> bool:
    return type(number) in (int, float)


RegisterNumericType(NumericDate)


def split_index(index: Any, position: int) -> tuple[tuple[Any, ...], Any]:
    """An index as (the other indices, the date)."""
    if type(index) is not tuple and position == 0:
        return (), index
    parts = index if type(index) is tuple else (index,)
    if any(type(part) is tuple for part in parts):
        parts = tuple(x for part in parts for x in (part if type(part) is tuple else (part,)))
    return parts[:position] + parts[position + 1 :], parts[position]


def join_index(others: tuple[Any, ...], position: int, date: Any) -> Any:
    """The inverse of `split_index`."""
    return (*others[:position], date, *others[position:]) if others else date


class Calendar:
    """Opens one model to every date. `now` is the date for which a rule is being called."""

    def __init__(self, model: Any, time: Any, end: Any) -> None:
        self.model, self.time, self.end = model, time, end
        self.dates: list[float] = list(time)
        self.components = list(model.component_objects(descend_into=True))
        self.now: Any = None
        self.symbolic = SymbolicDate(time)
        self.stand_ins: dict[int, tuple[Any, tuple[Any, ...]]] = {}
        self.read_a_value = False  # a rule took a number that may have changed since it first ran
        self._made: dict[Any, Any] = {}
        self._stored: dict[int, dict[Any, Any]] = {}

    def of_kind(self, kind: Any) -> list[Any]:
        """The model's components of one kind, active or not."""
        return [component for component in self.components if component.ctype is kind]

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Inside, components answer for any date. It may be entered again from inside."""
        if self._stored:
            yield
            return
        with ExitStack() as undo:
            undo.callback(self._stored.clear)
            for component in self.components:
                position = time_position(component) if hasattr(component, "index_set") else None
                if position is not None and hasattr(component, "_data"):
                    self._stored[id(component)] = component._data
                    undo.callback(setattr, component, "_data", component._data)
                    component._data = _AnyDate(component._data, self, component, position)
            undo.callback(vars(self.time).pop, "last", None)
            self.time.last = self._last
            yield

    @contextmanager
    def watching_values(self) -> Iterator[None]:
        """Inside, `read_a_value` notes whether the value of a mutable Param is taken."""
        original = ParamData.__call__

        def watched(param: Any, *args: Any, **kwargs: Any) -> Any:
            self.read_a_value = True
            return original(param, *args, **kwargs)

        self.read_a_value = False
        ParamData.__call__ = watched
        try:
            yield
        finally:
            ParamData.__call__ = original

    @property
    def moved(self) -> bool:
        """Whether time ends at another date than the one that labels its end."""
        return not isinstance(self.end, float) or self.end != self.dates[-1]

    def as_of_now(self, entry: Any) -> Any:
        """An undated entry's expression. If its rule asks for the end, it is asked again."""
        rule = getattr(entry.parent_component(), "_rule", None)
        if not self.moved or type(rule).__name__ not in (
            "ScalarCallInitializer",
            "IndexedCallInitializer",
        ):
            return entry.expr
        self.read_a_value, now, self.now = False, self.now, None
        try:
            again = rule(entry.parent_block(), entry.index())  # type: ignore[misc]
        finally:
            self.now = now
        return again if self.read_a_value else entry.expr

    def call(self, rule: Callable[[Any], Any], date: Any) -> Any:
        """A rule's result with `date` as the present."""
        before, self.now = self.now, date
        try:
            return rule(date)
        finally:
            self.now = before

    def stored(self, component: Any) -> dict[Any, Any]:
        """The entries that Pyomo itself made."""
        return self._stored.get(id(component), component._data)

    def is_reference(self, component: Any) -> bool:
        """Whether a component is only another name for the entries of others."""
        return type(self.stored(component)) is not dict

    def at_present(self, component: Any, others: tuple[Any, ...], position: int) -> Any:
        """What a rule gets when it indexes a component with the present date."""
        if self.is_reference(component):
            entry = self.stored(component)[join_index(others, position, self.dates[0])]
            component, place = entry.parent_component(), time_position(entry.parent_component())
            if place is None:
                return entry
            others, position = split_index(entry.index(), place)[0], place
        if component.ctype is pyo.Param and not isinstance(mark_of(component), Scheduled):
            return self._param_at_present(component, others, position)
        if component.ctype is pyo.Param and self.now is not self.symbolic:
            stand_in = self._stand_in(component, others, ParamData)
            stand_in._value = scheduled_value(mark_of(component), self.now.at)
            return stand_in
        if component.ctype is pyo.Param:
            stand_in = self._stand_in(component, others, ParamData)
            stand_in._value = pyo.Param.NoValue
            return stand_in
        if join_index(others, position, self.dates[0]) not in component.index_set():
            raise KeyError(f"{others} is no index of {component.name}")
        return self._stand_in(component, others, VarData)

    def _stand_in(self, component: Any, others: tuple[Any, ...], kind: Any) -> Any:
        key = (id(component), others)
        if key not in self._made:
            self._made[key] = kind(component)
            self.stand_ins[id(self._made[key])] = (component, others)
        return self._made[key]

    def _param_at_present(self, param: Any, others: tuple[Any, ...], position: int) -> Any:
        key = (id(param), others)
        if key not in self._made:
            self._made[key] = self._param_rule(param, others, position)
        return self._made[key](self.now)

    def _param_rule(self, param: Any, others: tuple[Any, ...], position: int) -> Any:
        """How a Param that is indexed by time continues between the dates that it holds."""
        block = param.parent_block()

        def by_declaration(date: Any) -> Any:
            index = join_index(others, position, date)
            if param._rule is not None and not param._rule.contains_indices():
                return param._rule(block, index)
            default = param.default()
            if callable(default) and not hasattr(default, "is_expression_type"):
                return default(block, *(index if others else (index,)))
            return None if default is pyo.Param.NoValue else default

        stored = self.stored(param)
        held = {d: stored.get(join_index(others, position, d)) for d in self.dates}
        given = {date: pyo.value(entry) for date, entry in held.items() if entry is not None}
        declared = {date: by_declaration(date) for date in self.dates}
        if None not in declared.values() and all(
            math.isclose(level, pyo.value(declared[date]), rel_tol=1e-14)
            for date, level in given.items()
        ):
            return by_declaration
        if len(given) == len(held) and len(set(given.values())) == 1:
            return lambda _: held[self.dates[0]]
        raise ModelError(
            f"The Param {param.name} has values at some dates only, and an equation needs it at "
            "every date. Declare it as a Schedule, which says how it runs between them."
        )

    def _last(self) -> Any:
        self.read_a_value = self.read_a_value or self.moved
        return self.end


class _AnyDate(dict):
    """A component's entries, and a stand-in for the present date."""

    def __init__(self, stored: dict, calendar: Calendar, component: Any, position: int) -> None:
        super().__init__(stored)
        self.calendar, self.component, self.position = calendar, component, position

    def __getitem__(self, index: Any) -> Any:
        calendar = self.calendar
        parts = index if type(index) is tuple else (index,)
        if any(p is calendar.now for p in parts) and any(
            p is ... or type(p) is slice for p in parts
        ):
            # Pyomo's slice would look for the present among the stored dates, and find nothing.
            first = self.component[
                tuple(calendar.dates[0] if p is calendar.now else p for p in parts)
            ]
            keys = [split_index(entry.index(), self.position)[0] for entry in first]
            return [calendar.at_present(self.component, others, self.position) for others in keys]
        try:
            others, date = split_index(index, self.position)
        except IndexError:
            raise KeyError(index) from None
        if date is calendar.now and date is not None:
            return calendar.at_present(self.component, others, self.position)
        if date is calendar.end:
            index = join_index(others, self.position, calendar.dates[-1])
        elif (
            type(date) is float
            and date == getattr(calendar.now, "real", None)
            and date not in calendar.dates
        ):
            return calendar.at_present(self.component, others, self.position)
        return super().__getitem__(index)


def scheduled_points(mark: Scheduled) -> list[tuple[float, Any]]:
    """A Schedule's dates as they now stand, in order, each with its value."""
    return sorted(((float(pyo.value(d)), level) for d, level in mark.points), key=lambda p: p[0])


def scheduled_value(mark: Scheduled, date: float) -> float:
    """A Schedule's value at one date."""
    points = [(d, float(pyo.value(level))) for d, level in scheduled_points(mark)]
    earlier = [point for point in points if point[0] <= date] or points[:1]
    (left, low), later = earlier[-1], [point for point in points if point[0] > date]
    if mark.between == "step" or not later or date < left:
        return low
    right, high = later[0]
    return low + (high - low) * (date - left) / (right - left)
