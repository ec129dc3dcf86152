"""The recombinant economy: its optimum, the turnpike's geometry, and the papers' tax studies."""

from __future__ import annotations

from typing import Any

from saddlepath.models import recombinant
from saddlepath.runners.economies.recombinant.study import Study, regime
from saddlepath.runners.economy import Economy, Settings
from saddlepath.runners.parameters import Choice, Flag, Number, Parameter, arguments_of
from saddlepath.runners.report import Report

_MEANINGS = {
    "welfare": "discounted utility on the best path found",
    "regime": "where that path ends: growth or stagnation",
    "switch_times": "dates at which research reaches or leaves zero or its cap",
    "c0": "consumption at date 0",
}


def headline(model: Any, solution: Any) -> dict[str, Any]:
    return {
        "welfare": solution.objective,
        "regime": regime(solution),
        "switch_times": list(solution.switch_times),
        "c0": float(solution["c"](0)),
    }


def run(parameters: dict[str, Any], settings: Settings) -> Report:
    from saddlepath.runners.economies.recombinant.sections import sections

    own = {name: value for name, value in parameters.items() if name != "studies"}
    model, study = recombinant.build(**own), Study(own, settings)
    report = Report(model, study.path(), headline(model, study.path()), meanings=dict(_MEANINGS))
    report.sections = sections(study, report.notes, parameters["studies"])
    return report


ECONOMY = Economy(
    name="recombinant",
    title="Recombinant growth (Privileggi 2010; Privileggi and Marsiglio 2018)",
    parameters=[
        *arguments_of(
            recombinant.build,
            alpha=(Number(above=0, below=1), "capital share"),
            rho=(Number(above=0), "rate of time preference"),
            theta=(Number(above=0), "productivity"),
            sigma=(Number(above=0), "relative risk aversion"),
            beta=(Number(above=0), "success rate of new ideas"),
            tau=(Number(at_least=0, at_most=1), "tax on research profits"),
            A0=(Number(above=1.5), "knowledge at date 0"),
            k0=(Number(above=0), "capital at date 0"),
            cap=(Choice("output", "wealth"), "what limits research spending"),
        ),
        Parameter("studies", True, Flag(), "also solve across taxes and seek Skiba points"),
    ],
    build=recombinant.build,
    run=run,
    headline=headline,
)
