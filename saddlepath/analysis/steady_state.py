"""Steady states and balanced growth paths, as users see them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from saddlepath.errors import IllPosed, listing, unknown_name

if TYPE_CHECKING:
    from saddlepath.analysis.long_run import LongRun
    from saddlepath.discretize.problem import Problem


def flat_name(key: Any) -> str:
    """K[north] for ("K", "north"); a Pyomo component stands for its name."""
    name, *index = key if isinstance(key, tuple) else (key,)
    name = name if isinstance(name, str) else getattr(name, "name", repr(name))
    return f"{name}[{','.join(map(str, index))}]" if index else name


@dataclass(eq=False)
class SteadyState:
    """A long run. On a balanced growth path the values are its levels at the first date."""

    values: dict[str, float]
    costates: dict[str, float]
    growth: dict[str, float]
    roots: np.ndarray  # empty where lags or leads make them infinitely many
    verdict: str  # "saddle", "indeterminate", "unstable", or with lags or leads "undetermined"
    binding: tuple[str, ...]
    continuum: bool  # it is one of a family, beyond the mere scale of a growing economy

    def __getitem__(self, key: Any) -> float:
        if flat_name(key) not in self.values:
            raise unknown_name("variable", flat_name(key), self.values)
        return self.values[flat_name(key)]

    @property
    def half_lives(self) -> np.ndarray:
        """One for each stable root, the longest first."""
        return np.sort(math.log(2) / -self.roots.real[self.roots.real < 0])[::-1]

    def __repr__(self) -> str:
        def shown(name: str) -> str:
            rate = self.growth.get(name, 0.0)
            return f"{name} = {self.values[name]:.7g}" + (f" growing at {rate:.5g}" if rate else "")

        return f"<{self.verdict} steady state: {listing(map(shown, self.values))}>"


def steady_states(m: Any, guess: Mapping[str, float] | None = None) -> list[SteadyState]:
    """The steady states of a model, or its balanced growth paths, with their roots.

    The search starts from many points around the initial values and `guess`. It can miss some.
    """
    from saddlepath.analysis import endless
    from saddlepath.analysis.solve import checked_guesses, numerics
    from saddlepath.discretize.reader import read

    with numerics():
        problem = endless.for_ever(read(m))
        problem, found = endless.with_long_runs(
            problem, endless.hints(checked_guesses(problem, guess)), {}
        )
        if not found:
            raise IllPosed(endless.no_long_run(problem))
        return [described(problem, outcome) for outcome in found]


def described(problem: Problem, outcome: LongRun) -> SteadyState:
    """A long run under the model's own names, with its named expressions."""
    from saddlepath.discretize.direct import costate_name

    eq = problem.equations
    levels, growth, drift = (
        dict(zip(outcome.names, part.tolist(), strict=True))
        for part in (outcome.levels, outcome.growth, outcome.drift)
    )
    levels |= outcome.constants
    declared = [v.name for v in eq.paths + eq.constants if v.role == "declared"]
    values, rates = (
        {name: levels[name] for name in declared},
        {name: growth.get(name, 0.0) for name in declared},
    )
    if eq.outputs:
        table = [
            [part.get(v.name, 0.0) for v in eq.paths + eq.constants]
            for part in (levels, growth, drift)
        ]
        found, trends = _expressions(problem, outcome, *np.array(table))
        values |= zip(eq.outputs, found.tolist(), strict=True)
        rates |= zip(eq.outputs, trends.tolist(), strict=True)
    stocks = [] if eq.objective is None else [s for s in eq.states if s.name not in eq.unpriced]
    return SteadyState(
        values=values,
        costates={state.name: eq.sense * levels[costate_name(state.name)] for state in stocks},
        growth=rates,
        roots=np.zeros(0, dtype=complex) if outcome.roots is None else outcome.roots,
        verdict=outcome.verdict,
        binding=tuple(sorted(outcome.binding)),
        continuum=outcome.continuum,
    )


def _expressions(
    problem: Problem, outcome: LongRun, levels: np.ndarray, growth: np.ndarray, drift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The level and the growth rate of each named expression."""
    from saddlepath.analysis.balance import Balance, Trials
    from saddlepath.discretize import evaluate

    eq, balance, pace = problem.equations, Balance(problem), np.abs(outcome.growth).max()
    kernel = evaluate.outputs(eq)
    if not (outcome.moves or eq.dated):
        shifts = levels[balance.sources] * balance.resting_factors[0] if eq.shifts else []
        instant = np.concatenate([levels[: balance.paths], shifts, levels[balance.constants]])
        late = np.array([balance.late])
        return kernel(instant[None], problem.data(late, late))[0], np.zeros(kernel.size)
    # Far enough on for passing influences to be gone, and then carried back.
    elapsed = (
        balance.calm - problem.start + 25 / pace if pace else balance.late * (not outcome.moves)
    )
    here = Trials(
        levels[None],
        (growth + drift)[None],
        np.array([problem.start]),
        np.zeros((1, 0)),
        levels[None] > 0,
        drift[None] != 0,
        *np.ones((2, 1, len(levels))),
    )
    later = here[np.zeros(4, dtype=int)].later(np.array([0, elapsed, elapsed + 1, 1.5 * elapsed]))
    now, first, second, third = kernel(*balance.instants(later))
    found = np.nan_to_num(np.log(second / first), posinf=0, neginf=0) * (pace > 0)
    pure = np.isclose(first * np.exp(found * 0.5 * elapsed), third, rtol=1e-5, atol=0)
    trends = np.where(pure & (np.abs(found) > 1e-12), found, 0)
    return np.where(pure, first * np.exp(-found * elapsed), now), trends
