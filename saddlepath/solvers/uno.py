"""Uno's filter SQP method, from CasADi's wheel: an active-set method where IPOPT has a barrier."""

from __future__ import annotations

import atexit
import ctypes
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from subprocess import PIPE
from typing import Any

import casadi as ca
import numpy as np

from saddlepath.discretize.nlp import Nlp
from saddlepath.errors import ModelError
from saddlepath.solvers import graph, plugin
from saddlepath.solvers.interface import Outcome, Status

_LARGE = 2000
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
    }
    if nlp.square:  # Newton's step for a square system does not depend on second derivatives
        chosen["hessian_model"] = "zero"
    if _without_bounds(nlp):  # a trust region would be a set of bounds too
        chosen |= {"globalization_mechanism": "LS", "hessian_model": "identity"}
    return chosen


def run(nlp: Nlp, start: np.ndarray, options: Mapping[str, Any], warm: bool) -> Outcome:
    """Solve one programme."""
    chosen = settings(nlp) | dict(_checked(name, value) for name, value in options.items())
    arguments = graph.arguments_of(nlp, start)
    if _without_bounds(nlp):
        arguments |= {"lbx": -np.inf, "ubx": np.inf}
    reply = _WORKER.ask("uno", graph.rows_of(nlp), {"uno": chosen}, arguments)
    status, words = _status(reply[0])
    # Uno reads an option's value only when it starts, and reports a bad one as a bad evaluation.
    unread = status == "undefined" and not reply[0]["iter_count"] and not nlp.undefined(start)
    if reply[0].get("refused") or (unread and any(isinstance(v, str) for v in options.values())):
        reason = "it cannot start with them" if unread else words
        raise ModelError(f"Uno refuses the options {dict(options)}: {reason}")
    if status == "solved" and (reply[1] < nlp.lower - 1e-7).any():
        status, words = "failed", f"{words}, but outside the bounds"
    return graph.outcome(status, words, reply, nlp, start)


def _without_bounds(nlp: Nlp) -> bool:
    """A large system of equations is far too slow by active sets, and needs none."""
    return nlp.square and nlp.unknowns > _LARGE


class _Worker:
    """Uno runs in a process of its own, since nothing else lets Ctrl-C stop it."""

    def __init__(self) -> None:
        self.process: Any = None
        self.owner, self.lock = 0, threading.Lock()

    def ask(self, *request: Any) -> plugin.Reply:
        with self.lock:
            if self.owner != os.getpid() or self.process.poll() is not None:
                # -P keeps the script's neighbours from hiding libraries of the same name.
                command = [sys.executable, "-P", plugin.__file__]
                self.process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE)
                self.owner = os.getpid()
            try:
                pickle.dump(request, self.process.stdin)
                self.process.stdin.flush()
                return pickle.load(self.process.stdout)
            except (EOFError, OSError):
                self.stop()
                return {"return_status": "Its process ended"}, None, None
            except BaseException:
                self.stop()
                raise

    def stop(self) -> None:
        if self.owner == os.getpid():
            self.owner = 0
            with suppress(OSError), self.process:
                self.process.kill()


_WORKER = _Worker()
atexit.register(_WORKER.stop)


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
