"""An equilibrium, or a planner's optimality conditions, as a square system on a mesh."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from saddlepath.discretize import evaluate, structure
from saddlepath.discretize.direct import pinned, tail_factors, valued_integrals
from saddlepath.discretize.equations import Equations
from saddlepath.discretize.grid import Grid
from saddlepath.discretize.kernel import Kernel
from saddlepath.discretize.nlp import Nlp, Term
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.reads import Triplets, stacked


class Regime(Protocol):
    """The equations of one arc."""

    kernel: Kernel  # the rates of the `moving` states, then the algebraic equations
    names: list[str]
    moving: list[int]
    tied: list[int]  # the states that algebraic equations determine on this arc
    differentiated: bool  # its equations hold derivatives of the signals


@dataclass
class Switch:
    """What sets a free switch date: a state is continuous, or an expression reaches zero."""

    edge_of: int  # the arc that ends there
    state: int | None = None
    kernel: Kernel | None = None
    both_sides: bool = False  # the expression is continuous, and need not be zero
    leaps: int | None = None  # a further condition at the same date, met by a jump in this costate


@dataclass
class Closure:
    """Ends an endless horizon: on_rates @ rates + on_states @ states = target, at the last node."""

    on_rates: np.ndarray
    on_states: np.ndarray
    target: np.ndarray


class Square:
    """The system for one sequence of arcs. Its free dates are moved by rebuilding it."""

    def __init__(
        self,
        problem: Problem,
        guess: Paths,
        regimes: Sequence[Regime],
        switches: Sequence[Switch] = (),
        closure: Closure | None = None,
        exhausted: Sequence[int] = (),
    ) -> None:
        self.problem, self.regimes, self.switches, self.closure = (
            problem,
            regimes,
            switches,
            closure,
        )
        self.integrals = valued_integrals(problem.equations)[1]
        self._tails, totals = tail_factors(problem, guess, self.integrals)
        self.leaps = [switch for switch in switches if switch.leaps is not None]
        self.dates = len(switches) - len(self.leaps)
        sizes = [
            float(guess.sizes[guess.mesh.switches[s.edge_of] - 1, s.leaps]) for s in self.leaps
        ]
        self.grid, self.start = Grid.around(problem, guess, totals, list(exhausted), sizes)
        self.nlp = self.assemble(self.grid)
        self.kept: dict[str, Any] = {}  # what a linear solver carries from step to step

    def assemble(self, grid: Grid) -> Nlp:
        """The system on a grid. It has one more row than unknowns for each free date."""
        eq, mesh = self.problem.equations, grid.mesh
        states, width = len(eq.states), len(eq.paths)
        rows = np.arange(grid.nodes * width).reshape(grid.nodes, width)
        slopes = any(regime.differentiated for regime in self.regimes)
        data = self.problem.data(mesh.dates, mesh.middles, slopes)
        defects, terms = np.full((grid.nodes, states), -1), []
        fences = [0, *(mesh.switches * mesh.degree).tolist(), grid.nodes]
        for arc, regime in enumerate(self.regimes):
            nodes = slice(*fences[arc : arc + 2])
            defects[nodes, regime.moving] = rows[nodes, : len(regime.moving)]
            weights = np.ones(rows[nodes].shape)
            weights[:, : len(regime.moving)] = grid.rate_weights[nodes, regime.moving]
            terms.append(
                _term(grid, data, nodes, regime.kernel, rows[nodes], weights, regime.names)
            )
        system = _Rows(rows.size, [grid.slopes(defects)], terms)
        for place, leap in enumerate(self.leaps, start=len(grid.sizes) - len(self.leaps)):
            row = defects[mesh.switches[leap.edge_of] * mesh.degree - 1, leap.leaps]
            system.linear.append(
                (row, np.array(place), mesh.element.backward[-1, -1] * grid.sizes[place])
            )
        self._static_rows(grid, data, system)
        self._switch_rows(grid, data, system)
        self._end_rows(grid, data, system)
        constant = np.zeros(system.count + 1)
        for places, value in system.constants:
            constant[places] = value
        lower = np.where(grid.positive, 0.0, -np.inf)
        zero = np.zeros(system.count)
        return Nlp(
            stacked(system.linear),
            constant,
            terms,
            lower,
            np.full(len(lower), np.inf),
            zero,
            zero,
            grid.unknown_name,
            system.names,
        )

    def _static_rows(self, grid: Grid, data: np.ndarray, system: _Rows) -> None:
        problem, eq = self.problem, self.problem.equations
        names, pins = [row.name for row in eq.conditions], structure.pins(eq)
        rows = system.take(len(names))
        if names and len(levels := pinned(problem)) == len(names) and not problem.large:
            # Each sets one point to a number, which needs no function.
            for row, point in zip(
                rows, (eq.points[pins[i]] for i in range(len(names))), strict=True
            ):
                system.linear.append((row, *grid.at_point(eq.index[point.variable], point.date)))
                system.constants.append((row, -levels[point.variable, point.date]))
            system.names |= zip(rows.tolist(), names, strict=True)
        elif names:
            kernel = evaluate.static_kernel(
                eq, "conditions", lambda: [r.expr for r in eq.conditions]
            )
            offset, weights = np.zeros((1, eq.static.numel())), np.ones((1, len(rows)))
            system.terms.append(
                Term(kernel, grid.static, offset, problem.numbers[None], rows[None], weights, names)
            )
        if self.integrals:
            rows = system.take(len(self.integrals))
            columns = grid.integral_places
            system.linear.append((rows, columns, -grid.sizes[columns]))
            kernel = evaluate.kernel(
                eq, "used flows", lambda: [eq.integrals[i].flow for i in self.integrals]
            )
            weights = np.column_stack([grid.discounting(problem.rates[i]) for i in self.integrals])
            weights[-1] += self._tails
            names = [eq.integrals[i].name for i in self.integrals]
            system.terms.append(
                _term(
                    grid,
                    data,
                    slice(0, grid.nodes),
                    kernel,
                    np.tile(rows, (grid.nodes, 1)),
                    weights,
                    names,
                )
            )

    def _switch_rows(self, grid: Grid, data: np.ndarray, system: _Rows) -> None:
        mesh = grid.mesh
        for switch in self.switches:
            row, edge = system.take(1), int(mesh.switches[switch.edge_of])
            if switch.kernel is None:
                assert switch.state is not None
                system.linear.append((row, *grid.gap(switch.state, edge)))
                continue
            first, count = edge * mesh.degree - 1, 1 + switch.both_sides * mesh.degree
            weights = np.append(1.0, -mesh.element.to_left_edge)[:count, None]
            nodes, rows = slice(first, first + count), np.tile(row, (count, 1))
            system.terms.append(
                _term(grid, data, nodes, switch.kernel, rows, weights, ["a switch"])
            )

    def _closing_rows(self, closure: Closure, grid: Grid, data: np.ndarray, system: _Rows) -> None:
        eq, rows = self.problem.equations, system.take(len(closure.target))
        states = len(eq.states)
        columns = grid.places[-1, :states]
        system.linear.append((rows[:, None], columns, closure.on_states * grid.sizes[columns]))
        system.constants.append((rows, -closure.target))
        system.names |= dict.fromkeys(rows.tolist(), "the stable manifold")
        if not self.problem.large:
            # The last node's defects make the rates equal to the slopes, which are linear.
            defects, columns, slopes = system.linear[0]
            first = (grid.nodes - 1) * len(eq.paths)
            last = (defects >= first).nonzero()[0]
            on_rates = closure.on_rates[:, self.regimes[-1].moving][:, defects[last] - first]
            weights = on_rates * slopes[last] / grid.mesh.widths[-1]
            system.linear.append((rows[:, None], columns[last], weights))
            return
        reads, offset = grid.instants
        system.terms.append(
            Term(
                rates(eq),
                reads.between(offset.size - offset.shape[1], offset.size),
                offset[-1:],
                data[-1:],
                rows[:, None].repeat(states, axis=1),
                closure.on_rates / grid.trend[-1, :states],
                ["the stable manifold"] * states,
            )
        )

    def _end_rows(self, grid: Grid, data: np.ndarray, system: _Rows) -> None:
        eq, mesh = self.problem.equations, grid.mesh
        if self.closure is not None and len(self.closure.target):
            self._closing_rows(self.closure, grid, data, system)
        # A tied state's boundary value is in no defect. If no condition sets it, continuity does.
        loose = [(s, len(mesh)) for s in self.regimes[-1].tied if eq.states[s].jumps]
        loose += [(s, 0) for s in self.regimes[0].tied if not eq.states[s].jumps]
        named = {point.variable for point in eq.points}
        loose.sort(key=lambda entry: eq.states[entry[0]].name in named)
        for state, edge in loose[: max(len(grid.sizes) + self.dates - system.count, 0)]:
            system.linear.append((system.take(1), *grid.gap(state, edge)))


def rates(eq: Equations) -> Kernel:
    """The rate of each state."""
    return evaluate.kernel(eq, "rates", lambda: eq.rates)


class _Rows:
    def __init__(self, count: int, linear: list[Triplets], terms: list[Term]) -> None:
        self.count, self.linear, self.terms = count, linear, terms
        self.constants: list[tuple[np.ndarray, np.ndarray | float]] = []
        self.names: dict[int, str] = {}

    def take(self, more: int) -> np.ndarray:
        self.count += more
        return np.arange(self.count - more, self.count)


def _term(
    grid: Grid,
    data: np.ndarray,
    nodes: slice,
    kernel: Kernel,
    rows: np.ndarray,
    weights: np.ndarray,
    names: list[str],
) -> Term:
    reads, offset = grid.instants
    if nodes.stop - nodes.start < grid.nodes:
        reads = reads.between(nodes.start * offset.shape[1], nodes.stop * offset.shape[1])
    return Term(
        kernel, reads, offset[nodes], data[nodes], rows, weights, names, grid.mesh.dates[nodes]
    )
