"""A programme as one CasADi graph, for the solvers in CasADi's wheel."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from saddlepath.discretize.nlp import Nlp
from saddlepath.solvers.interface import Outcome, Status
from saddlepath.solvers.plugin import Reply


def _matrix(matrix: Any) -> Any:
    columns = sparse.csc_matrix(matrix)
    columns.sum_duplicates()
    columns.eliminate_zeros()
    return ca.DM(columns)


def rows_of(nlp: Nlp) -> Any:
    """`Nlp.values` as a function, which CasADi differentiates afresh."""
    height, u = len(nlp.constant), ca.MX.sym("u", nlp.unknowns)
    rows, columns, factors = nlp.linear
    linear = sparse.coo_array((factors, (rows, columns)), shape=(height, nlp.unknowns))
    total = ca.mtimes(_matrix(linear), u) + nlp.constant
    for term in nlp.terms:
        count, width = term.offset.shape
        if not term.rows.size:
            continue
        inputs = ca.reshape(
            ca.mtimes(_matrix(term.reads.matrix), u) + term.offset.ravel(), width, count
        )
        outputs = term.kernel.function.map(count)(inputs, term.data.T)
        places = (term.rows.ravel(), np.arange(term.rows.size))
        adding = sparse.coo_array((term.weights.ravel(), places), shape=(height, term.rows.size))
        total += ca.mtimes(_matrix(adding), ca.vec(outputs))
    return ca.Function("rows", [u], [total * nlp.scale])


def arguments_of(nlp: Nlp, start: np.ndarray) -> dict[str, Any]:
    """The start and the bounds, under CasADi's names."""
    names = ("x0", "lbx", "ubx", "lbg", "ubg")
    return dict(
        zip(names, (start, nlp.lower, nlp.upper, nlp.row_lower, nlp.row_upper), strict=True)
    )


def outcome(status: Status, message: str, reply: Reply, nlp: Nlp, start: np.ndarray) -> Outcome:
    """CasADi's multipliers have the signs of `Outcome`."""
    if reply[1] is None:
        return Outcome(status, message, start, np.zeros(nlp.constraints))
    return Outcome(status, message, reply[1], reply[2])
