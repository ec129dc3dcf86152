"""The solvers by name: which are present, and how to get the others."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from saddlepath.errors import ModelError, unknown_name
from saddlepath.solvers import newton
from saddlepath.solvers.interface import Solver

PYOMO = "pyomo:"
_CASADI = 'pip install --upgrade "casadi>=3.8"'


@dataclass(frozen=True)
class Entry:
    """One solver. Its `module` in this package defines `run`."""

    module: str
    about: str
    install: str
    present: Callable[[], bool]


def _imports(module: str) -> bool:
    try:
        import_module(module)
    except (ImportError, OSError):
        return False
    return True


def _in_casadi(plugin: str) -> bool:
    return bool(import_module("casadi").has_nlpsol(plugin))


SOLVERS = {
    "ipopt": Entry(
        "ipopt",
        "IPOPT through cyipopt (interior point)",
        "conda install -c conda-forge cyipopt",
        lambda: _imports("cyipopt"),
    ),
    "ipopt-casadi": Entry(
        "ipopt_casadi", "the IPOPT in CasADi's wheel", _CASADI, lambda: _in_casadi("ipopt")
    ),
    "uno": Entry("uno", "Uno's filter SQP (active set)", _CASADI, lambda: _in_casadi("uno")),
    "pounce": Entry(
        "pounce",
        "POUNCE through Pyomo (interior point, its own derivatives)",
        "pip install pyomo-pounce",
        lambda: find_spec("pyomo_pounce") is not None,
    ),
}


def find(name: str, options: Mapping[str, Any] | None = None) -> Solver:
    """The solver of this name, with the user's options."""
    chosen = _checked(options)
    if not isinstance(name, str):
        raise ModelError(f"solver must be a name, such as 'ipopt', not {type(name).__name__}.")
    if name.startswith(PYOMO):
        return Solver(name, _from_pyomo(name.removeprefix(PYOMO)), chosen)
    if name == newton.NAME:
        return newton.with_options(chosen)
    if name not in SOLVERS:
        mistake = unknown_name("solver", name, [*SOLVERS, newton.NAME])
        raise ModelError(f"{mistake} Name a solver that Pyomo drives as '{PYOMO}NAME'.")
    if name == "ipopt" and not SOLVERS[name].present():
        name = "ipopt-casadi"  # the same method, and the solution names the build that ran
    if not (entry := SOLVERS[name]).present():
        raise ModelError(f"The solver {name} is not installed. Get it with: {entry.install}")
    return Solver(name, import_module(f"saddlepath.solvers.{entry.module}").run, chosen)


def _checked(options: Any) -> dict[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise ModelError(f"options must be a dict from names to values, not {options!r}.")
    plain = {name: v.item() if hasattr(v, "item") else v for name, v in options.items()}
    for name, value in plain.items():
        if not isinstance(name, str) or not isinstance(value, str | int | float):
            raise ModelError(f"The option {name}={value!r} must be a name with a number or text.")
    return plain


def _from_pyomo(name: str) -> Callable[..., Any]:
    from saddlepath.solvers import through_pyomo

    if name.startswith("pounce"):
        _imports("pyomo_pounce")
    if name and through_pyomo.present(name):
        return partial(through_pyomo.run, name)
    if name in through_pyomo.known() or name == "pounce":
        advice = {
            "ipopt": "conda install -c conda-forge ipopt",
            "pounce": SOLVERS["pounce"].install,
        }
        how = f"Get it with: {advice[name]}" if name in advice else "Install it, on the PATH."
        raise ModelError(f"Pyomo does not find the solver {name} on this machine. {how}")
    mistake = unknown_name("Pyomo solver", name, through_pyomo.known())
    raise ModelError(f"{mistake} No program of that name is on the PATH either.")
