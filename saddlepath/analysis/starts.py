"""The points from which long runs are sought."""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca
import numpy as np

from saddlepath.analysis.balance import Balance, Trials
from saddlepath.analysis.guess import typical_values
from saddlepath.discretize.direct import pinned, price_name
from saddlepath.discretize.equations import START
from saddlepath.discretize.paths import finite
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.symbolic import symbols_in

# Some economies balance only in the limit, as they grow large or small.
_SCALES = np.array([1.0, 1e9, 1.0, 1e9, 1e-9, 1.0])
_RUNGS = 16
_PACES = np.array([0.3, 0.3, -0.3, 0.1, -0.3, 0.7])


def given_trends(problem: Problem) -> dict[str, float]:
    """The positive stocks, such as a population, that grow at a given rate from a given start."""
    eq, starts, found = problem.equations, pinned(problem), {}

    def by_themselves() -> list[int]:
        numbers = symbols_in(eq.numbers)
        stocks = [(i, s) for i, s in enumerate(eq.states[:50]) if not s.jumps]
        return [i for i, s in stocks if symbols_in(eq.rates[i]) - numbers == symbols_in(s.symbol)]

    for i in eq.derived("stocks that move by themselves", by_themselves):
        state = eq.states[i]
        if starts.get((state.name, START), 0) > 0:
            one, two = (
                problem.value(ca.substitute(eq.rates[i], state.symbol, level))[0]
                for level in (1, 2)
            )
            if one and np.isclose(two, 2 * one, rtol=1e-13, atol=0) and (one > 0 or state.positive):
                found[state.name] = float(one)
    return found


def _pseudoinverses(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[2] > 1:
        return np.linalg.pinv(matrices, 1e-10)
    rows = matrices.transpose(0, 2, 1)  # one column needs no decomposition
    return finite(rows / (rows @ matrices))


class Starts:
    """Seeded scatter around the initial stocks and the user's own values."""

    def __init__(
        self,
        problem: Problem,
        balance: Balance,
        hints: Mapping[str, float],
        trends: Mapping[str, float],
    ) -> None:
        eq, given = balance.system.equations, pinned(problem)
        variables, typical = eq.paths + eq.constants, typical_values(problem) | dict(hints)
        self.balance, self.random = balance, np.random.default_rng(0)
        self.centre = np.array([typical.get(v.name, 1.0) for v in variables])
        own = {name: v for name, v in problem.starting_values.items() if isinstance(v, float) and v}
        own = typical | own | dict(hints)
        self.initialized = np.array([own.get(v.name, 1.0) for v in variables])
        self.trends = np.array(
            [trends.get(v.name, trends.get(v.name.split("[")[0], np.nan)) for v in variables]
        )
        self.positive = np.array([v.positive or v.divides for v in variables])
        self.prices = np.array([v.role in ("costate", "multiplier") for v in variables])
        self.stocks = np.array([(v.name, START) in given for v in variables])
        self.unset = np.array(
            [v.name not in problem.starting_values and v.name not in hints for v in variables]
        )
        self.differentiated = np.zeros(len(variables), dtype=bool)
        self.differentiated[: len(eq.states)] = [not state.jumps for state in eq.states]
        trending = given_trends(problem)
        self.given = np.array([trending.get(v.name, 0.0) for v in variables])
        self.stocks = self.stocks if self.stocks.any() else self.differentiated

    def scattered(
        self, regimes: np.ndarray, growing: bool, linear: bool, plain: bool = False
    ) -> Trials:
        """Starts in each regime, fewer for a larger model. `plain` ones hold and scale no stock."""
        balance, width = self.balance, len(self.centre)
        each = max(min(24, 72 // len(regimes), int(6000 / width**1.5)), 12 if width < 16 else 1)
        turn = np.arange(each * len(regimes)) % each
        spread = np.where(turn > 0, 0.2 * 20 ** ((turn - 1) / max(each - 2, 1)), 0)[:, None]
        # Levels tend to be high or low together.
        noise = self.random.standard_normal((len(turn), width + 1))
        factors = np.exp(spread * (0.6 * noise[:, 1:] + 0.8 * noise[:, :1]))
        free = ~self.positive & (turn % 3 == 2)[:, None]
        factors[free & (self.random.random(free.shape) < 0.4)] *= -1
        if plain:  # a stock that starts at zero may as well turn into a debt
            factors[np.ix_(turn % 3 == 1, (self.centre == 0) & ~self.positive)] *= -1
        levels = np.where(self.centre == 0, 1.0 * (spread > 0), self.centre) * factors
        if not growing and each > 3:
            # The initial stocks may be far smaller than the steady states, or of the other sign.
            rows, wide = (
                np.flatnonzero(turn % 3 == 1),
                np.maximum(np.abs(self.centre), 1) * self.differentiated,
            )
            around = np.linspace(-1.6, 1.6, len(rows))[
                self.random.permuted(np.tile(np.arange(len(rows)), (width, 1)), axis=1).T
            ]
            levels[rows] = np.where(
                self.differentiated,
                wide * np.where(self.positive, np.exp(around), around + 0.03),
                levels[rows],
            )
        # Stocks are the last to move, so that a continuum is met near the initial ones.
        mobility = np.tile(np.where(self.differentiated, 0.05, 1.0), (len(turn), 1))
        if self.stocks.any():  # flows are often of the order of the stocks, in whatever units
            flows = self.unset & ~self.stocks & ~self.prices & ~self._bounded_above()
            levels[np.ix_(turn % 4 > 0 if plain or self.given.any() else turn % 4 == 1, flows)] *= (
                0.1 * np.abs(self.centre[self.stocks]).max() or 1.0
            )
        rates, held = np.zeros(levels.shape), np.flatnonzero(self.stocks & (self.centre != 0))
        if growing:
            pace = _PACES[turn % 6, None] / balance.apart * np.where(self.prices, -1, 1)
            rates = np.where(
                np.isnan(self.trends) | (turn % 5 > 1)[:, None],
                pace * (each > 3 or spread > 0),
                self.trends,
            )
            rates[:, balance.paths :] = 0.0
        if 0 < len(held) <= 6 and each > 3 and not plain and not (growing and self.given.any()):
            # Holding one stock picks a member of a family, and keeps a growing path from resting.
            rows = np.flatnonzero(
                (turn < each - 2) if growing else (turn > 0) & (turn <= 2 * len(held))
            )
            stock = held[(turn[rows] + turn[rows] // 6 * growing) % len(held)]
            levels[rows, stock], mobility[rows] = self.centre[stock], 1.0
            mobility[rows, stock] = 0.0
            if growing and not linear:
                real = ~self.prices & (np.arange(width) < balance.paths) & ~self._bounded_above()
                levels[rows] *= np.where(real, _SCALES[turn[rows] % 6, None], 1)
        if growing and (known := self.given != 0).any():
            elapsed = balance.calm - balance.system.start
            levels[:, known] = (self.centre * np.exp(self.given * elapsed))[known]
            rates[:, known], mobility[:], mobility[:, known] = self.given[known], 1.0, 0.0
        if plain and not growing:  # the steady state may lie far above or below the start
            real = ~self.prices & self.unset & ~self._bounded_above()
            levels *= np.where(real, np.array([1, 1e2, 1, 1e4, 1, 1e7, 1, 1e-3])[turn % 8, None], 1)
        lines = np.tile(linear & ~self.positive & ~self.prices, (len(turn), 1))
        trials = Trials(
            levels=np.where(self.positive, np.abs(levels), levels),
            rates=rates,
            dates=np.full(len(turn), balance.calm if growing else balance.late),
            binding=np.repeat(regimes, each, axis=0),
            signed=(self.positive | ~free) & (levels != 0) & ~lines,
            linear=lines,
            mobility=mobility,
            units=np.ones(levels.shape),
        )
        if not growing and each > 3 and self.differentiated.any():
            trials = Trials.joined(
                [trials, self._ladder(trials, self.random.random() if plain else 0.0)]
            )
        return self._with_fitting_prices(self._on_their_bounds(trials))

    def _ladder(self, trials: Trials, offset: float) -> Trials:
        """More starts like the first, with the stocks on even rungs from far below to far above.

        Scatter alone seldom lands beyond a threshold that lies far from the initial stocks.
        """
        ladder, rungs = (
            trials[np.zeros(_RUNGS, dtype=int)],
            (np.arange(_RUNGS)[:, None] + offset) / (_RUNGS - 1),
        )
        size = np.abs(self.centre[self.differentiated]).max() or 1.0
        low, high = 1 / 300, 2000 / min(size, 1) ** 0.5
        real = ~self.prices & ~self._bounded_above()
        levels = np.where(self.centre == 0, size, self.centre)
        flows = real & self.unset & ~self.differentiated & ~self.stocks
        levels = np.where(flows, 0.1 * size, levels) * np.where(
            real, low * (high / low) ** rungs, 1
        )
        levels[1::2, self.differentiated & ~self.positive] *= -1
        ladder.levels, ladder.signed = levels, np.tile(self.positive | self.prices, (_RUNGS, 1))
        return ladder

    def as_initialized(self, growing: bool) -> Trials:
        """One start at the user's own values, moving as the equations say that it moves there."""
        balance, eq = self.balance, self.balance.system.equations
        states, paths, date = (
            len(eq.states),
            balance.paths,
            balance.calm if growing else balance.late,
        )
        trial = self.at(
            self.initialized, np.zeros(len(self.centre)), date, np.zeros(len(eq.pairs), dtype=bool)
        )
        trial.signed &= self.positive
        trial.units = np.where(trial.levels != 0, np.abs(trial.levels), 1.0) * (trial.units > 0)
        trial.mobility *= np.where(self.differentiated, 0.05, 1.0)
        if growing:
            sizes = np.maximum(balance.sizes(trial)[0, :paths], 1e-300)
            speeds = balance.kernel(*balance.instants(trial))[0, :states] / sizes[:states]
            rows = np.nan_to_num(balance.rows(trial, False)[1][0, states:, :paths] * sizes)
            follow = np.linalg.lstsq(rows[:, states:], -rows[:, :states] @ np.nan_to_num(speeds))[0]
            trial.rates[0, :paths] = np.append(speeds, follow) * np.sign(trial.levels[0, :paths])
        return trial

    def at(self, levels: np.ndarray, rates: np.ndarray, date: float, binding: np.ndarray) -> Trials:
        """One start, on a path that has been seen."""
        trial = Trials(
            levels=levels[None].copy(),
            rates=rates[None].copy(),
            dates=np.array([date]),
            binding=binding[None],
            signed=levels[None] != 0,
            linear=np.zeros((1, len(levels)), dtype=bool),
            mobility=np.ones((1, len(levels))),
            units=np.ones((1, len(levels))),
        )
        return self._on_their_bounds(trial)

    def _bounded_above(self) -> np.ndarray:
        eq = self.balance.system.equations
        capped = {name.split(" <= ")[0] for name in (p.name for p in eq.pairs) if " <= " in name}
        return np.array([variable.name in capped for variable in eq.paths + eq.constants])

    def _on_their_bounds(self, trials: Trials) -> Trials:
        """Freeze each variable that its regime sets: one at a bound, or an idle multiplier."""
        eq, balance = self.balance.system.equations, self.balance
        count, first = len(eq.pairs), len(eq.states) + len(eq.equations)
        if not count:
            return trials
        inputs = balance.instants(trials)
        values, slopes = balance.kernel.linearised(*inputs)
        outputs, unknowns = balance.kernel.jacobian_pattern
        for side in range(2 * count):
            row, held = first + side, unknowns[outputs == first + side]
            if (
                len(held) == 1
                and held[0] < balance.paths
                and (np.abs(slopes[:, row, held[0]]) == 1).all()
            ):
                zero = trials.binding[:, side % count] == (side < count)
                level = trials.levels[:, held[0]] - values[:, row] / slopes[:, row, held[0]]
                trials.levels[zero, held[0]] = level[zero]
                if np.ptp(level) <= 1e-6 * np.abs(level).max():
                    for part in (trials.signed, trials.rates, trials.mobility, trials.units):
                        part[zero, held[0]] = 0
        return trials

    def _with_fitting_prices(self, trials: Trials) -> Trials:
        """Prices enter linearly, so least squares gives those that fit the quantities best."""
        if not self.prices.any():
            return trials
        eq = self.balance.system.equations
        unknown = self.prices & (trials.units > 0)
        trials.levels[unknown] = 0.0
        signed, trials.signed = trials.signed, trials.signed & ~unknown
        values, slopes, _ = self.balance.rows(trials, False)
        slopes = finite(slopes * unknown[:, None])
        scale = np.abs(slopes).max(axis=2) + 1e-300
        values = finite(np.where(scale > 1e-299, values / scale, 0))
        inverse = _pseudoinverses(slopes[:, :, self.prices] / scale[:, :, None])
        fit = np.zeros(trials.levels.shape)
        fit[:, self.prices] = -(inverse @ values[:, :, None])[:, :, 0]
        if len(eq.pairs) <= 10:  # every regime gets its turn, so only the right sign is of use
            own = [eq.index[price_name(pair.name)] for pair in eq.pairs]
            fit[:, own] = np.abs(fit[:, own])
        trials.levels[unknown] = fit[unknown]
        largest = np.abs(fit * unknown).max(axis=1, keepdims=True)
        trials.units = np.where(
            unknown & (largest > 0),
            np.maximum(np.abs(fit), 1e-3 * largest).clip(max=1),
            trials.units,
        )
        trials.signed = signed & (trials.levels != 0)
        return trials
