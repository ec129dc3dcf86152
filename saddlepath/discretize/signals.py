"""Functions of the date that can only be called, and where they jump or kink."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

# How far an endless horizon is searched for jumps and kinks that no comparison gives away.
SEARCHED = 2000.0
_MOST_INTERVALS = 3000
_SAMPLES = -np.cos(np.linspace(0, np.pi, 17))
_TO_LAST_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_SAMPLES, 16))[-3:]


class Signal:
    """A known function of the date."""

    def __init__(
        self,
        function: Callable[[float], float],
        opened: Callable[[], AbstractContextManager[Any]] = nullcontext,
    ) -> None:
        """`opened` is entered once around many calls of the function."""
        self.function, self.opened = function, opened

    def __call__(self, t: np.ndarray, when: np.ndarray) -> np.ndarray:
        """Values at `t`, as limits from the side on which `when` lies."""
        room = np.minimum(np.abs(when - t), 1e-12 * np.maximum(1, np.abs(t)))
        with self.opened():
            return np.array([self._at(date) for date in (t + np.sign(when - t) * room).tolist()])

    def derivatives(self, t: np.ndarray, when: np.ndarray) -> np.ndarray:
        """Slope and curvature, by differences that stay on the side of `when`."""
        step = np.where(when < t, -1.0, 1.0) * 4e-3
        offsets = np.arange(7)
        values = np.array([self(t + k * step, t + 7 * step) for k in offsets])
        fit = np.polynomial.polynomial.polyfit(offsets, np.nan_to_num(values - values[0]), 6)
        return np.column_stack([fit[1] / step, 2 * fit[2] / step**2])

    def _at(self, date: float) -> float:
        try:
            return self.function(date)
        except OverflowError:
            return math.nan


class SteadySignal(Signal):
    """One that is the same at every date."""

    def __call__(self, t: np.ndarray, when: np.ndarray) -> np.ndarray:
        return np.full(len(t), self.function(float(t[0])) if len(t) else 0.0)


class SolvedSignal(Signal):
    """The path of an earlier solution, which takes all its dates in one call."""

    def __init__(self, path: Any) -> None:
        super().__init__(path)
        self.path = path

    def __call__(self, t: np.ndarray, when: np.ndarray) -> np.ndarray:
        return self.path(
            t + np.sign(when - t) * np.minimum(np.abs(when - t), 1e-11 * np.maximum(1, np.abs(t)))
        )


def rough_dates(function: Callable[[float], np.ndarray], edges: list[float]) -> list[float]:
    """The dates between the edges at which a function jumps or kinks.

    An interval on which it is no polynomial is cut at its roundest date, where people put breaks.
    """
    queue, cuts = deque(zip(edges[:-1], edges[1:], strict=True)), []
    # A short pulse can fall between the samples of a long interval, so begin with short ones.
    coarsest = min(edges[-1] - edges[0], 200) / 24
    for _ in range(_MOST_INTERVALS):
        if not queue:
            break
        left, right = queue.popleft()
        wide = right - left > coarsest and left < edges[0] + 200
        if not wide and _smooth(function, left, right):
            continue
        cut = _roundest(left, right)
        cuts.append(cut)
        if right - left > 1e-10 * max(1, abs(cut)):
            queue += [(left, cut), (cut, right)]
    found: list[float] = []
    fences = sorted([*edges, *cuts])
    for left, cut, right in zip(fences, fences[1:], fences[2:], strict=False):
        reach = max(1e-3 * min(cut - left, right - cut), 1e-10 * max(1, abs(cut)))
        fresh = not found or cut - found[-1] > 1e-8 * max(1, abs(cut))
        if (
            fresh
            and cut not in edges
            and not _smooth(function, max(cut - reach, edges[0]), min(cut + reach, edges[-1]))
        ):
            found.append(cut)
    return found


def _smooth(function: Callable[[float], np.ndarray], left: float, right: float) -> bool:
    inset = min(1e-11 * max(1, abs(left), abs(right)), (right - left) / 8)
    dates = (left + right) / 2 + _SAMPLES * ((right - left) / 2 - inset)
    try:
        samples = [function(date) for date in dates.tolist()]
    except OverflowError:
        return True
    if len({len(sample) for sample in samples}) > 1:
        return False
    values = np.nan_to_num(np.array(samples))
    size = np.maximum(np.abs(values).max(axis=0), 1e-3)
    return bool((np.abs(_TO_LAST_COEFFICIENTS @ (values / size)) < 1e-10).all())


def _roundest(left: float, right: float) -> float:
    middle, reach = (left + right) / 2, 0.45 * (right - left)
    digits = -math.ceil(math.log10(right - left))
    while abs(round(middle, digits) - middle) > reach:
        digits += 1
    return round(middle, digits)
