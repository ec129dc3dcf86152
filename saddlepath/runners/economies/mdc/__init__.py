"""Harashima's rule-of-thumb economy: the user's case, the paper's experiments and the planner."""

from __future__ import annotations

from typing import Any

from saddlepath.models import mdc
from saddlepath.runners.economy import Economy, Settings
from saddlepath.runners.parameters import Choice, Either, ListOf, Number, Parameter, arguments_of
from saddlepath.runners.report import Report
from saddlepath.runners.simulation import simulated

_MEANINGS = {
    "growth": "long-run growth of consumption a period, as a fraction",
    "interest": "long-run interest rate",
    "sustainable_growth": "growth under sustainable heterogeneity (Appendix 1)",
    "cost_of_rule": "rise in consumption, as a fraction, that lifts the rule to the planner",
}


def solve(settings: Settings, model: Any, **more: Any) -> Any:
    return simulated(model, more)


def headline(model: Any, solution: Any) -> dict[str, Any]:
    from saddlepath.runners.economies.mdc.long_run import long_run

    found = long_run(model, solution)
    solution.notes += [note for note in found.notes if note not in solution.notes]
    return {"growth": found.growth, "interest": found.interest}


def run(parameters: dict[str, Any], settings: Settings) -> Report:
    from saddlepath.runners.economies.mdc import experiments, planning

    model = ECONOMY.model(parameters)
    solution = solve(settings, model)
    report = Report(model, solution, headline(model, solution), meanings=dict(_MEANINGS))
    preferences = planning.taken_by(mdc.sustainable_growth, parameters)
    report.results["sustainable_growth"] = mdc.sustainable_growth(**preferences)
    report.sections.append(experiments.own_section(solution))
    study = experiments.Study.around(parameters, settings)
    report.sections += experiments.sections(study, report.notes)
    cost, section = planning.section(study, parameters["horizon"], report.notes)
    report.results["cost_of_rule"] = cost
    report.sections.append(section)
    return report


def _by_group(**limits: Any) -> Either:
    return Either(Number(**limits), ListOf(Number(**limits)))


ECONOMY = Economy(
    name="mdc",
    title="Endogenous growth with rule-of-thumb households (Harashima 2023)",
    parameters=[
        *arguments_of(
            mdc.build,
            alpha=(Number(above=0, below=1), "labour share"),
            theta=(_by_group(above=0), "rate of time preference"),
            gamma=(_by_group(above=0), "speed at which consumption adjusts"),
            varpi_m=(Number(above=0), "patent protection over firms a head"),
            v=(Number(above=0), "cost of a unit of technology"),
            L=(Number(above=0), "population of a group"),
            rho=(Number(at_least=0, below=1), "restraint on spillovers"),
            A0=(Number(above=0), "technology in period 0"),
            k0=(_by_group(above=0), "capital owned in period 0"),
            omega=(_by_group(above=0), "productivity"),
            entry=(_by_group(at_least=0, whole=True), "first period as a market economy"),
            formula=(Choice(*mdc.FORMULAS), "consumption formula"),
            chi=(_by_group(), "felt distance from the average household, in 2-a and 2-b"),
            zeta=(_by_group(at_least=0), "speed at which that distance is revised, in 2-b"),
            transfer=(Choice(*mdc.TRANSFERS), "government transfer"),
            T_low=(Number(), "transfer paid by a group with at most the mean capital"),
            T_high=(Number(), "transfer paid by a group with more"),
            epsilon=(_by_group(above=0), "relative risk aversion, for welfare only"),
            periods=(Number(at_least=1, whole=True), "last period"),
        ),
        Parameter("horizon", 50.0, Number(above=0), "last date of the finite-horizon planner"),
    ],
    build=mdc.build,
    run=run,
    headline=headline,
    solve=solve,
    welfare="U",
)
