"""Values at other dates: lags, leads, moving windows, and the instant before a surprise."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from saddlepath.declare.marks import JustBefore, Shifted, marked, other_sets, time_position
from saddlepath.errors import ModelError


def LagVar(x: Any, by: Any, history: Any = None, doc: str | None = None) -> pyo.Var:
    """x(t - by), for a variable, a derivative or an Expression indexed by time.

    `history` gives x before the start: a number, a Param, or a function of the date (of the other
    indices and the date, if x has others). It need not join x at the start.
    """
    return _shifted("LagVar", Shifted(x, by, -1, history), doc)


def LeadVar(x: Any, by: Any, future: Any = None, doc: str | None = None) -> pyo.Var:
    """x(t + by). On a finite horizon `future` gives x after the end, in the form of a history."""
    return _shifted("LeadVar", Shifted(x, by, 1, future), doc)


def LagIntegral(
    x: Any, by: Any, history: Any = None, rate: Any = 0, doc: str | None = None
) -> pyo.Var:
    """The integral of exp(-rate s) x(t - s) over s from 0 to `by`."""
    return _shifted("LagIntegral", Shifted(x, by, -1, history, window=True, rate=rate), doc)


def LeadIntegral(
    x: Any, by: Any, future: Any = None, rate: Any = 0, doc: str | None = None
) -> pyo.Var:
    """The integral of exp(-rate s) x(t + s) over s from 0 to `by`."""
    return _shifted("LeadIntegral", Shifted(x, by, 1, future, window=True, rate=rate), doc)


def Before(x: Any, initialize: Any, doc: str | None = None) -> pyo.Param:
    """The value of x an instant before the latest surprise, and `initialize` until there is one.

    An initial condition uses it to revalue a stock at the new prices.
    """
    _require_time("Before", x)
    before = pyo.Param(
        *other_sets(x), initialize=initialize, mutable=True, within=pyo.Reals, doc=doc
    )
    return marked(before, JustBefore(x))


def _shifted(kind: str, mark: Shifted, doc: str | None) -> pyo.Var:
    _require_time(kind, mark.source)
    if mark.direction < 0 and mark.outside is None:
        raise ModelError(
            f"The {kind} of {mark.source.name} has no history. Give history=, a number or a "
            "function of the date, for its values before the start."
        )
    return marked(pyo.Var(mark.source.index_set(), doc=doc), mark)


def _require_time(kind: str, x: Any) -> None:
    if not hasattr(x, "index_set") or time_position(x) is None:
        raise ModelError(
            f"{kind} takes a whole Var or Expression that is indexed by time, not {x!s}."
        )
