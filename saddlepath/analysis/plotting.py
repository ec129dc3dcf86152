"""A quick look at a solution's paths."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from saddlepath.errors import unknown_name

if TYPE_CHECKING:
    from saddlepath.analysis.solution import Solution

_MOST_PANELS = 24


def panels(solution: Solution, names: list[str]) -> Any:
    """One panel for each component, with all its indices."""
    import matplotlib.pyplot as plt

    groups: dict[str, list[str]] = {}
    for name in solution.names:
        groups.setdefault(name if name in names else name.split("[")[0], []).append(name)
    for name in names:
        if name not in groups:
            raise unknown_name("path", name, groups)
    chosen = names or list(groups)[:_MOST_PANELS]
    across = min(len(chosen), 3)
    down = math.ceil(len(chosen) / across)
    figure, axes = plt.subplots(
        down, across, figsize=(3.6 * across, 2.6 * down), squeeze=False, layout="constrained"
    )
    last = solution.settled
    around = [t + side * 1e-9 * last for t in solution.switch_times if t < last for side in (-1, 1)]
    dates = np.sort(np.append(np.linspace(solution.start, last, 401), around)).clip(
        solution.start, last
    )
    for panel, title in zip(axes.flat, chosen, strict=False):
        for name in groups[title]:
            panel.plot(dates, solution[name](dates), label=_plain(name))
        for i, arc in enumerate(arc for arc in solution.arcs if arc.binding or arc.singular):
            panel.axvspan(arc.start, min(arc.end, last), color=f"C{i + 1}", alpha=0.1, lw=0)
        described = solution.descriptions.get(groups[title][0])
        panel.set(title=_plain(f"{title}: {described}" if described else title), xlabel="t")
        if 1 < len(groups[title]) <= 8:
            panel.legend(fontsize="small")
    for panel in axes.flat[len(chosen) :]:
        panel.remove()
    return figure


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
