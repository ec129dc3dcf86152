"""Sorts a model's constraints into those that hold along the path and those that hold once."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as nodes

from saddlepath.declare.marks import time_position
from saddlepath.discretize.components import name_of, rule_over_time
from saddlepath.discretize.dates import split_index
from saddlepath.discretize.equations import Pair, Row, Variable
from saddlepath.discretize.rules import Piece, read_rule, skipped
from saddlepath.discretize.symbolic import SX, as_sx
from saddlepath.discretize.symbols import Symbols
from saddlepath.discretize.translate import Translator, outline
from saddlepath.errors import ModelError


class Constraints:
    """The rows of one model."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.equations: list[Row] = []
        self.inequalities: list[Row] = []
        self.pairs: list[Pair] = []
        self.conditions: list[Row] = []
        self.limits: list[Row] = []
        self.fixings: set[str] = set()  # the conditions that come from fix()
        self._components = [
            component
            for component in symbols.calendar.model.component_objects(active=True)
            if component.ctype.__name__ in ("Constraint", "Complementarity")
        ]

    def check_rules(self) -> None:
        """Make sure that each rule still gives the rows that the model holds.

        The rules are what is solved, so a row that was edited, or a closure whose variables have
        moved on, would otherwise be misread.
        """
        calendar = self.symbols.calendar
        named = list(calendar.model.component_objects(pyo.Expression, active=True))
        for component in [*self._components, *named]:
            position = time_position(component)
            if position is None or component.ctype.__name__ == "Complementarity":
                continue
            rows = [row for row in component.values() if getattr(row, "active", True)]
            if not _has_rule(component):
                continue
            # A sample shows a stale closure, and keeps a large model quick to read.
            for row in rows if len(rows) <= 64 else rows[:: len(rows) // 8]:
                others, date = split_index(row.index(), position)
                with calendar.watching_values():
                    again = rule_over_time(component, others)(date)
                if not calendar.read_a_value and not _same_row(again, row):
                    raise ModelError(
                        f"The rule of {component.name} no longer gives the row {row.name} that the "
                        "model holds. Either the row was edited, or the rule uses a Python "
                        "variable that has changed since (a loop variable, say). Declare it again."
                    )

    def read(self) -> None:
        """Read every active constraint."""
        for component in self._components:
            position = time_position(component)
            complementary = component.ctype.__name__ == "Complementarity"
            if position is None and complementary:
                raise ModelError(
                    f"The Complementarity {component.name} is not indexed by time, which is not "
                    "supported."
                )
            if position is None or not (complementary or _has_rule(component)):
                for row in component.values():
                    if row.active:
                        self._static(
                            row.name,
                            row.expr
                            if position is not None
                            else self.symbols.calendar.as_of_now(row),
                        )
                continue
            for others in dict.fromkeys(split_index(i, position)[0] for i in component.index_set()):
                rows = self.symbols.entries(component, others)
                if rows and not any(row.active for row in rows.values()):
                    continue
                if complementary:
                    self._complementarity(component, others)
                else:
                    self._over_time(component, others, rows)

    def _static(self, name: str, relation: Any) -> None:
        zero, positive = self.symbols.static.gaps(relation)
        self.conditions += [Row(name, as_sx(gap)) for gap in zero]
        self.limits += _named(name, [as_sx(gap) for gap in positive])

    def _over_time(self, component: Any, others: tuple[Any, ...], rows: dict[float, Any]) -> None:
        name, rule, symbols = (
            name_of(component, others),
            rule_over_time(component, others),
            self.symbols,
        )
        reading = read_rule(symbols, name, rule, lambda walk, result: walk.gaps(result), rows=True)
        pieces = [Piece(piece.since, piece.result or ([], [])) for piece in reading.pieces]
        if any(piece.result[0] for piece in pieces):
            gap = symbols.joined(pieces, lambda result: result[0][0] if result[0] else 0)
            partly = not all(piece.result[0] for piece in pieces)
            holds = symbols.joined(pieces, lambda result: len(result[0])) if partly else None
            self.equations.append(Row(name, gap, holds))
        sides = range(max(len(piece.result[1]) for piece in pieces))
        gaps = [symbols.joined(pieces, lambda r, i=i: (r[1] + [1, 1])[i]) for i in sides]  # type: ignore[misc]
        self.inequalities += _named(name, gaps)
        for date in reading.exceptions:
            label = symbols.calendar.dates[-1] if date == symbols.end else date
            if label not in rows:
                raise ModelError(
                    f"{name} gives a row of its own at t = {date:g}, which is not one of the "
                    f"dates of {symbols.calendar.time.name}. Add it to the set before declaring "
                    "variables."
                )
            if rows[label].active:
                self._static(rows[label].name, rows[label].expr)

    def _complementarity(self, component: Any, others: tuple[Any, ...]) -> None:
        name, symbols = name_of(component, others), self.symbols

        def sides(walk: Translator, result: Any) -> list[tuple[list[SX], list[SX], SX]]:
            return [
                (*walk.gaps(side), None)
                if isinstance(side, nodes.RelationalExpression)
                else ([], [], walk(side))
                for side in result
            ]

        pieces = read_rule(symbols, name, rule_over_time(component, others), sides).pieces
        forms = {p.result and tuple((len(z), len(g)) for z, g, _ in p.result) for p in pieces}
        form = forms.pop() if len(forms) == 1 else None

        def part(side: int, kind: int, which: int = 0) -> SX:
            return symbols.joined(
                pieces, lambda r: r[side][2] if kind == 2 else r[side][kind][which]
            )

        if form == ((0, 1), (0, 1)):
            self.pairs.append(Pair(name, part(0, 1), part(1, 1)))
        elif form in (((0, 2), (0, 0)), ((0, 0), (0, 2))):
            ranged = 0 if form[0] == (0, 2) else 1
            excess = Variable(f"({name})", ca.SX.sym(name), "auxiliary")
            symbols.auxiliaries.append(excess)
            pressure = part(1 - ranged, 2) + excess.symbol
            self.pairs.append(Pair(f"{name} (lower)", part(ranged, 1, 0), pressure))
            self.pairs.append(Pair(f"{name} (upper)", part(ranged, 1, 1), excess.symbol))
        else:
            raise ModelError(
                f"The Complementarity {name} must pair two inequalities, or a range with an "
                "expression, in the same form at every date."
            )


def _has_rule(component: Any) -> bool:
    return component._rule is not None and not component._rule.contains_indices()


def _named(name: str, gaps: list[SX]) -> list[Row]:
    names = [name] if len(gaps) == 1 else [f"{name} (lower)", f"{name} (upper)"]
    return [Row(label, gap) for label, gap in zip(names, gaps, strict=False)]


def _same_row(again: Any, row: Any) -> bool:
    if skipped(again):
        return False
    if isinstance(again, tuple):  # Pyomo stores a tuple as a relation
        return True
    fresh, held = list[float](), list[float]()
    if outline(again, fresh) != outline(row.expr, held):
        return False
    return fresh == held or bool(np.allclose(fresh, held, rtol=1e-13, atol=0, equal_nan=True))
