"""Bounds and fixed values as rows, with the bounds that logarithms and powers imply."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import pyomo.environ as pyo

from saddlepath.declare.marks import time_position
from saddlepath.discretize.components import value_of
from saddlepath.discretize.constraints import Constraints
from saddlepath.discretize.dates import join_index
from saddlepath.discretize.equations import Row, Variable
from saddlepath.discretize.symbolic import SX, as_sx, involves, minus
from saddlepath.discretize.symbols import Declared, Symbols
from saddlepath.discretize.translate import Translator, known_value
from saddlepath.errors import ModelError


def read_bounds(symbols: Symbols, constraints: Constraints, rules: list[list[Translator]]) -> None:
    """Add the rows that come from the variables themselves."""
    positive, divisors = set[int | None](), set[int | None]()
    for pieces in [*rules, [symbols.static]]:
        domains = [_domains(walk, symbols) for walk in pieces]
        positive |= set.intersection(*(found[0] for found in domains))
        divisors |= set.intersection(*(found[1] for found in domains))
    for declared in list(symbols.paths.values()):
        if declared.component is not None:
            key = declared.variable.symbol.element_hash()
            _path_bounds(symbols, constraints, declared, key in positive, key in divisors)
    for variable, node in list(symbols.constants.values()):
        if node is not None:
            implied = variable.symbol.element_hash() in positive
            low, high = (_symbolic(symbols, bound) for bound in (node.lower, node.upper))
            constraints.limits += _rows(variable, node, low, high, implied)


def _domains(walk: Translator, symbols: Symbols) -> tuple[set[int | None], set[int | None]]:
    """The variables that have to be positive in an expression, and those that divide."""
    positive = {_sole_symbol(expression, symbols) for expression in walk.positive}
    divisors = {_sole_symbol(expression, symbols) for expression in walk.divisors}
    for base, exponent in walk.powers:
        if (sole := _sole_symbol(base, symbols)) is None or sole in symbols.number_of:
            continue
        if (value := known_value(exponent)) is None or value != round(value):
            positive.add(sole)
        elif value < 0:
            divisors.add(sole)
    return positive, divisors


def _sole_symbol(expression: SX, symbols: Symbols) -> int | None:
    """The variable of which an expression is a positive multiple, if any."""
    if expression.is_symbolic():
        return int(expression.element_hash())
    if expression.op() not in (ca.OP_MUL, ca.OP_DIV):
        return None
    numbers = symbols.number_of
    for one, other in ((0, 1), (1, 0)):
        factor = expression.dep(other)
        if factor.is_constant() and float(factor) > 0 or numbers.get(factor.element_hash(), 0) > 0:
            return _sole_symbol(expression.dep(one), symbols)
    return None


def _symbolic(symbols: Symbols, bound: Any) -> SX:
    value = None if bound is None else known_value(bound)
    if value is None or math.isinf(value):
        return None
    return as_sx(symbols.static(bound))


def _rows(variable: Variable, entry: Any, low: SX, high: SX, implied: bool) -> list[Row]:
    """The bounds of one variable. `entry` is any of its Pyomo entries, for the domain."""
    name, x = variable.name, variable.symbol
    floor = None if low is None else known_value(entry.lower)
    strict = implied or entry.domain is pyo.PositiveReals
    variable.positive = strict or (floor is not None and floor > 0)
    variable.steep = implied
    rows = []
    if strict and (floor is None or floor < 0 or (floor == 0 and low.is_constant())):
        rows.append(Row(f"{name} >= 0", x, bounds=(name, 1), strict=True))
    elif low is not None:
        rows.append(Row(f"{name} >= {_shown(entry.lower, low)}", minus(x, low), bounds=(name, 1)))
    if high is not None:
        rows.append(
            Row(f"{name} <= {_shown(entry.upper, high)}", minus(high, x), bounds=(name, -1))
        )
    return rows


def _shown(bound: Any, symbolic: SX) -> str:
    if not isinstance(bound, int | float):
        return str(bound)
    return f"{bound:g}" if symbolic.is_constant() else "its bound"


def _path_bounds(
    symbols: Symbols, constraints: Constraints, declared: Declared, implied: bool, divides: bool
) -> None:
    variable = declared.variable
    entries = symbols.entries(declared.component, declared.others)
    if not entries:
        return
    for entry in entries.values():
        _check_range(entry)
    (low, typical, low_apart), (high, _, high_apart) = (
        _bound_over_time(symbols, declared, entries, side) for side in (0, 1)
    )
    if divides and not implied and low is not None and low.is_zero():
        implied = True
    constraints.inequalities += _rows(variable, typical, low, high, implied)
    if divides and low is None and not variable.positive:
        given = [e.value for e in entries.values() if e.value is not None]
        variable.divides = all(v > 0 for v in given) and (typical.ub is None or typical.ub > 0)
    for date, entry in entries.items():
        if entry.fixed:
            gap = minus(symbols.point(variable.name, date), symbols.number(value_of(entry)))
            # Where the last date is only a label, its number would mislead.
            label = symbols.calendar.moved and date == symbols.calendar.dates[-1]
            name = f"{variable.name} at the end" if label else entry.name
            constraints.conditions.append(Row(name, gap))
            constraints.fixings.add(name)
            continue
        for apart, bound, sign in ((low_apart, entry.lower, 1), (high_apart, entry.upper, -1)):
            if date in apart and (level := _symbolic(symbols, bound)) is not None:
                gap = sign * (symbols.point(variable.name, date) - level)
                name = f"{entry.name} {'>=' if sign > 0 else '<='} {bound}"
                constraints.limits.append(Row(name, gap))


def _check_range(entry: Any) -> None:
    low = -math.inf if entry.lb is None else entry.lb
    high = math.inf if entry.ub is None else entry.ub
    if low > high:
        raise ModelError(f"The lower bound of {entry.name}, {low:g}, exceeds its upper, {high:g}.")
    if entry.fixed and not low <= value_of(entry) <= high:
        raise ModelError(
            f"{entry.name} is fixed at {entry.value:g}, outside its domain [{low:g}, {high:g}]."
        )


def _bound_over_time(
    symbols: Symbols, declared: Declared, entries: dict[float, Any], side: int
) -> tuple[SX, Any, list[float]]:
    """One side's bound along the path, an entry that has it, and the dates with their own."""
    component, sign = declared.component, 1 - 2 * side
    own = {d: (e.lower, e.upper)[side] for d, e in entries.items()}
    levels = {d: -sign * math.inf if b is None else pyo.value(b) for d, b in own.items()}
    rule = component._rule_bounds
    loosest = min(levels, key=lambda date: sign * levels[date])
    if rule is not None and not rule.constant() and not rule.contains_indices():
        block, position = component.parent_block(), time_position(component) or 0
        domain = entries[loosest].domain.bounds()[side]

        def by_rule(date: Any) -> Any:
            bound = (rule(block, join_index(declared.others, position, date)) or (None, None))[side]
            return -sign * math.inf if bound is None else bound

        ruled = {date: pyo.value(by_rule(date)) for date in entries}
        path = symbols.along(f"the bounds of {declared.variable.name}", by_rule)
        if involves(path, [symbols.t, symbols.when, *symbols.signal_symbols]):
            if domain is not None:
                path = sign * ca.fmax(sign * path, sign * domain)
            apart = [
                d for d in levels if sign * levels[d] > sign * ruled[d] and levels[d] != domain
            ]
            # A stretch with no bound gets a remote one, which keeps the arithmetic finite.
            return sign * ca.fmax(sign * path, -1e30), entries[loosest], apart
    apart = [date for date in levels if levels[date] != levels[loosest]]
    return _symbolic(symbols, own[loosest]), entries[loosest], apart
