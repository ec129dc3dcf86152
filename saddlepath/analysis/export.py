"""The collocated model as a plain Pyomo model, for any solver that Pyomo can drive."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from saddlepath.analysis.programme import Programme, answer_of, programme_of
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.solve import numerics, solve
from saddlepath.solvers import algebra

Index = tuple[Any, ...]


def to_pyomo(m: Any, **arguments: Any) -> Any:
    """The collocated model, as a ConcreteModel with nothing but Vars, Constraints and an Objective.

    Takes the arguments of `solve`, and solves first: that chooses the mesh, puts its edges on the
    switches, and gives the variables their values. Variables keep their names, are in levels and
    are indexed by the dates in `t`. Parameters enter as numbers.
    """
    answer = answer_of(solve(m, **arguments), "to_pyomo")
    with numerics():
        programme = programme_of(answer, whole=arguments.get("horizon") is not None)
        return _Writer(answer, programme, m).model


def _split(name: str) -> tuple[str, Index]:
    """K and ("north", 2) from K[north,2]."""
    if not (found := re.fullmatch(r"(.*?)\[([^\[\]]*)\]([^\[\]]*)", name)):
        return name, ()
    parts = (int(p) if re.fullmatch(r"-?[1-9]\d*|0", p) else p for p in found[2].split(","))
    return found[1] + found[3], tuple(parts)


class _Writer:
    def __init__(self, answer: Answer, programme: Programme, declared: Any) -> None:
        self.programme, self.nlp, self.grid = programme, programme.nlp, programme.grid
        self.descriptions = answer.problem.descriptions
        self.model = model = pyo.ConcreteModel(name=declared.name)
        self.dates = self._dates(answer)
        model.t = pyo.Set(initialize=self.dates, doc="the start, then the collocation nodes")
        self.variables: list[Any] = [None] * self.nlp.unknowns
        self.units = self.grid.sizes.copy()
        self.units[self.grid.places[1:]] *= self.grid.trend
        self.openings: list[tuple[str, Any]] = []
        self._add_variables()
        shared = self._added("shared", pyo.Expression(pyo.Any, doc="parts that are used twice"))
        bodies = algebra.bodies(
            self.nlp, self.variables, self.units, lambda part: shared.add(len(shared), part)
        )
        if not len(shared):
            model.del_component(shared)
        self._add_constraints(bodies)
        self._add_objective(declared, answer, bodies[-1])

    def _dates(self, answer: Answer) -> list[float]:
        mesh = answer.shown.paths.mesh if answer.problem.free_end else self.grid.mesh
        dates = [mesh.start, *mesh.dates.tolist()]
        # Where a stock runs out, nodes can be closer than floats can tell.
        for i in range(len(dates) - 2, 0, -1):
            dates[i] = min(dates[i], float(np.nextafter(dates[i + 1], -np.inf)))
        return dates

    def _added(self, name: str, component: Any) -> Any:
        name = re.sub(r"\W+", "_", name.replace(">=", "at least").replace("<=", "at most"))
        name = name.strip("_")
        while hasattr(self.model, name):
            name += "_condition" if isinstance(component, pyo.Constraint) else "_"
        self.model.add_component(name, component)
        return component

    def _variables(self, names: list[str], dated: bool) -> dict[str, list[Any]]:
        """For each name its entries, one a date. Names that differ in their index share a Var."""
        families: dict[tuple[str, int], dict[str, Index]] = defaultdict(dict)
        for name in names:
            base, index = _split(name)
            families[base, len(index)][name] = index
        found = {}
        for (base, depth), members in families.items():
            sets = [list(members.values())] * (depth > 0) + [self.model.t] * dated
            var = self._added(base, pyo.Var(*sets, doc=self.descriptions.get(base)))
            for name, index in members.items():
                keys = [(*index, date) for date in self.dates] if dated else [index or None]
                found[name] = [var[key] for key in keys]
        return found

    def _add_variables(self) -> None:
        grid, eq = self.grid, self.grid.equations
        paths = self._variables([variable.name for variable in eq.paths], dated=True)
        static = range(grid.first_constant, self.nlp.unknowns)
        scalars = {grid.unknown_name(place): place for place in static}
        for i, variable in enumerate(eq.paths):
            first, *nodal = paths[variable.name]
            for place, entry in zip(grid.places[1:, i].tolist(), nodal, strict=True):
                self._place(place, entry)
            if i < len(eq.states) and not variable.jumps:
                self._place(i, first)
                continue
            if i < len(eq.states):
                scalars[f"{variable.name} at the end"] = i
                self.units[i] *= grid.trend[-1, i]
            # Only a stock has an unknown at the start. The others follow from their first element.
            weights = grid.mesh.element.to_left_edge / grid.trend[: grid.mesh.degree, i]
            reading = sum(w * entry for w, entry in zip(weights.tolist(), nodal, strict=False))
            first.set_value(pyo.value(reading))
            self.openings.append((f"{variable.name} at the start", first == reading))
        for name, (entry,) in self._variables(list(scalars), dated=False).items():
            self._place(scalars[name], entry)

    def _place(self, place: int, entry: Any) -> None:
        unit, low, high = self.units[place], self.nlp.lower[place], self.nlp.upper[place]
        self.variables[place] = entry
        entry.set_value(float(self.programme.at[place] * unit), skip_validation=True)
        if low == high:
            entry.fix(float(low * unit))
        else:
            entry.bounds = algebra.bound(low * unit), algebra.bound(high * unit)

    def _row_names(self) -> dict[int, tuple[str, Index]]:
        """The equation behind each row, and its date if it holds at each node."""
        names: dict[int, tuple[str, Index]] = {
            row: (f"{name} is smooth", ()) for row, name in self.programme.smoothed.items()
        }
        width = self.grid.nodes
        for term in self.nlp.terms:
            if term.dates is None:
                nodes = None
            else:
                whole = len(term.dates) == width
                nodes = np.arange(width) if whole else self.grid.mesh.dates.searchsorted(term.dates)
            repeats = np.bincount(term.rows.ravel())
            for (instant, output), row in np.ndenumerate(term.rows):
                dated = nodes is not None and repeats[row] == 1
                date = (self.dates[1 + nodes[instant]],) if dated and nodes is not None else ()
                names.setdefault(int(row), (term.names[output], date))
        return names

    def _add_constraints(self, bodies: list[Any]) -> None:
        names = self._row_names()
        rows = [
            (*names.get(row, ("continuity", ())), algebra.relation(self.nlp, row, bodies[row]))
            for row in range(self.nlp.constraints)
        ]
        rows += [(name, (), relation) for name, relation in self.openings]
        families: dict[tuple[str, int], list[tuple[Index, Any]]] = defaultdict(list)
        for name, date, relation in rows:
            base, index = _split(name)
            families[base, len(index + date)].append((index + date, relation))
        for (base, _), members in families.items():
            if len({index for index, _ in members}) < len(members):
                members = [((*index, n), rule) for n, (index, rule) in enumerate(members)]
            table = {index if len(index) > 1 else index[0]: r for index, r in members if index}
            doc = self.descriptions.get(base)
            if table:
                self._added(base, pyo.Constraint(list(table), rule=table, doc=doc))
            elif members[0][1] is not pyo.Constraint.Skip:
                self._added(base, pyo.Constraint(expr=members[0][1], doc=doc))

    def _add_objective(self, declared: Any, answer: Answer, body: Any) -> None:
        if answer.objective is None:  # some solvers want one
            self._added("objective", pyo.Objective(expr=0.0))
            return
        own = next(declared.component_data_objects(pyo.Objective, active=True))
        welfare = float(self.programme.factor) * body + float(self.programme.rest)
        self._added(own.name, pyo.Objective(expr=welfare, sense=own.sense))
