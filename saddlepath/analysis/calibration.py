"""Chooses parameters so that the steady state, or the path, meets targets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from saddlepath.analysis.parameters import find_params, with_params
from saddlepath.analysis.solution import Solution
from saddlepath.analysis.solve import numerics, solve
from saddlepath.analysis.steady_state import SteadyState, flat_name, steady_states
from saddlepath.declare.marks import time_position
from saddlepath.errors import ModelError, SolveError, listing, unknown_name
from saddlepath.progress import announce

_GROWTH = "growth of "


def calibrate(
    m: Any, unknowns: Sequence[Any] | str, targets: Mapping[Any, float], **settings: Any
) -> dict[str, float]:
    """Values of the `unknowns`, mutable Params, at which every target is met.

    A target's key is one of: a name, for its steady-state value or for a present value;
    "growth of NAME", for a long-run growth rate; (name, date), for a point of the path; or a
    function of the Solution. The search starts from the Params' own values, and leaves them as they
    are. `settings` go to `solve`.
    """
    with numerics():
        entries = _unknowns(m, unknowns if isinstance(unknowns, list | tuple | set) else [unknowns])
        if not isinstance(targets, Mapping) or not all(
            isinstance(v, Real) and np.isfinite(float(v)) for v in targets.values()
        ):
            raise ModelError('targets must map each target to a number, as in {"k": 10}.')
        if len(targets) != len(entries) or not entries:
            raise ModelError(
                f"Calibration needs as many targets as unknowns, and has {len(targets)} for "
                f"{len(entries)}: {listing(entries)}."
            )
        wanted = np.array(list(targets.values()), dtype=float)

        def misses(values: np.ndarray) -> np.ndarray:
            trial = dict(zip(entries, values.tolist(), strict=True))
            announce(
                f"calibrating: {listing(f'{name} = {value:.8g}' for name, value in trial.items())}"
            )
            with with_params(m, trial):
                economy = _Economy(m, settings)
                return (np.array([economy.measure(key) for key in targets]) - wanted) / np.where(
                    wanted == 0, 1, np.abs(wanted)
                )

        start = np.array([entry() for entry in entries.values()], dtype=float)
        labels = [getattr(key, "__name__", None) or flat_name(key) for key in targets]
        found = _root(misses, start, list(entries), labels, settings.get("tol", 1e-8))
        return dict(zip(entries, found.tolist(), strict=True))


class _Economy:
    """The model at one set of values. It is solved only as far as a target asks."""

    def __init__(self, m: Any, settings: Mapping[str, Any]) -> None:
        self.m, self.settings = m, settings

    @cached_property
    def path(self) -> Solution:
        return solve(self.m, **self.settings)

    @cached_property
    def long_runs(self) -> list[SteadyState]:
        found = steady_states(self.m)
        return [state for state in found if state.verdict in ("saddle", "undetermined")] or found

    @cached_property
    def long_run(self) -> SteadyState:
        """Where there are several, or the level depends on the start, the path has to decide."""
        if len(self.long_runs) == 1 and not self.long_runs[0].continuum:
            return self.long_runs[0]
        return self.path.steady_state or self.long_runs[0]

    def _is_indexed_by(self, key: tuple[Any, ...]) -> bool:
        """Whether all the parts after the name are indices, so that none is a date."""
        component = self.m.find_component(flat_name(key[0]).split("[")[0])
        if component is None or "[" in flat_name(key[0]):
            return False
        return component.dim() - (time_position(component) is not None) >= len(key) - 1

    def measure(self, key: Any) -> float:
        if callable(key) and not hasattr(key, "parent_component"):
            return float(key(self.path))
        if isinstance(key, tuple) and isinstance(key[-1], Real) and not self._is_indexed_by(key):
            return float(self.path[key[:-1]](key[-1]))
        name = flat_name(key)
        component = self.m.find_component(name.removeprefix(_GROWTH).split("[")[0])
        if name in ("objective", "welfare") and component is None:
            return float(self.path.objective or 0.0)
        if (
            component is not None
            and not name.startswith(_GROWTH)
            and time_position(component) is None
        ):
            return self.path.value(name)
        if not name.startswith(_GROWTH):
            return self.long_run[name]
        if name.removeprefix(_GROWTH) not in self.long_run.growth:
            raise unknown_name("variable", name.removeprefix(_GROWTH), self.long_run.growth)
        return self.long_run.growth[name.removeprefix(_GROWTH)]


def _root(
    misses: Callable[[np.ndarray], np.ndarray],
    point: np.ndarray,
    names: list[str],
    labels: list[str],
    tol: float,
) -> np.ndarray:
    """Newton's method by differences. A step to where the model fails is shortened."""

    def attempt(values: np.ndarray) -> np.ndarray:
        try:
            return misses(values)
        except (ModelError, SolveError):
            return np.full(len(values), np.nan)

    gap = misses(point)
    for iteration in range(40):
        sizes, columns = np.where(point == 0, 1e-2, np.abs(point)), []
        for step in np.diag(1e-5 * sizes):
            forward = attempt(point + step) - gap
            columns.append(
                (forward if np.isfinite(forward).all() else gap - attempt(point - step)) / 1e-5
            )
        slopes = np.array(columns).T
        if not np.isfinite(slopes).all():
            break
        _, strengths, directions = np.linalg.svd(slopes)
        if strengths[-1] < 1e-7 * max(strengths[0], 1):
            if iteration:
                break
            idle = listing(
                name for name, share in zip(names, directions[-1], strict=True) if abs(share) > 0.1
            )
            raise ModelError(
                f"The targets do not determine {idle}: at the present values, they do not respond "
                "to it. Choose other targets or starting values, and check that the equations "
                "use the Param itself."
            )
        change = -np.linalg.solve(slopes, gap)
        if np.abs(gap).max() < tol / 100 or np.abs(change).max() < tol / 10:
            return point + change * sizes
        change /= max(np.abs(change).max() / 3, 1)
        for length in 0.4 ** np.arange(9):
            moved = attempt(point + length * change * sizes)
            if np.linalg.norm(moved) < np.linalg.norm(gap):
                break
        else:
            if np.abs(gap).max() < tol:
                return point
            break
        point, gap = point + length * change * sizes, moved
        if np.abs(gap).max() < tol / 1000:
            return point
    worst, reached = int(np.argmax(np.abs(gap))), zip(names, point, strict=True)
    raise SolveError(
        f"Calibration stops at {listing(f'{name} = {value:.6g}' for name, value in reached)}, "
        f"where the target {labels[worst]} is still off by {abs(gap[worst]):.2%}. It may be out "
        "of reach; else try other starting values."
    )


def _unknowns(m: Any, names: Any) -> dict[str, Any]:
    try:
        return find_params(m, names)
    except ModelError as error:
        raise ModelError(
            f"{error} Only Params can be calibrated: declare an argument of build(), or an initial "
            "value, as a mutable Param first."
        ) from None
