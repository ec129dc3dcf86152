"""Skiba points: where a planner is indifferent between two long runs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from saddlepath.analysis import endless
from saddlepath.analysis.case import Case
from saddlepath.analysis.finish import finish
from saddlepath.analysis.long_run import LongRun
from saddlepath.analysis.newton import newton
from saddlepath.analysis.parameters import mutable_params, with_params, with_stocks
from saddlepath.analysis.planner import local_optima
from saddlepath.analysis.present import solution_of
from saddlepath.analysis.refine import Answer, refined
from saddlepath.analysis.settings import Settings
from saddlepath.analysis.solution import Solution
from saddlepath.analysis.solve import numerics
from saddlepath.analysis.steady_state import flat_name
from saddlepath.discretize.mesh import FIXED, FLOATING, Mesh
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.reader import read
from saddlepath.errors import ModelError, SolveError, unknown_name
from saddlepath.progress import announce
from saddlepath.solvers import registry


@dataclass(frozen=True, eq=False)
class SkibaPoint:
    """A point of indifference. `below` is the path that wins just below it, `above` the other."""

    value: float
    objective: float
    below: Solution
    above: Solution

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"<Skiba point at {self.value:.10g}, worth {self.objective:.10g} either way>"


class SkibaPoints(list[SkibaPoint]):
    """The points in a range. An empty list says why."""

    absence = ""

    def __repr__(self) -> str:
        return super().__repr__() if self else f"<{self.absence}>"


def skiba(
    m: Any,
    state: Any,
    between: tuple[float, float],
    *,
    along: Mapping[Any, Sequence[float]] | None = None,
    samples: int = 5,
    solver: str = "ipopt",
    tol: float = 1e-8,
    options: Mapping[str, Any] | None = None,
) -> Any:
    """The values of an initial stock, or of a mutable Param, at which two long runs tie.

    The range is solved at `samples` points, and searched wherever the winner changes or the lead
    seems to vanish. With `along={name: values}`, for a second stock or Param, the result is a dict
    with the points for each of those values.
    """
    ends = _finite(between)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ModelError(f"between must be two finite numbers, the lower first, not {between!r}.")
    if not isinstance(samples, int) or not 2 <= samples <= 1000:
        raise ModelError(f"samples must be a whole number from 2 to 1000, not {samples!r}.")
    name = flat_name(state)
    second, values = ("", []) if along is None else _checked_along(along, name)
    with numerics():
        settings = Settings(registry.find(solver, options), tol)

        def points(also: dict[str, float]) -> SkibaPoints:
            search = _Search(lambda value: _problem_at(m, also | {name: value}), settings, name)
            return search.points(np.linspace(ends[0], ends[1], samples).tolist())

        return points({}) if along is None else {v: points({second: v}) for v in values}


def _finite(given: Any) -> list[float]:
    """The numbers in a sequence, or none if it holds anything else."""
    items = list(given) if isinstance(given, Iterable) else []
    good = all(isinstance(item, Real) and np.isfinite(float(item)) for item in items)
    return [float(item) for item in items] if good else []


def _checked_along(along: Any, searched: str) -> tuple[str, list[float]]:
    pairs = list(along.items()) if isinstance(along, Mapping) else []
    if len(pairs) != 1 or not (values := _finite(pairs[0][1])):
        raise ModelError(
            'along must name one stock or Param with its values, as in {"b": [0.6, 0.7]}.'
        )
    if (second := flat_name(pairs[0][0])) == searched:
        raise ModelError(f"along must name something other than {searched}, which is searched.")
    return second, values


def _problem_at(m: Any, values: dict[str, float]) -> Problem:
    params = mutable_params(m)
    with with_params(m, {name: value for name, value in values.items() if name in params}):
        problem = read(m)
    if problem.equations.objective is None or not problem.endless or problem.free_end:
        raise ModelError("A Skiba point belongs to a planner's problem with an endless horizon.")
    states = [state.name for state in problem.equations.states]
    stocks = {name: value for name, value in values.items() if name not in params}
    for name in stocks.keys() - states:
        raise unknown_name("stock or mutable Param", name, [*states, *params])
    return endless.without_the_end(with_stocks(problem, stocks))


@dataclass(eq=False)
class _Sample:
    value: float
    outcomes: list[LongRun]
    answers: list[Answer]  # the best first

    def nearest(self, like: Answer) -> LongRun:
        return min(self.outcomes, key=lambda own: _apart(own, _outcome(like)))

    def towards(self, like: Answer) -> Answer | None:
        """The best answer here that ends in the same long run as another."""
        outcome = self.nearest(like)
        alike = _apart(outcome, _outcome(like)) < 10
        return next((a for a in self.answers if alike and _outcome(a) is outcome), None)

    def agrees_with(self, other: _Sample) -> bool:
        return (
            self.towards(other.answers[0]) is self.answers[0]
            and other.towards(self.answers[0]) is other.answers[0]
        )


def _outcome(answer: Answer) -> LongRun:
    assert answer.case is not None and answer.case.outcome is not None
    return answer.case.outcome


def _apart(one: LongRun, other: LongRun) -> float:
    if one.binding != other.binding or one.moves != other.moves:
        return 10.0
    first, second = (one.growth, other.growth) if one.moves else (one.levels, other.levels)
    return float(np.mean(np.abs(first - second) / (np.abs(first) + np.abs(second) + 1e-12)))


def _zero(values: list[float], leads: list[float]) -> float:
    """Where the lead vanishes, by inverse interpolation. NaN if two leads are the same."""
    if len(set(leads)) < len(leads):
        return np.nan
    return sum(
        value * math.prod(other / (other - lead) for other in leads if other != lead)
        for value, lead in zip(values, leads, strict=True)
    )


def _before_the_check(mesh: Mesh, settings: Settings, problem: Problem) -> Mesh:
    """An answer's mesh, less the degree and length that its check added: they would pile up."""
    anchor = np.flatnonzero(mesh.ties[:-1] != FLOATING)[-1]
    reach = np.searchsorted(mesh.edges, mesh.start + 0.8 * (mesh.end - mesh.start)) - 1
    count = min(max(reach, anchor + 3), len(mesh))
    return Mesh(
        mesh.edges[: count + 1],
        mesh.widths[:count],
        settings.working_degree(problem),
        np.append(mesh.ties[:count], FIXED),
        mesh.arcs[:count],
    )


class _Search:
    def __init__(
        self, problem_at: Callable[[float], Problem], settings: Settings, name: str
    ) -> None:
        self.problem_at, self.settings, self.name = problem_at, settings, name
        self.most: list[LongRun] = []  # the longest list of long runs at any sample so far

    def points(self, values: list[float]) -> SkibaPoints:
        samples = [self._sample(value) for value in values]
        for _ in range(2):
            dips = [
                self._dip(*three) for three in zip(samples, samples[1:], samples[2:], strict=False)
            ]
            samples += [self._sample(dip) for dip in dips if dip is not None][:2]
            samples.sort(key=lambda sample: sample.value)
        found = SkibaPoints()
        found.absence = (
            f"There is no Skiba point for {self.name} between {values[0]:g} and {values[-1]:g}"
        )
        brackets = list(pairwise(samples))
        while brackets:
            left, right = brackets.pop(0)
            if left.agrees_with(right):
                continue
            point = self._tie(left, right)
            if isinstance(point, SkibaPoint):
                found.append(point)
            elif isinstance(point, _Sample):
                brackets[:0] = [(left, point), (point, right)]
            else:
                found.absence += (
                    f"; the long run changes near {point:.6g}, with no choice between two paths"
                )
        return found

    def _blank(self, value: float) -> tuple[Problem, _Sample]:
        announce(f"comparing long runs at {self.name} = {value:.9g}")
        problem = self.problem_at(value)
        return problem, _Sample(value, self._outcomes(problem), [])

    def _outcomes(self, problem: Problem) -> list[LongRun]:
        """The long runs here. If other samples had more, they are sought near those too."""
        stocks = [state.name for state in problem.equations.states]
        hints = [
            dict(zip(stocks, o.levels.tolist(), strict=False)) for o in self.most if not o.moves
        ]
        found, failures = list[LongRun](), list[SolveError]()
        for hint in [{}, *hints]:
            try:
                near = endless.destinations(problem, replace(self.settings, guesses=(hint,)))
                found = max(found, near, key=len)
            except SolveError as failure:
                failures.append(failure)
            if len(found) >= len(self.most) and found:
                self.most = found
                break
        if not found:
            raise failures[0]
        return found

    def _sample(self, value: float) -> _Sample:
        """The optima that a search finds at a value."""
        try:
            problem, sample = self._blank(value)
            sample.answers = local_optima(problem, self.settings, sample.outcomes)
        except SolveError as failure:
            raise SolveError(f"At {self.name} = {value:.9g}: {failure}") from None
        return sample

    def _followed(self, near: _Sample, rivals: list[Answer], value: float) -> _Sample | None:
        """Both rivals carried from a sample to a value, or part of the way. This beats a search."""
        # With a third long run about, only a search shows whether it is better than both.
        for share in (1, 1 / 2, 1 / 4, 1 / 8) if len(near.outcomes) <= 2 else ():
            with suppress(SolveError):
                problem, sample = self._blank(near.value + share * (value - near.value))
                for rival in rivals:
                    known = near.towards(rival) or rival
                    sample.answers.append(self._carried(known, problem, sample.nearest(known)))
                if np.isfinite(self._lead(sample, *rivals)) and len(sample.outcomes) == 2:
                    sample.answers.sort(key=lambda answer: -answer.worth)
                    return sample
        return None

    def _carried(self, known: Answer, problem: Problem, outcome: LongRun) -> Answer:
        assert known.case is not None
        plan = known.case.dated(known.paths)
        paths = known.paths.on(_before_the_check(known.paths.mesh, self.settings, problem))
        if outcome.binding == plan.arcs[-1]:
            # On its own mesh first: a switch date may hang on what a coarser one hides.
            with suppress(SolveError):
                case = Case(problem, plan, outcome, paths)
                return refined(case, newton(case.square(paths)), self.settings)
        return finish(problem, self.settings, paths, [plan], outcome)

    def _dip(self, *three: _Sample) -> float | None:
        """Where a parabola through the winner's lead at three samples says that it is lost."""
        middle = three[1]
        if len(middle.answers) < 2 or not all(middle.agrees_with(sample) for sample in three):
            return None
        leads = [self._lead(sample, *middle.answers[:2]) for sample in three]
        values = [sample.value for sample in three]
        if not np.isfinite(leads).all():
            return None
        curve = np.polynomial.Polynomial.fit(values, leads, 2)
        lowest = float(curve.deriv().roots()[0].real) if curve.coef[2] > 0 else np.nan
        return lowest if values[0] < lowest < values[2] and curve(lowest) < min(leads) / 2 else None

    @staticmethod
    def _lead(sample: _Sample, one: Answer, other: Answer) -> float:
        first, second = sample.towards(one), sample.towards(other)
        if first is not None and first is second:  # only one of the two long runs exists here
            gaps = [_apart(_outcome(first), _outcome(rival)) for rival in (one, other)]
            return np.inf if gaps[0] <= gaps[1] else -np.inf
        return (-np.inf if first is None else first.worth) - (
            -np.inf if second is None else second.worth
        )

    def _tie(self, left: _Sample, right: _Sample) -> SkibaPoint | _Sample | float:
        """Bisect until both paths exist at once, then interpolate their difference.

        Returns a sample if a third long run wins there, and a value if the two never coexist.
        """
        low, high, width = left.answers[0], right.answers[0], right.value - left.value
        known = [left, right]

        def lead(sample: _Sample) -> float:
            return self._lead(sample, low, high)

        for _ in range(60):
            both = [s for s in known if np.isfinite(lead(s))][-3:]
            guess = np.nan
            if len(both) > 1:
                guess = _zero([s.value for s in both], [lead(s) for s in both])
                best = min(left, right, key=lambda s: abs(lead(s)))
                close = abs(guess - best.value) <= self.settings.tol * max(abs(guess), width) / 10
                if (close and best in both) or abs(lead(best)) < 1e-13 * abs(low.worth):
                    return self._point(best, low, high)
            elif right.value - left.value < 1e-5 * width:
                return left.value
            if not left.value < guess < right.value:
                guess = (left.value + right.value) / 2
            ends = [s for s in (left, right) if np.isfinite(lead(s))]
            ends.sort(key=lambda s: abs(s.value - guess))
            followed = self._followed(ends[0], [low, high], guess) if ends else None
            sample = followed or self._sample(guess)
            if not any(sample.towards(rival) is sample.answers[0] for rival in (low, high)):
                return sample
            known.append(sample)
            left, right = (sample, right) if lead(sample) > 0 else (left, sample)
        raise SolveError(
            f"The search for a tie does not converge near {self.name} = {left.value:.6g}."
        )

    def _point(self, sample: _Sample, low: Answer, high: Answer) -> SkibaPoint:
        pair = [answer for answer in (sample.towards(low), sample.towards(high)) if answer]
        below, above = (solution_of(answer, self.settings) for answer in pair)
        return SkibaPoint(sample.value, below.objective or 0.0, below, above)
