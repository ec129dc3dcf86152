"""Lags, leads and moving windows as weights on the collocation polynomials, and their kinks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.signals import Signal


@dataclass
class Stencil:
    """A shift at each instant, as a sum of weights on the points of its source's elements."""

    instants: np.ndarray
    elements: np.ndarray
    weights: np.ndarray  # one row for each instant and element
    beyond: np.ndarray  # by instant, the weight on the source's drift after the mesh
    outside: tuple[np.ndarray, ...]  # instants, dates, leans and weights on a history or a future

    def known(self, given: Signal | None, drift: float) -> np.ndarray:
        """The part that no unknown moves."""
        instants, dates, lean, weights = self.outside
        known = self.beyond * drift
        if given is None or not len(dates):
            return known
        return known + np.bincount(instants, weights * given(dates, dates + lean), len(known))


def stencil(
    problem: Problem,
    place: int,
    mesh: Mesh,
    growth: float,
    at: tuple[np.ndarray, np.ndarray] | None = None,
    projected: bool = False,
) -> Stencil:
    """How one shift reads a source that grows at this rate: at the nodes, or `at` (t, when)."""
    window, (distance, rate) = problem.equations.shifts[place].window, problem.shifts[place]
    key = (window, projected, distance, rate, growth, problem.start, problem.end, *problem.breaks)
    if at is None and key in mesh.kept:
        return mesh.kept[key]
    t, when = at or (mesh.dates, mesh.middles)
    if window or projected:
        instants, dates, weights = (
            _window(mesh, t, distance, rate, problem.breaks)
            if window
            else _projection(mesh, distance)
        )
        lean, nudged = np.zeros(len(dates)), dates
    else:
        instants, dates, weights, lean = np.arange(len(t)), t + distance, np.ones(len(t)), when - t
        nudged = dates + np.sign(lean) * 1e-11 * np.maximum(np.abs(dates), abs(distance))
    out = nudged < problem.start if distance < 0 else nudged > problem.end
    samples, inside = (instants, dates, lean, weights), ~out
    instants, dates, lean, weights = (part[inside] for part in samples)
    beyond = np.bincount(instants, weights * np.maximum(dates - mesh.end, 0), len(t))
    elements, where = mesh.locate(dates, lean)
    if growth:
        weights = weights * np.exp(growth * (dates - mesh.start))
    table = mesh.element.through_points(where) * weights[:, None]
    if (window or projected) and len(dates):  # many samples share an instant and an element
        pairs = instants * len(mesh) + elements
        order = pairs.argsort(kind="stable")
        firsts = np.append(0, (np.diff(pairs[order])).nonzero()[0] + 1)
        table = np.add.reduceat(table[order], firsts)
        instants, elements = instants[order[firsts]], elements[order[firsts]]
    found = Stencil(instants, elements, table, beyond, tuple(part[out] for part in samples))
    if at is None:
        mesh.kept[key] = found
    return found


@cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points and weights on [0, 1]."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def _projection(mesh: Mesh, distance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shifted source as the nearest polynomial on each element, in the mean.

    Reading it at single dates would let an optimiser hide a lagged control between them.
    """
    element, shifted = mesh.element, mesh.edges - distance
    fences = np.union1d(mesh.edges, shifted[(mesh.start < shifted) & (shifted < mesh.end)])
    widths = np.diff(fences)
    owners = mesh.locate(fences[:-1] + widths / 2)[0]
    kept = widths > 1e-9 * mesh.widths[owners]
    gauss, gauss_weights = _gauss(mesh.degree)
    dates = (fences[:-1, None] + np.outer(widths, gauss))[kept].ravel()
    owners = np.repeat(owners[kept], len(gauss))
    shares = np.outer(widths[kept], gauss_weights).ravel() / mesh.widths[owners]
    basis = element.through_nodes((dates - mesh.edges[owners]) / mesh.widths[owners])
    nodes = owners[:, None] * mesh.degree + np.arange(mesh.degree)
    weights = basis * shares[:, None] / element.weights
    return nodes.ravel(), np.repeat(dates + distance, mesh.degree), weights.ravel()


def _window(
    mesh: Mesh, t: np.ndarray, distance: float, rate: float, breaks: list[float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss points on each stretch of a window on which its source is one smooth piece."""
    if rate * abs(distance) > 40:  # the rest has no weight
        distance = np.sign(distance) * 40 / rate
    reach = abs(distance) * np.arange(1, 9) / 8
    beyond = [b + distance for b in breaks if not mesh.start < b + distance < mesh.end]
    fences = np.unique(np.concatenate([mesh.start - reach, mesh.edges, mesh.end + reach, beyond]))
    low, high = np.minimum(t, t + distance), np.maximum(t, t + distance)
    first = fences[1:-1].searchsorted(low, side="right")
    counts = np.maximum(np.minimum(np.searchsorted(fences, high), len(fences) - 1) - first, 1)
    instants = np.repeat(np.arange(len(t)), counts)
    stretch = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    left = np.where(stretch == first[instants], low[instants], fences[stretch])
    last = stretch == (first + counts - 1)[instants]
    right = np.where(last, high[instants], fences[stretch + 1])
    gauss, gauss_weights = _gauss(mesh.degree + int(abs(rate * distance) / 2))
    dates = left[:, None] + (right - left)[:, None] * gauss
    weights = (right - left)[:, None] * gauss_weights
    if rate:
        weights *= np.exp(-rate * np.abs(dates - t[instants, None]))
    return np.repeat(instants, len(gauss)), dates.ravel(), weights.ravel()


def steady_factors(problem: Problem, windows: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """Each shift as a multiple of its source, when the sources grow at these rates."""
    distance, rate = problem.shifts.T
    exponent = growth * distance - np.where(windows, rate * np.abs(distance), 0)
    safe = np.where(np.abs(exponent) < 1e-14, 1e-14, exponent)
    return np.where(windows, np.abs(distance) * np.expm1(safe) / safe, np.exp(exponent))


def echoes(problem: Problem, origins: Iterable[float], end: float, depth: int) -> list[list[float]]:
    """The dates to which shifts carry a kink at the origins: one list for each step."""
    distances = np.unique(-problem.shifts[:, 0])
    if problem.equations.objective is not None:  # a planner looks ahead to what a lag will do
        distances = np.union1d(distances, -distances)
    front = np.array(list(origins))
    seen, steps = set(np.round(front, 9).tolist()), list[list[float]]()
    while len(steps) < depth and len(seen) < 2000 and front.size:
        reached = np.add.outer(front, distances).ravel()
        inside = reached[(problem.start < reached) & (reached < end)].tolist()
        fresh = {round(date, 9): date for date in inside if round(date, 9) not in seen}
        seen |= fresh.keys()
        front = np.array(sorted(fresh.values()))
        steps.append(front.tolist())
    return steps
