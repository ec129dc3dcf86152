"""Answers a referee: solves again in other ways, and sees how far the answer moves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from saddlepath.analysis.findings import (
    AGREES,
    BETTER,
    DIFFERS,
    NOT_RUN,
    WORSE,
    Check,
    Trial,
    moves_between,
)
from saddlepath.analysis.integration import integration_gap
from saddlepath.analysis.large import LARGE
from saddlepath.analysis.parameters import with_params
from saddlepath.analysis.present import solution_of
from saddlepath.analysis.programme import programme_of
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.settings import Settings
from saddlepath.analysis.solution import Solution
from saddlepath.analysis.solve import numerics, solve
from saddlepath.analysis.variations import lengthened, with_halved_elements
from saddlepath.discretize.reader import count_paths, parameters_of, time_of
from saddlepath.errors import ModelError, SolveError, listing
from saddlepath.progress import announce
from saddlepath.solvers import registry
from saddlepath.solvers.interface import Solver

# Paths that are further apart than this belong to another optimum.
_ANOTHER_PATH = 1e-3
# Beyond these sizes one trial would take minutes.
_MOST_STOCKS_FOR_SQP, _MOST_UNKNOWNS_FOR_SQP, _MOST_UNKNOWNS = 12, 1200, 10_000


def check(
    m: Any,
    solution: Solution | None = None,
    *,
    solvers: Sequence[str] | None = None,
    **arguments: Any,
) -> Check:
    """Solve with each solver, a finer mesh, a longer horizon and other starts, and compare.

    The answer that is checked is `solution`, or else `solve(m, **arguments)`. `solvers` names the
    solvers to try; by default all of saddlepath's own. The model is not changed.
    """
    return checked(m, partial(solve, m), solution, solvers, arguments)


def checked(
    m: Any,
    solving: Callable[..., Solution],
    solution: Solution | None,
    solvers: Sequence[str] | None,
    arguments: dict[str, Any],
) -> Check:
    """`check`, for a model with its own way of being solved."""
    names = [solvers] if isinstance(solvers, str) else solvers
    for name in names or ():
        registry.find(name)
    if solution is not None:
        _require_a_solution_of(m, solution)
    base = solving(**arguments) if solution is None else solution
    referee = _Referee(m, solving, base, arguments)
    if base.solver == "simulation":
        verdict = AGREES if base.error <= referee.limit else DIFFERS
        note = "the path is simulated, so no solver, mesh or start bears on it."
        return Check(base, [Trial("rounding", verdict, {"paths": base.error}, note)], referee.limit)
    if solution is not None:
        referee.solve_again()
    for name in registry.SOLVERS if names is None else names:
        referee.try_solver(name, asked_for=names is not None)
    referee.try_meshes()
    referee.try_starts()
    referee.integrate()
    return Check(base, referee.trials, referee.limit)


def _require_a_solution_of(m: Any, solution: Any) -> None:
    if not isinstance(solution, Solution):
        raise ModelError(
            f"solution must be a Solution, not {type(solution).__name__}. Give solve's arguments "
            "by name, as in solver='uno'."
        )
    time_of(m)
    own = parameters_of(m)
    other = [name for name, value in solution.parameters.items() if own.get(name) != value]
    other += [name for name in solution.names if m.find_component(name.split("[")[0]) is None]
    if other:
        raise ModelError(f"The solution is not one of this model: they differ in {listing(other)}.")


class _Referee:
    def __init__(
        self, m: Any, solving: Callable[..., Solution], base: Solution, arguments: dict[str, Any]
    ) -> None:
        self.m, self.solving, self.base = m, solving, base
        self.arguments: dict[str, Any] = {"solver": base.solver} | arguments
        if arguments.get("solver") is None and not _present(base.solver):
            del self.arguments["solver"]
        self.tol = arguments.get("tol", 1e-8)
        self.settings = Settings(registry.find("ipopt"), self.tol)
        self.limit = max(1e-6, 10 * self.tol)
        objective = next(m.component_data_objects(pyo.Objective, active=True), None)
        self.sense = -1 if objective is not None and objective.is_minimizing() else 1
        self.answer = _collocated(base)
        self.restarted: Solution | None = None
        self.trials: list[Trial] = []

    def _trial(self, name: str, run: Callable[[], Solution], searches: bool = False) -> Trial:
        """`searches` is for a trial that may rightly end in another local optimum."""
        announce(f"checking with {name}")
        try:
            other = run()
        except (SolveError, ModelError) as failure:
            trial = Trial(name, NOT_RUN, note=str(failure))
        else:
            trial = self._judged(name, other, searches)
        self.trials.append(trial)
        return trial

    def _judged(self, name: str, other: Solution, searches: bool) -> Trial:
        moves, base = moves_between(self.base, other), self.base
        if max(moves.values()) <= self.limit:
            return Trial(name, AGREES, moves, "", other)
        if searches and other.objective is not None and base.objective is not None:
            gain = self.sense * (other.objective - base.objective)
            # An inaccurate answer can overstate its welfare, and is then no better for it.
            doubt = max(self.limit, 3 * min(base.error + other.error, _ANOTHER_PATH))
            if moves["paths"] > max(_ANOTHER_PATH, 10 * (base.error + other.error)) and abs(
                gain
            ) > doubt * abs(base.objective):
                note = f"a path worth {other.objective:.10g}, against {base.objective:.10g}."
                return Trial(name, BETTER if gain > 0 else WORSE, moves, note, other)
        return Trial(name, DIFFERS, moves, "", other)

    def _solve(self, **changes: Any) -> Solution:
        return self.solving(**(self.arguments | changes))

    def solve_again(self) -> None:
        """A solution that is handed in may be stale, or may have come from a file."""
        trial = self._trial("a restart from it", lambda: self._solve(guess=self.base))
        # `solve` may look beyond a guess, and a better optimum is then the news.
        if (
            trial.solution
            and (again := self._judged(trial.name, trial.solution, True)).verdict == BETTER
        ):
            self.trials[-1] = again
        self.restarted = trial.solution
        if self.answer is None and trial.solution is not None:
            self.answer = _collocated(trial.solution)

    def try_solver(self, name: str, asked_for: bool) -> None:
        """From a cold start. One solver's options mean nothing to another."""
        if (entry := registry.SOLVERS.get(name)) and not entry.present():
            note = f"not installed. Get it with: {entry.install}"
            self.trials.append(Trial(name, NOT_RUN, note=note))
            return
        if self.base.solver == "newton" and count_paths(self.m) > 2 * LARGE and not asked_for:
            note = "not tried, since it factorises the whole of a large model. Name it to try it."
            self.trials.append(Trial(name, NOT_RUN, note=note))
            return
        slow = name == "uno" and self.base.objective is not None
        if slow and len(self.base.stocks) > _MOST_STOCKS_FOR_SQP and not asked_for:
            note = "not tried, since active sets are slow with so many stocks. Name it to try it."
            self.trials.append(Trial(name, NOT_RUN, note=note))
            return
        options = self.arguments.get("options") if name == self.base.solver else None
        guess = self.arguments.get("guess")
        run = partial(self._solve, solver=name, options=options)
        trial = self._trial(name, partial(run, guess=None), searches=True)
        if trial.verdict in (NOT_RUN, WORSE) and _is_users_own(guess):
            trial = self._trial(f"{name} from the guess", run, searches=True)
        if trial.solution is not None and (answer := _collocated(trial.solution)) is not None:
            with numerics():
                most = _MOST_UNKNOWNS_FOR_SQP if slow else _MOST_UNKNOWNS
                self._unfinished(trial, answer, registry.find(name, options), most)

    def _unfinished(self, trial: Trial, answer: Answer, solver: Solver, most: int) -> None:
        """What the solver finds alone on the final mesh: all solvers share the finishing steps."""
        programme = programme_of(answer)
        nlp, at = programme.nlp, programme.at
        if nlp.unknowns > most:
            trial.note = (
                f"{trial.note} Not run alone on the final mesh, which is too large.".strip()
            )
            return
        ripple = np.random.default_rng(0).uniform(-0.02, 0.02, len(at))
        result = solver(nlp, np.clip(at * (1 + ripple), nlp.lower, nlp.upper))
        if result.status != "solved":
            trial.note += f" Alone on the final mesh it stops: {result.message.rstrip('.')}."
            trial.note = trial.note.strip()
            return
        if answer.objective is None:
            gaps = np.abs(result.unknowns - at) / np.maximum(np.abs(at), 1)
        else:
            own = programme.objective(result.unknowns)
            gaps = np.abs([own - answer.objective]) / max(abs(answer.objective), 1)
        trial.moves["unfinished"] = float(gaps.max())
        if trial.verdict == AGREES and not gaps.max() <= max(self.limit, answer.error):
            trial.verdict = DIFFERS

    def try_meshes(self) -> None:
        """Halve and lengthen the answer's own mesh, and let a tighter tolerance choose another."""
        if (answer := self.answer) is not None and answer.case is not None:
            self._trial("halved elements", lambda: self._shown(with_halved_elements, answer))
            if answer.problem.endless:
                self._trial("a longer horizon", lambda: self._shown(lengthened, answer, 2.0))
        free = {"mesh": None, "degree": None, "guess": self.base}
        # Where the horizon is a terminal date, it belongs to the problem.
        if math.isinf(self.base.end):
            free["horizon"] = None
        tighter = self._trial(
            "a tighter tol", lambda: self._solve(tol=max(self.tol / 30, 1e-12), **free)
        )
        if tighter.verdict == NOT_RUN and self.base.error > self.tol:
            self._trial("a free mesh", lambda: self._solve(**free))
        if math.isfinite(self.base.end) and (horizon := self.arguments.get("horizon")):
            self._trial("a longer horizon", lambda: self._solve(horizon=2 * horizon, mesh=None))

    def _shown(self, vary: Callable[..., Answer], *arguments: Any) -> Solution:
        with numerics():
            return solution_of(vary(*arguments), self.settings)

    def try_starts(self) -> None:
        """Starts on every side of the answer."""
        for name, guess in _starts(self.base, self.answer):
            self._trial(name, partial(self._solve, guess=guess), searches=True)

    def integrate(self) -> None:
        """No collocation at all."""
        name = "integration"
        pieces = _pieces(self.base) or _pieces(self.restarted)
        if not pieces:
            self.trials.append(Trial(name, NOT_RUN, note="the restart gave no path to follow."))
        elif pieces[0].problem.equations.states:
            announce("integrating the laws of motion")
            try:
                with numerics():
                    gap = max(map(self._integrated, pieces))
            except SolveError as failure:
                self.trials.append(Trial(name, NOT_RUN, note=str(failure)))
            else:
                verdict = AGREES if gap <= self.limit else DIFFERS
                self.trials.append(Trial(name, verdict, {"paths": gap}))

    def _integrated(self, piece: Answer) -> float:
        """Functions of the date read the model's Params, which a surprise has changed."""
        own = piece.problem.named_parameters
        news = {
            name: own[name] for name, v in parameters_of(self.m).items() if own.get(name, v) != v
        }
        with with_params(self.m, news):
            return integration_gap(piece)


def _present(name: str) -> bool:
    try:
        registry.find(name)
    except ModelError:
        return False
    return True


def _collocated(solution: Solution) -> Answer | None:
    answer = solution._answer
    return answer if isinstance(answer, Answer) and not answer.episodes else None


def _pieces(solution: Solution | None) -> tuple[Answer, ...]:
    """One answer for each stretch between surprises."""
    answer = None if solution is None else solution._answer
    return (answer.episodes or (answer,)) if isinstance(answer, Answer) else ()


def _is_users_own(guess: Any) -> bool:
    """A Solution as a guess is some solver's answer, and no cold start."""
    guesses = guess if isinstance(guess, list | tuple) else [guess]
    return guess is not None and not any(isinstance(one, Solution) for one in guesses)


def _starts(base: Solution, answer: Answer | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """The path reflected, raised, lowered and bent at random. Stocks keep their first values."""
    paths, random = base._paths.only(base.names), np.random.default_rng(0)
    mesh = paths.mesh
    dates = np.unique(np.append(mesh.start, mesh.dates))
    levels, elapsed = paths.detrended(dates), dates - mesh.start
    share = np.minimum(elapsed / (base.settled - mesh.start), 1)[:, None]
    eq = None if answer is None else answer.problem.equations
    stocks = np.isin(base.names, base.stocks if eq is None else [s.name for s in eq.states])
    ramp = np.where(stocks, np.minimum(8 * share, 1), 1)
    # A variable that keeps its sign may have to, unless the equations are known to allow both.
    free = [] if eq is None else [v.name for v in eq.paths if not (v.positive or v.divides)]
    signed = (levels > 0).all(axis=0) & ~np.isin(base.names, free)
    size = np.maximum(np.abs(np.nan_to_num(levels)).max(axis=0), 1e-3)
    constants = [] if eq is None else [c.name for c in eq.constants if c.name in base.values]

    def guess(table: np.ndarray, factor: float) -> dict[str, Any]:
        def line(i: int) -> Callable[[float], float]:
            column, growth = np.ascontiguousarray(table[:, i]), paths.growth[i]
            return lambda t: np.interp(t, dates, column) * math.exp(growth * (t - mesh.start))

        lines = {name: line(i) for i, name in enumerate(base.names)}
        return lines | {name: base.values[name] * factor for name in constants}

    def pushed(push: np.ndarray) -> np.ndarray:
        return np.where(signed, levels * np.exp(push * ramp), levels + 1.5 * size * push * ramp)

    opposite = np.where(
        signed, levels[0] ** 2 / np.where(signed, levels, 1), levels - 2 * ramp * levels
    )
    yield "a reflected start", guess(opposite, 1.0)
    yield "a high start", guess(pushed(np.ones(levels.shape)), 2.0)
    yield "a low start", guess(pushed(-np.ones(levels.shape)), 0.5)
    waves = np.cos(np.pi * share * np.arange(4)) @ random.normal(0, 0.6, (4, len(base.names)))
    yield "a random start", guess(pushed(waves), 1.3)
