"""What a Pyomo component holds: its names, rules and numbers."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from saddlepath.declare.marks import Discounted, mark_of, time_position
from saddlepath.discretize.dates import join_index
from saddlepath.discretize.signals import Signal, SteadySignal
from saddlepath.discretize.translate import known_value
from saddlepath.errors import ModelError

if TYPE_CHECKING:
    from saddlepath.discretize.rules import Rule


def name_of(component: Any, others: Any = ()) -> str:
    """The name under which users find one entry of a component: k, K[north]."""
    others = () if others is None else others if isinstance(others, tuple) else (others,)
    return f"{component.name}[{','.join(map(str, others))}]" if others else component.name


def integrand_of(component: Any) -> tuple[Any, int, Any]:
    """(rule, place of the date among its indices, rate) of a PresentValue or an Integral."""
    mark = mark_of(component)
    if isinstance(mark, Discounted):
        return mark.rule, mark.position, mark.rate
    # Pyomo keeps the user's rule only in the namespace of the wrapper that sums it.
    return component._rule._fcn.__globals__["rule"], component.loc, 0


def rule_over_time(component: Any, others: tuple[Any, ...]) -> Rule:
    """The rule of one entry of a time-indexed component, as a function of the date."""
    rule = getattr(component, "_init_rule", None) or component._rule
    if rule is None or rule.contains_indices():
        raise ModelError(
            f"{component.name} is indexed by time but has no rule, so it exists at some dates "
            "only. Declare it with rule=."
        )
    block, position = component.parent_block(), time_position(component) or 0
    return lambda date: rule(block, join_index(others, position, date))


def entry_of(given: Any, others: tuple[Any, ...]) -> Any:
    """A setting that is shared by all indices or given for each."""
    if hasattr(given, "index_set") and time_position(given) is not None:
        raise ModelError(
            f"{given.name} moves in time, so it cannot be a rate, a distance or a history. For a "
            "rate that moves, make the discount factor a stock."
        )
    indexed = isinstance(given, dict) or (hasattr(given, "is_indexed") and given.is_indexed())
    return given[others[0] if len(others) == 1 else others] if indexed else given


def value_of(node: Any) -> float:
    """The number that a Param or a fixed Var holds."""
    value = node(exception=False)
    if value is None or math.isnan(value):
        raise ModelError(f"{node.name} has no value, or NaN. Give it a number.")
    return float(value)


def outside_of(name: str, given: Any, others: tuple[Any, ...]) -> Signal | None:
    """A history or a future, as a function of the date."""
    if given is None:
        return None
    given = entry_of(given, others)
    is_function = callable(given) and not hasattr(given, "is_expression_type")

    def level(date: float) -> float:
        try:
            found = known_value(given(*others, date) if is_function else given)
        except Exception as error:
            raise ModelError(
                f"The history or future of {name} raises {type(error).__name__} at t = {date:g}: "
                f"{error}"
            ) from error
        if found is None:
            raise ModelError(f"The history or future of {name} is not a number at t = {date:g}.")
        return found

    return Signal(level) if is_function else SteadySignal(level)
