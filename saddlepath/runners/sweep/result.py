"""What a sweep returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from saddlepath.runners.sweep.attempt import Outcome
    from saddlepath.runners.sweep.points import Point


@dataclass(repr=False, eq=False)
class Sweep:
    """A table with one row a point. `parameters` and `results` name its columns of each kind."""

    _frame: pd.DataFrame
    parameters: list[str]
    results: list[str]
    notes: list[str]

    def to_frame(self) -> pd.DataFrame:
        """The parameters, `status`, the results, `error`, `reason` and `notes`."""
        return self._frame.copy()

    def plot(self, *results: str) -> Any:
        """A matplotlib figure with one panel a result, by default the first nine that move."""
        from saddlepath.runners.sweep.drawings import drawings

        return next(drawings(self, results)).drawing

    def _words(self) -> str:
        solved = (self._frame["status"] == "solved").sum()
        return f"{solved:,} of {len(self._frame):,} points solved."

    def __repr__(self) -> str:
        return "\n".join([f"Sweep: {self._words()}", *self.notes, repr(self._frame)])

    def _repr_html_(self) -> str:
        return f"<p>{self._words()}</p>{self._frame.to_html(max_rows=20)}"


def tabulated(
    points: Sequence[Point], policies: list[str] | None, best: Sequence[Outcome], notes: list[str]
) -> Sweep:
    """The tidy table. A user's name that is already taken gets its kind added."""
    columns: dict[str, Any] = {}
    ours = {"status", "error", "reason", "notes", "regimes", *(["policy"] if policies else [])}

    def add(kind: str, rows: Sequence[dict[str, Any]]) -> list[str]:
        added = []
        for name in dict.fromkeys(name for row in rows for name in row):
            added.append(f"{name} ({kind})" if name in columns or name in ours else name)
            columns[added[-1]] = [row.get(name) for row in rows]
        return added

    add("label", [point.labels for point in points])
    parameters = add("parameter", [point.values for point in points])
    if policies:
        columns["policy"] = policies
        parameters.append("policy")
    columns["status"] = ["failed" if outcome.reason else "solved" for outcome in best]
    results = add("result", [outcome.results for outcome in best])
    if any(outcome.regimes for outcome in best):
        columns["regimes"] = ["" if o.reason else o.regimes or "interior" for o in best]
    columns["error"] = pd.Series([outcome.error for outcome in best], dtype=float)
    columns["reason"] = [" ".join(outcome.reason.split()) for outcome in best]
    columns["notes"] = [" ".join(outcome.notes) for outcome in best]
    return Sweep(pd.DataFrame(columns), parameters, results, notes)
