"""The laws of motion, integrated by SciPy over short spans and set against the collocated path."""

from __future__ import annotations

import numpy as np
from scipy.integrate import solve_ivp

from saddlepath.analysis.refine import Answer
from saddlepath.discretize import evaluate
from saddlepath.discretize.paths import trend
from saddlepath.errors import SolveError

_MOST_ELEMENTS = 60


def integration_gap(answer: Answer) -> float:
    """The largest relative gap in a state at the end of a span.

    Controls, lags and leads are read from the path. Spans are short, since a saddle path repels.
    """
    problem, eq = answer.problem, answer.problem.equations
    paths = answer.paths.only([variable.name for variable in eq.paths])
    mesh, states, width = paths.mesh, len(eq.states), len(eq.paths)
    # The last instants of a stock that runs out are singular.
    usable = np.flatnonzero(mesh.remaining[:-1] > 1e-4 * mesh.remaining[0])
    roughest = np.argsort(-np.nan_to_num(paths.roughness(paths.sizes)).max(axis=1)[usable])
    elements = np.repeat(usable[roughest[:_MOST_ELEMENTS]], 2)
    # Spans end between the nodes, where collocation is at its worst.
    first = mesh.edges[elements] + mesh.widths[elements] * np.resize([0, 0.45], len(elements))
    when = mesh.edges[elements] + mesh.widths[elements] / 2
    kernel = evaluate.kernel(eq, "motion", lambda: [*eq.rates, *(r.expr for r in eq.equations)])
    sizes = paths.sizes[elements] * trend(paths.growth, first - mesh.start)
    slopes = kernel.dense_jacobian(*evaluate.instants(problem, paths, first, when))
    slopes = _finite(slopes[:, :, :width] * sizes[:, None])
    response = slopes[:, :states, :states]
    if eq.equations:
        response = response - slopes[:, :states, states:] @ _shortest(
            slopes[:, states:, states:], slopes[:, states:, :states]
        )
    pace = np.abs(np.linalg.eigvals(response / sizes[:, :states, None])).max(axis=1)
    spans = np.minimum(0.45 * mesh.widths[elements], 1.5 / np.maximum(pace, 1e-300))

    def rates(share: float, scaled: np.ndarray) -> np.ndarray:
        unknowns, data = evaluate.instants(problem, paths, first + share * spans, when)
        unknowns[:, :states] = scaled.reshape(-1, states) * sizes[:, :states]
        if eq.equations:  # algebraic variables follow the integrated states, and not the path
            on_others = kernel.dense_jacobian(unknowns, data)[:, states:, states:width]
            gaps = _finite(kernel(unknowns, data)[:, states:, None])
            change = _shortest(_finite(on_others * sizes[:, None, states:]), gaps)
            unknowns[:, states:width] -= change[:, :, 0] * sizes[:, states:]
        speeds = kernel(unknowns, data)[:, :states]
        if not np.isfinite(speeds).all():
            date = first[np.argwhere(~np.isfinite(speeds))[0, 0]]
            raise SolveError(
                f"The laws of motion are undefined between the nodes near t = {date:.6g}."
            )
        return (speeds * spans[:, None] / sizes[:, :states]).ravel()

    def collocated(dates: np.ndarray) -> np.ndarray:
        return (paths.at(dates, when - dates) / sizes)[:, :states].ravel()

    result = solve_ivp(rates, (0, 1), collocated(first), "DOP853", rtol=1e-11, atol=1e-12)
    if not result.success:
        raise SolveError(f"The integration stops: {result.message}")
    expected = collocated(first + spans)
    gaps = np.abs(result.y[:, -1] - expected) / np.maximum(np.abs(expected), 1)
    return float(gaps.max())


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, posinf=0, neginf=0)


def _shortest(matrices: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The shortest x with matrix @ x = target, for each matrix. An empty row is passed over."""
    scale = np.abs(matrices).max(axis=2, keepdims=True, initial=0)
    scale[scale == 0] = np.inf
    rows = matrices / scale
    normal = rows @ rows.mT + 1e-12 * np.eye(rows.shape[1])
    return rows.mT @ np.linalg.solve(normal, targets / scale)
