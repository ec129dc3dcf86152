"""Small operations on CasADi expressions.

CasADi's overloaded functions try every other type first, at some 20 microseconds a call. Its
methods cost a tenth of that, which decides how long a model takes to read.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import casadi as ca

SX = Any  # CasADi ships no usable type information

_NOTHING = ca.SX(0, 1)
_FEW = 6


def as_sx(value: SX | float) -> SX:
    """An expression as it is, or a number as an expression."""
    if type(value) is ca.SX:
        return value
    return _constant(value) if type(value) in (int, float) and value else ca.SX(value)


@lru_cache(maxsize=1024)
def _constant(value: float) -> SX:
    return ca.SX(value)


def column(expressions: Iterable[SX]) -> SX:
    """Stack expressions, of which there may be none."""
    parts = [as_sx(part) for part in expressions]
    if len(parts) < 2:
        return parts[0] if parts else _NOTHING
    if len(parts) > _FEW or not all(part.is_scalar(True) for part in parts):
        return ca.vcat(parts)
    whole = ca.SX.zeros(len(parts), 1)
    for i, part in enumerate(parts):
        whole.set_nz(part, False, i)
    return whole


def symbols_in(expressions: SX | Iterable[SX]) -> set[int]:
    """The identity of each symbol that an expression holds, or several."""
    if isinstance(expressions, Iterable) and type(expressions) is not ca.SX:
        parts = [as_sx(part) for part in expressions]
        if all(part.is_symbolic() for part in parts):
            return {symbol.element_hash() for part in parts for symbol in part.nonzeros()}
        expressions = column(parts)
    whole = as_sx(expressions)
    if whole.is_constant():
        return set()
    held = whole.nonzeros() if whole.is_symbolic() else ca.symvar(whole)
    return {symbol.element_hash() for symbol in held}


def involves(expressions: SX | Iterable[SX], symbols: SX | Iterable[SX]) -> bool:
    """Whether an expression holds any of the symbols, even behind a comparison."""
    sought = symbols_in(symbols)
    return bool(sought) and not sought.isdisjoint(symbols_in(expressions))


def involving(expressions: list[SX], symbols: SX) -> list[bool]:
    """`involves`, for many expressions at once."""
    if not (expressions and symbols.numel()):
        return [False] * len(expressions)
    return list(ca.which_depends(ca.densify(column(expressions)), symbols, 1, True))


def _binary(code: int, plain: Callable[[Any, Any], Any]) -> Callable[[SX, SX], SX]:
    def apply(left: SX, right: SX) -> SX:
        if type(left) is not ca.SX and type(right) is not ca.SX:
            return plain(left, right)
        return ca.SX.binary(code, as_sx(left), as_sx(right))

    return apply


plus, minus = _binary(ca.OP_ADD, operator.add), _binary(ca.OP_SUB, operator.sub)
times, over = _binary(ca.OP_MUL, operator.mul), _binary(ca.OP_DIV, operator.truediv)
power = _binary(ca.OP_POW, operator.pow)
