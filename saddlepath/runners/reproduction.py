"""The papers behind the shipped economies, recomputed into one report."""

from __future__ import annotations

import math
import pkgutil
import traceback
import unicodedata
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import as_completed
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module
from typing import Any

import pandas as pd

from saddlepath import __version__
from saddlepath.errors import ModelError, SolveError, listing, unknown_name
from saddlepath.progress import announce
from saddlepath.runners import economies
from saddlepath.runners.claims import Claim
from saddlepath.runners.economy import Settings
from saddlepath.runners.output import json_file, provenance_section, versions
from saddlepath.runners.page import page_files
from saddlepath.runners.processes import Processes, WorkerDied, cores
from saddlepath.runners.report import Figure, Section, Table

VERDICTS = ["matches", "differs", "not reproduced", "not published"]
_MEANING = (
    "A published number matches if ours is within the distance shown beside it. That is usually "
    "the paper's rounding; where unpublished inputs had to be fitted it is wider, and the match "
    "says less. The number differs if it does not match and the reason is known, and is not "
    "reproduced otherwise. Ours is also held to a reference value, which is a closed form or was "
    "computed independently with SciPy and CasADi. So are some numbers that no paper publishes."
)


@dataclass
class Reproduction:
    """One economy's claims and figures. `failure` says why some could not be computed."""

    name: str
    title: str
    claims: list[Claim] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    failure: str = ""

    @property
    def faults(self) -> list[str]:
        """What is wrong on our side."""
        found = [
            f"{self.name}: {c.quantity} ({c.source}) is {c.ours}, and should be {c.reference} "
            f"within {c.tolerance:g}."
            for c in self.claims
            if not c.holds
        ]
        return found + ([f"{self.name} was not solved: {self.failure}"] if self.failure else [])

    @property
    def counts(self) -> dict[str, int]:
        """How many claims have each verdict."""
        counted = Counter(claim.verdict for claim in self.claims)
        return {verdict: counted[verdict] for verdict in VERDICTS}


def chosen(asked: Sequence[str]) -> list[str]:
    """The economies asked for, or all that have a paper. None is imported to find out."""
    folder = economies.__path__[0]
    papers = [
        name
        for name in economies.SHIPPED
        if any(module.name == "claims" for module in pkgutil.iter_modules([f"{folder}/{name}"]))
    ]
    names = list(dict.fromkeys(name.lower() for name in asked))
    for name in names:
        if name not in economies.SHIPPED:
            raise unknown_name("economy", name, papers)
        if name not in papers:
            raise ModelError(f"{name} follows no paper. These do: {listing(papers)}.")
    return names or papers


def reproduced(names: Sequence[str], settings: Settings) -> list[Reproduction]:
    """Several economies go to processes of their own. One that fails costs the others nothing."""
    if len(names) == 1:
        return [_recomputed(names[0], settings)]
    found = {}
    with Processes(cores()) as pool:
        futures = {pool.submit(_recomputed, name, settings): name for name in names}
        for future in as_completed(futures):
            name = futures[future]
            try:
                found[name] = future.result()
            except WorkerDied as death:
                found[name] = Reproduction(name, economies.shipped(name).title, failure=str(death))
            announce(f"Finished {name} ({len(found)} of {len(names)})")
    return [found[name] for name in names]


def _recomputed(name: str, settings: Settings) -> Reproduction:
    module = import_module(f"{economies.__name__}.{name}.claims")
    found = Reproduction(name, economies.shipped(name).title)
    try:
        found.claims = list(module.claims(settings))
        figures = module.figures(settings)
        found.figures = [replace(one, name=f"{name}-{one.name}") for one in figures]
    except (ModelError, SolveError) as failure:
        found.failure = str(failure)
    except Exception as fault:
        where = traceback.extract_tb(fault.__traceback__)[-1]
        found.failure = f"{type(fault).__name__}: {fault} (in {where.name}, line {where.lineno})"
    return found


def overview(found: Sequence[Reproduction]) -> pd.DataFrame:
    """The count of each verdict, by economy."""
    return pd.DataFrame(
        {"economy": one.name, **one.counts, "outside tolerance": _outside(one)} for one in found
    )


def _outside(one: Reproduction) -> int | str:
    return "not solved" if one.failure else sum(not claim.holds for claim in one.claims)


def conclusion(found: Sequence[Reproduction]) -> str:
    """One sentence on whether our numbers stand."""
    held = [claim.holds for one in found for claim in one.claims if claim.reference is not None]
    words = f"{sum(held)} of {len(held)} numbers are within the tolerance of their reference values"
    failed = [one.name for one in found if one.failure]
    return words + (f", and {listing(failed)} could not be solved." if failed else ".")


def files(found: Sequence[Reproduction], solver: str, command: str) -> dict[str, bytes]:
    """Every file of the report, by name."""
    faults = [fault for one in found for fault in one.faults]
    summary = {
        "format": 1,
        "passed": not faults,
        "solver": solver,
        "economies": {
            one.name: {
                "failure": one.failure or None,
                "verdicts": one.counts,
                "claims": [
                    asdict(c) | {"verdict": c.verdict, "holds": c.holds} for c in one.claims
                ],
            }
            for one in found
        },
        "versions": versions(),
    }
    counts = Table("verdicts", "How many numbers have each verdict.", overview(found))
    sections = [
        Section("Verdicts", [conclusion(found), counts, _MEANING]),
        *map(_section, found),
        provenance_section(command),
    ]
    subtitle = f"saddlepath {__version__}, with {solver}"
    beside = {"summary.json": json_file(summary)}
    return page_files("The papers, recomputed", sections, subtitle, faults, beside)


def _section(one: Reproduction) -> Section:
    items: list[Any] = [f"Not solved: {one.failure}"] if one.failure else []
    published = [claim for claim in one.claims if claim.published is not None]
    # Long reasons would crowd a table, so they are numbered and stand beneath it.
    reasons = list(dict.fromkeys(c.reason for c in published if c.verdict == "differs"))
    for source in dict.fromkeys(claim.source for claim in published):
        claims = [claim for claim in published if claim.source == source]
        rows = [(c.quantity, c.published, _ours(c), c.within, _verdict(c, reasons)) for c in claims]
        frame = pd.DataFrame(rows, columns=["quantity", "published", "ours", "within", "verdict"])
        letters = unicodedata.normalize("NFKD", source.rpartition("), ")[2].lower())
        place = letters.encode("ascii", "ignore").decode()
        items.append(Table(f"{one.name}-{place}", f"{source}.", frame, digits=8))
        used = dict.fromkeys(c.reason for c in claims if c.verdict == "differs")
        items += [f"({reasons.index(reason) + 1}) {reason}" for reason in used]
    held = [
        (c.quantity, _ours(c), c.reference, _gap(c), c.tolerance, "yes" if c.holds else "NO")
        for c in one.claims
        if c.reference is not None
    ]
    if held:
        names = ["quantity", "ours", "reference", "gap", "tolerance", "holds"]
        frame = pd.DataFrame(held, columns=names)
        frame["tolerance"] = [float(f"{tolerance:.2g}") for tolerance in frame["tolerance"]]
        items.append(Table(f"{one.name}-references", "Ours against the references.", frame, 9))
    return Section(one.title, [*items, *one.figures])


def _ours(claim: Claim) -> float | str:
    return "none" if claim.ours is None else claim.ours


def _verdict(claim: Claim, reasons: list[str]) -> str:
    if claim.verdict == "differs":
        return f"differs ({reasons.index(claim.reason) + 1})"
    return claim.verdict


def _gap(claim: Claim) -> float:
    if claim.ours is None or claim.reference is None:
        return math.nan
    return 0.0 if claim.ours == claim.reference else float(f"{claim.ours - claim.reference:.2g}")
