"""Continuous-time economics: declare an economy in Pyomo DAE, and get its path and welfare."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from saddlepath.errors import ModelError, SolveError

__version__ = "0.1.0"

# Loaded on first use, so that the command line starts without Pyomo.
_HOMES = {
    "Time": "declare.time",
    "Schedule": "declare.time",
    "PresentValue": "declare.welfare",
    "crra": "declare.welfare",
    "LagVar": "declare.shifts",
    "LeadVar": "declare.shifts",
    "LagIntegral": "declare.shifts",
    "LeadIntegral": "declare.shifts",
    "Before": "declare.shifts",
    "solve": "analysis.solve",
    "simulate": "analysis.simulate",
    "Solution": "analysis.solution",
    "load": "analysis.storage",
    "consumption_equivalent": "analysis.welfare",
    "steady_states": "analysis.steady_state",
    "to_pyomo": "analysis.export",
    "check": "analysis.check",
    "sensitivity": "analysis.sensitivity",
    "calibrate": "analysis.calibration",
    "skiba": "analysis.indifference",
    "sweep": "runners.sweep",
}

__all__ = ["ModelError", "SolveError", *_HOMES]

if not TYPE_CHECKING:

    def __dir__() -> list[str]:
        return __all__


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'saddlepath' has no attribute {name!r}")
    return getattr(import_module(f"saddlepath.{_HOMES[name]}"), name)
