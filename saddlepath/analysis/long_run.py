"""Where an economy can end up: its steady states and balanced growth paths, with their roots."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from saddlepath.analysis import roots
from saddlepath.analysis.balance import Balance, Trials
from saddlepath.analysis.guess import typical_values
from saddlepath.analysis.optimality import bindable, optimality
from saddlepath.analysis.regime import Degenerate, Instant, regime_at
from saddlepath.discretize.direct import inequalities, pinned
from saddlepath.discretize.equations import START
from saddlepath.discretize.problem import Problem


@dataclass(eq=False)
class LongRun:
    """A path with constant rates. Arrays follow `names`, and levels are those at the start."""

    start: float
    names: list[str]
    levels: np.ndarray
    growth: np.ndarray
    drift: np.ndarray
    constants: dict[str, float]
    binding: frozenset[str]
    roots: np.ndarray | None  # None where lags or leads make them infinitely many
    unstable: int
    needed: int  # the unstable roots that a unique path needs
    continuum: bool
    slowest: float  # of the stable roots, in size; with shifts these are only a guide
    fastest: float

    @property
    def moves(self) -> bool:
        """Whether anything grows, shrinks or drifts."""
        return bool(self.growth.any() or self.drift.any())

    @property
    def verdict(self) -> str:
        """What the count of roots says."""
        if self.roots is None:
            return "undetermined"
        excess = self.unstable - self.needed
        return "saddle" if excess == 0 else "unstable" if excess > 0 else "indeterminate"

    @property
    def reachable(self) -> bool:
        """Whether a unique path may lead here."""
        return self.verdict in ("saddle", "undetermined")

    def at(self, elapsed: np.ndarray) -> np.ndarray:
        """Levels some time after the start, one row a date."""
        return self.levels * np.exp(np.outer(elapsed, self.growth)) + np.outer(elapsed, self.drift)


def long_run_system(problem: Problem) -> Problem:
    """The equilibrium itself, or a planner's optimality conditions with any regime allowed."""
    eq = problem.equations
    return optimality(problem, frozenset(bindable(eq)), frozenset())


def long_runs(
    problem: Problem, hints: Mapping[str, float] = {}, trends: Mapping[str, float] = {}
) -> list[LongRun]:
    """Every long run that a search from many starts finds."""
    search = _Search(problem, hints, trends)
    found = [] if any(trends.values()) else search.run(growing=False)
    planner = problem.equations.objective is not None
    # Growth is sought where nothing stationary will do, or where there is a threshold to cross.
    settled = [outcome.reachable and not (planner and outcome.continuum) for outcome in found]
    if not any(settled) or (
        planner and not all(settled) and sum(settled) <= len(settled) - sum(settled)
    ):
        found += search.run(growing=True)
    if not any(outcome.reachable for outcome in found):
        found += search.run(growing=True, linear=True)
    return sorted(found, key=lambda outcome: (outcome.moves, *np.round(outcome.levels, 9)))


class _Search:
    def __init__(
        self, problem: Problem, hints: Mapping[str, float], trends: Mapping[str, float]
    ) -> None:
        self.problem, self.system = problem, long_run_system(problem)
        self.balance, eq = Balance(self.system), self.system.equations
        self.variables = eq.paths + eq.constants
        typical = typical_values(problem) | dict(hints)
        self.centre = np.array([typical.get(v.name, 1.0) for v in self.variables])
        self.trends = np.array([trends.get(v.name, np.nan) for v in self.variables])
        self.positive = np.array([v.positive or v.divides for v in self.variables])
        self.prices = np.array([v.role in ("costate", "multiplier") for v in self.variables])
        given = pinned(problem)
        self.stocks = np.array([(v.name, START) in given for v in self.variables])
        self.random = np.random.default_rng(0)

    def run(self, growing: bool, linear: bool = False) -> list[LongRun]:
        pairs = len(self.system.equations.pairs)
        sets = [
            s
            for size in (0, 1, 2)
            for s in combinations(range(pairs), size)
            if pairs <= (99, 10, 4)[size] or not size
        ]
        waiting, tried = [np.isin(np.arange(pairs), s) for s in sets], set[bytes]()
        found: list[LongRun] = []
        for _ in range(5):
            waiting = list({b.tobytes(): b for b in waiting if b.tobytes() not in tried}.values())[
                :16
            ]
            if not waiting:
                break
            tried |= {binding.tobytes() for binding in waiting}
            solved = self._solved(np.array(waiting).reshape(len(waiting), pairs), growing, linear)
            wrong = self._wrong_signs(solved)
            waiting = list(solved.binding ^ wrong)
            found = self._distinct(
                solved[~wrong.any(axis=1) & self._admissible(solved, growing)], found
            )
        return found

    def _solved(self, regimes: np.ndarray, growing: bool, linear: bool) -> Trials:
        width = len(self.variables)
        each = max(min(24, 48 // len(regimes), int(6000 / width**1.5)), 8 if width < 30 else 1)
        spread = np.tile(np.append(0, np.geomspace(0.3, 4, each - 1)), len(regimes))[:, None]
        noise = self.random.standard_normal((len(spread), width))
        # Levels tend to be high or low together.
        noise = 0.8 * self.random.standard_normal((len(spread), 1)) + 0.6 * noise
        rates = np.zeros(noise.shape)
        if growing:
            pace = np.resize([0.3, 0.6, -0.3, 0.1], len(spread))[:, None] / self.balance.apart
            rates = np.where(
                np.isnan(self.trends),
                pace * np.where(self.prices, -1, 1) * (spread > 0),
                self.trends,
            )
            rates[:, self.balance.paths :] = 0.0
        centre = np.where(self.centre == 0, 1.0 * (spread > 0), self.centre)
        free = ~self.positive & (np.arange(len(spread)) % 3 == 2)[:, None]
        levels = (
            centre
            * np.exp(spread * noise)
            * np.where(free & (self.random.random(noise.shape) < 0.4), -1, 1)
        )
        trials = Trials(
            levels=np.where(self.positive, np.abs(levels), levels),
            rates=rates,
            dates=np.full(len(spread), self.balance.calm if growing else self.balance.late),
            binding=np.repeat(regimes, each, axis=0),
            signed=(self.positive | ~free) & (levels != 0),
            linear=np.tile(linear & ~self.positive & ~self.prices, (len(spread), 1)),
        )
        trials.signed &= ~trials.linear
        trials = self._prepared(trials)
        solved = self.balance.solve(trials, growing)
        if not len(solved) or not self.positive[~self.prices].all():
            # The signs were guesses, and a variable may well be zero.
            loose = replace(trials, signed=trials.signed & self.positive)
            again = self.balance.solve(loose, growing, most=30)
            solved = Trials(
                *(
                    np.concatenate(p)
                    for p in zip(vars(solved).values(), vars(again).values(), strict=True)
                )
            )
        return solved

    def _prepared(self, trials: Trials) -> Trials:
        """Put bound variables on their bounds, and give prices the values that fit best."""
        eq, balance = self.system.equations, self.balance
        if eq.pairs:
            inputs = balance.instants(trials)
            first = len(eq.states) + len(eq.equations)
            values, slopes = (
                balance.kernel(*inputs)[:, first:],
                balance.kernel.dense_jacobian(*inputs)[:, first:, : balance.paths],
            )
            for side in range(2 * len(eq.pairs)):
                held = np.flatnonzero(np.nan_to_num(slopes[:, side], nan=1).any(axis=0))
                if len(held) == 1:
                    zero = trials.binding[:, side % len(eq.pairs)] == (side < len(eq.pairs))
                    trials.levels[zero, held[0]] -= (values[:, side] / slopes[:, side, held[0]])[
                        zero
                    ]
                    trials.signed[zero, held[0]] = False
                    trials.rates[zero, held[0]] = 0.0
        if self.prices.any():
            unknown = self.prices & (trials.levels != 0)
            trials.levels[unknown] = 0.0
            signed, trials.signed = trials.signed, trials.signed & ~unknown
            values, slopes, _ = balance.rows(trials, False)
            # Rows were scaled as if prices were 1, which says little: weigh them alike.
            slopes = np.nan_to_num(slopes * unknown[:, None], posinf=0, neginf=0)
            scale = np.abs(slopes).max(axis=2) + 1e-300
            values = np.nan_to_num(np.where(scale > 1e-299, values / scale, 0), posinf=0, neginf=0)
            fit = -(np.linalg.pinv(slopes / scale[:, :, None], 1e-10) @ values[:, :, None])[:, :, 0]
            trials.levels[unknown] = fit[unknown]
            trials.signed = signed & (trials.levels != 0)
        return trials

    def _wrong_signs(self, trials: Trials) -> np.ndarray:
        eq = self.system.equations
        if not eq.pairs or not len(trials):
            return np.zeros(trials.binding.shape, dtype=bool)
        inputs, first = self.balance.instants(trials), len(eq.states) + len(eq.equations)
        slopes = self.balance.kernel.dense_jacobian(*inputs)[:, first:]
        scale = np.einsum("brv,bv->br", np.abs(slopes), np.abs(inputs[0]))
        slack, price = np.split(
            self.balance.kernel(*inputs)[:, first:]
            < -1e-9 * scale - 1e-13 * (scale < 1e-12) * ~trials.rates.any(axis=1, keepdims=True),
            2,
            axis=1,
        )
        return np.where(trials.binding, price, slack)

    def _admissible(self, trials: Trials, growing: bool) -> np.ndarray:
        eq, declared = self.system.equations, self.problem.equations
        if not len(trials):
            return np.zeros(0, dtype=bool)
        inputs = self.balance.instants(trials)
        good = (inequalities(eq)(*inputs) >= -1e-10).all(axis=1)
        if growing:
            present = trials.signed | (np.abs(trials.levels) > 1e-9) | trials.linear
            rates = np.where(present, trials.rates, 0)
            good &= np.abs(rates).max(axis=1) * self.balance.apart > 1e-7
            good &= (
                np.isnan(self.trends)
                | (
                    np.abs(rates - self.trends)
                    < 1e-3 / self.balance.apart + 0.5 * np.abs(self.trends)
                )
            ).all(axis=1)
            if declared.objective is not None:
                # Transversality: the discounted value of each stock has to vanish.
                count = len(declared.states)
                growth = np.where(trials.linear, 0, rates)
                worth = growth[:, :count] + growth[:, count : 2 * count]
                both = present[:, :count] & present[:, count : 2 * count]
                good &= ~(both & (worth > self.system.discount - 1e-7 / self.balance.apart)).any(
                    axis=1
                )
        return good

    def _distinct(self, trials: Trials, found: list[LongRun]) -> list[LongRun]:
        """Add the trials that are new. Of a continuum, keep the member nearest the initial stocks."""
        starts = self._at_the_start(trials)
        gaps = np.abs(
            np.arcsinh(starts / (np.abs(self.centre) * 1e-3 + 1e-9))
            - np.arcsinh(self.centre / (np.abs(self.centre) * 1e-3 + 1e-9))
        )
        found, pairs = list(found), self.system.equations.pairs
        for i in np.argsort(
            (gaps * np.where(self.stocks, 1, 1e-3 * ~self.prices)).sum(axis=1), kind="stable"
        ):
            trial = trials[np.array([i])]
            binding = frozenset(
                pair.name for pair, binds in zip(pairs, trial.binding[0], strict=True) if binds
            )
            levels, rates = starts[i, : self.balance.paths], trial.rates[0, : self.balance.paths]
            absent = (
                ~trial.signed[0, : len(rates)]
                & ~trial.linear[0, : len(rates)]
                & (np.abs(trial.levels[0, : len(rates)]) < 1e-10)
            )
            rates = np.where(absent | (np.abs(rates) * self.balance.apart < 1e-8), 0, rates)
            levels = np.where(absent & (np.abs(levels) < 1e-14), 0, levels)
            if not any(self._same(other, binding, levels, rates) for other in found):
                if outcome := self._classified(
                    trial, binding, np.append(levels, starts[i, len(levels) :]), rates
                ):
                    found.append(outcome)
        return found

    def _same(
        self, other: LongRun, binding: frozenset[str], levels: np.ndarray, rates: np.ndarray
    ) -> bool:
        known, real = other.growth + other.drift, ~self.prices[: len(levels)]
        if other.moves:
            close = np.abs(rates - known)[real].max() < 1e-6 * np.abs(known).max()
            alike = other.continuum and (np.sign(rates) == np.sign(known))[real].all()
            return other.binding == binding and bool(close or alike)
        close = np.allclose(levels[real], other.levels[real], rtol=1e-6, atol=1e-9)
        return bool(close) or (other.continuum and other.binding == binding)

    def _at_the_start(self, trials: Trials) -> np.ndarray:
        """Levels at the start. Where the date does not matter, the start is put at the given stocks."""
        elapsed = self.system.start - trials.dates
        if self.system.equations.autonomous and len(trials):
            gaps = np.where(
                trials.linear, self.centre - trials.levels, np.log(self.centre / trials.levels)
            )
            rates = np.where(np.isfinite(gaps) & self.stocks, trials.rates, 0)
            weight = (rates**2).sum(axis=1)
            elapsed = np.where(
                weight > 1e-18,
                (rates * np.nan_to_num(gaps, posinf=0, neginf=0)).sum(axis=1) / weight,
                elapsed,
            )
        return trials.later(elapsed).levels

    def _classified(
        self, trial: Trials, binding: frozenset[str], levels: np.ndarray, rates: np.ndarray
    ) -> LongRun | None:
        eq, paths = self.system.equations, self.balance.paths
        (unknowns,), (data,) = self.balance.instants(trial)
        data = self.system.data(trial.dates, trial.dates, slopes=True)[0]
        near = Instant(unknowns, data, self.balance.sizes(trial)[0, :paths])
        linear = trial.linear[0, :paths]
        growth = np.where(linear, 0, rates)
        try:
            regime = regime_at(eq, binding, near)
            found = np.linalg.eigvals(roots.jacobian(self.system, regime, near, growth, growth))
        except (Degenerate, np.linalg.LinAlgError):
            return None
        found, moves = roots.cleaned(found), bool(rates.any())
        stable = found.real[found.real < 0]
        singular = np.linalg.svd(self.balance.linearised(trial, moves)[1][0], compute_uv=False)
        idle = len(eq.constants) - len(eq.moving_constants)
        freedom = (
            self.balance.width + paths * moves - int((singular > 1e-8 * singular[0]).sum()) - idle
        )
        # Growth itself leaves the scale free, and a variable at zero its rate.
        expected = (eq.autonomous + int((levels[:paths] == 0).sum())) * moves
        return LongRun(
            start=self.system.start,
            names=[v.name for v in eq.paths],
            levels=levels[:paths],
            growth=growth,
            drift=np.where(linear, rates, 0),
            constants={c.name: float(v) for c, v in zip(eq.constants, levels[paths:], strict=True)},
            binding=binding,
            roots=None if eq.shifts else np.sort_complex(found),
            unstable=int((found.real > 0).sum()),
            needed=roots.needed(self.system, regime),
            continuum=freedom > expected,
            slowest=float(np.abs(stable).min()) if stable.size else 0.0,
            fastest=float(np.abs(found).max(initial=0)),
        )
