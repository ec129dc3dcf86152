"""Time, and known paths through it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet

from saddlepath.declare.marks import End, Scheduled, marked
from saddlepath.errors import ModelError

# Pyomo needs a finite last point, and calls every rule on it. This one only labels the end.
_LABEL_OF_THE_END = 100.0


def Time(end: Any = None) -> ContinuousSet:
    """Time from date 0.

    `end` is None (for ever), a number, a Param, or a scalar Var (a date to be chosen).
    `m.t.last()` indexes the end in every case.
    """
    free = hasattr(end, "is_variable_type") and end.is_variable_type()
    if end is None or (free and not end.is_indexed()):
        last = _LABEL_OF_THE_END
    else:
        last = _number(end, "The end of Time must be None, a number, a Param or a scalar Var")
        if not last > 0:
            raise ModelError(f"The end of Time must come after date 0, not at {last:g}.")
    if free:
        marked(end, End(end))
    bounds = (0, _LABEL_OF_THE_END if math.isinf(last) else last)
    return marked(ContinuousSet(bounds=bounds), End(end))


def Schedule(
    t: ContinuousSet, values: Mapping[Any, Any] | Any, between: str = "step", doc: str | None = None
) -> pyo.Param:
    """A known exogenous path, read as `m.tax[t]`.

    `values` maps dates to values, which may be mutable Params. For dates that are Params, give a
    list of (date, value) pairs. With "step" a value holds from its date on, and with "linear" the
    path runs straight between dates. The last value holds for ever.
    """
    if not isinstance(t, ContinuousSet):
        raise ModelError("The first argument of a Schedule must be the model's Time.")
    if between not in ("step", "linear"):
        raise ModelError(f"A Schedule runs 'step' or 'linear' between its dates, not {between!r}.")
    try:
        points = [
            (date, level)
            for date, level in (values.items() if hasattr(values, "items") else values)
        ]
    except (TypeError, ValueError):
        raise ModelError(
            "A Schedule takes dates with their values, as in {0: 0, 10: 0.2}."
        ) from None
    if not points:
        raise ModelError("A Schedule needs at least one date and value.")
    numbers = sorted(
        (
            _number(date, "The dates of a Schedule must be numbers or Params"),
            _number(level, "The values of a Schedule must be numbers or Params"),
        )
        for date, level in points
    )
    dates, levels = np.array(numbers).T
    if not np.isfinite(numbers).all():
        raise ModelError("The dates and values of a Schedule must be finite.")
    if between == "step" and dates[0] > t.first():
        raise ModelError(
            f"This Schedule has no value before date {dates[0]:g}. Give one for date {t.first():g}."
        )

    def level_at(_: Any, date: float) -> float:
        if between == "linear":
            return float(np.interp(date, dates, levels))
        return float(levels[np.searchsorted(dates, date, side="right") - 1])

    path = pyo.Param(t, initialize=level_at, mutable=True, within=pyo.Reals, doc=doc)
    return marked(path, Scheduled(points, between))


def _number(given: Any, demand: str) -> float:
    if isinstance(given, Real):
        return float(given)
    if hasattr(given, "is_fixed") and given.is_fixed():
        return float(pyo.value(given))
    raise ModelError(f"{demand}, not {given!s}.")
