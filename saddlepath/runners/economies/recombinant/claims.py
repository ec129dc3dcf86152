"""The numbers of Privileggi (2010) and of Privileggi and Marsiglio (2018), recomputed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from saddlepath.data import privileggi as papers
from saddlepath.runners.claims import Claim
from saddlepath.runners.economies.recombinant.sections import TAX_GRID, sections
from saddlepath.runners.economies.recombinant.study import Study, entry
from saddlepath.runners.economies.recombinant.turnpike import Turnpike
from saddlepath.runners.economy import Settings
from saddlepath.runners.report import Figure

Values = dict[str, float | None]
_GROWTH = ("cap", "interior")
_studies: dict[str, Study] = {}


def _study(settings: Settings) -> Study:
    return _studies.setdefault(repr(settings), Study(papers.ECONOMY_2018, settings))


def claims(settings: Settings) -> list[Claim]:
    """Every published number, and the reference values that the papers have none for."""
    study = _study(settings)
    found = compared(papers.SOURCE_2010, papers.RESULTS_2010, geometry_2010() | _optima_2010(study))
    found += compared(
        papers.SOURCE_2018, papers.RESULTS_2018, geometry_2018() | _optima_2018(study)
    )
    for tau in papers.TAXES:
        found += compared_at(tau, geometry_at(tau) | _optima_at(study, tau))
    return found


def figures(settings: Settings) -> list[Figure]:
    """The papers' figures, redrawn at the parameters of 2018."""
    parts = sections(_study(settings), [], studies=True)
    return [item for part in parts for item in part.items if isinstance(item, Figure)]


def compared(source: str, results: Mapping[str, papers.Result], values: Values) -> list[Claim]:
    """A claim for each of our values."""
    return [
        Claim(
            source,
            quantity,
            ours=None if ours is None else float(ours),
            **results[quantity]._asdict(),
        )
        for quantity, ours in values.items()
    ]


def compared_at(tau: float, values: Values) -> list[Claim]:
    """The same for one of the three taxes of 2018."""
    place = papers.TAXES.index(tau)
    results = {name: result for name, row in papers.BY_TAX.items() if (result := row[place])}
    known = {name: value for name, value in values.items() if papers.BY_TAX[name][place]}
    return [
        replace(claim, quantity=f"{claim.quantity}; tau = {tau:g}")
        for claim in compared(papers.SOURCE_2018, results, known)
    ]


def geometry_2010() -> Values:
    """The closed forms, and the path that the paper splices from two curves."""
    pike = Turnpike.of(papers.ECONOMY_2010)
    balanced, stagnant, singular = pike.balanced, pike.stagnant, pike.singular
    A0 = pike.knowledge(papers.MU0_2010)
    before, after = pike.singular_branch(papers.MU0_2010), pike.singular_branch(stagnant.mu)
    splice = after.date(stagnant.A) - before.date(A0)
    return {
        "long-run interest rate": pike.interest(balanced.mu),
        "long-run growth": pike.growth,
        "long-run share of research": pike.shares[0],
        "long-run share of capital": pike.shares[1],
        "long-run share of consumption": balanced.chi / pike.product(balanced.mu),
        "least beta that allows growth": pike.least_beta,
        "mu at balanced growth": balanced.mu,
        "chi at balanced growth": balanced.chi,
        "slope of the stable arm there": pike.arm_slope,
        "mu on the stagnation line": stagnant.mu,
        "chi on the stagnation line": stagnant.chi,
        "A where the turnpike crosses it": stagnant.A,
        "mu at the singular point": singular.mu,
        "chi at the singular point": singular.chi,
        "A at the singular point": singular.A,
        "interest rate at the singular point": pike.interest(singular.mu),
        "slope of the singular branch there": pike.singular_slope,
        "mu at the end of the stable arm": pike.mu(pike.arm.end),
        "least A on the stable arm": pike.least_knowledge,
        "beta at which the arm meets the singular point": _critical_beta(pike),
        "chi of the stable arm at the stagnation line": pike.arm.chi(stagnant.A),
        "chi of the singular branch at the stagnation line": after.chi(stagnant.A),
        "A0": A0,
        "k0": pike.capital(A0),
        "chi(0) on the singular branch": before.chi(A0),
        "date at which it reaches the stagnation line": splice,
        "date at which the spliced path has A = 73": (
            splice + pike.arm.date(73.0) - pike.arm.date(stagnant.A)
        ),
        "k at A = 73": pike.capital(73),
    }


def _critical_beta(pike: Turnpike) -> float:
    """With less the stable arm turns back before the singular point, and with more it passes by."""

    def gap(beta: float) -> float:
        other = replace(pike, beta=beta)
        return other.arm.chi(other.stagnant.A) - other.singular_branch(other.stagnant.mu).chi(
            other.stagnant.A
        )

    return brentq(gap, 0.99 * pike.beta, 1.01 * pike.beta, xtol=1e-10)


def _optima_2010(study: Study) -> Values:
    economy = papers.ECONOMY_2010
    growth = study.candidate(*_GROWTH, **economy)
    capped = study.candidate(*_GROWTH, **economy | {"cap": "output"})
    return {
        "welfare of stagnation, the optimum": study.path(**economy).objective,
        "welfare of the best growth path": growth.objective,
        "date at which that path reaches the turnpike": entry(growth)[0],
        "welfare of the best growth path, with G <= y": capped.objective,
        "A at the upper Skiba point on the turnpike": study.turnpike_ties(**economy).at(-1),
        "Skiba threshold in k0": study.capital_ties(**economy).at(0),
    }


def _untaxed() -> tuple[Turnpike, float]:
    pike = Turnpike.of(papers.ECONOMY_2018 | {"tau": 0.0})
    return pike, pike.knowledge(papers.MU0_2018)


def geometry_2018() -> Values:
    """The closed forms that hold at any tax, and the start."""
    pike, A0 = _untaxed()
    return {
        "long-run growth": pike.growth,
        "mu at balanced growth": pike.balanced.mu,
        "chi at balanced growth": pike.balanced.chi,
        "A0": A0,
        "k0": pike.capital(A0),
        "k on the stagnation line at A0": pike.stagnant.mu * A0,
    }


def _optima_2018(study: Study) -> Values:
    date, knowledge = entry(growth := study.candidate(*_GROWTH, tau=0.0))
    policy, A0 = _stagnation_policy(study), study.parameters["A0"]
    welfare = [study.path(tau=tau).objective for tau in TAX_GRID]
    # The paper's ratio of times exists only if the stable arm reaches back to A0.
    pike, slower = study.turnpike(), None
    if pike.least_knowledge <= A0:
        arrival, reached = entry(study.path())
        slower = (pike.arm.date(reached) - pike.arm.date(A0)) / arrival
    return {
        "first Chebyshev coefficient of the policy in stagnation": policy[0],
        "its last coefficient": policy[-1],
        "c(0) in stagnation": study.path(tau=0.0)["c"](0),
        "welfare of growth at tau = 0": growth.objective,
        "date at which that path reaches the turnpike": date,
        "A at that date": knowledge,
        "tax at which growth starts to win": study.tax_ties(*TAX_GRID[:2]).at(0),
        "welfare at tau = 0.1": welfare[1],
        "steps of 0.1 in tau, out of ten, on which welfare rises": sum(np.diff(welfare) > 1e-6),
        "time to A_r along the turnpike, over the time from above it": slower,
    }


def _stagnation_policy(study: Study) -> np.ndarray:
    """The 15 Chebyshev coefficients of chi(mu) between the stagnation line and the start."""
    path, A0 = study.path(tau=0.0), study.parameters["A0"]

    def chi(mu: float) -> float:
        return path["c"](brentq(lambda t: path["k"](t) - mu * A0, 0, 1e4)) / A0

    span = [study.turnpike().stagnant.mu, papers.MU0_2018]
    return np.polynomial.Chebyshev.interpolate(np.vectorize(chi), 14, span).coef


def geometry_at(tau: float) -> Values:
    """The closed forms that depend on the tax."""
    pike = Turnpike.of(papers.ECONOMY_2018 | {"tau": tau})
    return {
        "mu at the singular point": pike.singular.mu,
        "chi at the singular point": pike.singular.chi,
        "mu on the turnpike at A0": pike.mu(_untaxed()[1]),
        "least A on the stable arm": pike.least_knowledge,
    }


def _optima_at(study: Study, tau: float) -> Values:
    pike, path, ties = study.turnpike(tau=tau), study.path(tau=tau), study.turnpike_ties(tau=tau)
    settled, upper = study.path(tau=tau, A0=4.0, k0=pike.capital(4.0)), ties.at(-1)
    return {
        "c on the turnpike at A = 4": settled["c"](0),
        "welfare on the turnpike at A = 4": settled.objective,
        "Table 2, welfare": path.objective,
        "Table 2, A_r": entry(path)[1],
        "Table 2, t0": entry(path)[0],
        "c(0)": path["c"](0),
        "number of Skiba points on the turnpike": len(ties.points),
        "Table 1, A": upper,
        "Table 1, k": None if upper is None else pike.capital(upper),
        "A at the lower Skiba point": ties.at(0),
        "Skiba threshold in k0": study.capital_ties(tau=tau).at(0),
    }
