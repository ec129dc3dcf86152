"""The equations' own expressions, evaluated along given paths."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from saddlepath.discretize import shifts
from saddlepath.discretize.equations import END, START, SX, Equations, column
from saddlepath.discretize.kernel import Kernel
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.radau import radau
from saddlepath.discretize.summed import kernel_of


def kernel(eq: Equations, key: Hashable, outputs: Callable[[], list[SX]]) -> Kernel:
    """Expressions of one instant, compiled once."""
    return eq.derived(key, lambda: kernel_of(eq, eq.instant, eq.data, column(outputs())))


def static_kernel(eq: Equations, key: Hashable, outputs: Callable[[], list[SX]]) -> Kernel:
    """Expressions with no date, compiled once."""
    return eq.derived(key, lambda: kernel_of(eq, eq.static, eq.numbers, column(outputs())))


def instants(
    problem: Problem, paths: Paths, dates: np.ndarray | None = None, when: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """`Equations.instant` and `Equations.data` at dates; by default at the nodes."""
    eq, mesh = problem.equations, paths.mesh
    paths = paths.only([v.name for v in eq.paths])
    if dates is None:
        dates, when, levels = mesh.dates, mesh.middles, paths.levels
    else:
        when = dates if when is None else when
        levels = paths.at(dates, when - dates)
    more = np.zeros((len(dates), len(eq.shifts) + len(eq.moving_constants)))
    for i, shift in enumerate(eq.shifts):
        read = shifts.samples(problem, i, mesh, dates, when)
        source = paths.only([shift.source]).at(read.dates, read.lean)[:, 0]
        more[:, i] = read.known + np.bincount(read.instants, source * read.weights, len(dates))
    more[:, len(eq.shifts) :] = [
        paths.constants.get(eq.constants[i].name, 0.0) for i in eq.moving_constants
    ]
    return np.hstack([levels, more]), problem.data(dates, when)


def static(problem: Problem, paths: Paths, integrals: np.ndarray) -> np.ndarray:
    """`Equations.static`, as one row."""
    eq, mesh = problem.equations, paths.mesh
    dates = [{START: mesh.start, END: mesh.end}.get(p.date, p.date) for p in eq.points]
    distinct, which = np.unique(dates, return_inverse=True)
    points = paths.at(distinct, 1.0)[which, [paths.index[p.variable] for p in eq.points]]
    constants = [paths.constants.get(c.name, 0.0) for c in eq.constants]
    return np.concatenate([points, integrals, constants])[None]


def flows(eq: Equations) -> Kernel:
    """The integrands."""
    return kernel(eq, "flows", lambda: [integral.flow for integral in eq.integrals])


def integrals(problem: Problem, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
    """Each integral over the mesh, and over the rest of an endless horizon."""
    mesh, count = paths.mesh, len(problem.equations.integrals)
    if not count:
        return np.zeros(0), np.zeros(0)
    # The mesh follows the paths, and its elements may be far too long for the discount factor.
    fastest, slowest = np.abs(problem.rates).max(), np.abs(problem.rates).min()
    felt = (mesh.edges[:-1] - mesh.start) * max(slowest - np.abs(paths.growth).max() * 3, 0) < 45
    parts = np.where(felt, np.minimum(np.ceil(mesh.widths * fastest / (mesh.degree / 4)), 100), 1)
    cuts = {
        i: np.linspace(0, 1, int(parts[i]) + 1)[1:-1] for i in np.flatnonzero(parts > 1).tolist()
    }
    fine = paths.on(mesh.cut(cuts)) if cuts and mesh.degree > 4 else paths
    dates, weights = fine.mesh.dates, fine.mesh.weights
    values = flows(problem.equations)(*instants(problem, fine))
    # A flow may be infinite at the very end, where a stock runs out, and still have an integral.
    values[-1] = np.where(np.isinf(values[-1]), values[-2], values[-1])
    body = weights @ (values * np.exp(-np.outer(dates - mesh.start, problem.rates)))
    return body, _tails(problem, paths) if problem.endless else np.zeros(count)


def _tails(problem: Problem, paths: Paths) -> np.ndarray:
    """Equal panels along the long-run path, then the series that they turn into."""
    mesh, element, panels = paths.mesh, radau(10), 20
    pace = max(np.abs(problem.rates).max(), np.abs(paths.growth).max(), 1 / (mesh.end - mesh.start))
    width = 2 / pace
    elapsed = width * (np.arange(panels)[:, None] + element.nodes).ravel()
    values = flows(problem.equations)(*instants(problem, paths, mesh.end + elapsed))
    values *= np.exp(-np.outer(elapsed, problem.rates))
    sums = width * np.einsum("j,kjv->kv", element.weights, values.reshape(panels, 10, -1))
    ratio = np.where(sums[-2] == 0, 0, sums[-1] / sums[-2])
    rest = _remainder(sums)
    tails = (sums.sum(axis=0) + rest) * np.exp(-problem.rates * (mesh.end - mesh.start))
    # An undiscounted flow that has died away leaves a remainder that is only the path's own error.
    peak = np.abs(np.nan_to_num(flows(problem.equations)(*instants(problem, paths)))).max(axis=0)
    spent = (problem.rates == 0) & (np.abs(values[-1]) <= 1e-7 * peak) & (ratio > 1 - 1e-6)
    return np.where(spent, 0.0, np.where(np.isinf(rest), rest, tails))


def _remainder(sums: np.ndarray) -> np.ndarray:
    """The sum of all later panels, if they go on as a mix of two geometric series do.

    That covers a power of a growing variable plus a constant, and its logarithm.
    """
    a, b, c, d = sums[-4:] / np.where(sums[-1] == 0, 1, sums[-1])
    single = np.abs(b * b - a * c) <= 1e-9 * b * b
    first = np.where(single, d / c, (b * c - a * d) / (b * b - a * c))
    second = np.where(single, 0, (b * d - c * c) / (b * b - a * c))
    rest = sums[-1] * (first * d + second * (c + d)) / (1 - first - second)
    largest = np.abs(first / 2 + np.sqrt(first**2 / 4 + second + 0j))
    # A second series that is only rounding can have any ratio, so the plain one decides then.
    plain = (largest >= 1 - 1e-9) & (np.abs(d) < (1 - 1e-9) * np.abs(c))
    rest = np.where(plain, sums[-1] * d / (c - d), rest)
    fades = (largest < 1 - 1e-9) | (
        plain
        & (
            (np.abs(b * b - a * c) < 1e-6 * b * b)
            | (np.abs(sums[-1]) < 1e-9 * np.abs(sums).max(axis=0))
        )
    )
    negligible = np.abs(sums[-3:]).max(axis=0) <= 1e-15 * np.abs(sums).max(axis=0)
    return np.where(negligible, 0.0, np.where(fades, rest, np.inf * np.sign(sums[-1])))
