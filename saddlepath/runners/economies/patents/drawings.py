"""The figures of the patent economy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from saddlepath.models import patents
from saddlepath.runners import figures
from saddlepath.runners.economies.patents import long_run
from saddlepath.runners.report import Figure
from saddlepath.runners.sections import title_of


def transition(name: str, caption: str, solutions: Mapping[str, Any], until: float) -> Figure:
    """The paths of several reforms, in the panels of the paper's Figures 2, 4 and 5."""
    first = next(iter(solutions.values()))
    rates = ["rbar", "lbar"] if "rbar" in first else ["r", "lam"]
    curves = {
        title_of(first, one, one): {label: solution[one] for label, solution in solutions.items()}
        for one in ["C", "K", "V", "v", "zeta", "sV", "sK", *rates]
    }
    dates = figures.dates_of(solutions.values(), until)
    drawing = figures.path_panels(curves, dates, xlabel="years")
    for axes, one in zip(drawing.axes, ["C", "K", "V"], strict=False):
        axes.axhline(
            first.value(f"{one}_old"), color=figures.GREY, lw=0.8, ls=":", label="old steady state"
        )
    drawing.legends.clear()
    figures.legend(drawing)
    return Figure(name, caption, drawing)


def optimal_length(name: str, p: Any, best: float) -> Figure:
    """The paper's Figure 3."""
    scale = 1 / long_run.gross_rate(p)
    shortest = min(max(long_run.shortest_length(p), 0.2 * scale), 0.9 * best)
    lengths = np.geomspace(
        shortest, max(shortest + 7 * scale, 1.2 * best if best < math.inf else 0), 200
    )
    states = [patents.steady_state(p, T) for T in lengths.tolist()]
    slopes = [long_run.elasticities(p, T) for T in lengths.tolist()]
    shares = [state.zeta for state in states]
    drawing, (effects, net, consumption, length) = figures.panels(4)
    for effect, colour in [("income", 1), ("saving", 2)]:
        effects.plot(
            shares,
            [slope[effect] for slope in slopes],
            color=figures.COLOURS[colour],
            label=f"{effect} effect",
        )
    net.plot(shares, [slope["C"] for slope in slopes])
    net.axhline(0, color="black", lw=0.6)
    consumption.plot(shares, [state.C for state in states])
    length.plot(shares, lengths)
    titles = [
        "income and saving effects",
        r"their difference, $d \ln C / d\zeta$",
        "consumption",
        "patent length in years",
    ]
    for axes, title in zip(drawing.axes, titles, strict=True):
        axes.axvline(
            patents.steady_state(p, best).zeta,
            color=figures.GREY,
            lw=0.8,
            ls="--",
            label="long-run optimum",
        )
        axes.set_title(title, fontsize=10, loc="left")
        axes.set_xlabel(r"monopoly share $\zeta$", fontsize=9)
    figures.legend(drawing)
    return Figure(name, "Steady states, as longer patents raise the monopoly share.", drawing)


def gains(
    p: Any, omegas: Mapping[str, Mapping[float, float]], best: Mapping[str, float | None]
) -> Figure:
    """Omega against the new length, by timing, with the steady states' answer."""
    drawing, (axes,) = figures.panels()
    lengths = sorted({T for curve in omegas.values() for T in curve if math.isfinite(T)})
    for (timing, curve), colour in zip(omegas.items(), figures.COLOURS, strict=False):
        own = [T for T in lengths if T in curve]
        axes.plot(own, [100 * curve[T] for T in own], ".-", color=colour, label=f"{timing} timing")
        if math.inf in curve:
            axes.axhline(
                100 * curve[math.inf],
                color=colour,
                lw=0.8,
                ls="--",
                label=f"{timing} timing, infinite length",
            )
        if (peak := best[timing]) is not None and peak in own:
            axes.plot(peak, 100 * curve[peak], "o", color=colour, ms=8, mec="black")
    axes.axhline(0, color="black", lw=0.6)
    if lengths and lengths[0] < (shortest := long_run.shortest_length(p)):
        axes.axvspan(
            lengths[0],
            min(shortest, lengths[-1]),
            color="#e2e2e2",
            lw=0,
            label="negative long-run monopoly share",
        )
    axes.set(xscale="log", xlabel="new patent length in years", ylabel="omega in percent")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "235" else "")
    figures.legend(drawing)
    return Figure(
        "omega",
        "The gain from each reform, transition included. Large dots mark the best.",
        drawing,
    )
