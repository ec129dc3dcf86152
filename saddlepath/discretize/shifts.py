"""Lags, leads and moving windows as weights on the collocation polynomials, and their kinks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.problem import Problem


@dataclass
class Samples:
    """A shift at each instant is `known`, plus a weighted sum of its source at other dates."""

    instants: np.ndarray
    dates: np.ndarray
    lean: np.ndarray
    weights: np.ndarray
    known: np.ndarray


def samples(
    problem: Problem,
    place: int,
    mesh: Mesh,
    t: np.ndarray,
    when: np.ndarray,
    projected: bool = False,
) -> Samples:
    """Where one shift reads its source, for instants at `t`; with `projected`, at the nodes."""
    shift, (distance, rate) = problem.equations.shifts[place], problem.shifts[place]
    if shift.window or projected:
        instants, dates, weights = (
            _window(mesh, t, distance, rate, problem.breaks)
            if shift.window
            else _projection(mesh, distance)
        )
        lean = np.zeros(len(dates))
    else:
        instants, dates, weights, lean = np.arange(len(t)), t + distance, np.ones(len(t)), when - t
    nudged = dates + np.sign(lean) * 1e-11 * np.maximum(np.abs(dates), abs(distance))
    outside = nudged < problem.start if distance < 0 else nudged > problem.end
    known = np.zeros(len(t))
    if (given := problem.outside.get(shift.name)) is not None and outside.any():
        values = given(dates[outside], dates[outside] + lean[outside])
        known += np.bincount(instants[outside], weights[outside] * values, len(t))
    return Samples(instants[~outside], dates[~outside], lean[~outside], weights[~outside], known)


def _projection(mesh: Mesh, distance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shifted source as the nearest polynomial on each element, in the mean.

    Reading it at single dates would let an optimiser hide a lagged control between them.
    """
    element, shifted = mesh.element, mesh.edges - distance
    fences = np.union1d(mesh.edges, shifted[(mesh.start < shifted) & (shifted < mesh.end)])
    widths = np.diff(fences)
    owners = mesh.locate(fences[:-1] + widths / 2)[0]
    kept = widths > 1e-9 * mesh.widths[owners]
    gauss, gauss_weights = legendre.leggauss(mesh.degree)
    dates = (fences[:-1, None] + np.outer(widths, (gauss + 1) / 2))[kept].ravel()
    owners = np.repeat(owners[kept], len(gauss))
    shares = np.outer(widths[kept], gauss_weights / 2).ravel() / mesh.widths[owners]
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
    reach = abs(distance) * np.linspace(0, 1, 9)[1:]
    beyond = [b + distance for b in breaks if not mesh.start < b + distance < mesh.end]
    fences = np.unique(np.concatenate([mesh.start - reach, mesh.edges, mesh.end + reach, beyond]))
    low, high = np.minimum(t, t + distance), np.maximum(t, t + distance)
    first = np.clip(np.searchsorted(fences, low, side="right") - 1, 0, len(fences) - 2)
    counts = np.maximum(np.minimum(np.searchsorted(fences, high), len(fences) - 1) - first, 1)
    instants = np.repeat(np.arange(len(t)), counts)
    stretch = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    left = np.where(stretch == first[instants], low[instants], fences[stretch])
    last = stretch == (first + counts - 1)[instants]
    right = np.where(last, high[instants], fences[stretch + 1])
    gauss, gauss_weights = legendre.leggauss(mesh.degree + int(abs(rate * distance) / 2))
    dates = left[:, None] + np.outer(right - left, (gauss + 1) / 2)
    weights = np.outer(right - left, gauss_weights / 2)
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
