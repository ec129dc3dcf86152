"""The equations' own expressions, evaluated along given paths."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from saddlepath.discretize import shifts
from saddlepath.discretize.equations import END, START, Equations
from saddlepath.discretize.kernel import Kernel
from saddlepath.discretize.mesh import graded
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.radau import radau
from saddlepath.discretize.summed import kernel_of
from saddlepath.discretize.symbolic import SX, as_sx, column, involves, symbols_in


def kernel(eq: Equations, key: Hashable, outputs: Callable[[], list[SX]]) -> Kernel:
    """Expressions of one instant, compiled once."""
    return eq.derived(key, lambda: _compiled(eq, eq.instant, eq.data, outputs()))


def static_kernel(eq: Equations, key: Hashable, outputs: Callable[[], list[SX]]) -> Kernel:
    """Expressions with no date, compiled once."""
    return eq.derived(key, lambda: _compiled(eq, eq.static, eq.numbers, outputs()))


def _compiled(eq: Equations, unknowns: SX, data: SX, outputs: list[SX]) -> Kernel:
    """The same expressions under another key share their kernel."""
    parts = [as_sx(output) for output in outputs]
    if not all(part.is_scalar(True) for part in parts):
        parts = column(parts).elements()
    key = (data is eq.data, *(part.element_hash() for part in parts))
    return eq.derived(key, lambda: kernel_of(eq, unknowns, data, column(parts)))


def instants(
    problem: Problem,
    paths: Paths,
    dates: np.ndarray | None = None,
    when: np.ndarray | None = None,
    only_for: Kernel | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """`Equations.instant` and `Equations.data` at dates; by default at the nodes.

    With `only_for`, the shifts that this kernel does not use are left at zero.
    """
    eq, mesh = problem.equations, paths.mesh
    paths, at = paths.only(eq.names), None
    if dates is None:
        dates, when, levels = mesh.dates, mesh.middles, paths.levels
    else:
        at = dates, when = dates, dates if when is None else when
        levels = paths.at(dates, when - dates)
    data = problem.data(dates, when)
    if not (eq.shifts or eq.moving_constants):
        return levels, data
    more = np.zeros((len(dates), len(eq.shifts) + len(eq.moving_constants)))
    for i, shift in enumerate(eq.shifts):
        if only_for is None or shift.symbol.element_hash() in only_for.symbols:
            source = eq.index[shift.source]
            read = shifts.stencil(problem, i, mesh, paths.growth[source], at)
            parts = np.vecdot(read.weights, paths.values[read.elements, :, source])
            known = read.known(problem.outside.get(shift.name), paths.drift[source])
            more[:, i] = known + np.bincount(read.instants, parts, len(dates))
    more[:, len(eq.shifts) :] = [
        paths.constants.get(eq.constants[i].name, 0.0) for i in eq.moving_constants
    ]
    return np.concatenate([levels, more], axis=1), data


def static(problem: Problem, paths: Paths, integrals: np.ndarray) -> np.ndarray:
    """`Equations.static`, as one row."""
    eq, mesh = problem.equations, paths.mesh
    dates = [{START: mesh.start, END: mesh.end}.get(p.date, p.date) for p in eq.points]
    levels = {mesh.start: paths.values[0, 0], mesh.end: paths.levels[-1]}
    if inner := sorted(set(dates) - set(levels)):
        levels |= zip(inner, paths.at(np.array(inner), 1.0), strict=True)
    points = [levels[d][paths.index[p.variable]] for d, p in zip(dates, eq.points, strict=True)]
    constants = [paths.constants.get(c.name, 0.0) for c in eq.constants]
    return np.concatenate([points, integrals, constants])[None]


def balances(eq: Equations) -> Kernel:
    """The rates, the equations, the slack in each complementarity, and then each price."""
    sides = [*(pair.slack for pair in eq.pairs), *(pair.price for pair in eq.pairs)]
    return kernel(eq, "balance", lambda: [*eq.rates, *(row.expr for row in eq.equations), *sides])


def outputs(eq: Equations) -> Kernel:
    """The named expressions."""
    return kernel(eq, "outputs", lambda: list(eq.outputs.values()))


def flows(eq: Equations) -> Kernel:
    """The integrands."""
    return kernel(eq, "flows", lambda: [integral.flow for integral in eq.integrals])


def flows_along(problem: Problem, paths: Paths, dates: np.ndarray | None = None) -> np.ndarray:
    """The integrands at dates; by default at the nodes."""
    integrands = flows(problem.equations)
    return integrands(*instants(problem, paths, dates, only_for=integrands))


def integrals(problem: Problem, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
    """Each integral over the mesh, and over the rest of an endless horizon."""
    mesh, count = paths.mesh, len(problem.equations.integrals)
    if not count:
        return np.zeros(0), np.zeros(0)
    # The mesh follows the paths, and its elements may be far too long for the discount factor.
    paths, speeds = paths.only(problem.equations.names), np.abs(problem.rates).tolist()
    fastest, slowest = max(speeds), min(speeds)
    felt = (mesh.edges[:-1] - mesh.start) * max(slowest - np.abs(paths.growth).max() * 3, 0) < 45
    parts = np.ceil(mesh.widths * fastest / (mesh.degree / 4)) * felt
    # A steep factor soon dies out, so beyond a hundred parts they may grow.
    cuts = {
        i: graded(1.0, 1 / parts[i], 1.04, max(1 / parts[i], 0.01))[1:-1]
        for i in (parts > 1).nonzero()[0].tolist()
    }
    fine = paths.on(mesh.cut(cuts)) if cuts and mesh.degree > 4 else paths
    dates, weights = fine.mesh.dates, fine.mesh.weights
    values = flows_along(problem, fine)
    # A flow may be infinite at the very end, where a stock runs out, and still have an integral.
    values[-1] = np.where(np.isinf(values[-1]), values[-2], values[-1])
    values *= np.exp((mesh.start - dates)[:, None] * problem.rates)
    if not problem.endless:
        return weights @ values, np.zeros(count)
    resting = not paths.trending and problem.rates.min() > 0 and _undated(problem.equations)
    return weights @ values, values[-1] / problem.rates if resting else _tails(problem, paths)


def _undated(eq: Equations) -> bool:
    """Whether the integrands stand still where the paths do."""
    moving = [eq.t, eq.when, eq.signals, *(shift.symbol for shift in eq.shifts)]
    return eq.derived(
        "undated flows",
        lambda: eq.held.isdisjoint(symbols_in(moving)) or not involves(flows(eq).outputs, moving),
    )


def _tails(problem: Problem, paths: Paths) -> np.ndarray:
    """Equal panels along the long-run path, then the series that they turn into."""
    mesh, element, panels = paths.mesh, radau(10), 20
    pace = max(np.abs(problem.rates).max(), np.abs(paths.growth).max(), 1 / (mesh.end - mesh.start))
    width = 2 / pace
    elapsed = width * (np.arange(panels)[:, None] + element.nodes).ravel()
    values = flows_along(problem, paths, mesh.end + elapsed)
    values *= np.exp(-np.outer(elapsed, problem.rates))
    sums = width * np.einsum("j,kjv->kv", element.weights, values.reshape(panels, 10, -1))
    ratio = np.where(sums[-2] == 0, 0, sums[-1] / sums[-2])
    rest = _remainder(sums)
    tails = (sums.sum(axis=0) + rest) * np.exp(-problem.rates * (mesh.end - mesh.start))
    # An undiscounted flow that has died away leaves a remainder that is only the path's own error.
    peak = np.abs(np.nan_to_num(flows_along(problem, paths))).max(axis=0)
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
