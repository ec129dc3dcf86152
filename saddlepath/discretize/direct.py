"""A planner's problem as a nonlinear programme."""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from saddlepath.discretize import evaluate, structure
from saddlepath.discretize.equations import END, START, Equations
from saddlepath.discretize.grid import Grid
from saddlepath.discretize.kernel import Kernel
from saddlepath.discretize.nlp import Nlp, Term
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.reads import Triplets, stacked
from saddlepath.discretize.symbolic import SX, involves, symbols_in, times


@dataclass
class Salvage:
    """What the stocks are worth where an endless horizon is cut, near a long-run path."""

    stocks: np.ndarray
    costates: np.ndarray  # in current value
    stiffness: np.ndarray  # the cost of a deviation by one unit, or by one log point
    logged: np.ndarray


def valued_integrals(eq: Equations) -> tuple[dict[int, SX], list[int]]:
    """The integrals that only add to the objective, with weights; and those used otherwise."""

    def sort() -> tuple[dict[int, SX], list[int]]:
        pins = structure.pins(eq)
        rows = [row for i, row in enumerate(eq.conditions) if i not in pins] + eq.limits
        held = symbols_in(row.expr for row in rows) if eq.integrals else set()
        added, others = {}, []
        for i, integral in enumerate(eq.integrals):
            valued = eq.objective is not None and involves(eq.objective, integral.symbol)
            weight = None
            if valued:
                whole = eq.objective.is_symbolic()
                weight = ca.SX(1) if whole else ca.jacobian(eq.objective, integral.symbol)
            if integral.symbol.element_hash() in held or (valued and involves(weight, eq.static)):
                others.append(i)
            elif valued:
                added[i] = weight
        return added, others

    return eq.derived("valued integrals", sort)


def pinned(problem: Problem) -> dict[tuple[str, float], float]:
    """The points that a condition sets to a number, by (variable, date)."""
    return problem.derived("pinned", lambda: _pinned(problem))


def _pinned(problem: Problem) -> dict[tuple[str, float], float]:
    eq = problem.equations
    rows = evaluate.static_kernel(eq, "conditions", lambda: [row.expr for row in eq.conditions])
    if not (pins := structure.pins(eq)):
        return {}
    trial, numbers = np.zeros((2, eq.static.numel())), problem.numbers[None].repeat(2, axis=0)
    trial[1] = 1.0
    at_zero, at_one = rows(trial, numbers)
    # Two values give the slope exactly unless the pinned number dwarfs it.
    slopes = np.where(
        np.abs(np.abs(at_one - at_zero) - 1) < 1e-6, np.sign(at_one - at_zero), at_one - at_zero
    )
    return {
        (eq.points[point].variable, eq.points[point].date): float(-at_zero[row] / slopes[row]) + 0.0
        for row, point in pins.items()
    }


def exhausted_stocks(problem: Problem) -> list[int]:
    """The positive stocks that a condition sets to zero at the end."""
    ends = pinned(problem)
    states = enumerate(problem.equations.states)
    return [i for i, s in states if s.positive and not s.jumps and ends.get((s.name, END)) == 0]


class Direct:
    """The programme on one mesh, and the way back from its answer to paths."""

    def __init__(
        self,
        problem: Problem,
        guess: Paths,
        salvage: Salvage | None = None,
        held: np.ndarray | None = None,
        resumed: bool = False,
        stepwise: bool = False,
        in_full: bool = False,
    ) -> None:
        """`held[node, inequality]` makes inequalities bind.

        A problem that is `resumed` at a later date starts from the stocks of the guess. With
        `stepwise`, controls that enter linearly are constant on each element: left free, they
        would chatter to profit from the error of the quadrature. With `in_full`, discounting goes
        on however little it leaves.
        """
        eq = problem.equations
        self.problem, self.salvage, self.resumed = problem, salvage, resumed
        # Beyond this no solver can see the objective, so discounting stops and the rest stays tame.
        stops = problem.discount > 0 and not (problem.endless or in_full)
        self.felt = 18 / problem.discount if stops else np.inf
        self.steps = structure.linear_controls(eq) if stepwise else []
        self.limits = [row for row in eq.limits if not row.implied and self._applies(row.expr)]
        self.added, self.unknown_integrals = valued_integrals(eq)
        self._tails, totals = tail_factors(problem, guess, self.unknown_integrals)
        self.grid, self.start = Grid.around(problem, guess, totals, exhausted_stocks(problem))
        self.general = [i for i, row in enumerate(eq.inequalities) if row.bounds is None]
        self.width = len(eq.states) + len(eq.equations) + len(self.general)
        self.rows = np.arange(self.grid.nodes * self.width).reshape(self.grid.nodes, self.width)
        self.held = (
            np.zeros((self.grid.nodes, len(eq.inequalities)), bool) if held is None else held
        )
        self.nlp = self._assemble()
        self.start = np.clip(self.start, self.nlp.lower, self.nlp.upper)
        self.nlp.equilibrate(self.start, objective_size=self.grid.nodes)

    def _applies(self, expression: SX) -> bool:
        starts = (p.symbol for p in self.problem.equations.points if p.date == START)
        return not (self.resumed and involves(expression, starts))

    def _assemble(self) -> Nlp:
        problem, grid, eq = self.problem, self.grid, self.problem.equations
        lower, upper, self.conditions = self._bounds()
        first_static = self.rows.size + len(self.unknown_integrals)
        self.static_rows = first_static + np.arange(len(self.conditions) + len(self.limits))
        stepped = grid.places[1:, self.steps].reshape(len(grid.mesh), grid.mesh.degree, -1)
        stepped = stepped[~self.held.reshape(len(stepped), -1).any(axis=1)]
        earlier, later = stepped[:, :-1].ravel(), stepped[:, 1:].ravel()
        step_rows = first_static + len(self.static_rows) + np.arange(len(later))
        last = first_static + len(self.static_rows) + len(step_rows)
        row_lower, row_upper = np.zeros(last), np.zeros(last)
        equalities = len(eq.states) + len(eq.equations)
        row_upper[self.rows[:, equalities:]] = np.where(self.held[:, self.general], 0, np.inf)
        row_upper[self.static_rows[len(self.conditions) :]] = np.inf
        self.data = problem.data(grid.mesh.dates, grid.mesh.middles)
        if partly := [i for i, row in enumerate(eq.equations) if row.holds is not None]:
            holds = evaluate.kernel(eq, "holds", lambda: [eq.equations[i].holds for i in partly])
            idle = self.rows[:, len(eq.states) + np.array(partly)][
                holds(grid.instants[1], self.data) == 0
            ]
            row_lower[idle], row_upper[idle] = -1.0, 1.0
        integral_rows = self.rows.size + np.arange(len(self.unknown_integrals))
        columns = grid.integral_places
        linear: list[Triplets] = [
            grid.slopes(self.rows[:, : len(eq.states)]),
            (integral_rows, columns, -grid.sizes[columns]),
            (step_rows, later, grid.sizes[later]),
            (step_rows, earlier, -grid.sizes[earlier]),
        ]
        terms = [self._path_term(integral_rows, last)]
        # The usual objective is one integral, which the path's own term holds in full.
        if len(self.static_rows) or not (self.added and eq.objective.is_symbolic()):
            terms.append(self._static_term(last))
        if self.salvage is not None and eq.states:
            terms.append(self._salvage_term(self.salvage, last))
        return Nlp(
            stacked(linear),
            np.zeros(last + 1),
            terms,
            lower,
            upper,
            row_lower,
            row_upper,
            grid.unknown_name,
        )

    def _path_term(self, integral_rows: np.ndarray, objective_row: int) -> Term:
        problem, grid, eq = self.problem, self.grid, self.problem.equations
        rows = [*eq.equations, *(eq.inequalities[i] for i in self.general)]
        counted = [*self.unknown_integrals, *self.added]

        def outputs() -> list[SX]:
            flows = [
                times(
                    eq.integrals[i].flow, times(-eq.sense, self.added[i]) if i in self.added else 1
                )
                for i in counted
            ]
            return [*eq.rates, *(row.expr for row in rows), *flows]

        quadrature = (
            np.array([grid.discounting(problem.rates[i], self.felt) for i in counted])
            .reshape(-1, grid.nodes)
            .T
        )
        quadrature[-1, : len(self._tails)] += self._tails
        targets = np.append(integral_rows, np.full(len(self.added), objective_row))
        return Term(
            evaluate.kernel(eq, "direct", outputs),
            *grid.instants,
            self.data,
            np.hstack([self.rows, np.tile(targets, (grid.nodes, 1))]),
            np.hstack([grid.rate_weights, np.ones((grid.nodes, len(rows))), quadrature]),
            [*eq.law_names, *(row.name for row in rows), *(eq.integrals[i].name for i in counted)],
            grid.mesh.dates,
        )

    def _static_term(self, objective_row: int) -> Term:
        eq = self.problem.equations
        rows = [*(eq.conditions[i] for i in self.conditions), *self.limits]
        key = ("direct", tuple(self.conditions), self.resumed)
        return Term(
            evaluate.static_kernel(
                eq, key, lambda: [*(r.expr for r in rows), -eq.sense * eq.objective]
            ),
            self.grid.static,
            np.zeros((1, eq.static.numel())),
            self.problem.numbers[None],
            np.append(self.static_rows, objective_row)[None],
            np.ones((1, len(rows) + 1)),
            [*(row.name for row in rows), "the objective"],
        )

    def _salvage_term(self, salvage: Salvage, objective_row: int) -> Term:
        grid, count = self.grid, len(salvage.stocks)
        first = (grid.nodes - 1) * grid.instants[1].shape[1]
        reads = grid.instants[0].between(first, first + count)
        discount = np.exp(-self.problem.discount * (grid.mesh.end - grid.mesh.start))
        data = np.column_stack(
            [salvage.stocks, salvage.costates, salvage.stiffness, salvage.logged]
        )
        rows, weights = np.full((count, 1), objective_row), np.full((count, 1), -discount)
        return Term(
            _SALVAGE,
            reads,
            np.zeros((count, 1)),
            data,
            rows,
            weights,
            ["the value of the end stock"],
        )

    def _bounds(self) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """Bounds on the unknowns, and the conditions that remain as rows."""
        problem, grid, eq = self.problem, self.grid, self.problem.equations
        lower, upper = np.full(len(grid.sizes), -np.inf), np.full(len(grid.sizes), np.inf)
        mesh = grid.mesh
        dates = np.append(mesh.start, mesh.dates)
        data = problem.data(dates, np.append(mesh.middles[0], mesh.middles))
        at_zero = slacks(eq, np.zeros((len(dates), eq.instant.numel())), data)
        growth = np.vstack([np.ones(len(eq.paths)), grid.trend])
        lower[grid.places[1:, [v.divides for v in eq.paths]]] = 0.0
        for i, row in enumerate(eq.inequalities):
            if row.bounds is not None:
                variable, sign = eq.index[row.bounds[0]], row.bounds[1]
                slots = slice(0 if variable < len(eq.states) else 1, None)
                places = grid.places[slots, variable]
                bound = (-sign * at_zero[:, i] / growth[:, variable])[slots] / grid.sizes[places]
                (lower if sign > 0 else upper)[places] = np.where(
                    np.abs(bound) > 1e18, -sign * np.inf, bound
                )
        for i, row in enumerate(eq.inequalities):
            if row.bounds is not None:
                places = grid.places[1:, eq.index[row.bounds[0]]][self.held[:, i]]
                lower[places] = upper[places] = (lower if row.bounds[1] > 0 else upper)[places]
        constants = grid.first_constant + np.arange(len(eq.constants))
        lower[constants[[c.positive for c in eq.constants]]] = 0.0
        values, remaining, taken = pinned(problem), [], set()
        if self.resumed:
            stocks = slice(len(eq.states))
            lower[stocks] = upper[stocks] = self.start[stocks]
        for i in (i for i, row in enumerate(eq.conditions) if self._applies(row.expr)):
            point = eq.points[structure.pins(eq)[i]] if i in structure.pins(eq) else None
            if point is not None and point.date in (START, END):
                (place,), (weight,) = grid.at_point(eq.index[point.variable], point.date)
                level = values[point.variable, point.date] / weight
                if place not in taken and lower[place] - 1e-12 <= level <= upper[place] + 1e-12:
                    taken.add(place)
                    lower[place] = upper[place] = level
                    continue
            remaining.append(i)
        return lower, upper, remaining

    def answer(self, u: np.ndarray, multipliers: np.ndarray) -> tuple[Paths, np.ndarray]:
        """Paths with costates and multipliers in current value, and which inequalities bind."""
        problem, grid, eq, nlp = self.problem, self.grid, self.problem.equations, self.nlp
        rows, columns = nlp.jacobian_pattern
        slack, slopes = nlp.linearised(u)
        pushes = slopes * np.append(multipliers, 1.0)[rows]
        pressure = np.bincount(columns, pushes, len(u))
        prices = multipliers * nlp.scale[:-1] / nlp.scale[-1]
        weight = grid.discounting(problem.discount, self.felt)[:, None]
        states, equalities = len(eq.states), len(eq.states) + len(eq.equations)
        on_path = -prices[self.rows] / weight
        on_path[:, :states] *= grid.rate_weights
        shadow = np.zeros((grid.nodes, len(eq.inequalities)))
        binding = np.zeros(shadow.shape, dtype=bool)
        # Slack times multiplier is the barrier's parameter, so their ratio tells which is zero.
        share = weight[:, 0] / weight.mean()
        for i, row in enumerate(eq.inequalities):
            if row.bounds is None:
                rows = self.rows[:, equalities + self.general.index(i)]
                shadow[:, i], gap, force = (
                    -prices[rows] / weight[:, 0],
                    slack[rows],
                    -multipliers[rows],
                )
            else:
                variable, sign = eq.index[row.bounds[0]], row.bounds[1]
                places = grid.places[1:, variable]
                gap, force = (
                    sign * (u - (nlp.lower if sign > 0 else nlp.upper))[places],
                    sign * pressure[places],
                )
                per_level = grid.sizes[places] * grid.trend[:, variable] * nlp.scale[-1]
                shadow[:, i] = force / per_level / weight[:, 0]
            binding[:, i] = (gap < 1e-3) & (gap < np.maximum(force, 0) / share)
            binding[:, i] = (binding[:, i] | self.held[:, i]) & (not row.strict)
        if self.steps:  # a constant control can meet a moving constraint at one node only
            by_element = binding.reshape(len(grid.mesh), grid.mesh.degree, -1).any(axis=1)
            binding = np.repeat(by_element, grid.mesh.degree, axis=0)
        names = [costate_name(s.name) for s in eq.states]
        names += [price_name(row.name) for row in eq.equations + eq.inequalities]
        levels = np.hstack([on_path[:, :equalities], np.where(binding, shadow, 0)])
        paths = grid.paths(u).joined(Paths.from_nodes(grid.mesh, names, levels))
        static = [*(eq.conditions[i] for i in self.conditions), *self.limits]
        found = {
            price_name(r.name): -p for r, p in zip(static, prices[self.static_rows], strict=True)
        }
        for i, price in zip(self.unknown_integrals, prices[self.rows.size :], strict=False):
            found[price_name(eq.integrals[i].name)] = -price
        return replace(paths, constants=paths.constants | found), binding


def tail_factors(
    problem: Problem, paths: Paths, wanted: list[int]
) -> tuple[np.ndarray, dict[int, float]]:
    """For integrals that are unknowns: the tail as a multiple of the last flow, and the total."""
    if not wanted:
        return np.zeros(0), {}
    body, tail = (
        np.nan_to_num(part, posinf=0, neginf=0) for part in evaluate.integrals(problem, paths)
    )
    last = evaluate.flows_along(problem, paths)[-1]
    return np.where(last == 0, 0, tail / last)[wanted], {i: body[i] + tail[i] for i in wanted}


def slacks(eq: Equations, unknowns: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The slack in each inequality, one row an instant."""
    floors = [row.bounds[0] for row in eq.inequalities if row.strict and row.bounds]
    if len(floors) == len(eq.inequalities):  # the usual case, which needs no function
        return unknowns[:, [eq.index[name] for name in floors]]
    kernel = evaluate.kernel(eq, "inequalities", lambda: [row.expr for row in eq.inequalities])
    return kernel(unknowns, data)


def costate_name(state: str) -> str:
    """The name of a state's costate among the paths."""
    return f"costate of {state}"


def price_name(row: str) -> str:
    """The name of a row's multiplier."""
    return f"multiplier of {row}"


def _salvage_kernel() -> Kernel:
    stock, data = ca.SX.sym("stock"), ca.SX.sym("data", 4)
    target, costate, stiffness, logged = ca.vertsplit(data)
    distance = ca.if_else(logged, ca.log(stock / target), stock - target)
    value = costate * ca.if_else(logged, target, 1) * distance - stiffness * distance**2 / 2
    return Kernel(stock, data, value)


_SALVAGE = _salvage_kernel()
