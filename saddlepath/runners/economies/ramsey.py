"""The Ramsey economy's study: paths, the phase diagram and the turnpike."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from saddlepath.errors import ModelError, SolveError
from saddlepath.models import ramsey
from saddlepath.progress import announce
from saddlepath.runners import figures
from saddlepath.runners.economy import Economy, Settings
from saddlepath.runners.parameters import Choice, Either, Number, arguments_of
from saddlepath.runners.report import Figure, Report, Section, Table
from saddlepath.runners.sections import standard_sections

# The horizons of the turnpike figure, in half-lives of the approach to the steady state.
_HORIZONS = (2, 5, 10, 20)


def headline(model: Any, solution: Any) -> dict[str, Any]:
    return {"welfare": solution.objective, "c0": float(solution["c"](0))}


def run(parameters: dict[str, Any], settings: Settings) -> Report:
    model = ramsey.build(**parameters)
    solution = settings.solve(model)
    report = Report(model, solution, headline(model, solution), standard_sections(solution))
    report.meanings = {"welfare": "discounted utility", "c0": "consumption at date 0"}

    def variant(what: str, **changes: Any) -> Any:
        """A solve that only a figure needs. Its failure is told, and costs no other result."""
        announce(f"Solving {what}")
        try:
            return settings.solve(ramsey.build(**{**parameters, **changes}))
        except (ModelError, SolveError) as error:
            report.notes.append(f"The figures leave out {what}. {error}")
            return None

    rest = ramsey.steady_capital(parameters["alpha"], parameters["rho"], parameters["delta"])
    k0, finite = parameters["k0"], math.isfinite(parameters["horizon"])
    for_ever = {"horizon": math.inf, "k_end": "free"}
    infinite = variant("the infinite horizon", **for_ever) if finite else solution
    arms = [
        infinite
        if min(k0, rest) <= start <= max(k0, rest)
        else variant(f"the saddle path from k = {start:.4g}", k0=start, **for_ever)
        for start in (0.1 * rest, 1.8 * rest)
    ]
    report.sections.insert(1, _phase_diagram(parameters, rest, solution, arms))
    if infinite is not None:
        half_life = max(infinite.steady_state.half_lives)
        horizons = [float(f"{count * half_life:.2g}") for count in _HORIZONS]
        solved = [variant(f"the horizon {end:g}", horizon=end) for end in horizons]
        report.sections.insert(2, _turnpike([*filter(None, solved), infinite], rest, horizons[-1]))
    return report


def _phase_diagram(parameters: dict[str, Any], rest: float, solution: Any, arms: list) -> Section:
    def net_output(k: Any) -> Any:
        return k ** parameters["alpha"] - parameters["delta"] * k

    def trace(path: Any) -> tuple[Any, Any]:
        dates = figures.dates_of([path])
        return path["k"](dates), path["c"](dates)

    drawing, (axes,) = figures.panels()
    k, c = trace(solution)
    stocks = max(1.8 * rest, 1.05 * k.max()) * np.linspace(0, 1, 300) ** 2
    axes.plot(stocks, net_output(stocks), color=figures.GREY, lw=1, label=r"$\dot k = 0$")
    axes.axvline(rest, color=figures.GREY, lw=1, ls="--", label=r"$\dot c = 0$")
    for arm in filter(None, arms):
        axes.plot(*trace(arm), color=figures.COLOURS[1], lw=1.2, label="saddle path")
    axes.plot(k, c, color=figures.COLOURS[0], lw=2.5, label="this economy")
    axes.plot(k[0], c[0], "o", color=figures.COLOURS[0])
    axes.plot(rest, net_output(rest), "o", color="black", label="steady state")
    axes.set(xlabel="capital $k$", ylabel="consumption $c$", xlim=(0, stocks[-1]), ylim=(0, None))
    figures.legend(drawing)
    caption = "Capital and consumption. The economy starts at the blue dot."
    return Section("The phase diagram", [Figure("phase-diagram", caption, drawing)])


def _turnpike(solutions: list, rest: float, until: float) -> Section:
    curves = {
        title: {f"horizon {s.end:g}": figures.within(s, s[name]) for s in solutions}
        for name, title in [("k", "k: capital"), ("c", "c: consumption")]
    }
    dates = figures.dates_of(solutions, 1.03 * until)
    drawing = figures.path_panels(curves, dates, levels={"k: capital": [rest]})
    frame = pd.DataFrame([{"horizon": s.end, **headline(None, s)} for s in solutions])
    return Section(
        "The turnpike",
        [
            "The longer the horizon, the longer the plan follows the infinite-horizon path, "
            "and it turns to its end condition only near the last date.",
            Figure("turnpike", "Optimal plans as the horizon grows.", drawing),
            Table("horizons", "Welfare and first consumption by horizon.", frame, digits=7),
        ],
    )


ECONOMY = Economy(
    name="ramsey",
    title="The Ramsey model of optimal growth",
    parameters=arguments_of(
        ramsey.build,
        alpha=(Number(above=0, below=1), "capital share"),
        rho=(Number(above=0), "rate of time preference"),
        delta=(Number(at_least=0), "rate of depreciation"),
        sigma=(Number(above=0), "relative risk aversion"),
        k0=(Number(above=0), "capital at date 0"),
        horizon=(Number(above=0, infinite=True), "last date"),
        k_end=(Either(Choice("free", "steady"), Number(at_least=0)), "capital at a finite horizon"),
    ),
    build=ramsey.build,
    run=run,
    headline=headline,
)
