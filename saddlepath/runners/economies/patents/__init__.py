"""The study of the finite-patent economy: steady states, the transition, and the best length."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from saddlepath.data.lin_shampine import BENCHMARK, CALIBRATIONS
from saddlepath.errors import SolveError
from saddlepath.models import patents
from saddlepath.progress import announce
from saddlepath.runners.economies.patents import drawings, long_run, relaxation
from saddlepath.runners.economies.patents.transition import Reforms, lowest_share, pace
from saddlepath.runners.economy import Economy, Settings
from saddlepath.runners.parameters import Choice, Number, Parameter
from saddlepath.runners.report import Report, Section, Table

_MEANINGS = {
    "omega": "gain from the reform, as a fraction of consumption",
    "C0": "consumption at date 0",
    "lowest_zeta": "least monopoly share on the path",
    "omega_published": "omega under the published timing, which is inferred",
    "omega_exact": "omega if old patents keep their term",
    "omega_long_run": "gain between the steady states alone",
    "life_expectancy": "years that a new patent lasts in the new steady state",
    "T_long_run": "length that gives the most steady-state consumption",
    "T_transition": "length with the highest omega",
}
_NEGATIVE = (
    "The paper's equation for that share is not a count of surviving patents, and the results have "
    "no economic meaning where it is negative."
)


def headline(model: Any, solution: Any) -> dict[str, Any]:
    return {
        "omega": patents.omega(solution),
        "C0": solution["C"](0),
        "lowest_zeta": lowest_share(solution),
    }


def solve(settings: Settings, model: Any, **more: Any) -> Any:
    """Every solve of this economy says so if its monopoly share is negative."""
    solution = settings.solve(model, **more)
    if (lowest := lowest_share(solution)) < -solution.error:
        solution.notes.append(
            f"The monopoly share zeta is negative: it falls to {lowest:.3g}. {_NEGATIVE}"
        )
    return solution


def run(parameters: dict[str, Any], settings: Settings) -> Report:
    timing = parameters["timing"]
    p = patents.parameters(
        **{name: value for name, value in parameters.items() if name != "timing"}
    )
    model = patents.build(**parameters)
    solution = solve(settings, model)
    reforms = {one: Reforms(settings, {**parameters, "timing": one}) for one in patents.TIMINGS}
    reforms[timing].solved[p.T1] = solution
    for tried in reforms.values():
        tried(p.T1)
        # Only omega is needed of the other lengths, and it is far more accurate than their paths.
        tried.settings = replace(settings, tol=settings.tol or 1e-6)
    report = Report(
        model, solution, headline(model, solution), meanings=dict(_MEANINGS), parameters=vars(p)
    )
    report.sections = [
        _welfare(report, p, reforms),
        _steady_states(report, p),
        _transition(report, p, reforms),
        _best_length(report, p, reforms, timing),
        _check(report, p, timing),
    ]
    for one, tried in reforms.items():
        report.notes += [
            f"T1 = {T:g} is not solved under the {one} timing. {why}"
            for T, why in tried.failures.items()
        ]
    return report


def _years(T: float) -> str:
    return f"{T:g} years" if math.isfinite(T) else "infinity"


def _welfare(report: Report, p: Any, reforms: dict[str, Reforms]) -> Section:
    solved = {timing: found for timing, tried in reforms.items() if (found := tried(p.T1))}
    gains = {timing: patents.omega(solution) for timing, solution in solved.items()}
    steady = patents.steady_state(p, p.T1).C / patents.steady_state(p, p.T0).C - 1
    report.results |= {f"omega_{timing}": gain for timing, gain in gains.items()} | {
        "omega_long_run": steady
    }
    if min(gains.values()) < -1e-7 < 1e-7 < max(gains.values()):
        report.notes.append(
            f"The sign of omega depends on the timing: {gains['published']:+.3%} under the "
            f"published one, which is inferred, and {gains['exact']:+.3%} if old patents keep "
            "their term."
        )
    frame = pd.DataFrame(
        [
            (
                "published (inferred)" if timing == "published" else timing,
                gain,
                steady,
                gain - steady,
                solved[timing]["C"](0),
                lowest_share(solved[timing]),
            )
            for timing, gain in gains.items()
        ],
        columns=["timing", "omega", "long run", "transition", "C(0)", "lowest zeta"],
    )
    return Section(
        "Welfare under both timings",
        [
            f"At date 0 the patent length goes from {_years(p.T0)} to {_years(p.T1)}. Omega is the "
            "share by which the old steady state's consumption would have to rise to be as good.",
            "The timings differ in how patents from before the reform expire. Under the exact one "
            "they keep their old term, as the paper's text says. Under the published one they go "
            "on expiring until the date T1, at a lower rate if T1 is longer, and never if it is "
            "infinite. The paper does not state this convention: it is inferred from its "
            "numbers.",
            Table(
                "welfare",
                "The gain from the reform, as a fraction of consumption.",
                frame,
                decimals=8,
            ),
        ],
    )


def _steady_states(report: Report, p: Any) -> Section:
    best = long_run.optimal_length(p)
    lengths = {"old": p.T0, "new": p.T1, "long-run optimum": best}
    facts = {f"{label} (T = {T:.5g})": long_run.facts(p, T) for label, T in lengths.items()}
    frame = pd.DataFrame(
        [
            {
                "quantity": f"{name}: {label}",
                **{column: values[name] for column, values in facts.items()},
            }
            for name, label in long_run.LABELS.items()
        ]
    )
    slopes = pd.DataFrame(
        [
            {"T": T, **long_run.elasticities(p, min(T, 200 / long_run.gross_rate(p)))}
            for T in sorted(set(lengths.values()))
        ]
    )
    report.results |= {"life_expectancy": long_run.facts(p, p.T1)["Te"], "T_long_run": best}
    if best < long_run.shortest_length(p):
        report.notes.append(
            f"At the long-run optimal length the monopoly share is negative. {_NEGATIVE}"
        )
    return Section(
        "Steady states and the long-run optimal length",
        [
            Table("steady-states", "Steady states, with levels divided by their trends.", frame),
            "Longer patents raise income through more designs, and change the share of it that is "
            "saved. Steady-state consumption is highest "
            + (
                f"at {best:.5g} years, where the two effects cancel."
                if math.isfinite(best)
                else "when patents never expire."
            ),
            drawings.optimal_length("optimal-length", p, best),
            Table(
                "elasticities",
                "d ln x / d zeta across steady states. s is the saving rate sK + sV, and z is "
                "efficiency. That of C is the income effect (Y) less the saving effect.",
                slopes.drop(columns="income").rename(columns={"saving": "saving effect"}),
                digits=4,
            ),
        ],
    )


def _transition(report: Report, p: Any, reforms: dict[str, Reforms]) -> Section:
    solved = {
        f"{timing} timing": found for timing, tried in reforms.items() if (found := tried(p.T1))
    }
    old, new = long_run.facts(p, p.T0), long_run.facts(p, p.T1)
    paces = {
        name: pace(report.solution, name, old[name], new[name]) for name in ("C", "K", "V", "zeta")
    }
    report.results["half_lives"] = {name: spans["half-life"] for name, spans in paces.items()}
    report.meanings["half_lives"] = "years to halve the widest gap to the new steady state"
    frame = pd.DataFrame([{"variable": name, **spans} for name, spans in paces.items()])
    until = min(report.solution.settled, 300)
    return Section(
        "The transition",
        [
            drawings.transition(
                "transition", "Paths after the reform, divided by their trends.", solved, until
            ),
            Table(
                "half-lives",
                "The pace of the transition, in years. A variable may first move away from its new "
                "steady state. Its half-life, and its recovery of the old level, count from the "
                "turn.",
                frame,
                decimals=1,
            ),
        ],
    )


def _best_length(report: Report, p: Any, reforms: dict[str, Reforms], timing: str) -> Section:
    best = {one: tried.best_length(p.T0) for one, tried in reforms.items()}
    rows = []
    for one, T in best.items():
        if T is None:
            report.notes.append(f"The best length under the {one} timing was not found.")
            continue
        lowest = lowest_share(reforms[one](T))
        rows.append((one, T, reforms[one].omega(T), lowest))
        if lowest < -1e-7:
            report.notes.append(
                f"At the best length under the {one} timing, {T:.4g} years, the monopoly share "
                f"is negative. {_NEGATIVE}"
            )
    report.results["T_transition"] = best[timing]
    frame = pd.DataFrame(rows, columns=["timing", "best length", "omega", "lowest zeta"])
    omegas = {one: {T: tried.omega(T) for T in tried.solved} for one, tried in reforms.items()}
    return Section(
        "The best length once the transition counts",
        [
            "The paper chooses the length by steady-state consumption. Here each length is a "
            "reform of its own, solved from the old steady state.",
            drawings.gains(p, omegas, best),
            Table("best-length", "The reform with the highest omega.", frame, digits=4),
        ],
    )


def _check(report: Report, p: Any, timing: str) -> Section:
    """The paper's method is run where it is quick: it needs ever more rounds as T1 shrinks."""
    title = "A second method"
    if not 10 <= p.T1 <= 200:
        return Section(
            title, ["The paper's relaxation is run as a check when T1 is between 10 and 200."]
        )
    announce("Checking with the paper's relaxation")
    horizon = max(float(report.solution.mesh[-1]), 1200.0)
    try:
        relaxed = relaxation.relax(p, timing, horizon)
    except SolveError as error:
        return Section(title, [f"The paper's relaxation gives no check here. {error}"])
    dates = np.linspace(0, 500, 2001)
    ours = np.array([report.solution[name](dates) for name in relaxation.NAMES])
    report.results["relaxation_gap"] = gap = float(np.abs(ours - relaxed(dates)).max())
    report.meanings["relaxation_gap"] = "largest distance from the paper's method"
    return Section(
        title,
        [
            f"The paper's relaxation takes {relaxed.rounds} rounds. Over the first 500 years its "
            f"paths differ from these by at most {gap:.1e}."
        ],
    )


_FRACTION, _NOT_NEGATIVE = Number(above=0, below=1), Number(at_least=0)
_LENGTH = Number(above=0, infinite=True)
_DOMAINS = {
    "alpha": _FRACTION,
    "sigma": Number(above=0),
    "delta": _NOT_NEGATIVE,
    "phi1": Number(below=1),
    "phi2": _FRACTION,
    "mu": Number(above=0),
    "psi": _NOT_NEGATIVE,
    "lam_m": _NOT_NEGATIVE,
    "rho": Number(above=0),
    "gamma": Number(above=0),
    "n": Number(),
    "g_h": Number(),
    "T0": _LENGTH,
    "T1": _LENGTH,
}


def _parameter(name: str) -> Parameter:
    values = [calibration.get(name) for calibration in CALIBRATIONS.values()]
    if values[0] == values[1]:
        return Parameter(name, BENCHMARK.get(name), _DOMAINS[name], patents.MEANINGS[name])
    doc = f"{patents.MEANINGS[name]}; by calibration {values[0]:g} or {values[1]:g}"
    return Parameter(name, None, _DOMAINS[name], doc)


ECONOMY = Economy(
    name="patents",
    title="Growth with patents of finite length (Lin and Shampine 2015)",
    parameters=[
        Parameter(
            "calibration", "benchmark", Choice(*CALIBRATIONS), "the paper's Table 1 or Table 3"
        ),
        *map(_parameter, _DOMAINS),
        Parameter("timing", "published", Choice(*patents.TIMINGS), "how old patents expire"),
    ],
    build=patents.build,
    run=run,
    headline=headline,
    solve=solve,
    consumption="C",
    welfare="U",
)
