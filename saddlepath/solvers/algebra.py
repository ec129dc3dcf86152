"""A programme's rows as Pyomo expressions, written from the instructions of its kernels."""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import Expr_ifExpression, LinearExpression
from scipy import sparse

from saddlepath.discretize.nlp import Nlp, Term
from saddlepath.errors import ModelError

# A part that is used twice and has more operations than this is written once, under a name.
_WORTH_A_NAME = 25


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _flag(test: Any) -> Any:
    return pyo.Expr_if(test, 1, 0)


def _only_if(flag: Any, value: Any) -> Any:
    if _is_number(flag):
        return value if flag else 0.0
    if isinstance(flag, Expr_ifExpression) and all(map(_is_number, flag.args[1:])):
        return pyo.Expr_if(flag.args[0], *(value if side else 0.0 for side in flag.args[1:]))
    return pyo.Expr_if(flag == 0, 0.0, value)


def _negation(flag: Any) -> Any:
    if isinstance(flag, Expr_ifExpression) and all(map(_is_number, flag.args[1:])):
        return pyo.Expr_if(flag.args[0], *(int(not side) for side in flag.args[1:]))
    return _flag(flag == 0)


def _product(a: Any, b: Any) -> Any:
    return 0.0 if any(_is_number(side) and side == 0 for side in (a, b)) else a * b


_SAME_NAME = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
_OPERATIONS: dict[int, Callable[..., Any]] = {
    **{getattr(ca, f"OP_{name.upper()}"): getattr(pyo, name) for name in _SAME_NAME.split()},
    ca.OP_ASSIGN: lambda a: a,
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: _product,
    # A zero divisor can stand in a branch that is not taken.
    ca.OP_DIV: lambda a, b: math.nan if _is_number(b) and b == 0 else a / b,
    ca.OP_NEG: operator.neg,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: lambda a: 1 / a,
    ca.OP_FABS: abs,
    ca.OP_LOG1P: lambda a: pyo.log(1 + a),
    ca.OP_EXPM1: lambda a: pyo.exp(a) - 1,
    ca.OP_FMAX: lambda a, b: pyo.Expr_if(a <= b, b, a),
    ca.OP_FMIN: lambda a, b: pyo.Expr_if(a <= b, a, b),
    ca.OP_SIGN: lambda a: _flag(a > 0) - _flag(a < 0),
    ca.OP_LT: lambda a, b: _flag(a < b),
    ca.OP_LE: lambda a, b: _flag(a <= b),
    ca.OP_EQ: lambda a, b: _flag(a == b),
    ca.OP_NE: lambda a, b: _negation(_flag(a == b)),
    ca.OP_NOT: _negation,
    ca.OP_AND: _product,
    ca.OP_OR: lambda a, b: a + b - _product(a, b),
    ca.OP_IF_ELSE_ZERO: _only_if,
}


def bodies(
    nlp: Nlp, variables: Sequence[Any], units: np.ndarray, named: Callable[[Any], Any]
) -> list[Any]:
    """`Nlp.values` where each unknown is its variable divided by its unit.

    `named` turns an expression into a named one, which a solver evaluates once.
    """
    per_unit = sparse.diags_array(1 / units)
    rows, columns, factors = nlp.linear
    linear = sparse.csr_array(
        (factors * nlp.scale[rows], (rows, columns)), shape=(len(nlp.constant), nlp.unknowns)
    )
    parts = [[one] for one in _affine(linear @ per_unit, nlp.constant * nlp.scale, variables)]
    for term in nlp.terms:
        inputs = _affine(term.reads.matrix @ per_unit, term.offset.ravel(), variables)
        weights = term.weights * nlp.scale[term.rows]
        for output, values in _outputs(term, inputs, named):
            targets = term.rows[:, output].tolist(), weights[:, output].tolist()
            for row, weight, value in zip(*targets, values, strict=True):
                parts[row].append(_product(weight, value))
    return [pyo.quicksum(part) for part in parts]


def _affine(matrix: Any, offset: np.ndarray, variables: Sequence[Any]) -> list[Any]:
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    fences, columns, factors = (a.tolist() for a in (matrix.indptr, matrix.indices, matrix.data))
    found = []
    for known, first, stop in zip(offset.tolist(), fences, fences[1:], strict=False):
        terms = [
            variables[columns[k]]
            if abs(factors[k] - 1) < 4e-16
            else factors[k] * variables[columns[k]]
            for k in range(first, stop)
        ]
        terms += [known] * (known != 0 or not terms)
        found.append(terms[0] if len(terms) == 1 else LinearExpression(terms))
    return found


def _outputs(
    term: Term, inputs: list[Any], named: Callable[[Any], Any]
) -> list[tuple[int, list[Any]]]:
    """Run a kernel at all instants at once. What depends on data alone stays an array."""
    function, (count, width) = term.kernel.function, term.offset.shape
    steps = [
        (function.instruction_id(k), function.instruction_input(k), function.instruction_output(k))
        for k in range(function.n_instructions())
    ]
    uses = _uses(steps)
    held: dict[int, Any] = {}
    sizes: dict[int, int] = {}
    found = []
    for k, (code, sources, target) in enumerate(steps):
        value: Any
        size = 1
        if code == ca.OP_OUTPUT:
            found.append((target[1], _listed(held[sources[0]])))
            continue
        if code == ca.OP_CONST:
            value = np.full(count, function.instruction_constant(k))
        elif code == ca.OP_INPUT:
            value = term.data[:, sources[1]] if sources[0] else inputs[sources[1] :: width]
        elif all(isinstance(held[source], np.ndarray) for source in sources):
            value = _folded(code, *(held[source] for source in sources))
        else:
            size += sum(sizes[source] for source in sources)
            value = [
                float(_folded(code, *at)[0]) if all(map(_is_number, at)) else _operation(code)(*at)
                for at in zip(*(_listed(held[source]) for source in sources), strict=True)
            ]
            if uses[k] > 1 and size > _WORTH_A_NAME:
                value, size = [one if _is_number(one) else named(one) for one in value], 1
        held[target[0]], sizes[target[0]] = value, size
    return found


def _uses(steps: list[tuple[int, list[int], list[int]]]) -> Counter[int]:
    """How often the result of each instruction is read."""
    uses: Counter[int] = Counter()
    writer: dict[int, int] = {}
    for k, (code, sources, target) in enumerate(steps):
        if code not in (ca.OP_CONST, ca.OP_INPUT):
            uses.update(writer[source] for source in sources)
        if code != ca.OP_OUTPUT:
            writer[target[0]] = k
    return uses


def _listed(values: Any) -> list[Any]:
    return values.tolist() if isinstance(values, np.ndarray) else values


def _folded(code: int, *arguments: Any) -> np.ndarray:
    apply = ca.DM.unary if len(arguments) == 1 else ca.DM.binary
    return apply(code, *map(ca.DM, arguments)).full().ravel()


def _operation(code: int) -> Callable[..., Any]:
    if code not in _OPERATIONS:
        name = next(n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == code)
        raise ModelError(f"The equations use {name[3:].lower()}, which Pyomo cannot express.")
    return _OPERATIONS[code]


def relation(nlp: Nlp, row: int, body: Any) -> Any:
    """A row as a constraint. One that holds no unknown, and is met, is skipped."""
    low, high = float(nlp.row_lower[row]), float(nlp.row_upper[row])
    if _is_number(body):
        met = low - 1e-9 <= body <= high + 1e-9
        return pyo.Constraint.Skip if met else pyo.Constraint.Infeasible
    return body == low if low == high else (bound(low), body, bound(high))


def bound(value: float) -> float | None:
    """A bound as Pyomo takes it."""
    return float(value) if math.isfinite(value) else None
