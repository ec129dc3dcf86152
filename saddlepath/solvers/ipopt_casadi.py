"""The IPOPT in CasADi's wheel: another build, with derivatives that CasADi assembles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from saddlepath.discretize.nlp import Nlp
from saddlepath.errors import ModelError
from saddlepath.solvers import graph, ipopt
from saddlepath.solvers.interface import Outcome, Status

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
    try:
        stats, unknowns, multipliers = graph.solved(
            "ipopt", nlp, start, ipopt.settings(nlp, warm) | dict(options)
        )
        if (status := stats["return_status"]) == "Invalid_Option":
            raise graph.Refused("this build cannot honour them")
    except graph.Refused as reason:
        raise ModelError(f"IPOPT refuses the options {dict(options)}: {reason}") from None
    return Outcome(STATUSES.get(status, "failed"), status.replace("_", " "), unknowns, multipliers)
