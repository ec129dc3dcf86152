"""The parts of a report that any solution has: its paths, regimes and long run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from saddlepath.runners.figures import Curves, lively_dates, path_panels
from saddlepath.runners.report import Figure, Section, Table

_PANELS_A_FIGURE = 9
_MOST_PANELS = 36


def standard_sections(solution: Any) -> list[Section]:
    """Everything that can be said of a solution without knowing its economy."""
    sections = [
        paths_section(solution),
        regimes_section(solution),
        long_run_section(solution),
        alternatives_section(solution),
    ]
    return [section for section in sections if section.items]


def families(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """Names grouped by variable and then by index: {"K": {"north": "K[north]"}, "c": {"": "c"}}."""
    grouped: dict[str, dict[str, str]] = {}
    for name in names:
        family, _, rest = name.partition("[")
        index, _, member = rest.rpartition("]")
        grouped.setdefault(family + member, {})[index.strip("'")] = name
    return grouped


def title_of(solution: Any, family: str, name: str) -> str:
    """A variable's name with its description."""
    doc = solution.descriptions.get(name) or solution.descriptions.get(family)
    return f"{family}: {doc}" if doc else family


def cut_short(solution: Any, dates: np.ndarray) -> str:
    """A caption's words for a finite horizon that is not drawn to its end."""
    hidden = dates[-1] < solution.end < np.inf
    return f" Little moves from here to the end, at {solution.end:g}." if hidden else ""


def panel_figures(
    name: str, caption: str, curves: Mapping[str, Curves], dates: np.ndarray, **drawn: Any
) -> Iterator[Figure | str]:
    """`path_panels`, spread over as many figures as stay readable."""
    panels = list(curves.items())
    for page, first in enumerate(range(0, min(len(panels), _MOST_PANELS), _PANELS_A_FIGURE)):
        drawing = path_panels(dict(panels[first : first + _PANELS_A_FIGURE]), dates, **drawn)
        if page:
            yield Figure(f"{name}-{page + 1}", f"{caption} Continued.", drawing)
        else:
            yield Figure(name, caption, drawing)
    if len(panels) > _MOST_PANELS:
        yield f"{len(panels) - _MOST_PANELS} more variables are not drawn. All are in paths.csv."


def paths_section(solution: Any) -> Section:
    """Every path; growing ones also detrended and as growth rates; and the shadow prices."""
    dates = lively_dates([solution], solution.names)
    rest = solution.steady_state.values if solution.steady_state is not None else {}
    paths, levels, detrended, rates = {}, {}, {}, {}
    for family, members in families(solution.names).items():
        title = title_of(solution, family, next(iter(members.values())))
        paths[title] = {index: solution[name] for index, name in members.items()}
        if any(path.growth for path in paths[title].values()):
            detrended[title] = {index: path.detrended for index, path in paths[title].items()}
            # What passes through zero has no growth rate there.
            if all((path(dates) > 0).all() for path in paths[title].values()):
                rates[title] = {index: path.growth_rate for index, path in paths[title].items()}
        else:
            levels[title] = [rest[name] for name in members.values() if name in rest]
    prices = {
        f"shadow price of {family}": {i: solution.costate(name) for i, name in members.items()}
        for family, members in families(solution.stocks).items()
    }
    caption = f"Time paths.{cut_short(solution, dates)}"
    items = [*panel_figures("paths", caption, paths, dates, regimes=solution, levels=levels)]
    for name, caption, curves in [
        ("detrended", "Paths divided by their long-run trends.", detrended),
        ("growth-rates", "Growth rates.", rates),
        ("shadow-prices", "The objective's derivative in each stock, in current value.", prices),
    ]:
        items += panel_figures(name, caption, curves, dates, regimes=solution)
    return Section("Paths", [*items])


def regimes_section(solution: Any) -> Section:
    """The sequence of regimes. Empty if nothing ever binds."""
    arcs = solution.arcs
    if not any(arc.binding or arc.singular for arc in arcs):
        return Section("Regimes", [])
    frame = pd.DataFrame(
        [(arc.label, arc.start, arc.end) for arc in arcs], columns=["regime", "from", "to"]
    )
    return Section("Regimes", [Table("regimes", "The regimes, in order.", frame)])


def long_run_section(solution: Any) -> Section:
    """The steady state or balanced path, and how it is approached. Empty if there is none."""
    rest = solution.steady_state
    if rest is None:
        return Section("The long run", [])
    levels = dict(rest.values)
    for name, level in levels.items():
        # A level that is zero up to rounding would otherwise read as -2.9e-13.
        if abs(level) < 1e-10 and name in solution.names:
            span = np.linspace(solution.start, solution.settled, 20)
            levels[name] = 0.0 if abs(level) < 1e-9 * abs(solution[name](span)).max() else level
    frame = pd.DataFrame({"variable": list(levels), "level": list(levels.values())})
    caption = "The steady state."
    if any(rest.growth.values()):
        frame["growth rate"] = [rest.growth.get(name, 0.0) for name in rest.values]
        caption = "The balanced growth path. Levels are detrended."
    if rest.costates:
        frame["shadow price"] = [rest.costates.get(name) for name in rest.values]
    words = f"Stability: {rest.verdict}."
    half_lives = [life for life in rest.half_lives if np.isfinite(life)]
    if half_lives:
        words += f" The slowest deviation from it halves in {max(half_lives):.4g} units of time."
    section = Section("The long run", [Table("steady-state", caption, frame), words])
    if len(rest.roots):
        roots = np.sort_complex(rest.roots)
        table = pd.DataFrame({"real part": roots.real, "imaginary part": roots.imag})
        section.items.append(Table("roots", "Roots of the dynamics around the long run.", table))
    return section


def alternatives_section(solution: Any) -> Section:
    """The worse local optima that were found. Empty if none was."""
    if not solution.alternatives:
        return Section("Other local optima", [])
    rows = [
        (rank, found.objective, "; then ".join(arc.label for arc in found.arcs))
        for rank, found in enumerate([solution, *solution.alternatives], start=1)
    ]
    frame = pd.DataFrame(rows, columns=["rank", "objective", "regimes"])
    caption = "The local optima found. The first is reported; a better one may exist."
    return Section("Other local optima", [Table("local-optima", caption, frame, digits=9)])
