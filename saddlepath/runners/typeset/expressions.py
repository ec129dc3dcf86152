"""Pyomo expressions in LaTeX."""

from __future__ import annotations

from itertools import groupby
from numbers import Real
from typing import Any, NamedTuple

import pyomo.core.expr as expr
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.template_expr import GetAttrExpression, GetItemExpression, IndexTemplate
from pyomo.dae import DerivativeVar

from saddlepath.declare.marks import End, JustBefore, Shifted, mark_of, time_position
from saddlepath.declare.welfare import crra_arguments
from saddlepath.runners.typeset.symbols import number, symbol, words

SUM, PRODUCT, POWER, ATOM = range(4)
_LONGEST_RUN = 3
_MOST_TERMS = 16
_FUNCTIONS = {"log": "ln", "asin": "arcsin", "acos": "arccos", "atan": "arctan"}


class Piece(NamedTuple):
    """Typeset text, how tightly it binds, and whether a minus sign goes before it."""

    text: str
    binding: int = ATOM
    negative: bool = False

    def __str__(self) -> str:
        return f"-{self.bound(PRODUCT)}" if self.negative else self.text

    def bound(self, at_least: int) -> str:
        """The text without its sign, in brackets if it binds too loosely."""
        return self.text if self.binding >= at_least else _bracket(self.text)

    def factor(self, at_least: int) -> str:
        """The same with its sign."""
        return _bracket(str(self)) if self.negative else self.bound(at_least)


def as_tuple(index: Any) -> tuple[Any, ...]:
    """A Pyomo index as a tuple."""
    return () if index is None else index if isinstance(index, tuple) else (index,)


def shape(node: Any, depth: int = 6) -> Any:
    """A key that is equal for terms which differ only in their indices and numbers."""
    if isinstance(node, GetItemExpression) and isinstance(node.args[0], ComponentBase):
        return node.args[0].local_name
    if isinstance(node, ComponentBase):
        return node.parent_component().local_name
    if isinstance(node, Real):
        return "-" if node < 0 else "+"
    if not depth or not hasattr(node, "args"):
        return None
    kind = type(node).__name__.removeprefix("NPV_")
    return (kind, *dict.fromkeys(shape(argument, depth - 1) for argument in node.args[:8]))


class Printer:
    """Writes the expressions of a model whose continuous set is `time`."""

    def __init__(self, time: Any) -> None:
        self.time = time
        self.now = "t"

    def latex(self, node: Any) -> str:
        return str(self.piece(node))

    def date(self, date: Any) -> str:
        """A date, with the end of time under its own name."""
        mark = mark_of(self.time)
        if isinstance(date, Real) and date == self.time.last() and isinstance(mark, End):
            return r"\infty" if mark.date is None else self.latex(mark.date)
        return self.latex(date)

    def discount(self, rate: Any, span: str) -> str:
        """The factor exp(-rate span), or nothing at a rate of zero."""
        if isinstance(rate, Real) and rate == 0:
            return ""
        piece = self.piece(rate)
        return rf"e^{{{'' if piece.negative else '-'}{piece.bound(PRODUCT)} {span}}}\,"

    def reference(self, component: Any, index: tuple[Any, ...], date: str | None = None) -> Piece:
        """One member of a component. `index` holds its date too, unless `date` is given."""
        place = time_position(component)
        if place is not None and date is None:
            date, index = self.date(index[place]), index[:place] + index[place + 1 :]
        mark = mark_of(component)
        if isinstance(mark, Shifted):
            by, sign = self.piece(mark.by).factor(PRODUCT), "-" if mark.direction < 0 else "+"
            if not mark.window:
                return self.reference(mark.source, index, f"{date} {sign} {by}")
            inside = self.reference(mark.source, index, f"{date} {sign} s")
            return Piece(rf"\int_0^{{{by}}} {self.discount(mark.rate, 's')}{inside}\,ds", PRODUCT)
        if isinstance(mark, JustBefore):
            return self.reference(mark.source, index, f"{self.date(self.time.first())}^{{-}}")
        order = 0
        while isinstance(component, DerivativeVar):
            order += len(component.get_continuousset_list())
            component = component.get_state_var()
        owners: list[Any] = []
        block = component.parent_block()
        while block is not None and block.parent_block() is not None:
            outer, at = block.parent_component(), list(as_tuple(block.index()))
            if (place := time_position(outer)) is not None:
                date = self.date(at.pop(place))
            owners = (at or [outer.local_name]) + owners
            block = block.parent_block()
        name = component.getname(fully_qualified=False).strip("'")
        text = symbol(name, [*owners, *index], {1: "dot", 2: "ddot"}.get(order, ""))
        text += f"^{{({order})}}" if order > 2 else ""
        return Piece(text if date is None else f"{text}({date})")

    def terms(self, node: Any) -> list[str]:
        """The terms of a sum with their signs. A long run of like terms shows only its ends."""
        if not isinstance(node, expr.SumExpression):
            return [self.latex(node)]
        kept: list[Any] = []
        for _, like in groupby(node.args, shape):
            run = list(like)
            kept += run if len(run) <= _LONGEST_RUN else [run[0], ..., run[-1]]
        if len(kept) > _MOST_TERMS:
            kept = [*kept[: _MOST_TERMS // 2], ..., *kept[-_MOST_TERMS // 4 :]]
        terms, sign = [], "+"
        for term in kept:
            if term is ...:
                terms.append(rf"{sign} \cdots")
                continue
            piece = self.piece(term)
            sign = "-" if piece.negative else "+"
            terms.append(f"{sign} {piece.bound(PRODUCT if piece.negative else SUM)}")
        return [terms[0].removeprefix("+ "), *terms[1:]] if terms else ["0"]

    def relation(self, node: Any) -> list[str]:
        """An equation or inequality, in parts between which a line may break."""
        if isinstance(node, tuple):
            sides = [side for side in node if side is not None]
            signs = ["="] if len(node) == 2 else [r"\le"] * (len(sides) - 1)
        elif isinstance(node, expr.EqualityExpression):
            sides, signs = list(node.args), ["="]
        elif isinstance(node, expr.InequalityExpression | expr.RangedExpression):
            sides = list(node.args)
            signs = ["<" if strict else r"\le" for strict in as_tuple(node.strict)]
            if len(sides) == 2 and isinstance(sides[0], Real):
                sides, signs = sides[::-1], [">" if node.strict else r"\ge"]
        else:
            return self.terms(node)
        parts = self.terms(sides[0])
        for sign, side in zip(signs, sides[1:], strict=True):
            first, *rest = self.terms(side)
            parts += [f"{sign} {first}", *rest]
        return parts

    def piece(self, node: Any) -> Piece:
        if isinstance(node, Real):
            text = number(abs(float(node)))
            return Piece(text, PRODUCT if "cdot" in text else ATOM, float(node) < 0)
        if isinstance(node, IndexTemplate):
            return Piece(self.now)
        if isinstance(node, ComponentBase):
            return self.reference(node.parent_component(), as_tuple(node.index()))
        if isinstance(node, GetItemExpression | GetAttrExpression):
            return self._look_up(node)
        if not hasattr(node, "args"):
            return self.piece(node.value) if hasattr(node, "value") else Piece(words(str(node)))
        if isinstance(node, expr.SumExpression):
            if node.nargs() == 1:
                return self.piece(node.args[0])
            return Piece(" ".join(self.terms(node)), SUM)
        if isinstance(node, expr.RelationalExpression):
            return Piece(" ".join(self.relation(node)), SUM)
        if utility := crra_arguments(node):
            c, gap = map(self.piece, utility)
            return Piece(rf"\frac{{{c.factor(ATOM)}^{{{gap}}} - 1}}{{{gap}}}", POWER)
        return self._operation(node, [self.piece(argument) for argument in node.args])

    def _look_up(self, node: Any) -> Piece:
        """x[t], or b[t].x, at a symbolic date."""
        base, *index = node.args
        if isinstance(base, ComponentBase):
            return self.reference(base, tuple(index))
        if isinstance(node, GetItemExpression):
            (base, name), inner = base.args, index
        else:
            name, inner = index[0], []
        block, *outer = base.args
        date = outer.pop(time_position(block) or 0)
        return Piece(f"{symbol(name, [*outer, *inner])}({self.date(date)})")

    def _operation(self, node: Any, pieces: list[Piece]) -> Piece:
        first, last = pieces[0], pieces[-1]
        if isinstance(node, expr.NegationExpression):
            return first._replace(negative=not first.negative)
        negative = first.negative != last.negative
        if isinstance(node, expr.ProductExpression):
            if first.text == "1":
                return last._replace(negative=negative)
            left, right = first.bound(PRODUCT), last.bound(PRODUCT)
            times = r" \cdot " if right[0].isdigit() or r"\int" in left else r"\,"
            return Piece(left + times + right, PRODUCT, negative)
        if isinstance(node, expr.DivisionExpression):
            if last.text == "1" and negative and isinstance(node.args[0], expr.SumExpression):
                # crra at sigma = 2 is (1/c - 1)/-1, which reads better turned round.
                turned = expr.SumExpression([-term for term in reversed(node.args[0].args)])
                return self.piece(turned)
            if last.text == "1":
                return first._replace(negative=negative)
            return Piece(rf"\frac{{{first.text}}}{{{last.text}}}", POWER, negative)
        if isinstance(node, expr.PowExpression):
            return Piece(f"{first.factor(ATOM)}^{{{last}}}", POWER)
        if isinstance(node, expr.Expr_ifExpression):
            rows = rf"{pieces[1]} & \text{{if }}\; {first} \\ {last} & \text{{otherwise}}"
            return Piece(rf"\begin{{cases}} {rows} \end{{cases}}", SUM)
        name = node.getname()
        if name == "abs":
            return Piece(rf"\left|{first}\right|")
        if name == "sqrt":
            return Piece(rf"\sqrt{{{first}}}", POWER)
        if name == "exp" and r"\frac" not in first.text and len(first.text) < 60:
            return Piece(f"e^{{{first}}}", POWER)
        if isinstance(node, MaxExpression | MinExpression):
            name = "max" if isinstance(node, MaxExpression) else "min"
        arguments = _bracket(", ".join(map(str, pieces)))
        return Piece(words(_FUNCTIONS.get(name, name)) + arguments, POWER)


def _bracket(text: str) -> str:
    return rf"\left({text}\right)"
