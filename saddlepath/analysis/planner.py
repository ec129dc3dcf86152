"""A planner's problem: the solver finds each local optimum, and Newton steps sharpen it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from saddlepath.analysis.fallback import from_the_programme_alone
from saddlepath.analysis.finish import finish
from saddlepath.analysis.first_look import (
    Look,
    effective_discount,
    first_look,
    from_the_long_run,
    look_mesh,
    time_scale,
)
from saddlepath.analysis.guess import Guess, cold_guess, overridden, resolving_the_forcing, towards
from saddlepath.analysis.long_run import LongRun
from saddlepath.analysis.optimality import bindable
from saddlepath.analysis.plan import Plan, plans_from
from saddlepath.analysis.refine import Answer, Inaccurate
from saddlepath.analysis.reported import numbers
from saddlepath.analysis.settings import Settings
from saddlepath.analysis.verify import binding_limits
from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.errors import IllPosed, SolveError
from saddlepath.progress import announce


@dataclass
class _Lost:
    """A search that ended without an answer, and what its first solution was worth."""

    failure: SolveError
    promise: float = -np.inf


def local_optima(problem: Problem, settings: Settings, outcomes: list[LongRun]) -> list[Answer]:
    """The optimum towards each long run and from each guess, the best first."""
    search = _Search(problem, settings, outcomes)
    for outcome in outcomes or [None]:  # type: ignore[list-item]
        for guess in settings.guesses or ({},):
            search.towards(outcome, guess)
        if outcome is not None and len(outcomes) > 1 and not search.reached(outcome):
            search.towards(outcome, {}, insist=True)
    return search.result()


class _Search:
    def __init__(self, problem: Problem, settings: Settings, outcomes: list[LongRun]) -> None:
        self.problem, self.settings, self.outcomes = problem, settings, outcomes
        self.answers: list[Answer] = []
        self.lost: list[_Lost] = []
        self.sense = problem.equations.sense

    def reached(self, outcome: LongRun) -> bool:
        return any(answer.case and answer.case.outcome is outcome for answer in self.answers)

    def result(self) -> list[Answer]:
        if not self.answers:
            raise max(self.lost, key=lambda lost: lost.promise).failure
        ranked = sorted(self.answers, key=lambda answer: -self._worth(answer))
        best = self._worth(ranked[0])
        for lost in self.lost:
            if lost.promise > best + self._margin(best):
                raise SolveError(
                    f"One local optimum is worth {ranked[0].objective:.8g}, but the solver found a "
                    f"path worth about {self.sense * lost.promise:.5g} that could not be made accurate: {lost.failure}"
                )
        return ranked

    def _worth(self, answer: Answer) -> float:
        return self.sense * (answer.objective or 0.0)

    def _margin(self, worth: float) -> float:
        """How far a first solution's value may be off."""
        return (1e-3 if self.problem.endless else 1e-2) * max(abs(worth), 1)

    def towards(self, outcome: LongRun | None, guess: Guess, insist: bool = False) -> None:
        """Add the optimum that a start in this direction leads to."""
        if len(self.outcomes) > 1 and outcome is not None:
            announce(
                f"solving towards long run {self.outcomes.index(outcome) + 1} of {len(self.outcomes)}"
            )
        lost = None
        try:
            look = self._look(outcome, guess, insist)
            for detail in range(3):
                heading = self._heading(look)
                if insist and heading is not outcome:
                    return
                promise = self.sense * np.nan_to_num(
                    numbers(self.problem, look.paths)[0] or 0.0, nan=-self.sense * np.inf
                )
                if any(self._explains(answer, look, heading) for answer in self.answers):
                    return
                try:
                    answer = finish(
                        self.problem, self.settings, look.paths, self._plans(look, heading), heading
                    )
                    self._add(answer)
                    if (
                        self._worth(answer) >= promise - self._margin(promise)
                        or self.settings.mesh is not None
                    ):
                        return
                    raise SolveError(
                        "The optimality conditions lead away from it, to a worse path."
                    )
                except SolveError as failure:
                    lost = _Lost(failure, promise)
                    if isinstance(failure, Inaccurate) or detail == 2 or (insist and detail):
                        break
                mesh = look_mesh(self.problem, self.settings, heading, detail + 1)
                look = first_look(
                    self.problem, self.settings, look.paths.on(mesh), heading, warm=True
                )
            if not self.problem.endless and lost is not None:
                return self._add(
                    from_the_programme_alone(self.problem, self.settings, look, lost.failure)
                )
        except SolveError as failure:
            lost = _Lost(failure, lost.promise if lost else -np.inf)
        assert lost is not None
        self.lost.append(lost)

    def _add(self, answer: Answer) -> None:
        if not any(
            _same_path(answer.shown.paths, other.shown.paths, 1e-5 + 10 * answer.error)
            for other in self.answers
        ):
            self.answers.append(answer)

    def _explains(self, answer: Answer, look: Look, heading: LongRun | None) -> bool:
        if answer.case is None or answer.case.outcome is not heading:
            return False
        states = [state.name for state in self.problem.equations.states]
        return bool(states) and _same_path(answer.paths.only(states), look.paths.only(states), 3e-3)

    def _look(self, outcome: LongRun | None, guess: Guess, insist: bool) -> Look:
        problem, settings = self.problem, self.settings
        mesh, failures = look_mesh(problem, settings, outcome, 0), []
        for start in self._starts(mesh, outcome, guess, insist):
            try:
                paths = start()
                if settings.mesh is None:
                    paths = paths.on(resolving_the_forcing(problem, paths))
                if insist and outcome is not None and outcome.binding:
                    held = first_look(problem, settings, paths, outcome, held=True)
                    # Released gently, it stays in its basin. If it leaves, it was no optimum.
                    released = first_look(
                        problem, settings, held.paths.on(mesh), outcome, warm=True
                    )
                    return released if self._heading(released) is outcome else held
                return first_look(problem, settings, paths, outcome, warm=insist)
            except SolveError as failure:
                failures.append(failure)
                if insist or (
                    isinstance(failure, IllPosed)
                    and "unbounded" in str(failure)
                    and len(failures) > 1
                ):
                    break
        raise failures[0]

    def _starts(
        self, mesh: Mesh, outcome: LongRun | None, guess: Guess, insist: bool
    ) -> Iterator[Callable[[], Paths]]:
        problem = self.problem
        if outcome is None:
            for share in (None, 1.0, 0.02):
                yield lambda share=share: overridden(
                    cold_guess(problem, mesh, share), guess if share is None else {}
                )  # type: ignore[misc]
            return
        speed = max(outcome.slowest, 8 / time_scale(problem, outcome))
        yield lambda: overridden(
            towards(problem, outcome, mesh, speed * (3 if insist else 1)), guess
        )
        yield lambda: towards(problem, outcome, mesh, speed / 4)
        yield lambda: from_the_long_run(problem, self.settings.solver, mesh, outcome)

    def _heading(self, look: Look) -> LongRun | None:
        """The long run that a first solution is closest to at its end."""
        if len(self.outcomes) <= 1:
            return self.outcomes[0] if self.outcomes else None
        eq, mesh = self.problem.equations, look.paths.mesh
        count, back = len(eq.states), 0.1 * (mesh.end - mesh.start)
        earlier, last = look.paths.at(np.array([mesh.end - back, mesh.end]))[:, :count]
        growth = np.nan_to_num(np.log(last / earlier) / back, posinf=0, neginf=0)
        late = look.binding[mesh.dates > mesh.end - back].mean(axis=0) > 0.7
        binding = {row.name for row, binds in zip(eq.inequalities, late, strict=True) if binds}

        def distance(outcome: LongRun) -> float:
            pace = effective_discount(self.problem, outcome) or 1 / back
            gap = np.abs(growth - outcome.growth[:count]).max(initial=0) / pace
            if not (outcome.moves or outcome.continuum):
                target = outcome.levels[:count]
                gap += (np.abs(last - target) / (np.abs(last) + np.abs(target) + 1e-300)).max(
                    initial=0
                )
            return float(gap + 10 * (binding != outcome.binding))

        return min(self.outcomes, key=distance)

    def _plans(self, look: Look, outcome: LongRun | None) -> Iterator[Plan]:
        eq, mesh = self.problem.equations, look.paths.mesh
        names = [row.name for row in eq.inequalities]
        for plan in (
            plans_from(self.problem, mesh, names, look.binding) if bindable(eq) else [Plan()]
        ):
            if outcome is not None and plan.arcs[-1] != outcome.binding:
                last = max([mesh.start + 0.8 * (mesh.end - mesh.start), *plan.dates[-1:]])
                plan = plan.painted(last, mesh.end, outcome.binding, mesh.start, mesh.end)
            yield replace(plan, limits=binding_limits(self.problem, look.paths, plan.arcs[-1]))


def _same_path(one: Paths, other: Paths, within: float) -> bool:
    start, end = one.mesh.start, min(one.mesh.end, other.mesh.end)
    dates = start + (end - start) * np.linspace(0.01, 0.7, 23) ** 2
    first, second = one.at(dates), other.only(one.names).at(dates)
    scale = np.maximum(np.abs(first), np.minimum(np.abs(first).max(axis=0), 1)) + 1e-6
    return bool((np.abs(first - second) <= within * scale).all())
