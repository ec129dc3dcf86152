"""Every variable as a polynomial on each element of a mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from saddlepath.discretize.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Paths:
    """Levels are exp(growth (t - start)) times `values`, which is [element, point, variable].

    After the mesh ends each variable keeps its growth rate, or its drift if it moves in a line.
    """

    mesh: Mesh
    names: list[str]
    values: np.ndarray
    growth: np.ndarray
    drift: np.ndarray
    constants: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_nodes(
        cls, mesh: Mesh, names: list[str], levels: np.ndarray, growth: np.ndarray | None = None
    ) -> Paths:
        """From levels at the nodes, one row a node."""
        growth = np.zeros(len(names)) if growth is None else growth
        nodal = (levels / trend(growth, mesh.dates - mesh.start)).reshape(
            len(mesh), mesh.degree, -1
        )
        left = np.einsum("j,ejv->ev", mesh.element.to_left_edge, nodal)
        values = np.concatenate([left[:, None], nodal], axis=1)
        return cls(mesh, names, values, growth, np.zeros(len(names)))

    @classmethod
    def sampled(
        cls,
        mesh: Mesh,
        names: list[str],
        levels: Callable[[np.ndarray], np.ndarray],
        growth: np.ndarray,
    ) -> Paths:
        """From a function of the dates that gives one row a date."""
        dates = (mesh.edges[:-1, None] + mesh.widths[:, None] * mesh.element.points).ravel()
        values = levels(dates) / trend(growth, dates - mesh.start)
        shaped = values.reshape(len(mesh), mesh.degree + 1, len(names))
        return cls(mesh, names, shaped, growth, np.zeros(len(names)))

    @cached_property
    def index(self) -> dict[str, int]:
        """The place of each name."""
        return {name: i for i, name in enumerate(self.names)}

    @property
    def nodal(self) -> np.ndarray:
        """Detrended values at the nodes, one row a node."""
        return self.values[:, 1:].reshape(-1, len(self.names))

    @cached_property
    def levels(self) -> np.ndarray:
        """Levels at the nodes."""
        return self.nodal * trend(self.growth, self.mesh.dates - self.mesh.start)

    def inside(self, elements: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Detrended values at places in elements."""
        weights = self.mesh.element.through_points(where)
        return np.einsum("mp,mpv->mv", weights, self.values[elements])

    def detrended(self, dates: np.ndarray, lean: float | np.ndarray = 0.0) -> np.ndarray:
        """Detrended values at any dates."""
        beyond = np.maximum(dates - self.mesh.end, 0)
        return self.inside(*self.mesh.locate(dates, lean)) + np.outer(beyond, self.drift)

    def at(self, dates: np.ndarray, lean: float | np.ndarray = 0.0) -> np.ndarray:
        """Levels at any dates."""
        return self.detrended(dates, lean) * trend(self.growth, dates - self.mesh.start)

    def on(self, mesh: Mesh) -> Paths:
        """The same paths, sampled on another mesh."""
        if mesh is self.mesh:
            return self
        own, points = self.mesh, mesh.element.points
        dates = (mesh.edges[:-1, None] + mesh.widths[:, None] * points).ravel()
        elements, where = own.locate(dates, np.tile(0.5 - points, len(mesh)))
        if mesh.end == own.end and own.widths[-1] < 1e-6 * own.remaining[0]:
            # Dates are too coarse for the last elements, so count back from the end.
            left = (mesh.remaining[1:, None] + mesh.widths[:, None] * (1 - points)).ravel()
            near = left < 1e-4 * own.remaining[0]
            found = np.minimum(np.searchsorted(-own.remaining, -left[near]) - 1, len(own) - 1)
            elements[near] = found
            where[near] = 1 - (left[near] - own.remaining[found + 1]) / own.widths[found]
        values = self.inside(elements, where) + np.outer(np.maximum(dates - own.end, 0), self.drift)
        values *= np.exp(self.growth * (mesh.start - own.start))
        return replace(self, mesh=mesh, values=values.reshape(len(mesh), len(points), -1))

    def only(self, names: list[str]) -> Paths:
        """These variables, in this order. One that is missing is zero."""
        if names == self.names:
            return self
        places = [self.index.get(name, -1) for name in names]
        known = np.array(places, dtype=int) >= 0
        values, growth, drift = (
            np.where(known, part[..., places], 0.0)
            for part in (self.values, self.growth, self.drift)
        )
        return Paths(self.mesh, names, values, growth, drift, self.constants)

    def joined(self, other: Paths) -> Paths:
        """With the variables of other paths on the same mesh."""
        return Paths(
            self.mesh,
            self.names + other.names,
            np.concatenate([self.values, other.values], axis=2),
            np.append(self.growth, other.growth),
            np.append(self.drift, other.drift),
            self.constants | other.constants,
        )

    def with_trend(self, growth: np.ndarray, drift: np.ndarray) -> Paths:
        """The same levels, detrended at other rates."""
        mesh = self.mesh
        elapsed = mesh.edges[:-1, None] + mesh.widths[:, None] * mesh.element.points - mesh.start
        values = self.values * np.exp(elapsed[:, :, None] * (self.growth - growth))
        return replace(self, values=values, growth=growth, drift=drift)

    @cached_property
    def sizes(self) -> np.ndarray:
        """What errors are measured against, as [element, variable].

        That is the variable's own size there, but no less than its peak or 1, whichever is
        smaller. A variable that is zero up to rounding is measured absolutely.
        """
        local = np.abs(np.nan_to_num(self.values, posinf=0, neginf=0)).max(axis=1)
        peak = local.max(axis=0)
        one_signed = (self.values > 0).all(axis=(0, 1)) | (self.values < 0).all(axis=(0, 1))
        noise = peak < np.where(one_signed, 1e-7, 1e-4)
        floor = np.maximum(np.minimum(peak, 1.0), np.where(one_signed, 0, 1e-3 * peak))
        return np.maximum(local, np.where(noise, 1.0, floor))

    def roughness(self, sizes: np.ndarray) -> np.ndarray:
        """For each element and variable, the likely size of the first term that is left out."""
        element = self.mesh.element
        if element.degree < 3:
            return np.ptp(self.values, axis=1) ** 2 / sizes**2
        terms = np.einsum("kj,ejv->kev", element.nodes_to_legendre[-2:], self.values[:, 1:])
        before, last = np.abs(terms) / sizes
        # A term can vanish by symmetry, so the one before it counts too.
        decay = np.minimum(before ** (1 / (element.degree - 2)), 1)
        slowest = np.maximum(decay, np.minimum(last / (before + 1e-300), 1))
        return np.maximum(last * slowest, before * decay**2)


def trend(growth: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """exp(growth * elapsed), one row a date."""
    if not growth.any():
        return np.ones((len(elapsed), len(growth)))
    return np.exp(np.outer(elapsed, growth))
