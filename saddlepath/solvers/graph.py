"""A programme as one CasADi graph, for the solvers in CasADi's wheel."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from saddlepath.discretize.nlp import Nlp
from saddlepath.errors import ModelError
from saddlepath.solvers.interrupts import interruptible


def _matrix(matrix: Any) -> Any:
    columns = sparse.csc_matrix(matrix)
    columns.sum_duplicates()
    columns.eliminate_zeros()
    return ca.DM(columns)


def rows_of(nlp: Nlp, u: Any) -> Any:
    """`Nlp.values` of a symbol. CasADi differentiates it afresh."""
    height = len(nlp.constant)
    rows, columns, factors = nlp.linear
    linear = sparse.coo_array((factors, (rows, columns)), shape=(height, nlp.unknowns))
    total = ca.mtimes(_matrix(linear), u) + nlp.constant
    for term in nlp.terms:
        count, width = term.offset.shape
        if not term.rows.size:
            continue
        inputs = ca.reshape(ca.mtimes(_matrix(term.reads), u) + term.offset.ravel(), width, count)
        outputs = term.kernel.function.map(count)(inputs, term.data.T)
        places = (term.rows.ravel(), np.arange(term.rows.size))
        adding = sparse.coo_array((term.weights.ravel(), places), shape=(height, term.rows.size))
        total += ca.mtimes(_matrix(adding), ca.vec(outputs))
    return total * nlp.scale


def solved(
    plugin: str, nlp: Nlp, start: np.ndarray, options: Mapping[str, Any]
) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """A solver's statistics, unknowns and multipliers. CasADi's signs are those of `Outcome`."""
    with interruptible():
        u = ca.MX.sym("u", nlp.unknowns)
        rows = rows_of(nlp, u)
        chosen: dict[str, Any] = {
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "calc_lam_x": False,
            plugin: dict(options),
        }
        if nlp.square and plugin == "ipopt":
            # Newton's step for a square system does not depend on second derivatives.
            given = [u, ca.MX.sym("p", 0), ca.MX.sym("f"), ca.MX.sym("g", nlp.constraints)]
            chosen["hess_lag"] = ca.Function("flat", given, [ca.MX(nlp.unknowns, nlp.unknowns)])
        programme = {"x": u, "f": rows[nlp.constraints], "g": rows[: nlp.constraints]}
        try:
            solver = ca.nlpsol("solver", plugin, programme, chosen)
        except (RuntimeError, NotImplementedError) as error:
            reason = str(error).strip().splitlines()[-1].rpartition(": ")[2]
            raise Refused(reason) from error
        try:
            result = solver(
                x0=start, lbx=nlp.lower, ubx=nlp.upper, lbg=nlp.row_lower, ubg=nlp.row_upper
            )
        except RuntimeError:  # an error in the algorithm, after which CasADi gives no point
            return {"return_status": "Error in the algorithm"}, start, np.zeros(nlp.constraints)
    return solver.stats(), result["x"].full().ravel(), result["lam_g"].full().ravel()


class Refused(ModelError):
    """A solver cannot be set up with these options."""
