"""A sweep's results against its parameters: lines, a map of a large grid, or scattered points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from saddlepath.errors import ModelError, unknown_name
from saddlepath.runners import figures
from saddlepath.runners.figures import COLOURS, plain
from saddlepath.runners.report import Figure
from saddlepath.runners.sweep.choice import sorted_out
from saddlepath.runners.tables import shown

if TYPE_CHECKING:
    from saddlepath.runners.sweep.result import Sweep

_MOST_PANELS, _MOST_FIGURES = 9, 6


def drawings(sweep: Sweep, results: Sequence[str] = ()) -> Iterator[Figure]:
    """One figure, or one a parameter where the points are scattered."""
    frame = sweep.to_frame()
    numeric = [name for name in sweep.results if pd.api.types.is_numeric_dtype(frame[name])]
    for name in results:
        if name not in numeric:
            raise unknown_name("numeric result", name, numeric)
    varying, constant = ([name for name in kind if name in numeric] for kind in sorted_out(sweep))
    names = list(results) or varying[:_MOST_PANELS] or constant[:1] or numeric[:1]
    if not names:
        raise ModelError("There is nothing to plot: no point has a numeric result.")
    on_axis = {name: _is_axis(frame[name]) for name in sweep.parameters}
    for name in sweep.parameters:
        frame[name] = frame[name] if on_axis[name] else frame[name].map(shown)
    ranked = sorted(sweep.parameters, key=lambda name: (not on_axis[name], -frame[name].nunique()))
    across, *others = [name for name in ranked if frame[name].nunique() > 1] or ranked[:1]
    curves = len(frame[others].drop_duplicates()) if others else 1
    on_a_grid = curves * frame[across].nunique() <= 1.5 * len(frame)
    if on_a_grid and curves <= len(COLOURS):
        yield Figure("sweep", f"Results against {across}.", _lines(frame, names, across, others))
    elif on_a_grid and len(others) == 1 and on_axis[across] and on_axis[others[0]]:
        caption = f"Results over {across} and {others[0]}. A failed point is left blank."
        yield Figure("sweep", caption, _map(frame, names, across, others[0]))
    else:
        for name in [across, *others][:_MOST_FIGURES]:
            caption = f"Results against {name}, at all values of the other parameters."
            yield Figure(f"sweep-{name}", caption, _lines(frame, names, name, None))


def _is_axis(column: pd.Series) -> bool:
    return column.dtype.kind in "if" and bool(np.isfinite(column).all())


def _lines(frame: pd.DataFrame, names: list[str], across: str, others: list[str] | None) -> Any:
    """With `others`, a line for each of their combinations; with None, only dots."""
    drawing, panels = figures.panels(len(names))
    ordered = _is_axis(frame[across])
    if ordered:
        frame = frame.sort_values(across, kind="stable")
    else:
        frame = frame.assign(**{across: frame[across].map(plain)})
    groups = list(frame.groupby(others, sort=False)) if others else [((), frame)]
    failed = frame[across][frame["status"] == "failed"]
    joined = ordered and others is not None
    for axes, name in zip(panels, names, strict=True):
        for key, rows in groups:
            words = [f"{other} = {shown(v, 4)}" for other, v in zip(others or (), key, strict=True)]
            axes.plot(
                rows[across],
                rows[name].astype(float),
                "o-" if joined else "o",
                ms=3.5 if len(rows) <= 40 else 1.5,
                lw=1.2,
                label=f" {plain(', '.join(words))}" if words else None,
            )
        if axes is not panels[0]:  # also where some points lack this result
            axes.sharex(panels[0])
        if len(failed):
            foot = {"transform": axes.get_xaxis_transform(), "clip_on": False, "ms": 5}
            axes.plot(failed, np.zeros(len(failed)), "kx", label="failed", **foot)
        if ordered and 0 < 100 * frame[across].min() < frame[across].median() * 10:
            axes.set_xscale("log")
        figures.hide_rounding(axes)
        _label(axes, name, across)
    figures.legend(drawing)
    return drawing


def _map(frame: pd.DataFrame, names: list[str], across: str, up: str) -> Any:
    drawing, panels = figures.panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        grid = frame.drop_duplicates([across, up]).pivot(index=up, columns=across, values=name)
        cells = axes.pcolormesh(grid.columns, grid.index, grid.astype(float), rasterized=True)
        drawing.colorbar(cells, ax=axes).ax.tick_params(labelsize=8)
        axes.grid(False)
        axes.set_ylabel(plain(up), fontsize=9)
        _label(axes, name, across)
    return drawing


def _label(axes: Any, result: str, across: str) -> None:
    axes.set_title(plain(result), fontsize=10, loc="left")
    axes.set_xlabel(plain(across), fontsize=9)
