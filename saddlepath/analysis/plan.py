"""A sequence of arcs: read off a first solution, and changed where it proves wrong."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from saddlepath.discretize import shifts
from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.problem import Problem

Binding = frozenset[str]


# An arc that begins where a bound is touched for an instant carries this mark, with the bound.
_TOUCH = "after touching "


def touched(name: str) -> str | None:
    """The bound behind the mark of a touch; None for any other name."""
    return name.removeprefix(_TOUCH).rstrip("'") if name.startswith(_TOUCH) else None


def lasting(binding: Binding) -> Binding:
    """What binds all along an arc."""
    return frozenset(name for name in binding if not touched(name))


@dataclass(frozen=True)
class Plan:
    """What binds on each arc, the dates between arcs, and the limits that bind."""

    arcs: tuple[Binding, ...] = (frozenset(),)
    dates: tuple[float, ...] = ()
    limits: Binding = frozenset()
    attempt: int = 0  # tells apart tries of the same arcs from other dates

    def signature(self, problem: Problem) -> object:
        """What distinguishes two plans, apart from dates that Newton's method will move."""
        places = [(np.searchsorted(problem.breaks, d), d in problem.breaks) for d in self.dates]
        return self.arcs, tuple(places), self.limits, self.attempt

    def painted(
        self, start: float, end: float, binding: Binding, first: float, last: float
    ) -> Plan:
        """With one arc laid over the dates from `start` to `end`, on a horizon first..last."""
        fences = sorted({first, last, *self.dates, max(start, first), min(end, last)})
        arcs = []
        for left, right in zip(fences, fences[1:], strict=False):
            old = self.arcs[int(np.searchsorted(self.dates, left, side="right"))]
            arcs.append((binding if start <= left and right <= end else old, right))
        return self._from(arcs)

    def without(self, arc: int) -> Plan:
        """With one arc given to its neighbour."""
        arcs = list(zip(self.arcs, [*self.dates, np.inf], strict=True))
        del arcs[arc]
        return self._from(arcs)

    def touching(self, name: str, date: float, first: float, last: float) -> Plan:
        """With a bound touched at one date."""
        arc = int(np.searchsorted(self.dates, date, side="right"))
        mark = _TOUCH + name + "'" * sum(touched(other) == name for a in self.arcs for other in a)
        return self.painted(
            date, [*self.dates, last][arc], lasting(self.arcs[arc]) | {mark}, first, last
        )

    def thinned(self) -> Iterator[Plan]:
        """With an inequality left to hold by itself: where others bind too, and then anywhere."""
        for name in sorted({name for arc in self.arcs if len(arc) > 1 for name in arc})[:6]:
            arcs = [arc - {name} if len(arc) > 1 else arc for arc in self.arcs]
            yield self._from(list(zip(arcs, [*self.dates, np.inf], strict=True)))
        # A stock that only decays towards its bound seems to have reached it.
        for name in sorted(frozenset().union(*self.arcs))[:6]:
            arcs = [arc - {name} for arc in self.arcs]
            yield self._from(list(zip(arcs, [*self.dates, np.inf], strict=True)))

    def _from(self, arcs: list[tuple[Binding, float]]) -> Plan:
        merged = [list(run)[-1] for _, run in groupby(arcs, key=lambda arc: arc[0])]
        return replace(
            self, arcs=tuple(a for a, _ in merged), dates=tuple(d for _, d in merged[:-1])
        )

    def laid_on(self, problem: Problem, mesh: Mesh) -> Mesh:
        """The mesh with an edge on each switch, and on the dates to which shifts carry it."""
        if not self.dates:
            return replace(mesh, arcs=0 * mesh.arcs) if mesh.arcs.any() else mesh
        for i, date in enumerate(self.dates):
            mesh = mesh.with_edges([date], tie=i)
        if problem.equations.shifts:
            for i, date in enumerate(self.dates):
                if i in mesh.ties:
                    steps = shifts.echoes(problem, [date], mesh.end, 3)
                    mesh = mesh.with_edges([echo for step in steps for echo in step][:12], tie=i)
        arcs = np.searchsorted(self.dates, mesh.edges[:-1] + mesh.widths / 2)
        mesh = replace(mesh, arcs=arcs)
        lonely = np.flatnonzero(np.bincount(arcs)[arcs] == 1)
        return mesh.cut({i: np.array([0.5]) for i in lonely.tolist()})


def plans_from(
    problem: Problem, mesh: Mesh, names: list[str], binding: np.ndarray
) -> Iterator[Plan]:
    """Readings of binding[node, inequality], the likeliest first.

    A first solution rings around a singular arc and blurs each switch, so short runs are suspect.
    """
    seen, most = set(), 0
    for shortest, keep_ends in ((5, True), (8, False), (3, True), (12, True), (1, True)):
        plan = _reading(problem, mesh, names, binding, shortest, keep_ends)
        for variant in (plan, _on_breaks(problem, mesh, plan, reach=0.0)):
            # A reading with far more arcs than the cleanest one is reading noise.
            most = most or len(plan.arcs) + 3
            if variant.signature(problem) not in seen and len(plan.arcs) <= most:
                seen.add(variant.signature(problem))
                yield variant


def _runs(labels: list[Binding]) -> list[tuple[Binding, int]]:
    return [(label, len(list(run))) for label, run in groupby(labels)]


def _reading(
    problem: Problem,
    mesh: Mesh,
    names: list[str],
    binding: np.ndarray,
    shortest: int,
    keep_ends: bool,
) -> Plan:
    binding = binding.copy()
    for flags in binding.T:
        changes = np.flatnonzero(np.diff(np.concatenate([[0], flags, [0]])))
        for first, stop in changes.reshape(-1, 2):
            at_an_end = first == 0 or (
                stop == len(flags) and not problem.endless and stop - first > 1
            )
            if stop - first < shortest and not (keep_ends and at_an_end):
                flags[first:stop] = False
    runs = _runs(
        [frozenset(np.array(names)[row].tolist()) if row.any() else frozenset() for row in binding]
    )
    labels: list[Binding] = []
    for i, (label, length) in enumerate(runs):
        inner = 0 < i < len(runs) - 1
        if inner and length < min(shortest, 5):
            labels += [labels[-1]] * (length // 2) + [runs[i + 1][0]] * (length - length // 2)
        elif not inner and len(runs) > 1 and length < shortest and not keep_ends:
            labels += [runs[1][0] if i == 0 else labels[-1]] * length
        else:
            labels += [label] * length
    runs = _runs(labels)
    stops = np.cumsum([length for _, length in runs])[:-1]
    dates = (mesh.dates[stops - 1] + mesh.dates[stops]) / 2
    return _on_breaks(
        problem, mesh, Plan(tuple(label for label, _ in runs), tuple(dates.tolist())), 0.12
    )


def _on_breaks(problem: Problem, mesh: Mesh, plan: Plan, reach: float) -> Plan:
    """Put switches that lie this close to a break, in elements, on it; or with 0, just off it."""
    dates = []
    for date in plan.dates:
        width = float(mesh.widths[mesh.locate(np.array([date]), 1.0)[0][0]])
        near = [b for b in problem.breaks if abs(b - date) <= reach * width and b not in dates]
        dates.append(date if not near else near[0] + 0.05 * width * (reach == 0))
    return replace(plan, dates=tuple(dates)) if (np.diff(dates) > 0).all() else plan
