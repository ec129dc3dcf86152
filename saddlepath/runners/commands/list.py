"""`saddlepath list`."""

from __future__ import annotations

import click

from saddlepath.runners.cli import debug_option
from saddlepath.runners.terminal import echo, echo_rows


@click.command("list")
@debug_option
def command() -> None:
    """List what ships with saddlepath."""
    from saddlepath.runners.economies import SHIPPED, shipped

    echo("Economies")
    echo_rows([(name, shipped(name).title) for name in SHIPPED])
