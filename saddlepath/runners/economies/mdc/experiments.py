"""The experiments of the paper's section 4, each with its figures."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

import saddlepath as sp
from saddlepath.data import harashima as paper
from saddlepath.models import mdc
from saddlepath.progress import announce
from saddlepath.runners.economies.mdc.long_run import LongRun, long_run, members
from saddlepath.runners.economy import Settings
from saddlepath.runners.figures import COLOURS, Curves, path_panels
from saddlepath.runners.report import Figure, Section, Table

_SHARED = ("alpha", "theta", "gamma", "varpi_m", "v", "L", "rho", "A0", "k0", "epsilon")
_SIZES = ("T_low", "T_high")
_PERIODS = 300
_TITLES = {"k": "capital owned", "c": "consumption", "A": "technology", "r": "interest rate"}


@dataclass(frozen=True)
class Study:
    """The single group that the experiments vary. Where a value is missing, it is the paper's."""

    base: Mapping[str, float]
    settings: Settings

    @classmethod
    def around(cls, parameters: Mapping[str, Any], settings: Settings) -> Study:
        """With the mean of what differs among the user's groups."""
        return cls({name: float(np.mean(parameters[name])) for name in _SHARED + _SIZES}, settings)

    def path(self, periods: int = _PERIODS, **changes: Any) -> Any:
        """The simulation of a variant."""
        return _simulated(periods, **{**self.base, **changes})[1]

    def long_run(self, **changes: Any) -> LongRun:
        """The long run of a variant."""
        return _long_run(**{**self.base, **changes})


@lru_cache(maxsize=64)
def _simulated(periods: int, **parameters: Any) -> tuple[Any, Any]:
    model = mdc.build(periods=periods, **parameters)
    return model, sp.simulate(model)


@lru_cache(maxsize=64)
def _long_run(**parameters: Any) -> LongRun:
    return long_run(*_simulated(_PERIODS, **parameters))


def own_section(solution: Any) -> Section:
    """The economy that the user asked for."""
    curves = {title: _by_group(solution, family) for family, title in _TITLES.items()}
    figure = _figure("paths", "Time paths.", curves, solution.end)
    return Section("This economy", [figure])


def sections(study: Study, notes: list[str]) -> list[Section]:
    """Every experiment. The failure of one is told in `notes`, and costs no other."""
    found = []
    for title, experiment in _EXPERIMENTS.items():
        announce(f"Simulating: {title}")
        try:
            found.append(Section(title, experiment(study)))
        except sp.SolveError as error:
            notes.append(f"The report leaves out '{title}'. {error}")
    return found


def _base_case(study: Study) -> list[Any]:
    path, limit = study.path(), study.long_run()
    return [
        "The experiments start from one group with this run's parameters (their means, where "
        f"groups differ), formula 2 and no transfer. It comes to grow by "
        f"{100 * limit.growth:z.4f}% a period, at an interest rate of {limit.interest:.5f}.",
        "The paper prints varpi alpha/m = 0.3 and v = 1, which give growth of 58%. The defaults, "
        "varpi/m = 0.3 and v = 10, are inferred from its results.",
        _figure("base-case", "The paper's Figures 1 to 4.", _levels_and_growth(path, "kcA")),
    ]


def _varying(name: str, figures: str, parameter: str, values: Any, **fixed: Any) -> Callable:
    def experiment(study: Study) -> list[Any]:
        paths, rows = {}, []
        for value in values:
            changes = {**fixed, parameter: value}
            paths[f"{parameter} = {value:,.10g}"] = c = study.path(**changes)["c"]
            limit = study.long_run(**changes)
            rows.append((value, c(_PERIODS), 100 * limit.growth, limit.interest))
        curves = {
            "consumption": paths,
            "growth of consumption, %": {label: _growth(c) for label, c in paths.items()},
        }
        columns = [parameter, f"consumption in period {_PERIODS}", "growth, %", "interest"]
        return [
            _figure(name, f"The paper's Figures {figures}.", curves),
            Table(name, f"The long run by {parameter}.", pd.DataFrame(rows, columns=columns), 9),
        ]

    return experiment


def _unlike_households(study: Study) -> list[Any]:
    cases = [
        ("unlike-households", "No transfer: the paper's Figures 11 and 12.", paper.UNLIKE_SPEEDS),
        ("printed-transfer", "Transfers of fixed size, as printed.", paper.PRINTED_TRANSFER),
        (
            "scaled-transfer",
            "Transfers that grow with technology, for the paper's Figures 13 and 14. Growth "
            "chatters because the transfer changes step whenever group 1 crosses the mean.",
            paper.SCALED_TRANSFER,
        ),
    ]
    drawn = [
        _figure(name, caption, _levels_and_growth(study.path(1500, **changes), "kc"))
        for name, caption, changes in cases
    ]
    variants = {
        **{f"formula {f}": paper.UNLIKE_SPEEDS | own for f, own in paper.FORMULAS.items()},
        "formula 2, printed transfer": paper.PRINTED_TRANSFER,
        "formula 2, scaled transfer": paper.SCALED_TRANSFER,
    }
    rows = [
        (label, *(ratio(study.path(1500, **changes), x)(t) for x in "kc" for t in (300, 1500)))
        for label, changes in variants.items()
    ]
    columns = ["case", *(f"{_TITLES[x]}, period {t}" for x in "kc" for t in (300, 1500))]
    caption = "Group 2 over group 1. Formula 2-a has chi = 0.002, -0.002, and 2-b has zeta = 0.01."
    return [
        "Group 1 has gamma = 0.6 and group 2 has 0.4. A growing economy outgrows transfers of "
        "fixed size, so the printed rule cannot keep capital equal as the paper reports. Scaling "
        "them with technology is our repair.",
        *drawn,
        Table("unlike-households", caption, pd.DataFrame(rows, columns=columns), decimals=5),
    ]


def _converging(name: str, caption: str, changes: dict[str, Any]) -> Callable:
    def experiment(study: Study) -> list[Any]:
        path = study.path(500, **changes)
        curves = {_TITLES[x]: _by_group(path, x) for x in "kc"}
        curves |= {f"{_TITLES[x]}, group 2 over group 1": {"": ratio(path, x)} for x in "kc"}
        dates = np.array([100, 200, 300, 500])
        frame = pd.DataFrame({"period": dates, **{_TITLES[x]: ratio(path, x)(dates) for x in "kc"}})
        return [
            _figure(name, caption, curves),
            Table(name, "Group 2 over group 1.", frame, digits=5),
        ]

    return experiment


def _shorter_steps(study: Study) -> list[Any]:
    model = mdc.build(**dict[str, Any](study.base))
    paths = {f"{step:g}": sp.simulate(model, step=step) for step in (1, 0.5, 0.25, 0.1)}
    paths["continuous time"] = study.settings.solve(model)
    rows = [(step, *(path[x](_PERIODS) for x in "ck")) for step, path in paths.items()]
    frame = pd.DataFrame(rows, columns=["step", "consumption", "capital"])
    return [
        "As a differential equation the rule keeps its long-run rates, but not its levels.",
        Table("steps", f"Levels at date {_PERIODS} as the step shrinks.", frame, digits=9),
    ]


def ratio(solution: Any, family: str) -> Callable[[Any], Any]:
    """The second group's level over the first's."""
    return lambda t: solution[family, 2](t) / solution[family, 1](t)


def _by_group(solution: Any, family: str) -> dict[str, Any]:
    paths = members(solution, family)
    return {f"group {i}" if paths[1:] else "": path for i, path in enumerate(paths, start=1)}


def _growth(path: Any) -> Callable[[Any], Any]:
    def percent(dates: np.ndarray) -> np.ndarray:
        before = path(np.maximum(dates - 1, 0))
        return 100 * (path(dates) / np.where((dates >= 1) & (before > 0), before, np.nan) - 1)

    return percent


def _levels_and_growth(solution: Any, families: str) -> dict[str, Curves]:
    levels = {_TITLES[family]: _by_group(solution, family) for family in families}
    rates = {
        f"growth of {title}, %": {label: _growth(path) for label, path in paths.items()}
        for title, paths in levels.items()
    }
    return {**levels, **rates}


def _figure(name: str, caption: str, curves: Mapping[str, Curves], end: float = _PERIODS) -> Figure:
    labels = list(dict.fromkeys(label for lines in curves.values() for label in lines if label))
    drawing = path_panels(curves, np.arange(end + 1), xlabel="period", order=labels)
    for axes, (title, lines) in zip(drawing.axes, curves.items(), strict=True):
        if labels and "" in lines:  # it belongs to no group, so it takes no group's colour
            axes.lines[0].set_color(COLOURS[6])
        if title.startswith("growth"):
            # The first periods' rates would dwarf those that last.
            late = np.array([np.asarray(line.get_ydata())[int(end) // 5 :] for line in axes.lines])
            top = 2 * np.nanmax(late, initial=0)
            if 0.1 < top < axes.get_ylim()[1]:
                axes.set_ylim(np.nanmin(1.2 * late, initial=0), top)
    return Figure(name, caption, drawing)


_EXPERIMENTS: dict[str, Callable[[Study], list[Any]]] = {
    "The base case": _base_case,
    "Scale effects": _varying("scale-effects", "5 and 6", "L", paper.POPULATIONS),
    f"Restrained spillovers (rho = {paper.RESTRAINT})": _varying(
        "restrained-spillovers", "7 and 8", "L", paper.POPULATIONS, rho=paper.RESTRAINT
    ),
    "The speed of adjustment": _varying("adjustment-speed", "9 and 10", "gamma", paper.SPEEDS),
    "Unlike households": _unlike_households,
    "A late starter": _converging(
        "late-starter",
        "Group 2 enters in period 100, owning nothing: the paper's Figures 15 and 16.",
        paper.LATE_STARTER,
    ),
    "Unlike productivities": _converging(
        "unlike-productivities",
        "Productivities of 1.2 and 0.8: the paper's Figures 17 and 18.",
        paper.UNLIKE_PRODUCTIVITIES,
    ),
    "The continuous limit": _shorter_steps,
}
