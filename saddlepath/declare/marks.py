"""The records that give an ordinary Pyomo component its meaning in time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyomo.dae import ContinuousSet


@dataclass
class End:
    """The end of time: None for ever, or a number, a Param or a scalar Var."""

    date: Any


@dataclass
class Discounted:
    """A discounted integral. `position` is the place of the date among the rule's indices."""

    rule: Any
    rate: Any
    position: int


@dataclass
class Shifted:
    """`source` at `by` before (direction -1) or after (+1) each date.

    With `window`, its integral over that distance instead, discounted at `rate`. `outside` gives
    the values beyond the horizon: a history or a future.
    """

    source: Any
    by: Any
    direction: int
    outside: Any
    window: bool = False
    rate: Any = 0


@dataclass
class Scheduled:
    """A known path through (date, value) pairs."""

    points: list[tuple[Any, Any]]
    between: str


@dataclass
class JustBefore:
    """The value that `source` had an instant before a surprise."""

    source: Any


def marked(component: Any, mark: object) -> Any:
    """Attach a record to a component."""
    component._saddlepath = mark
    return component


def mark_of(component: Any) -> Any:
    """The record attached to a component, or None."""
    return getattr(component, "_saddlepath", None)


def time_position(component: Any) -> int | None:
    """Where the date stands in a component's flattened index; None if it has no date."""
    if not component.is_indexed():
        return None
    if type(component.index_set()) is ContinuousSet:
        return 0
    position = 0
    for index_set in component.index_set().subsets():
        if isinstance(index_set, ContinuousSet):
            return position
        position += index_set.dimen if isinstance(index_set.dimen, int) else 1
    return None


def other_sets(component: Any) -> list[Any]:
    """The sets that index a component, apart from time."""
    return [s for s in component.index_set().subsets() if not isinstance(s, ContinuousSet)]
