"""`saddlepath run`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from saddlepath.runners.commands.options import command_line, out_option, takes_scenario
from saddlepath.runners.terminal import echo, echo_rows, stopping_at_once

if TYPE_CHECKING:
    from saddlepath.runners.scenario import Scenario


@click.command("run")
@takes_scenario
@out_option
def command(scenario: Scenario, out: Path | None) -> None:
    """Solve TARGET, and write a report with its figures and tables."""
    import hashlib

    from saddlepath.runners.comparison import run_scenario
    from saddlepath.runners.folder import check_folder, write_folder
    from saddlepath.runners.output import overview_of, provenance_section, report_files
    from saddlepath.runners.tables import cells, shown

    economy = scenario.economy
    out = out or Path("output", scenario.files[0].stem if scenario.files else economy.name)
    check_folder(out, ["report.html", "summary.json", "paths.csv", "solution.json", "tables.xlsx"])
    sources = [
        f"{path.name} had the SHA-256 digest {hashlib.sha256(path.read_bytes()).hexdigest()}."
        for path in scenario.files
    ]
    with stopping_at_once():
        report = run_scenario(scenario)
        parameters = economy.with_defaults(scenario.baseline.parameters)
        provenance = provenance_section(command_line(), *sources)
        files = report_files(report, economy, parameters, scenario.settings, provenance)
    write_folder(out, files)

    echo(economy.title)
    for table in overview_of(report):
        head, rows = list(table.frame.columns), cells(table)
        if head[:2] == ["result", "value"]:
            echo_rows([row[:2] for row in rows], 20)
        else:
            echo(f"\n{table.caption}")
            echo_rows([head, *rows], 21)
    for note in report.all_notes:
        echo(f"Note: {note}")
    echo(f"Solved by {report.solution.solver}; estimated error {shown(report.solution.error, 2)}.")
    echo(f"Report: {out / 'report.html'}")
