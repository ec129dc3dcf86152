"""Finds a solver by its name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from saddlepath.errors import unknown_name
from saddlepath.solvers import ipopt
from saddlepath.solvers.interface import Solver


def find(name: str, options: Mapping[str, Any] | None = None) -> Solver:
    """The solver of this name, with the user's options."""
    if name != "ipopt":
        raise unknown_name("solver", name, ["ipopt"])
    return Solver(name, ipopt.run, dict(options or {}))
