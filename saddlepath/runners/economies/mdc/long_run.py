"""Long-run growth and interest, found by simulating until they settle."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import saddlepath as sp

_SETTLED = 1e-11
_MOST_PERIODS = 50_000
_LARGEST_LEVEL = 1e140


@dataclass(frozen=True)
class LongRun:
    """Both are NaN if the economy breaks down on the way."""

    growth: float
    interest: float
    notes: list[str]


def members(solution: Any, family: str) -> list[Any]:
    """The path of a variable, for each group."""
    return [solution[name] for name in solution.names if name.partition("[")[0] == family]


def total(solution: Any, family: str, dates: Any) -> Any:
    """A variable summed over the groups."""
    return sum(path(dates) for path in members(solution, family))


def growth(solution: Any, period: Any) -> Any:
    """Of total consumption, since the period before."""
    return total(solution, "c", period) / total(solution, "c", period - 1) - 1


def long_run(model: Any, solution: Any) -> LongRun:
    """Continue `solution`, a simulation of `model`, for as long as it takes."""
    all_in = max(model.entry.values()) if hasattr(model, "entry") else 0
    while True:
        last = int(solution.end)
        late = np.arange(last - last // 4, last + 1)
        longer = int(all_in) + 100
        if last >= longer:
            rates, interest = growth(solution, late), solution["r"](late)
            spread = max(np.ptp(rates), np.ptp(interest))
            if spread < _SETTLED:
                return LongRun(float(rates[-1]), float(interest[-1]), _debts(solution))
            room = math.log(_LARGEST_LEVEL) - abs(math.log(solution["y"](last)))
            reach = room / max(abs(math.log1p(rates.mean())), 1e-9)
            longer = int(min(6 * last, last + reach, _MOST_PERIODS))
            if longer < 1.2 * last:
                note = (
                    f"Growth and interest still vary by {spread:.1g} over periods {late[0]} to "
                    f"{last}. The long-run results are their means there."
                )
                mean = float(np.expm1(np.log1p(rates).mean()))
                return LongRun(mean, float(interest.mean()), [note, *_debts(solution)])
        try:
            solution = sp.simulate(model, longer)
        except sp.SolveError as error:
            return LongRun(math.nan, math.nan, [f"The economy has no long run. {error}"])


def _debts(solution: Any) -> list[str]:
    dates = solution.mesh
    return [
        f"Group {group} is in debt to the others, first in period {dates[owes][0]:g}."
        for group, path in enumerate(members(solution, "k"), start=1)
        if (owes := path(dates) < 0).any()
    ]
