"""Which points lie next to each other, and where a neighbour's solution is worth starting from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from saddlepath.runners.sweep.attempt import Outcome

# Paths that differ by this share of their size, or by so many usual steps, may be two branches.
_FAR, _UNUSUAL = 0.5, 3.0

Pair = tuple[int, int]


def is_number(value: Any) -> bool:
    """Whether a value has a place on an axis."""
    return isinstance(value, Real) and not isinstance(value, bool)


def adjacent(points: Sequence[Mapping[str, Any]], groups: Sequence[str]) -> dict[str, list[Pair]]:
    """The pairs that are one step apart, by the name that moves. Under "" are scattered pairs."""
    pairs: dict[str, list[Pair]] = {}
    numeric = [name for name in points[0] if all(is_number(point[name]) for point in points)]

    def lines(moving: Sequence[str]) -> Iterable[list[int]]:
        found = defaultdict(list)
        for i, point in enumerate(points):
            found[groups[i], *(str(point[name]) for name in point if name not in moving)].append(i)
        return found.values()

    for name in numeric:
        along = (sorted(line, key=lambda i: points[i][name]) for line in lines([name]))
        pairs[name] = [pair for line in along for pair in pairwise(line)]
    linked = {i for found in pairs.values() for pair in found for i in pair}
    pairs[""] = []
    for cloud in lines(numeric) if numeric else ():
        if len(cloud) > 1 and not linked.issuperset(cloud):
            from scipy.spatial import KDTree

            ranks = [np.unique([points[i][n] for i in cloud], return_inverse=True) for n in numeric]
            places = np.column_stack([rank / len(levels) for levels, rank in ranks])
            nearest = KDTree(places).query(places, min(3, len(cloud)))[1]
            for i, near in zip(cloud, nearest, strict=True):
                pairs[""] += [(i, cloud[j]) for j in near if cloud[j] != i and i not in linked]
    return pairs


class Neighbours:
    """Judges pairs by the outcomes in `best`, a list that its owner keeps up to date."""

    def __init__(self, pairs: Mapping[str, list[Pair]], best: Sequence[Outcome]) -> None:
        self.best = best
        self.limits: dict[int, dict[int, float]] = defaultdict(dict)
        for found in pairs.values():
            gaps = [gap for i, j in found if (gap := _gap(best[i], best[j])) is not None]
            # The lower median, so that a single jump among two steps stands out.
            usual = sorted(gaps)[(len(gaps) - 1) // 2] if gaps else 0.0
            for i, j in found:
                self.limits[i][j] = self.limits[j][i] = min(_FAR, _UNUSUAL * usual + 1e-3)

    def worth_trying(self, sources: Iterable[int]) -> Iterator[Pair]:
        """(point, source) where the point has failed, or may be on another branch."""
        for j in sources:
            source = self.best[j]
            for i, limit in () if source.reason else self.limits[j].items():
                point, gap = self.best[i], _gap(self.best[i], source)
                apart = gap is not None and (gap > limit or point.regimes != source.regimes)
                if point.numerical or apart:
                    yield i, j


def is_better(new: Outcome, old: Outcome) -> bool:
    """Whether `new` gains more than the numerical error of the two."""
    if new.reason or old.reason:
        return not new.reason
    if new.worth is None or old.worth is None:
        return False
    error = max(1e-9, new.error or 0.0, old.error or 0.0)
    return new.worth > old.worth + 10 * error * max(abs(old.worth), 1e-3)


def _gap(one: Outcome, other: Outcome) -> float | None:
    if one.shape is None or other.shape is None or one.shape.shape != other.shape.shape:
        return None
    sizes = np.abs(np.hstack([one.shape, other.shape])).max(axis=1, keepdims=True) + 1e-5
    return float(np.nan_to_num(np.abs(one.shape - other.shape) / sizes).max())
