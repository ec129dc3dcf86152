"""The unknowns of a collocated problem, and the linear operators on them.

A state has one value at each node and one at a boundary: the start for a stock, the end for a
variable that jumps. An algebraic variable has the nodes alone. Unknowns are detrended, and scaled
to about 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from saddlepath.discretize import shifts
from saddlepath.discretize.equations import END, START, Equations
from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.nlp import Triplets, stacked
from saddlepath.discretize.paths import Paths, trend
from saddlepath.discretize.problem import Problem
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
        paths = paths.only([v.name for v in eq.paths])
        jumps = np.array([state.jumps for state in eq.states], dtype=bool)
        boundary = np.where(jumps, paths.values[-1, -1, :states], paths.values[0, 0, :states])
        nodal, sizes = paths.nodal.copy(), np.repeat(paths.sizes, mesh.degree, axis=0)
        local = np.repeat(np.abs(paths.values).max(axis=1), mesh.degree, axis=0)
        own = np.array([v.positive or v.role in ("costate", "multiplier") for v in eq.paths])
        positive = np.array([v.positive for v in eq.paths])
        one_signed = (nodal > 0).all(axis=0) | (nodal < 0).all(axis=0)
        floor = np.where(positive | one_signed, 0, 1e-6 * local.max(axis=0))
        sizes = np.where(own & (local > 0), np.maximum(local, floor), sizes)
        sizes[local == IDLE] = IDLE
        # Interpolation can undershoot zero, where powers are undefined.
        nodal = np.where(positive & (nodal <= 0), 1e-3 * sizes, nodal)
        nodal[-1, exhausted] = 0.0
        static = np.array(
            [paths.constants.get(c.name, 0.0) for c in eq.constants] + [*integrals.values()]
        )
        own = np.array(
            [c.positive or c.role == "multiplier" for c in eq.constants] + [False] * len(integrals),
            dtype=bool,
        )
        static_sizes = np.where(own & (static != 0), np.abs(static), np.maximum(np.abs(static), 1))
        ends = np.where(jumps, sizes[-1, :states], sizes[0, :states])
        all_sizes = np.concatenate([ends, sizes.ravel(), static_sizes, more])
        grid = cls(problem, mesh, paths.growth, paths.drift, all_sizes, list(integrals), exhausted)
        return grid, np.concatenate(
            [boundary, nodal.ravel(), static, np.zeros(len(more))]
        ) / all_sizes

    @property
    def equations(self) -> Equations:
        """The equations that are collocated."""
        return self.problem.equations

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.mesh) * self.mesh.degree

    @cached_property
    def places(self) -> np.ndarray:
        """The unknown of each [slot, variable]. An algebraic variable's slot 0 is never read."""
        states, width = len(self.equations.states), len(self.equations.paths)
        nodal = states + np.arange(self.nodes * width).reshape(self.nodes, width)
        return np.vstack([np.minimum(np.arange(width), max(states - 1, 0)), nodal])

    @property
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
        flags[self.places[1:]] = [v.positive for v in eq.paths]
        flags[self.first_constant :][: len(eq.constants)] = [c.positive for c in eq.constants]
        flags[self.places[-1, self.exhausted]] = False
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
        left = np.einsum("j,ejv->ev", mesh.element.to_left_edge, nodal)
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
        return Paths(mesh, [v.name for v in eq.paths], whole, self.growth, self.drift, constants)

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

    def inside(
        self, variable: int, elements: np.ndarray, where: np.ndarray, nodes_only: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns and weights that give detrended values at places in elements."""
        eq, element = self.equations, self.mesh.element
        slots = elements[:, None] * element.degree + np.arange(element.degree + 1)
        if variable < len(eq.states) and not eq.states[variable].jumps and not nodes_only:
            columns, weights = self.places[slots, variable], element.through_points(where)
        else:
            columns, weights = self.places[slots[:, 1:], variable], element.through_nodes(where)
        return columns, weights * self.sizes[columns]

    def at(self, variable: int, dates: np.ndarray, lean: np.ndarray | float) -> Triplets:
        """The unknowns, weights and known part of levels at dates, which may lie after the end."""
        columns, weights = self.inside(variable, *self.mesh.locate(dates, lean))
        weights = weights * np.exp(self.growth[variable] * (dates - self.mesh.start))[:, None]
        return columns, weights, self.drift[variable] * np.maximum(dates - self.mesh.end, 0)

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
        columns, weights, _ = self.at(variable, np.array([day]), 1.0)
        return columns[0], weights[0]

    @cached_property
    def instants(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The operator and offset that give `Equations.instant` at every node."""
        eq, mesh = self.equations, self.mesh
        paths, width = len(eq.paths), eq.instant.numel()
        first = np.arange(self.nodes)[:, None] * width
        direct = self.sizes[self.places[1:]] * self.trend
        steep = [stock for stock in self.exhausted if eq.states[stock].steep]
        direct[-1, steep] = 0.0
        parts: list[Triplets] = [(first + np.arange(paths), self.places[1:], direct)]
        for stock in steep:
            # Interpolation could dip below zero, so weigh the last two slots.
            columns = self.places[-2:, stock]
            share = np.array([1 - _SHORT_OF_THE_END, _SHORT_OF_THE_END])
            parts.append(
                (first[-1] + stock, columns, share * self.sizes[columns] * self.trend[-1, stock])
            )
        offset = np.zeros((self.nodes, width))
        for i, shift in enumerate(eq.shifts):
            read = shifts.samples(
                self.problem, i, mesh, mesh.dates, mesh.middles, eq.objective is not None
            )
            columns, weights, known = self.at(eq.index[shift.source], read.dates, read.lean)
            parts.append(
                (first[read.instants] + paths + i, columns, weights * read.weights[:, None])
            )
            offset[:, paths + i] = read.known + np.bincount(
                read.instants, known * read.weights, self.nodes
            )
        constants = self.first_constant + np.array(eq.moving_constants, dtype=int)
        parts.append(
            (first + np.arange(width - len(constants), width), constants, self.sizes[constants])
        )
        return self._operator(parts, self.nodes * width), offset

    @cached_property
    def static(self) -> sparse.csr_array:
        """The operator that gives `Equations.static`, with zero for the other integrals."""
        eq = self.equations
        parts: list[Triplets] = [
            (np.array(i), *self.at_point(eq.index[point.variable], point.date))
            for i, point in enumerate(eq.points)
        ]
        rows = len(eq.points) + np.array(
            [*(len(eq.integrals) + np.arange(len(eq.constants))), *self.integrals], dtype=int
        )
        columns = self.first_constant + np.arange(len(rows))
        return self._operator([*parts, (rows, columns, self.sizes[columns])], eq.static.numel())

    def _operator(self, parts: list[Triplets], height: int) -> sparse.csr_array:
        rows, columns, weights = stacked(parts)
        return sparse.csr_array((weights, (rows, columns)), shape=(height, len(self.sizes)))

    # Derivatives

    def slopes(self, rows: np.ndarray) -> Triplets:
        """Element width times each state's detrended derivative, into rows[node, state].

        A negative row is left out. With `rate_weights` on the rates this makes the defects.
        """
        eq, mesh = self.equations, self.mesh
        element, n, states = mesh.element, mesh.degree, len(eq.states)
        jumps = np.array([state.jumps for state in eq.states], dtype=bool)
        slots = np.arange(len(mesh))[:, None] * n + np.arange(n + 1)
        shaped, places = rows.reshape(len(mesh), n, states), self.places[:, :states]
        widths = np.repeat(mesh.widths, n)[:, None]
        parts: list[Triplets] = [
            (
                shaped[:, :, None, ~jumps],
                places[slots][:, None][..., ~jumps],
                element.forward[None, :, :, None],
            ),
        ]
        if self.growth[:states].any():
            parts.append((rows, places[1:], widths * self.growth[:states]))
        if jumps.any():
            own, last, inflow = (
                places[slots[:, 1:]][..., jumps],
                shaped[:, -1, jumps],
                element.backward[-1, -1],
            )
            parts += [
                (shaped[:, :, None, jumps], own[:, None], element.backward[None, :, :-1, None]),
                (last[:-1, None], own[1:], inflow * element.to_left_edge[:, None]),
                (last[-1], places[0, jumps], np.array(inflow)),
            ]
            constants = {c.name: self.first_constant + i for i, c in enumerate(eq.constants)}
            for jump in eq.jumps:
                state, before = eq.index[jump.variable], mesh.locate(np.array([jump.date]), -1.0)[0]
                factor = inflow * np.exp(-self.growth[state] * (jump.date - mesh.start))
                parts.append((shaped[before, -1, state], np.array(constants[jump.size]), factor))
        rows, columns, weights = stacked(parts)
        kept = rows >= 0
        return rows[kept], columns[kept], weights[kept] * self.sizes[columns[kept]]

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
            columns, table = self.inside(state, np.array([edge]), np.zeros(1), nodes_only=True)
            right, weights = columns[0], table[0]
        return np.append(right, left), np.append(weights, -self.sizes[left])

    def discounting(self, rate: float, until: float = np.inf) -> np.ndarray:
        """The weight of each node in an integral that is discounted for so long at this rate."""
        elapsed = np.minimum(self.mesh.dates - self.mesh.start, until)
        return self.mesh.weights * np.exp(-rate * elapsed)


def end_name(state: str) -> str:
    """The name of the value that a jumping state has at the very end."""
    return f"{state} at the end"
