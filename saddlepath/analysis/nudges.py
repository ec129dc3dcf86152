"""An answer at slightly other parameter values, by steps with its own factorised Jacobian."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from saddlepath.analysis import endless, free_end
from saddlepath.analysis.case import Case
from saddlepath.analysis.long_run import LongRun, long_run_ahead, long_runs
from saddlepath.analysis.newton import linearised, newton
from saddlepath.analysis.optimality import optimality
from saddlepath.analysis.parameters import find_params
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.steady_state import flat_name
from saddlepath.analysis.variations import like
from saddlepath.discretize.components import name_of
from saddlepath.discretize.mesh import FLOATING, Mesh
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.reader import read, time_of
from saddlepath.discretize.square import Closure, Square
from saddlepath.errors import ModelError, SolveError

# The relative change in the answer at which rounding and curvature both cost about 1e-9.
_CHANGE = 2e-5


@dataclass
class Parameter:
    """A number of the model that can be changed in place."""

    name: str
    entry: Any

    def __post_init__(self) -> None:
        self.value = float(self.entry.value)
        self.size = abs(self.value) or 1.0

    @contextmanager
    def moved(self, step: float) -> Iterator[None]:
        """Inside, the model has the other value, even if the declared domain forbids it."""
        before = self.entry._value
        self.entry._value = self.value + step
        try:
            yield
        finally:
            self.entry._value = before


def parameter_of(m: Any, given: Any) -> list[Parameter]:
    """The entries that a name or a component stands for."""
    time_of(m)
    variables = m.component_data_objects(pyo.Var, descend_into=True)
    for entry in (variable for variable in variables if variable.fixed):
        name = name_of(entry.parent_component(), entry.index())
        if entry is given or (isinstance(given, str | tuple) and flat_name(given) == name):
            return [Parameter(name, entry)]
    if getattr(given, "ctype", None) is pyo.Param and not given.is_indexed():
        given = name_of(given.parent_component(), given.index())
    found = find_params(m, [given])
    for name, entry in found.items():
        if not isinstance(entry(exception=False), Real):
            raise ModelError(f"{name} holds no number.")
    return [Parameter(name, entry) for name, entry in found.items()]


@dataclass
class Neighbour:
    """The answer one `step` away, its weight in the derivative, and where the kinks have gone."""

    answer: Answer
    step: float
    weight: float
    dates: np.ndarray
    moves: np.ndarray

    def shift(self, dates: np.ndarray) -> np.ndarray:
        """How far each date moves to keep its place between the kinks."""
        return np.interp(dates, self.dates, self.moves)

    def one_sided(self) -> Neighbour:
        """With the weight that it has alone."""
        return replace(self, weight=1 / self.step)


class Linearisation:
    """One answer, with its Jacobian factorised once for all parameters."""

    def __init__(
        self, m: Any, answer: Answer, known: dict[tuple[str, float], LongRun] | None = None
    ) -> None:
        assert answer.case is not None
        self.m, self.case, self.long_runs = m, answer.case, {} if known is None else known
        self.system = system = self.case.square(answer.paths)
        mesh = answer.paths.mesh
        anchors = mesh.edges[mesh.ties != FLOATING]
        self.room = np.full(system.dates, np.median(np.diff(anchors)))
        self.solve = linearised(system, system.grid, system.nlp, system.start, self.room)[1]
        self.answer = answer
        self.answer = like(answer, self._corrected(system))

    def step_for(self, parameter: Parameter) -> float:
        """A step that changes the answer by about `_CHANGE`, whatever the parameter's unit."""
        step = 1e-6 * parameter.size
        first, here = self.around(parameter, step)[0].answer, self.answer
        if not self._differs(first):
            raise ModelError(
                f"No equation depends on {parameter.name}. `fix`, `initialize` and `value` copy a "
                "Param's value: use the Param in a Constraint, or name the fixed variable itself."
            )
        there = (
            first.paths.on(here.paths.mesh)
            if len(first.paths.mesh) != len(here.paths.mesh)
            else first.paths
        )
        changes = np.abs(there.values - here.paths.values).max(axis=1) / here.paths.sizes
        real = [v.role == "declared" for v in self.case.system.equations.paths]
        turning = np.abs(there.growth - here.paths.growth).max() * here.paths.mesh.remaining[0]
        change = max(np.quantile(changes[:, real], 0.9, axis=0).max(), turning / 200, 1e-300)
        return float(np.clip(step * _CHANGE / change, 1e-4 * step, 100 * step))

    @cached_property
    def _unmoved(self) -> Answer:
        return self._neighbour("", 0.0).answer

    def _differs(self, other: Answer) -> bool:
        here = self._unmoved
        return not (
            np.array_equal(other.problem.numbers, here.problem.numbers)
            and np.array_equal(other.paths.mesh.edges, here.paths.mesh.edges)
            and np.array_equal(other.shown.paths.values, here.shown.paths.values, equal_nan=True)
            and other.values == here.values
        )

    def around(self, parameter: Parameter, step: float) -> list[Neighbour]:
        """A neighbour on each side, or two on one side at the edge of what the model allows."""
        found: dict[int, Neighbour] = {}
        failures = []
        for multiple in (1, -1, 2, -2):
            if len(found) < 2 and (abs(multiple) == 1 or multiple // 2 in found):
                try:
                    with parameter.moved(multiple * step):
                        found[multiple] = self._neighbour(parameter.name, multiple * step)
                except (ModelError, SolveError) as failure:
                    failures.append(failure)
        if len(found) < 2:
            raise SolveError(
                f"The solution has no derivative at {parameter.name} = {parameter.value:g}. "
                f"{failures[0]}"
            )
        a, b = found.values()
        a.weight = b.step / (a.step * (b.step - a.step))
        b.weight = a.step / (b.step * (a.step - b.step))
        return [a, b]

    def _neighbour(self, name: str, step: float) -> Neighbour:
        here, (declared, problem) = self.answer, self._read_again()
        case = copy(self.case)
        if problem.equations is not here.problem.equations:
            case.regimes = Case(problem, case.plan, case.outcome, here.paths).regimes
        case.problem = problem
        used = frozenset(pair.name for pair in self.case.system.equations.pairs)
        case.system = optimality(problem, used, case.plan.limits)
        dates, moved = _kinks(here.problem, problem, here.paths.mesh, here.paths.mesh)
        mesh = _carried(here.paths.mesh, dates, moved)
        paths = replace(here.paths, mesh=mesh)
        if (before := self.case.outcome) is not None and not before.continuum:
            if (key := (name, step)) not in self.long_runs:
                self.long_runs[key] = _followed(problem, before, here.paths)
            case.outcome = after = self.long_runs[key]
            places = [before.names.index(n) if n in before.names else -1 for n in paths.names]
            paths = replace(
                paths,
                growth=paths.growth + np.append(after.growth - before.growth, 0)[places],
                drift=paths.drift + np.append(after.drift - before.drift, 0)[places],
            )
        # Kinks that fell on one date may part, and the one factorisation then no longer fits.
        parted = _with_kinks(mesh, dates, moved, abs(step) * 1e-3 + 1e-12)
        if parted is mesh:
            paths = self._corrected(case.square(paths))
        else:
            paths = newton(case.square(paths.on(parted)))
        # In a continuum of long runs only the path can tell on which one it ends.
        for _ in range(2 if before is not None and before.continuum and before.moves else 0):
            assert before is not None
            paths = _on_its_trend(paths, here.paths)
            case.outcome = _with_rates(before, paths, here.paths)
            system = case.square(paths)
            paths = self._corrected(system) if parted is mesh else newton(system)
        there = like(replace(here, problem=problem, case=case), paths, declared)
        dates, moved = _kinks(here.problem, problem, here.shown.paths.mesh, there.shown.paths.mesh)
        # Of kinks that part, the last has the right limit after it.
        order = np.lexsort((-moved, dates))
        first = order[np.unique(dates[order], return_index=True)[1]]
        return Neighbour(there, step, 0.0, dates[first], (moved - dates)[first])

    def _read_again(self) -> tuple[Problem, Problem]:
        """The model at its present values: as declared, and in the form that the answer has."""
        old = self.answer.problem
        declared = problem = read(self.m, large=old.large)
        if problem.endless and not old.endless and old.free_end is None:
            problem = read(self.m, end=old.end, large=old.large)
        if problem.free_end:
            stretch = list(free_end.stretches(problem))[len(old.breaks)]
            problem = replace(stretch[0], end=old.end)
        elif problem.endless:
            problem = endless.without_the_end(problem)
        same = problem.equations.form == old.equations.form
        if not same or len(problem.breaks) != len(old.breaks):
            raise SolveError("The equations change their form there.")
        if problem.equations.fingerprint != old.equations.fingerprint:
            return declared, problem  # the weights in its long sums have moved
        return declared, replace(problem, equations=old.equations)

    def _corrected(self, system: Square) -> Paths:
        """Chord steps. The first is the linear response, and the rest remove its rounding."""
        own, grid, u = self.system, system.grid, system.start
        if system.closure is not None and own.closure is not None and system is not own:
            last_sizes = grid.sizes[grid.places[-1, : len(grid.equations.states)]]
            system.closure = _aligned(system.closure, own.closure, last_sizes)
            system.nlp = system.assemble(grid)
        # Each system scales its unknowns to its own start.
        sizes = own.grid.sizes / grid.sizes
        nlp, last = system.nlp, np.inf
        for _ in range(6):
            step = -self.solve(nlp.values(u)[:-1] * own.nlp.scale[:-1] / nlp.scale[:-1])
            if not np.isfinite(step).all():
                raise SolveError(f"NaN or infinity in {nlp.undefined(u) or 'the equations'}.")
            u = u + step[: len(u)] * sizes
            if len(self.room):
                grid = grid.moved(step[len(u) :] * self.room)
                nlp = system.assemble(grid)
            if (size := np.abs(step).max()) < 1e-13 or size > last / 2:
                break
            last = size
        return grid.paths(u) if size < 1e-9 else newton(system)


def _aligned(closure: Closure, pattern: Closure, sizes: np.ndarray) -> Closure:
    """The same conditions, mixed so as to resemble another's: their basis is arbitrary."""
    if not pattern.on_rates.any() or closure.on_rates.shape != pattern.on_rates.shape:
        return closure
    mix = (pattern.on_rates * sizes) @ np.linalg.pinv(closure.on_rates * sizes)
    return Closure(mix @ closure.on_rates, mix @ closure.on_states, mix @ closure.target)


def _on_its_trend(paths: Paths, base: Paths) -> Paths:
    """Detrended so that late in the horizon it keeps its distance from the base."""
    span = base.mesh.end - max([base.mesh.start, *base.mesh.edges[base.mesh.switches]])
    dates = base.mesh.end - span * np.array([0.2, 0.1])
    own, other = paths.detrended(dates), base.detrended(dates)
    linear = base.drift != 0
    faster = np.nan_to_num(np.diff(np.log(own / other), axis=0)[0], posinf=0, neginf=0)
    steeper = np.diff(own - other, axis=0)[0]
    return paths.with_trend(
        paths.growth + np.where((base.growth != 0) & ~linear, faster / (0.1 * span), 0),
        base.drift + np.where(linear, steeper / (0.1 * span), 0),
    )


def _with_rates(before: LongRun, paths: Paths, base: Paths) -> LongRun:
    own, other = paths.only(before.names), base.only(before.names)
    growth, drift = own.growth - other.growth, own.drift - other.drift
    return replace(before, growth=before.growth + growth, drift=before.drift + drift)


def _followed(problem: Problem, before: LongRun, paths: Paths) -> LongRun:
    """The long run that an earlier one has become."""
    rates = np.append(before.growth, before.drift)

    def distance(other: LongRun) -> float:
        if before.moves:
            gaps = np.abs(np.append(other.growth, other.drift) - rates)
            return float(gaps.max() / max(np.abs(rates).max(), 1e-3))
        sizes = np.maximum(np.abs(before.levels), 1e-3 * np.abs(before.levels).max() + 1e-3)
        return float((np.abs(other.levels - before.levels) / sizes).max() + other.moves)

    for search in (lambda p: long_run_ahead(p, paths, before.binding, []), long_runs):
        found = [other for other in search(problem) if other.binding == before.binding]
        if found and distance(nearest := min(found, key=distance)) < 1e-2:
            return replace(
                before, levels=nearest.levels, growth=nearest.growth, drift=nearest.drift
            )
    raise SolveError("Its long run is lost there.")


def _kinks(old: Problem, new: Problem, here: Mesh, there: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The dates at which paths may kink, before and after: ends, breaks, switches and echoes."""
    real = old.free_end is not None or old.endless
    points = [p.date for p in old.equations.points if np.isfinite(p.date)]
    pairs = [(old.start, new.start), *zip(old.breaks, new.breaks, strict=True)]
    pairs += [(date, date) for date in points]
    switches = zip(here.edges[here.switches], there.edges[there.switches], strict=True)
    pairs += [pair for pair in switches if pair[0] not in old.breaks]
    ends = (here.end, there.end) if real else (old.end, new.end)
    front = np.array(pairs + [ends] * (not old.endless))
    found = [front, np.array([ends])]
    distances = -np.column_stack([old.shifts[:, 0], new.shifts[:, 0]])
    if old.equations.objective is not None:  # what is felt later is foreseen earlier
        distances = np.vstack([distances, -distances])
    anchors = here.edges[here.ties != FLOATING]
    seen = set(np.round(front[:, 0], 9).tolist())
    for _ in range(12 if len(distances) else 0):
        reached = (front[:, None] + distances).reshape(-1, 2)
        nearest = anchors[np.abs(reached[:, :1] - anchors).argmin(axis=1)]
        fresh = np.array([date not in seen for date in np.round(nearest, 9).tolist()], dtype=bool)
        kept = fresh & (np.abs(nearest - reached[:, 0]) < 1e-9 * np.maximum(1, nearest))
        reached = (reached + (nearest - reached[:, 0])[:, None])[kept]
        reached[:, 0] = nearest[kept]
        front = reached[np.unique(np.round(reached, 12), axis=0, return_index=True)[1]]
        seen |= set(np.round(front[:, 0], 9).tolist())
        found.append(front)
    every = np.vstack(found)
    return every[:, 0], every[:, 1]


def _carried(mesh: Mesh, dates: np.ndarray, moved: np.ndarray) -> Mesh:
    """The mesh with its edges following the kinks."""
    if np.array_equal(dates, moved):
        return mesh
    distinct, first = np.unique(dates, return_index=True)
    shift = np.interp(mesh.edges, distinct, (moved - dates)[first])
    edges = mesh.edges + shift
    # Breaks are recognised by their exact dates.
    edges[np.isin(mesh.edges, distinct)] = moved[first][np.isin(distinct, mesh.edges)]
    slopes = np.diff((moved - dates)[first]) / np.diff(distinct)
    stretch = np.clip(distinct.searchsorted(mesh.edges[:-1], "right") - 1, 0, len(slopes) - 1)
    return replace(mesh, edges=edges, widths=mesh.widths * (1 + slopes[stretch]))


def _with_kinks(mesh: Mesh, dates: np.ndarray, moved: np.ndarray, least: float) -> Mesh:
    missing = [d for d in moved[dates < mesh.end].tolist() if np.abs(mesh.edges - d).min() > least]
    return mesh.with_edges(missing) if missing else mesh
