"""The inverse of the collocated system with its coefficients frozen at one date.

Measured in proportion to the path, a model's linearisation changes little over time, so this is
close to the inverse of the true Jacobian. It costs four matrix products, whatever the mesh.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, sparse

from saddlepath.analysis.modes import Modes, Sweep
from saddlepath.discretize.grid import Grid
from saddlepath.discretize.nlp import Nlp, Term


class Frozen:
    """The modes at one node of a path, with the units in which they hold. It serves any mesh."""

    def __init__(self, grid: Grid, term: Term, u: np.ndarray, node: int) -> None:
        eq, mesh, places = grid.equations, grid.mesh, grid.places[1:]
        states, levels = len(eq.states), (u * grid.sizes)[places]
        one_signed = (levels > 0).all(axis=0) | (levels < 0).all(axis=0)
        self.floor = np.where(
            one_signed,
            np.where([v.positive for v in eq.paths], 1e-30, 0.3) * np.abs(levels[node]),
            grid.sizes[places].max(axis=0),
        )
        self.constants = grid.sizes[grid.first_constant :]
        units = self.units(grid, u)
        reach = (term.reads @ units).reshape(term.offset.shape)[node]
        slopes = term.kernel.dense_jacobian(term.inputs(u)[[node]], term.data[[node]])[0] * reach
        slopes[:states] /= reach[:states, None]
        slopes[states:] /= np.abs(slopes[states:]).sum(axis=1, keepdims=True)
        # The units move too, at the trend and with the path around it.
        own = node // mesh.degree * mesh.degree + np.array([0, mesh.degree - 1])
        change = np.diff(np.log((units * grid.sizes)[places[own, :states]]), axis=0)[0]
        pace = grid.growth[:states] + change / (np.ptp(mesh.dates[own]) or 1.0)
        slopes[np.diag_indices(states)] -= pace
        self.modes = Modes(slopes, states)

    def units(self, grid: Grid, u: np.ndarray) -> np.ndarray:
        """The unit of each unknown: its own level, unless that comes near zero."""
        floor = np.concatenate(
            [self.floor[: len(grid.equations.states)], np.tile(self.floor, grid.nodes)]
        )
        levels = np.maximum(np.abs(u * grid.sizes)[: len(floor)], floor)
        return np.append(levels, self.constants) / grid.sizes


class Preconditioner:
    """On one mesh. The rows after the nodes' settle each mode's size, and the constants."""

    def __init__(
        self,
        frozen: Frozen,
        grid: Grid,
        nlp: Nlp,
        u: np.ndarray,
        term_sizes: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        eq, mesh, modes = grid.equations, grid.mesh, frozen.modes
        self.grid, self.modes, self.states = grid, modes, len(eq.states)
        self.units, self.inner = frozen.units(grid, u), grid.nodes * len(eq.paths)
        self.jumps = np.array([state.jumps for state in eq.states])
        self.moving = np.array(eq.moving_constants, dtype=int)
        main = nlp.terms[0]
        self.row_sizes = term_sizes((main.reads @ self.units).reshape(main.offset.shape))
        self.row_sizes[:, : self.states] = (self.units * grid.sizes)[grid.places[1:, : self.states]]
        self.widths = np.repeat(mesh.widths, mesh.degree)[:, None].astype(modes.kind)
        self.stable = int((modes.roots.real <= 0).sum())
        self.sweeps = [
            Sweep(mesh, roots, i == 0)
            for i, roots in enumerate(np.split(modes.roots, [self.stable]))
        ]
        self.highest = legendre.legvander(2 * mesh.element.nodes - 1, mesh.degree - 1)[:, -1]
        still = np.zeros((grid.nodes, len(modes.roots)))
        self.free, self.forced = self._swept(still, 1.0)[0], self._swept(still + self.widths)[0]
        for part in (self.free, self.forced):
            part[np.abs(part) < 1e-25] = 0.0  # subnormal numbers are slow
        self._border(nlp, u)

    def _swept(self, forcing: np.ndarray, first: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The modes at each node and then at the two ends, and their jumps."""
        mesh = self.grid.mesh
        parts = np.split(forcing.reshape(len(mesh), mesh.degree, -1), [self.stable], axis=2)
        whole = np.empty((self.grid.nodes + 2, forcing.shape[1]), dtype=complex)
        jumps = np.empty((len(mesh), forcing.shape[1]), dtype=complex)
        own = [slice(self.stable), slice(self.stable, None)]
        for sweep, part, modes in zip(self.sweeps, parts, own, strict=True):
            values, whole[-2:, modes], jumps[:, modes] = sweep(part, first)
            whole[:-2, modes] = values.reshape(self.grid.nodes, part.shape[2])
        return whole, jumps

    def _border(self, nlp: Nlp, u: np.ndarray) -> None:
        """Factorise the last rows, as functions of the modes' sizes and the constants."""
        shape = (len(u) - self.inner, len(u))
        own = nlp.linear[0] >= self.inner
        plain = [tuple(part[own] for part in nlp.linear)]
        self.reading: list[tuple[Any, np.ndarray | None, sparse.csr_array]] = []
        for term in nlp.terms[1:]:
            if len(term.offset) > 1:
                rows, columns, which, factors = term.jacobian_plan
                entries = term.kernel.jacobian(term.inputs(u), term.data).ravel()
                plain.append((rows, columns, entries[which] * factors))
                continue
            rows, places = np.unique(term.rows, return_inverse=True)
            spread = np.zeros((len(rows), term.kernel.size))
            np.add.at(spread, (places, np.arange(term.kernel.size)), term.weights)
            slopes = term.kernel.dense_jacobian(term.inputs(u), term.data)[0]
            used = np.flatnonzero(slopes.any(axis=0))
            self.reading.append(
                (rows - self.inner, spread @ slopes[:, used], term.reads.matrix[used])
            )
        rows, columns, entries = map(np.concatenate, zip(*plain, strict=True))
        self.reading.append(
            (slice(None), None, sparse.csr_array((entries, (rows - self.inner, columns)), shape))
        )
        self.reading = [(a, b, (reads * self.units).tocsr()) for a, b, reads in self.reading]
        places = np.unique(np.concatenate([reads.indices for _, _, reads in self.reading]))
        nodal = places[(places >= self.states) & (places < self.grid.first_constant)]
        self.touched = np.unique((nodal - self.states) // len(self.modes.shapes))
        matrix = self._read(self._response)
        self.scale = 1 / np.abs(matrix).max(axis=1)
        with warnings.catch_warnings(action="error", category=linalg.LinAlgWarning):
            self.factors = linalg.lu_factor(matrix * self.scale[:, None])

    def _read(self, inputs: Callable[[sparse.csr_array], np.ndarray]) -> np.ndarray:
        total = inputs(self.reading[-1][2])
        for rows, slopes, reads in self.reading[:-1]:
            total[rows] += slopes @ inputs(reads)
        return total

    def _response(self, reads: sparse.csr_array) -> np.ndarray:
        """How combinations of the unknowns respond to each mode's size and to each constant."""
        modes, states, by_column = self.modes, self.states, reads.tocsc()
        constants = by_column[:, self.grid.first_constant :].toarray()
        free, forced = np.zeros((2, reads.shape[0], len(modes.roots)), dtype=complex)
        ends = [(-2, np.flatnonzero(~self.jumps)), (-1, np.flatnonzero(self.jumps))]
        for node, paths in [
            *((node, np.arange(len(modes.shapes))) for node in self.touched),
            *ends,
        ]:
            block = by_column[:, self.grid.places[max(node + 1, 0), paths]].tocsr()
            rows = np.flatnonzero(np.diff(block.indptr))
            if not len(rows):
                continue
            block = block[rows]
            block = block.toarray() if block.nnz > np.prod(block.shape) / 20 else block
            shapes = modes.joined(block @ (modes.shapes if node >= 0 else modes.shapes[paths]))
            free[rows] += shapes * self.free[node].conj()
            forced[rows] += shapes * self.forced[node].conj()
            if node >= 0:
                constants[np.ix_(rows, self.moving)] += block[:, states:] @ modes.moved
        constants[:, self.moving] += modes.parted(forced) @ modes.forced
        return np.hstack([modes.parted(free), constants])

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """The change in the unknowns that makes this change in the unscaled rows."""
        modes, states, kind = self.modes, self.states, self.modes.kind
        rows = (residual[: self.inner].reshape(self.row_sizes.shape) / self.row_sizes).astype(kind)
        algebraic = rows[:, states:] @ modes.inverse
        forcing = (rows[:, :states] + self.widths * (algebraic @ modes.push)) @ modes.to_modes
        values, jumps = self._swept(modes.joined(forcing))
        # Each mode ran in its own direction, but the system runs stocks forwards and the rest
        # backwards. To first order that only alters the highest coefficient in each element.
        turned = jumps * np.where(modes.roots.real <= 0, 1, -1)
        both = modes.parted(np.array([jumps, turned]), kind) @ modes.basis
        highest = both[0] * np.where(self.jumps, -1, 1).astype(kind) - both[1]
        mended = (highest[:, None] * self.highest[:, None].astype(kind)).reshape(len(rows), states)
        change = np.zeros(len(self.units))

        def fill(nodes: np.ndarray | slice) -> None:
            moved = modes.parted(values[:-2][nodes], kind) @ modes.basis + mended[nodes]
            nodal = change[states : self.grid.first_constant].reshape(rows.shape)
            nodal[nodes, :states] = moved
            nodal[nodes, states:] = algebraic[nodes] + moved @ modes.follow
            first, last = modes.parted(values[-2:], kind) @ modes.basis
            change[:states] = np.where(self.jumps, last, first)

        fill(self.touched)
        missing = residual[self.inner :] - self._read(lambda reads: reads @ change)
        found = linalg.lu_solve(self.factors, missing * self.scale, check_finite=False)
        change[self.grid.first_constant :] = constants = found[states:]
        values += self.free * modes.joined(found[:states])
        values += self.forced * modes.joined(modes.forced @ constants[self.moving])
        algebraic += (modes.moved @ constants[self.moving]).astype(kind)
        fill(slice(None))
        return change * self.units
