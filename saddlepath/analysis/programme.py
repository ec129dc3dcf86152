"""The collocated problem on the mesh of an answer, as any solver can be handed it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from saddlepath.analysis.first_look import effective_discount
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.solution import Solution
from saddlepath.discretize.direct import Direct, Salvage, costate_name, valued_integrals
from saddlepath.discretize.grid import Grid
from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.nlp import Nlp
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.reads import Triplets, stacked
from saddlepath.errors import ModelError

# The e-folds of discounting through which a solver's tolerance still sees a date.
_VISIBLE = 9.0


@dataclass
class Programme:
    """`at` is the answer. The user's objective is `factor` times the last row, plus `rest`."""

    nlp: Nlp
    grid: Grid
    at: np.ndarray
    factor: float = 0.0
    rest: float = 0.0
    smoothed: dict[int, str] = field(default_factory=dict)  # rows that keep a control smooth

    def objective(self, u: np.ndarray) -> float:
        """In the user's sense and scale."""
        return float(self.factor * self.nlp.values(u)[-1] + self.rest)


def answer_of(solution: Solution, purpose: str) -> Answer:
    """The engine's own form of a solution."""
    if solution._answer.episodes:
        raise ModelError(
            f"{purpose} needs one collocated problem, and this solution is pieced together from "
            "several. Leave out surprises=."
        )
    return solution._answer


def programme_of(answer: Answer, whole: bool = False) -> Programme:
    """A planner's programme, or an equilibrium's equations with its switch dates held.

    Unless `whole`, a planner's endless horizon is cut where discounting would hide later dates.
    """
    problem, paths = answer.problem, answer.paths
    if answer.objective is None:
        assert answer.case is not None
        held = answer.case.square(paths, held=len(answer.case.plan.dates))
        held.nlp.equilibrate(held.start, 1.0)
        return Programme(held.nlp, held.grid, held.start)
    salvage = None
    if problem.endless:
        paths = paths if whole else _visible(answer)
        salvage = _salvage(answer, paths)
    direct = Direct(problem, paths, salvage, in_full=True)
    factor = -problem.equations.sense / direct.nlp.scale[-1]
    programme = Programme(direct.nlp, direct.grid, direct.start, factor)
    if problem.endless:
        # What the dates after the cut add, along the answer's own path.
        programme.rest = answer.objective - programme.objective(direct.start)
    return _without_chatter(programme, answer)


def _without_chatter(programme: Programme, answer: Answer) -> Programme:
    """Hold a control that has a singular arc to half the degree of each element.

    Left free, it would swing from node to node to profit from the error of the quadrature.
    """
    case, grid, nlp = answer.case, programme.grid, programme.nlp
    if case is None:
        return programme
    arcs = [arc for i, arc in enumerate(case.regimes) if not case.holds_a_state(i)]
    singular = [name for arc in arcs for name in arc.singular]
    mesh, last, index = grid.mesh, nlp.constraints, grid.equations.index
    high = mesh.element.nodes_to_legendre[(mesh.degree + 1) // 2 :]
    parts, names = list[Triplets](), dict[int, str]()
    for name in dict.fromkeys(singular):
        for element in range(len(mesh)):
            columns = grid.places[1 + element * mesh.degree :][: mesh.degree, index[name]]
            rows = last + len(names) + np.arange(len(high))
            parts.append(
                (rows[:, None], columns, high * grid.sizes[columns] / grid.sizes[columns].max())
            )
            names |= dict.fromkeys(rows.tolist(), name)
    if not (count := len(names)):
        return programme

    def moved(rows: np.ndarray) -> np.ndarray:
        return np.where(rows == last, last + count, rows)

    longer = replace(
        nlp,
        linear=stacked([(moved(nlp.linear[0]), *nlp.linear[1:]), *parts]),
        constant=np.insert(nlp.constant, last, np.zeros(count)),
        terms=[replace(term, rows=moved(term.rows)) for term in nlp.terms],
        row_lower=np.pad(nlp.row_lower, (0, count)),
        row_upper=np.pad(nlp.row_upper, (0, count)),
    )
    longer.scale = np.insert(nlp.scale, last, np.ones(count))
    return replace(programme, nlp=longer, smoothed=names)


def _visible(answer: Answer) -> Paths:
    problem, paths, mesh = answer.problem, answer.paths, answer.paths.mesh
    eq = problem.equations
    fading = effective_discount(problem, answer.case.outcome if answer.case else None)
    if fading <= 0 or eq.constants or valued_integrals(eq)[1]:
        return paths
    dated = [point.date for point in eq.points if np.isfinite(point.date)]
    end = max([mesh.start + _VISIBLE / fading, *dated]) + np.abs(problem.shifts[:, 0]).sum()
    # Elements that follow a calm path can be too long to sum a discount factor.
    edges = np.append(mesh.edges[mesh.edges < end * (1 - 1e-3)], min(end, mesh.end))
    short = Mesh.through(edges, mesh.degree)
    parts = np.ceil(short.widths * abs(fading) / max(mesh.degree / 4, 1)).astype(int)
    cuts = {i: np.arange(1, n) / n for i, n in enumerate(parts.tolist()) if n > 1}
    return paths.on(short.cut(cuts) if mesh.degree > 4 else short)


def _salvage(answer: Answer, paths: Paths) -> Salvage:
    """The stocks at the cut are worth their costates, and straying from them costs."""
    names = [state.name for state in answer.problem.equations.states]
    end = np.array([paths.mesh.end])
    stocks = paths.only(names).at(end)[0]
    costates = paths.only([costate_name(name) for name in names]).at(end)[0]
    own = paths.only(names)
    sizes = own.sizes[-1] * np.exp(own.growth * (paths.mesh.end - paths.mesh.start))
    worth = np.abs(costates * sizes).max(initial=0) or 1.0
    return Salvage(stocks, costates, 3 * worth / sizes**2, np.zeros(len(names), dtype=bool))
