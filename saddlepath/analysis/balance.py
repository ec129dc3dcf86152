"""Searches, from many starts at once, for paths on which every variable keeps a constant rate.

A steady state solves the equations at one late date. A balanced growth path solves them at two
dates, with a growth rate for each variable as a further unknown. Both can be a continuum, so the
steps are least-squares steps of least length.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from saddlepath.discretize import evaluate
from saddlepath.discretize.kernel import Kernel
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.shifts import steady_factors
from saddlepath.discretize.symbolic import SX, column, involving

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
        places = rows.nonzero()[0] if rows.dtype == bool else rows
        return Trials(*[part.take(places, 0) for part in vars(self).values()])

    def __len__(self) -> int:
        return len(self.dates)

    def later(self, elapsed: np.ndarray) -> Trials:
        """The same paths at later dates."""
        if not self.rates.any():
            return replace(self, dates=self.dates + elapsed)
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


def _among(levels: np.ndarray, known: np.ndarray, within: float) -> np.ndarray:
    """Which rows are so near a known row that more steps would find nothing new."""
    return (np.abs(levels[:, None] - known) <= within * np.abs(known)).all(axis=2).any(axis=1)


class Balance:
    """The equations of the long run, for an equilibrium or for optimality conditions."""

    def __init__(self, system: Problem) -> None:
        eq = system.equations
        self.system, self.paths, self.width = (
            system,
            len(eq.paths),
            len(eq.paths) + len(eq.constants),
        )
        self.sources = np.array([eq.index[shift.source] for shift in eq.shifts], dtype=int)
        self.windows = np.array([shift.window for shift in eq.shifts], dtype=bool)
        self.constants = self.paths + np.array(eq.moving_constants, dtype=int)
        # A price is a high power of its quantity, and has to be let move further.
        self.caution = np.array(
            [0.15 if v.role in ("costate", "multiplier") else 1.0 for v in eq.paths + eq.constants]
        )
        self.self_scaled = (eq.jumping & ~eq.prices[: len(eq.states)]).nonzero()[0]
        self.apart = 0.4 / system.discount if system.discount > 0 else 10.0
        self.calm = (
            max([system.start, *system.breaks]) + np.abs(system.shifts[:, 0]).max(initial=0) + 1
        )

    @cached_property
    def kernel(self) -> Kernel:
        """The rates, the equations, and the two sides of each complementarity."""
        return evaluate.balances(self.system.equations)

    @cached_property
    def timeless(self) -> Kernel:
        """The conditions on the constants alone."""
        eq = self.system.equations

        def undated() -> list[SX]:
            if not eq.constants:
                return []
            rows = [row.expr for row in eq.conditions]
            dated = column([*(p.symbol for p in eq.points), *(i.symbol for i in eq.integrals)])
            return [row for row, held in zip(rows, involving(rows, dated), strict=True) if not held]

        return evaluate.static_kernel(eq, "timeless", undated)

    @cached_property
    def resting_factors(self) -> np.ndarray:
        """Each shift as a multiple of its source in a steady state, as one row."""
        return steady_factors(self.system, self.windows, np.zeros((1, len(self.sources))))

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
        if not trials.rates.any():
            return trials.levels[:, self.sources] * self.resting_factors, self.resting_factors
        levels, rates, linear = (
            part[:, self.sources] for part in (trials.levels, trials.rates, trials.linear)
        )
        factors = steady_factors(self.system, self.windows, np.where(linear, 0, rates))
        lead = self.system.shifts[:, 0] * np.where(self.windows, 0.5, 1)
        return factors * (levels + np.where(linear, rates * lead, 0)), factors

    def instants(self, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
        """`Equations.instant` and `Equations.data` for each trial."""
        unknowns = trials.levels[:, : self.paths]
        if len(self.sources) or len(self.constants):
            shifts = self.shifted(trials)[0] if len(self.sources) else unknowns[:, :0]
            unknowns = np.concatenate([unknowns, shifts, trials.levels[:, self.constants]], axis=1)
        return unknowns, self.system.data(trials.dates, trials.dates)

    def sizes(self, trials: Trials) -> np.ndarray:
        """The unit in which each variable moves."""
        return np.maximum(np.abs(trials.levels), np.where(trials.signed, 0.0, trials.units))

    def rows(
        self, trials: Trials, growing: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Relative residuals at one date, and their derivatives in the levels and in the rates."""
        eq, count = self.system.equations, len(trials)
        states, inputs = len(eq.states), self.instants(trials)
        values, dense = self.kernel.linearised(*inputs)
        if eq.pairs:
            first = states + len(eq.equations)
            chosen = first + np.arange(len(eq.pairs)) + len(eq.pairs) * ~trials.binding
            taken = np.hstack([np.tile(np.arange(first), (count, 1)), chosen])
            values, dense = (
                np.take_along_axis(values, taken, 1),
                np.take_along_axis(dense, taken[:, :, None], 1),
            )
        slopes = dense
        if self.width > self.paths or len(self.sources):
            slopes = np.zeros((*values.shape, self.width))
            slopes[:, :, : self.paths] = dense[:, :, : self.paths]
            slopes[:, :, self.constants] = dense[:, :, self.paths + len(self.sources) :]
        sizes = self.sizes(trials)[:, :, None]
        scale = (np.abs(slopes) @ sizes)[:, :, 0]
        on_rates = np.zeros(slopes.shape) if growing else None
        if len(self.sources):
            shifts, factors = self.shifted(trials)
            effects = dense[:, :, self.paths :][:, :, : len(self.sources)]
            on_sources = np.eye(self.width)[self.sources]
            through = effects * factors[:, None]
            slopes += through @ on_sources
            scale += (np.abs(through) @ sizes[:, self.sources])[:, :, 0]
            if on_rates is not None:
                faster = self.shifted(replace(trials, rates=trials.rates + 1e-8))[0]
                on_rates += (effects * (faster - shifts)[:, None] / 1e-8) @ on_sources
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
        if len(own := self.self_scaled):
            slopes[:, own, own] -= np.where(
                trials.signed[:, own], values[:, own] / trials.levels[:, own], 0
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

    def solve(self, trials: Trials, growing: bool, most: int = 45, patient: bool = False) -> Trials:
        """The trials that converge, to paths that last. If `patient`, slow ones get their time."""
        found = self._converged(trials, growing, most, patient)
        lasting = not len(found) or (not growing and self.system.equations.autonomous)
        return found if lasting else found[self._lasts(found, growing)]

    def followed(self, trial: Trials) -> Trials:
        """The growth path that one trial turns into, as the slower trends in it fall behind."""
        for _ in range(40):
            trial = self._converged(trial, True, 80)
            if not len(trial) or self._lasts(trial, True)[0]:
                return trial
            if (pace := np.abs(trial.rates).max(axis=1)) * self.apart < 1e-5 or trial.linear.any():
                break
            trial = trial.later(2.5 / pace)
        return trial[np.zeros(0, dtype=int)]

    def _converged(self, trials: Trials, growing: bool, most: int, patient: bool = True) -> Trials:
        done: list[Trials] = [trials[np.zeros(0, dtype=int)]]
        count, arrived, before = len(trials), 0, np.full((3, len(trials)), np.inf)
        going, trials = np.ones(count, dtype=bool), replace(trials)
        for iteration in range(most):
            values, slopes = self.linearised(trials, growing)
            worst = np.abs(values).max(axis=1, initial=0)
            worst += 0 * slopes.reshape(len(worst), -1).sum(axis=1)  # NaN if they are not finite
            if (solved := going & (worst < _SOLVED)).any():
                done.append(trials[solved])
                arrived += len(done[-1])
            going &= (worst >= _SOLVED) & (worst < np.inf)
            within = 0.3 if iteration >= 7 and not patient else 1e-4
            if arrived and not growing and (close := going & (worst < within)).any():
                going[close] = ~_among(trials.levels[close], done[1].levels, within)
                arrived += int((close & ~going).sum())
            if iteration >= 12 and not growing:
                # One that slides towards zero or infinity never gets there.
                logs = np.log(np.where(trials.signed, self.sizes(trials), 1))
                going &= (np.abs(logs) < 300).all(axis=1)
                going &= (arrived < 0.6 * count) | (worst < 1e-2)
            if iteration >= 7 and not (growing or patient) and arrived > min(count / 5, 5):
                # Once several have arrived, those that make no headway are going nowhere.
                going &= worst < (0.7 if iteration < 9 else 0.1) * before[iteration % 3]
            before[iteration % 3] = worst
            if not (left := np.count_nonzero(going)):
                break
            # In a small system, carrying the finished along costs less than a batch of a new size.
            if left < len(going) and (self.width > 12 or 3 * left < len(going)):
                trials, before = trials[going], before[:, going]
                values, slopes, worst, going = (a[going] for a in (values, slopes, worst, going))
            elif left < len(going):
                slopes[~going] = 0.0
            self._step(trials, values, slopes, worst)
            if growing:
                # A path may balance only in the limit, so move along it while it improves.
                pace = np.abs(np.where(trials.linear, 0, trials.rates)).max(axis=1)
                near = (worst < 0.02) & (pace * self.apart > 1e-5) & (iteration > 5)
                trials = trials.later(np.where(near, 2.5 / np.maximum(pace, 1e-300), 0))
        return Trials.joined(done)

    def _step(
        self, trials: Trials, values: np.ndarray, slopes: np.ndarray, worst: np.ndarray
    ) -> None:
        flat = slopes.reshape(len(slopes), -1)
        damping = 1e-7 * np.minimum(worst, 1) ** 2 + 1e-15 * np.vecdot(flat, flat) + 1e-30
        if slopes.shape[2] > _WIDE:
            step = np.array(list(map(_wide_step, slopes, values, damping)))
        else:
            turned = slopes.transpose(0, 2, 1)
            normal = turned @ slopes
            normal.reshape(len(normal), -1)[:, :: normal.shape[1] + 1] += damping[:, None]
            step = -np.linalg.solve(normal, turned @ values[:, :, None])[:, :, 0]
        of_levels, of_rates = step[:, : self.width] * trials.mobility, step[:, self.width :]
        reach = (np.abs(of_levels) * np.where(trials.signed, self.caution, 0.2)).max(axis=1)
        if of_rates.size:
            reach = np.maximum(reach, 3 * np.abs(of_rates).max(axis=1))
        share = 1.5 / np.maximum(reach, 1.5)[:, None]
        change = of_levels * share * self.sizes(trials)
        trials.levels = np.where(
            trials.signed, trials.levels * np.exp(change / trials.levels), trials.levels + change
        )
        if of_rates.size:
            trials.rates = trials.rates.copy()
            trials.rates[:, : of_rates.shape[1]] += of_rates * share / self.apart

    def _lasts(self, trials: Trials, growing: bool) -> np.ndarray:
        """Whether each still balances much later."""
        pace = np.abs(np.where(trials.linear, 0, trials.rates)).max(axis=1)
        elapsed = (
            np.minimum(12 / np.maximum(pace, 1e-300), 200 * self.apart)
            if growing
            else 0.37 * trials.dates
        )
        return np.abs(self.rows(trials.later(elapsed), growing)[0]).max(axis=1, initial=0) < 1e-7
