"""Pyomo expressions as CasADi expressions."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi as ca
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as nodes
from pyomo.core.expr import numeric_expr

from saddlepath.declare.welfare import crra_arguments
from saddlepath.discretize.symbolic import SX, as_sx, column, minus, over, plus, power, times
from saddlepath.errors import ModelError

_NAMES = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh ceil floor"
_FUNCTIONS = {name: getattr(ca, f"OP_{name.upper()}") for name in _NAMES.split()}
_FUNCTIONS |= {"abs": ca.OP_FABS, "log10": ca.OP_LOG}


class Translator:
    """Walks an expression. `leaf` gives the symbol of each variable, parameter and
    named expression.

    Along the way it notes which expressions have to be positive for the result to be defined.
    """

    def __init__(
        self,
        leaf: Callable[[Any], SX],
        comparison: Callable[[SX], SX] = lambda gap: gap,
        number: Callable[[float], SX] = float,
        long_sum: Callable[[Translator, Any], SX] | None = None,
    ) -> None:
        self.long_sum = long_sum  # gives a symbol for a sum, or None to have it written out
        self.leaf, self.comparison, self.number = leaf, comparison, number
        self.positive: list[SX] = []
        self.divisors: list[SX] = []
        self.powers: list[tuple[SX, Any]] = []  # each base, with its exponent as Pyomo has it
        self._conditional = 0

    def __call__(self, node: Any) -> SX:
        kind = type(node)
        if kind in _BY_TYPE:
            return _BY_TYPE[kind](self, node)
        if kind in native_numeric_types or kind is bool or isinstance(node, int | float):
            return self.number(float(node))
        if not hasattr(node, "is_expression_type"):
            if getattr(node, "shape", None) == ():
                return self.number(float(node))
            raise ModelError(f"An equation holds {node!r}, which is not a number or an expression.")
        if not node.is_expression_type():
            return self.number(float(node())) if node.is_constant() else self.leaf(node)
        if node.is_named_expression_type():
            return self.leaf(node)
        _BY_TYPE[kind] = next((how for base, how in _RULES if issubclass(kind, base)), _refuse)
        return _BY_TYPE[kind](self, node)

    def gaps(self, relation: Any) -> tuple[list[SX], list[SX]]:
        """A relation as (expressions that are zero, expressions that are not negative)."""
        if isinstance(relation, tuple):
            sides, equal = list(relation), len(relation) == 2
        elif isinstance(relation, nodes.RelationalExpression):
            sides, equal = list(relation.args), isinstance(relation, nodes.EqualityExpression)
        else:
            raise ModelError(f"A constraint must be an equation or an inequality, not {relation}.")
        values = [self(s) for s in sides if s is not None and (equal or not _infinite(s))]
        if equal or (len(values) == 3 and _same(sides[0], sides[2])):
            return [minus(values[0], values[1])], []
        return [], [minus(high, low) for low, high in zip(values, values[1:], strict=False)]

    def _needs_positive(self, argument: SX) -> None:
        if not self._conditional and isinstance(argument, ca.SX):
            self.positive.append(argument)

    def _divides(self, argument: SX) -> None:
        if not self._conditional and isinstance(argument, ca.SX):
            self.divisors.append(argument)

    def _sum(self, node: Any) -> SX:
        if self.long_sum and (whole := self.long_sum(self, node)) is not None:
            return whole
        terms = [self(argument) for argument in node.args]
        return reduce(plus, terms) if terms else 0

    def _product(self, node: Any) -> SX:
        return times(self(node.args[0]), self(node.args[1]))

    def _quotient(self, node: Any) -> SX:
        numerator, divisor = self(node.args[0]), self(node.args[1])
        self._divides(divisor)
        return over(numerator, divisor)

    def _power(self, node: Any) -> SX:
        base, exponent = self(node.args[0]), self(node.args[1])
        if not self._conditional and isinstance(base, ca.SX):
            self.powers.append((base, node.args[1]))
        return power(base, exponent)

    def _function(self, node: Any) -> SX:
        name, argument = node.getname(), self(node.args[0])
        if name not in _FUNCTIONS:
            _refuse(self, node)
        if name in ("log", "log10", "sqrt"):
            self._needs_positive(argument)
        if name in ("floor", "ceil"):  # it steps wherever this sine changes sign
            self.comparison(ca.sin(math.pi * as_sx(argument)))
            argument = self.comparison(as_sx(argument))
        value = ca.SX.unary(_FUNCTIONS[name], as_sx(argument))
        return over(value, math.log(10)) if name == "log10" else value

    def _choice(self, node: Any) -> SX:
        self._conditional += 1
        test, then, otherwise = (as_sx(self(argument)) for argument in node.args)
        self._conditional -= 1
        if utility := crra_arguments(node):
            # A second walk must not count the numbers again.
            self._needs_positive(Translator(self.leaf)(utility[0]))
        return ca.if_else(test, then, otherwise)

    def _test(self, node: Any) -> SX:
        sides = [self(argument) for argument in node.args]
        gaps = [self.comparison(as_sx(minus(b, a))) for a, b in zip(sides, sides[1:], strict=False)]
        if isinstance(node, nodes.EqualityExpression):
            return ca.eq(gaps[0], 0)
        strict = node.strict if isinstance(node.strict, tuple) else (node.strict,) * len(gaps)
        tests = [
            gap > 0 if is_strict else gap >= 0 for gap, is_strict in zip(gaps, strict, strict=True)
        ]
        return tests[0] if len(tests) == 1 else ca.logic_and(*tests)


def known_value(node: Any) -> float | None:
    """The present value of an expression in parameters alone, or None."""
    try:
        varies = hasattr(node, "is_potentially_variable") and node.is_potentially_variable()
        if varies and not _in_parameters(node):
            return None
        value = node() if callable(node) else node
    except Exception:  # it depends on a symbolic date, or on a Param with no value
        return None
    return float(value) if isinstance(value, int | float) and not math.isnan(value) else None


def _in_parameters(node: Any) -> bool:
    """Whether it holds no Var. Pyomo takes any named Expression to hold one."""
    if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
        return True
    return node.is_expression_type() and all(map(_in_parameters, node.args))


def _infinite(side: Any) -> bool:
    """Whether a bound is none at all."""
    value = known_value(side)
    return value is not None and math.isinf(value)


def _same(low: Any, high: Any) -> bool:
    return low is high or (known_value(low) is not None and known_value(low) == known_value(high))


def _refuse(_: Translator, node: Any) -> SX:
    raise ModelError(
        f"The operation '{node.getname()}' is not supported. Write it with arithmetic, Pyomo's "
        "own functions and Expr_if."
    )


_RULES: list[tuple[Any, Callable[[Translator, Any], SX]]] = [
    (nodes.SumExpression, Translator._sum),
    (nodes.ProductExpression, Translator._product),
    (nodes.DivisionExpression, Translator._quotient),
    (nodes.PowExpression, Translator._power),
    (nodes.NegationExpression, lambda walk, node: -walk(node.args[0])),
    (nodes.UnaryFunctionExpression, Translator._function),
    (nodes.Expr_ifExpression, Translator._choice),
    (numeric_expr.MaxExpression, lambda walk, node: ca.mmax(column(map(walk, node.args)))),
    (numeric_expr.MinExpression, lambda walk, node: ca.mmin(column(map(walk, node.args)))),
    (
        (nodes.EqualityExpression, nodes.InequalityExpression, nodes.RangedExpression),
        Translator._test,
    ),
]
_BY_TYPE: dict[type, Callable[[Translator, Any], SX]] = {}


def outline(node: Any, numbers: list[float]) -> Any:
    """An expression's shape without its numbers, which go to `numbers` in the order of a walk."""
    kind = _KINDS.get(type(node)) or _KINDS.setdefault(type(node), _kind(type(node)))
    if kind == "operation":
        return (type(node).__name__, *[outline(argument, numbers) for argument in node.args])
    if kind == "number":
        if math.isinf(node):
            return "infinite"
        numbers.append(float(node))
        return "number"
    if kind == "sequence":
        return tuple(outline(part, numbers) for part in node)
    if kind == "foreign":
        return outline(float(node), numbers) if getattr(node, "shape", None) == () else repr(node)
    if kind == "function":
        return (node.getname(), outline(node.args[0], numbers))
    if kind == "external":
        return node.getname()
    constant = not node.is_expression_type() and node.is_constant()
    return outline(pyo.value(node), numbers) if constant else id(node)


_KINDS: dict[type, str] = {}


def _kind(of: type) -> str:
    if issubclass(of, int | float) or of in native_numeric_types:
        return "number"
    if issubclass(of, tuple | list):
        return "sequence"
    if not hasattr(of, "is_expression_type"):
        return "foreign"
    if issubclass(of, nodes.UnaryFunctionExpression):
        return "function"
    if issubclass(of, nodes.ExternalFunctionExpression):
        return "external"
    return "operation" if issubclass(of, nodes.ExpressionBase) else "leaf"
