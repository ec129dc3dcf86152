"""Uno's filter SQP method, from CasADi's wheel: an active-set method where IPOPT has a barrier."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from saddlepath.discretize.nlp import Nlp
from saddlepath.errors import ModelError
from saddlepath.solvers import graph
from saddlepath.solvers.interface import Outcome, Status

# By the UNO_OPTION_TYPE constants of Uno_C_API.h.
_KINDS: dict[int, tuple[Any, type, str]] = {
    0: (Integral, int, "a whole number"),
    1: (Real, float, "a number"),
    2: (bool, bool, "True or False"),
    3: (str, str, "text"),
}


def settings(nlp: Nlp) -> dict[str, Any]:
    """Uno's options for a programme that is already scaled."""
    chosen = {
        "preset": "filtersqp",
        "logger": "SILENT",
        "primal_tolerance": 1e-9,
        "dual_tolerance": 1e-9,
        "loose_primal_tolerance": 1e-7,
        "loose_dual_tolerance": 1e-7,
        "max_iterations": 100 if nlp.square else 300,
        "unbounded_objective_threshold": -1e14,
        "TR_radius": 0.5,
    }
    return chosen | ({"hessian_model": "zero"} if nlp.square else {})


def run(nlp: Nlp, start: np.ndarray, options: Mapping[str, Any], warm: bool) -> Outcome:
    """Solve one programme."""
    chosen = settings(nlp) | dict(_checked(name, value) for name, value in options.items())
    try:
        stats, unknowns, multipliers = graph.solved("uno", nlp, start, chosen)
    except graph.Refused as reason:
        raise ModelError(f"Uno refuses the options {dict(options)}: {reason}") from None
    return Outcome(*_status(stats), unknowns, multipliers)


def _status(stats: Mapping[str, Any]) -> tuple[Status, str]:
    """CasADi words Uno's solution status, and folds its optimisation status into a code."""
    words, code = stats["return_status"], stats.get("unified_return_status")
    if stats.get("success"):
        return "solved", words
    if "infeasible stationary" in words:
        return "infeasible", words
    if "unbounded" in words:
        return "unbounded", words
    if code == "SOLVER_RET_NAN":
        return "undefined", f"{words}, after an evaluation error"
    return "failed", words + ", at its limit of iterations or time" * (code == "SOLVER_RET_LIMITED")


def _checked(name: str, value: Any) -> tuple[str, Any]:
    """Uno passes over an option with a wrong name or type in silence, so ask it first."""
    name = "max_iterations" if name == "max_iter" else name
    if name == "preset" or (library := _library()) is None:
        return name, value
    solver = ctypes.c_void_p(library.uno_create_solver())
    kind = library.uno_get_solver_option_type(solver, name.encode())
    library.uno_destroy_solver(solver)
    if kind not in _KINDS:
        raise ModelError(f"Uno refuses the option {name}={value!r}: it has none of that name.")
    accepted, convert, wanted = _KINDS[kind]
    if convert is bool and isinstance(value, str):
        value = {"true": True, "yes": True, "false": False, "no": False}.get(value.lower(), value)
    if not isinstance(value, accepted):
        raise ModelError(f"Uno refuses the option {name}={value!r}: it takes {wanted}.")
    return name, convert(value)


@cache
def _library() -> Any:
    ca.has_nlpsol("uno")  # loads what the library itself needs
    for suffix in ("so", "dylib", "dll"):
        if (path := Path(ca.__file__).with_name(f"libuno.{suffix}")).exists():
            library = ctypes.CDLL(str(path))
            library.uno_create_solver.restype = ctypes.c_void_p
            return library
    return None
