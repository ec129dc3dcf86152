"""Turns the engine's answers into the Solution that users see."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from saddlepath.analysis.plan import lasting
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.settings import Settings
from saddlepath.analysis.solution import Arc, Solution
from saddlepath.analysis.steady_state import SteadyState, described
from saddlepath.discretize.direct import costate_name
from saddlepath.errors import listing


def presented(answers: list[Answer], settings: Settings) -> Solution:
    """The first answer, with the others as its alternatives."""
    best, *others = (solution_of(answer, settings) for answer in answers)
    best.alternatives = others
    if others and best.objective is None:
        best.notes.append(
            f"There are {len(answers)} equilibria. This one ends nearest to the start; see "
            "alternatives."
        )
    elif others:
        values = listing(f"{other.objective:.8g}" for other in others)
        best.notes.append(
            f"This is the best of {len(answers)} local optima found; the others are worth "
            f"{values}. A better one may exist."
        )
    return best


def solution_of(answer: Answer, settings: Settings) -> Solution:
    """One answer."""
    problem, shown = answer.problem, answer.shown.paths
    eq = problem.equations
    names = [v.name for v in eq.paths if v.role == "declared"] + list(eq.outputs)
    stocks = (
        [] if eq.objective is None else [s.name for s in eq.states if s.name not in eq.unpriced]
    )
    paths = shown.only(names + [costate_name(stock) for stock in stocks])
    signs = np.append(np.ones(len(names)), np.full(len(stocks), eq.sense))
    notes = [*problem.notes, *answer.notes]
    if eq.unpriced:
        notes.append(
            f"No choice affects {listing(sorted(eq.unpriced))}, and no costate is given for it."
        )
    if answer.error > settings.tol:
        notes.append(f"The given mesh or horizon leaves an error of about {answer.error:.1g}.")
    if problem.endless and eq.shifts:
        notes.append(
            "With lags or leads the count of roots does not apply, so uniqueness is not "
            "established. A longer horizon was tested instead."
        )
    if vague := [
        name for name in eq.outputs if not np.isfinite(paths.values[:, :, paths.index[name]]).all()
    ]:
        notes.append(
            f"{listing(vague)} is undefined at some dates, and the error does not cover it."
        )
    if faint := [name for name in answer.shown.magnifying if name not in vague]:
        notes.append(
            f"{listing(faint)} magnifies a variable that fades to zero, so at late dates the "
            "error does not cover it."
        )
    if diverging := [name for name, value in answer.values.items() if not math.isfinite(value)]:
        notes.append(
            f"{listing(diverging)} diverges, or fades too slowly to be summed, and has no value."
        )
    return Solution(
        _paths=replace(paths, values=paths.values * signs, drift=paths.drift * signs, constants={}),
        _tails=answer.shown.tails,
        names=names,
        stocks=stocks,
        objective=answer.objective,
        values={name: value for name, value in answer.values.items() if math.isfinite(value)},
        end=math.inf if problem.endless else paths.mesh.end,
        arcs=_arcs(answer),
        error=answer.error,
        solver=settings.solver.name,
        parameters=problem.named_parameters,
        descriptions={
            n: d
            for n in [*names, *answer.values, *problem.named_parameters]
            if (d := problem.descriptions.get(n.split("[")[0]))
        },
        notes=notes,
        steady_state=_long_run(answer),
        _answer=answer,
    )


def _arcs(answer: Answer) -> list[Arc]:
    if answer.episodes:
        return _arcs_as_lived(answer.episodes)
    mesh, case = answer.shown.paths.mesh, answer.case
    fences = [
        mesh.start,
        *mesh.edges[mesh.switches].tolist(),
        answer.problem.end if answer.problem.endless else mesh.end,
    ]
    if case is None:
        return []
    planner = answer.problem.equations.objective is not None
    return [
        Arc(
            fences[i],
            fences[i + 1],
            tuple(sorted(lasting(regime.binding))),
            regime.singular if planner and not case.holds_a_state(i) else (),
        )
        for i, regime in enumerate(case.regimes)
    ]


def _arcs_as_lived(episodes: tuple[Answer, ...]) -> list[Arc]:
    lived: list[Arc] = []
    for episode, until in zip(
        episodes, [*(e.problem.start for e in episodes[1:]), math.inf], strict=True
    ):
        for arc in (arc for arc in _arcs(episode) if arc.start < until):
            same = lived and lived[-1].label == arc.label
            lived.append(
                replace(
                    arc, start=lived.pop().start if same else arc.start, end=min(arc.end, until)
                )
            )
    return lived


def _long_run(answer: Answer) -> SteadyState | None:
    """The long run on which the path ends, which may be another member of a continuum."""
    start, answer = answer.problem.start, (answer, *answer.episodes)[-1]
    outcome = answer.case.outcome if answer.case else None
    if outcome is None:
        return None
    if outcome.moves or outcome.continuum:
        own = answer.paths.only(outcome.names)
        levels = own.values[-1, -1] - own.drift * own.mesh.remaining[0]
        outcome = replace(
            outcome, levels=levels, growth=own.growth, drift=own.drift, constants=own.constants
        )
    outcome = replace(outcome, levels=outcome.at(np.array([start - outcome.start]))[0], start=start)
    return described(replace(answer.problem, start=start), outcome)
