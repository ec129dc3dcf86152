"""Run a scenario: the economy's own study, or its policies side by side with the baseline."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

import saddlepath as sp
from saddlepath.progress import announce
from saddlepath.runners.economy import with_impact
from saddlepath.runners.figures import dates_of, within
from saddlepath.runners.overrides import params_of
from saddlepath.runners.report import Report, Section, Table
from saddlepath.runners.scenario import Case, Scenario, concerning
from saddlepath.runners.sections import families, panel_figures, standard_sections, title_of
from saddlepath.runners.tables import flattened, shown


def run_scenario(scenario: Scenario) -> Report:
    """Solve everything that a scenario asks for."""
    economy, baseline = scenario.economy, scenario.baseline
    if not (scenario.policies or baseline.schedules or baseline.surprises):
        return economy.run(economy.with_defaults(baseline.parameters), scenario.settings)
    cases = {"baseline": baseline, **scenario.policies}
    # All are declared before any is solved, so that a mistake in the last costs no waiting.
    models: dict[str, Any] = {}
    solutions: dict[str, Any] = {}
    for name, case in cases.items():
        with concerning(name):
            models[name] = scenario.model(case)
    for name, case in cases.items():
        announce(f"Solving {name} ({len(solutions) + 1} of {len(cases)})")
        with concerning(name):
            solutions[name] = scenario.solve(case, models[name])
    results = {
        name: with_impact(economy.headline(models[name], solutions[name]), solutions[name])
        for name in cases
    }
    model, base = models["baseline"], solutions.pop("baseline")
    report = Report(model, base, dict(results["baseline"]), others=solutions)
    report.meanings = dict(base.descriptions)
    report.parameters = params_of(model) if scenario.is_users_model else {}
    if solutions:
        gains = _consumption_equivalents(scenario, report)
        report.results["policies"] = {name: results[name] for name in solutions}
        if gains:
            report.results["consumption_equivalent"] = gains
            report.meanings["consumption_equivalent"] = "gain, as a fraction of consumption"
        report.sections += [_side_by_side(results), _compared_paths(base, solutions)]
    for section in standard_sections(base):
        if solutions:
            section.title += " of the baseline"
        report.sections.append(section)
    report.sections.append(_changes(cases))
    return report


def _consumption_equivalents(scenario: Scenario, report: Report) -> dict[str, Any]:
    """Each policy's gain. Their table, or why there is none, is added to the report."""
    economy, gains, rows = scenario.economy, {}, []
    for name, policy in report.others.items():
        announce(f"Comparing welfare under {name}")
        try:
            gain = sp.consumption_equivalent(
                report.solution, policy, consumption=economy.consumption, welfare=economy.welfare
            )
        except sp.ModelError as error:
            if scenario.welfare_named:
                raise
            report.notes.append(f"{name} has no consumption equivalent. {error}")
            continue
        gains[name] = gain
        for who, one in (gain if isinstance(gain, Mapping) else {None: gain}).items():
            parts = (one, one.long_run, one.transition)
            rows.append((name, who, *(None if part is None else 100 * part for part in parts)))
    if rows:
        frame = pd.DataFrame(rows, columns=["policy", "for", "gain", "long run", "transition"])
        caption = (
            "Consumption equivalents: the rise in baseline consumption at every date, in percent, "
            "that is worth as much as the policy."
        )
        table = Table("consumption-equivalents", caption, frame.dropna(axis=1, how="all"))
        report.sections.append(Section("Welfare", [table]))
    return gains


def _side_by_side(results: dict[str, dict[str, Any]]) -> Section:
    flat = {name: flattened(found) for name, found in results.items()}
    base = flat["baseline"]
    levels, changes = [], []
    for key in dict.fromkeys(key for found in flat.values() for key in found):
        values = [found.get(key) for found in flat.values()]
        levels.append([key, *(v if isinstance(v, Real) else shown(v) for v in values)])
        if all(isinstance(value, Real) for value in values):
            changes.append([key, *(value - base[key] for value in values[1:])])
    names = ["result", *flat]
    tables = [Table("policies", "Results by policy.", pd.DataFrame(levels, columns=names), 8)]
    if changes:
        frame = pd.DataFrame(changes, columns=["result", *names[2:]])
        tables.append(Table("policy-differences", "Differences from the baseline.", frame))
    return Section("Policies side by side", [*tables])


def _compared_paths(base: Any, policies: dict[str, Any]) -> Section:
    dates = dates_of([base, *policies.values()])
    levels: dict[str, Any] = {}
    deviations: dict[str, Any] = {}
    for family, members in families(base.names).items():
        title = title_of(base, family, next(iter(members.values())))
        # A percentage of something that reaches zero means nothing.
        sizes = np.array([within(base, base[name])(dates) for name in members.values()])
        relative = bool(np.nanmin(sizes) > 1e-6)
        unit = "%" if relative else "difference"
        for case, solution in {"baseline": base, **policies}.items():
            for index, name in members.items():
                if name not in solution.names:
                    continue
                path = within(solution, solution[name])
                # An indexed variable gets a panel a case, and a plain one a line a case.
                panel, line = (f"{title}, {case}", index) if index else (title, case)
                levels.setdefault(panel, {})[line] = path
                if solution is not base:
                    gap = _deviation(within(base, base[name]), path, relative)
                    deviations.setdefault(f"{panel} ({unit})", {})[line] = gap
    colours = ["baseline", *policies]
    items = [
        *panel_figures("policy-paths", "Paths by policy.", levels, dates, order=colours),
        *panel_figures(
            "deviations", "Deviations from the baseline.", deviations, dates, order=colours
        ),
    ]
    return Section("Paths by policy", [*items])


def _deviation(base: Callable, path: Callable, relative: bool) -> Callable:
    return lambda t: 100 * (path(t) / base(t) - 1) if relative else path(t) - base(t)


def _changes(cases: dict[str, Case]) -> Section:
    rows: list[tuple[Any, ...]] = []
    for name, case in cases.items():
        rows += [(name, "parameter", None, *entry) for entry in case.parameters.items()]
        for schedule, points in case.schedules.items():
            rows += [(name, "schedule", date, schedule, level) for date, level in points]
        for date, values in case.surprises.items():
            rows += [(name, "surprise", date, *entry) for entry in values.items()]
    frame = pd.DataFrame(rows, columns=["case", "kind", "date", "name", "value"], dtype=object)
    return Section("The scenario", [Table("scenario", "What each case sets.", frame, digits=8)])
