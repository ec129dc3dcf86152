"""A Report as the files of an output folder."""

from __future__ import annotations

import codecs
import json
import platform
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from saddlepath import __version__
from saddlepath.progress import announce
from saddlepath.runners.economy import Economy, Settings
from saddlepath.runners.overrides import described_params
from saddlepath.runners.page import page_files, unused_name
from saddlepath.runners.report import Report, Section, Table
from saddlepath.runners.results import listed, results_table
from saddlepath.runners.spreadsheets import as_csv
from saddlepath.runners.tables import plain_data
from saddlepath.runners.typeset.equations import equations_of

_LIBRARIES = ["pyomo", "casadi", "cyipopt", "cyipopt-wheels", "pyomo-pounce", "numpy", "scipy"]


def versions() -> dict[str, str]:
    """The versions of what can move a result."""
    found = {"saddlepath": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found


def json_file(content: Mapping[str, Any]) -> bytes:
    """Strict JSON."""
    return (json.dumps(plain_data(content), indent=2, allow_nan=False) + "\n").encode()


def provenance_section(command: str, *more: str) -> Section:
    """When and with what a page was made."""
    software = ", ".join(f"{name} {version}" for name, version in versions().items())
    made = f"Made on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC by the command: {command}"
    return Section("Provenance", [made, *more, f"Software: {software}."])


def overview_of(report: Report) -> list[Table]:
    """The tables that open the page, and are printed."""
    return report.overview or [results_table(report.results, report.meanings)]


def report_files(
    report: Report,
    economy: Economy,
    parameters: Mapping[str, Any],
    settings: Settings,
    provenance: Section,
) -> dict[str, bytes]:
    """Every file of a run, by name."""
    parameters = {**parameters, **report.parameters}
    summary = {
        "format": 1,
        "economy": economy.name,
        "parameters": parameters,
        "results": report.results,
        "solver": report.solution.solver,
        "settings": settings.keywords,
        "error": report.solution.error,
        "notes": report.all_notes,
        "versions": versions(),
    }
    announce("Writing the paths")
    files = {"summary.json": json_file(summary), **_solution_files("", report.solution)}
    for name, other in report.others.items():
        stem = unused_name(f"paths-{name}", files, ".csv")
        files |= _solution_files(stem.removeprefix("paths"), other)
    docs = described_params(report.model) | {p.name: p.doc for p in economy.parameters if p.doc}
    declaration: list[Any] = [
        _equations(report.model),
        listed("parameters", "parameter", parameters, docs)
        if parameters
        else "There are no parameters.",
    ]
    sections = [
        Section("Results", [*overview_of(report)]),
        *report.sections,
        Section("The model", declaration),
        _accuracy(report, settings),
        provenance,
    ]
    subtitle = f"{economy.name}, solved by saddlepath {__version__}"
    return page_files(economy.title, sections, subtitle, report.all_notes, files)


def _solution_files(suffix: str, solution: Any) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as scratch:
        saved = Path(scratch, "solution.json")
        solution.save(saved)
        return {
            # Programs read this file, and some would take the mark for part of the name "t".
            f"paths{suffix}.csv": as_csv(solution.to_frame()).removeprefix(codecs.BOM_UTF8),
            f"solution{suffix}.json": saved.read_bytes(),
        }


def _equations(model: Any) -> Any:
    try:
        return equations_of(model)
    except Exception as error:  # A finished solve is worth more than its typesetting.
        return f"The equations could not be typeset ({type(error).__name__}: {error})."


def _accuracy(report: Report, settings: Settings) -> Section:
    solutions = {"baseline" if report.others else "main": report.solution, **report.others}
    frame = pd.DataFrame(
        [(name, s.solver, len(s.mesh) - 1, s.error) for name, s in solutions.items()],
        columns=["solution", "solver", "elements", "estimated error"],
    )
    words = "The estimate is of the numerical error in the paths."
    if settings.tol is not None:
        words += f" The tolerance asked for was {settings.tol:g}."
    if report.solution.objective is not None:
        words += " An optimum found numerically is a local one, unless the problem is concave."
    return Section("Accuracy", [Table("accuracy", "How it was solved.", frame, digits=2), words])
