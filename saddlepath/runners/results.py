"""Results for reading: each number once, under a name that a reader knows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import pandas as pd

from saddlepath.runners.report import Table
from saddlepath.runners.tables import flattened, shown

_GENERAL = ("welfare", "objective")


def labels_of(cases: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """The flat results of these cases that are worth a row, each with its label.

    Programs may ask for the objective under three names. A reader gets only the model's own.
    """
    keys = dict.fromkeys(key for case in cases for key in case)
    labels = {key: _in_words(key) for key in keys if any(_holds(case.get(key)) for case in cases)}
    for general in reversed(_GENERAL):
        twins = [
            key
            for key in sorted(labels, key=lambda key: key in _GENERAL)
            if key != general and all(same(case.get(key), case.get(general)) for case in cases)
        ]
        if general in labels and twins:
            del labels[general]
            if twins[0] not in _GENERAL:
                labels[twins[0]] = f"{twins[0]} (objective)"
    return labels


def same(one: Any, other: Any) -> bool:
    """Whether two results are one number, as far as a table shows."""
    numbers = isinstance(one, Real) and isinstance(other, Real)
    return numbers and math.isclose(one, other, rel_tol=1e-9)


def _holds(value: Any) -> bool:
    return bool(value) if isinstance(value, list | tuple) else value is not None


def _in_words(key: str) -> str:
    if key.startswith("at_start["):
        return f"{key.removeprefix('at_start[')[:-1]} at the start"
    return key


def results_table(results: Mapping[str, Any], meanings: Mapping[str, str]) -> Table:
    """The results of one case."""
    flat = flattened(results)
    return listed("results", "result", flat, meanings, labels_of([flat]))


def listed(
    name: str,
    kind: str,
    values: Mapping[str, Any],
    docs: Mapping[str, str],
    labels: Mapping[str, str] | None = None,
) -> Table:
    """A table of named values and their meanings; with `labels`, only of those."""
    rows = [
        (
            labels[key] if labels else key,
            shown(value) if isinstance(value, list | tuple) else value,
            docs.get(key) or docs.get(key.split("[")[0], ""),
        )
        for key, value in flattened(values).items()
        if labels is None or key in labels
    ]
    frame = pd.DataFrame(rows, columns=[kind, "value", "meaning"], dtype=object)
    if not frame["meaning"].any():
        frame = frame.drop(columns="meaning")
    return Table(name, f"The {name}.", frame, digits=8)


def side_by_side(results: Mapping[str, Mapping[str, Any]]) -> tuple[Table, Table]:
    """The results of several cases, and their differences from the first."""
    cases = [flattened(found) for found in results.values()]
    levels, changes = [], []
    for key, label in labels_of(cases).items():
        first, *others = values = [case.get(key) for case in cases]
        levels.append([label, *(v if isinstance(v, Real) else shown(v) for v in values)])
        if all(isinstance(value, Real) for value in values):
            gaps = [0.0 if same(value, first) else value - first for value in others]  # type: ignore[operator]
            changes += [[label, *gaps]] if any(gaps) else []
    names = ["result", *results]
    return (
        Table("results", "Results by policy.", pd.DataFrame(levels, columns=names), 8),
        Table(
            "policy-differences",
            "Differences from the baseline, for the results that differ.",
            pd.DataFrame(changes, columns=["result", *names[2:]]),
        ),
    )
