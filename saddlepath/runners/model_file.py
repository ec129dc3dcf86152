"""A user's .py file as an Economy."""

from __future__ import annotations

import inspect
import math
import sys
import traceback
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from saddlepath.errors import ModelError, SolveError, advice_on
from saddlepath.runners.economy import Economy, Settings, general_results, with_impact
from saddlepath.runners.overrides import confirm_params, params_of, params_set
from saddlepath.runners.parameters import Domain, Either, Flag, ListOf, Number, Parameter
from saddlepath.runners.reading import read_text
from saddlepath.runners.report import Report
from saddlepath.runners.simulation import length_in, simulated

_MODULE = "saddlepath_model_file"


@dataclass(frozen=True)
class _FileEconomy(Economy):
    def read(self, given: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
        """Only the arguments of build() can be checked yet. Params are checked by `model`."""
        arguments = {parameter.name for parameter in self.parameters}
        return {**given, **super().read({k: given[k] for k in given if k in arguments}, folder)}

    def with_defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        values = super().with_defaults(values)
        return {name: v for name, v in values.items() if v is not inspect.Parameter.empty}


def model_file(path: Path) -> Economy:
    """The economy that a file declares, through `build()` or else through `model`."""
    source = read_text(path)
    first = _execute(path, source)
    has_build = callable(getattr(first, "build", None))
    arguments = _arguments(first.build) if has_build else []
    names = [argument.name for argument in arguments]
    unused = [first]
    length = length_in(first)
    arguments += [parameter for name, parameter in length.items() if name not in names]

    def build(**values: Any) -> Any:
        params = {name: value for name, value in values.items() if name not in [*names, *length]}
        for argument in arguments:
            if argument.default is inspect.Parameter.empty and argument.name not in values:
                raise ModelError(
                    f"build() in {path} has no default for {argument.name}. "
                    f"Give it one, or add --set {argument.name}=VALUE."
                )
        with params_set(params):
            # A fresh run of the file, so that no model is shared between two solves.
            module = unused.pop() if unused and not params else _execute(path, source)
            with blamed_on(path):
                given = {name: values[name] for name in names if name in values}
                model = module.build(**given) if has_build else getattr(module, "model", None)
                model = _concrete(model, path, has_build, module)
        confirm_params(model, params, [*names, *length])
        model._simulated_for = {name: values.get(name, p.default) for name, p in length.items()}
        return model

    def solve(settings: Settings, model: Any, **more: Any) -> Any:
        with blamed_on(path):
            if length:
                return simulated(model, more, **model._simulated_for)
            return settings.solve(model, **more)

    def run(values: dict[str, Any], settings: Settings) -> Report:
        from saddlepath.runners.sections import standard_sections

        model = build(**values)
        solution = solve(settings, model)
        return Report(
            model,
            solution,
            with_impact(general_results(model, solution), model, solution),
            standard_sections(solution),
            meanings=dict(solution.descriptions),
            parameters=params_of(model),
        )

    title = (first.__doc__ or "").strip().partition("\n")[0].rstrip(".") or path.stem
    return _FileEconomy(path.stem, title, arguments, build, run, solve=solve)


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Turn an error that arose in the user's file into one that gives its line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        cause: BaseException | None = error
        while cause is not None and not (frames := _frames_in(path, cause)):
            cause = cause.__cause__
        if cause is None:
            raise
        ours = isinstance(error, ModelError | SolveError)
        kind = "" if ours else f"{type(error).__name__}: "
        line, text = frames[-1]
        said = None if ours else advice_on(error)
        message = f"{path}, line {line}: {said or kind + str(getattr(error, 'msg', None) or error)}"
        message += f"\n    {text.strip()}" if text else ""
        raise (type(error) if ours else ModelError)(message) from error


def _frames_in(path: Path, error: BaseException) -> list[tuple[int | None, str | None]]:
    if isinstance(error, SyntaxError) and error.filename == str(path):
        return [(error.lineno, error.text)]
    frames = traceback.extract_tb(error.__traceback__)
    return [(frame.lineno, frame.line) for frame in frames if frame.filename == str(path)]


def _execute(path: Path, source: str) -> Any:
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path.resolve())
    # As under `python FILE`: dataclasses find their module, and the file its neighbours.
    sys.modules[_MODULE] = module
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    with blamed_on(path):
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    return module


def _concrete(model: Any, path: Path, built: bool, module: Any) -> Any:
    from pyomo.core import AbstractModel, Model

    if isinstance(model, Model):
        return model.create_instance() if isinstance(model, AbstractModel) else model
    if built:
        raise ModelError(
            f"build() in {path} must return a Pyomo model, and returned {type(model).__name__}."
        )
    found = [name for name, value in vars(module).items() if isinstance(value, Model)]
    if len(found) == 1 and model is None:
        return _concrete(getattr(module, found[0]), path, built, module)
    raise ModelError(
        f"{path} must define `model`, a Pyomo model, or a function build() that returns one."
    )


def _arguments(build: Any) -> list[Parameter]:
    return [
        Parameter(argument.name, argument.default, _domain_like(argument.default))
        for argument in inspect.signature(build).parameters.values()
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
    ]


def _domain_like(default: Any) -> Domain:
    """The values that an argument with this default can be expected to take."""
    if isinstance(default, bool):
        return Flag()
    if isinstance(default, Real):
        return _NumberLike(default)
    if isinstance(default, list | tuple):
        return ListOf(_domain_like(default[0] if default else None))
    return Either(_NumberLike(0), _Anything())


@dataclass(frozen=True)
class _NumberLike:
    """Any number. A whole one stays an int where the default is one, since it may be a count."""

    default: Any

    def read(self, given: Any, folder: Path) -> float:
        value = Number(infinite=True).read(given)
        whole = isinstance(self.default, int) and math.isfinite(value) and value.is_integer()
        return int(value) if whole else value

    def __str__(self) -> str:
        return "a number"


class _Anything:
    def read(self, given: Any, folder: Path) -> Any:
        return None if given == "None" else given

    def __str__(self) -> str:
        return "any text"
