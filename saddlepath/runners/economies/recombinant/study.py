"""The solves and searches around one set of parameters, each made once."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pyomo.environ as pyo

import saddlepath as sp
from saddlepath.models import recombinant
from saddlepath.progress import announce
from saddlepath.runners.economies.recombinant.turnpike import Turnpike
from saddlepath.runners.economy import Settings

_REACH, _STRIDES = 3.0, 4  # the threshold in capital is sought up to 3^4 times away from k0


class Ties(NamedTuple):
    """Skiba points, and the range that was searched for them."""

    points: list[Any]
    low: float
    high: float

    def at(self, place: int) -> float | None:
        """The value of the first point (0) or of the last (-1), if there is any."""
        return self.points[place].value if self.points else None


def regime(path: Any) -> str:
    """`growth` or `stagnation`, by where the path ends."""
    return "growth" if recombinant.sequence(path).endswith("T") else "stagnation"


def entry(path: Any) -> tuple[float, float]:
    """The date at which the last arc starts, and knowledge then."""
    date = path.arcs[-1].start
    return date, path["A"](date)


class Study:
    """An economy and its variants. Keywords replace its parameters."""

    def __init__(self, parameters: Mapping[str, Any], settings: Settings) -> None:
        self.parameters, self.settings = dict(parameters), settings
        self._known: dict[Any, Any] = {}

    def turnpike(self, **changes: Any) -> Turnpike:
        """The closed forms."""
        return self._once("turnpike", changes, Turnpike.of)

    def path(self, **changes: Any) -> Any:
        """The best path."""

        def solved(values: dict[str, Any]) -> Any:
            announce(f"Solving at tau = {values['tau']:g}")
            return self.settings.solve(recombinant.build(**values))

        return self._once("path", changes, solved)

    def candidate(self, *arcs: str, **changes: Any) -> Any:
        """The path with prescribed arcs, be it the best or not."""
        return self._once(
            arcs,
            changes,
            lambda values: self.settings.solve(recombinant.build(**values), arcs=arcs),
        )

    def turnpike_ties(self, **changes: Any) -> Ties:
        """The values of knowledge at which an economy that starts on the turnpike is indifferent.

        Stagnation needs less knowledge than where the turnpike crosses the stagnation line, so the
        search runs from near 3/2 to just beyond there.
        """

        def searched(values: dict[str, Any]) -> Ties:
            announce(f"Seeking Skiba points on the turnpike at tau = {values['tau']:g}")
            m, room = recombinant.build(**values), self.turnpike(**changes).stagnant.A - 1.5
            m.A0 = pyo.Param(initialize=values["A0"], mutable=True)
            m.A[0].unfix()
            m.k[0].unfix()
            m.first_knowledge = pyo.Constraint(expr=m.A[0] == m.A0)
            m.first_capital = pyo.Constraint(
                expr=m.k[0] == recombinant.turnpike(m.A0, m.alpha, m.beta, m.tau)
            )
            try:
                return self._ties(m, "A0", 1.5 + 0.08 * room, 1.5 + 1.01 * room, samples=6)
            except sp.SolveError:  # paths linger at the crossing, which makes them the hardest
                return self._ties(m, "A0", 1.5 + 0.08 * room, 1.5 + 0.9 * room, samples=6)

        return self._once("turnpike ties", changes, searched)

    def capital_ties(self, **changes: Any) -> Ties:
        """The threshold in k0: sought below it if growth wins there, and else above."""

        def searched(values: dict[str, Any]) -> Ties:
            announce(f"Seeking the Skiba threshold in k0 at tau = {values['tau']:g}")
            m, k0 = recombinant.build(**values), values["k0"]
            factor = 1 / _REACH if regime(self.path(**changes)) == "growth" else _REACH
            for stride in range(_STRIDES):
                near, far = k0 * factor**stride, k0 * factor ** (stride + 1)
                if points := self._ties(m, "k", *sorted([near, far])).points:
                    break
            return Ties(points, *sorted([k0, far]))

        return self._once("capital ties", changes, searched)

    def tax_ties(self, low: float, high: float) -> Ties:
        """The tax at which growth and stagnation tie, between two at which the winners differ."""

        def searched(values: dict[str, Any]) -> Ties:
            announce("Seeking the tax at which growth starts to win")
            return self._ties(recombinant.build(**values), "tau", low, high)

        return self._once(("tax ties", low, high), {}, searched)

    def has_a_choice(self, **changes: Any) -> bool:
        """Whether both growth and stagnation are possible ends, from A0."""
        crossing = self.turnpike(**changes).stagnant.A
        return (self.parameters | changes)["A0"] < crossing < math.inf

    def _ties(self, m: Any, name: str, low: float, high: float, samples: int = 2) -> Ties:
        points = sp.skiba(m, name, (low, high), samples=samples, **self.settings.keywords)
        return Ties(list(points), low, high)

    def _once(self, what: Any, changes: dict[str, Any], work: Callable[[dict], Any]) -> Any:
        values = self.parameters | changes
        key = (what, *sorted(values.items()))
        if key not in self._known:
            self._known[key] = work(values)
        return self._known[key]
