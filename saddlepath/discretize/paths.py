"""Every variable as a polynomial on each element of a mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from saddlepath.discretize.mesh import Mesh

_COMPARED = np.linspace(0.01, 0.7, 23) ** 2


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
        left = mesh.element.to_left_edge @ nodal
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
        return self._trended(self.nodal, self.mesh.dates)

    def _trended(self, values: np.ndarray, dates: np.ndarray) -> np.ndarray:
        return values * trend(self.growth, dates - self.mesh.start) if self.trending else values

    def inside(self, elements: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Detrended values at places in elements."""
        weights = self.mesh.element.through_points(where)
        return np.einsum("mp,mpv->mv", weights, self.values.take(elements, 0))

    def detrended(self, dates: np.ndarray, lean: float | np.ndarray = 0.0) -> np.ndarray:
        """Detrended values at any dates."""
        return self._drifted(self.inside(*self.mesh.locate(dates, lean)), dates)

    def _drifted(self, values: np.ndarray, dates: np.ndarray) -> np.ndarray:
        if not self.trending:
            return values
        return values + np.maximum(dates - self.mesh.end, 0)[:, None] * self.drift

    def at(self, dates: np.ndarray, lean: float | np.ndarray = 0.0) -> np.ndarray:
        """Levels at any dates."""
        return self._trended(self.detrended(dates, lean), dates)

    def on(self, mesh: Mesh) -> Paths:
        """The same paths, sampled on another mesh."""
        if mesh is self.mesh:
            return self
        own, points = self.mesh, mesh.element.points
        dates = mesh.edges[:-1, None] + mesh.widths[:, None] * points
        elements, where = (part.ravel() for part in own.locate(dates, 0.5 - points))
        if mesh.end == own.end and own.widths[-1] < 1e-6 * own.remaining[0]:
            # Dates are too coarse for the last elements, so count back from the end.
            left = (mesh.remaining[1:, None] + mesh.widths[:, None] * (1 - points)).ravel()
            near = left < 1e-4 * own.remaining[0]
            found = np.minimum(np.searchsorted(-own.remaining, -left[near]) - 1, len(own) - 1)
            elements[near] = found
            where[near] = 1 - (left[near] - own.remaining[found + 1]) / own.widths[found]
        values = self._drifted(self.inside(elements, where), dates.ravel())
        if mesh.start != own.start:
            values *= np.exp(self.growth * (mesh.start - own.start))
        shaped = values.reshape(len(mesh), len(points), -1)
        return Paths(mesh, self.names, shaped, self.growth, self.drift, self.constants)

    def only(self, names: list[str]) -> Paths:
        """These variables, in this order. One that is missing is zero."""
        if names == self.names:
            return self
        places = np.array([self.index.get(name, -1) for name in names], dtype=int)
        parts = [part.take(places, -1) for part in (self.values, self.growth, self.drift)]
        for part in parts if places.min(initial=0) < 0 else ():
            part[..., places < 0] = 0.0
        return Paths(self.mesh, names, parts[0], parts[1], parts[2], self.constants)

    def is_near(self, other: Paths, within: float) -> bool:
        """Whether other paths stay this close to these, apart from near the earlier end."""
        start, end = self.mesh.start, min(self.mesh.end, other.mesh.end)
        dates = start + (end - start) * _COMPARED
        first, second = self.at(dates), other.only(self.names).at(dates)
        scale = np.maximum(np.abs(first), np.minimum(np.abs(first).max(axis=0), 1)) + 1e-6
        return bool((np.abs(first - second) <= within * scale).all())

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
    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest detrended value, as [element, variable]."""
        points_first = self.values.transpose(1, 0, 2).copy()  # NumPy reduces this axis fastest
        return points_first.min(axis=0), points_first.max(axis=0)

    @cached_property
    def peaks(self) -> np.ndarray:
        """The largest detrended value in size, as [element, variable]."""
        return np.maximum(-self.extremes[0], self.extremes[1])

    @cached_property
    def trending(self) -> bool:
        """Whether any variable grows, shrinks or drifts."""
        return bool(self.growth.any() or self.drift.any())

    @cached_property
    def sizes(self) -> np.ndarray:
        """What errors are measured against, as [element, variable].

        That is the variable's own size there, but no less than its peak or 1, whichever is
        smaller. A variable that is zero up to rounding is measured absolutely.
        """
        (low, high), local = self.extremes, self.peaks
        peak = local.max(axis=0)
        if not peak.max(initial=0) < np.inf:
            local = np.abs(finite(self.values)).max(axis=1)
            peak = local.max(axis=0)
        one_signed = (low.min(axis=0) > 0) | (high.max(axis=0) < 0)
        noise = peak < np.where(one_signed, 1e-7, 1e-4)
        floor = np.maximum(np.minimum(peak, 1.0), np.where(one_signed, 0, 1e-3 * peak))
        return np.maximum(local, np.where(noise, 1.0, floor))

    def roughness(self, sizes: np.ndarray) -> np.ndarray:
        """For each element and variable, the likely size of the first term that is left out."""
        element = self.mesh.element
        if element.degree < 3:
            return np.ptp(self.values, axis=1) ** 2 / sizes**2
        terms = element.nodes_to_legendre[-2:] @ self.values[:, 1:]
        before, last = np.abs(terms).transpose(1, 0, 2) / sizes
        # A term can vanish by symmetry, so the one before it counts too.
        decay = np.minimum(before ** (1 / (element.degree - 2)), 1)
        slowest = np.maximum(decay, np.minimum(last / (before + 1e-300), 1))
        return np.maximum(last * slowest, before * decay**2)


def finite(values: np.ndarray) -> np.ndarray:
    """With zero for NaN and infinity."""
    return np.where(np.isfinite(values), values, 0.0)


def trend(growth: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """exp(growth * elapsed), one row a date."""
    if not growth.any():
        return np.ones((len(elapsed), len(growth)))
    return np.exp(np.outer(elapsed, growth))
