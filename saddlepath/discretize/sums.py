"""Long sums with known weights, kept out of the expressions and applied as one matrix.

When each of n regions sums over all the others, the expressions have n^2 parts and so do their
derivatives. The n terms are the same in every sum, though. Each sum becomes a symbol, whose value
is a row of `weights` times the terms.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as nodes
from scipy import sparse

from saddlepath.discretize.equations import Equations
from saddlepath.discretize.symbolic import SX, column, involves, symbols_in
from saddlepath.discretize.translate import Translator, known_value, outline

LONG = 10


@dataclass(eq=False)
class Sums:
    """symbols = weights @ terms. A term may hold earlier sums.

    In expressions a sum reads symbol + shadow * (its terms), and `shadow` is zero. So whoever asks
    what an expression depends on gets the right answer. Whoever differentiates one symbolically
    has to write the sums out first.
    """

    symbols: SX
    shadow: SX
    terms: list[SX]
    weights: sparse.csr_array

    @property
    def digest(self) -> str:
        """Equal for equal weights."""
        parts = (self.weights.data, self.weights.indices, self.weights.indptr)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    def bare(self, expressions: SX) -> SX:
        """Expressions in which each sum is its symbol alone."""
        return ca.substitute(expressions, self.shadow, ca.SX(0))

    def held_by(self, expressions: SX) -> list[int]:
        """The places of the sums on which expressions depend, directly or through others."""
        held = symbols_in(expressions)
        return [i for i in range(self.symbols.numel()) if self.symbols[i].element_hash() in held]

    def written_out(self, expressions: SX) -> SX:
        """Expressions with every sum in full."""
        if not involves(expressions, self.shadow):
            return expressions
        count, both = expressions.numel(), self.bare(column([expressions, *self.terms]))
        weights = ca.DM(sparse.csc_matrix(self.weights))
        expressions, totals = both[:count], ca.densify(ca.mtimes(weights, both[count:]))
        while involves(expressions, self.symbols):
            expressions = ca.substitute(expressions, self.symbols, totals)
        return expressions


def can_stay_apart(eq: Equations) -> bool:
    """Whether nothing will have to be differentiated or solved for through a sum."""
    if eq.sums is None or eq.objective is not None or eq.shifts or eq.pairs:
        return False
    return not involves(eq.sums.terms, eq.rates)


def written_out(eq: Equations, expressions: SX) -> SX:
    """Some of the equations' expressions, with every sum in full."""
    return expressions if eq.sums is None else eq.sums.written_out(expressions)


def in_full(eq: Equations) -> Equations:
    """The same equations, with every sum written out."""
    if (sums := eq.sums) is None:
        return eq
    return replace(eq, sums=None).mapped(
        lambda found: ca.vertsplit(sums.written_out(column(found)))
    )


class Gathering:
    """Takes the long sums out of the expressions of one reading."""

    def __init__(self) -> None:
        self.shadow = ca.SX.sym("shadow")
        self.symbols: list[SX] = []
        self.terms: list[SX] = []
        self._places: dict[Hashable, int] = {}
        self._rows: list[tuple[np.ndarray, np.ndarray]] = []
        self._shadows: dict[bytes, SX] = {}

    def of(self, dated: bool) -> Callable[[Translator, Any], SX]:
        """What a translator calls with a sum. It gives None for a short one."""
        return partial(self._summed, dated=dated)

    def _summed(self, walk: Translator, node: Any, dated: bool) -> SX:
        if node.nargs() < LONG or not node.is_potentially_variable():
            return None
        places, weights = [], []
        for argument in node.args:
            factors: list[tuple[Any, bool]] = []
            weight = _factored(argument, False, factors)
            numbers: list[float] = []
            key = (dated, *[(outline(f, numbers), below) for f, below in factors], *numbers)
            if key not in self._places:
                term = ca.SX(1)
                for factor, below in factors:
                    term = term * walk(1 / factor if below else factor)
                self._places[key] = len(self.terms)
                self.terms.append(term)
            places.append(self._places[key])
            weights.append(weight)
        row = np.array(places), np.array(weights, dtype=float)
        if (members := row[0].tobytes()) not in self._shadows:
            self._shadows[members] = self.shadow * ca.sum1(column(self.terms[i] for i in places))
        self._rows.append(row)
        self.symbols.append(ca.SX.sym("sum"))
        return self.symbols[-1] + self._shadows[members]

    def gathered(self) -> Sums | None:
        """All the sums, if there are any."""
        if not self._rows:
            return None
        places, weights = (np.concatenate(part) for part in zip(*self._rows, strict=True))
        rows = np.repeat(np.arange(len(self._rows)), [len(row[0]) for row in self._rows])
        matrix = sparse.csr_array((weights, (rows, places)), (len(self._rows), len(self.terms)))
        return Sums(column(self.symbols), self.shadow, self.terms, matrix)


def _factored(node: Any, below: bool, factors: list[tuple[Any, bool]]) -> float:
    """The known part of a product. The rest go to `factors`, each with whether it divides."""
    if type(node) in native_numeric_types or not hasattr(node, "is_potentially_variable"):
        value: float | None = float(node)
    elif isinstance(node, nodes.ProductExpression | nodes.DivisionExpression):
        first, second = node.args
        flipped = below != isinstance(node, nodes.DivisionExpression)
        return _factored(first, below, factors) * _factored(second, flipped, factors)
    elif isinstance(node, nodes.NegationExpression):
        return -_factored(node.args[0], below, factors)
    else:
        value = None if node.is_potentially_variable() else known_value(node)
    if value is None or (below and value == 0):
        factors.append((node, below))
        return 1.0
    return 1 / value if below else value
