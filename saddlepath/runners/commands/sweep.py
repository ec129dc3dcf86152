"""`saddlepath sweep`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from saddlepath.errors import ModelError
from saddlepath.runners.commands.options import (
    assignments,
    command_line,
    out_option,
    takes_scenario,
)
from saddlepath.runners.terminal import echo, echo_rows

if TYPE_CHECKING:
    from saddlepath.runners.scenario import Scenario
    from saddlepath.runners.sweep.result import Sweep

_PRINTED, _ON_THE_PAGE = 4, 7


@click.command("sweep")
@takes_scenario
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME=VALUES",
    help="A list A,B,C or a range FROM:TO:COUNT. Repeat it for a grid.",
)
@click.option("--points", metavar="FILE", help="A CSV or xlsx table, one parameter set a row.")
@click.option("--workers", type=int, metavar="N", help="Local processes. Default: one a core.")
@click.option("--dask", metavar="ADDRESS", help="Solve on the Dask cluster at this address.")
@click.option("--restart", is_flag=True, help="Discard the points stored in DIR.")
@out_option
def command(
    scenario: Scenario,
    vary: list[str],
    points: str | None,
    workers: int | None,
    dask: str | None,
    restart: bool,
    out: Path | None,
) -> None:
    """Solve TARGET at many parameter values, and write a table with plots.

    Each point is stored as it ends: give the same command again to resume. The status is 1 if a
    point failed.
    """
    from saddlepath.runners.folder import check_folder, write_folder
    from saddlepath.runners.sweep.course import swept
    from saddlepath.runners.sweep.points import Point, crossed, points_of, typed_axis
    from saddlepath.runners.sweep.subject import Subject
    from saddlepath.runners.tables import shown

    if not (vary or points):
        raise ModelError("Say what to sweep, with --vary NAME=FROM:TO:COUNT or --points FILE.")
    typed = click.get_current_context().params
    given = assignments("--set", typed["assigned"])
    subject = Subject(scenario, target=typed["target"], given=given)
    wanted = points_of(points, subject.parameters) if points else [Point({}, {})]
    for text in vary:
        axis = {name: typed_axis(name, v) for name, v in assignments("--vary", [text]).items()}
        wanted = crossed(wanted, axis, subject.parameters)
    if both := [name for name in given if name in wanted[0].values]:
        raise ModelError(f"{both[0]} is both set and swept.")
    stem = scenario.files[0].stem if scenario.files else scenario.economy.name
    out = out or Path("output", f"{stem}-sweep")
    check_folder(out, ["report.html", "summary.json", "sweep.csv", "tables.xlsx"])

    found = swept(subject, wanted, out / "sweep.sqlite", workers, dask, restart)
    write_folder(out, _files(found, scenario))

    frame = found.to_frame()
    failed = frame[frame["status"] == "failed"]
    echo(scenario.economy.title)
    brief = frame[[*found.parameters, "status", *_shown_results(found)[:_PRINTED]]]
    rows = [[shown(value) for value in row] for row in brief.itertuples(index=False)]
    echo_rows([list(brief.columns), *rows], 21)
    for _, row in failed.head(3).iterrows():
        where = ", ".join(f"{name} = {shown(row[name])}" for name in found.parameters)
        echo(f"Failed at {where}: {row['reason']}")
    if noted := (frame["notes"] != "").sum():
        echo(f"Points with notes, in the table's last column: {noted}.")
    echo(f"{found._words()} Table: {out / 'sweep.csv'}. Report: {out / 'report.html'}")
    click.get_current_context().exit(1 if len(failed) else 0)


def _shown_results(found: Sweep) -> list[str]:
    from saddlepath.runners.sweep.choice import sorted_out

    varying, constant = sorted_out(found)
    return varying or constant


def _points(found: Sweep) -> list[Any]:
    """Tables that fit a page. Long words stand apart, so that a point takes one line."""
    from saddlepath.runners.report import Table
    from saddlepath.runners.sweep.choice import sorted_out
    from saddlepath.runners.tables import shown

    frame = found.to_frame()
    first = list(frame.columns[: frame.columns.get_loc("status")])
    varying, constant = sorted_out(found)
    columns = [*first, "status", *(varying or constant)[:_ON_THE_PAGE], "error"]
    brief = frame[columns].assign(error=[float(f"{error:.1g}") for error in frame["error"]])
    items: list[Any] = [Table("results", "Results by point. All columns are in sweep.csv.", brief)]
    if varying and constant:
        row = frame[frame["status"] == "solved"].iloc[0]
        values = ", ".join(f"{name} = {shown(row[name], 6)}" for name in constant[:20])
        items.append(f"The same at every point: {values}{', and more' * (len(constant) > 20)}.")
    for name, column in [("failures", "reason"), ("regimes", "regimes"), ("notes", "notes")]:
        if column in frame and len(rows := frame[frame[column] != ""]):
            items.append(Table(name, f"The {name}.", rows[[*first, column]]))
    return items


def _files(found: Sweep, scenario: Scenario) -> dict[str, bytes]:
    from saddlepath.runners.output import json_file, provenance_section, versions
    from saddlepath.runners.page import page_files
    from saddlepath.runners.report import Section
    from saddlepath.runners.sweep.drawings import drawings

    economy, frame = scenario.economy, found.to_frame()
    failed = frame[frame["status"] == "failed"]
    held = economy.with_defaults(scenario.baseline.parameters)
    summary = {
        "format": 1,
        "economy": economy.name,
        "parameters": {name: v for name, v in held.items() if name not in found.parameters},
        "swept": found.parameters,
        "results": {"points": len(frame), "failed": len(failed)},
        "settings": scenario.settings.keywords,
        "notes": found.notes,
        "versions": versions(),
    }
    results: list[Any] = [found._words(), *(drawings(found) if found.results else ())]
    sections = [
        Section("Results", results),
        Section("The points", _points(found)),
        provenance_section(command_line()),
    ]
    beside = {"summary.json": json_file(summary)}
    subtitle = f"{economy.name}, swept over {', '.join(found.parameters)}"
    return page_files(economy.title, sections, subtitle, found.notes, beside, {"sweep": frame})
