"""IPOPT through cyipopt, with exact sparse derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from saddlepath.discretize.nlp import Nlp
from saddlepath.errors import ModelError
from saddlepath.solvers.interface import Outcome, Status
from saddlepath.solvers.interrupts import interruptible

# IPOPT's ApplicationReturnStatus. 1 is its "acceptable level", which the settings keep tight.
STATUSES: dict[int, Status] = {
    0: "solved",
    1: "solved",
    6: "solved",
    2: "infeasible",
    4: "unbounded",
    -13: "undefined",
}


def settings(nlp: Nlp, warm: bool) -> dict[str, Any]:
    """IPOPT's options for a programme that is already scaled."""
    chosen: dict[str, Any] = {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-9,
        "acceptable_tol": 1e-7,
        "max_iter": 60 if nlp.square else 300,
        "nlp_scaling_method": "none",
        # Powers and logarithms are undefined a hair beyond a bound.
        "bound_relax_factor": 0.0,
        "check_derivatives_for_naninf": "yes",
        "diverging_iterates_tol": 1e14,
        "constr_mult_init_max": 0.0 if nlp.square else 1e10,
        "mumps_permuting_scaling": 0,
        "mumps_scaling": 0,
        "mumps_pivot_order": 5 if nlp.unknowns > 4000 and nlp.square else 0,
        "mu_init": 1e-9 if nlp.square else 1e-4 if warm else 1e-2,
        "bound_mult_init_method": "mu-based",
    }
    if warm or nlp.square:
        chosen |= {"bound_push": 1e-4, "bound_frac": 1e-4}
    return chosen


def run(nlp: Nlp, start: np.ndarray, options: Mapping[str, Any], warm: bool) -> Outcome:
    """Solve one programme."""
    import cyipopt

    chosen = settings(nlp, warm) | dict(options)
    callbacks = _Callbacks(nlp, chosen["tol"])
    problem = cyipopt.Problem(
        nlp.unknowns, nlp.constraints, callbacks, nlp.lower, nlp.upper, nlp.row_lower, nlp.row_upper
    )
    for name, value in chosen.items():
        _set(problem, name, value)
    with interruptible():
        unknowns, info = problem.solve(start)
    message = info["status_msg"].decode()
    if callbacks.satisfied:
        return Outcome("solved", "The equations hold.", unknowns, info["mult_g"])
    if info["status"] == -12:
        raise ModelError(f"IPOPT refuses the options {dict(options)}: {message}")
    return Outcome(STATUSES.get(info["status"], "failed"), message, unknowns, info["mult_g"])


def _set(problem: Any, name: str, value: Any) -> None:
    try:
        problem.add_option(name, value)
    except TypeError as error:
        if type(value) is not int:
            raise ModelError(f"IPOPT refuses the option {name}={value!r}.") from error
        _set(problem, name, float(value))


class _Callbacks:
    """IPOPT asks for values and first derivatives in four calls, and one evaluation serves all."""

    def __init__(self, nlp: Nlp, tol: Any) -> None:
        self.nlp, self.tol, self.satisfied = nlp, tol, False
        rows, columns = nlp.jacobian_pattern
        self._in_objective = rows == nlp.constraints
        self._gradient_columns = columns[self._in_objective]
        self._pattern = rows[~self._in_objective], columns[~self._in_objective]
        self._last: tuple[bytes, np.ndarray, np.ndarray] = b"", np.zeros(0), np.zeros(0)

    def _at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._last[0] != (key := u.tobytes()):
            self._last = key, *self.nlp.linearised(u)
        return self._last[1:]

    def objective(self, u: np.ndarray) -> float:
        return float(self._at(u)[0][-1])

    def constraints(self, u: np.ndarray) -> np.ndarray:
        return self._at(u)[0][:-1]

    def gradient(self, u: np.ndarray) -> np.ndarray:
        entries = self._at(u)[1][self._in_objective]
        return np.bincount(self._gradient_columns, entries, len(u)).astype(float)

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        return self._at(u)[1][~self._in_objective]

    def intermediate(self, restoring: int, _: int, __: float, violation: float, *___: Any) -> bool:
        """Stop a square system once it holds: IPOPT would factorise again, for idle multipliers."""
        aimless = self.nlp.square and not len(self._gradient_columns)
        self.satisfied = aimless and not restoring and violation <= self.tol
        return not self.satisfied

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._pattern

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        if self._flat:
            return np.zeros(1, dtype=int), np.zeros(1, dtype=int)
        return self.nlp.hessian_pattern

    def hessian(self, u: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        if self._flat:
            return np.zeros(1)
        return self.nlp.hessian_entries(u, np.append(multipliers, factor))

    @property
    def _flat(self) -> bool:
        # Newton's step for a square system does not depend on second derivatives.
        return self.nlp.square or not len(self.nlp.hessian_pattern[0])
