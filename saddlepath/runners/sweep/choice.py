"""Which of a sweep's results to show, where there is no room for all."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from saddlepath.runners.results import labels_of

if TYPE_CHECKING:
    from saddlepath.runners.sweep.result import Sweep

_SAMPLE = 200


def sorted_out(sweep: Sweep) -> tuple[list[str], list[str]]:
    """The results that vary without repeating another column, and those that never vary."""
    frame = sweep.to_frame()
    solved = frame[frame["status"] == "solved"]
    sample = solved[sweep.results].iloc[:: len(solved) // _SAMPLE + 1]
    named = labels_of(sample.to_dict("records"))
    varying: list[str] = []
    constant: list[str] = []
    for name in sweep.results:
        if name in ("objective", "welfare") and name not in named:
            continue
        if not _varies(solved[name]):
            constant += [name] if solved[name].notna().any() else []
        elif not any(_repeats(solved[name], solved[k]) for k in [*sweep.parameters, *varying]):
            varying.append(name)
    # What most points lack comes last.
    return sorted(varying, key=lambda name: 2 * solved[name].count() < len(solved)), constant


def _varies(column: pd.Series) -> bool:
    if column.dtype.kind != "f" or not np.isfinite(column).all():
        return column.nunique(dropna=False) > 1
    return bool(column.max() - column.min() > 1e-7 * column.abs().max() + 1e-11)


def _repeats(column: pd.Series, other: pd.Series) -> bool:
    numbers = column.dtype.kind in "if" and other.dtype.kind in "if"
    return numbers and np.allclose(column, other, 1e-9, 0, equal_nan=True)
