"""What the transition adds: its pace, and the patent length that is best once it counts."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from saddlepath.errors import ModelError, SolveError
from saddlepath.models import patents
from saddlepath.progress import announce
from saddlepath.runners import figures
from saddlepath.runners.economy import Settings

# The lengths that are tried first, in multiples of the old one, or of 20 years if that is infinite.
_MULTIPLES = (0.5, 0.75, 1, 1.25, 1.6, 2.5, 5, math.inf)


def lowest_share(solution: Any) -> float:
    """The least monopoly share along the path."""
    return float(solution["zeta"](figures.dates_of([solution], solution.mesh[-1])).min())


def pace(solution: Any, name: str, old: float, new: float) -> dict[str, float | None]:
    """How long a variable moves away from its new steady state, and how quickly it then returns.

    Each span starts where the one before it ends, but that both the half-life and the recovery of
    the old level start at the turn.
    """
    path, dates = solution[name], figures.dates_of([solution], solution.mesh[-1])
    dates = np.union1d(dates, solution.mesh[-1] * np.linspace(0, 1, 4001) ** 2)
    gaps = path(dates) - new
    spans: dict[str, float | None] = dict.fromkeys(
        ["moves away for", "half-life", "recovers in", "half-life after recovery"]
    )
    if np.abs(gaps).max() < 100 * solution.error * max(abs(new), 1):
        return spans

    def time_to(gap: float, since: float) -> float | None:
        later = np.append(since, dates[dates > since])
        passed = np.flatnonzero(np.diff(path(later) - new > gap))
        if not passed.size:
            return None
        return brentq(lambda t: path(t) - new - gap, *later[passed[0] :][:2]) - since

    peak, turn = int(np.abs(gaps).argmax()), 0.0
    if dates[peak] > 1e-3:
        around = dates[np.abs(dates - dates[peak]) <= 0.1 * dates[peak] + 1]
        turn = float(
            minimize_scalar(lambda t: -abs(path(t) - new), bounds=(around[0], around[-1])).x
        )
    spans["moves away for"], spans["half-life"] = turn, time_to((path(turn) - new) / 2, turn)
    if turn and (recovery := time_to(old - new, turn)) is not None:
        spans["recovers in"] = recovery
        spans["half-life after recovery"] = time_to((old - new) / 2, turn + recovery)
    return spans


@dataclass
class Reforms:
    """One economy under one timing, solved for any new patent length."""

    settings: Settings
    parameters: dict[str, Any]  # the arguments of `build`
    solved: dict[float, Any] = field(default_factory=dict)
    failures: dict[float, str] = field(default_factory=dict)

    def __call__(self, T1: float) -> Any:
        """The Solution, or None with the reason in `failures`."""
        if T1 not in self.solved and T1 not in self.failures:
            announce(f"Solving T1 = {T1:.5g} under the {self.parameters['timing']} timing")
            try:
                self.solved[T1] = self.settings.solve(
                    patents.build(**{**self.parameters, "T1": T1})
                )
            except (ModelError, SolveError) as error:
                self.failures[T1] = str(error)
        return self.solved.get(T1)

    def omega(self, T1: float) -> float:
        """The reform's consumption equivalent; NaN if it cannot be solved."""
        solution = self(T1)
        return math.nan if solution is None else patents.omega(solution)

    def best_length(self, T0: float) -> float | None:
        """The length with the highest omega, to about three digits. None if a failure hides it."""
        unit = T0 if math.isfinite(T0) else 20.0
        lengths = [unit * multiple for multiple in _MULTIPLES]
        for _ in range(8):
            gains = np.array([self.omega(T) for T in lengths])
            if np.isnan(gains).any():
                return None
            best = int(gains.argmax())
            noise = 10 * max(self.solved[T].error for T in lengths)
            if best == 0:
                lengths.insert(0, lengths[0] / 2)
            elif best < len(lengths) - 2:
                return self._peak(*lengths[best - 1 : best + 2])
            elif abs(gains[-1] - gains[-2]) > noise:
                lengths.insert(-1, 2 * lengths[-2])
            else:
                return math.inf
        return math.inf if best == len(lengths) - 1 else None

    def _peak(self, *lengths: float) -> float | None:
        # In 1/T the curve is close to a parabola.
        def loss(x: float) -> float:
            return -self.omega(float(1 / x))

        failed = len(self.failures)
        found = minimize_scalar(
            loss, bounds=(1 / lengths[2], 1 / lengths[0]), options={"xatol": 1e-3 / lengths[1]}
        )
        return float(1 / found.x) if len(self.failures) == failed else None
