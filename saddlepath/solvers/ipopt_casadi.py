"""The IPOPT in CasADi's wheel: another build, with derivatives that CasADi assembles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from saddlepath.discretize.nlp import Nlp
from saddlepath.errors import ModelError
from saddlepath.solvers import graph, ipopt, plugin
from saddlepath.solvers.interface import Outcome, Status
from saddlepath.solvers.interrupts import interruptible

# The names of the codes in `ipopt.STATUSES`.
STATUSES: dict[str, Status] = {
    "Solve_Succeeded": "solved",
    "Solved_To_Acceptable_Level": "solved",
    "Feasible_Point_Found": "solved",
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "unbounded",
    "Invalid_Number_Detected": "undefined",
}


def run(nlp: Nlp, start: np.ndarray, options: Mapping[str, Any], warm: bool) -> Outcome:
    """Solve one programme."""
    chosen: dict[str, Any] = {"ipopt": ipopt.settings(nlp, warm) | dict(options)}
    if nlp.square:  # Newton's step for a square system does not depend on second derivatives
        given = [ca.MX.sym("input", size) for size in (nlp.unknowns, 0, 1, nlp.constraints)]
        chosen["hess_lag"] = ca.Function("flat", given, [ca.MX(nlp.unknowns, nlp.unknowns)])
    with interruptible():
        reply = plugin.called("ipopt", graph.rows_of(nlp), chosen, graph.arguments_of(nlp, start))
    words = reply[0]["return_status"]
    if reply[0].get("refused") or words == "Invalid_Option":
        reason = "this build cannot honour them" if words == "Invalid_Option" else words
        raise ModelError(f"IPOPT refuses the options {dict(options)}: {reason}")
    return graph.outcome(STATUSES.get(words, "failed"), words.replace("_", " "), reply, nlp, start)
