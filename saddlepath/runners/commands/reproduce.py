"""`saddlepath reproduce`."""

from __future__ import annotations

from pathlib import Path

import click

from saddlepath.runners.cli import debug_option
from saddlepath.runners.commands.options import command_line, out_option
from saddlepath.runners.terminal import echo, echo_rows


@click.command("reproduce")
@click.argument("economies", nargs=-1, metavar="[ECONOMY]...")
@click.option("--solver", metavar="NAME", help="The solver. Default: ipopt.")
@out_option
@debug_option
def command(economies: tuple[str, ...], solver: str | None, out: Path | None) -> None:
    """Recompute the papers' numbers and figures, and set ours beside theirs.

    The status is 1 if one of ours is outside the tolerance of its reference value.
    """
    from saddlepath.runners import reproduction
    from saddlepath.runners.economy import Settings
    from saddlepath.runners.folder import check_folder, write_folder
    from saddlepath.runners.status import progress_shown
    from saddlepath.solvers import registry

    names = reproduction.chosen(economies)
    used = registry.find(solver or "ipopt").name
    out = out or Path("output", "reproduction")
    check_folder(out, ["report.html", "summary.json"])
    with progress_shown():
        found = reproduction.reproduced(names, Settings(solver))
        write_folder(out, reproduction.files(found, used, command_line()))

    overview = reproduction.overview(found)
    echo_rows([list(overview.columns), *overview.astype(str).values.tolist()])
    faults = [fault for one in found for fault in one.faults]
    for fault in faults:
        echo(fault)
    echo(f"{reproduction.conclusion(found)} Report: {out / 'report.html'}")
    click.get_current_context().exit(1 if faults else 0)
