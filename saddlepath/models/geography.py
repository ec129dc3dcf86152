"""The map of the multiregional economy: who lives where, how far apart, and how far behind."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

import saddlepath as sp


@dataclass(frozen=True, eq=False)
class Geography:
    """One entry a region, in the order of `names`. A single number stands for every region.

    Give `xy` (coordinates in hours) or `hours[r, s]` (the travel time from r to s), or both, in
    which case `xy` only serves to draw. Lags are log points behind the calibration path. With
    `gdp_per_worker` and `investment_share` observed, the lags are found from these instead.
    """

    names: tuple[str, ...]
    labour: Any
    xy: Any = None
    hours: Any = None
    capital_lag: Any = 0.0
    blueprint_lag: Any = 0.0
    subsidy: Any = 0.0
    gdp_per_worker: Any = None
    investment_share: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(map(str, self.names)))
        n = len(self.names)
        if not 0 < n == len(set(self.names)):
            raise sp.ModelError("A map needs at least one region, and each name only once.")
        if self.xy is None and self.hours is None:
            raise sp.ModelError("A map needs coordinates (xy) or travel times (hours).")
        if (self.gdp_per_worker is None) != (self.investment_share is None):
            raise sp.ModelError("Give both gdp_per_worker and investment_share, or neither.")
        self._check("xy", (n, 2))
        if self.hours is None:
            apart = np.linalg.norm(self.xy[:, None] - self.xy[None], axis=2)
            object.__setattr__(self, "hours", apart)
        self._check("hours", (n, n))
        for name in LIMITS.keys() - {"xy", "hours"}:
            self._check(name, (n,))

    def _check(self, name: str, shape: tuple[int, ...]) -> None:
        given = getattr(self, name)
        if given is None:
            return
        values = np.array(given, dtype=float)
        if values.shape not in (shape, ()):
            raise sp.ModelError(f"{name} must have the shape {shape}, not {values.shape}.")
        values = np.broadcast_to(values, shape)
        admits, words = LIMITS[name]
        for place in np.argwhere(~(np.isfinite(values) & admits(values))):
            raise sp.ModelError(
                f"{name} of region {self.names[place[0]]} must be {words}, "
                f"not {values[tuple(place)]:g}."
            )
        object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.names)


LIMITS: dict[str, tuple[Any, str]] = {
    "xy": (np.isfinite, "a number"),
    "hours": (lambda x: x >= 0, "at least 0"),
    "labour": (lambda x: x > 0, "above 0"),
    "capital_lag": (lambda x: abs(x) < 10, "in log points, between -10 and 10"),
    "blueprint_lag": (lambda x: abs(x) < 10, "in log points, between -10 and 10"),
    "subsidy": (lambda x: abs(x) < 1, "a rate between -1 and 1, such as 0.1 or 10%"),
    "gdp_per_worker": (lambda x: x > 0, "above 0"),
    "investment_share": (lambda x: (x > 0) & (x < 1), "between 0 and 1, such as 0.23 or 23%"),
}


def seven_regions() -> Geography:
    """The paper's stylised Europe. Its coordinates were fitted to the paper's Tables 2 and 3."""
    text = resources.files("saddlepath.data").joinpath("regions-geography.csv").read_text("utf-8")
    names, *numbers = zip(*list(csv.reader(text.splitlines()))[1:], strict=True)
    x, y, labour, lag, subsidy = np.array(numbers, dtype=float)
    return Geography(names, labour, np.column_stack([x, y]), None, lag, lag, subsidy)


def random_map(count: int, seed: int = 0) -> Geography:
    """Regions scattered over the paper's Europe: a rich north-west, a south and an east behind."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, [26, 17], (count, 2)).round(2)
    behind = np.where(xy[:, 0] > 18, 2, np.where(xy[:, 1] < 5, 1, 0))
    labour = (np.where(behind, 1, 2) * random.lognormal(0, 0.25, count)).round(3)
    lag = (0.2 * behind * random.uniform(0.75, 1.25, count)).round(3)
    names = tuple(f"R{place + 1:0{len(str(count))}}" for place in range(count))
    return Geography(names, labour, xy, None, lag, lag, behind / 10)
