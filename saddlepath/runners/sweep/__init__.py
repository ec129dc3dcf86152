"""Solve a model at many sets of parameter values."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from saddlepath.runners.sweep.result import Sweep


def sweep(
    target: Any,
    over: Any,
    results: Callable[[Any], Mapping[str, Any]] | None = None,
    *,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    **solving: Any,
) -> Sweep:
    """Solve `target` at each set of values in `over`. A failed point is a row with its reason.

    `target` is a model, a function that builds one, a shipped economy's name, a .py file or a
    scenario. `over` is a dict from names to lists, for every combination; or a table with one set
    a row: a list of dicts, a DataFrame, or a CSV or xlsx file. `results` turns a Solution into a
    dict of columns, in place of the usual ones.

    With `store`, a file, each point is kept as it ends, and the same call resumes. `workers`
    counts local processes, by default one a core. `executor` is any `concurrent.futures` executor,
    a Dask client or a Dask scheduler's address. Other keywords go to `solve`.

    Raises ModelError if an argument is wrong, or if `store` holds the points of another model.
    """
    from saddlepath.runners.sweep.course import swept
    from saddlepath.runners.sweep.points import points_of
    from saddlepath.runners.sweep.subject import subject_of

    subject = subject_of(target, results, solving)
    return swept(subject, points_of(over, subject.parameters), store, workers, executor)
