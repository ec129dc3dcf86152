"""Runs a backward-looking model forward in discrete periods."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from saddlepath.analysis.memory import present_values
from saddlepath.analysis.recursion import Stepper
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.reported import Reported
from saddlepath.analysis.solution import Solution
from saddlepath.analysis.solve import numerics
from saddlepath.declare.marks import End, Shifted, mark_of, time_position
from saddlepath.discretize import evaluate
from saddlepath.discretize.components import name_of
from saddlepath.discretize.dates import join_index
from saddlepath.discretize.equations import END
from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.reader import read, time_of, timed_entries
from saddlepath.discretize.symbolic import column
from saddlepath.errors import ModelError, SolveError, listing

_MOST_STEPS = 1_000_000
_SENSITIVE = 1e-8


def simulate(m: Any, periods: float | None = None, step: float = 1) -> Solution:
    """Run a model that looks only backward, period by period. The model is not changed.

    `periods` is the length of the run in the model's unit of time, by default its horizon. `step`
    is the time from one period to the next, so a shorter one covers the same dates more finely.
    A derivative is the change to the next period over the step. A PresentValue is the sum, over
    the periods before the last, of the step times the discounted flow.

    `Solution.error` estimates what rounding does to the paths. It is not their distance from the
    continuous-time limit, which `solve` gives.

    Raises ModelError if the model looks forward, and SolveError, naming the period, if a number
    overflows, a bound is broken or a period's equations have no solution.
    """
    with numerics():
        start, horizon = _horizon(time_of(m))
        _refuse_leads(m)
        dates = _dates(start, horizon, periods, step)
        problem = read(m, periods=dates.tolist())
        eq = problem.equations
        skipped = _skipped_at(start, m)
        stepper = eq.derived(("stepper", skipped), lambda: Stepper(eq, skipped))
        data = problem.data(dates, dates)

        def run(rough: bool) -> tuple[np.ndarray, np.ndarray]:
            record = stepper.run(problem, data, step, rough)
            declared = record[:, [i for i, v in enumerate(eq.paths) if v.role == "declared"]]
            return record, np.hstack([declared, stepper.outputs(record, data)])

        record, levels = run(rough=False)
        names = [v.name for v in eq.paths if v.role == "declared"] + list(eq.outputs)
        paths = _joined(dates, names, levels)
        sizes = paths.sizes
        try:
            gaps = np.abs(run(rough=True)[1] - levels)[1:] / sizes
            error = float(np.nanmax(gaps, initial=np.finfo(float).eps))
        except SolveError:
            error = math.inf
        own = _joined(dates, [v.name for v in eq.paths], record[:, : len(eq.paths)])
        constants = record[0, len(eq.paths) + len(eq.shifts) :].tolist()
        own.constants.update(zip((c.name for c in eq.constants), constants, strict=True))
        objective, values = _values(problem, own)

    notes = list(problem.notes)
    if error > _SENSITIVE:
        notes.append(
            f"Rounding alone moves these paths by about {error:.1g} of their size: the dynamics "
            "are unstable, or a switch is decided by a near tie."
        )
    if eq.integrals and dates[-1] < horizon:
        notes.append(f"Present values count only the periods before t = {dates[-1]:g}.")
    for name, finite in zip(names, np.isfinite(levels).T, strict=True):
        if not finite.all():
            notes.append(f"{name} overflows or has no value, first at t = {dates[~finite][0]:g}.")
    if lost := [name for name, value in values.items() if not math.isfinite(value)]:
        notes.append(f"{listing(lost)} has no finite value.")
    described = [*names, *values, *problem.named_parameters]
    return Solution(
        _paths=paths,
        _tails={},
        names=names,
        stocks=[],
        objective=objective,
        values={name: value for name, value in values.items() if name not in lost},
        end=float(dates[-1]),
        arcs=[],
        error=error,
        solver="simulation",
        parameters=problem.named_parameters,
        descriptions={n: d for n in described if (d := problem.descriptions.get(n.split("[")[0]))},
        notes=notes,
        steady_state=None,
        _answer=Answer(problem, None, own, Reported(paths, sizes, {}), objective, values, error),
    )


def _horizon(time: Any) -> tuple[float, float]:
    mark = mark_of(time)
    end = mark.date if isinstance(mark, End) else time.last()
    if hasattr(end, "is_variable_type") and end.is_variable_type() and not end.fixed:
        raise ModelError(
            f"The model is forward-looking: its last date, {end.name}, is to be found."
        )
    return float(time.first()), math.inf if end is None else float(pyo.value(end))


def _refuse_leads(model: Any) -> None:
    marks = {var.name: mark_of(var) for var in model.component_objects(pyo.Var, active=True)}
    for name, mark in marks.items():
        if isinstance(mark, Shifted) and mark.direction > 0:
            raise ModelError(
                f"The model is forward-looking: {name} reads {mark.source.name} at later dates. "
                "Use solve."
            )


def _skipped_at(start: float, model: Any) -> frozenset[str]:
    return frozenset(
        name_of(rule, others)
        for rule in model.component_objects(pyo.Constraint, active=True)
        if (position := time_position(rule)) is not None
        for others in timed_entries(rule)
        if join_index(others, position, start) not in rule
    )


def _dates(start: float, horizon: float, periods: Any, step: Any) -> np.ndarray:
    if periods is None and math.isinf(horizon):
        raise ModelError("The model's time has no end, so say how long to run: give periods=.")
    length = horizon - start if periods is None else periods
    for name, given in (("periods", length), ("step", step)):
        if (
            isinstance(given, bool)
            or not isinstance(given, Real)
            or not 0 < float(given) < math.inf
        ):
            raise ModelError(f"{name} must be a finite number above 0, not {given!r}.")
    steps = length / step
    if steps > _MOST_STEPS:
        raise ModelError(f"That makes {steps:.3g} steps, and the limit is {_MOST_STEPS:,}.")
    if abs(round(steps) - steps) > 1e-9 * steps:
        raise ModelError(f"periods = {length:g} is not a whole number of steps of {step:g}.")
    # Rounded, so that three steps of 0.1 reach a rule that starts at 0.3 exactly.
    digits = 12 - math.ceil(math.log10(abs(start) + length))
    exact = np.linspace(start, start + length, round(steps) + 1)
    short = np.round(exact, digits)
    return np.where(np.abs(short - exact) <= 4 * np.spacing(np.abs(exact).max()), short, exact)


def _joined(dates: np.ndarray, names: list[str], levels: np.ndarray) -> Paths:
    """Straight lines from each period to the next."""
    left, right = levels[:-1], levels[1:].copy()
    # A period with no value must not spoil the one before it.
    right[:-1] = np.where(np.isfinite(right), right, left)[:-1]
    level = np.zeros(len(names))
    return Paths(Mesh.through(dates, 1), names, np.stack([left, right], axis=1), level, level)


def _values(problem: Problem, paths: Paths) -> tuple[float | None, dict[str, float]]:
    """The objective and all else that has no date, once the limits on them are seen to hold."""
    eq, sums = problem.equations, present_values(problem, paths)
    static = evaluate.static(problem, paths, sums)[0]
    static[[i for i, p in enumerate(eq.points) if paths.mesh.end < p.date < END]] = np.nan

    def evaluated(expressions: Any) -> list[float]:
        function = ca.Function("values", [eq.static, eq.numbers], [column(expressions)])
        return function(static, problem.numbers).full().ravel().tolist()

    for row, slack in zip(eq.limits, evaluated(row.expr for row in eq.limits), strict=True):
        if slack < -1e-10:
            raise SolveError(f"{row.name} fails by {-slack:.6g} on the simulated path.")
    values = {i.name: float(x) for i, x in zip(eq.integrals, sums, strict=True)}
    values |= {c.name: paths.constants[c.name] for c in eq.constants if c.role == "declared"}
    values.update(zip(eq.values, evaluated(eq.values.values()), strict=True))
    return None if eq.objective is None else evaluated([eq.objective])[0], values
