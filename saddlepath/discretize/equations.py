"""An economy as CasADi expressions of one instant, free of Pyomo and of any mesh.

    x' = rates(t, x, y, shifts, constants)        0 = equations(...)        0 <= inequalities(...)
    0 = conditions(points, integrals, constants)  0 <= limits(...)          objective(...)

A planner's problem and its optimality conditions both take this form.
"""

from __future__ import annotations

import hashlib
import math
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from saddlepath.discretize.symbolic import SX, as_sx, column, involves, symbols_in

T = TypeVar("T")

# The dates of points at the two ends, wherever those ends lie.
START, END = -math.inf, math.inf


@dataclass
class Variable:
    """An unknown path or number."""

    name: str
    symbol: SX
    role: str = "declared"  # or "costate", "multiplier", "auxiliary"
    positive: bool = False  # the equations mean nothing below zero
    steep: bool = False  # a power or a logarithm of it has no slope at zero
    divides: bool = False  # it has no bound, but cannot pass through zero, and is taken as positive
    jumps: bool = False  # differentiated, and tied down at the end, not at the start


@dataclass
class Row:
    """expr = 0 among equations and conditions; expr >= 0 among inequalities and limits."""

    name: str
    expr: SX
    holds: SX = None  # 1 at the dates at which it applies; None for all dates
    bounds: tuple[str, int] | None = None  # a lower (+1) or upper (-1) bound on this variable
    strict: bool = False  # the edge of a function's domain, on which no path can stay
    implied: bool = False  # a limit that only repeats, for the end, an inequality on the states


@dataclass
class Pair:
    """slack >= 0 and price >= 0, with one of them zero at each date."""

    name: str
    slack: SX
    price: SX


@dataclass
class Shift:
    """A variable at another date, or its integral up to there."""

    name: str
    symbol: SX
    source: str
    distance: SX  # negative for a lag
    window: bool
    rate: SX


@dataclass
class Integral:
    """The integral of exp(-rate (t - start)) flow."""

    name: str
    symbol: SX
    flow: SX
    rate: SX


@dataclass
class Point:
    """A variable at one date."""

    symbol: SX
    variable: str
    date: float


@dataclass
class Jump:
    """A costate that falls by a constant's value at a date."""

    variable: str
    date: float
    size: str


@dataclass(eq=False)
class Equations:
    """The symbolic part of a problem. Numbers enter through `parameters` and `signals` only."""

    t: SX
    when: SX  # a date inside the same element: it decides comparisons, so edges take left limits
    start: SX
    end: SX
    signals: SX  # value, slope and curvature of each function of the date
    parameters: SX
    states: list[Variable]
    rates: list[SX]
    algebraics: list[Variable]
    constants: list[Variable]
    shifts: list[Shift]
    equations: list[Row]
    inequalities: list[Row]
    pairs: list[Pair]
    integrals: list[Integral]
    points: list[Point]
    conditions: list[Row]
    limits: list[Row]
    objective: SX  # None for an equilibrium
    sense: int  # +1 to maximise
    outputs: dict[str, SX]  # reported paths that are not variables
    values: dict[str, SX]  # reported numbers that are not constants or integrals
    discount: SX = 0.0  # the rate at which costates are in current value
    hamiltonian: SX = None
    jumps: list[Jump] = field(default_factory=list)
    unpriced: frozenset[str] = frozenset()  # stocks beyond control, whose costates are left at zero
    laws: dict[str, str] = field(default_factory=dict)  # the constraint behind each rate, by state
    sums: Any = None  # the long sums of a large model, as `sums.Sums`
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def paths(self) -> list[Variable]:
        """The variables that move in time, states first."""
        return self.states + self.algebraics

    @cached_property
    def index(self) -> dict[str, int]:
        """The place of each name in `paths`."""
        return {variable.name: i for i, variable in enumerate(self.paths)}

    @cached_property
    def names(self) -> list[str]:
        """The names of the paths."""
        return list(self.index)

    @cached_property
    def law_names(self) -> list[str]:
        """What to call the equation of each state in a message."""
        return [self.laws.get(s.name, f"the derivative of {s.name}") for s in self.states]

    @cached_property
    def jumping(self) -> np.ndarray:
        """Which states are tied down at the end."""
        return np.array([state.jumps for state in self.states], dtype=bool)

    @cached_property
    def positive(self) -> np.ndarray:
        """Which paths have to stay above zero."""
        return np.array([variable.positive for variable in self.paths], dtype=bool)

    @cached_property
    def prices(self) -> np.ndarray:
        """Which paths are costates or multipliers."""
        return np.array([v.role in ("costate", "multiplier") for v in self.paths], dtype=bool)

    @cached_property
    def held(self) -> set[int]:
        """The identity of each symbol in the expressions of an instant."""
        return symbols_in(self.of_an_instant())

    @cached_property
    def moving_constants(self) -> list[int]:
        """The places of the constants that enter the equations of an instant."""
        return [i for i, c in enumerate(self.constants) if c.symbol.element_hash() in self.held]

    @cached_property
    def instant(self) -> SX:
        """The unknowns of one instant: paths, shifts and constants."""
        constants = [self.constants[i] for i in self.moving_constants]
        unknowns: list[Any] = [*self.paths, *self.shifts, *constants]
        return column(unknown.symbol for unknown in unknowns)

    @cached_property
    def numbers(self) -> SX:
        """What is known and has no date."""
        return column([self.start, self.end, self.parameters])

    @cached_property
    def data(self) -> SX:
        """What is known at one instant."""
        return column([self.t, self.when, self.signals, self.numbers])

    @cached_property
    def static(self) -> SX:
        """The unknowns that have no date."""
        unknowns: list[Any] = [*self.points, *self.integrals, *self.constants]
        return column(unknown.symbol for unknown in unknowns)

    @cached_property
    def dated(self) -> bool:
        """Whether the date itself enters any expression."""
        return not self.held.isdisjoint(symbols_in([self.t, self.signals]))

    @cached_property
    def autonomous(self) -> bool:
        """Whether the date itself is absent from the equations."""
        rows = [*self.rates, *(row.expr for row in self.equations), *(p.slack for p in self.pairs)]
        return not (self.dated and involves(rows, [self.t, self.signals]))

    def of_an_instant(self) -> list[SX]:
        """Every expression that is evaluated along the path."""
        rows = self.equations + self.inequalities
        return [
            *self.rates,
            *(row.expr for row in rows),
            *(row.holds for row in rows if row.holds is not None),
            *(side for pair in self.pairs for side in (pair.slack, pair.price)),
            *(integral.flow for integral in self.integrals),
            *self.outputs.values(),
        ]

    def of_no_date(self) -> list[SX]:
        """Every expression in the static unknowns that the solution has to respect."""
        objective = [] if self.objective is None else [self.objective]
        return [*(row.expr for row in self.conditions + self.limits), *objective]

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """Something that follows from the equations alone, made once."""
        if key not in self._derived:
            self._derived[key] = make()
        return self._derived[key]

    def mapped(self, change: Callable[[list[SX]], list[SX]]) -> Equations:
        """A copy with every expression passed through `change`, all in one call."""
        found = self._expressions()
        changed = dict(zip(map(id, found), change([*map(as_sx, found)]), strict=True))
        return self._rebuilt(lambda expr: changed[id(expr)])

    def substituted(self, symbols: list[SX], values: list[SX]) -> Equations:
        """A copy with symbols replaced."""
        old, new = column(symbols), column(values)
        return self.mapped(lambda found: ca.substitute(column(found), old, new).elements())

    def _expressions(self) -> list[SX]:
        return [
            self.discount,
            *self.of_an_instant(),
            *self.of_no_date(),
            *(part for shift in self.shifts for part in (shift.distance, shift.rate)),
            *(integral.rate for integral in self.integrals),
            *self.values.values(),
            *(self.sums.terms if self.sums else []),
        ]

    def _rebuilt(self, new: Callable[[SX], SX]) -> Equations:
        def rows(given: list[Row]) -> list[Row]:
            return [
                replace(
                    row, expr=new(row.expr), holds=None if row.holds is None else new(row.holds)
                )
                for row in given
            ]

        return replace(
            self,
            discount=new(self.discount),
            rates=[new(rate) for rate in self.rates],
            shifts=[replace(s, distance=new(s.distance), rate=new(s.rate)) for s in self.shifts],
            equations=rows(self.equations),
            inequalities=rows(self.inequalities),
            pairs=[Pair(p.name, new(p.slack), new(p.price)) for p in self.pairs],
            integrals=[replace(i, flow=new(i.flow), rate=new(i.rate)) for i in self.integrals],
            conditions=rows(self.conditions),
            limits=rows(self.limits),
            objective=None if self.objective is None else new(self.objective),
            outputs={name: new(expr) for name, expr in self.outputs.items()},
            values={name: new(expr) for name, expr in self.values.items()},
            sums=self.sums and replace(self.sums, terms=[new(term) for term in self.sums.terms]),
        )

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two readings that can share all that is compiled."""
        return self.form + (self.sums.digest if self.sums else "")

    @cached_property
    def form(self) -> str:
        """Equal for two readings that differ in their numbers alone."""
        unknowns: list[Any] = [*self.paths, *self.shifts]
        unknowns += [*self.points, *self.integrals, *self.constants]
        scalars = [*(u.symbol for u in unknowns), self.t, self.when, self.start, self.end]
        inputs = [column(scalars), self.signals, self.parameters]
        inputs += [self.sums.symbols, self.sums.shadow] if self.sums else []
        whole = ca.Function("all", inputs, [column(self._expressions())])
        return hashlib.sha256((whole.serialize() + self.layout).encode()).hexdigest()

    @cached_property
    def layout(self) -> str:
        """All but the expressions."""
        rows = self.equations + self.inequalities + self.conditions + self.limits
        parts = (
            [(v.name, v.role, v.positive, v.steep, v.divides) for v in self.paths + self.constants],
            [(row.name, row.bounds, row.strict, row.holds is None) for row in rows],
            [(s.name, s.source, s.window) for s in self.shifts],
            [(p.variable, p.date) for p in self.points],
            [named.name for named in self.pairs],
            [named.name for named in self.integrals],
            (list(self.outputs), list(self.values), self.laws, self.sense, self.objective is None),
            [len(part) for part in (self.states, self.equations, self.conditions, self.limits)],
        )
        return repr(parts)


_RECENT: deque[Equations] = deque(maxlen=24)


def shared(equations: Equations) -> Equations:
    """An earlier reading of the same equations if there is one, with all that it has compiled."""
    if equations not in _RECENT:
        alike = (known for known in _RECENT if known.layout == equations.layout)
        equations = next((k for k in alike if k.fingerprint == equations.fingerprint), equations)
    if equations in _RECENT:
        _RECENT.remove(equations)
    _RECENT.append(equations)
    return equations
