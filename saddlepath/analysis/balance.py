"""Searches, from many starts at once, for paths on which every variable keeps a constant rate.

A steady state solves the equations at one late date. A balanced growth path solves them at two
dates, with a growth rate for each variable as a further unknown. Both can be a continuum, so the
steps are least-squares steps of least length.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from saddlepath.discretize import evaluate
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.shifts import steady_factors
from saddlepath.discretize.symbolic import column, involving

_SOLVED = 1e-11
_LATE = 1e6
_WIDE = 1000  # unknowns


@dataclass
class Trials:
    """One row a start. Columns are the paths, then the constants."""

    levels: np.ndarray
    rates: np.ndarray  # growth rates, or drifts where `linear`
    dates: np.ndarray
    binding: np.ndarray  # [start, pair]
    signed: np.ndarray  # variables that keep their sign, and so move in logarithms
    linear: np.ndarray
    mobility: np.ndarray  # how readily each level moves
    units: np.ndarray  # the size of a variable that is near zero; 0 for one that its regime sets

    @staticmethod
    def joined(parts: list[Trials]) -> Trials:
        """All the rows of several sets."""
        return Trials(*map(np.concatenate, zip(*(vars(t).values() for t in parts), strict=True)))

    def __getitem__(self, rows: np.ndarray) -> Trials:
        return Trials(*(part[rows] for part in vars(self).values()))

    def __len__(self) -> int:
        return len(self.dates)

    def later(self, elapsed: np.ndarray) -> Trials:
        """The same paths at later dates."""
        change = self.rates * elapsed[:, None]
        levels = np.where(self.linear, self.levels + change, self.levels * np.exp(change))
        carried = ~self.linear & (np.abs(self.levels) > 1e-3 * self.units)
        units = self.units * np.exp(np.where(carried, change, 0))
        return replace(self, levels=levels, units=units, dates=self.dates + elapsed)

    @property
    def present(self) -> np.ndarray:
        """Which variables are not zero for ever."""
        return self.signed | self.linear | (np.abs(self.levels) > 1e-9 * self.units)


def _wide_step(slopes: np.ndarray, values: np.ndarray, damping: float) -> np.ndarray:
    """The same damped least-squares step, at half the cost by symmetry."""
    normal = blas.dsyrk(1.0, slopes.T)
    normal[np.diag_indices(len(normal))] += damping
    _, step, failed = lapack.dposv(normal, -values @ slopes, overwrite_a=True)
    return step * np.nan if failed else step


class Balance:
    """The equations of the long run, for an equilibrium or for optimality conditions."""

    def __init__(self, system: Problem) -> None:
        eq = system.equations
        self.system, self.paths, self.width = (
            system,
            len(eq.paths),
            len(eq.paths) + len(eq.constants),
        )
        self.kernel = evaluate.kernel(
            eq,
            "balance",
            lambda: [
                *eq.rates,
                *(r.expr for r in eq.equations),
                *(p.slack for p in eq.pairs),
                *(p.price for p in eq.pairs),
            ],
        )
        rows = [row.expr for row in eq.conditions]
        dated = column([*(p.symbol for p in eq.points), *(i.symbol for i in eq.integrals)])
        self.timeless = evaluate.static_kernel(
            eq,
            "timeless",
            lambda: [
                row for row, held in zip(rows, involving(rows, dated), strict=True) if not held
            ],
        )
        self.sources = np.array([eq.index[shift.source] for shift in eq.shifts], dtype=int)
        self.windows = np.array([shift.window for shift in eq.shifts], dtype=bool)
        self.constants = self.paths + np.array(eq.moving_constants, dtype=int)
        # A price is a high power of its quantity, and has to be let move further.
        self.caution = np.array(
            [0.15 if v.role in ("costate", "multiplier") else 1.0 for v in eq.paths + eq.constants]
        )
        self.self_scaled = np.array(
            [state.jumps and state.role != "costate" for state in eq.states], dtype=bool
        )
        self.apart = 0.4 / system.discount if system.discount > 0 else 10.0
        self.calm = (
            max([system.start, *system.breaks]) + np.abs(system.shifts[:, 0]).max(initial=0) + 1
        )

    @property
    def late(self) -> float:
        """A date by which every passing influence has died away."""
        return self.calm + _LATE

    def is_autonomous(self, trials: Trials) -> bool:
        """Whether the date has stopped mattering, once every schedule has run its course."""
        unknowns = np.repeat(self.instants(trials[np.arange(1)])[0], 2, axis=0)
        dates = self.calm + np.array([3.7, 7.1]) * self.apart
        early, late = self.kernel(unknowns, self.system.data(dates, dates))
        return bool(np.allclose(early, late, rtol=1e-9, atol=0))

    def shifted(self, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
        """The value of each shift, and its derivative in its source."""
        levels, rates, linear = (
            part[:, self.sources] for part in (trials.levels, trials.rates, trials.linear)
        )
        factors = steady_factors(self.system, self.windows, np.where(linear, 0, rates))
        lead = self.system.shifts[:, 0] * np.where(self.windows, 0.5, 1)
        return factors * (levels + np.where(linear, rates * lead, 0)), factors

    def instants(self, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
        """`Equations.instant` and `Equations.data` for each trial."""
        shifts = self.shifted(trials)[0] if len(self.sources) else trials.levels[:, :0]
        unknowns = np.hstack(
            [trials.levels[:, : self.paths], shifts, trials.levels[:, self.constants]]
        )
        return unknowns, self.system.data(trials.dates, trials.dates)

    def sizes(self, trials: Trials) -> np.ndarray:
        """The unit in which each variable moves."""
        return np.where(
            trials.signed, np.abs(trials.levels), np.maximum(np.abs(trials.levels), trials.units)
        )

    def rows(
        self, trials: Trials, growing: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Relative residuals at one date, and their derivatives in the levels and in the rates."""
        eq, count = self.system.equations, len(trials)
        states, inputs = len(eq.states), self.instants(trials)
        values, dense = self.kernel(*inputs), self.kernel.dense_jacobian(*inputs)
        if eq.pairs:
            first = states + len(eq.equations)
            chosen = first + np.arange(len(eq.pairs)) + len(eq.pairs) * ~trials.binding
            taken = np.hstack([np.tile(np.arange(first), (count, 1)), chosen])
            values, dense = (
                np.take_along_axis(values, taken, 1),
                np.take_along_axis(dense, taken[:, :, None], 1),
            )
        slopes = np.zeros((*values.shape, self.width))
        slopes[:, :, : self.paths] = dense[:, :, : self.paths]
        slopes[:, :, self.constants] = dense[:, :, self.paths + len(self.sources) :]
        sizes = self.sizes(trials)
        scale = np.einsum("brv,bv->br", np.abs(slopes), sizes)
        on_rates = np.zeros(slopes.shape) if growing else None
        if len(self.sources):
            shifts, factors = self.shifted(trials)
            sensitivity = (
                self.shifted(replace(trials, rates=trials.rates + 1e-8))[0] - shifts
            ) / 1e-8
            for i, source in enumerate(self.sources):
                effect = dense[:, :, self.paths + i]
                slopes[:, :, source] += effect * factors[:, i, None]
                scale += np.abs(effect * (factors[:, i] * sizes[:, source])[:, None])
                if on_rates is not None:
                    on_rates[:, :, source] += effect * sensitivity[:, i, None]
        if on_rates is not None:
            own, carried = (
                np.arange(states),
                np.where(trials.linear, 1.0, trials.levels)[:, :states],
            )
            values[:, :states] -= trials.rates[:, :states] * carried
            slopes[:, own, own] -= np.where(trials.linear, 0, trials.rates)[:, :states]
            on_rates[:, own, own] -= carried
            scale[:, :states] += np.abs(carried) / self.apart
        # Solve for proportional rates, or a state could meet its equation by going to zero.
        own, proportional = np.arange(states), trials.signed[:, :states] & self.self_scaled
        slopes[:, own, own] -= np.where(
            proportional, values[:, :states] / trials.levels[:, :states], 0
        )
        # A variable that moves in a line soon dwarfs its own equations, so sizes cannot say all.
        scale = np.where(scale > 0, np.maximum(scale, np.abs(values) / 20), 1.0)
        per_row = 1 / scale[:, :, None]
        return values / scale, slopes * per_row, None if on_rates is None else on_rates * per_row

    def linearised(self, trials: Trials, growing: bool) -> tuple[np.ndarray, np.ndarray]:
        """All residuals, and their derivatives in scaled levels and scaled rates."""
        values, slopes, on_rates = self.rows(trials, growing)
        units = self.sizes(trials) * trials.mobility
        if self.timeless.size:
            more, their_slopes = self._timeless_rows(trials)
            values, slopes = np.hstack([values, more]), np.hstack([slopes, their_slopes])
        if on_rates is None:
            return values, slopes * units[:, None]
        on_rates = np.pad(on_rates, ((0, 0), (0, self.timeless.size), (0, 0)))
        later = trials.later(np.full(len(trials), self.apart))
        then, then_slopes, then_on_rates = self.rows(later, True)
        carried = np.where(trials.linear, 1.0, np.exp(trials.rates * self.apart))
        then_on_rates += (
            then_slopes * (self.apart * np.where(trials.linear, 1.0, later.levels))[:, None]
        )
        on_levels = np.hstack([slopes, then_slopes * carried[:, None]]) * units[:, None]
        on_rates = np.hstack([on_rates, then_on_rates]) * (trials.units > 0)[:, None] / self.apart
        on_rates = on_rates[:, :, : self.paths]
        return np.hstack([values, then]), np.concatenate([on_levels, on_rates], axis=2)

    def _timeless_rows(self, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
        unknowns = np.zeros((len(trials), self.system.equations.static.numel()))
        constants = slice(unknowns.shape[1] - (self.width - self.paths), None)
        unknowns[:, constants] = trials.levels[:, self.paths :]
        numbers = np.tile(self.system.numbers, (len(trials), 1))
        slopes = np.zeros((len(trials), self.timeless.size, self.width))
        slopes[:, :, self.paths :] = self.timeless.dense_jacobian(unknowns, numbers)[
            :, :, constants
        ]
        scale = np.einsum("brv,bv->br", np.abs(slopes), self.sizes(trials)) + 1e-300
        return self.timeless(unknowns, numbers) / scale, slopes / scale[:, :, None]

    def freer_than(self, trial: Trials, growing: bool, count: int) -> bool:
        """Whether the equations leave more than so many directions free at one solution."""
        if len(self.system.equations.constants) - self.timeless.size > count:
            return True  # there are not even enough equations
        slopes = self.linearised(replace(trial, mobility=1.0 * (trial.units > 0)), growing)[1][0]
        if slopes.shape[1] > _WIDE:
            # Far cheaper than singular values, but the product squares the smallest it can tell.
            normal = slopes.T @ slopes
            rank = lapack.dpstrf(normal.T, tol=1e-13 * normal.max(), overwrite_a=True)[2]
        else:
            singular = np.linalg.svd(slopes, compute_uv=False)
            rank = (singular > 1e-8 * singular[0]).sum()
        return bool(slopes.shape[1] - rank > count)

    def solve(self, trials: Trials, growing: bool, most: int = 45) -> Trials:
        """The trials that converge."""
        done: list[Trials] = [trials[np.zeros(0, dtype=int)]]
        count = len(trials)
        for iteration in range(most):
            values, slopes = self.linearised(trials, growing)
            worst = np.abs(values).max(axis=1, initial=0)
            usable = np.isfinite(worst) & np.isfinite(slopes).all(axis=(1, 2))
            done.append(trials[usable & (worst < _SOLVED)])
            going = usable & (worst >= _SOLVED)
            if iteration >= 12 and not growing:
                # One that slides towards zero or infinity never gets there.
                going &= (np.abs(np.log(np.where(trials.signed, self.sizes(trials), 1))) < 300).all(
                    axis=1
                )
            # Once most have arrived, those that are still far off are going nowhere.
            if iteration >= 12 and sum(map(len, done)) > 0.6 * count and not growing:
                going &= worst < 1e-2
            if not going.any():
                break
            trials = self._stepped(trials[going], values[going], slopes[going], worst[going])
            if growing:
                # A path may balance only in the limit, so move along it while it improves.
                pace = np.abs(np.where(trials.linear, 0, trials.rates)).max(axis=1)
                near = (worst[going] < 0.02) & (pace * self.apart > 1e-5) & (iteration > 5)
                trials = trials.later(np.where(near, 2.5 / np.maximum(pace, 1e-300), 0))
        found = Trials.joined(done)
        return found[self._lasts(found, growing)] if len(found) else found

    def _stepped(
        self, trials: Trials, values: np.ndarray, slopes: np.ndarray, worst: np.ndarray
    ) -> Trials:
        squares = np.einsum("brv,brv->b", slopes, slopes)
        damping = 1e-7 * np.minimum(worst, 1) ** 2 + 1e-15 * squares + 1e-30
        if slopes.shape[2] > _WIDE:
            step = np.array(list(map(_wide_step, slopes, values, damping)))
        else:
            normal = slopes.transpose(0, 2, 1) @ slopes
            normal += damping[:, None, None] * np.eye(normal.shape[1])
            step = -np.linalg.solve(normal, slopes.transpose(0, 2, 1) @ values[:, :, None])[:, :, 0]
        step[:, : self.width] *= trials.mobility
        reach = np.abs(step) * np.hstack(
            [
                np.where(trials.signed, self.caution, 0.2),
                np.full((len(trials), step.shape[1] - self.width), 3.0),
            ]
        )
        step /= np.maximum(reach.max(axis=1, keepdims=True) / 1.5, 1)
        change = step[:, : self.width] * self.sizes(trials)
        levels = np.where(
            trials.signed, trials.levels * np.exp(change / trials.levels), trials.levels + change
        )
        rates = trials.rates.copy()
        rates[:, : step.shape[1] - self.width] += step[:, self.width :] / self.apart
        return replace(trials, levels=levels, rates=rates)

    def _lasts(self, trials: Trials, growing: bool) -> np.ndarray:
        """Whether each still balances much later."""
        pace = np.abs(np.where(trials.linear, 0, trials.rates)).max(axis=1)
        elapsed = (
            np.minimum(12 / np.maximum(pace, 1e-300), 200 * self.apart)
            if growing
            else 0.37 * trials.dates
        )
        return np.abs(self.rows(trials.later(elapsed), growing)[0]).max(axis=1, initial=0) < 1e-7
