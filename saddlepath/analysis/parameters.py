"""Other values for a model's Params and initial stocks, with the model left as it was."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from saddlepath.analysis.steady_state import flat_name
from saddlepath.declare.marks import time_position
from saddlepath.discretize import structure
from saddlepath.discretize.components import name_of
from saddlepath.discretize.equations import START, Equations, Point, Row
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.symbolic import column
from saddlepath.errors import ModelError, unknown_name


def mutable_params(m: Any) -> dict[str, Any]:
    """Every entry of a mutable Param that has no date, by name."""
    return {
        name_of(param, index): param[index]
        for param in m.component_objects(pyo.Param, descend_into=True)
        if param.mutable and time_position(param) is None
        for index in param
    }


def find_params(m: Any, keys: Any) -> dict[str, Any]:
    """The entries that these names or components stand for. An indexed Param gives all."""
    known, found = mutable_params(m), dict[str, Any]()
    for name in map(flat_name, keys):
        entries = {
            other: e for other, e in known.items() if name in (other, e.parent_component().name)
        }
        if not entries:
            if isinstance(m.find_component(name), pyo.Param):
                raise ModelError(
                    f"{name} cannot be changed. Declare it with mutable=True, and no date. For a "
                    "Schedule, change a Param that is one of its values."
                )
            raise unknown_name("mutable Param", name, known)
        found |= entries
    return found


@contextmanager
def with_params(m: Any, values: Mapping[Any, Any]) -> Iterator[None]:
    """Inside, the Params have these values."""
    with ExitStack() as undo:
        for key, value in values.items():
            for name, entry in find_params(m, [key]).items():
                if (
                    not isinstance(value, Real)
                    or math.isnan(value)
                    or value not in entry.parent_component().domain
                ):
                    raise ModelError(
                        f"{name} = {value!r} is outside its domain, "
                        f"{entry.parent_component().domain}."
                    )
                undo.callback(setattr, entry, "_value", entry._value)
                entry._value = float(value)
        yield


def with_stocks(problem: Problem, stocks: Mapping[str, float]) -> Problem:
    """With these initial stocks, in place of the conditions that set them."""
    eq = problem.equations
    dropped = {row for row, state in structure.initial_conditions(eq).items() if state in stocks}

    def changed() -> Equations:
        points = {(point.variable, point.date): point for point in eq.points}
        levels = [ca.SX.sym("stock") for _ in stocks]
        rows = [
            Row(
                f"the initial {name}",
                points.setdefault((name, START), Point(ca.SX.sym(name), name, START)).symbol
                - level,
            )
            for name, level in zip(stocks, levels, strict=True)
        ]
        kept = [row for i, row in enumerate(eq.conditions) if i not in dropped]
        return replace(
            eq,
            points=list(points.values()),
            conditions=kept + rows,
            parameters=column([eq.parameters, *levels]),
        )

    equations = eq.derived(("stocks", *stocks), changed)
    return replace(
        problem,
        equations=equations,
        parameters=np.append(problem.parameters, list(stocks.values())),
    )
