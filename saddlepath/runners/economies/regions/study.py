"""The paper's experiment: the benchmark, two subsidies and their lump-sum twins, two portfolios."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

import saddlepath as sp
from saddlepath.models import regions
from saddlepath.progress import announce
from saddlepath.runners.economy import Settings

SCENARIOS = [
    f"{portfolio}_{target}_{instrument}"
    for portfolio in ("global", "local")
    for target in ("investment", "innovation")
    for instrument in ("subsidy", "lumpsum")
]
STATISTICS = ["GDP/L", "K/L", "N/L", "J/GDP", "H/GDP"]


@dataclass
class Study:
    """The benchmark's model and solution, and the solution of each scenario."""

    geography: regions.Geography
    model: Any
    benchmark: Any
    policies: dict[str, Any]

    @cached_property
    def gains(self) -> dict[str, dict[str, float]]:
        """Equivalent variations in percent, by scenario and region."""
        found = {}
        for name, policy in self.policies.items():
            announce(f"Comparing welfare under {name}")
            gain = sp.consumption_equivalent(
                self.benchmark, policy, consumption="consumption", welfare="U"
            )
            by_region = zip(self.geography.names, gain.values(), strict=True)
            found[name] = {r: 100 * float(share) for r, share in by_region}
        return found

    def paths(self, name: str, dates: Any, scenario: str | None = None) -> np.ndarray:
        """A variable at some dates, with the region as the last axis."""
        solution = self.policies[scenario] if scenario else self.benchmark
        return np.stack([solution[name, r](dates) for r in self.geography.names], axis=-1)

    def per_worker(self, name: str, dates: Any) -> np.ndarray:
        """The benchmark's deviations from the world's amount per worker, in percent."""
        amounts, labour = self.paths(name, dates), self.geography.labour
        return 100 * (amounts / amounts.sum(axis=-1, keepdims=True) * labour.sum() / labour - 1)

    def statistics(self, date: float) -> np.ndarray:
        """The paper's Table 2 at date 0, and its Table 3 at date 100."""
        shares = [100 * self.paths(name, date) / self.paths("GDP", date) for name in ("J", "H")]
        return np.column_stack([*(self.per_worker(n, date) for n in ("GDP", "K", "N")), *shares])

    def walras(self, scenario: str | None = None) -> float:
        """The widest relative gap between the world's assets and its wealth, over 100 years."""
        dates = np.linspace(0, 100, 101)
        assets, wealth = (self.paths(name, dates, scenario).sum(axis=1) for name in ("A", "W"))
        return float(np.abs(assets / wealth - 1).max())

    @property
    def roots(self) -> dict[str, int]:
        """How many roots of the benchmark's long run are of each kind."""
        signs = np.sign(self.benchmark.steady_state.roots.real)
        kinds = {"stable": -1, "zero": 0, "unstable": 1}
        return {kind: int((signs == sign).sum()) for kind, sign in kinds.items()}


def solved(geography: regions.Geography, settings: Settings, **parameters: Any) -> Study:
    """Solve all nine paths. Lags that are found from data then hold in every scenario."""
    policies: dict[str, Any] = {}

    def solve(name: str, number: int, model: Any, **more: Any) -> Any:
        announce(f"Solving {name} ({number} of {len(SCENARIOS) + 1})")
        try:
            return settings.solve(model, **more)
        except (sp.ModelError, sp.SolveError) as error:
            raise type(error)(f"{name}: {error}") from error

    announce("Calibrating psi")
    model = regions.build(geography, **parameters)
    benchmark = solve("benchmark", 1, model)
    if geography.gdp_per_worker is not None:
        geography = replace(
            geography,
            capital_lag=[benchmark.value("lag_K", r) for r in geography.names],
            blueprint_lag=[benchmark.value("lag_N", r) for r in geography.names],
            gdp_per_worker=None,
            investment_share=None,
        )
    for number, name in enumerate(SCENARIOS, 2):
        portfolio, target, instrument = name.split("_")
        policy = regions.build(
            geography,
            subsidy=target if instrument == "subsidy" else None,
            lump_sum_like=policies.get(f"{portfolio}_{target}_subsidy"),
            global_portfolio_from=benchmark if portfolio == "global" else None,
            **parameters,
        )
        nearest = policies.get(f"global_{target}_{instrument}", benchmark)
        policies[name] = solve(name, number, policy, guess=nearest)
    return Study(geography, model, benchmark, policies)
