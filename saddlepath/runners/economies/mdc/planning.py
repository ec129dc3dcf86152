"""The Ramsey planner of Appendix 4, and what following the rule of thumb costs against it."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import saddlepath as sp
from saddlepath.models import mdc
from saddlepath.progress import announce
from saddlepath.runners.economies.mdc.experiments import Study
from saddlepath.runners.figures import path_panels
from saddlepath.runners.report import Figure, Section, Table

_AVERSIONS = (1.0, 2.0, 4.0)


@dataclass(frozen=True)
class Contest:
    """The rule, the plan that leaves the same capital, and the rule's cost in consumption."""

    rule: Any
    plan: Any
    cost: float


def taken_by(function: Callable[..., Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the parameters that a function takes."""
    taken = inspect.signature(function).parameters
    return {name: value for name, value in parameters.items() if name in taken}


def contest(study: Study, epsilon: float, horizon: float) -> Contest:
    """Both in continuous time, with technology in proportion to capital from the start."""
    economy = taken_by(mdc.planner, {**study.base, "epsilon": epsilon, "horizon": horizon})
    rule = study.settings.solve(mdc.follower(**taken_by(mdc.follower, study.base), **economy))
    left = rule["k"](horizon) if math.isfinite(horizon) else 0.0
    plan = study.settings.solve(mdc.planner(**economy, k_end=left))
    return Contest(rule, plan, float(sp.consumption_equivalent(rule, plan)))


def section(study: Study, horizon: float, notes: list[str]) -> tuple[float, Section]:
    """The rule's cost for ever at the study's own risk aversion (NaN if none), and its section."""
    own, found = study.base.get("epsilon", 2.0), {}
    for epsilon in sorted({*_AVERSIONS, own}):
        for end in (math.inf, horizon):
            announce(f"Solving the planner at epsilon = {epsilon:g}, horizon {end:g}")
            try:
                found[epsilon, end] = contest(study, epsilon, end)
            except (sp.ModelError, sp.SolveError) as error:
                notes.append(
                    f"No cost of the rule at epsilon = {epsilon:g}, horizon {end:g}. {error}"
                )
    rows = [
        (*case, x.plan["c"](0), 100 * x.plan["c"].growth_rate(0), x.plan.objective)
        + (x.rule.value("U"), 100 * x.cost)
        for case, x in found.items()
    ]
    columns = ["epsilon", "horizon", "planner's c(0)", "planner's growth, %", "planner's welfare"]
    frame = pd.DataFrame(rows, columns=[*columns, "rule's welfare", "cost, %"])
    items: list[Any] = [
        "The cost is the rise in the rule's consumption, at every date, that gives the planner's "
        "welfare. Both run in continuous time with technology in proportion to capital, and on a "
        "finite horizon both leave the same capital. The planner earns the social return and "
        "households only the interest rate, so the cost mixes that wedge with the rule's error.",
        Table("cost-of-rule", "The rule against the planner.", frame, digits=7),
    ]
    if (own, horizon) in found:
        items.append(_figure(found[own, horizon], found.get((own, math.inf)), own))
    cost = found[own, math.inf].cost if (own, math.inf) in found else math.nan
    return cost, Section("The Ramsey planner", items)


def _figure(finite: Contest, endless: Contest | None, epsilon: float) -> Figure:
    paths = {"rule of thumb": finite.rule, f"planner to date {finite.plan.end:g}": finite.plan}
    if endless:
        paths["planner for ever"] = endless.plan
    curves = {
        title: {label: path[name] for label, path in paths.items()}
        for name, title in [("k", "capital"), ("c", "consumption")]
    }
    drawing = path_panels(curves, np.linspace(0, finite.plan.end, 201))
    for axes in drawing.axes:
        axes.set_yscale("log")
        axes.lines[1].set_linewidth(3.5)  # the other plan runs on top of it
    return Figure("planner", f"The rule and the plans, at epsilon = {epsilon:g}.", drawing)
