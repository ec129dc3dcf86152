"""What a worker does: one solve at one point."""

from __future__ import annotations

import logging
import math
import pickle
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from saddlepath.analysis.solve import numerics
from saddlepath.analysis.storage import load
from saddlepath.errors import ModelError, SolveError
from saddlepath.runners.economy import main_paths
from saddlepath.runners.sweep.fingerprint import digest, model_digest

if TYPE_CHECKING:
    from saddlepath.runners.scenario import Case
    from saddlepath.runners.sweep.subject import Subject

_MOST_PATHS = 30


@dataclass
class Outcome:
    """How a solve ended. `reason` is empty if it succeeded.

    `model` is the digest of the declared model, and `inputs` of its parameters too; both are empty
    if it could not be declared. `worth` is the objective, signed so that more is better. `shape`
    samples the paths, to tell one branch from another.
    """

    reason: str = ""
    model: str = ""
    inputs: str = ""
    numerical: bool = False  # whether another start could help
    results: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    error: float | None = None
    worth: float | None = None
    regimes: str = ""
    shape: Any = None


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Subject:
    try:
        return pickle.loads(packed)
    except Exception as error:
        raise ModelError(
            f"A worker cannot load the model ({type(error).__name__}: {error}). It needs the same "
            "Python and the same packages."
        ) from None


@contextmanager
def _quietly() -> Iterator[None]:
    """Have the engine alone, without its progress or Pyomo's echo of each error."""
    logs = [logging.getLogger(name) for name in ("saddlepath.progress", "pyomo.core")]
    with numerics():
        levels = [log.level for log in logs]
        for log in logs:
            log.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            for log, level in zip(logs, levels, strict=True):
                log.setLevel(level)


def _declare(subject: Subject, case: Case, outcome: Outcome) -> Any:
    model = subject.scenario.model(case)
    outcome.model = model_digest(model)
    values = subject.scenario.economy.with_defaults(case.parameters)
    outcome.inputs = digest(outcome.model, values, case.surprises)
    return model


def declared(packed: bytes, case: Case) -> str:
    """The `inputs` that an attempt at this case would have."""
    subject, outcome = _unpacked(packed), Outcome()
    with _quietly():
        try:
            _declare(subject, case, outcome)
        except Exception:
            return ""
    return outcome.inputs


def attempt(packed: bytes, case: Case, start: bytes | None) -> tuple[Outcome, bytes | None]:
    """Solve one case, from another's solution if one is given. The solution comes back too."""
    subject, outcome = _unpacked(packed), Outcome()
    scenario, more = subject.scenario, dict(subject.more)
    with _quietly(), tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "solution.json")
        try:
            model = _declare(subject, case, outcome)
            if start is not None:
                file.write_bytes(zlib.decompress(start))
                more["guess"] = load(file)
            if case.surprises:
                more["surprises"] = case.surprises
            solution = scenario.economy.solve(scenario.settings, model, **more)
            _describe(outcome, subject, model, solution)
        except Exception as error:
            ours = isinstance(error, ModelError | SolveError)
            outcome.reason = str(error) if ours else f"{type(error).__name__}: {error}"
            outcome.numerical = isinstance(error, SolveError)
            return outcome, None
        if solution.solver == "simulation":  # It takes no guess.
            return outcome, None
        solution.alternatives = []
        solution.save(file)
        return outcome, zlib.compress(file.read_bytes(), 1)


def _describe(outcome: Outcome, subject: Subject, model: Any, solution: Any) -> None:
    names = solution.names[:_MOST_PATHS]
    if subject.results is None:
        results = subject.scenario.economy.headline(model, solution) | _ends(model, solution)
    elif not isinstance(results := subject.results(solution), Mapping):  # type: ignore[assignment]
        raise ModelError(f"results must return a dict, not {type(results).__name__}.")
    outcome.results = dict(_columns("", results))
    outcome.notes, outcome.error = list(solution.notes), float(solution.error)
    if any(arc.binding or arc.singular for arc in solution.arcs):
        outcome.regimes = "; then ".join(arc.label for arc in solution.arcs)
    if solution.objective is not None:
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        outcome.worth = float(solution.objective) * (-1 if objective.is_minimizing() else 1)
        span = solution.mesh[-1] - solution.start
        endless = np.minimum([0, 1, 3, 10, 30, 100, math.inf], span)
        steps = endless if math.isinf(solution.end) else np.linspace(0, span, 7)
        outcome.shape = [solution[n].detrended(solution.start + steps).tolist() for n in names]


def _ends(model: Any, solution: Any) -> dict[str, float]:
    """Each path at its start, and its last or long-run level, or else its growth."""
    found: dict[str, float] = {}
    resting = solution.steady_state.values if solution.steady_state is not None else {}
    names = main_paths(model, solution)
    for name in names if len(names) <= _MOST_PATHS else ():
        path = solution[name]
        size = np.abs(np.nan_to_num(path.detrended(solution.mesh))).max()
        # A start is often given, and so exact. An end is only as good as the solve.
        found[f"{name}({solution.start:g})"] = _cleaned(path(solution.start), 1e-14 * size)
        noise = np.clip(solution.error, 1e-11, 1e-9) * size
        if math.isfinite(solution.end):
            found[f"{name}(end)"] = _cleaned(path(solution.end), noise)
        elif _cleaned(path.growth, 1e-11):
            found[f"growth of {name}"] = path.growth
        elif name in resting:
            found[f"{name}(end)"] = _cleaned(resting[name], noise)
    return found


def _cleaned(value: float, noise: float) -> float:
    """Zero, for what cannot be told from it."""
    return 0.0 if abs(value) <= max(noise, 1e-30) else value


def _columns(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Nested results as one number or word a column."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value, 1):
            yield from _columns(f"{name}[{key}]" if name else str(key), item)
    elif value is None or isinstance(value, int):
        yield name, value
    else:
        yield name, float(value) if isinstance(value, float) else str(value)
