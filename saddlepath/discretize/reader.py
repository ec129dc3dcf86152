"""Reads a Pyomo model once, into a Problem. The model is left as it was."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae import Integral as PyomoIntegral

from saddlepath.declare.marks import Discounted, End, Shifted, mark_of, time_position
from saddlepath.discretize import bounds, cautions, explicit, structure, sums
from saddlepath.discretize.components import name_of, value_of
from saddlepath.discretize.constraints import Constraints
from saddlepath.discretize.dates import Calendar, split_index
from saddlepath.discretize.equations import Equations, shared
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.signals import Signal
from saddlepath.discretize.symbolic import SX, as_sx, column
from saddlepath.discretize.symbols import Symbols
from saddlepath.errors import ModelError, listing

MOST_PATHS = 20_000
_UNSUPPORTED = ("Disjunct", "Disjunction", "LogicalConstraint", "SOSConstraint", "Piecewise")


def read(
    model: Any, end: float | None = None, periods: list[float] | None = None, large: bool = False
) -> Problem:
    """The problem that a model declares. `end` cuts an endless horizon short.

    With `periods`, time consists of those dates alone, which may go beyond the horizon. If
    `large`, long sums are kept apart, which only the solving of an equilibrium allows for.
    """
    time = time_of(model)
    _refuse_unsupported(model)
    start, declared_end, free_date = _span(time)
    if end is not None and math.isinf(declared_end):
        declared_end, free_date = end, None
    # `+ 0.0` makes a float of its own, which the calendar recognises by identity.
    calendar = Calendar(model, time, declared_end + 0.0 if free_date is None else free_date)
    if periods is not None:
        declared_end = max(periods[-1], calendar.dates[-1]) + 1
    symbols = Symbols(calendar, start, declared_end, large)
    symbols.periods = periods
    constraints = Constraints(symbols)
    constraints.check_rules()
    with calendar.opened(), PauseGC():
        constraints.read()
        objective, sense = _objective(model, symbols)
        _call_for_bounded_derivatives(symbols, planner=objective is not None)
        free_end = None if free_date is None else symbols.static(free_date).name()
        notes = _unused(symbols, planner=objective is not None)
        in_equations = list(symbols.walks)
        outputs, values = _reported(model, symbols)
        bounds.read_bounds(symbols, constraints, in_equations)
        equations = _assembled(symbols, constraints, objective, sense, outputs, values)
        starting_values = _starting_values(symbols)
    problem = Problem(
        equations=equations,
        parameters=np.array(symbols.numbers),
        start=start,
        end=declared_end,
        signals=symbols.signals,
        outside=symbols.outside,
        breaks=sorted(date for date in symbols.breaks if start < date < declared_end),
        starting_values=starting_values,
        descriptions={c.name: str(c.doc) for c in calendar.components if c.doc},
        named_parameters=parameters_of(model),
        free_end=free_end,
        indices=symbols.indices,
        notes=notes,
        large=large,
    )
    if free_end or not sums.can_stay_apart(equations):
        problem.equations = sums.in_full(equations)
    problem.equations = shared(problem.equations)
    if len(calendar.dates) == 2:
        problem.notes += cautions.summed_over_two_dates(problem)
    problem = explicit.simplified(problem, constraints.fixings)
    problem.equations = equations = shared(problem.equations)
    equations.derived("counted", lambda: structure.check_counts(equations))
    problem.notes += cautions.discounted_twice(problem)
    return problem


def time_of(model: Any) -> Any:
    """A model's one ContinuousSet."""
    if not isinstance(model, pyo.Block) or not model.is_constructed():
        raise ModelError(
            f"Expected a Pyomo ConcreteModel, not {type(model).__name__}. For an AbstractModel, "
            "call create_instance() first."
        )
    sets = list(model.component_objects(ContinuousSet, descend_into=True))
    if not sets:
        raise ModelError("The model has no time. Add one: m.t = saddlepath.Time().")
    if len(sets) > 1:
        raise ModelError(
            "A second continuous set is not supported, and the model has "
            f"{listing(s.name for s in sets)}."
        )
    if "scheme" in sets[0].get_discretization_info():
        raise ModelError(
            f"{sets[0].name} is already discretised. Pass the model without applying "
            "dae.collocation or dae.finite_difference."
        )
    return sets[0]


def parameters_of(model: Any) -> dict[str, float]:
    """The value of every numeric Param that has no date."""
    found = {}
    for param in model.component_objects(pyo.Param, descend_into=True):
        if time_position(param) is None and (param.mutable or not param.is_indexed()):
            for index, entry in param.items():
                value = entry(exception=False) if callable(entry) else entry
                if isinstance(value, int | float):
                    found[name_of(param, index)] = float(value)
    return found


def _span(time: Any) -> tuple[float, float, Any]:
    mark = mark_of(time)
    if not isinstance(mark, End):
        return float(time.first()), float(time.last()), None
    date = mark.date
    if date is None:
        return 0.0, math.inf, None
    if hasattr(date, "is_variable_type") and date.is_variable_type() and not date.fixed:
        return 0.0, math.inf, date
    end = float(pyo.value(date))
    if not end > max([0.0, *list(time)[:-1]]):
        raise ModelError(f"The end of {time.name} must come after its other dates, not at {end:g}.")
    return 0.0, end, None


def count_paths(model: Any) -> int:
    """How many variables a model declares at each date."""
    dates = len(time_of(model))
    variables = model.component_objects(pyo.Var, active=True, descend_into=True)
    return sum(len(v) for v in variables if time_position(v) is not None) // dates


def _refuse_unsupported(model: Any) -> None:
    entries = 0
    for component in model.component_objects(active=True, descend_into=True):
        kind = component.ctype.__name__
        if kind in _UNSUPPORTED:
            raise ModelError(f"{component.name} is a {kind}, which is not supported.")
        if kind == "Block" and time_position(component) is not None:
            raise ModelError(
                f"The block {component.name} is indexed by time, which is not supported. Index "
                "the variables and constraints inside it by time instead."
            )
        variables = list(component.values()) if kind in ("Var", "DerivativeVar") else []
        entries += len(variables)
        if any(not (v.fixed or v.is_continuous()) for v in variables):
            raise ModelError(
                f"{component.name} is an integer or binary variable, which is not supported."
            )
    # The count of all entries is a bound that costs nothing.
    if entries > MOST_PATHS and (paths := count_paths(model)) > MOST_PATHS:
        raise ModelError(f"The model has {paths:,} paths, and the limit is {MOST_PATHS:,}.")


def _objective(model: Any, symbols: Symbols) -> tuple[SX, int]:
    objectives = list(model.component_data_objects(pyo.Objective, active=True, descend_into=True))
    if len(objectives) > 1:
        names = listing(objective.name for objective in objectives)
        raise ModelError(f"The model has several active objectives: {names}. Keep one.")
    if not objectives:
        return None, 1
    objective = as_sx(symbols.static(symbols.calendar.as_of_now(objectives[0])))
    if objective.is_constant():  # the usual way to pose a square system in Pyomo
        return None, 1
    return objective, 1 if objectives[0].sense == pyo.maximize else -1


def timed_entries(component: Any) -> Iterator[tuple[Any, ...]]:
    """The indices of a time-indexed component, without the date."""
    position = time_position(component) or 0
    return iter(dict.fromkeys(split_index(i, position)[0] for i in component.index_set()))


def _call_for_bounded_derivatives(symbols: Symbols, planner: bool) -> None:
    """A derivative that no equation uses may still have bounds. If not, a law is missing."""
    for component in symbols.calendar.of_kind(DerivativeVar):
        state = component.get_state_var()
        for others in timed_entries(component):
            if (id(state), others, 0) not in symbols.paths or (
                id(state),
                others,
                1,
            ) in symbols.paths:
                continue
            if any(e.has_lb() or e.has_ub() for e in symbols.entries(component, others).values()):
                symbols.now(component, others)
            elif planner and any(entry.fixed for entry in symbols.entries(state, others).values()):
                raise ModelError(
                    f"Too few equations: {name_of(component, others)} appears in none, so nothing "
                    f"says how {name_of(state, others)} moves."
                )


def _unused(symbols: Symbols, planner: bool) -> list[str]:
    used = {id(declared.base) for declared in symbols.paths.values()}
    idle = [
        var.name
        for var in symbols.calendar.of_kind(pyo.Var)
        if time_position(var) is not None
        and mark_of(var) is None
        and not symbols.calendar.is_reference(var)
        and id(var) not in used
        and not all(entry.fixed for entry in var.values())
    ]
    if idle and not planner:
        raise ModelError(f"Too few equations: no equation determines {listing(idle)}.")
    return [f"No equation uses {listing(idle)}, which is left out."] if idle else []


def _reported(model: Any, symbols: Symbols) -> tuple[dict[str, SX], dict[str, SX]]:
    """Named expressions, shifts, schedules and integrals, used in an equation or not."""
    outputs, values = {}, {}
    solved_for = set(symbols.paths)
    differentiated = {key[:2] for key in solved_for if key[2]}
    kinds = (pyo.Expression, pyo.Var, pyo.Param, DerivativeVar, PyomoIntegral)
    for component in model.component_objects(kinds, active=True, descend_into=True):
        mark = mark_of(component)
        if time_position(component) is None:
            if component.ctype in (pyo.Expression, PyomoIntegral) or isinstance(mark, Discounted):
                for index, entry in component.items():
                    values[name_of(component, index)] = as_sx(symbols.static(entry))
            continue
        for others in timed_entries(component):
            entries = symbols.entries(component, others)
            if isinstance(component, DerivativeVar):
                base = component
                while isinstance(base, DerivativeVar):
                    base = base.get_state_var()
                if (id(base), others) not in differentiated:
                    continue
            elif component.ctype is pyo.Param:
                if mark is None:
                    continue
            elif component.ctype is pyo.Var and not isinstance(mark, Shifted):
                if (id(component), others, 0) in solved_for or symbols.calendar.is_reference(
                    component
                ):
                    continue
                if not all(entry.fixed for entry in entries.values()):
                    continue
            if entries:
                outputs[name_of(component, others)] = symbols.now(component, others)
    return outputs, values


def _assembled(
    symbols: Symbols,
    constraints: Constraints,
    objective: SX,
    sense: int,
    outputs: dict[str, SX],
    values: dict[str, SX],
) -> Equations:
    """The equations as declared, with each highest derivative as an algebraic variable."""
    order = {id(c): i for i, c in enumerate(symbols.calendar.components)}
    keys = sorted(symbols.paths, key=lambda key: order.get(key[0], 0))
    states, rates, algebraics = [], [], []
    for base, others, derivative in keys:
        variable = symbols.paths[base, others, derivative].variable
        if higher := symbols.paths.get((base, others, derivative + 1)):
            states.append(variable)
            rates.append(higher.variable.symbol)
        else:
            algebraics.append(variable)
    return Equations(
        t=symbols.t,
        when=symbols.when,
        start=ca.SX.sym("start"),
        end=ca.SX.sym("end"),
        signals=column(symbols.signal_symbols),
        parameters=column(symbols.parameters),
        states=states,
        rates=rates,
        algebraics=algebraics + symbols.auxiliaries,
        constants=[variable for variable, _ in symbols.constants.values()],
        shifts=symbols.shifts,
        equations=constraints.equations + symbols.equations,
        inequalities=constraints.inequalities,
        pairs=constraints.pairs,
        integrals=symbols.integrals,
        points=list(symbols.points.values()),
        conditions=constraints.conditions + symbols.conditions,
        limits=constraints.limits,
        objective=objective,
        sense=sense,
        outputs=outputs,
        values=values,
        sums=symbols.sums.gathered() if symbols.sums else None,
    )


def _starting_values(symbols: Symbols) -> dict[str, float | Signal]:
    """What `initialize=` says."""
    found: dict[str, float | Signal] = {}
    for declared in symbols.paths.values():
        if declared.component is not None:
            entries = symbols.entries(declared.component, declared.others).items()
            given = {d: e.value for d, e in entries if e.value is not None and not e.fixed}
            dates, levels = list(given), list(given.values())
            if len(set(levels)) == 1:
                found[declared.variable.name] = float(levels[0])
            elif levels:
                line = Signal(lambda t, d=dates, v=levels: float(np.interp(t, d, v)))  # type: ignore[misc]
                found[declared.variable.name] = line
    for name, (_, node) in symbols.constants.items():
        if node is not None and node.value is not None:
            found[name] = value_of(node)
    return found
