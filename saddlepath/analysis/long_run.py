"""Where an economy can end up: its steady states and balanced growth paths, with their roots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, compress
from typing import Any

import numpy as np

from saddlepath.analysis import roots
from saddlepath.analysis.balance import Balance, Trials
from saddlepath.analysis.optimality import bindable, optimality
from saddlepath.analysis.regime import Degenerate, Instant, regime_at
from saddlepath.analysis.roots import Linearised
from saddlepath.analysis.starts import Starts
from saddlepath.discretize.direct import slacks
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem

_LARGE = 30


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
    maximum: bool = True  # for a planner: it is no saddle point or minimum of the objective
    dynamics: Linearised | None = None  # of a steady state, with no shifts or tied states

    @cached_property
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
        return self.maximum and self.verdict in ("saddle", "undetermined")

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
    if problem.large and hints.keys().isdisjoint(problem.equations.index):
        # An earlier solution's constants would only pull the declared values off their long run.
        hints = {name: v for name, v in hints.items() if name not in problem.starting_values}
    search = _Search(problem, hints, trends)
    planner, large = problem.equations.objective is not None, search.balance.width > _LARGE
    if large and not planner:
        # Scattered starts are slow and seldom converge here, so the user's own values go first.
        moving = search.starts.as_initialized(True)
        resting = np.abs(moving.rates).max() < 1e-6
        for growing in (not resting, resting):
            start = moving if growing else search.starts.as_initialized(False)
            found = search.added(search.balance.solve(start, growing, 20), growing, [])
            if any(outcome.reachable for outcome in found):
                return found
    found = search.run(growing=False)
    if not large and (len(found) != 1 or not found[0].reachable):
        # Where there is one threshold there may be more, and each hides a long run behind it.
        for _ in range(3):
            count, found = len(found), search.run(growing=False, plain=True, known=found)
            if len(found) == count:
                break
    # Growth is sought where nothing stationary will do, or where there is a threshold to cross.
    settled = [
        outcome.reachable and outcome.unstable == outcome.needed and not outcome.continuum
        for outcome in found
    ]
    if not any(settled) or any(trends.values()) or (planner and not all(settled)):
        found += [new for new in search.run(growing=True) if not _only_approaches(new, found)]
    for linear in (False, True):
        if not any(outcome.reachable for outcome in found):
            more = search.run(growing=True, linear=linear, plain=True)
            found += [new for new in more if new.reachable or not found]
    if not any(outcome.reachable for outcome in found) and not large:
        search.balance.apart /= 12  # for growth that is fast in the model's unit of time
        found += [outcome for outcome in search.run(growing=True) if outcome.reachable]
    return sorted(found, key=lambda outcome: (outcome.moves, *np.round(outcome.levels, 9)))


def _only_approaches(outcome: LongRun, known: list[LongRun]) -> bool:
    """Whether a moving path is merely the last stretch of the way to a known steady state."""
    limit = np.where(outcome.growth < 0, 0, outcome.levels)
    ends = (other for other in known if not other.moves and other.binding == outcome.binding)
    fading = np.where(np.abs(outcome.levels) < 1e-7, 0, outcome.growth)
    limit = np.where(np.abs(outcome.levels) < 1e-7, 0, limit)
    return bool((fading <= 0).all()) and any(
        other.continuum or np.allclose(limit, other.levels, rtol=1e-3, atol=1e-6) for other in ends
    )


def long_runs_in(problem: Problem, binding: frozenset[str]) -> list[LongRun]:
    """The long runs of one regime, whether or not a planner would stay in it."""
    search = _Search(problem, {}, {})
    flags = np.array([[pair.name in binding for pair in search.system.equations.pairs]], dtype=bool)
    found: list[LongRun] = []
    for growing in (False, True):
        trials = search.starts.scattered(flags, growing, linear=False)
        trials.signed &= search.starts.positive
        solved = search.balance.solve(trials, growing)
        found = search.added(solved, growing, found, optimal=False)
    return found


def long_run_ahead(
    problem: Problem, paths: Paths, binding: frozenset[str], known: list[LongRun]
) -> list[LongRun]:
    """The known long runs, and the one for which a path is heading if it is new."""
    search, mesh = _Search(problem, {}, {}), paths.mesh
    eq, back = search.system.equations, 0.1 * (mesh.end - mesh.start)
    earlier, last = paths.only([v.name for v in eq.paths]).at(np.array([mesh.end - back, mesh.end]))
    levels = np.append(last, [paths.constants.get(c.name, 0.0) for c in eq.constants])
    growth = np.append(
        np.nan_to_num(np.log(last / earlier) / back, posinf=0, neginf=0),
        np.zeros(len(eq.constants)),
    )
    flags, count = np.array([pair.name in binding for pair in eq.pairs], dtype=bool), len(known)
    for growing in (False, True):
        start = search.starts.at(
            levels, growth * growing, mesh.end if growing else search.balance.late, flags
        )
        solved = (
            search.balance.followed(start) if growing else search.balance.solve(start, False, 80)
        )
        known = search.added(solved, growing, known)
    return known[:count] + [
        new for new in known[count:] if not _only_approaches(new, known) or not new.moves
    ]


class _Search:
    def __init__(
        self, problem: Problem, hints: Mapping[str, float], trends: Mapping[str, float]
    ) -> None:
        self.problem, self.system = problem, long_run_system(problem)
        self.balance = Balance(self.system)
        self.starts = Starts(problem, self.balance, hints, trends)

    def run(
        self,
        growing: bool,
        linear: bool = False,
        plain: bool = False,
        known: Sequence[LongRun] = (),
    ) -> list[LongRun]:
        """Try the simplest regimes, and those that the signs of their solutions point to."""
        pairs = len(self.system.equations.pairs)
        sizes = range(3 if pairs <= 4 else 2 if pairs <= 10 else 1)
        waiting = [
            np.array([i in chosen for i in range(pairs)], dtype=bool)
            for size in sizes
            for chosen in combinations(range(pairs), size)
        ]
        found, tried = list(known), set[bytes]()
        for _ in range(5):
            fresh = {
                binding.tobytes(): binding for binding in waiting if binding.tobytes() not in tried
            }
            if not (waiting := list(fresh.values())[:16]):
                break
            tried |= {binding.tobytes() for binding in waiting}
            trials = self.starts.scattered(
                np.array(waiting).reshape(len(waiting), pairs), growing, linear, plain
            )
            if self.problem.equations.objective is None:
                trials = Trials.joined([self.starts.as_initialized(growing), trials])
            # The signs are guesses, and a variable may well be zero.
            loose = replace(trials, signed=trials.signed & self.starts.positive)
            unsigned = not self.starts.positive[~self.starts.prices].all()
            together = unsigned and not growing
            if together:
                loose = loose[(loose.signed != trials.signed).any(axis=1)]
            solved = self.balance.solve(
                Trials.joined([trials, loose]) if together else trials, growing, patient=plain
            )
            if not together and (unsigned or not len(solved)):
                solved = Trials.joined([solved, self.balance.solve(loose, growing, most=25)])
            if not len(solved) and not found and self.balance.width <= _LARGE:
                solved = self.balance.solve(trials, growing, most=70 if growing else 160)
            found, waiting = (
                self.added(solved, growing, found),
                list(solved.binding ^ self._wrong_signs(solved)),
            )
        return found

    def added(
        self, solved: Trials, growing: bool, found: list[LongRun], optimal: bool = True
    ) -> list[LongRun]:
        """With those of the solved trials that are admissible and new."""
        good = ~(self._wrong_signs(solved) & (optimal | ~solved.binding)).any(
            axis=1
        ) & self._admissible(solved, growing)
        return self._distinct(solved[good], found)

    def _wrong_signs(self, trials: Trials) -> np.ndarray:
        eq, kernel = self.system.equations, self.balance.kernel
        if not eq.pairs or not len(trials):
            return np.zeros(trials.binding.shape, dtype=bool)
        inputs, first = self.balance.instants(trials), len(eq.states) + len(eq.equations)
        slopes = np.abs(kernel.dense_jacobian(*inputs)[:, first:, : self.balance.paths])
        scale = np.einsum("brv,bv->br", slopes, self.balance.sizes(trials)[:, : self.balance.paths])
        slack, price = np.split(kernel(*inputs)[:, first:] < -1e-10 * scale, 2, axis=1)
        return np.where(trials.binding, price, slack)

    def _admissible(self, trials: Trials, growing: bool) -> np.ndarray:
        eq, declared = self.system.equations, self.problem.equations
        if not len(trials):
            return np.zeros(0, dtype=bool)
        inputs = self.balance.instants(trials)
        good: Any = (slacks(eq, *inputs) >= -1e-10).all(axis=1)
        if growing:
            present = trials.present
            rates = np.where(present, trials.rates, 0)
            good &= np.abs(rates).max(axis=1) * self.balance.apart > 1e-7
            # A bound that holds now may yet be outgrown.
            later = trials.later(np.minimum(60 / (np.abs(rates).max(axis=1) + 1e-300), 1e12))
            good &= ~(slacks(eq, *self.balance.instants(later)) < -1e-10).any(axis=1)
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
        """Add the new trials. Of a continuum, keep the member nearest the initial stocks."""
        starts, paths, centre = self._at_the_start(trials), self.balance.paths, self.starts.centre
        unit = np.abs(centre) * 1e-3 + 1e-9
        gaps = np.abs(np.arcsinh(starts / unit) - np.arcsinh(centre / unit))
        distances = gaps @ np.where(self.starts.stocks, 1, 1e-3 * ~self.starts.prices)
        found, pairs, present = list(found), self.system.equations.pairs, trials.present[:, :paths]
        rates = trials.rates[:, :paths]
        rates = np.where(present & (np.abs(rates) * self.balance.apart >= 1e-8), rates, 0)
        levels = np.where(present, starts[:, :paths], 0)
        new: Any = np.isfinite(levels).all(axis=1)
        for known in found:
            new &= ~self._same(known, trials.binding, levels, rates)
        for i in distances.argsort(kind="stable").tolist():
            if not new[i]:
                continue
            binding = frozenset(pair.name for pair in compress(pairs, trials.binding[i]))
            whole = np.append(levels[i], starts[i, paths:])
            if outcome := self._classified(trials[np.array([i])], binding, whole, rates[i]):
                found.append(outcome)
                new &= ~self._same(outcome, trials.binding, levels, rates)
        return found

    def _same(
        self, other: LongRun, binding: np.ndarray, levels: np.ndarray, rates: np.ndarray
    ) -> np.ndarray:
        """Which of some solutions, one row each, are a known long run."""
        known, real = other.growth + other.drift, ~self.system.equations.prices
        regime = (binding == [p.name in other.binding for p in self.system.equations.pairs]).all(1)
        if other.moves:
            close = np.abs(rates - known)[:, real].max(axis=1) < 1e-6 * np.abs(known).max()
            alike = (np.sign(rates) == np.sign(known))[:, real].all(axis=1) & other.continuum
            return regime & (close | alike)
        close = np.abs(levels - other.levels) <= 1e-9 + 1e-6 * np.abs(other.levels)
        return close[:, real].all(axis=1) | (regime & other.continuum)

    def _at_the_start(self, trials: Trials) -> np.ndarray:
        """Levels at the start. Where dates do not matter, that is put at the given stocks."""
        elapsed = self.system.start - trials.dates
        if trials.rates.any() and self.balance.is_autonomous(trials):
            gaps = np.where(
                trials.linear,
                self.starts.centre - trials.levels,
                np.log(self.starts.centre / trials.levels),
            )
            anchors = self.starts.given != 0 if self.starts.given.any() else self.starts.stocks
            rates = np.where(np.isfinite(gaps) & anchors, trials.rates, 0)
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
        sizes = self.balance.sizes(trial)[0, :paths]
        near = Instant(unknowns, data, np.where(sizes > 0, sizes, 1.0))
        linear = trial.linear[0, :paths]
        growth = np.where(linear, 0, rates)
        try:
            regime = regime_at(eq, binding, near)
            dynamics = roots.linearised(self.system, regime, near, growth, growth)
            found = np.linalg.eigvals(dynamics.matrix)
        except (Degenerate, np.linalg.LinAlgError):
            return None
        found, moves = roots.cleaned(found), bool(rates.any())
        if moves and found.size and not eq.shifts and self.balance.is_autonomous(trial):
            # A growing economy's scale is free, so one root is zero, if only in the limit.
            found[np.argmin(np.abs(found))] *= np.abs(found).min() > 1e-3 * np.abs(found).max()
        stable = found.real[found.real < 0]
        idle = len(eq.constants) - len(eq.moving_constants)
        idle += int((trial.units == 0).sum()) * (1 + moves)
        # Growth itself leaves the scale free, and a variable at zero its rate.
        expected = moves and (
            self.balance.is_autonomous(trial)
            + int(((levels == 0) & (trial.units[0] > 0))[:paths].sum())
        )
        # A family of steady states would show in a zero root, or in a constant that is free.
        isolated = (
            found.size and found.all() and not (moves or eq.constants or eq.shifts or regime.tied)
        )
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
            continuum=not isolated and self.balance.freer_than(trial, moves, idle + expected),
            maximum=moves
            or eq.hamiltonian is None
            or bool(eq.shifts)
            or roots.is_a_maximum(
                self.problem.equations,
                self.system,
                binding,
                near,
                max(np.abs(found).max(initial=0), self.system.discount),
            ),
            slowest=float(np.abs(stable).min()) if stable.size else 0.0,
            fastest=float(np.abs(found).max(initial=0)),
            dynamics=None if moves or eq.shifts or regime.tied or paths > _LARGE else dynamics,
        )
