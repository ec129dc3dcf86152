"""The numbers of Harashima (2023), recomputed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from saddlepath.data import harashima as paper
from saddlepath.models import mdc
from saddlepath.runners.claims import Claim
from saddlepath.runners.economies.mdc import experiments, planning
from saddlepath.runners.economies.mdc.experiments import Study, ratio
from saddlepath.runners.economies.mdc.long_run import growth
from saddlepath.runners.economy import Settings
from saddlepath.runners.report import Figure


def claims(settings: Settings) -> list[Claim]:
    """Every published number, and the reference values that the paper has none for."""
    study = Study({}, settings)
    return [*simulated(study), *continuous(study), *planned(study)]


def figures(settings: Settings) -> list[Figure]:
    """The paper's figures, redrawn."""
    sections = experiments.sections(Study({}, settings), [])
    return [item for section in sections for item in section.items if isinstance(item, Figure)]


def simulated(study: Study) -> Iterator[Claim]:
    """The results in discrete time."""
    for result in paper.RESULTS:
        when = "in the long run" if result.period is None else f"in period {result.period}"
        unit = ", %" if result.measure == "growth" else ""
        case = "".join(f"; {name} = {_shown(value)}" for name, value in result.changes.items())
        yield Claim(
            f"{paper.SOURCE}, section {result.section}",
            f"{result.measure} {when}{unit}{case}",
            result.published,
            _measured(study, result),
            result.reference,
            result.tolerance,
            result.within,
        )
    shares = ratio(study.path(1500, **paper.SCALED_TRANSFER), "k")(np.arange(300, 1501))
    low, high = paper.SCALED_TRANSFER_BAND
    for word, ours in [("lowest", shares.min()), ("highest", shares.max())]:
        quantity = f"{word} capital ratio in periods 300 to 1500, against its band; scaled transfer"
        source = f"{paper.SOURCE}, section 4.5"
        yield Claim(source, quantity, None, float(ours), (low + high) / 2, (high - low) / 2)


def continuous(study: Study) -> Iterator[Claim]:
    """The rule as a differential equation."""
    path = study.settings.solve(mdc.build())
    for name, reference in paper.CONTINUOUS_LIMIT.items():
        yield _close("section 4.1", f"{name}(300) in continuous time", path[name](300), reference)


def planned(study: Study) -> Iterator[Claim]:
    """Appendix 4, against its closed forms."""
    for epsilon, reference in paper.PLANS.items():
        endless, finite = (planning.contest(study, epsilon, end) for end in (math.inf, 50))
        spent = study.settings.solve(mdc.planner(epsilon=epsilon, horizon=50))
        ours = {
            "planner's growth": endless.plan["c"].growth,
            "planner's c(0)": endless.plan["c"](0),
            "planner's welfare": endless.plan.objective,
            "cost of the rule": endless.cost,
            "planner's c(0), horizon 50": spent["c"](0),
            "planner's welfare, horizon 50": spent.objective,
            "cost of the rule, horizon 50": finite.cost,
        }
        for (quantity, value), exact in zip(ours.items(), reference, strict=True):
            yield _close("Appendix 4", f"{quantity}; epsilon = {epsilon:g}", value, exact)


def _close(where: str, quantity: str, ours: float, reference: float) -> Claim:
    tolerance = 1e-6 * abs(reference) or 1e-8
    return Claim(f"{paper.SOURCE}, {where}", quantity, None, float(ours), reference, tolerance)


def _measured(study: Study, result: paper.Result) -> float:
    if result.period is None:
        limit = study.long_run(**result.changes)
        return 100 * limit.growth if result.measure == "growth" else limit.interest
    path = study.path(result.period, **result.changes)
    measures = {
        "growth": lambda t: 100 * growth(path, t),
        "interest": path["r"],
        "consumption": lambda t: path["c"](t),
        "capital ratio": ratio(path, "k"),
        "consumption ratio": ratio(path, "c"),
    }
    return float(measures[result.measure](result.period))


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_shown, value))
    return value if isinstance(value, str) else f"{value:,.10g}"
