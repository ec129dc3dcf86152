"""The `newton` solver's name and options. It works on square systems, in `analysis.newton`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

from saddlepath.errors import ModelError, unknown_name
from saddlepath.solvers.interface import Solver

NAME = "newton"
ABOUT = "Newton's method, for equilibria; the default for large ones"


def with_options(options: Mapping[str, Any]) -> Solver:
    """The solver, which refuses anything that has an objective."""
    for name, value in options.items():
        if name != "max_iter":
            raise unknown_name("option of the newton solver", name, ["max_iter"])
        if type(value) is not int or value < 1:
            raise ModelError(f"max_iter must be a whole number of at least 1, not {value!r}.")
    return Solver(NAME, refuse, options)


def refuse(*_: Any) -> NoReturn:
    """Newton's method cannot tell a maximum from any other stationary point."""
    raise ModelError(
        "The newton solver solves equilibria, and this model has an objective. Leave the solver "
        "open or use 'ipopt', or declare the planner's first-order conditions in its place."
    )
