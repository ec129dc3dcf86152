"""The `saddlepath` command: finds a subcommand, and turns failures into messages and statuses."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import click

from saddlepath import __version__
from saddlepath.errors import ModelError, SolveError, unknown_name

# Each is a module of `commands` that defines `command`, and imports heavy libraries inside it.
COMMANDS = [
    "run",
    "list",
    "show",
    "new",
    "check",
    "sweep",
    "reproduce",
]


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise click.UsageError(str(unknown_name("command", cmd_name, COMMANDS)), ctx)
        return import_module(f"saddlepath.runners.commands.{cmd_name}").command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["typed"] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)
        except Exception as error:
            if ctx.meta.get("debug"):
                import traceback

                traceback.print_exc()
            click.echo(_message(error), err=True)
            ctx.exit(2 if isinstance(error, ModelError) else 1)


def _message(error: Exception) -> str:
    if isinstance(error, ModelError):
        return f"Error: {error}"
    if isinstance(error, SolveError):
        return f"Not solved: {error}"
    return (
        f"Not solved, through a fault in saddlepath: {type(error).__name__}: {error}\n"
        "Add --debug to see where."
    )


def _remember_debug(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    ctx.meta["debug"] = wanted or ctx.meta.get("debug")


debug_option = click.option(
    "--debug",
    is_flag=True,
    expose_value=False,
    callback=_remember_debug,
    help="Show the traceback of an error.",
)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="saddlepath")
@debug_option
def main() -> None:
    """Solve continuous-time economies, and report paths and welfare.

    A TARGET is a shipped economy, a .py file that defines `model` or `build()`, or a .toml
    scenario. Start with: saddlepath run ramsey

    Exit status: 0 solved, 1 not solved, 2 bad input.
    """
