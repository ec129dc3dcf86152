"""The figures of the multiregional economy: who gains, convergence and asset prices."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, Normalize

from saddlepath.runners import figures
from saddlepath.runners.economies.regions.study import SCENARIOS, Study
from saddlepath.runners.report import Figure

_MOST_LABELS = 15


def in_words(scenario: str) -> str:
    """A scenario's policy, without its portfolio."""
    _, target, instrument = scenario.split("_")
    return f"{target} subsidy" if instrument == "subsidy" else f"lump sum in place of {target} aid"


def who_gains(study: Study, portfolio: str) -> Figure:
    """One map a policy, all on one scale of colours."""
    geography = study.geography
    places = _laid_out(geography.hours) if geography.xy is None else geography.xy
    widest = max(abs(gain) for gains in study.gains.values() for gain in gains.values())
    colours = ScalarMappable(CenteredNorm(halfrange=max(widest, 0.01)), "RdBu")
    areas = min(260, 16000 / len(geography)) * geography.labour / geography.labour.max()
    drawing, all_axes = figures.panels(4)
    drawing.set_figheight(6.6)
    for axes, name in zip(all_axes, (s for s in SCENARIOS if s.startswith(portfolio)), strict=True):
        gains = np.array(list(study.gains[name].values()))
        axes.scatter(*places.T, np.maximum(areas, 6), colours.to_rgba(gains), ec="#444444", lw=0.3)
        few = len(geography) <= _MOST_LABELS
        extremes = sorted({gains.argmin(), gains.argmax()}, key=lambda r: places[r, 1])
        for r in range(len(geography)) if few else extremes:
            # In a crowd a label would hide other regions, so it stands at the edge and points.
            where: dict[str, Any] = {
                "xytext": (places[r, 0], 0.03 if r == extremes[0] else 0.94),
                "textcoords": ("data", "axes fraction"),
                "arrowprops": {"arrowstyle": "-", "lw": 0.6, "shrinkB": 1},
            }
            if few:
                where = {"xytext": (0, 3 + np.sqrt(areas[r]) / 2), "textcoords": "offset points"}
            axes.annotate(
                f"{_short(geography.names[r])}: {gains[r]:+z.2f}",
                places[r],
                ha="center",
                fontsize=8,
                bbox={"fc": "white", "alpha": 0.7, "lw": 0, "pad": 0.5},
                **where,
            )
        axes.margins(0.16)
        axes.set_aspect("equal", "datalim")
        axes.set_title(in_words(name), fontsize=10, loc="left")
    drawing.colorbar(colours, ax=all_axes, shrink=0.7, label="equivalent variation, %")
    caption = f"Who gains, with {portfolio} portfolios. Areas show labour, and the axes hours."
    if geography.xy is None:
        caption += " The regions are placed so that their distances are near the travel times."
    return Figure(f"who-gains-{portfolio}", caption, drawing)


def convergence(study: Study) -> Figure:
    """The paper's Figure 3, and the two stocks behind it."""
    dates = np.linspace(0, 100, 201)
    names = {"GDP": "GDP per worker", "K": "capital per worker", "N": "blueprints per worker"}
    lines = {title: study.per_worker(name, dates) for name, title in names.items()}
    caption = "Convergence in the benchmark: deviations from the world's mean, in percent."
    return Figure("convergence", caption, _by_region(study, dates, lines))


def asset_prices(study: Study) -> Figure:
    """The paper's Figures 4 to 7."""
    dates = figures.dates_of([study.benchmark], max(60, 2 * study.benchmark["f"].breaks[-1]))

    def response(price: str, target: str) -> np.ndarray:
        before, after = (
            study.paths(price, dates, scenario) / study.paths("pc", dates, scenario)
            for scenario in (None, f"global_{target}_subsidy")
        )
        return 100 * (after / before - 1)

    lines = {
        "subsidy rate": 100 * np.outer(study.benchmark["f"](dates), study.geography.subsidy),
        "price of capital, investment subsidy": response("q", "investment"),
        "price of blueprints, innovation subsidy": response("v", "innovation"),
        "price of capital, innovation subsidy": response("q", "innovation"),
    }
    caption = (
        "The subsidy rate, and how asset prices deviate from the benchmark, in percent. Prices are "
        "in each region's final goods, and portfolios are global."
    )
    return Figure("asset-prices", caption, _by_region(study, dates, lines))


def _by_region(study: Study, dates: np.ndarray, lines: dict[str, np.ndarray]) -> Any:
    """One panel a title and one line a region. Too many to name are coloured by their lag."""
    geography = study.geography
    drawing, all_axes = figures.panels(len(lines))
    lags = geography.capital_lag
    colours = ScalarMappable(Normalize(min(lags.min(), 0), max(lags.max(), 0.01)), "viridis")
    few = len(geography) <= len(figures.COLOURS)
    for axes, (title, values) in zip(all_axes, lines.items(), strict=True):
        for name, lag, line in zip(geography.names, lags, values.T.round(7), strict=True):
            if few:
                axes.plot(dates, line, label=f" {_short(name)}")
            else:
                axes.plot(dates, line, color=colours.to_rgba(lag), lw=0.6, alpha=0.6)
        axes.set_xlim(dates[0], dates[-1])
        axes.set_title(title, fontsize=10, loc="left")
        axes.set_xlabel("years", fontsize=9)
    if few:
        figures.legend(drawing)
    else:
        drawing.colorbar(colours, ax=all_axes, shrink=0.8, label="initial lag in capital")
    return drawing


def _short(name: str) -> str:
    return figures.plain(textwrap.fill(name, 24, max_lines=1, placeholder="…"))


def _laid_out(hours: np.ndarray) -> np.ndarray:
    """Classical scaling: the points in a plane whose distances best match the travel times."""
    squares = ((hours + hours.T) / 2) ** 2
    centring = np.eye(len(hours)) - 1 / len(hours)
    spreads, directions = np.linalg.eigh(-centring @ squares @ centring / 2)
    places = (directions * np.sqrt(spreads.clip(0)))[:, ::-1]
    return np.pad(places, ((0, 0), (0, 1)))[:, :2]
