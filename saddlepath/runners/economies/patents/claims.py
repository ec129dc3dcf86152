"""The numbers and figures of Lin and Shampine (2015), computed again."""

from __future__ import annotations

from typing import Any

from saddlepath.data import lin_shampine as paper
from saddlepath.models import patents
from saddlepath.runners.claims import Claim
from saddlepath.runners.economies.patents import drawings, long_run
from saddlepath.runners.economies.patents.transition import pace
from saddlepath.runners.economy import Settings
from saddlepath.runners.report import Figure

_EXAMPLES = (25, 30, 50)
_SOLVED: dict[tuple[Any, ...], Any] = {}


def _solved(
    settings: Settings, calibration: str, T1: float | None = None, timing: str = "published"
) -> Any:
    key = (repr(settings), calibration, T1, timing)
    if key not in _SOLVED:
        _SOLVED[key] = settings.solve(patents.build(calibration, timing, T1=T1))
    return _SOLVED[key]


def claims(settings: Settings) -> list[Claim]:
    """Every published number under the published timing, then omega under the exact one."""
    found = []
    for calibration, rows in paper.FIGURES.items():
        ours = _numbers(settings, calibration)
        found += [
            Claim(
                f"{paper.SOURCE}, {place}",
                f"{calibration}: {name}",
                published,
                ours[name],
                reference,
                tolerance,
                within,
                reason,
            )
            for place, name, published, within, reference, tolerance, reason in rows
        ]
    for calibration, reference in paper.EXACT_OMEGA.items():
        exact = patents.omega(_solved(settings, calibration, timing="exact"))
        name = f"{calibration}: omega if old patents keep their term"
        found.append(Claim(f"{paper.SOURCE}, section 4.2", name, None, exact, reference, 2e-7))
    return found


def _numbers(settings: Settings, calibration: str) -> dict[str, float | None]:
    p, solution = patents.parameters(calibration), _solved(settings, calibration)
    best = long_run.optimal_length(p)
    old, new, optimal = (long_run.facts(p, T) for T in (p.T0, p.T1, best))
    found = {"mu": p.mu, "long-run optimal length": best, "omega": patents.omega(solution)}
    found |= {f"old {name}": value for name, value in old.items()}
    found |= {f"optimal {name}": value for name, value in optimal.items()}
    for name in ("C", "K", "V", "zeta"):
        spans = pace(solution, name, old[name], new[name])
        found |= {f"{name}: {span}": years for span, years in spans.items()}
    for T1 in _EXAMPLES if calibration == "benchmark" else ():
        example = _solved(settings, calibration, T1)
        found |= {f"{name}(0) for T1 = {T1}": example[name](0) for name in ("C", "rbar")}
    return found


def figures(settings: Settings) -> list[Figure]:
    """The paper's Figures 2 to 5."""
    examples = {f"T1 = {T1}": _solved(settings, "benchmark", T1) for T1 in _EXAMPLES}
    found = [
        drawings.transition(
            "longer-patents", "Three longer patent terms (Figure 2).", examples, 300
        )
    ]
    for number, calibration in enumerate(paper.CALIBRATIONS, 4):
        p = patents.parameters(calibration)
        optimum = drawings.optimal_length(
            f"optimal-length-{calibration}", p, long_run.optimal_length(p)
        )
        optimum.caption += f" The {calibration} calibration (Figure 3)."
        both = {
            f"{timing} timing": _solved(settings, calibration, timing=timing)
            for timing in patents.TIMINGS
        }
        caption = (
            f"The move to the long-run optimum in the {calibration} calibration (Figure {number})."
        )
        found += [optimum, drawings.transition(f"transition-{calibration}", caption, both, 300)]
    return found
