"""What every solver takes and gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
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

    @property
    def is_plain_ipopt(self) -> bool:
        """Whether this is IPOPT with its options left to us."""
        return self.name in ("ipopt", "ipopt-casadi") and not self.options

    def __call__(self, nlp: Nlp, start: np.ndarray, warm: bool = False) -> Outcome:
        free, equal = (nlp.lower < nlp.upper).sum(), (nlp.row_lower == nlp.row_upper).sum()
        if free < min(equal, nlp.unknowns):  # IPOPT would crash
            return Outcome(
                "infeasible", "More equations than free unknowns", start, np.zeros(nlp.constraints)
            )
        return self.run(nlp, start, self.options, warm)
