"""What to run: a TARGET of the command line, which may be a scenario file in TOML."""

from __future__ import annotations

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from saddlepath.errors import ModelError, SolveError, unknown_name
from saddlepath.runners.economies import SHIPPED, shipped
from saddlepath.runners.economy import Economy, Settings
from saddlepath.runners.parameters import Number, Parameter
from saddlepath.runners.reading import read_text

TOLERANCE = Parameter("tol", 1e-8, Number(above=0, below=1))
_CASE_KEYS = ["parameters", "schedules", "surprises"]
_KEYS = ["format", "title", "economy", "model", "solver", "welfare", "baseline", "policies"]


@dataclass(frozen=True)
class Case:
    """Changes to an economy: checked parameters, points by Schedule, and new values by date."""

    parameters: dict[str, Any] = field(default_factory=dict)
    schedules: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    surprises: dict[float, dict[str, Any]] = field(default_factory=dict)

    def then(self, other: Case) -> Case:
        """This case with another's changes on top."""
        dates = sorted({*self.surprises, *other.surprises})
        return Case(
            self.parameters | other.parameters,
            self.schedules | other.schedules,
            {d: self.surprises.get(d, {}) | other.surprises.get(d, {}) for d in dates},
        )


@dataclass(frozen=True)
class Scenario:
    """An economy, its baseline, the policies to compare with it, and how to solve them."""

    economy: Economy
    baseline: Case = Case()
    policies: dict[str, Case] = field(default_factory=dict)
    settings: Settings = Settings()
    files: tuple[Path, ...] = ()
    welfare_named: bool = False

    @property
    def is_users_model(self) -> bool:
        """Whether the economy comes from a file, so that its Params are parameters too."""
        return any(path.suffix.lower() == ".py" for path in self.files)

    def model(self, case: Case) -> Any:
        """The model of one case."""
        from saddlepath.runners.overrides import set_schedules

        model = self.economy.model(self.economy.with_defaults(case.parameters))
        set_schedules(model, case.schedules)
        return model

    def solve(self, case: Case, model: Any) -> Any:
        """The solution of one case's model."""
        more = {"surprises": case.surprises} if case.surprises else {}
        return self.economy.solve(self.settings, model, **more)


def scenario_of(
    target: str, given: Mapping[str, Any] | None = None, settings: Settings | None = None
) -> Scenario:
    """Read a TARGET. `given` and `settings`, from the command line, outrank a file's own."""
    path, given, settings = Path(target).expanduser(), given or {}, settings or Settings()
    if path.suffix.lower() == ".toml":
        scenario = _scenario_file(path, given)
    else:
        economy = _economy(target, Path())
        files = (path,) if path.suffix else ()
        scenario = Scenario(economy, Case(economy.read(given)), files=files)
    own = scenario.settings
    options = {**own.options, **settings.options}
    chosen = Settings(settings.solver or own.solver, settings.tol or own.tol, options)
    return replace(scenario, settings=chosen)


@contextmanager
def concerning(subject: object) -> Iterator[None]:
    """Put `subject` before the message of any failure."""
    try:
        yield
    except (ModelError, SolveError) as error:
        raise type(error)(f"{subject}: {error}") from error


def _economy(target: str, folder: Path) -> Economy:
    path = folder / Path(target).expanduser()
    if path.suffix.lower() == ".py":
        from saddlepath.runners.model_file import model_file

        return model_file(path)
    if target.lower() not in SHIPPED and (path.suffix or path.exists()):
        raise ModelError(f"{path} is not a shipped economy, a .py model or a .toml scenario.")
    return shipped(target)


def _scenario_file(path: Path, given: Mapping[str, Any]) -> Scenario:
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    with concerning(path):
        try:
            file = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise ModelError(f"This is not valid TOML. {error}.") from error
        if str(file.get("format", 1)) != "1":
            raise ModelError(f"This version reads format 1, and not {file['format']!r}.")
        _table(file, "the file", _KEYS + _CASE_KEYS)
        if ("economy" in file) == ("model" in file):
            raise ModelError('Give one of economy = "NAME" and model = "FILE.py".')
        target = _text(file, "economy" if "economy" in file else "model")
        economy = _economy(target, path.parent)
        welfare = _table(file.get("welfare", {}), "[welfare]", ["consumption", "name"])
        economy = replace(
            economy,
            title=_text(file, "title", economy.title),
            consumption=_text(welfare, "consumption", economy.consumption),
            welfare=_text(welfare, "name", economy.welfare),
        )
        common = _case({key: file[key] for key in _CASE_KEYS if key in file}, economy, path)
        with concerning("[baseline]"):
            baseline = _case(file.get("baseline", {}), economy, path)
        policies = {}
        for name, policy in _table(file.get("policies", {}), "policies").items():
            with concerning(f"[policies.{name}]"):
                if name == "baseline":
                    raise ModelError("A policy cannot be called 'baseline'.")
                policies[name] = _case(policy, economy, path)
        settings = _settings(file.get("solver", {}))
    typed = Case(economy.read(given))
    return Scenario(
        economy,
        common.then(baseline).then(typed),
        {name: common.then(typed).then(policy) for name, policy in policies.items()},
        settings,
        (path, path.parent / Path(target).expanduser()) if Path(target).suffix else (path,),
        welfare_named=bool(welfare),
    )


def _settings(solver: Any) -> Settings:
    solver = {"name": solver} if isinstance(solver, str) else solver
    _table(solver, "[solver]", ["name", "tol", "options"])
    tol = TOLERANCE.read(solver["tol"]) if "tol" in solver else None
    return Settings(_text(solver, "name"), tol, _table(solver.get("options", {}), "options"))


def _case(table: Any, economy: Economy, path: Path) -> Case:
    _table(table, "it", _CASE_KEYS)
    parameters = economy.read(_named(table.get("parameters", {})), path.parent)
    schedules = {
        name: _points(name, points)
        for name, points in _table(table.get("schedules", {}), "schedules").items()
    }
    case = Case(parameters, schedules)
    surprises = table.get("surprises", [])
    known = {parameter.name: parameter for parameter in economy.parameters}
    for surprise in surprises if isinstance(surprises, list) else [surprises]:
        _table(surprise, "a surprise", ["date", "parameters"])
        if "date" not in surprise or not surprise.get("parameters"):
            raise ModelError("A surprise needs a date and parameters.")
        date = Parameter("A surprise's date", 0, Number()).read(surprise["date"])
        values = {
            name: known.get(name, Parameter(name, 0, Number(infinite=True))).read(value)
            for name, value in _named(surprise["parameters"]).items()
        }
        case = case.then(Case(surprises={date: values}))
    return case


def _named(parameters: Any) -> dict[str, Any]:
    """Parameters by name, where L = {north = 2} stands for L[north]."""
    named: dict[str, Any] = {}
    for name, value in _table(parameters, "parameters").items():
        members = value.items() if isinstance(value, dict) else ()
        named |= {f"{name}[{index}]": member for index, member in members} or {name: value}
    return named


def _points(name: str, points: Any) -> list[tuple[float, float]]:
    pairs = list(points.items()) if isinstance(points, dict) else points
    try:
        read = [(Number().read(date), Number().read(level)) for date, level in pairs]
    except (TypeError, ValueError):
        raise ModelError(
            f"The schedule {name} must be a list of [date, value] pairs, as in "
            f"{name} = [[0, 0.0], [2.5, 0.1]]."
        ) from None
    if len(dict(read)) < len(read):
        raise ModelError(f"The schedule {name} has a date twice.")
    return read


def _table(table: Any, what: str, keys: Iterable[str] | None = None) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ModelError(f"Expected a table for {what}, and found {table!r}.")
    for key in table:
        if keys is not None and key not in keys:
            raise unknown_name("key", key, keys)
    return table


def _text(table: dict[str, Any], key: str, default: Any = None) -> Any:
    if key in table and not isinstance(table[key], str):
        raise ModelError(f"{key} must be text in quotes, not {table[key]!r}.")
    return table.get(key, default)
