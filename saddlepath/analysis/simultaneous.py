"""Equations of one period that cannot be solved outright. They may kink and jump."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np
from scipy import optimize

from saddlepath.discretize.equations import Row, Variable
from saddlepath.discretize.symbolic import SX, column

_MOST_STEPS = 100
_RANDOM_STARTS = 24


class Reading:
    """Expressions at the present contents of an array. A call overwrites the last call's result."""

    def __init__(self, expressions: SX, symbols: SX, now: np.ndarray) -> None:
        function: Any = ca.Function("period", [symbols], [ca.densify(expressions)])
        self._now, self._result = now, np.zeros(expressions.numel())
        self._function = function
        self._buffer: Any
        self._buffer, self._run = function.buffer()
        self._buffer.set_arg(0, now.data)
        if self._result.size:
            self._buffer.set_res(0, self._result.data)

    def __call__(self) -> np.ndarray:
        self._run()
        return self._result


class Simultaneous:
    """A block of equations in as many unknowns, which stand at `places` in `now`."""

    def __init__(
        self,
        rows: list[Row],
        unknowns: list[Variable],
        bounds: list[Row],
        symbols: SX,
        now: np.ndarray,
        places: np.ndarray,
    ) -> None:
        self.equations, self.names = [row.name for row in rows], [v.name for v in unknowns]
        self.now, self.places = now, places
        gaps, own = column(row.expr for row in rows), column(v.symbol for v in unknowns)
        slacks = column(row.expr for row in bounds if row.bounds and row.bounds[0] in self.names)
        self._gaps, self._slopes, self._slacks = (
            Reading(part, symbols, now) for part in (gaps, ca.vec(ca.jacobian(gaps, own).T), slacks)
        )

    def solve(self) -> bool:
        """Find a root, by preference near the present values and within the unknowns' bounds."""
        before, outside = self.now[self.places], None
        for start in self._starts(before):
            root = self._newton(start)
            if root is not None:
                self.now[self.places] = root
                if (self._slacks() >= -1e-12).all():
                    return True
                outside = root if outside is None else outside
        # A root outside the bounds is kept, so that the caller can name the bound.
        self.now[self.places] = before if outside is None else outside
        return outside is not None

    def _gaps_at(self, x: np.ndarray) -> np.ndarray:
        self.now[self.places] = x
        return self._gaps().copy()

    def _newton(self, x: np.ndarray) -> np.ndarray | None:
        """Progress is judged by the length of the next step, which no choice of units can hide."""
        gaps, leaps = self._gaps_at(x), 0
        floor = 1e-4 * np.clip(np.abs(x), 1e-4, 1)
        for _ in range(_MOST_STEPS):
            if not gaps.any():
                return x
            try:
                slopes = self._slopes().reshape(len(x), -1)
                inverse = np.linalg.inv(slopes)
            except np.linalg.LinAlgError:
                return None
            step = -inverse @ gaps
            if not (np.isfinite(step).all() and np.isfinite(slopes).all()):
                return None
            if (np.abs(step) <= 1e-15 * np.abs(x)).all():
                return x
            size = np.maximum(np.abs(x), floor)
            length = np.abs(step / size).max()
            for share in 0.5 ** np.arange(30):
                trial = self._gaps_at(x + share * step)
                if np.abs(inverse @ trial / size).max() <= (1 - share / 4) * length:
                    break
                if (np.abs(step) < 1e-12 * np.abs(x)).all():
                    return x
            else:
                if length < 1e-10:  # only rounding is left
                    return x
                # A jump blocks the way down. The root may lie beyond it.
                share, leaps = 1.0, leaps + 1
                trial = self._gaps_at(x + step)
                if leaps > 3:
                    return None
            x, gaps = x + share * step, trial
        return None

    def _starts(self, before: np.ndarray) -> Iterator[np.ndarray]:
        yield before
        size = np.where(before == 0, 1.0, np.abs(before))
        if len(before) == 1:
            yield from self._crossings(before[0], size[0])
        else:
            yield optimize.root(self._gaps_at, before, method="lm").x
        random = np.random.default_rng(0)
        for attempt in range(_RANDOM_STARTS):
            spread = np.exp((1 + attempt / 4) * random.normal(size=len(before)))
            signs = random.choice([-1, 1], len(before)) if attempt % 3 == 2 else 1
            yield signs * size * spread

    def _crossings(self, middle: float, size: float) -> Iterator[np.ndarray]:
        """Where a single equation changes sign, nearest first. That may be a jump and no root."""

        def gap(x: float) -> float:
            return float(self._gaps_at(np.array([x]))[0])

        reach = size * 2.0 ** np.arange(-40, 41)
        grid = np.unique([*(middle - reach), *(middle + reach), *reach, *-reach, 0.0])
        signs = np.sign([gap(x) for x in grid])
        changes = np.flatnonzero(signs[:-1] * signs[1:] <= 0)
        for i in sorted(changes, key=lambda i: abs(grid[i] - middle)):
            try:
                yield np.array([optimize.brentq(gap, *grid[i : i + 2], xtol=1e-300, disp=False)])
            except ValueError:  # the equation has no value somewhere between
                continue
