"""The numbers that Bröcker (2011) publishes, beside ours."""

from __future__ import annotations

import json
from importlib import resources
from typing import Any

import numpy as np

from saddlepath.models.regions import seven_regions
from saddlepath.runners.claims import Claim
from saddlepath.runners.economies.regions import drawings
from saddlepath.runners.economies.regions.study import SCENARIOS, STATISTICS, Study, solved
from saddlepath.runners.economy import Settings
from saddlepath.runners.report import Figure

_PAPER = "Bröcker (2011)"
_studies: dict[tuple[str, str], Study] = {}


def known_figures() -> dict[str, Any]:
    """The published and the reference figures."""
    file = resources.files("saddlepath.data").joinpath("regions-figures.json")
    return json.loads(file.read_text("utf-8"))


def study_of(settings: Settings, innovation_cost: str = "linear") -> Study:
    """The paper's experiment, solved once."""
    key = (repr(settings), innovation_cost)
    if key not in _studies:
        _studies[key] = solved(seven_regions(), settings, innovation_cost=innovation_cost)
    return _studies[key]


def tables_of(study: Study) -> dict[str, np.ndarray]:
    """The paper's three tables, one row a region."""
    gains = np.array([list(study.gains[name].values()) for name in SCENARIOS]).T
    return {"table2": study.statistics(0), "table3": study.statistics(100), "table4": gains}


def claims(settings: Settings) -> list[Claim]:
    """The count of roots, and every entry of Tables 2 to 4.

    The paper's map is unpublished, so an entry is confirmed at the distance that the fitted map
    allows, and not at its rounding.
    """
    known, study = known_figures(), study_of(settings)
    reference = known["reference"]["linear"]
    found = [Claim(_PAPER, "psi", None, study.model.psi.value, reference["psi"], 7e-6)]
    for kind, count in study.roots.items():
        published = known["published"]["roots"][kind]
        found.append(Claim(_PAPER, f"{kind} roots", published, count, reference["roots"][kind], 0))
    for table, ours in tables_of(study).items():
        columns = SCENARIOS if table == "table4" else STATISTICS
        found += [
            Claim(
                source=f"{_PAPER}, Table {table[-1]}",
                quantity=f"{columns[c].replace('_', ' ')}, region {r + 1} (fitted map)",
                published=known["published"][table][r][c],
                ours=float(value),
                reference=reference[table][r][c],
                tolerance=1e-3,
                within=known["distances"][table][c],
            )
            for (r, c), value in np.ndenumerate(ours)
        ]
    return found


def figures(settings: Settings) -> list[Figure]:
    """Convergence, asset prices and the map of gains."""
    study = study_of(settings)
    gains = drawings.who_gains(study, "global")
    return [drawings.convergence(study), drawings.asset_prices(study), gains]
