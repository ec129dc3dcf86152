"""The unknowns of a collocated problem, and the linear operators on them.

A state has one value at each node and one at a boundary: the start for a stock, the end for a
variable that jumps. An algebraic variable has the nodes alone. Unknowns are detrended, and scaled
to about 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from saddlepath.discretize import shifts
from saddlepath.discretize.equations import END, START, Equations
from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.paths import Paths, trend
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.reads import Reads, Triplets, stacked
from saddlepath.errors import SolveError

MOST_UNKNOWNS = 3_000_000
# The guess for a multiplier that is zero. Any real size could dwarf the prices beside it.
IDLE = 1e-200
# A stock that runs out is read this far between the last two nodes, where its powers have slopes.
_SHORT_OF_THE_END = 0.8


@dataclass(frozen=True, eq=False)
class Grid:
    """Where each value sits among the unknowns. Slot 0 is the boundary, and slot j node j."""

    problem: Problem
    mesh: Mesh
    growth: np.ndarray
    drift: np.ndarray
    sizes: np.ndarray  # of every unknown
    integrals: list[int]  # those that are unknowns, after the constants
    exhausted: list[int]  # the positive stocks that end at zero

    @classmethod
    def around(
        cls,
        problem: Problem,
        paths: Paths,
        integrals: dict[int, float],
        exhausted: list[int],
        more: Sequence[float] = (),
    ) -> tuple[Grid, np.ndarray]:
        """A grid that is scaled to a guess, and that guess as its unknowns.

        Unknowns of the sizes in `more` come last, and start at zero.
        """
        eq, mesh = problem.equations, paths.mesh
        count, states = len(mesh) * mesh.degree, len(eq.states)
        if count * len(eq.paths) > MOST_UNKNOWNS:
            raise SolveError(
                f"The mesh would need {count * len(eq.paths):,} unknowns, and the limit is "
                f"{MOST_UNKNOWNS:,}. Raise tol, or shorten the horizon."
            )
        paths, jumps, degree = paths.only(eq.names), eq.jumping, mesh.degree
        boundary = np.where(jumps, paths.values[-1, -1, :states], paths.values[0, 0, :states])
        nodal, local = paths.nodal, paths.peaks
        by_variable = nodal.T.copy()
        one_signed = (by_variable.min(axis=1) > 0) | (by_variable.max(axis=1) < 0)
        floor = np.where(eq.positive | one_signed, 0, 1e-6 * local.max(axis=0))
        own = (eq.positive | eq.prices) & (local > 0)
        sizes = np.where(own, np.maximum(local, floor), paths.sizes)
        sizes[local == IDLE] = IDLE
        ends = np.where(jumps, sizes[-1, :states], sizes[0, :states])
        sizes = sizes.repeat(degree, axis=0)
        # Interpolation can undershoot zero, where powers are undefined.
        nodal = np.where(eq.positive & (nodal <= 0), 1e-3 * sizes, nodal)
        for stock in exhausted:
            nodal[-1, stock] = 0.0
        static = [paths.constants.get(c.name, 0.0) for c in eq.constants] + [*integrals.values()]
        signed = [c.positive or c.role == "multiplier" for c in eq.constants]
        static_sizes = [
            abs(value) if value and by_itself else max(abs(value), 1.0)
            for value, by_itself in zip_longest(static, signed)
        ]
        all_sizes = np.concatenate([ends, sizes.ravel(), [*static_sizes, *more]])
        grid = cls(problem, mesh, paths.growth, paths.drift, all_sizes, list(integrals), exhausted)
        start = np.concatenate([boundary, nodal.ravel(), static + [0.0] * len(more)])
        return grid, start / all_sizes

    @property
    def equations(self) -> Equations:
        """The equations that are collocated."""
        return self.problem.equations

    @cached_property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.mesh) * self.mesh.degree

    @cached_property
    def places(self) -> np.ndarray:
        """The unknown of each [slot, variable]. An algebraic variable's slot 0 is never read."""
        states, width = len(self.equations.states), len(self.equations.paths)
        places = np.arange(states - width, states + self.nodes * width).reshape(-1, width)
        places[0] = np.minimum(np.arange(width), max(states - 1, 0))
        return places

    @cached_property
    def first_constant(self) -> int:
        """Where the constants begin among the unknowns."""
        return int(self.places[-1, -1]) + 1

    @property
    def integral_places(self) -> np.ndarray:
        """The unknowns that are integrals."""
        return self.first_constant + len(self.equations.constants) + np.arange(len(self.integrals))

    @cached_property
    def trend(self) -> np.ndarray:
        """The trend of each [node, variable]."""
        return trend(self.growth, self.mesh.dates - self.mesh.start)

    @cached_property
    def positive(self) -> np.ndarray:
        """Which unknowns have to stay above zero."""
        eq, flags = self.equations, np.zeros(len(self.sizes), dtype=bool)
        flags[self.places[1:]] = eq.positive
        for place, constant in enumerate(eq.constants, start=self.first_constant):
            flags[place] = constant.positive
        for stock in self.exhausted:
            flags[self.places[-1, stock]] = False
        return flags

    def moved(self, change: np.ndarray) -> Grid:
        """With the free switch dates moved."""
        mesh, sizes = self.mesh.moved(change), self.sizes
        if self.growth.any() and change.size:
            # An arc that starts later keeps its levels, not its detrended ones.
            delay = (mesh.dates - self.mesh.dates).copy()
            last = mesh.switches[-1] * mesh.degree
            delay[last:] = delay[last - 1]
            sizes = sizes.copy()
            sizes[self.places[1:]] *= trend(-self.growth, delay)
            jumps = [i for i, state in enumerate(self.equations.states) if state.jumps]
            sizes[jumps] *= np.exp(-self.growth[jumps] * delay[-1])
        return replace(self, mesh=mesh, sizes=sizes)

    def paths(self, u: np.ndarray) -> Paths:
        """The paths that the unknowns stand for."""
        eq, mesh = self.equations, self.mesh
        values = u * self.sizes
        slots = values[self.places]
        nodal = slots[1:].reshape(len(mesh), mesh.degree, -1)
        left = mesh.element.to_left_edge @ nodal
        stocks = [i for i, state in enumerate(eq.states) if not state.jumps]
        left[:, stocks] = slots[: -1 : mesh.degree, stocks]
        constants = {
            c.name: float(v)
            for c, v in zip(eq.constants, values[self.first_constant :], strict=False)
        }
        for i, state in enumerate(eq.states):
            if state.jumps:
                constants[end_name(state.name)] = float(values[i])
        whole = np.concatenate([left[:, None], nodal], axis=1)
        return Paths(mesh, eq.names, whole, self.growth, self.drift, constants)

    def unknown_name(self, place: int) -> str:
        """The variable behind an unknown."""
        eq = self.equations
        if place >= self.first_constant:
            static = [c.name for c in eq.constants] + [eq.integrals[i].name for i in self.integrals]
            return [*static, "a costate's jump"][min(place - self.first_constant, len(static))]
        return eq.paths[
            place if place < len(eq.states) else (place - len(eq.states)) % len(eq.paths)
        ].name

    # Values

    def _on_unknowns(
        self, variable: int, elements: np.ndarray, weights: np.ndarray, nodes_only: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Weights on the points of elements, as unknowns and weights on those."""
        eq, element = self.equations, self.mesh.element
        slots = elements[:, None] * element.degree + np.arange(element.degree + 1)
        if nodes_only or variable >= len(eq.states) or eq.states[variable].jumps:
            slots, weights = slots[:, 1:], weights[:, 1:] + weights[:, :1] * element.to_left_edge
        columns = self.places[slots, variable]
        return columns, weights * self.sizes[columns]

    def at_point(self, variable: int, date: float) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns and weights of the level at a point."""
        eq = self.equations
        day = {START: self.mesh.start, END: self.mesh.end}.get(date, date)
        if variable < len(eq.states):
            jumps = eq.states[variable].jumps
            slot = 0 if date == (END if jumps else START) else None if jumps or date != END else -1
            if slot is not None:
                columns = self.places[[slot], variable]
                return columns, self.sizes[columns] * np.exp(
                    self.growth[variable] * (day - self.mesh.start)
                )
        elements, where = self.mesh.locate(np.array([day]), 1.0)
        table = self.mesh.element.through_points(where)
        columns, weights = self._on_unknowns(variable, elements, table)
        return columns[0], weights[0] * np.exp(self.growth[variable] * (day - self.mesh.start))

    @cached_property
    def instants(self) -> tuple[Reads, np.ndarray]:
        """The operator and offset that give `Equations.instant` at every node."""
        eq, mesh = self.equations, self.mesh
        paths, width = len(eq.paths), eq.instant.numel()
        direct, offset = self.sizes[self.places[1:]] * self.trend, np.zeros((self.nodes, width))
        shape = (self.nodes * width, len(self.sizes))
        if width == paths and not self.exhausted:
            return Reads(
                np.arange(shape[0]), self.places[1:].ravel(), direct.ravel(), shape
            ), offset
        first = np.arange(self.nodes)[:, None] * width
        steep = [stock for stock in self.exhausted if eq.states[stock].steep]
        parts: list[Triplets] = [(first + np.arange(paths), self.places[1:], direct)]
        for stock in steep:
            direct[-1, stock] = 0.0
            # Interpolation could dip below zero, so weigh the last two slots.
            columns = self.places[-2:, stock]
            share = np.array([1 - _SHORT_OF_THE_END, _SHORT_OF_THE_END])
            parts.append(
                (first[-1] + stock, columns, share * self.sizes[columns] * self.trend[-1, stock])
            )
        for i, shift in enumerate(eq.shifts):
            source, planner = eq.index[shift.source], eq.objective is not None
            read = shifts.stencil(self.problem, i, mesh, self.growth[source], projected=planner)
            columns, weights = self._on_unknowns(source, read.elements, read.weights)
            parts.append((first[read.instants] + paths + i, columns, weights))
            offset[:, paths + i] = read.known(
                self.problem.outside.get(shift.name), self.drift[source]
            )
        if eq.moving_constants:
            constants = self.first_constant + np.array(eq.moving_constants)
            rows = first + np.arange(width - len(constants), width)
            parts.append((rows, constants, self.sizes[constants]))
        return Reads.of(parts, shape), offset

    @cached_property
    def static(self) -> Reads:
        """The operator that gives `Equations.static`, with zero for the other integrals."""
        eq = self.equations
        parts: list[Triplets] = [
            (np.array(i), *self.at_point(eq.index[point.variable], point.date))
            for i, point in enumerate(eq.points)
        ]
        if later := [*(len(eq.integrals) + i for i in range(len(eq.constants))), *self.integrals]:
            columns = self.first_constant + np.arange(len(later))
            parts.append((len(eq.points) + np.array(later), columns, self.sizes[columns]))
        return Reads.of(parts, (eq.static.numel(), len(self.sizes)))

    # Derivatives

    def slopes(self, rows: np.ndarray) -> Triplets:
        """Element width times each state's detrended derivative, into rows[node, state].

        A negative row is left out. With `rate_weights` on the rates this makes the defects.
        """
        eq, mesh = self.equations, self.mesh
        element, n, states = mesh.element, mesh.degree, len(eq.states)
        jumps, stocks = eq.jumping.nonzero()[0], (~eq.jumping).nonzero()[0]
        shaped, places = rows.reshape(len(mesh), n, states), self.places[:, :states]
        slots = np.arange(0, self.nodes, n)[:, None, None] + np.arange(n + 1)
        # The states come first, since NumPy is slow where the last axis is short.
        shaped_first, places_first = shaped.transpose(2, 0, 1)[..., None], places.T
        parts: list[Triplets] = [
            (shaped_first[stocks], places_first[stocks].take(slots, 1), element.forward)
        ]
        if self.growth[:states].any():
            parts.append((rows, places[1:], mesh.widths.repeat(n)[:, None] * self.growth[:states]))
        if len(jumps):
            own, these = places_first[jumps].take(slots[..., 1:], 1), shaped_first[jumps]
            inflow = element.backward[-1, -1]
            parts += [
                (these, own, element.backward[:, :-1]),
                (these[:, :-1, -1:], own[:, 1:], inflow * element.to_left_edge),
                (these[:, -1, -1, 0], jumps, inflow),
            ]
            constants = {c.name: self.first_constant + i for i, c in enumerate(eq.constants)}
            for jump in eq.jumps:
                state, before = eq.index[jump.variable], mesh.locate(np.array([jump.date]), -1.0)[0]
                factor = inflow * np.exp(-self.growth[state] * (jump.date - mesh.start))
                parts.append((shaped[before, -1, state], np.array(constants[jump.size]), factor))
        rows, columns, weights = stacked(parts)
        if rows.min(initial=0) < 0:
            rows, columns, weights = rows[rows >= 0], columns[rows >= 0], weights[rows >= 0]
        return rows, columns, weights * self.sizes[columns]

    @cached_property
    def rate_weights(self) -> np.ndarray:
        """What each rate is multiplied by in its defect, as [node, state]."""
        widths = np.repeat(self.mesh.widths, self.mesh.degree)[:, None]
        return -widths / self.trend[:, : len(self.equations.states)]

    def gap(self, state: int, edge: int) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns and weights of a state's jump across an edge, or across a boundary."""
        mesh = self.mesh
        left = self.places[[edge * mesh.degree], state]
        if edge == len(mesh):
            right, weights = self.places[[0], state], self.sizes[self.places[[0], state]]
        else:
            first = np.eye(1, mesh.degree + 1)
            columns, table = self._on_unknowns(state, np.array([edge]), first, nodes_only=True)
            right, weights = columns[0], table[0]
        return np.append(right, left), np.append(weights, -self.sizes[left])

    def discounting(self, rate: float, until: float = np.inf) -> np.ndarray:
        """The weight of each node in an integral that is discounted for so long at this rate."""
        elapsed = np.minimum(self.mesh.dates - self.mesh.start, until)
        return self.mesh.weights * np.exp(-rate * elapsed)


def end_name(state: str) -> str:
    """The name of the value that a jumping state has at the very end."""
    return f"{state} at the end"
