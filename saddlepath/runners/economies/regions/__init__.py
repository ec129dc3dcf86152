"""The multiregional economy's study: the paper's Tables 2 to 4 and figures, on any map."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from saddlepath.errors import ModelError
from saddlepath.models import regions
from saddlepath.runners.economies.regions import drawings
from saddlepath.runners.economies.regions.map_file import read_map
from saddlepath.runners.economies.regions.study import STATISTICS, Study, solved
from saddlepath.runners.economy import Economy, Settings
from saddlepath.runners.parameters import Choice, File, Number, Parameter
from saddlepath.runners.report import Report, Section, Table
from saddlepath.runners.results import results_table

# Beyond this, the paths of all nine scenarios would fill hundreds of megabytes.
_MOST_REGIONS_SAVED = 30
_FITTED = (
    "The coordinates of the seven regions were fitted to the paper's Tables 2 and 3. The paper "
    "does not publish them, so its tables are approached and not matched digit for digit."
)
_INFERRED = (
    "Three conventions are inferred from the paper's tables: the default cost of innovation is "
    "linear in its rate, where the paper prints an exponential; lags are log points; and the "
    "calibration path has equal assets per worker."
)
_MEANINGS = {
    "psi": "scale of innovation cost",
    "long_run_growth": "of real consumption in the benchmark",
    "walras": "widest relative gap between world assets and wealth",
    "roots": "of the benchmark's long run",
}


def _arguments(parameters: dict[str, Any]) -> tuple[regions.Geography, dict[str, Any]]:
    """The map, and the other arguments of `regions.build`."""
    rest = {"lam" if name == "lambda" else name: value for name, value in parameters.items()}
    file, travel_times = rest.pop("geography", None), rest.pop("travel_times", None)
    if travel_times and not file:
        raise ModelError("travel_times needs geography too, for each region's labour and lag.")
    return read_map(file, travel_times) if file else regions.seven_regions(), rest


def build(**parameters: Any) -> Any:
    """The benchmark."""
    geography, rest = _arguments(parameters)
    return regions.build(geography, **rest)


def headline(model: Any, solution: Any) -> dict[str, Any]:
    growth = solution["K", model.R.first()].growth
    return {"psi": model.psi.value, "long_run_growth": growth}


def run(parameters: dict[str, Any], settings: Settings) -> Report:
    geography, rest = _arguments(parameters)
    study = solved(geography, settings, **rest)
    results = headline(study.model, study.benchmark)
    results["walras"] = max(study.walras(name) for name in [None, *study.policies])
    if len(study.benchmark.steady_state.roots):
        results["roots"] = study.roots
    overview = [results_table(results, _MEANINGS), _gains(study)]
    results["equivalent_variation"] = study.gains
    report = Report(study.model, study.benchmark, results, overview=overview)
    report.parameters = {"psi": results["psi"]}
    report.notes = [_INFERRED] if parameters.get("geography") else [_FITTED, _INFERRED]
    report.sections = [_welfare(study), _benchmark(study), _asset_prices(study), _map(study)]
    if geography.gdp_per_worker is not None:
        found = {
            "capital": study.geography.capital_lag,
            "blueprints": study.geography.blueprint_lag,
        }
        results["lags"] = {
            stock: dict(zip(geography.names, lags.tolist(), strict=True))
            for stock, lags in found.items()
        }
        report.sections[-1].items.append(
            "The lags were found so that the benchmark starts with the observed GDP per worker and "
            "investment shares. The richest region has no lag in blueprints, by convention."
        )
    if len(geography) <= _MOST_REGIONS_SAVED:
        report.others = study.policies
    else:
        worst = max(policy.error for policy in study.policies.values())
        report.notes += [
            f"Above {_MOST_REGIONS_SAVED} regions only the benchmark's paths are saved. The "
            f"largest estimated error of the eight policies is {worst:.1e}.",
            *(note for policy in study.policies.values() for note in policy.notes),
        ]
    return report


def _by_region(study: Study, columns: Any) -> pd.DataFrame:
    return pd.DataFrame({"region": study.geography.names, **dict(columns)})


def _by_scenario(study: Study) -> dict[str, np.ndarray]:
    return {s.replace("_", " "): np.array(list(g.values())) for s, g in study.gains.items()}


def _gains(study: Study) -> Table:
    names, labour = study.geography.names, study.geography.labour
    summary = pd.DataFrame(
        [
            (scenario, int((g > 1e-6).sum()), np.average(g, weights=labour))
            + (g.min(), names[g.argmin()], g.max(), names[g.argmax()])
            for scenario, g in _by_scenario(study).items()
        ],
        columns=["scenario", "gainers", "mean", "lowest", "lowest in", "highest", "highest in"],
    )
    caption = (
        f"Equivalent variations in percent over {len(names)} regions; means weighted by labour."
    )
    return Table("gains", caption, summary, decimals=2)


def _welfare(study: Study) -> Section:
    return Section(
        "Who gains",
        [
            "Each subsidy is a surprise at date 0, paid for by an income tax in all regions. Its "
            "lump-sum twin gives households the same real amounts. With global portfolios all "
            "households own shares in the world's stocks, and with local ones their own region's. "
            "The equivalent variation is the lasting rise in benchmark consumption that is worth "
            "as much as the policy.",
            Table(
                "equivalent-variation",
                "Equivalent variations in percent, as in the paper's Table 4.",
                _by_region(study, _by_scenario(study)),
                decimals=2,
            ),
            *(drawings.who_gains(study, portfolio) for portfolio in ("global", "local")),
        ],
    )


def _benchmark(study: Study) -> Section:
    tables = [
        Table(
            f"statistics-{date}",
            f"The benchmark at date {date}, as in the paper's Table {number}.",
            _by_region(study, zip(STATISTICS, study.statistics(date).T, strict=True)),
            decimals=2,
        )
        for date, number in [(0, 2), (100, 3)]
    ]
    words = (
        "GDP, capital K and blueprints N per worker are deviations from the world's mean, and "
        "spending on investment J and on innovation H are shares of GDP, all in percent. GDP is "
        "wages and rents at current prices, without monopoly profits."
    )
    return Section("The benchmark", [words, *tables, drawings.convergence(study)])


def _asset_prices(study: Study) -> Section:
    return Section("Asset prices", [drawings.asset_prices(study)])


def _map(study: Study) -> Section:
    geography = study.geography
    columns = {} if geography.xy is None else dict(zip("xy", geography.xy.T, strict=True))
    for name in ("labour", "capital_lag", "blueprint_lag", "subsidy"):
        columns[name] = getattr(geography, name)
    words = f"The longest travel time is {geography.hours.max():.4g} hours."
    table = Table("regions", "The regions.", _by_region(study, columns), digits=7)
    return Section("The map", [table, words])


def _parameters() -> list[Parameter]:
    share, positive = Number(at_least=0, below=1), Number(above=0)
    domains: dict[str, Any] = {
        **dict.fromkeys(["alpha", "beta"], Number(above=0, below=1)),
        **dict.fromkeys(["gamma", "eta", "eps"], share),
        **dict.fromkeys(["delta", "mu", "t_full"], Number(at_least=0)),
        "sigma": Number(above=1),
        "trade_markup": Number(at_least=1),
        "innovation_cost": Choice("linear", "exp"),
    }
    docs = regions.MEANINGS | {
        "sigma": "elasticity of substitution between varieties",
        "mu": "decay of learning with an hour of travel",
        "growth": "growth of real consumption on the calibration path",
        "trade_markup": "trade cost factor at 28 hours",
        "innovation_cost": "how the cost of a blueprint rises with the rate of innovation",
        "t_full": "last date of the full subsidy",
        "t_end": "date by which the subsidy is phased out",
    }
    return [
        Parameter("geography", None, File(), "the map, as CSV or xlsx; else the paper's seven"),
        Parameter("travel_times", None, File(), "a matrix of hours, in place of coordinates"),
        *(
            Parameter("lambda" if n == "lam" else n, default, domains.get(n, positive), docs[n])
            for n, default in asdict(regions.Parameters()).items()
        ),
        Parameter("psi", None, positive, "scale of innovation cost; calibrated unless given"),
    ]


ECONOMY = Economy(
    name="regions",
    title="Regional growth and cohesion policy (Bröcker 2011)",
    parameters=_parameters(),
    build=build,
    run=run,
    headline=headline,
    consumption="consumption",
    welfare="U",
)
