"""A solved economy: paths that can be read at any date, welfare, arcs and accuracy."""

from __future__ import annotations

import html
import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from saddlepath.analysis.steady_state import SteadyState, flat_name
from saddlepath.discretize.mesh import FLOATING
from saddlepath.errors import ModelError, listing, unknown_name

if TYPE_CHECKING:
    import pandas as pd

    from saddlepath.discretize.paths import Paths

_MOST_ROWS = 1_000_000


def binding_label(inequality: str) -> str:
    """What is said of an inequality that binds."""
    equality = inequality.replace(" >= ", " = ").replace(" <= ", " = ")
    return equality if equality != inequality else f"{inequality} binds"


@dataclass(frozen=True)
class Arc:
    """A stretch of time on which the same inequalities bind."""

    start: float
    end: float
    binding: tuple[str, ...]
    singular: tuple[str, ...]  # controls that are inside their bounds and enter linearly

    @property
    def label(self) -> str:
        """What holds on this arc, in words."""
        parts = [binding_label(name) for name in self.binding]
        return ", ".join(parts + [f"{name} singular" for name in self.singular]) or "interior"


class Path:
    """One variable as a function of the date. At a jump it has the value that follows."""

    def __init__(
        self, name: str, paths: Paths, end: float, tail: tuple[float, float] | None
    ) -> None:
        self._name, self._paths, self._end, self._tail = name, paths.only([name]), end, tail
        self._identity = (name, id(paths))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Path) and other._identity == self._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def breaks(self) -> list[float]:
        """The dates at which it may jump or kink."""
        mesh = self._paths.mesh
        return mesh.edges[1:-1][mesh.ties[1:-1] != FLOATING].tolist()

    @property
    def growth(self) -> float:
        """The long-run growth rate; 0 for a variable with no trend, and on a finite horizon."""
        return float(self._paths.growth[0]) if math.isinf(self._end) else 0.0

    def __call__(self, t: Any) -> Any:
        """The level at a date, or at an array of dates. The rules of another model may call it."""
        if hasattr(t, "along"):
            return t.along(self)
        return self._shaped(t, self._scaled(self._dates(t), self._paths.growth[0]))

    def detrended(self, t: Any) -> Any:
        """The level divided by exp(growth * time since the start)."""
        return self._shaped(t, self._scaled(self._dates(t), self._paths.growth[0] - self.growth))

    def growth_rate(self, t: Any) -> Any:
        """The derivative of the logarithm."""
        dates, paths = self._dates(t), self._paths
        mesh = paths.mesh
        elements, where = mesh.locate(dates, 1.0)
        slopes = (
            np.einsum("mp,mp->m", mesh.element.slopes(where), paths.values[elements, :, 0])
            / mesh.widths[elements]
        )
        slope, rate = self._tail or (paths.drift[0], 0.0)
        slopes = np.where(
            dates > mesh.end, slope * np.exp(rate * np.maximum(dates - mesh.end, 0)), slopes
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._shaped(t, paths.growth[0] + slopes / self._scaled(dates, 0.0))

    def _dates(self, t: Any) -> np.ndarray:
        dates, start = np.asarray(t, dtype=float).ravel(), self._paths.mesh.start
        reach = 1e-7 * max(1.0, abs(self._paths.mesh.end))
        outside = ~((start - 1e-12 * reach <= dates) & (dates <= self._end + reach))
        if outside.any():
            raise ModelError(
                f"{self._name} is known from t = {start:g} to {self._end:g}, not at "
                f"{dates[outside][0]:g}."
            )
        return np.minimum(dates, self._end)

    def _scaled(self, dates: np.ndarray, growth: float) -> np.ndarray:
        mesh = self._paths.mesh
        values = self._paths.detrended(np.minimum(dates, 1e300), 1.0)[:, 0]
        beyond = np.maximum(dates - mesh.end, 0)
        if self._tail is not None and beyond.any():
            slope, rate = self._tail
            if math.isnan(slope):
                raise ModelError(
                    f"{self._name} settles on no trend, so it is known only up to t = {mesh.end:g}."
                )
            values = values + slope * (np.expm1(rate * beyond) / rate if rate else 0.0)
        return values * np.exp(growth * (dates - mesh.start)) if growth else values

    @staticmethod
    def _shaped(t: Any, values: np.ndarray) -> Any:
        return values.reshape(np.shape(t)) if np.ndim(t) else float(values[0])

    def __repr__(self) -> str:
        return f"<path of {self._name}; call it with a date>"


@dataclass(eq=False, repr=False)
class Solution:
    """What `solve` returns. Index it by name for a path: `solution["k"](10)`."""

    _paths: Paths
    _tails: dict[str, tuple[float, float]]
    names: list[str]
    stocks: list[str]
    objective: float | None
    values: dict[str, float]
    end: float
    arcs: list[Arc]
    error: float
    solver: str
    parameters: dict[str, float]
    descriptions: dict[str, str]
    notes: list[str]
    steady_state: SteadyState | None
    alternatives: list[Solution] = field(default_factory=list)
    _answer: Any = None  # the engine's own form, which does not outlive the process

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_answer": None}

    def __getitem__(self, key: Any) -> Path:
        name = flat_name(key)
        if name not in self.names:
            raise unknown_name("path", name, self.names)
        return Path(name, self._paths, self.end, self._tails.get(name))

    def __contains__(self, key: Any) -> bool:
        return flat_name(key) in self.names

    def costate(self, *key: Any) -> Path:
        """The objective's derivative in a stock, in current value."""
        name = flat_name(key)
        if self.objective is None:
            raise ModelError("An equilibrium has no objective, and so no costates.")
        if name not in self.stocks:
            raise unknown_name("stock", name, self.stocks)
        return Path(f"costate of {name}", self._paths, self.end, None)

    def value(self, *key: Any) -> float:
        """A present value, a time-free unknown or a named expression with no date."""
        name = flat_name(key)
        if name not in self.values:
            if any(name in note and "diverges" in note for note in self.notes):
                raise ModelError(f"{name} diverges: its flow does not fade in the long run.")
            raise unknown_name("value", name, self.values)
        return self.values[name]

    @property
    def start(self) -> float:
        """The first date."""
        return self._paths.mesh.start

    @property
    def mesh(self) -> np.ndarray:
        """The edges of the elements."""
        return self._paths.mesh.edges.copy()

    @property
    def switch_times(self) -> list[float]:
        """The dates at which one arc gives way to the next."""
        return [arc.end for arc in self.arcs[:-1]]

    @cached_property
    def settled(self) -> float:
        """The last date worth showing: the end, or a round date by which little moves any more."""
        if math.isfinite(self.end):
            return self.end
        paths = self._paths.only([name for name in self.names if name not in self._tails])
        mesh = paths.mesh
        level = paths.nodal - np.outer(mesh.dates, paths.drift)
        gaps = np.nan_to_num(np.abs(level - level[-1]))
        moving = (gaps > np.maximum(2e-3 * gaps.max(axis=0), 1e-6 * paths.sizes[-1])).any(axis=1)
        last = max(
            mesh.dates[moving].max(initial=self.start),
            *(1.5 * (t - self.start) + self.start for t in [self.start, *self.switch_times]),
        )
        span = min(last - self.start or 100.0, 12 / max(np.abs(paths.growth).max(), 1e-300), 1e4)
        unit = 10.0 ** math.floor(math.log10(span))
        return self.start + unit * next(
            k for k in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if k * unit >= span
        )

    def to_frame(self, dates: Any = None) -> pd.DataFrame:
        """A table with `t` first. By default its regular grid holds every whole date."""
        import pandas as pd

        dates = self._regular_dates() if dates is None else np.atleast_1d(np.asarray(dates, float))
        return pd.DataFrame(
            np.column_stack([dates, *(self[name](dates) for name in self.names)]),
            columns=["t", *self.names],
        )

    def _regular_dates(self) -> np.ndarray:
        if self.solver == "simulation":  # nothing happens between its periods
            return self.mesh
        last = self.settled if math.isfinite(self.end) else max(self.settled, self.start + 100)
        if any(math.isnan(slope) for slope, _ in self._tails.values()):
            last = min(last, self._paths.mesh.end)
        span = last - self.start
        per_unit = next(
            (n for n in (1, 2, 4, 10, 20, 50) if n * span >= 100),
            10 ** math.ceil(2 - math.log10(span)),
        )
        if span > _MOST_ROWS:
            return np.linspace(self.start, last, 1001)
        inner = (
            np.arange(math.ceil(self.start * per_unit), math.floor(last * per_unit) + 1) / per_unit
        )
        margin = 1e-6 / per_unit
        if len(inner) and abs(inner[-1] - last) < margin:
            last = float(inner[-1])
        return np.concatenate(
            [[self.start], inner[(inner > self.start + margin) & (inner < last - margin)], [last]]
        )

    def plot(self, *names: str) -> Any:
        """A matplotlib figure with one panel a variable, and the arcs shaded."""
        from saddlepath.analysis.plotting import panels

        return panels(self, list(names))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file that `load` reads."""
        from saddlepath.analysis.storage import save

        save(self, path)

    def _summary(self) -> list[tuple[str, str]]:
        rows = [] if self.objective is None else [("objective", f"{self.objective:.10g}")]
        rows += [(name, f"{value:.10g}") for name, value in list(self.values.items())[:8]]
        last = "in the long run" if math.isinf(self.end) else f"at {self.end:g}"
        for name in self.names[:10]:
            path = self[name]
            ending = path(self._paths.mesh.end)
            if self.steady_state is not None and not self.steady_state.continuum:
                ending = self.steady_state.values.get(name, ending)
            ending *= abs(ending) > min(10 * self.error, 1e-6 * abs(path(self.start))) + 1e-11
            ending += 0.0
            final = f"growing at {path.growth:.6g}" if path.growth else f"{ending:.7g}"
            rows.append((name, f"{path(self.start):.7g} at {self.start:g}, {final} {last}"))
        if self.names[10:]:
            rows.append(("also", listing(self.names[10:])))
        if len(self.arcs) > 1 or any(arc.binding or arc.singular for arc in self.arcs):
            rows += [(f"{arc.start:.7g} to {arc.end:.7g}", arc.label) for arc in self.arcs]
        return [
            *rows,
            ("error", f"about {self.error:.0e}, with {self.solver}"),
            *(("note", n) for n in self.notes),
        ]

    def __repr__(self) -> str:
        rows = self._summary()
        width = max(len(label) for label, _ in rows)
        return "\n".join(["Solution", *(f"  {label:<{width}}  {text}" for label, text in rows)])

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'
        rows = (
            f"<tr>{cell.format('th', html.escape(a))}{cell.format('td', html.escape(b))}</tr>"
            for a, b in self._summary()
        )
        return f"<table><caption>Solution</caption>{''.join(rows)}</table>"
