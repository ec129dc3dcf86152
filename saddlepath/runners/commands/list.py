"""`saddlepath list`."""

from __future__ import annotations

import click

from saddlepath.runners.cli import debug_option
from saddlepath.runners.terminal import echo, echo_rows


@click.command("list")
@debug_option
def command() -> None:
    """List what ships with saddlepath, and which solvers are present."""
    from saddlepath.runners.economies import SHIPPED, shipped
    from saddlepath.solvers import newton
    from saddlepath.solvers.registry import PYOMO, SOLVERS

    echo("Economies")
    echo_rows([(name, shipped(name).title) for name in SHIPPED])

    rows = []
    for name, entry in SOLVERS.items():
        if entry.present():
            rows.append((name, "present", entry.about))
        else:
            instead = "ipopt-casadi runs in its place. " * (name == "ipopt")
            rows.append((name, "missing", f"{instead}Get it with: {entry.install}"))
    rows.append((newton.NAME, "present", newton.ABOUT))
    echo("\nSolvers")
    echo_rows([*rows, (f"{PYOMO}NAME", "", "any other solver that Pyomo finds on this machine")])
