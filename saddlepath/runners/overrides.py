"""Set a model's Params and Schedules by name, as if its file had been edited."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.param import ParamData
from pyomo.dae import ContinuousSet

import saddlepath as sp
from saddlepath.declare.marks import Scheduled, mark_of, time_position
from saddlepath.errors import ModelError, unknown_name
from saddlepath.runners.parameters import Number, Parameter

_one_at_a_time = threading.RLock()


def params_of(model: Any) -> dict[str, Any]:
    """The value of every Param that does not depend on the date, under names like L[north]."""
    return {
        _name(param, index): pyo.value(param[index], exception=False)
        for param in _settable(model)
        for index in param
    }


def described_params(model: Any) -> dict[str, str]:
    """The `doc` of each Param that has one."""
    return {param.name: param.doc for param in _settable(model) if param.doc}


@contextmanager
def params_set(values: Mapping[str, Any]) -> Iterator[None]:
    """Give Params these values at the moment they are declared, and hold them there.

    Setting them afterwards would miss whatever the file computes from them, such as
    `m.k[0].fix(m.k0)`, and solve another model than the one asked for.
    """
    with _one_at_a_time:
        construct, assign = pyo.Param.construct, ParamData.set_value
        held = pyo.ComponentMap()

        def construct_with_values(param: Any, data: Any = None) -> None:
            fresh = not param.is_constructed()
            construct(param, data)
            if fresh and _is_settable(param):
                for index, value in _entries(param, values).items():
                    _store(param, index, value)
                    if param.mutable:
                        held[param[index]] = value

        def assign_unless_held(member: Any, value: Any, *index: Any) -> None:
            assign(member, held.get(member, value), *index)

        if values:
            pyo.Param.construct, ParamData.set_value = construct_with_values, assign_unless_held
        try:
            yield
        finally:
            pyo.Param.construct, ParamData.set_value = construct, assign


def confirm_params(model: Any, values: Mapping[str, Any], others: Sequence[str]) -> None:
    """Check that each name is a Param of the finished model, and holds its value."""
    for name, given in values.items():
        found = [(p, entries) for p in _settable(model) if (entries := _entries(p, {name: given}))]
        if not found:
            if isinstance(mark_of(model.component(name)), Scheduled):
                raise ModelError(f"{name} is a Schedule. Set it under [schedules] in a scenario.")
            raise unknown_name("parameter", name, dict.fromkeys([*others, *params_of(model)]))
    for param in _settable(model):
        for index, value in _entries(param, values).items():
            if pyo.value(param[index], exception=False) != value:
                raise ModelError(
                    f"{_name(param, index)} cannot be set from outside, because the file "
                    "overwrites it after declaring it. Give its value with initialize=, or make "
                    "it an argument of build()."
                )


def set_schedules(model: Any, schedules: Mapping[str, Sequence[tuple[float, float]]]) -> None:
    """Replace the points of named Schedules."""
    known = {
        param.name: param
        for param in model.component_objects(pyo.Param)
        if isinstance(mark_of(param), Scheduled)
    }
    for name, points in schedules.items():
        if name not in known:
            raise unknown_name("Schedule", name, known)
        mark, time = mark_of(known[name]), next(model.component_objects(ContinuousSet))
        try:
            replacement = sp.Schedule(time, points, mark.between)
        except ModelError as error:
            raise ModelError(f"{name}: {error}") from error
        replacement.construct()
        mark.points = list(points)
        known[name].store_values(replacement.extract_values())


def _is_settable(param: Any) -> bool:
    return time_position(param) is None and mark_of(param) is None


def _settable(model: Any) -> Iterator[Any]:
    return filter(_is_settable, model.component_objects(pyo.Param))


def _name(param: Any, index: Any) -> str:
    if index is None:
        return param.name
    return f"{param.name}[{','.join(map(str, index if isinstance(index, tuple) else [index]))}]"


def _spelling(name: str) -> str:
    """A name without the quotes and spaces that may stand around its indices."""
    return re.sub(r"""[\s'"]*([][,])[\s'"]*""", r"\1", name)


def _entries(param: Any, values: Mapping[str, Any]) -> dict[Any, Any]:
    """The checked values meant for one Param. Its bare name sets every member."""
    whole = _spelling(param.name)
    mine = {_spelling(name): v for name, v in values.items() if _spelling(name).startswith(whole)}
    entries = {}
    for index in param.index_set() if mine else ():
        name = _name(param, index)
        given = mine.get(_spelling(name), mine.get(whole))
        if given is not None:
            entries[index] = _checked(param, index, name, given)
    return entries


def _checked(param: Any, index: Any, name: str, given: Any) -> Any:
    now = pyo.value(param[index], exception=False) if index in param else None
    if now is None or isinstance(now, Real):
        given = Parameter(name, now, Number(infinite=True)).read(given)
        given = int(given) if not isinstance(now, float) and given.is_integer() else given
    if given not in param.domain:
        raise ModelError(f"{name} must be in {param.domain}, not {given!r}.")
    return given


def _store(param: Any, index: Any, value: Any) -> None:
    # Pyomo lets even an immutable Param change while it is marked as under construction.
    param._constructed = None
    try:
        if param.is_indexed():
            param[index] = value
        else:
            param.set_value(value)
    finally:
        param._constructed = True
