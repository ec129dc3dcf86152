"""Figures in one style, drawn without pyplot so that no screen is needed."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure as Drawing

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31"]
GREY = "#777777"
_SHADES = ["#f6d9a8", "#c9e3f3", "#cfe9d9", "#ecd3e3", "#e2e2e2", "#f3efb0"]

Curves = Mapping[str, Callable[[Any], Any]]


def panels(count: int = 1, columns: int | None = None) -> tuple[Drawing, list[Any]]:
    """A page-wide drawing, and its `count` empty axes."""
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    size = (6.4, 4.2) if count == 1 else (9.0, 2.6 * rows + 0.4)
    drawing = Drawing(figsize=size, layout="constrained")
    axes = [drawing.add_subplot(rows, columns, place + 1) for place in range(count)]
    for one in axes:
        one.set_prop_cycle(color=COLOURS)
        one.spines[["top", "right"]].set_visible(False)
        one.grid(color="#e8e8e8", linewidth=0.6)
        one.set_axisbelow(True)
        one.tick_params(labelsize=9)
        one.ticklabel_format(useOffset=False)
        one.locator_params(nbins=5)
    return drawing, axes


def plain(text: object) -> str:
    """A user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def legend(drawing: Drawing) -> None:
    """One legend under the drawing, for all that is labelled in its axes."""
    entries: dict[str, Any] = {}
    for axes in drawing.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if entries:
        across = int(drawing.get_figwidth() * 16) // (max(map(len, entries)) + 8)
        drawing.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=max(1, min(len(entries), across)),
            frameon=False,
            fontsize=9,
        )


def dates_of(solutions: Iterable[Any], until: float | None = None) -> np.ndarray:
    """Dates at which to draw: dense, and on both sides of every mesh edge so jumps are sharp."""
    solutions = list(solutions)
    start = min(solution.start for solution in solutions)
    end = max(solution.settled for solution in solutions) if until is None else until
    edges = np.concatenate(
        [[*solution.mesh[:2000], *solution.switch_times, solution.end] for solution in solutions]
    )
    edges = edges[(edges > start) & (edges <= end)]
    hair = 1e-9 * (end - start)
    dates = np.concatenate([np.linspace(start, end, 301), edges - hair, edges, edges + hair])
    return np.unique(dates.clip(start, end))


def lively_dates(solutions: Sequence[Any], names: Iterable[str]) -> np.ndarray:
    """`dates_of`, cut where these paths and their gaps to the first solution have all but settled.

    The typical path has then 1% of its movement left, and the slowest 5%. No switch, surprise or
    date of a schedule is cut off.
    """
    dates, first = dates_of(solutions), solutions[0]
    if len({solution.end for solution in solutions}) > 1:
        return dates
    spans, left = dates - dates[0], []
    for name in names:
        levels = np.nan_to_num([s[name].detrended(dates) for s in solutions if name in s])
        for lines in (levels, levels - levels[0]):
            gaps = np.abs(lines - lines[:, -1:]).max(axis=0)
            if gaps.max() > 1e-6 * np.abs(levels).max() + 1e-12:
                left.append(gaps / gaps.max())
    if not left:
        return dates
    typical, slowest = ([spans[gaps > share].max() for gaps in left] for share in (0.01, 0.05))
    events = [t for s in solutions for t in [*s.switch_times, *s[s.names[0]].breaks]]
    switches = [date - dates[0] for date in events if date <= dates[-1]]
    span = max(np.median(typical), *slowest, *(1.25 * date for date in switches), spans[1])
    unit = 10.0 ** math.floor(math.log10(span))
    span = unit * next(k for k in (1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12) if k * unit > span)
    # A finite horizon is the user's own choice, and is shown whole unless most of it is idle.
    if span >= spans[-1] * (0.5 if math.isfinite(first.end) else 1):
        return dates
    return dates_of(solutions, dates[0] + span)


def within(solution: Any, curve: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """`curve`, left blank at dates that the solution does not reach."""

    def values(dates: np.ndarray) -> np.ndarray:
        reached = (dates >= solution.start) & (dates <= solution.end)
        result = np.full(len(dates), np.nan)
        result[reached] = curve(dates[reached])
        return result

    return values


def shade_regimes(axes: Any, solution: Any, until: float) -> None:
    """Shade the spans in which a bound binds or a control is singular."""
    marked = [arc for arc in solution.arcs if (arc.binding or arc.singular) and arc.start < until]
    labels = list(dict.fromkeys(arc.label for arc in marked))
    for arc in marked:
        kind = labels.index(arc.label)
        label = plain(textwrap.shorten(arc.label, 60)) if kind < len(_SHADES) else None
        colour = _SHADES[kind % len(_SHADES)]
        axes.axvspan(arc.start, min(arc.end, until), color=colour, alpha=0.6, lw=0, label=label)


def path_panels(
    curves: Mapping[str, Curves],
    dates: np.ndarray,
    regimes: Any = None,
    levels: Mapping[str, Sequence[float]] | None = None,
    xlabel: str = "time",
    order: Sequence[str] = (),
) -> Drawing:
    """One panel a title, each with its labelled functions of the date.

    A label keeps its colour across panels, and an empty one stays out of the legend. More curves
    than colours are drawn as a thin bundle with its median. `regimes` is a Solution whose arcs
    are shaded, and `levels` gives steady states to mark, by title. The labels in `order` take the
    first colours, so that they keep them across figures too.
    """
    drawing, all_axes = panels(len(curves))
    # Beside labelled curves, one with no label must not pass for the first of them.
    labelled = any(any(lines) for lines in curves.values() if len(lines) <= len(COLOURS))
    colours = {"": "#444444" if labelled else COLOURS[0], **dict(zip(order, COLOURS, strict=False))}
    for axes, (title, lines) in zip(all_axes, curves.items(), strict=True):
        values = np.array([np.broadcast_to(line(dates), dates.shape) for line in lines.values()])
        if len(lines) > len(COLOURS):
            axes.plot(
                dates, values.T, color=COLOURS[0], lw=0.7, alpha=0.7 if len(lines) < 40 else 0.35
            )
            axes.plot(dates, np.median(values, axis=0), color="black", label="median")
            title = f"{title} ({len(lines)} paths)"
        else:
            for label, line in zip(lines, values, strict=True):
                colour = colours.setdefault(label, COLOURS[(len(colours) - 1) % len(COLOURS)])
                # The space keeps a name that starts with an underscore in the legend.
                axes.plot(dates, line, color=colour, label=f" {plain(label)}" if label else None)
            for level in (levels or {}).get(title, ()):
                axes.axhline(level, color=GREY, lw=0.8, ls="--", label="steady state")
        if regimes is not None:
            shade_regimes(axes, regimes, dates[-1])
        hide_rounding(axes)
        axes.set_xlim(dates[0], dates[-1])
        axes.set_title(plain(textwrap.fill(title, 32)), fontsize=10, loc="left")
        axes.set_xlabel(xlabel, fontsize=9)
    legend(drawing)
    return drawing


def hide_rounding(axes: Any) -> None:
    """Draw a constant path flat, where the axis would magnify its last digits."""
    low, high = axes.get_ylim()
    size = max(abs(low), abs(high))
    if high - low < max(1e-6 * size, 1e-9):
        margin = 0.05 * size if size > 1e-8 else 1.0
        axes.set_ylim(low - margin, high + margin)
