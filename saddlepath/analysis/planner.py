"""A planner's problem: the solver finds each local optimum, and Newton steps sharpen it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from saddlepath.analysis.coasting import coasting
from saddlepath.analysis.endless import for_ever
from saddlepath.analysis.equilibrium import solved_from
from saddlepath.analysis.fallback import from_the_programme_alone
from saddlepath.analysis.finish import finish
from saddlepath.analysis.first_look import (
    Look,
    around_the_switches,
    effective_discount,
    first_look,
    from_the_long_run,
    look_mesh,
    time_scale,
)
from saddlepath.analysis.guess import Guess, cold_guess, overridden, resolving_the_forcing, towards
from saddlepath.analysis.long_run import LongRun, long_run_ahead, long_runs
from saddlepath.analysis.optimality import bindable
from saddlepath.analysis.outwards import walked_from
from saddlepath.analysis.plan import Plan, plans_from
from saddlepath.analysis.refine import Answer, Inaccurate
from saddlepath.analysis.reported import numbers
from saddlepath.analysis.settings import Settings
from saddlepath.analysis.verify import Violation, binding_limits
from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.errors import SolveError
from saddlepath.progress import announce


@dataclass
class _Lost:
    """A search that ended without an answer, and what its first solution was worth."""

    failure: SolveError
    promise: float = -np.inf
    forced: bool = False  # it was held on its course, and may well have been no optimum
    outcome: LongRun | None = None
    look: Look | None = None
    settled_later: bool = False  # another search reached its long run


def local_optima(problem: Problem, settings: Settings, outcomes: list[LongRun]) -> list[Answer]:
    """The optimum towards each long run and from each guess, the best first."""
    search = _Search(problem, settings, outcomes)
    for outcome in outcomes or [None]:  # type: ignore[list-item]
        for guess in settings.guesses or ({},):
            search.towards(outcome, guess)
        if outcome is not None and len(outcomes) > 1 and not search.tried(outcome):
            search.towards(outcome, {}, insist=True)
    search.follow_strays()
    search.keep_to_the_aim()
    search.walk_from_the_missed()
    return search.result()


class _Search:
    def __init__(self, problem: Problem, settings: Settings, outcomes: list[LongRun]) -> None:
        self.problem, self.settings, self.outcomes = problem, settings, outcomes
        self.answers: list[Answer] = []
        self.lost: list[_Lost] = []
        self.strays: list[Look] = []
        self.aims: dict[LongRun | None, Look] = {}  # the first stray that was aimed at each
        self.sense = problem.equations.sense

    def reached(self, outcome: LongRun | None) -> bool:
        return any(answer.case and answer.case.outcome is outcome for answer in self.answers)

    def tried(self, outcome: LongRun | None) -> bool:
        """Whether a look towards this long run has been finished, or has failed on the way."""
        return self.reached(outcome) or any(
            lost.outcome is outcome and lost.promise > -np.inf for lost in self.lost
        )

    def result(self) -> list[Answer]:
        if not self.answers:
            nowhere = _Lost(
                SolveError("No first solution keeps to a long run. Try a guess."), forced=True
            )
            raise max(
                [*self.lost, nowhere], key=lambda lost: (not lost.forced, lost.promise)
            ).failure
        ranked = sorted(self.answers, key=lambda answer: -answer.worth)
        best = ranked[0].worth
        for lost in self.lost:
            same = lost.look is not None and self._follows(ranked[0], lost.look, 0.01)
            lost.settled_later = same or (lost.outcome is not None and self.reached(lost.outcome))
            # A rival of about the same worth leaves open which is the better.
            rival = self.problem.endless and not lost.forced and not lost.settled_later
            if lost.promise > best + self._margin(best) * (-0.2 if rival else 1):
                raise SolveError(
                    f"One local optimum is worth {ranked[0].objective:.8g}, but the solver found "
                    f"a path worth about {self.sense * lost.promise:.5g} that could not be made "
                    f"accurate: {lost.failure}"
                )
        for lost in self.lost:
            if not (lost.forced or lost.settled_later):
                note = (
                    "Another local optimum may have been missed, since one search failed: "
                    f"{lost.failure}"
                )
                ranked[0] = replace(ranked[0], notes=(*ranked[0].notes[:3], note))
                break
        return ranked

    def _margin(self, worth: float) -> float:
        """How far a first solution's value may be off."""
        return (1e-3 if self.problem.endless else 1e-2) * max(abs(worth), 1)

    def towards(self, outcome: LongRun | None, guess: Guess, insist: bool = False) -> None:
        """Add the optimum that a start in this direction leads to."""
        if len(self.outcomes) > 1 and outcome is not None:
            announce(
                f"solving towards long run {self.outcomes.index(outcome) + 1} of "
                f"{len(self.outcomes)}"
            )
        try:
            look = self._look(outcome, guess, insist)
        except SolveError as failure:
            self.lost.append(_Lost(failure, -np.inf, insist, outcome))
            return
        if self._heading(look) is outcome or guess:
            self._finish(look, insist)
        else:
            self.strays.append(look)
            self.aims.setdefault(outcome, look)

    def follow_strays(self) -> None:
        """Finish the looks that left for another long run, if they promise more than is known."""
        for look in self.strays:
            promise, heading = self._promise(look.paths), self._heading(look)
            known = [a.worth for a in self.answers if a.case and a.case.outcome is heading]
            if max(known, default=-np.inf) < promise - self._margin(promise) / 10 and (
                known or not self.tried(heading)
            ):
                self._finish(look, False)

    def keep_to_the_aim(self) -> None:
        """A path that lingers for long seems to stay, so with no answer yet, take it to move on."""
        for outcome, look in self.aims.items():
            if outcome is not None and not self.answers:
                plans = [Plan((outcome.binding,)), *self._plans(look, outcome)]
                with suppress(SolveError):
                    self._add(finish(self.problem, self.settings, look.paths, plans, outcome))

    def _promise(self, paths: Paths) -> float:
        return float(
            np.nan_to_num(self.sense * (numbers(self.problem, paths)[0] or 0.0), nan=-np.inf)
        )

    def _finish(self, look: Look, insist: bool) -> None:
        problem, settings, heading = self.problem, self.settings, self._heading(look)
        for detail in (1, 2, 3):
            if any(self._explains(answer, look, heading) for answer in self.answers):
                return
            try:
                answer = finish(problem, settings, look.paths, self._plans(look, heading), heading)
                self._add(answer)
                given = settings.mesh is not None or settings.horizon is not None
                if given or self._explains(answer, look, heading, 0.03):
                    return
                promise = self._promise(look.paths)
                if answer.worth >= promise - self._margin(promise):
                    return
                raise SolveError("The optimality conditions lead away from it, to a worse path.")
            except SolveError as failure:
                promise = self._promise(look.paths)
                lost = _Lost(failure, promise, insist, heading, look)
            beaten = any(
                known.worth > promise + 10 * self._margin(promise) for known in self.answers
            )
            hopeless = insist and (detail > 1 or beaten or isinstance(lost.failure, Violation))
            if isinstance(lost.failure, Inaccurate) or detail == 3 or hopeless:
                break
            try:
                finer = look.paths.on(
                    around_the_switches(look, look_mesh(problem, settings, heading, detail))
                )
                look = first_look(problem, settings, finer, heading, warm=True)
            except SolveError:
                break
            if self._heading(look) is not heading:  # on a finer mesh it is no local optimum
                self.strays.append(look)
                self.lost.append(replace(lost, forced=True, promise=-np.inf))
                return
        try:
            if not problem.endless:
                return self._add(from_the_programme_alone(problem, settings, look, lost.failure))
        except SolveError as failure:
            lost.failure = failure
        self.lost.append(lost)

    def walk_from_the_missed(self) -> None:
        """The last resort: follow the saddle path outwards from each long run that was missed."""
        problem, settings = self.problem, self.settings
        # With one stock that is quick, and finds a path that is too slow for a first solution.
        simple = len(problem.equations.states) == 1 and not bindable(problem.equations)
        for outcome in self.outcomes if "max_iter" not in settings.solver.options else []:
            losses = [lost for lost in self.lost if lost.outcome is outcome]
            doubtful = not bindable(problem.equations) and not all(lost.forced for lost in losses)
            if self.reached(outcome) or not (len(self.outcomes) == 1 or simple or doubtful):
                continue
            self._walk(outcome, losses)

    def _walk(self, outcome: LongRun, losses: list[_Lost]) -> None:
        problem, settings = self.problem, self.settings
        try:
            paths = walked_from(problem, settings, outcome)
        except SolveError:
            # With one stock, a saddle path that does not lead back to the start shows that a first
            # solution owed its worth to a leap over the threshold, which its mesh allowed.
            for lost in losses if len(problem.equations.states) == 1 else []:
                if lost.look is not None and lost.look.leaps:
                    lost.promise = -np.inf
            return
        try:
            if not (self.answers or self.strays or any(lost.look for lost in self.lost)):
                # A solver that has solved nothing so far has to take the last step.
                paths = solved_from(problem, settings, outcome, paths)[1]
            self._add(finish(problem, settings, paths, [Plan((outcome.binding,))], outcome))
        except SolveError as failure:
            if self.answers and not bindable(problem.equations):
                self.lost.append(_Lost(failure, self._promise(paths), outcome=outcome))
            return
        for lost in losses:
            lost.promise = -np.inf

    def _add(self, answer: Answer) -> None:
        if not any(
            answer.shown.paths.is_near(other.shown.paths, 1e-5 + 10 * answer.error)
            for other in self.answers
        ):
            self.answers.append(answer)

    def _explains(
        self, answer: Answer, look: Look, heading: LongRun | None, within: float = 3e-3
    ) -> bool:
        if answer.case is None or answer.case.outcome is not heading:
            return False
        return self._follows(answer, look, within)

    def _follows(self, answer: Answer, look: Look, within: float) -> bool:
        states = [state.name for state in self.problem.equations.states]
        return bool(states) and answer.paths.only(states).is_near(look.paths, within)

    def _look(self, outcome: LongRun | None, guess: Guess, insist: bool) -> Look:
        problem, settings = self.problem, self.settings
        mesh, failures = look_mesh(problem, settings, outcome, 0), []
        for start in self._starts(mesh, outcome, guess, insist):
            try:
                paths = start()
                if settings.mesh is None:
                    paths = paths.on(resolving_the_forcing(problem, paths))
                if insist and outcome is not None and outcome.binding:
                    held = first_look(problem, settings, paths, outcome, Plan((outcome.binding,)))
                    # Released gently, it stays in its basin. If it leaves, it was no optimum.
                    released = first_look(
                        problem,
                        settings,
                        held.paths.on(mesh),
                        outcome,
                        warm=True,
                        rivals=self.outcomes,
                    )
                    if self._heading(released) is outcome:
                        return released
                    return self._while_resting(released, outcome) or held
                return first_look(
                    problem,
                    settings,
                    paths,
                    outcome,
                    warm=insist,
                    rivals=() if insist else self.outcomes,
                )
            except SolveError as failure:
                failures.append(failure)
                if insist or "max_iter" in settings.solver.options:
                    break
        raise failures[0]

    def _while_resting(self, look: Look, outcome: LongRun) -> Look | None:
        """A look up to where it leaves a long run's regime, if it entered that from another."""
        flags = [row.name in outcome.binding for row in self.problem.equations.inequalities]
        inside = np.concatenate([[False], (look.binding == flags).all(axis=1), [False]])
        runs = [
            run for run in np.flatnonzero(np.diff(inside)).reshape(-1, 2) if run[1] - run[0] >= 9
        ]
        return look.until(look.paths.mesh.dates[runs[0][1] - 1]) if runs and runs[0][0] else None

    def _starts(
        self, mesh: Mesh, outcome: LongRun | None, guess: Guess, insist: bool
    ) -> Iterator[Callable[[], Paths]]:
        problem = self.problem
        if outcome is None:
            for share in (None, 1.0, 0.02):
                yield lambda share=share: overridden(
                    cold_guess(problem, mesh, share), guess if share is None else {}
                )  # type: ignore[misc]
            yield lambda: coasting(problem, cold_guess(problem, mesh))
            for rest in self._turnpikes():
                yield partial(
                    towards, problem, rest, mesh, max(rest.slowest, 3 / mesh.remaining[0])
                )
            return
        speed = max(outcome.slowest, 8 / time_scale(problem, outcome))
        yield lambda: overridden(
            towards(problem, outcome, mesh, speed * (3 if insist else 1)), guess
        )
        yield lambda: towards(problem, outcome, mesh, speed / 4)
        yield lambda: coasting(problem, towards(problem, outcome, mesh, speed))
        yield lambda: from_the_long_run(problem, self.settings.solver, mesh, outcome)

    def _turnpikes(self) -> list[LongRun]:
        """The long runs that a finite horizon may pass near, which at least give the scale."""
        if self.problem.equations.constants or self.problem.discount <= 0:
            return []
        return [rest for rest in long_runs(for_ever(self.problem)) if rest.reachable][:2]

    def _heading(self, look: Look) -> LongRun | None:
        """The long run that a first solution is closest to at its end. It may be a new one."""
        if not self.outcomes:
            return None
        eq, mesh = self.problem.equations, look.paths.mesh
        count, back = len(eq.states), 0.1 * (mesh.end - mesh.start)
        earlier, last = look.paths.at(np.array([mesh.end - back, mesh.end]))[:, :count]
        growth = np.nan_to_num(np.log(last / earlier) / back, posinf=0, neginf=0)
        late = look.binding[mesh.dates > mesh.end - back].mean(axis=0) > 0.7
        binding = {row.name for row, binds in zip(eq.inequalities, late, strict=True) if binds}

        reach = 0.1 * np.ptp(look.paths.levels[:, :count], axis=0)

        def distance(outcome: LongRun) -> float:
            pace = effective_discount(self.problem, outcome) or 1 / back
            # A stock that is on its way to zero shrinks without having a trend.
            rates = np.where(outcome.levels[:count] == 0, 0, growth)
            gap = np.abs(rates - outcome.growth[:count]).max(initial=0) / pace
            if not (outcome.moves or outcome.continuum):
                target = outcome.levels[:count]
                gap += (
                    np.abs(last - target) / (np.abs(last) + np.abs(target) + reach + 1e-300)
                ).max(initial=0)
            return float(gap + 10 * (binding != outcome.binding))

        if min(map(distance, self.outcomes)) > 0.3:
            ahead = long_run_ahead(self.problem, look.paths, frozenset(binding), self.outcomes)
            self.outcomes += [new for new in ahead[len(self.outcomes) :] if new.reachable]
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
