"""What a solution shows: its paths with their long-run continuation, and its numbers."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from saddlepath.discretize import evaluate
from saddlepath.discretize.direct import pinned
from saddlepath.discretize.equations import START
from saddlepath.discretize.paths import Paths, finite, trend
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.symbolic import symbols_in


@dataclass
class Reported:
    """Paths, what their errors are measured against, and how they go on after the mesh.

    A path in `tails` moves by slope * (exp(rate s) - 1) / rate after the end. With a NaN slope it
    follows no such law. Every other path keeps its growth rate.
    """

    paths: Paths
    sizes: np.ndarray
    tails: dict[str, tuple[float, float]]
    magnifying: tuple[str, ...] = ()  # expressions, such as logarithms, of a variable that fades


def reported(problem: Problem, paths: Paths, hidden: frozenset[str]) -> Reported:
    """The paths that are not hidden, then the named expressions."""
    eq, mesh = problem.equations, paths.mesh
    own = paths.only([name for name in paths.names if name not in hidden])
    own_sizes = _with_seeds(problem, own)
    # Some elements are so short that what jumps or explodes inside them is let be.
    if (instant := mesh.widths < 1e-10 * (mesh.end - mesh.start)).any():
        algebraic = {variable.name for variable in eq.algebraics}
        at_a_jump = instant & (mesh.remaining[:-1] > 1e-6 * mesh.remaining[0])
        own_sizes[np.ix_(at_a_jump, [name in algebraic for name in own.names])] = np.inf
    if not eq.outputs:
        return Reported(own, own_sizes, {})
    names, kernel = (
        list(eq.outputs),
        evaluate.outputs(eq),
    )
    unknowns, data = evaluate.instants(problem, paths)
    faded = _with_faded_sizes(problem, paths, unknowns)
    levels, terms = kernel.with_term_sizes(unknowns, data, unknowns if faded is None else faded)
    # An expression may be infinite at the very end, where a stock runs out.
    levels[-1] = np.where(np.isfinite(levels[-1]), levels[-1], levels[-2 % len(levels)])
    growth, tails = np.zeros(len(names)), {}
    if problem.endless and (
        paths.trending
        or (eq.dated and not kernel.symbols.isdisjoint(symbols_in([eq.t, eq.signals])))
    ):
        step = 0.37 / max(np.abs(paths.growth).max(), 10 / (mesh.end - mesh.start))
        later = evaluate.instants(problem, paths, mesh.end + step * np.array([0, 1, 2, 5]))
        for i, (values, size) in enumerate(
            zip(kernel(*later).T, kernel.term_sizes(*later).T, strict=True)
        ):
            growth[i], tail = _continuation(values, size, step)
            if tail is not None:
                tails[names[i]] = tail
    outputs = Paths.from_nodes(mesh, names, levels, growth)
    floor = (
        (terms / trend(growth, mesh.dates - mesh.start))
        .reshape(len(mesh), mesh.degree, -1)
        .max(axis=1)
    )
    sizes = np.maximum(outputs.sizes, 0.1 * floor)
    sizes[instant] = np.inf
    sizes[:, ~np.isfinite(levels).all(axis=0)] = np.inf
    magnifying = (
        () if faded is None else tuple(compress(names, floor[-1] > 1e4 * outputs.sizes[-1]))
    )
    return Reported(own.joined(outputs), np.hstack([own_sizes, sizes]), tails, magnifying)


def _with_faded_sizes(problem: Problem, paths: Paths, unknowns: np.ndarray) -> np.ndarray | None:
    """The unknowns, with the size of its error in place of a variable that fades for ever."""
    if not problem.endless:
        return None
    own = paths.only(problem.equations.names)
    faded = np.abs(own.values[-1, -1]) < 1e-5 * np.minimum(own.peaks.max(axis=0), 1)
    if not faded.any():
        return None
    errors = 10 * own.sizes.repeat(own.mesh.degree, axis=0)
    errors *= trend(own.growth, own.mesh.dates - own.mesh.start)
    sizes = unknowns.copy()
    sizes[:, faded.nonzero()[0]] = errors[:, faded]
    return sizes


def quadrature_errors(problem: Problem, paths: Paths) -> np.ndarray:
    """For each element, the share of an integral that a kink or a jump in its flow may cost."""
    mesh, names = paths.mesh, [integral.name for integral in problem.equations.integrals]
    if not names or mesh.degree < 3:
        return np.zeros(len(mesh))
    flows = finite(evaluate.flows_along(problem, paths))
    shaped = flows.reshape(len(mesh), mesh.degree, -1)
    terms = np.abs(np.einsum("kj,ejv->kev", mesh.element.nodes_to_legendre, shaped))
    # The quadrature is of twice the degree, so only terms that fail to fall off count.
    tail, head = terms[-2:].max(axis=0), terms[1:3].max(axis=0)
    weights = mesh.widths[:, None] * np.exp(-np.outer(mesh.edges[:-1] - mesh.start, problem.rates))
    total = np.maximum((weights * terms[0]).sum(axis=0), 1)
    return np.nan_to_num(
        weights * tail * np.minimum(10 * tail / (head + 1e-300), 1) ** 2 / total
    ).max(axis=1)


def _with_seeds(problem: Problem, paths: Paths) -> np.ndarray:
    """Sizes in which a stock that starts tiny is judged by its own size until it peaks.

    Long elements damp its growth, and would otherwise pass off the seed as rounding.
    """
    sizes = paths.sizes.copy()
    given = {row.name for row in problem.equations.conditions}
    for (name, date), seed in pinned(problem).items():
        i = paths.index.get(name)
        if (
            i is not None
            and date == START
            and 0 < abs(seed) < 1e-3 * sizes[0, i]
            and f"the initial {name}" not in given
        ):
            local = np.abs(paths.values[:, :, i]).max(axis=1)
            rising = slice(int(np.argmax(local)) + 1)
            sizes[:, i] = np.minimum(sizes[:, i], np.maximum(local, local.max()))
            sizes[rising, i] = np.maximum(local[rising], abs(seed))
    return sizes


def _continuation(
    values: np.ndarray, size: np.ndarray, step: float
) -> tuple[float, tuple[float, float] | None]:
    """The growth rate, or failing that the tail, that fits values after 0, 1, 2 and 5 steps."""
    noise = 1e-7 * np.maximum(size, np.abs(values))[-1]
    if (np.abs(values) <= 1e-7 * size).all() or abs(values[3] - values[0]) + abs(
        values[1] - values[0]
    ) <= 1e-5 * noise:
        return 0.0, (0.0, 0.0) if size[0] != size[3] else None
    ratio = values[1] / values[0]
    if ratio > 0 and abs(values[0] * ratio**5 - values[3]) <= noise:
        change = float(np.log(values[3] / values[0]))
        return (change / (5 * step) if abs(change) > 1e-10 else 0.0), None
    ratio = (values[2] - values[1]) / (values[1] - values[0])
    if (
        ratio > 0
        and abs(values[0] + (values[1] - values[0]) * sum(ratio**k for k in range(5)) - values[3])
        <= 10 * noise
    ):
        rate = float(np.log(ratio) / step) if abs(ratio - 1) > 1e-9 else 1e-300
        return 0.0, (float((values[1] - values[0]) * rate / np.expm1(rate * step)), rate)
    return 0.0, (np.nan, 0.0)


def numbers(
    problem: Problem, paths: Paths, totals: np.ndarray | None = None
) -> tuple[float | None, dict[str, float]]:
    """The objective, and the value of each present value, named expression and constant."""
    eq = problem.equations
    if totals is None:
        totals = np.add(*evaluate.integrals(problem, paths))
    objective = [] if eq.objective is None else [eq.objective]
    kernel = evaluate.static_kernel(eq, "values", lambda: [*eq.values.values(), *objective])
    found = kernel(evaluate.static(problem, paths, totals), problem.numbers[None])[0].tolist()
    values = {c.name: paths.constants[c.name] for c in eq.constants if c.role == "declared"}
    return found[-1] if objective else None, values | dict(zip(eq.values, found, strict=False))
