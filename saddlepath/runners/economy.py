"""What the commands need to know about an economy, shipped or the user's own."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import saddlepath as sp
from saddlepath.errors import unknown_name
from saddlepath.runners.parameters import Parameter
from saddlepath.runners.report import Report


@dataclass(frozen=True)
class Settings:
    """The user's choice of solver, tolerance and solver options."""

    solver: str | None = None
    tol: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def keywords(self) -> dict[str, Any]:
        """The arguments for `sp.solve` and its kin. What the user left open is left to them."""
        chosen = {"solver": self.solver, "tol": self.tol, "options": dict(self.options) or None}
        return {name: value for name, value in chosen.items() if value is not None}

    def solve(self, model: Any, **more: Any) -> Any:
        """`sp.solve` with these settings."""
        return sp.solve(model, **{**self.keywords, **more})


def general_results(model: Any, solution: Any) -> dict[str, Any]:
    """What any model yields: its objective, present values, time-free unknowns and switches."""
    from pyomo.core import Objective

    results: dict[str, Any] = {}
    if solution.objective is not None:
        results["objective"] = solution.objective
        objective = next(model.component_data_objects(Objective, active=True))
        if not objective.is_minimizing():
            results["welfare"] = solution.objective
    return {**results, **solution.values, "switch_times": list(solution.switch_times)}


def main_paths(model: Any, solution: Any) -> list[str]:
    """The names of the paths, without the derivatives of others."""
    from pyomo.dae import DerivativeVar

    slopes = [slope.name for slope in model.component_objects(DerivativeVar)]
    members = tuple(f"{name}[" for name in slopes)
    return [name for name in solution.names if not (name in slopes or name.startswith(members))]


def with_impact(results: dict[str, Any], model: Any, solution: Any) -> dict[str, Any]:
    """An equilibrium may have no number to show, so show where its first paths start."""
    if set(results) - {"switch_times"}:
        return results
    names = main_paths(model, solution)[:6]
    return {"at_start": {name: solution[name](solution.start) for name in names}, **results}


@dataclass(frozen=True)
class Economy:
    """An economy as the commands see it.

    `build(**parameters)` declares the model. Parameters that it does not take are the runner's.
    `run(parameters, settings)` does the whole study and returns its Report.
    `headline(model, solution)` gives the results of one solve, cheaply, for sweeps, checks and
    scenarios; `solve(settings, model, **more)` makes that solve.
    `consumption` and `welfare` name the components that a consumption equivalent needs.
    """

    name: str
    title: str
    parameters: Sequence[Parameter]
    build: Callable[..., Any]
    run: Callable[[dict[str, Any], Settings], Report]
    headline: Callable[[Any, Any], dict[str, Any]] = general_results
    solve: Callable[..., Any] = Settings.solve
    consumption: str = "c"
    welfare: str | None = None

    def read(self, given: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
        """The checked values of what a user gave, as text or as Python values."""
        known = {parameter.name: parameter for parameter in self.parameters}
        for name in given:
            if name not in known:
                raise unknown_name("parameter", name, known)
        return {name: known[name].read(value, folder) for name, value in given.items()}

    def with_defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """A value for every parameter."""
        return {**{parameter.name: parameter.default for parameter in self.parameters}, **values}

    def model(self, values: Mapping[str, Any]) -> Any:
        """The model at checked parameter values."""
        taken = inspect.signature(self.build).parameters
        takes_all = any(argument.kind is argument.VAR_KEYWORD for argument in taken.values())
        return self.build(**{k: v for k, v in values.items() if takes_all or k in taken})
