"""Discounted integrals and utility."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    Expr_ifExpression,
    PowExpression,
    SumExpression,
)
from pyomo.dae import ContinuousSet

from saddlepath.declare.marks import Discounted, marked
from saddlepath.errors import ModelError

# Closer to 1 than this, the formula for crra loses more digits than its series does.
_NEAR_LOG = 1e-4


def PresentValue(
    *sets: Any, rule: Callable[..., Any], rate: Any = 0, doc: str | None = None
) -> pyo.Var:
    """The integral over all time of `rule(m, t)`, discounted at `rate` to the first date.

    Use it in an objective or a constraint, or only read it with `Solution.value`. With other sets
    beside time there is one integral an index; the rule takes the indices in the order given, and
    `rate` may then be indexed too.
    """
    places = [i for i, given in enumerate(sets) if isinstance(given, ContinuousSet)]
    if len(places) != 1:
        raise ModelError("A PresentValue needs the model's Time among its sets, once.")
    if not callable(rule) or hasattr(rule, "is_expression_type"):
        raise ModelError("The rule of a PresentValue must be a function: lambda m, t: ...")
    position = sum(getattr(given, "dimen", 1) for given in sets[: places[0]])
    others = [given for given in sets if not isinstance(given, ContinuousSet)]
    return marked(pyo.Var(*others, doc=doc), Discounted(rule, rate, position))


def crra(c: Any, sigma: Any) -> Any:
    """(c^(1 - sigma) - 1)/(1 - sigma), and ln c at sigma = 1. Sigma may be a mutable Param."""
    log = np.log(c) if isinstance(c, np.ndarray) else pyo.log(c)
    gap: Any = 1 - sigma
    series = log * (1 + gap * log * (1 / 2 + gap * log * (1 / 6 + gap * log / 24)))
    if not hasattr(gap, "is_expression_type"):
        if gap == 0:
            return log
        return series if abs(gap) < _NEAR_LOG else (c**gap - 1) / gap
    near = abs(gap) <= _NEAR_LOG
    # Pyomo evaluates both branches, so the unused one must not divide by zero.
    return pyo.Expr_if(near, series, (c**gap - 1) / pyo.Expr_if(near, 1, gap))


def crra_arguments(expression: Any) -> tuple[Any, Any] | None:
    """(c, 1 - sigma) if `crra` made this expression from a Param, for typesetting."""
    if not isinstance(expression, Expr_ifExpression):
        return None
    near, _, formula = expression.args
    if not isinstance(formula, DivisionExpression):
        return None
    numerator, divisor = formula.args
    if not isinstance(divisor, Expr_ifExpression) or divisor.args[0] is not near:
        return None
    power = numerator.args[0] if isinstance(numerator, SumExpression) else None
    if not isinstance(power, PowExpression) or power.args[1] is not divisor.args[2]:
        return None
    return power.args[0], power.args[1]
