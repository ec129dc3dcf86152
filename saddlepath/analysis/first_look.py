"""The solver's own solution of a planner's problem, on a plain mesh: it shows arcs and heading."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from saddlepath.analysis.continuation import continued, failure_of
from saddlepath.analysis.guess import first_mesh, towards
from saddlepath.analysis.long_run import LongRun
from saddlepath.analysis.optimality import bindable
from saddlepath.analysis.plan import Plan
from saddlepath.analysis.settings import Settings
from saddlepath.discretize.direct import Direct, Salvage, pinned, valued_integrals
from saddlepath.discretize.equations import END, START
from saddlepath.discretize.mesh import Mesh, graded
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.symbolic import column, involves
from saddlepath.errors import IllPosed, SolveError, listing
from saddlepath.solvers.interface import Outcome, Solver

# Discounting over more e-folds than this hides a date from the solver's tolerance.
_VISIBLE = 10.0
# The share of a cut horizon that the artificial end leaves undisturbed.
_TRUSTED = 0.65


@dataclass
class Look:
    """Paths with their multipliers, and which inequality binds at which node."""

    paths: Paths
    binding: np.ndarray

    @property
    def leaps(self) -> bool:
        """Whether the first stock, after the start, ever moves faster than the mesh follows."""
        values = self.paths.values[:, :, 0]
        bend = np.abs(values @ self.paths.mesh.element.to_legendre[-1])
        return bool((bend[1:] > 0.1 * self.paths.sizes[1:, 0]).any())

    def until(self, date: float) -> Look:
        """Cut at the edge nearest to a date."""
        mesh = self.paths.mesh
        count = max(int(np.abs(mesh.edges - date).argmin()), 1)
        short = Mesh.through(mesh.edges[: count + 1], mesh.degree)
        paths = replace(self.paths, mesh=short, values=self.paths.values[:count])
        return Look(paths, self.binding[: count * mesh.degree])

    def followed_by(self, later: Look) -> Look:
        """Joined to a look that starts where this one ends."""
        own, other = self.paths, later.paths
        mesh = Mesh.through(np.append(own.mesh.edges, other.mesh.edges), own.mesh.degree)
        values = other.values * np.exp(-own.growth * (other.mesh.start - mesh.start))
        paths = replace(own, mesh=mesh, values=np.concatenate([own.values, values]))
        return Look(paths, np.vstack([self.binding, later.binding]))


def effective_discount(problem: Problem, outcome: LongRun | None) -> float:
    """The rate at which the value of the stocks fades in the objective."""
    if outcome is None or not outcome.growth.any():
        return problem.discount
    count = len(problem.equations.states)
    worth = outcome.growth[:count] + outcome.growth[count : 2 * count]
    present = (outcome.levels[:count] != 0) & (outcome.levels[count : 2 * count] != 0)
    return problem.discount - float(worth[present].max()) if present.any() else problem.discount


def time_scale(problem: Problem, outcome: LongRun) -> float:
    """The span that one look at an endless horizon covers."""
    fading, growth = effective_discount(problem, outcome), np.abs(outcome.growth).max()
    spans = [_VISIBLE / fading if fading > 0 else np.inf, 60 / growth if growth else np.inf]
    if outcome.slowest and not bindable(problem.equations):
        spans.append(30 / outcome.slowest)
    span = (
        min(spans)
        if np.isfinite(min(spans))
        else 15 / outcome.slowest
        if outcome.slowest
        else 100.0
    )
    return max(span, 4 * np.abs(problem.shifts[:, 0]).max(initial=0))


def look_mesh(problem: Problem, settings: Settings, outcome: LongRun | None, detail: int) -> Mesh:
    """A mesh of low degree, finer where arcs have to be made out. `detail` counts from 0."""
    fineness = (2.5 if bindable(problem.equations) else 1.0) * 2.2**detail
    start = problem.start
    if outcome is not None:
        span = time_scale(problem, outcome)
        if not _resumable(problem):
            span += max([start, *problem.breaks]) - start
        first = min(span / 60, max(0.5 / (outcome.fastest or 1e-9), span / 600)) / fineness**1.5
        edges = start + graded(span, first, 1 + 0.4 / fineness, span / 7 / fineness)
    elif (given := settings.given_edges(problem, problem.end)) is not None and not detail:
        return first_mesh(problem, given, settings.working_degree(problem))
    else:
        span = problem.end - start
        count = np.clip(problem.discount * span, 16, 120) * fineness
        steps = np.linspace(0, 1, int(count) + 1)
        # Finer at the two ends, unless shifts are to line up.
        if not problem.equations.shifts:
            steps = 0.7 * steps + 0.15 * (1 - np.cos(np.pi * steps))
        edges = np.append(start + span * steps[:-1], problem.end)
    return first_mesh(problem, edges, 3)


def around_the_switches(look: Look, mesh: Mesh) -> Mesh:
    """A mesh, cut finer where a look first showed something start or stop to bind."""
    own = look.paths.mesh
    changes = np.flatnonzero(np.diff(look.binding, axis=0).any(axis=1))[:6]
    middles, near = mesh.edges[:-1] + mesh.widths / 2, np.zeros(len(mesh), dtype=bool)
    for node in changes:
        near |= np.abs(middles - own.dates[node]) < 1.5 * own.widths[node // own.degree]
    return mesh.cut({i: np.array([1 / 3, 2 / 3]) for i in np.flatnonzero(near).tolist()})


def _resumable(problem: Problem) -> bool:
    """Whether the stocks at a date are all that the rest of the problem needs to know."""
    eq = problem.equations
    inner = any(point.date not in (START, END) for point in eq.points)
    return not (eq.constants or eq.shifts or inner or valued_integrals(eq)[1])


def first_look(
    problem: Problem,
    settings: Settings,
    guess: Paths,
    outcome: LongRun | None,
    held: Plan | None = None,
    warm: bool = False,
    rivals: Sequence[LongRun] = (),
) -> Look:
    """The whole first solution. What discounting hides is solved again from a later date.

    What binds in the plan `held` is made to bind.
    """
    stepwise = settings.mesh is None or problem.endless
    look = one_look(problem, settings.solver, guess, outcome, held, warm, stepwise=stepwise)
    for _ in range(5 if settings.mesh is None else 0):
        # On elements that are far too long the solver profits from the error of the scheme.
        mesh, stocks = look.paths.mesh, look.paths.only([s.name for s in problem.equations.states])
        change = np.ptp(stocks.values, axis=1) / stocks.sizes
        bend = (
            np.abs(np.einsum("p,epv->ev", mesh.element.to_legendre[-1], stocks.values))
            / stocks.sizes
        )
        rough = ((bend > 0.02) & (change > 0.3)).any(axis=1) | (change[0] > 0.9).any() & (
            np.arange(len(mesh)) == 0
        ) & (stocks.values[0, 0] != 0).all()
        if not (rough := np.flatnonzero(rough[: int(0.7 * len(mesh))]).tolist()):
            break
        finer = mesh.cut({i: np.array([0.5] if i else [0.02, 0.08, 0.22, 0.5]) for i in rough})
        try:
            look = one_look(
                problem,
                settings.solver,
                look.paths.on(finer),
                outcome,
                held,
                True,
                stepwise=stepwise,
            )
        except SolveError:
            break
    look = _trusted(problem, look, outcome)
    for _ in range(40 if _resumable(problem) else 0):
        reached = look.paths.mesh.end
        if reached >= problem.end or (outcome and _arrived(problem, look, outcome, rivals)):
            break
        later = replace(problem, start=reached, breaks=[b for b in problem.breaks if b > reached])
        mesh = look_mesh(later, replace(settings, mesh=None), outcome, 0).with_degree(
            look.paths.mesh.degree
        )
        resumed = one_look(
            later, settings.solver, look.paths.on(mesh), outcome, held, False, True, stepwise
        )
        look = look.followed_by(_trusted(later, resumed, outcome))
    return look


def _trusted(problem: Problem, look: Look, outcome: LongRun | None) -> Look:
    mesh = look.paths.mesh
    if outcome is not None:
        calm = mesh.start if _resumable(problem) else max([mesh.start, *problem.breaks])
        return look.until(calm + _TRUSTED * (mesh.end - calm))
    hidden = problem.discount * (mesh.end - mesh.start) > 1.3 * _VISIBLE
    return (
        look.until(mesh.start + 0.7 * _VISIBLE / problem.discount)
        if hidden and _resumable(problem)
        else look
    )


def _arrived(problem: Problem, look: Look, outcome: LongRun, rivals: Sequence[LongRun]) -> bool:
    """Whether the last break and the last switch are well behind, or more looks are no use."""
    mesh, names = look.paths.mesh, [row.name for row in problem.equations.inequalities]
    span, calm = time_scale(problem, outcome), max([problem.start, *problem.breaks])
    if mesh.end < calm + 0.2 * span:
        return False
    late = look.binding[mesh.dates > mesh.end - 0.3 * span].mean(axis=0)
    if ((late > 0.2) & (late < 0.8)).any() and mesh.end < calm + 2.2 * span:
        return False
    late = late > 0.5
    return (
        set(np.array(names)[late].tolist() if names else [])
        in [aim.binding for aim in (outcome, *rivals)]
        or mesh.end > calm + 2.2 * span
    )


def one_look(
    problem: Problem,
    solver: Solver,
    guess: Paths,
    outcome: LongRun | None = None,
    held: Plan | None = None,
    warm: bool = False,
    resumed: bool = False,
    stepwise: bool = False,
) -> Look:
    """One programme, solved again with new scales if the first ones prove far off."""
    binding = None
    if held is not None:
        flags = [[row.name in arc for row in problem.equations.inequalities] for arc in held.arcs]
        binding = np.array(flags, dtype=bool)[np.searchsorted(held.dates, guess.mesh.middles)]
    runaways = 0
    for attempt in range(4):
        programme = Direct(
            problem, guess, _salvage(problem, guess, outcome), binding, resumed, stepwise
        )
        if where := programme.nlp.undefined(_inside(programme)) if not attempt else None:
            raise SolveError(
                f"NaN or infinity in {where}, at the starting values. Check the equation, or give "
                "a guess or bounds."
            )
        result = solver(programme.nlp, programme.start, warm)
        moved = np.abs(np.nan_to_num(result.unknowns, nan=np.inf)).max()
        runaways += moved > 1e5
        if result.status == "unbounded" or (
            runaways > 1 and result.status != "infeasible" and attempt > 1
        ):
            raise _unbounded(problem, programme, result)
        if result.status == "solved":
            paths, binds = programme.answer(result.unknowns, result.multipliers)
            before = programme.nlp.scale[-1]
            programme.nlp.equilibrate(result.unknowns, programme.grid.nodes)
            # The objective may have been scaled where its slope was quite another.
            if moved < 1e3 and (attempt > 1 or 1e-3 < programme.nlp.scale[-1] / before < 1e2):
                return Look(paths if problem.endless else _run_down(problem, paths), binds)
        elif result.status == "infeasible" and programme.steps:
            return one_look(problem, solver, guess, outcome, held, warm, resumed)
        elif (attempt and moved < 1e3) or not np.isfinite(moved) or "max_iter" in solver.options:
            break
        guess, warm = programme.grid.paths(result.unknowns), result.status == "solved"
    if result.status == "solved":
        raise _unbounded(problem, programme, result)
    raise failure_of(solver, programme.nlp, result)


def _run_down(problem: Problem, paths: Paths) -> Paths:
    """Take a stock that is plunging towards zero to get there.

    On a coarse mesh a sliver of it is left, to earn its steep return at the last node.
    """
    values = paths.values.copy()
    for i, state in enumerate(problem.equations.states):
        if (
            state.steep
            and (state.name, END) not in pinned(problem)
            and values[-1, -1, i] < 0.2 * values[-1, -2, i]
        ):
            values[-1, -1, i] = 0.0
    return replace(paths, values=values)


def _inside(programme: Direct) -> np.ndarray:
    """The start, off its bounds, as the solver will first see it."""
    lower, upper = programme.nlp.lower, programme.nlp.upper
    margin = np.minimum(1e-4, (upper - lower) / 2)
    return np.clip(programme.start, lower + margin, upper - margin)


def from_the_long_run(problem: Problem, solver: Solver, mesh: Mesh, outcome: LongRun) -> Paths:
    """A start that is found by moving the initial stocks from the long run to their values."""
    resting = towards(problem, outcome, mesh, 0.0, at_rest=True)
    programme = Direct(problem, resting, _salvage(problem, resting, outcome))
    at_rest = programme.grid.around(problem, resting, {}, [])[1]
    start = np.append(at_rest, programme.start[len(at_rest) :])
    return programme.grid.paths(continued(solver, programme.nlp, start))


def _salvage(problem: Problem, guess: Paths, outcome: LongRun | None) -> Salvage | None:
    if outcome is None:
        return None
    eq, mesh = problem.equations, guess.mesh
    count = len(eq.states)
    levels = outcome.at(np.array([mesh.end - outcome.start]))[0]
    stocks, costates = levels[:count], levels[count : 2 * count]
    logged = np.array([s.positive for s in eq.states], dtype=bool) & (stocks > 0) & (costates > 0)
    sizes = np.maximum(
        np.abs(stocks),
        np.abs(guess.only([s.name for s in eq.states]).at(np.array([mesh.start, mesh.end]))).max(
            axis=0
        )
        * (not outcome.moves),
    )
    sizes = np.where(sizes > 0, sizes, 1.0)
    worth = np.abs(costates * sizes).max(initial=0) or 1.0
    # A logarithm bends by itself. Where the long run leaves the scale open, nothing more may.
    stiffness = np.where(
        logged, 0.0 if outcome.moves or outcome.continuum else 3 * worth, 3 * worth / sizes**2
    )
    stiffness[[state.name in eq.unpriced for state in eq.states]] = 0.0
    return Salvage(stocks, costates, stiffness, logged)


def _unbounded(problem: Problem, programme: Direct, result: Outcome) -> SolveError:
    eq = problem.equations
    runaway = programme.nlp.unknown_name(int(np.argmax(np.abs(np.nan_to_num(result.unknowns)))))
    rows = column(eq.of_no_date())
    tied = {p.variable for p in eq.points if p.date == END and involves(rows, p.symbol)}
    loose = [] if problem.endless else [state.name for state in eq.states if state.name not in tied]
    advice = (
        f"{listing(loose)} has no end condition: give one, or a bound."
        if loose
        else "Bound it, or check the objective's sense."
    )
    return IllPosed(
        f"The problem is unbounded: the objective keeps improving as {runaway} runs away. {advice}"
    )
