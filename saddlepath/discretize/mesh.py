"""Elements that cover the horizon."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from saddlepath.discretize.radau import Radau, radau

# How an edge behaves when switch dates move. One that is tied to a switch holds its number.
FLOATING, FIXED = -2, -1


@dataclass(frozen=True, eq=False)
class Mesh:
    """Edges and widths are both kept, since elements at the end may be too short for dates."""

    edges: np.ndarray
    widths: np.ndarray
    degree: int
    ties: np.ndarray  # one an edge
    arcs: np.ndarray  # the arc in which each element lies

    @classmethod
    def through(
        cls, edges: np.ndarray | list[float], degree: int, fixed: Iterable[float] = ()
    ) -> Mesh:
        """One arc with these edges, and the `fixed` dates as edges too."""
        free = np.array(sorted(set(np.asarray(edges, dtype=float).tolist())))
        ties = np.full(len(free), FLOATING)
        ties[[0, -1]] = FIXED
        mesh = cls(free, np.diff(free), degree, ties, np.zeros(len(free) - 1, dtype=int))
        return mesh.with_edges(fixed)

    @cached_property
    def kept(self) -> dict[Hashable, Any]:
        """What others have worked out for this mesh."""
        return {}

    def __len__(self) -> int:
        return len(self.widths)

    @property
    def element(self) -> Radau:
        """The scheme on each element."""
        return radau(self.degree)

    @cached_property
    def start(self) -> float:
        """The first date."""
        return float(self.edges[0])

    @cached_property
    def end(self) -> float:
        """The last date."""
        return float(self.edges[-1])

    @cached_property
    def dates(self) -> np.ndarray:
        """The date of each node."""
        dates = self.edges[:-1, None] + self.widths[:, None] * self.element.nodes
        dates[:, -1] = self.edges[1:]
        return dates.ravel()

    @cached_property
    def middles(self) -> np.ndarray:
        """For each node, the middle of its element."""
        return np.repeat(self.edges[:-1] + self.widths / 2, self.degree)

    @cached_property
    def weights(self) -> np.ndarray:
        """The quadrature weight of each node."""
        return (self.widths[:, None] * self.element.weights).ravel()

    @cached_property
    def remaining(self) -> np.ndarray:
        """The time from each edge to the end."""
        return np.append(np.cumsum(self.widths[::-1])[::-1], 0.0)

    @cached_property
    def switches(self) -> np.ndarray:
        """The edges at which one arc gives way to the next."""
        return (self.arcs[1:] != self.arcs[:-1]).nonzero()[0] + 1

    def locate(
        self, dates: np.ndarray, lean: float | np.ndarray = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The element of each date, and its place there. A negative `lean` takes left limits."""
        nudged = dates + np.sign(lean) * 1e-12 * np.maximum(np.abs(dates), self.widths[0])
        elements = self.edges[1:-1].searchsorted(nudged, side="right")
        where = (dates - self.edges[elements]) / self.widths[elements]
        return elements, np.where(dates >= self.end, 1.0, np.minimum(np.maximum(where, 0), 1))

    def with_degree(self, degree: int) -> Mesh:
        """The same elements with another number of nodes."""
        return Mesh(self.edges, self.widths, degree, self.ties, self.arcs)

    def with_edges(self, dates: Iterable[float], tie: int = FIXED) -> Mesh:
        """With an edge on each date. A floating edge close by is moved there."""
        if not (dates := list(dates)):
            return self
        edges, ties, arcs = self.edges.tolist(), self.ties.tolist(), self.arcs.tolist()
        widths = self.widths.tolist()
        for date in dates:
            if not edges[0] < date < edges[-1]:
                continue
            right = bisect_left(edges, date)
            near = right if edges[right] - date < date - edges[right - 1] else right - 1
            gap = abs(edges[near] - date)
            if ties[near] == FLOATING and gap < 0.3 * widths[right - 1]:
                edges[near], ties[near] = date, tie
            elif gap > 1e-10 * max(abs(date), widths[right - 1]):
                near = right
                edges.insert(near, date)
                ties.insert(near, tie)
                arcs.insert(near, arcs[near - 1])
                widths.insert(near, 0.0)
            else:
                continue
            widths[near - 1 : near + 1] = date - edges[near - 1], edges[near + 1] - date
        return Mesh(np.array(edges), np.array(widths), self.degree, np.array(ties), np.array(arcs))

    def cut(self, cuts: dict[int, np.ndarray]) -> Mesh:
        """With elements divided at the given places between 0 and 1."""
        if not cuts:
            return self
        counts = np.ones(len(self), dtype=int)
        counts[list(cuts)] += np.array([len(places) for places in cuts.values()])
        owners, firsts = np.arange(len(self)).repeat(counts), counts.cumsum() - counts
        lefts, rights = np.zeros(len(owners)), np.ones(len(owners))
        for i, places in cuts.items():
            rights[firsts[i] : firsts[i] + len(places)] = places
            lefts[firsts[i] + 1 : firsts[i] + 1 + len(places)] = places
        ties = np.full(len(owners) + 1, FLOATING)
        ties[firsts], ties[-1] = self.ties[:-1], FIXED
        edges = np.append(self.edges[owners] + self.widths[owners] * lefts, self.end)
        return Mesh(
            edges, self.widths[owners] * (rights - lefts), self.degree, ties, self.arcs[owners]
        )

    def extended(self, end: float, widest: float = np.inf) -> Mesh:
        """Continued to a later end, with elements that grow up to `widest`."""
        first = min(max(self.widths[-3:].max(), (self.end - self.start) / 12), widest)
        more = self.end + graded(end - self.end, first, 1.35, widest)[1:]
        return Mesh(
            np.append(self.edges, more),
            np.append(self.widths, np.diff([self.end, *more])),
            self.degree,
            np.array([*self.ties[:-1], *[FLOATING] * len(more), FIXED]),
            np.append(self.arcs, np.full(len(more), self.arcs[-1])),
        )

    @cached_property
    def movement(self) -> np.ndarray:
        """How far each edge moves when one free switch date moves by one; a column a date."""
        anchors = np.flatnonzero(self.ties != FLOATING)
        free = sorted(set(self.ties[self.ties >= 0].tolist()))
        moves = [np.interp(self.edges, self.edges[anchors], self.ties[anchors] == j) for j in free]
        return np.array(moves).reshape(len(free), len(self.edges)).T

    def moved(self, change: np.ndarray) -> Mesh:
        """With the free switch dates moved."""
        if not change.size:
            return self
        shift = self.movement @ change
        stretch = np.zeros(len(self))
        anchors = np.flatnonzero(self.ties != FLOATING)
        for left, right in zip(anchors, anchors[1:], strict=False):
            stretch[left:right] = (shift[right] - shift[left]) / self.widths[left:right].sum()
        return replace(self, edges=self.edges + shift, widths=self.widths * (1 + stretch))


def graded(length: float, first: float, ratio: float, widest: float = np.inf) -> np.ndarray:
    """Edges from 0 to `length`, with widths that grow from about `first` by `ratio`."""
    edges, width = [0.0], min(first, widest)
    while edges[-1] + 0.4 * width < length or len(edges) == 1:
        edges.append(edges[-1] + width)
        width = min(width * ratio, widest)
    scaled = np.array(edges) * (length / edges[-1])
    scaled[-1] = length
    return scaled
