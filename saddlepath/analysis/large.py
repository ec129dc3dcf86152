"""Which models count as large, and which solver takes a model when the user names none."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from saddlepath.discretize.reader import count_paths
from saddlepath.solvers import newton, registry
from saddlepath.solvers.interface import Solver

LARGE = 100  # variables at each date


def choice(
    m: Any, solver: str | None, options: Mapping[str, Any] | None
) -> tuple[Solver, bool, list[str]]:
    """The solver, whether it is to treat the model as large, and what to tell the user."""
    if solver is not None:
        found = registry.find(solver, options)
        return found, found.name == newton.NAME and count_paths(m) >= LARGE, []
    if (paths := count_paths(m)) < LARGE:
        return registry.find("ipopt", options), False, []
    objectives = m.component_data_objects(pyo.Objective, active=True)
    kinds = {component.ctype.__name__ for component in m.component_objects(active=True)}
    plain = "Complementarity" not in kinds and not any(
        pyo.is_potentially_variable(objective.expr) for objective in objectives
    )
    # Options that newton does not know were meant for IPOPT.
    meant = options is None or (isinstance(options, Mapping) and set(options) <= {"max_iter"})
    if not (plain and meant):
        return registry.find("ipopt", options), False, []
    note = f"With {paths:,} paths this is a large equilibrium, so the newton solver was chosen."
    return registry.find(newton.NAME, options), True, [note]
