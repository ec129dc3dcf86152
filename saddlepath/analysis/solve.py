"""The entry point: from a Pyomo model to a Solution."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral, Real
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from saddlepath.analysis import endless, free_end, large, prescribed, shortcut
from saddlepath.analysis.equilibrium import equilibria
from saddlepath.analysis.guess import Guess
from saddlepath.analysis.planner import local_optima
from saddlepath.analysis.present import presented
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.settings import Earlier, Settings
from saddlepath.analysis.solution import Solution
from saddlepath.analysis.steady_state import flat_name
from saddlepath.analysis.surprise import surprised
from saddlepath.discretize import structure
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.reader import read
from saddlepath.errors import IllPosed, ModelError, SolveError, listing, unknown_name
from saddlepath.solvers import newton

# Reading opens the model to other dates, and compiled functions share their buffers.
_ONE_AT_A_TIME = threading.RLock()
_EARLIER: WeakKeyDictionary[Any, Earlier] = WeakKeyDictionary()  # by model


@contextmanager
def numerics() -> Iterator[None]:
    """Inside, this thread has the engine to itself, and NaN is a value that gets tested for."""
    with _ONE_AT_A_TIME, np.errstate(all="ignore"):
        yield


def solve(
    m: Any,
    solver: str | None = None,
    tol: float = 1e-8,
    guess: Any = None,
    *,
    mesh: int | Sequence[float] | None = None,
    degree: int | None = None,
    horizon: float | None = None,
    trends: Mapping[str, float] | None = None,
    arcs: Sequence[Any] | None = None,
    surprises: Mapping[float, Mapping[str, float]] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve a planner's problem or an equilibrium. The model is not changed.

    `solver` is "ipopt" unless given, and "newton" for a large equilibrium.
    `guess` is a Solution, a dict from names to numbers or functions of the date, or a list of
    these. `mesh` (a number of elements, or their edges), `degree` and `horizon` (where an endless
    horizon is cut) are chosen to meet `tol` unless given; if given they are kept, and
    `Solution.error` says what they achieve. `trends` names rough long-run growth rates. `arcs`
    prescribes a sequence of regimes, each by the names of what binds. `surprises` maps dates to new
    values of mutable Params, which nobody foresees. `options` go to the solver.

    Raises ModelError if the model or an argument is wrong, and SolveError if the numerics fail.
    """
    with numerics():
        chosen, is_large, notes = large.choice(m, solver, options)
        settings = Settings(chosen, tol, (), mesh, degree, horizon, trends or {})
        problem = _read(m, horizon, is_large)
        problem.notes += notes
        if chosen.name == newton.NAME and problem.equations.objective is not None:
            newton.refuse()
        earlier = _EARLIER.setdefault(m, []) if solver is None else None
        settings = replace(settings, guesses=checked_guesses(problem, guess), earlier=earlier)
        _check_names(problem, "variable", settings.trends)
        if arcs is not None:
            settings = replace(settings, arcs=prescribed.checked_arcs(problem, arcs))
        found = answers(problem, settings)
        if surprises:
            later = replace(settings, guesses=(), mesh=None, arcs=None, earlier=None)
            found = [
                surprised(
                    m,
                    found[0],
                    surprises,
                    lambda: _read(m, horizon, is_large),
                    lambda p: answers(p, replace(later, horizon=horizon and horizon + p.start))[0],
                )
            ]
        return presented(found, settings)


def _read(m: Any, horizon: float | None, is_large: bool = False) -> Problem:
    problem = read(m, large=is_large)
    if horizon is not None and not problem.endless:
        raise ModelError("horizon= cuts an endless horizon, but this model's time has an end.")
    if horizon is not None and (problem.free_end or endless.names_the_end(problem)):
        return read(m, end=horizon, large=is_large)
    return problem


def answers(problem: Problem, settings: Settings) -> list[Answer]:
    """Every answer that the search finds, the best or the nearest first."""
    if problem.free_end:
        return _with_free_end(problem, settings)
    if not problem.endless:
        return _finite(_find(problem, settings))
    edges = (
        None if isinstance(settings.mesh, Integral) else settings.given_edges(problem, problem.end)
    )
    cut = settings.horizon if edges is None else edges[-1]
    if cut is not None and cut <= max([problem.start, *problem.breaks]):
        raise ModelError(
            f"The horizon is cut at t = {cut:g}, but the model still changes at t = "
            f"{max([problem.start, *problem.breaks]):g}. Cut it later."
        )
    try:
        found = _find(endless.without_the_end(problem), settings)
        return _finite(endless.meeting_the_end(problem, found))
    except IllPosed as failure:
        failure.args = (f"{failure}{endless.fixed_for_ever(problem)}",)
        raise


def _find(problem: Problem, settings: Settings) -> list[Answer]:
    planner = problem.equations.objective is not None
    if settings.arcs is not None:
        return prescribed.priced(problem, settings, settings.arcs)
    outcomes, plain = [], False
    if problem.endless:
        problem, found = endless.with_long_runs(
            problem, endless.hints(settings.guesses), settings.trends
        )
        outcomes = endless.destinations(problem, settings, found)
        if endless.starts_on(problem, outcomes[0]):
            # It stays there, but over a long mesh rounding alone would carry it away.
            horizon = settings.horizon or problem.start + 2 / outcomes[0].fastest
            settings = replace(settings, horizon=horizon)
            note = "The path starts on an unstable steady state. Any other start would leave it."
            problem = replace(problem, notes=[*problem.notes, note])
        plain = shortcut.suits(problem, settings, found)
    if plain and (quick := shortcut.answer(problem, settings, outcomes[0])):
        return [quick]
    try:
        answers = (local_optima if planner else equilibria)(problem, settings, outcomes)
    except SolveError as failure:
        if planner and (loose := _unstarted(problem)):
            failure.args = (f"{failure} Note that {listing(loose)} has no initial condition.",)
        if planner or isinstance(failure, IllPosed) or not problem.endless:
            raise
        raise endless.with_the_count(problem, found, failure) from None
    if plain and len(answers) == 1 and not answers[0].notes:
        shortcut.remember(answers[0], settings)
    return answers


def _unstarted(problem: Problem) -> list[str]:
    started = set(structure.initial_conditions(problem.equations).values())
    return [state.name for state in problem.equations.states if state.name not in started]


def _finite(found: list[Answer]) -> list[Answer]:
    best = found[0]
    if best.objective is not None and not np.isfinite(best.objective):
        raise IllPosed(
            "Welfare diverges: the flow in the objective does not fade in the long run. Raise the "
            "discount rate, or give Time an end."
        )
    return found


def _with_free_end(problem: Problem, settings: Settings) -> list[Answer]:
    found, failures = list[Answer](), list[SolveError]()
    for attempts in free_end.stretches(problem):
        for stretched in attempts:
            try:
                found += [
                    free_end.in_real_time(problem, answer) for answer in _find(stretched, settings)
                ]
                break
            except SolveError as failure:
                failures.append(failure)
    if not found:
        raise failures[0]
    found.sort(key=lambda answer: -answer.worth)
    # The best of another stretch may only be its edge, which is no optimum.
    return found[:1] if problem.breaks else found


def checked_guesses(problem: Problem, guess: Any) -> tuple[Guess, ...]:
    """The user's guesses, each as a dict over the variables' own names."""
    found: list[Guess] = []
    for one in [] if guess is None else guess if isinstance(guess, list | tuple) else [guess]:
        if isinstance(one, Solution):
            paths = {name: _held(one[name], one) for name in one.names}
            found.append({**paths, **one.values})
        elif isinstance(one, Mapping):
            named = {flat_name(key): given for key, given in one.items()}
            _check_names(problem, "variable", named)
            found.append(
                {
                    variable.name: _elementwise(name, given)
                    for name, given in named.items()
                    for variable in problem.equations.paths + problem.equations.constants
                    if name in (variable.name, variable.name.split("[")[0])
                }
            )
        else:
            raise ModelError(
                "guess must be a Solution, a dict from names to numbers or functions of the date, "
                f"or a list of these, not {type(one).__name__}."
            )
    return tuple(found)


def _held(path: Any, solution: Solution) -> Any:
    return lambda dates: path(np.clip(dates, solution.start, solution.end))


def _elementwise(name: str, given: Any) -> Any:
    if callable(given):

        def at(date: float) -> float:
            try:
                return float(given(date))
            except Exception as error:
                raise ModelError(
                    f"The guess for {name} raises {type(error).__name__} at t = {date:g}: {error}"
                ) from error

        return np.vectorize(at, otypes=[float])
    if not isinstance(given, Real) or not np.isfinite(float(given)):
        raise ModelError(f"The guess for {name} must be a number or a function of the date.")
    return given


def _check_names(problem: Problem, kind: str, given: Mapping[str, Any]) -> None:
    eq = problem.equations
    names = [v.name for v in eq.paths + eq.constants if v.role == "declared"] + list(eq.outputs)
    for name in given:
        if name not in names and all(name != other.split("[")[0] for other in names):
            raise unknown_name(kind, name, names)
