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

    def with_defaults_for_ipopt(self, **options: Any) -> Solver:
        """With these options unless the user gave others. Another solver stays as it is."""
        ipopt = self.name in ("ipopt", "ipopt-casadi")
        return replace(self, options={**options, **self.options}) if ipopt else self

    def __call__(self, nlp: Nlp, start: np.ndarray, warm: bool = False) -> Outcome:
        free, equal = (nlp.lower < nlp.upper).sum(), (nlp.row_lower == nlp.row_upper).sum()
        if free < min(equal, nlp.unknowns):  # IPOPT would crash
            return Outcome(
                "infeasible", "More equations than free unknowns", start, np.zeros(nlp.constraints)
            )
        return self.run(nlp, start, self.options, warm)
