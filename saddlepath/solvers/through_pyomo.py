"""Any solver that Pyomo can drive. It reads a plain Pyomo model, and takes its own derivatives."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.tempfiles import TempfileManager
from scipy.sparse.linalg import lsmr

from saddlepath.discretize.nlp import Nlp
from saddlepath.errors import ModelError
from saddlepath.solvers import algebra, ipopt
from saddlepath.solvers.interface import Outcome, Status
from saddlepath.solvers.interrupts import interruptible

# Pyomo's TerminationCondition.
STATUSES: dict[str, Status] = {
    "optimal": "solved",
    "locallyOptimal": "solved",
    "globallyOptimal": "solved",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}


def present(name: str) -> bool:
    """Whether Pyomo finds a solver of this name on this machine."""
    with _quiet():
        try:
            return bool(pyo.SolverFactory(name).available(exception_flag=False))
        except Exception:  # a plugin raises what it likes when its library is missing
            return False


def known() -> list[str]:
    """The names of Pyomo's interfaces, present or not."""
    return [name for name in pyo.SolverFactory if not name.startswith("_")]


def plain_model(nlp: Nlp, start: np.ndarray) -> Any:
    """The programme as it stands, scaled."""
    model = pyo.ConcreteModel()
    model.u = pyo.Var(range(nlp.unknowns))
    variables = list(model.u.values())
    for variable, value, low, high in zip(variables, start, nlp.lower, nlp.upper, strict=True):
        variable.bounds = algebra.bound(low), algebra.bound(high)
        variable.set_value(float(value), skip_validation=True)
    model.shared = pyo.Expression(pyo.Any)
    bodies = algebra.bodies(
        nlp, variables, np.ones(nlp.unknowns), lambda e: model.shared.add(len(model.shared), e)
    )
    model.rows = pyo.Constraint(
        range(nlp.constraints), rule=lambda _, row: algebra.relation(nlp, row, bodies[row])
    )
    model.objective = pyo.Objective(expr=bodies[-1])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def run(name: str, nlp: Nlp, start: np.ndarray, options: Mapping[str, Any], warm: bool) -> Outcome:
    """Solve one programme."""
    return solved(name, nlp, start, ipopt.settings(nlp, warm) if "ipopt" in name else {}, options)


def solved(
    name: str, nlp: Nlp, start: np.ndarray, ours: Mapping[str, Any], options: Mapping[str, Any]
) -> Outcome:
    """Solve with the user's options laid over ours."""
    model, solver = plain_model(nlp, start), pyo.SolverFactory(name)
    chosen = {**ours, **options}
    with interruptible(), _quiet():
        try:
            results = solver.solve(
                model, options=chosen, load_solutions=False, tee=bool(chosen.get("print_level"))
            )
        except TypeError as error:
            raise ModelError(f"{name} does not take a plain nonlinear programme: {error}") from None
        except (ApplicationError, PyomoException, RuntimeError, ValueError) as error:
            words = " ".join((getattr(solver, "_log", None) or str(error)).split())[-400:]
            if any(re.search(rf"\b{re.escape(option)}\b", words) for option in options):
                raise ModelError(f"{name} refuses the options {dict(options)}: {words}") from None
            return Outcome("failed", words, start, np.zeros(nlp.constraints))
        ending = str(results.solver.termination_condition)
        status = STATUSES.get(ending, "failed")
        words = str(results.solver.message or ending).replace("\\x3a", ":")
        if not len(results.solution):
            status = "failed" if status == "solved" else status
            return Outcome(status, words, start, np.zeros(nlp.constraints))
        # Where a solver gave up says what went wrong, and Pyomo would not load that.
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
    unknowns = np.array([variable.value for variable in model.u.values()], dtype=float)
    unknowns = np.clip(unknowns, nlp.lower, nlp.upper)
    if status == "solved" and not len(model.dual):
        return Outcome(status, words, unknowns, _fitted_multipliers(nlp, unknowns))
    multipliers = np.zeros(nlp.constraints)
    for row, constraint in model.rows.items():
        # Pyomo's dual is the objective's derivative in the right-hand side.
        multipliers[row] = -model.dual.get(constraint, 0.0)
    return Outcome(status, words, unknowns, multipliers)


def _fitted_multipliers(nlp: Nlp, u: np.ndarray) -> np.ndarray:
    """For a solver that returns none: those that come nearest to making the gradient vanish."""
    values, slopes = nlp.values(u)[:-1], nlp.jacobian(u)
    binding = np.flatnonzero(np.minimum(values - nlp.row_lower, nlp.row_upper - values) < 1e-6)
    free = slopes[:, np.flatnonzero(np.minimum(u - nlp.lower, nlp.upper - u) > 1e-6)]
    multipliers = np.zeros(nlp.constraints)
    gradient = free[[nlp.constraints]].toarray()[0]
    multipliers[binding] = lsmr(
        free[binding].T, -gradient, atol=1e-13, btol=1e-13, conlim=1e14, maxiter=20 * len(u)
    )[0]
    return multipliers


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs each failure that it also reports, and leaves its files behind after one."""
    log = logging.getLogger("pyomo")
    level, context = log.level, TempfileManager.push()
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)
        while TempfileManager.pop(remove=True) is not context:
            pass
