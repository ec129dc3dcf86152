"""What is swept, as a Scenario that can be sent to another process."""

from __future__ import annotations

import inspect
import io
import os
import pickle
import sys
import types
import weakref
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle
import pyomo.environ as pyo

from saddlepath.analysis import settings as engine
from saddlepath.analysis.parameters import find_params
from saddlepath.analysis.solve import solve
from saddlepath.discretize.reader import time_of
from saddlepath.errors import ModelError, unknown_name
from saddlepath.runners import model_file
from saddlepath.runners.economy import Economy, Settings
from saddlepath.runners.overrides import confirm_params, params_of, params_set
from saddlepath.runners.parameters import Number, Parameter
from saddlepath.runners.reading import read_text
from saddlepath.runners.scenario import Case, Scenario, scenario_of
from saddlepath.solvers import registry


@dataclass
class Subject:
    """A scenario, the user's own `results`, and `more` arguments for each solve.

    `target` and `given` are what the scenario was read from, where it came from a file.
    """

    scenario: Scenario
    results: Callable[[Any], Mapping[str, Any]] | None = None
    more: Mapping[str, Any] = field(default_factory=dict)
    target: str = ""
    given: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def parameters(self) -> Callable[[str], Parameter]:
        """Finds a parameter by name, or raises."""
        scenario, economy = self.scenario, self.scenario.economy
        known = {parameter.name: parameter for parameter in economy.parameters}

        def admitted(name: str) -> Parameter:
            return known.get(name) or Parameter(name, None, model_file._domain_like(None))

        def listed(name: str) -> Parameter:
            if (found := known.get(name) or known.get(name.replace(" ", ""))) is None:
                raise unknown_name("parameter", name, known)
            return found

        def changeable(name: str) -> Parameter:
            if _fixed_value(model, name) is None:
                find_params(model, [name])
            return _any_number(name)

        if getattr(economy, "takes_all", False):
            return admitted
        if not (scenario.is_users_model or isinstance(economy, _Own)):
            return listed
        try:
            model = scenario.model(scenario.baseline)
        except Exception:  # It may need a value that only the points give. They will tell.
            return admitted
        for name in params_of(model):
            for spelling in (name, name.partition("[")[0]):
                known.setdefault(spelling, _any_number(spelling))
        return changeable if getattr(economy, "finished", False) else listed

    def cases(self, values: Mapping[str, Any]) -> dict[str, Case]:
        """The baseline and each policy at one point."""
        scenario = self.scenario
        if scenario.policies:  # Read again, since a policy keeps what it sets itself.
            scenario = scenario_of(self.target, {**self.given, **values})
            return {"baseline": scenario.baseline, **scenario.policies}
        return {"baseline": scenario.baseline.then(Case(scenario.economy.read(values)))}

    def packed(self) -> bytes:
        """All that a worker needs. A model file travels as it is now, whatever is edited later."""
        file = self.scenario.files[-1] if self.scenario.is_users_model else None
        return _packed(replace(self), file)


def subject_of(target: Any, results: Any, solving: Mapping[str, Any]) -> Subject:
    """The subject for the arguments of `sweep`."""
    allowed = list(inspect.signature(solve).parameters)[1:]
    for name in solving:
        if name not in allowed:
            raise unknown_name("argument", name, [*allowed, "store", "workers", "executor"])
    if results is not None and not callable(results):
        raise ModelError("results must be a function that turns a Solution into a dict.")
    more = dict(solving)
    solver, tol, options = (more.pop(name, None) for name in ("solver", "tol", "options"))
    settings = Settings(solver, tol, options or {})
    if isinstance(target, str | os.PathLike):
        name = os.fspath(target)
        return Subject(scenario_of(name, {}, settings), results, more, name)
    if isinstance(target, pyo.Block):
        return Subject(Scenario(_of_model(target), settings=settings), results, more)
    if not callable(target):
        raise ModelError(
            "A sweep takes a model, a function that builds one, a shipped economy's name or a "
            f"file, not {type(target).__name__}."
        )
    return Subject(Scenario(_of_function(target), settings=settings), results, more)


def check_settings(subject: Subject) -> None:
    """Refuse at once the settings that would fail at every point."""
    chosen = subject.scenario.settings
    solver = registry.find(chosen.solver or "ipopt", chosen.options)
    numerical = {k: v for k, v in subject.more.items() if k in ("mesh", "degree", "horizon")}
    engine.Settings(solver, 1e-8 if chosen.tol is None else chosen.tol, **numerical)


@dataclass(frozen=True)
class _Own(Economy):
    """A function or a `finished` model, with no study to run. Values reach it as they are."""

    finished: bool = False
    takes_all: bool = False

    def read(self, given: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
        return dict(given)

    def with_defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return dict(values)


def _of_function(function: Callable[..., Any]) -> Economy:
    arguments = model_file._arguments(function)
    names = [argument.name for argument in arguments]
    kinds = [argument.kind for argument in inspect.signature(function).parameters.values()]
    takes_all = inspect.Parameter.VAR_KEYWORD in kinds

    def build(**values: Any) -> Any:
        params = {} if takes_all else {k: v for k, v in values.items() if k not in names}
        with params_set(params):
            model = function(**{k: v for k, v in values.items() if k not in params})
        time_of(model)
        confirm_params(model, params, names)
        return model

    return _Own("model", "model", arguments, build, NotImplemented, takes_all=takes_all)


def _of_model(model: Any) -> Economy:
    time_of(model)
    original = _packed(model)

    def build(**values: Any) -> Any:
        copy = pickle.loads(original)
        for name, value in values.items():
            value = _any_number(name).read(value)
            if (variable := _fixed_value(copy, name)) is not None:
                variable.set_value(value, skip_validation=True)
                continue
            for member, entry in find_params(copy, [name]).items():
                if value not in (domain := entry.parent_component().domain):
                    raise ModelError(f"{member} must be in {domain}, not {value!r}.")
                entry.set_value(value)
        return copy

    return _Own("model", "model", [], build, NotImplemented, finished=True)


def _fixed_value(model: Any, name: str) -> Any:
    """The fixed variable of this name, such as k[0]."""
    try:
        found = model.find_component(name)
    except Exception:  # Pyomo's parser has several ways to say that this is no name.
        return None
    return found if getattr(found, "fixed", False) is True else None


def _any_number(name: str) -> Parameter:
    return Parameter(name, 0.0, Number(infinite=True))


def _packed(thing: Any, file: Path | None = None) -> bytes:
    for copying in (True, False):
        with ExitStack() as undo:
            try:
                _Packer(packed := io.BytesIO(), file, undo if copying else None).dump(thing)
                return packed.getvalue()
            except (pickle.PickleError, TypeError, AttributeError, ValueError) as error:
                failure = error
    raise ModelError(
        f"The model cannot be sent to a worker ({failure}). Put it in a .py file, and sweep that."
    ) from failure


class _Packer(cloudpickle.Pickler):
    """Copies the user's own functions, so that they see the copy of the model, on any machine."""

    def __init__(self, into: io.BytesIO, file: Path | None, undo: ExitStack | None) -> None:
        super().__init__(into)
        self.file, self.undo = file, undo

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, weakref.ref) and thing() is not None:  # from a Var to its derivative
            return weakref.ref, (thing(),)
        if isinstance(thing, types.ModuleType) and thing.__name__ == model_file._MODULE:
            file = self.file or Path(str(thing.__file__))
            return model_file._execute, (file, read_text(file))
        if self.undo is not None and isinstance(thing, types.FunctionType):
            home = sys.modules.get(thing.__module__)
            if home is not None and _is_users(home):
                cloudpickle.register_pickle_by_value(home)
                self.undo.callback(cloudpickle.unregister_pickle_by_value, home)
        return super().reducer_override(thing)


def _is_users(module: types.ModuleType) -> bool:
    package, file = module.__name__.partition(".")[0], getattr(module, "__file__", None)
    return (
        file is not None
        and package not in {*sys.stdlib_module_names, "saddlepath", "pyomo", "cloudpickle"}
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
        and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    )
