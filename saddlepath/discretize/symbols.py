"""The symbol behind each Pyomo variable, parameter and named expression of one reading."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar
from pyomo.dae import Integral as PyomoIntegral
from scipy.optimize import brentq

from saddlepath.declare.marks import Discounted, Scheduled, Shifted, mark_of, time_position
from saddlepath.discretize.components import (
    entry_of,
    integrand_of,
    name_of,
    outside_of,
    rule_over_time,
    value_of,
)
from saddlepath.discretize.dates import Calendar, join_index, scheduled_points, split_index
from saddlepath.discretize.equations import END, START, Integral, Point, Row, Shift, Variable
from saddlepath.discretize.rules import Piece, Rule, read_rule
from saddlepath.discretize.signals import SEARCHED, Signal, SolvedSignal, rough_dates
from saddlepath.discretize.sums import Gathering
from saddlepath.discretize.symbolic import SX, as_sx, column, involves, minus, times
from saddlepath.discretize.translate import Translator, known_value
from saddlepath.errors import ModelError


@dataclass
class Declared:
    """A path of the model: `order` derivatives of one entry of a Var."""

    variable: Variable
    component: Any  # None for a derivative that has no name of its own
    base: Any
    others: tuple[Any, ...]
    order: int


class Symbols:
    """Makes symbols as expressions call for them, and gathers what comes with them."""

    def __init__(self, calendar: Calendar, start: float, end: float, large: bool = False) -> None:
        self.sums = Gathering() if large else None
        self.calendar, self.start, self.end = calendar, start, end
        self.periods: list[float] | None = None  # all the dates there are, in a simulation
        self.t, self.when = ca.SX.sym("t"), ca.SX.sym("when")
        self.parameters: list[SX] = []
        self.numbers: list[float] = []
        self.number_of: dict[int, float] = {}
        self.signals: list[Signal] = []
        self.signal_symbols: list[SX] = []
        self.breaks: set[float] = set()
        self.paths: dict[tuple[int, tuple[Any, ...], int], Declared] = {}
        self.auxiliaries: list[Variable] = []
        self.constants: dict[str, tuple[Variable, Any]] = {}
        self.shifts: list[Shift] = []
        self.outside: dict[str, Signal | None] = {}
        self.integrals: list[Integral] = []
        self.indices: dict[str, Any] = {}
        self.points: dict[tuple[str, float], Point] = {}
        self.equations: list[Row] = []
        self.conditions: list[Row] = []
        self.walks: list[list[Translator]] = []
        self._known: dict[Any, SX] = {}
        self._path_names: dict[int, str] = {}
        self.static = Translator(
            self._static_leaf, long_sum=self.sums.of(False) if self.sums else None
        )

    # Numbers

    def number(self, value: float, name: str = "number") -> SX:
        """A symbol for a number, so that the compiled equations do not depend on it."""
        self.parameters.append(ca.SX.sym(name))
        self.numbers.append(float(value))
        self.number_of[self.parameters[-1].element_hash()] = float(value)
        return self.parameters[-1]

    @cached_property
    def one(self) -> SX:
        """A factor that CasADi cannot see through."""
        return self.number(1.0, "one")

    def signal(self, signal: Signal) -> SX:
        """A symbol for a function of the date."""
        self.signals.append(signal)
        self.signal_symbols.append(ca.SX.sym("signal", 3))
        return self.signal_symbols[-1][0]

    def after(self, date: float, opens: bool = True) -> SX:
        """1 after a date, which becomes a mesh edge."""
        self.breaks.add(date)
        return self.when >= self.number(date) if opens else self.when > self.number(date)

    def joined(self, pieces: list[Piece], pick: Callable[[Any], SX]) -> SX:
        """One expression that follows each piece on its own stretch of time."""
        whole = as_sx(pick(pieces[0].result))
        for piece in pieces[1:]:
            assert piece.since is not None
            later = self.after(piece.since.date, piece.since.opens)
            if piece.since.smooth:
                self.breaks.discard(piece.since.date)
            whole = ca.if_else(later, as_sx(pick(piece.result)), whole)
        return whole

    # Expressions along the path

    def translator(self, number: Callable[[float], SX] = float) -> Translator:
        """A translator for rules."""
        # Date by date, the numbers in a rule may move, and are no weights.
        long_sum = self.sums.of(True) if self.sums and number is float else None
        return Translator(self._path_leaf, self._comparison, number, long_sum)

    def walks_of_one_rule(self) -> list[Translator]:
        """A list for the translators of a rule's pieces. A domain that all meet always applies."""
        self.walks.append([])
        return self.walks[-1]

    def along(self, name: str, rule: Rule) -> SX:
        """The expression that a rule gives at each date."""

        def convert(walk: Translator, result: Any) -> SX:
            if result is None:
                raise ModelError(f"The rule of {name} gives None. Is a return missing?")
            return walk(result)

        pieces = read_rule(self, name, rule, convert).pieces
        if any(piece.result is None for piece in pieces):
            raise ModelError(f"{name} is skipped on part of the horizon, where it is needed.")
        return self.joined(pieces, lambda result: result)

    def now(self, component: Any, others: tuple[Any, ...]) -> SX:
        """One entry of a time-indexed component, at the present date."""
        key = (id(component), others)
        if key not in self._known:
            self._known[key] = self._now(component, others)
        return self._known[key]

    def _now(self, component: Any, others: tuple[Any, ...]) -> SX:
        mark, name = mark_of(component), name_of(component, others)
        if isinstance(mark, Scheduled):
            return self._schedule(mark)
        if isinstance(mark, Shifted):
            return self._shift(name, mark, others)
        if component.ctype is pyo.Expression:
            found = self.along(name, rule_over_time(component, others))
            # A factor keeps CasADi from cancelling it against its user: welfare has to find it.
            cancels = not found.is_leaf() and (found.n_dep() == 1 or found.is_op(ca.OP_DIV))
            return times(found, self.one) if cancels else found
        base, order = component, 0
        while isinstance(base, DerivativeVar):
            base, order = base.get_state_var(), order + len(base.get_continuousset_list())
        if time_position(base) is not None and mark_of(base) is not None:
            raise ModelError(
                f"{name} differentiates a shifted value. Shift the derivative instead."
            )
        if (level := self._fixed_throughout(component, others)) is not None:
            return self.number(level, name)
        for lower in range(order + 1):
            if (id(base), others, lower) not in self.paths:
                label = name_of(base, others) + "'" * lower
                made = Variable(label, ca.SX.sym(label), "auxiliary" if lower else "declared")
                owner = None if lower else base
                self.paths[id(base), others, lower] = Declared(made, owner, base, others, lower)
        declared = self.paths[id(base), others, order]
        declared.component = component
        return declared.variable.symbol

    def entries(self, component: Any, others: tuple[Any, ...]) -> dict[float, Any]:
        """What Pyomo holds for one entry of a component, by date."""
        stored, position = self.calendar.stored(component), time_position(component) or 0
        held = {d: stored.get(join_index(others, position, d)) for d in self.calendar.dates}
        return {date: entry for date, entry in held.items() if entry is not None}

    def _fixed_throughout(self, component: Any, others: tuple[Any, ...]) -> float | None:
        entries = self.entries(component, others).values()
        if isinstance(component, DerivativeVar) or getattr(component, "_derivative", None):
            return None
        if len(entries) < len(self.calendar.dates) or not all(entry.fixed for entry in entries):
            return None
        if len({entry.value for entry in entries}) > 1:
            raise ModelError(
                f"{name_of(component, others)} is fixed at different values at different dates. "
                "Declare it as a Schedule, which says how it runs between them."
            )
        return value_of(next(iter(entries)))

    def _schedule(self, mark: Scheduled) -> SX:
        points = [(date, self._level(level)) for date, level in scheduled_points(mark)]
        whole = points[0][1]
        if mark.between == "step":
            for date, level in points[1:]:
                whole = ca.if_else(self.after(date), level, whole)
            return whole
        for (left, low), (right, high) in zip(points, points[1:], strict=False):
            share = (self.t - self.number(left)) / self.number(right - left or 1.0)
            whole = ca.if_else(self.after(left), low + (high - low) * share, whole)
        return ca.if_else(self.after(points[-1][0]), points[-1][1], whole)

    def _level(self, given: Any) -> SX:
        return self.number(given) if isinstance(given, int | float) else as_sx(self.static(given))

    def as_variable(self, name: str, expression: SX) -> str:
        """The name of a path that equals the expression; one is added if there is none."""
        if expression.is_symbolic():
            if expression.element_hash() not in self._path_names:
                paths = [d.variable for d in self.paths.values()] + self.auxiliaries
                self._path_names = {known.symbol.element_hash(): known.name for known in paths}
            if found := self._path_names.get(expression.element_hash()):
                return found
        label = f"({name})"
        if all(known.name != label for known in self.auxiliaries):
            self.auxiliaries.append(Variable(label, ca.SX.sym(label), "auxiliary"))
            self.equations.append(Row(name, minus(self.auxiliaries[-1].symbol, expression)))
        return label

    def _shift(self, name: str, mark: Shifted, others: tuple[Any, ...]) -> SX:
        by, rate = (known_value(entry_of(given, others)) for given in (mark.by, mark.rate))
        if by is None or rate is None or not 0 <= by < math.inf:
            given = "a Var" if by is None or rate is None else f"{by:g}"
            raise ModelError(
                f"The distance of {name} must be a finite number or Param of at least 0, not "
                f"{given}. LagVar looks back and LeadVar looks ahead."
            )
        source = self.now(mark.source, others)
        if by == 0:
            return ca.SX(0) if mark.window else source
        if mark.direction > 0 and mark.outside is None and math.isfinite(self.end):
            raise ModelError(
                f"{name} looks beyond the end of a finite horizon. Give future=, a number or a "
                f"function of the date, for {mark.source.name} after the end."
            )
        self.outside[name] = outside = outside_of(name, mark.outside, others)
        edge = self.start if mark.direction < 0 else self.end
        if outside is not None and callable(mark.outside) and math.isfinite(edge):
            span = sorted([edge, edge + mark.direction * by])
            rough = rough_dates(lambda date: np.array([outside.function(date)]), span)
            self.breaks.update(date - mark.direction * by for date in rough)
        shifted = self.as_variable(name_of(mark.source, others), source)
        distance = self.number(mark.direction * by)
        shift = Shift(name, ca.SX.sym(name), shifted, distance, mark.window, self.number(rate))
        self.shifts.append(shift)
        return shift.symbol

    def _comparison(self, gap: SX) -> SX:
        """A comparison in the date alone puts an edge where it turns, and takes left limits."""
        if not involves(gap, self.t):
            return gap
        if ca.Function("f", [column([self.t, *self.parameters])], [gap], _FREE).has_free():
            return gap
        function = ca.Function("gap", [self.t, column(self.parameters)], [gap])
        reach = min(self.end - self.start, SEARCHED)
        dates = self.start + reach * np.union1d(
            np.linspace(0, 1, 4001), np.linspace(0, 1, 4001) ** 3
        )
        signs = np.array(function(dates[None], self.numbers)).ravel() > 0
        for i in np.flatnonzero(signs[1:] != signs[:-1]):
            turn = brentq(lambda t: float(function(t, self.numbers)), *dates[i : i + 2], xtol=1e-14)
            self.breaks.add(round(turn, 12))
        return ca.substitute(gap, self.t, self.when)

    def _path_leaf(self, node: Any) -> SX:
        if node is self.calendar.symbolic:
            return self.t
        key = id(node)
        if key in self.calendar.stand_ins:
            return self.now(*self.calendar.stand_ins[key])
        if ("path", key) not in self._known and key in self.calendar.symbolic.known_paths:
            path = self.calendar.symbolic.known_paths[key][1]
            self.breaks.update(path.breaks)
            self._known["path", key] = self.signal(SolvedSignal(path))
        if ("path", key) not in self._known:
            found = self._static_leaf(node)
            dated = [p.symbol for p in self.points.values()] + [i.symbol for i in self.integrals]
            plain = (
                not node.is_potentially_variable()
                or node.is_variable_type()
                and time_position(node.parent_component()) is None
                and not isinstance(mark_of(node.parent_component()), Discounted)
            )
            if not plain and involves(found, dated):
                # An instant cannot see other dates, so a constant carries the value to it.
                carrier = Variable(f"({node.name})", ca.SX.sym(node.name), "auxiliary")
                self.constants[carrier.name] = (carrier, None)
                self.conditions.append(Row(node.name, carrier.symbol - found))
                found = carrier.symbol
            self._known["path", key] = found
        return self._known["path", key]

    # Expressions with no date

    def point(self, variable: str, date: float) -> SX:
        """A path's value at one of the model's own dates."""
        dates = self.calendar.dates
        date = START if date == dates[0] else END if date == dates[-1] else float(date)
        if (variable, date) not in self.points:
            self.points[variable, date] = Point(ca.SX.sym(f"{variable}@{date}"), variable, date)
        return self.points[variable, date].symbol

    def _static_leaf(self, node: Any) -> SX:
        if id(node) not in self._known:
            self._known[id(node)] = as_sx(self._new_static_leaf(node))
        return self._known[id(node)]

    def _new_static_leaf(self, node: Any) -> SX:
        component = node.parent_component()
        if component is None or component.model() is not self.calendar.model.model():
            raise ModelError(f"An equation uses {node.name}, which is not part of this model.")
        mark, position = mark_of(component), time_position(component)
        if component.ctype is PyomoIntegral or isinstance(mark, Discounted):
            return self._integral(component, node.index())
        if node.is_named_expression_type():
            return self.static(node.expr if position is not None else self.calendar.as_of_now(node))
        if not node.is_variable_type() or (node.fixed and position is None):
            return self.number(value_of(node), node.name)
        if position is None:
            name = name_of(component, node.index())
            self.constants[name] = (Variable(name, ca.SX.sym(name)), node)
            return self.constants[name][0].symbol
        others, date = split_index(node.index(), position)
        present = self.now(component, others)
        if self._fixed_throughout(component, others) is not None:
            return present
        return self.point(self.as_variable(name_of(component, others), present), date)

    def _integral(self, component: Any, index: Any) -> SX:
        others = () if index is None else index if isinstance(index, tuple) else (index,)
        rule, position, rate = integrand_of(component)
        name, block = name_of(component, others), component.parent_block()
        flow = self.along(name, lambda t: rule(block, *others[:position], t, *others[position:]))
        if known_value(entry_of(rate, others)) is None:
            raise ModelError(f"The rate of {name} must be a number or a Param with a value.")
        rate = as_sx(self.static(entry_of(rate, others)))
        self.indices[name] = index
        self.integrals.append(Integral(name, ca.SX.sym(name), flow, rate))
        return self.integrals[-1].symbol


_FREE = {"allow_free": True}
