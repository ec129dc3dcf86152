"""The arguments and options that several commands share."""

from __future__ import annotations

import functools
import shlex
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from saddlepath.errors import ModelError
from saddlepath.runners.cli import debug_option

set_option = click.option(
    "--set", "assigned", multiple=True, metavar="NAME=VALUE", help="Set a parameter. Repeatable."
)
out_option = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Where to write. Default: a folder under output/.",
)


def assignments(flag: str, texts: Iterable[str]) -> dict[str, str]:
    """NAME=VALUE pairs. Of two for one name, the later holds."""
    pairs = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise ModelError(f"{flag} takes NAME=VALUE, not {text!r}.")
        pairs[name] = value
    return pairs


def takes_scenario(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add TARGET, --set, --solver, --tol, --option and --debug, and pass them on as `scenario`."""

    @click.argument("target")
    @set_option
    @click.option(
        "--solver", metavar="NAME", help="The solver. Default: ipopt, or newton if large."
    )
    @click.option("--tol", metavar="NUMBER", help="The error allowed. Default: 1e-8.")
    @click.option(
        "--option", multiple=True, metavar="NAME=VALUE", help="Pass an option to the solver."
    )
    @debug_option
    @functools.wraps(command)
    def with_scenario(
        target: str, assigned: list[str], solver: str, tol: str, option: list[str], **rest: Any
    ) -> Any:
        from saddlepath.runners.economy import Settings
        from saddlepath.runners.scenario import TOLERANCE, scenario_of
        from saddlepath.runners.status import progress_shown

        options = {name: _typed(text) for name, text in assignments("--option", option).items()}
        settings = Settings(solver, None if tol is None else TOLERANCE.read(tol), options)
        with progress_shown():
            return command(scenario_of(target, assignments("--set", assigned), settings), **rest)

    return with_scenario


def command_line() -> str:
    """The command as typed, for a report's provenance."""
    return shlex.join(["saddlepath", *click.get_current_context().meta["typed"]])


def _typed(text: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text
