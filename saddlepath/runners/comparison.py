"""Run a scenario: the economy's own study, or its policies side by side with the baseline."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import saddlepath as sp
from saddlepath.progress import announce
from saddlepath.runners.economy import main_paths, with_impact
from saddlepath.runners.figures import lively_dates, within
from saddlepath.runners.overrides import params_of
from saddlepath.runners.report import Report, Section, Table
from saddlepath.runners.results import same, side_by_side
from saddlepath.runners.scenario import Case, Scenario, concerning
from saddlepath.runners.sections import (
    cut_short,
    families,
    panel_figures,
    standard_sections,
    title_of,
)

_NO_UTILITY = (
    "There are no consumption equivalents. If the model has a utility function, name its "
    "consumption and its welfare under [welfare] in the scenario file."
)
_FEW_MEMBERS = 4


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
        name: with_impact(
            economy.headline(models[name], solutions[name]), models[name], solutions[name]
        )
        for name in cases
    }
    model, base = models["baseline"], solutions.pop("baseline")
    report = Report(model, base, dict(results["baseline"]), others=solutions)
    report.meanings = dict(base.descriptions)
    report.parameters = params_of(model) if scenario.is_users_model else {}
    if solutions:
        report.results["policies"] = {name: results[name] for name in solutions}
        levels, differences = side_by_side(results)
        report.overview = [levels]
        words = _add_consumption_equivalents(scenario, report)
        report.sections += [
            Section(
                "Differences from the baseline",
                [differences if len(differences.frame) else "No numeric result differs.", *words],
            ),
            _compared_paths(base, solutions, main_paths(model, base)),
        ]
    for section in standard_sections(base):
        if solutions:
            section.title += " of the baseline"
        report.sections.append(section)
    report.sections.append(_changes(cases))
    return report


def _add_consumption_equivalents(scenario: Scenario, report: Report) -> list[str]:
    """Add each policy's gain to the report. Returns what to say if the model can have none."""
    economy, base = scenario.economy, report.solution

    def gain_from(policy: Any) -> Any:
        return sp.consumption_equivalent(
            base, policy, consumption=economy.consumption, welfare=economy.welfare
        )

    if not scenario.welfare_named and _minimises_a_cost(report.model, base):
        return [_NO_UTILITY]
    gains, rows = {}, []
    for name, policy in report.others.items():
        announce(f"Comparing welfare under {name}")
        try:
            gains[name] = gain = gain_from(policy)
        except sp.ModelError as error:
            if scenario.welfare_named:
                raise
            try:
                gain_from(base)
            except sp.ModelError:  # The lack is the model's, and not this policy's.
                return [_NO_UTILITY]
            report.notes.append(f"{name} has no consumption equivalent. {error}")
            continue
        for who, one in (gain if isinstance(gain, Mapping) else {None: gain}).items():
            parts = (one, one.long_run, one.transition)
            member = ", ".join(map(str, who)) if isinstance(who, tuple) else who
            rows.append((name, member, *map(_percent, parts)))
    if gains:
        report.results["consumption_equivalent"] = gains
        frame = pd.DataFrame(rows, columns=["policy", "for", "gain", "long run", "transition"])
        caption = "Consumption equivalents: the gain, in percent of baseline consumption."
        report.overview.append(
            Table("consumption-equivalents", caption, frame.dropna(axis=1, how="all"))
        )
    return []


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share if abs(share) > 1e-11 else 0.0


def _minimises_a_cost(model: Any, solution: Any) -> bool:
    """Whether it minimises anything but minus a present value, and so has no utility."""
    from pyomo.core import Objective

    objective = next(model.component_data_objects(Objective, active=True), None)
    return (
        objective is not None
        and objective.is_minimizing()
        and not any(same(-value, solution.objective) for value in solution.values.values())
    )


def _compared_paths(base: Any, policies: dict[str, Any], names: list[str]) -> Section:
    cases = {"baseline": base, **policies}
    dates = lively_dates([*cases.values()], names)
    levels: dict[str, Any] = {}
    deviations: dict[str, Any] = {}
    for family, members in families(names).items():
        first = next(iter(members.values()))
        # A percentage of something that comes near zero means nothing.
        sizes = np.array([within(base, base[name].detrended)(dates) for name in members.values()])
        relative = bool((np.nanmin(sizes, axis=1) > 1e-2 * np.nanmax(sizes, axis=1) + 1e-9).all())
        unit = "%" if relative else "difference"
        for index, name in members.items():
            for case, solution in cases.items():
                if name not in solution.names:
                    continue
                path = within(solution, solution[name])
                # Cases share a panel, unless the variable has too many members for one each.
                panel, line = title_of(base, name, name), case
                if len(members) > _FEW_MEMBERS:
                    panel, line = f"{title_of(base, family, first)}, {case}", index
                levels.setdefault(panel, {})[line] = path
                if solution is not base:
                    gap = _deviation(within(base, base[name]), path, relative)
                    deviations.setdefault(f"{panel} ({unit})", {})[line] = gap
    caption, colours = f"Paths by policy.{cut_short(base, dates)}", list(cases)
    items = [
        *panel_figures("policy-paths", caption, levels, dates, order=colours),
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
    if frame["date"].isna().all():
        frame = frame.drop(columns="date")
    table = Table("scenario", "What each case sets.", frame, digits=8)
    return Section("The scenario", [table] if rows else [])
