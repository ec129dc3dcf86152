"""What every solver takes and gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from saddlepath.discretize.nlp import Nlp

Status = Literal["solved", "infeasible", "unbounded", "undefined", "failed"]


@dataclass
class Outcome:
    """Where a solver stopped.

    The multipliers follow one convention: the gradient of objective + multipliers @ constraints
    vanishes in every unknown that is off its bounds.
    """

    status: Status
    message: str  # the solver's own words
    unknowns: np.ndarray
    multipliers: np.ndarray


@dataclass(frozen=True)
class Solver:
    """A solver with the user's options. `warm` tells it that the start is close to an answer."""

    name: str
    run: Callable[[Nlp, np.ndarray, Mapping[str, Any], bool], Outcome]
    options: Mapping[str, Any]

    def roughly(self, **options: Any) -> Solver:
        """IPOPT, content with the few digits from which Newton's steps can finish.

        Another solver, or one with the user's options, stays as it is.
        """
        if self.name not in ("ipopt", "ipopt-casadi") or self.options:
            return self
        rough = {"tol": 1e-3, "constr_viol_tol": 1e-3, "fast_step_computation": "yes"}
        return replace(self, options=rough | options)

    def __call__(self, nlp: Nlp, start: np.ndarray, warm: bool = False) -> Outcome:
        free, equal = (nlp.lower < nlp.upper).sum(), (nlp.row_lower == nlp.row_upper).sum()
        if free < min(equal, nlp.unknowns):  # IPOPT would crash
            return Outcome(
                "infeasible", "More equations than free unknowns", start, np.zeros(nlp.constraints)
            )
        return self.run(nlp, start, self.options, warm)
