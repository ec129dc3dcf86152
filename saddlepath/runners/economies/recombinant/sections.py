"""The parts of the report. Each study may fail without costing the others."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from saddlepath.data import privileggi as papers
from saddlepath.errors import ModelError, SolveError
from saddlepath.models import recombinant
from saddlepath.runners.economies.recombinant import drawings
from saddlepath.runners.economies.recombinant.study import Study, entry, regime
from saddlepath.runners.report import Figure, Section, Table
from saddlepath.runners.sections import alternatives_section, long_run_section, regimes_section

TAX_GRID = tuple(step / 10 for step in range(11))
_ARCS = {
    "Z": "no research",
    "M": "research at its cap",
    "T": "the turnpike for ever",
    "S": "no research for ever",
}
Items = Iterator[str | Figure | Table]


@contextmanager
def optional(what: str, notes: list[str]) -> Iterator[None]:
    """A failure inside becomes a note."""
    try:
        yield
    except (ModelError, SolveError, ArithmeticError, ValueError) as error:
        notes.append(f"The report leaves out {what}. {error}")


def sections(study: Study, notes: list[str], studies: bool) -> list[Section]:
    """The economy's own path and geometry and, if asked for, the studies that solve it again."""

    def section(title: str, items: Callable[[Study, list[str]], Items]) -> Section:
        made = Section(title, [])
        with optional(f'some or all of "{title}"', notes):
            made.items += items(study, notes)
        return made

    path = study.path()
    made = [
        section("The optimal path", _own_path),
        regimes_section(path),
        alternatives_section(path),
        long_run_section(path),
        section("The turnpike", _geometry),
    ]
    if studies:
        made += [
            section("Three taxes", _three_taxes),
            section("Welfare and the tax", _welfare_by_tax),
            section("The Skiba threshold in capital", _capital_threshold),
            section("Skiba points on the turnpike", _turnpike_ties),
        ]
    return [one for one in made if one.items]


def _label(tau: float) -> str:
    return f"tau = {tau:g}"


def _as_in_2018(study: Study, *apart: str) -> bool:
    return all(study.parameters[n] == v for n, v in papers.ECONOMY_2018.items() if n not in apart)


def _own_path(study: Study, notes: list[str]) -> Items:
    path = study.path()
    letters = recombinant.sequence(path)
    yield (
        f"The best path found ends in {regime(path)}. Its arcs are {letters}: "
        f"{', then '.join(_ARCS[letter] for letter in letters)}."
    )
    early = drawings.levels({"": path}, drawings.early_dates([path]), path)
    yield Figure("paths", "The first years, with the regimes shaded.", early)
    caption = "The long view. Research is zero while q < 1 and at its cap while q > 1."
    yield Figure("growth-rates", caption, drawings.growth_rates(path))
    caption = "Investments, their shares in output, and the flows of ideas."
    yield Figure("flows", caption, drawings.flows_in_time(path))


def _geometry(study: Study, notes: list[str]) -> Items:
    pike, path, label = study.turnpike(), study.path(), _label(study.parameters["tau"])
    caption = "Research and capital earn the same on the turnpike. The economy starts at the dot."
    yield Figure("turnpike", caption, drawings.turnpikes({label: pike}, {label: path}))
    if pike.growth <= 0:
        yield (
            f"Lasting growth needs beta above {pike.least_beta:.6g}. Here there is no balanced "
            "growth, and so no phase diagram and no policy along the turnpike."
        )
        return
    points = {
        "balanced growth": pike.balanced,
        "stagnation": pike.stagnant,
        "singular point": pike.singular,
    }
    frame = pd.DataFrame(
        [(name, *point, pike.interest(point.mu)) for name, point in points.items()],
        columns=["point", "mu = k/A", "chi = c/A", "A", "interest rate"],
    )
    caption = "An economy held on the turnpike, detrended by knowledge."
    yield Figure("phase-diagram", caption, drawings.phase_diagram(pike))
    yield Table("special-points", "The three special points.", frame, digits=7)
    if pike.singular_slope is None:
        yield "No path crosses the singular point forwards: its interest rate is at least rho."
    research, capital = pike.shares
    yield (
        f"Balanced growth is {pike.growth:.6g} a year, with {research:.4%} of output spent on "
        f"research and {capital:.4%} on capital."
    )
    if math.isinf(pike.least_knowledge):
        yield "That is more research than the cap allows, so no path follows the turnpike."
        return
    ending = "turns back" if pike.arm.turns else "meets the singular line"
    if pike.least_knowledge > pike.arm.end:
        ending = "asks for more research than the cap allows"
    yield (
        f"The turnpike can be followed only from A = {pike.least_knowledge:.7g} on. At that point "
        f"the stable arm, traced backwards, {ending}."
    )
    yield Figure("policy", "Consumption and cost against knowledge.", drawings.policy(pike, path))
    caption = "Investments and ideas along the turnpike."
    yield Figure("turnpike-flows", caption, drawings.flows_in_knowledge(pike))


def _paths_at(study: Study, taxes: tuple[float, ...], notes: list[str]) -> dict[float, Any]:
    paths = {}
    for tau in taxes:
        with optional(f"the economy at {_label(tau)}", notes):
            paths[tau] = study.path(tau=tau)
            doubts = [note for note in paths[tau].notes if "missed" in note]
            notes += [f"At {_label(tau)}: {note}" for note in doubts]
    return paths


def _three_taxes(study: Study, notes: list[str]) -> Items:
    paths = _paths_at(study, papers.TAXES, notes)
    columns = ["tau", "source", "A_r", "t0", "toward", "welfare", "arcs"]
    rows: list[tuple[Any, ...]] = []
    for tau in papers.TAXES:
        if _as_in_2018(study, "tau"):
            rows.append((tau, "published", *papers.TABLE_2[tau], None))
        if (path := paths.get(tau)) is not None:
            date, knowledge = entry(path)
            letters = recombinant.sequence(path)
            rows.append((tau, "computed", knowledge, date, regime(path), path.objective, letters))
    caption = f"Table 2 of {papers.SOURCE_2018}. The last arc starts at t0, with knowledge A_r."
    yield Table("table-2", caption, pd.DataFrame(rows, columns=columns), digits=8)
    if _as_in_2018(study, "tau"):
        yield (
            "The published growth rows rest on a polynomial policy forced through the singular "
            "point, and on an Euler equation that omits the multiplier of the cap."
        )
    else:
        yield "The published rows are left out, since these parameters are not the paper's."
    if named := {_label(tau): path for tau, path in paths.items()}:
        pikes = {_label(tau): study.turnpike(tau=tau) for tau in paths}
        caption = "A higher tax lowers the turnpike."
        yield Figure("tax-turnpikes", caption, drawings.turnpikes(pikes, named))
        drawing = drawings.levels(named, drawings.early_dates([*named.values()]))
        yield Figure("tax-paths", "Optimal paths from the same start.", drawing)


def _welfare_by_tax(study: Study, notes: list[str]) -> Items:
    paths = _paths_at(study, TAX_GRID, notes)
    if not paths:
        return
    taxes, ties = list(paths), []
    for low, high in zip(taxes, taxes[1:], strict=False):
        if regime(paths[low]) != regime(paths[high]):
            with optional("the tax at which the regime changes", notes):
                points = study.tax_ties(low, high).points
                ties += points
                for point in points:
                    yield f"From a tax of {point.value:.6g} on, {regime(point.above)} wins."
                if not points:
                    yield f"Between the taxes {low:g} and {high:g} the regime changes with no tie."
    if len(regimes := {regime(path) for path in paths.values()}) == 1:
        yield f"At every tax tried, {regimes.pop()} wins."
    caption = "Welfare on the best path found to each long run, where it is a local optimum."
    yield Figure("welfare-by-tax", caption, drawings.welfare_by_tax(paths, ties))
    frame = pd.DataFrame(
        [(tau, regime(p), recombinant.sequence(p), p.objective) for tau, p in paths.items()],
        columns=["tau", "toward", "arcs", "welfare"],
    )
    yield Table("welfare-at-each-tax", "The optimum at each tax.", frame, digits=9)


def _tie_columns(point: Any) -> dict[str, Any]:
    return {
        "wins below": recombinant.sequence(point.below),
        "wins above": recombinant.sequence(point.above),
        "welfare": point.objective,
    }


def _capital_threshold(study: Study, notes: list[str]) -> Items:
    if not study.has_a_choice():
        reason = (
            "balanced growth is not positive"
            if study.turnpike().growth <= 0
            else "A0 is beyond the point where the turnpike crosses the stagnation line"
        )
        yield f"There is no threshold: {reason}, so {regime(study.path())} wins from any capital."
        return
    points, low, high = study.capital_ties()
    if not points:
        yield f"Growth and stagnation do not tie for k0 between {low:.6g} and {high:.6g}."
    for point in points[:1]:
        frame = pd.DataFrame([{"k0": point.value, **_tie_columns(point)}])
        yield Table("skiba-capital", "The tie in initial capital, at A0.", frame, digits=8)
        pair = {regime(path): path for path in (point.below, point.above)}
        drawing = drawings.levels(pair, drawings.early_dates([*pair.values()]))
        yield Figure("skiba-paths", "From the threshold, these paths are equally good.", drawing)


def _turnpike_ties(study: Study, notes: list[str]) -> Items:
    if study.turnpike().growth <= 0:
        yield "There are none, since growth cannot last at these parameters."
        return
    published, rows, words = _as_in_2018(study, "tau", "A0", "k0"), list[dict[str, Any]](), []
    for tau in papers.TAXES:
        if published:
            A, k = papers.TABLE_1[tau]
            rows.append({"tau": tau, "source": "published", "A": A, "k": k})
        with optional(f"the Skiba points on the turnpike at {_label(tau)}", notes):
            points, low, high = study.turnpike_ties(tau=tau)
            for point in points:
                place = {"A": point.value, "k": point.below["k"](0)}
                rows.append({"tau": tau, "source": "computed", **place, **_tie_columns(point)})
            if not points:
                rows.append({"tau": tau, "source": "computed: no tie"})
            words.append(f"from {low:.3g} to {high:.3g} at {_label(tau)}")
    caption = f"Table 1 of {papers.SOURCE_2018}: ties for an economy that starts on the turnpike."
    if rows:
        yield Table("table-1", caption, pd.DataFrame(rows), digits=7)
    if words:
        yield f"Knowledge was searched {'; '.join(words)}."
    if not published:
        yield "The published rows are left out, since these parameters are not the paper's."
