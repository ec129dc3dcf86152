"""The papers' figures, drawn from optimal paths and from the geometry of the turnpike."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from saddlepath.runners import figures
from saddlepath.runners.economies.recombinant.study import entry, regime
from saddlepath.runners.economies.recombinant.turnpike import Turnpike
from saddlepath.runners.figures import COLOURS, GREY, Drawing

_LEVELS = {"A": "knowledge", "k": "capital", "y": "output", "c": "consumption"}


def early_dates(paths: Sequence[Any]) -> np.ndarray:
    """Dates that show every switch, and as much again of the last arc."""
    switches = [3 * date for path in paths for date in path.switch_times]
    return figures.dates_of(paths, max([2 / paths[0].parameters["rho"], *switches]))


def long_dates(paths: Sequence[Any]) -> np.ndarray:
    """Dates that show the approach to the long run."""
    settled = min(max(path.settled for path in paths), 8 / paths[0].parameters["rho"])
    return figures.dates_of(paths, max(settled, early_dates(paths)[-1] / 2))


def levels(paths: Mapping[str, Any], dates: np.ndarray, shaded: Any = None) -> Drawing:
    """The stocks, output, and its uses."""
    names = _LEVELS | {"G": "research spending", "phi": "unit cost of knowledge"}
    curves = {
        f"{name}: {words}": {label: path[name] for label, path in paths.items()}
        for name, words in names.items()
    }
    return figures.path_panels(curves, dates, shaded)


def growth_rates(path: Any) -> Drawing:
    """Levels on a logarithmic scale, their growth, and the detrended variables."""
    alpha = path.parameters["alpha"]
    curves: dict[str, Any] = {
        "levels": {words: path[name] for name, words in _LEVELS.items()},
        "growth rates": {words: path[name].growth_rate for name, words in _LEVELS.items()},
        "interest rate": {"": lambda t: alpha * path["y"](t) / path["k"](t)},
        "mu: capital over knowledge": {"": lambda t: path["k"](t) / path["A"](t)},
        "chi: consumption over knowledge": {"": lambda t: path["c"](t) / path["A"](t)},
        "q: worth of research over its cost": {
            "": lambda t: path.costate("A")(t) / (path["phi"](t) * path.costate("k")(t))
        },
    }
    drawing = figures.path_panels(curves, long_dates([path]), path)
    drawing.axes[0].set_yscale("log")
    for axes in drawing.axes[2:]:
        axes.lines[0].set_color("black")  # the colours name the four levels
    return drawing


def _flows(A: Any, y: Any, G: Any, dk: Any, dA: Any) -> dict[str, Any]:
    return {
        "research spending": G,
        "investment in capital": dk,
        "new knowledge": dA,
        "share of research in output": G / y,
        "share of investment in output": dk / y,
        "seed ideas": (A - 0.5) * dA,
    }


def flows_in_time(path: Any) -> Drawing:
    """Investments, their shares in output, and the flows of ideas."""
    dates = long_dates([path])
    A, y, c, G, phi = (path[name](dates) for name in ("A", "y", "c", "G", "phi"))
    G = np.where(1e-9 * y < G, G, 0)
    flows = _flows(A, y, G, y - c - G, G / phi)
    curves: dict[str, Any] = {title: {"": lambda _, v=v: v} for title, v in flows.items()}
    return figures.path_panels(curves, dates, path)


def flows_in_knowledge(pike: Turnpike) -> Drawing:
    """The same along the turnpike, against knowledge."""
    A = pike.least_knowledge * (1 + 1e-6 + 9 * np.linspace(0, 1, 200) ** 3)
    along = pike.flows(A)
    flows = _flows(A, along["y"], along["G"], along["dk"], along["dA"])
    curves: dict[str, Any] = {title: {"": lambda _, v=v: v} for title, v in flows.items()}
    return figures.path_panels(curves, A, xlabel="knowledge")


def _widest(pike: Turnpike, paths: Sequence[Any]) -> float:
    """How much knowledge a figure has to span."""
    return 1.6 * max(pike.singular.A, 4, *(entry(path)[1] for path in paths))


def _trace(axes: Any, path: Any, name: str, **style: Any) -> None:
    dates = long_dates([path])
    (line,) = axes.plot(path["A"](dates), path[name](dates), **style)
    axes.plot(path["A"](0), path[name](0), "o", color=line.get_color(), ms=5)


def turnpikes(pikes: Mapping[str, Turnpike], paths: Mapping[str, Any]) -> Drawing:
    """Turnpikes and paths in the plane of the two stocks. The same label gives the same colour."""
    drawing, (axes,) = figures.panels()
    first = next(iter(pikes.values()))
    A = 1.5 + (_widest(first, [*paths.values()]) - 1.5) * np.linspace(0.02, 1, 400) ** 2
    colours = dict(zip(pikes, COLOURS, strict=False))
    for label, pike in pikes.items():
        axes.plot(A, pike.capital(A), color=colours[label], lw=1, label=f"turnpike, {label}")
        if len(pikes) == 1:
            axes.plot(A, pike.asymptote(A), color=COLOURS[0], lw=1, ls=":", label="its asymptote")
    axes.plot(A, first.stagnant.mu * A, color=GREY, lw=1, ls="--", label="stagnation line")
    for label, path in paths.items():
        _trace(axes, path, "k", color=colours[label], lw=2.5, label=f"optimal path, {label}")
    stocks = [path["k"](early_dates([path])[-1] * np.array([0, 1 / 3])) for path in paths.values()]
    ends = [path["k"](path.settled) for path in paths.values() if regime(path) == "stagnation"]
    top = 1.25 * max(np.max(stocks), *ends, *(pike.capital(A[-1]) for pike in pikes.values()))
    axes.set(xlabel="knowledge $A$", ylabel="capital $k$", xlim=(1.5, A[-1]), ylim=(0, top))
    figures.legend(drawing)
    return drawing


def policy(pike: Turnpike, path: Any) -> Drawing:
    """Consumption against knowledge, and the cost of knowledge."""
    drawing, (left, right) = figures.panels(2)
    widest = max(_widest(pike, [path]), 1.6 * pike.least_knowledge)
    A = np.linspace(pike.least_knowledge * (1 + 1e-6), widest, 200)
    along = pike.flows(A)
    _trace(left, path, "c", color=COLOURS[4], lw=4, label="consumption on the optimal path")
    left.plot(A, along["c"], color=COLOURS[0], label="consumption on the turnpike")
    left.plot(A, along["y"], color=COLOURS[2], label="output on the turnpike")
    top = 1.1 * max(along["y"].max(), path["c"](0), path["c"](entry(path)[0]))
    left.set(xlabel="knowledge $A$", xlim=(1.5, widest), ylim=(0, top))
    left.set_title("the policy c(A)", fontsize=10, loc="left")
    A = np.linspace(min(path["A"](0), 2), widest, 200)
    right.plot(A, pike.cost(A), color="black")
    right.axhline(1 / pike.beta, color=GREY, lw=1, ls="--", label=r"$1/\beta$")
    right.set(xlabel="knowledge $A$", ylim=(0, None))
    right.set_title("unit cost of knowledge", fontsize=10, loc="left")
    figures.legend(drawing)
    return drawing


def phase_diagram(pike: Turnpike) -> Drawing:
    """The loci, the three special points and the paths through two of them."""
    drawing, (axes,) = figures.panels()
    points = {
        "balanced growth": (pike.balanced, "o"),
        "stagnation": (pike.stagnant, "s"),
        "singular point": (pike.singular, "D"),
    }
    widest = 1.25 * max(pike.singular.mu, min(pike.stagnant.mu, 3 * pike.singular.mu))
    mu = np.linspace(pike.balanced.mu * (1 + 1e-9), widest, 300)
    resting = pike.resting_chi(pike.knowledge(mu))
    axes.plot(mu, pike.product(mu), color=GREY, lw=1, label=r"$\dot\mu = 0$")
    axes.axvline(pike.balanced.mu, color=GREY, lw=1)
    axes.plot(mu, resting, color=GREY, lw=1, ls="--", label=r"$\dot\chi = 0$")
    if pike.singular_slope is not None:
        for end in (widest, (pike.balanced.mu + min(pike.stagnant.mu, pike.singular.mu)) / 2):
            A, chi = pike.singular_branch(end).traced()
            axes.plot(pike.mu(A), chi, color=COLOURS[1], lw=1.2, label="singular branch")
    A, chi = pike.arm.traced()
    usable = pike.least_knowledge * (1 - 1e-9) <= A
    axes.plot(pike.mu(A[usable]), chi[usable], color=COLOURS[0], lw=2.5, label="stable arm")
    if not usable.all():
        axes.plot(pike.mu(A), chi, color=COLOURS[0], lw=1.2, ls=":", label="arm beyond the cap")
    for label, (point, marker) in points.items():
        if point.mu < widest:
            axes.plot(point.mu, point.chi, marker, color="black", ms=5, label=label)
    axes.set(xlabel=r"$\mu = k/A$", ylabel=r"$\chi = c/A$", xlim=(0.9 * mu[0], widest))
    axes.set_ylim(0.8 * min(chi.min(), pike.balanced.chi), 1.15 * pike.product(widest))
    figures.legend(drawing)
    return drawing


def welfare_by_tax(paths: Mapping[float, Any], thresholds: Sequence[Any]) -> Drawing:
    """The best path found to each long run, and where the two tie."""
    drawing, (axes,) = figures.panels()
    for name in ("growth", "stagnation"):
        worth = [best_towards(path, name) for path in paths.values()]
        if not np.isnan(worth).all():
            axes.plot(list(paths), worth, "o-", ms=4, label=name)
    for point in thresholds:
        axes.plot(
            point.value, point.objective, "D", color="black", label=f"tie at {point.value:.4g}"
        )
    axes.set(xlabel=r"tax $\tau$", ylabel="welfare")
    figures.legend(drawing)
    return drawing


def best_towards(path: Any, name: str) -> float:
    """The welfare of the best local optimum with this regime, or NaN if none was found."""
    found = [one.objective for one in (path, *path.alternatives) if regime(one) == name]
    return max(found, default=math.nan)
