"""A solution's welfare as a function of a factor on its consumption."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from saddlepath.analysis.lived import AS_DECLARED, lived_integrals
from saddlepath.analysis.memory import present_values
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.solution import Solution
from saddlepath.discretize import evaluate, shifts
from saddlepath.discretize.equations import Equations, Integral
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.signals import Signal, SolvedSignal
from saddlepath.discretize.sums import in_full
from saddlepath.discretize.symbolic import SX, column, involves
from saddlepath.errors import ModelError

_SINCE_THE_START = " since the start"


def family_of(name: str) -> str:
    """K for K[north]."""
    own = name.rfind("].") + 1  # an index before a dot is a block's
    return name[: name.index("[", own)] if name.endswith("]") and "[" in name[own:] else name


@dataclass
class Record:
    """A solution with its equations: one problem, or one for each stretch between surprises."""

    solution: Solution
    problems: list[Problem]
    paths: Paths
    episodes: tuple[Answer, ...] = ()


def record_of(solution: Solution, other: Solution) -> Record:
    """A loaded solution borrows the other's equations, at its own parameter values."""
    if (answer := solution._answer) is not None:
        problems = [episode.problem for episode in answer.episodes or [answer]]
        return Record(solution, problems, answer.paths, answer.episodes)
    lent = (*other._answer.episodes, other._answer)[0].problem
    symbols = ca.vertsplit(lent.equations.parameters) if len(lent.parameters) else []
    values = [
        solution.parameters.get(s.name(), v) for s, v in zip(symbols, lent.parameters, strict=True)
    ]
    problem = replace(lent, parameters=np.array(values), start=solution.start, end=solution.end)
    names = [variable.name for variable in lent.equations.paths]
    paths = solution._paths.only([name.strip("()") for name in names])
    return Record(solution, [problem], replace(paths, names=names, constants=solution.values))


class Felicity:
    """Each measure of welfare in `names`, with its own factor on the `goods` that it counts."""

    def __init__(self, record: Record, names: list[str], goods: dict[str, list[str]]) -> None:
        self.record, own = record, _own_goods(names, goods)
        made: dict[Equations, Equations] = {}
        self.problems = []
        for problem in record.problems:
            if problem.equations not in made:
                made[problem.equations] = _scaled(problem.equations, own)
            eq = made[problem.equations]
            # After a surprise the history includes what has been scaled since the start.
            since = {
                shift.name: self._since_the_start(shift.source)
                for shift in eq.shifts
                if shift.name.endswith(_SINCE_THE_START) and problem.start > record.solution.start
            }
            self.problems.append(replace(problem, equations=eq, outside=problem.outside | since))

    def lived(self, factors: np.ndarray) -> np.ndarray:
        """Welfare along the whole path."""
        problems, paths = [_at(problem, factors) for problem in self.problems], self.record.paths
        if self.record.solution.solver == "simulation":
            return _values(problems[0], paths, present_values(problems[0], paths))
        if self.record.episodes:
            whole = replace(problems[-1], start=paths.mesh.start)
            return _values(whole, paths, lived_integrals(self.record.episodes, problems))
        return _values(problems[0], paths, np.add(*evaluate.integrals(problems[0], paths)))

    def long_run(self, factors: np.ndarray) -> np.ndarray:
        """Welfare if the long run held from the start."""
        problem, paths = self._long_run
        problem = _at(problem, factors)
        return _values(problem, paths, np.add(*evaluate.integrals(problem, paths)))

    def _since_the_start(self, source: str) -> Signal:
        path = self.record.paths.only([source])
        start, end = path.mesh.start, self.record.solution.end

        def levels(dates: np.ndarray) -> np.ndarray:
            dates = np.atleast_1d(dates)
            return np.where(
                (start <= dates) & (dates <= end), path.at(dates.clip(start, end))[:, 0], 0.0
            )

        return SolvedSignal(levels)

    @cached_property
    def _long_run(self) -> tuple[Problem, Paths]:
        problem, rest = self.problems[-1], self.record.solution.steady_state
        assert rest is not None
        eq = problem.equations
        paths = self.record.paths.only([variable.name for variable in eq.paths])
        mesh = paths.mesh
        last = paths.values[-1, -1] - paths.drift * (mesh.end - mesh.start)
        levels = np.array(
            [
                rest.values.get(name.strip("()"), level)
                for name, level in zip(paths.names, last, strict=True)
            ]
        )
        if self.record.episodes:  # the long run's levels are dated at the last surprise
            levels = np.where((paths.growth != 0) | (paths.drift != 0), last, levels)
        elapsed = mesh.edges[:-1, None] + mesh.widths[:, None] * mesh.element.points - mesh.start
        old, new = [eq.when], [ca.SX(1e300)]
        if eq.shifts:
            sources = [eq.index[shift.source] for shift in eq.shifts]
            windows = np.array([shift.window for shift in eq.shifts])
            numbers = _at(problem, np.ones(len(eq.values)))
            factors = shifts.steady_factors(numbers, windows, paths.growth[sources])
            # How far a window moves with a drifting source is left open.
            moved = paths.drift[sources] * numbers.shifts[:, 0]
            moved[windows & (moved != 0)] = np.nan
            old += [shift.symbol for shift in eq.shifts]
            new += [
                f * eq.paths[i].symbol + d for f, i, d in zip(factors, sources, moved, strict=True)
            ]
        eq = replace(eq.substituted(old, new), shifts=[])
        values = levels + elapsed[:, :, None] * paths.drift
        return replace(problem, equations=eq, start=mesh.start), replace(paths, values=values)


def _at(problem: Problem, factors: np.ndarray) -> Problem:
    return replace(problem, parameters=np.append(problem.parameters, factors))


def _values(problem: Problem, paths: Paths, totals: np.ndarray) -> np.ndarray:
    eq = problem.equations
    kernel = evaluate.static_kernel(eq, "welfare", lambda: list(eq.values.values()))
    return kernel(evaluate.static(problem, paths, totals), problem.numbers[None])[0]


def _own_goods(names: list[str], goods: dict[str, list[str]]) -> dict[str, list[str]]:
    """A household's own goods, where goods are indexed by household; otherwise all of them."""

    def index(name: str) -> tuple[str, ...]:
        return tuple(name[len(family_of(name)) + 1 : -1].split(","))

    own: dict[str, list[str]] = {name: [] for name in names}
    households = {index(name): name for name in names}
    width = len(index(names[0]))
    for entries in goods.values():
        ends = [slice(None), slice(width), slice(-width, None)]
        ends = [end for end in ends if {index(entry)[end] for entry in entries} >= set(households)]
        for entry in entries:
            for key in {index(entry)[end] for end in ends} if ends else households:
                if key in households:
                    own[households[key]].append(entry)
    return own


def _scaled(eq: Equations, own: dict[str, list[str]]) -> Equations:
    """Equations of these measures of welfare alone, with their factors as the last parameters."""
    if eq.sums and involves([*(i.flow for i in eq.integrals), *eq.values.values()], eq.sums.shadow):
        eq = in_full(eq)
    factors = ca.SX.sym("factor", len(own))
    by_symbol = {integral.symbol.element_hash(): integral for integral in eq.integrals}
    recent = {
        s.name: replace(s, name=s.name + _SINCE_THE_START, symbol=ca.SX.sym(s.name))
        for s in eq.shifts
    }
    shifted = {shift.symbol.element_hash(): shift for shift in eq.shifts}
    definitions = {f"({row.name})": row.expr for row in eq.equations}
    integrals: list[Integral] = []
    values = {}
    for place, (name, goods) in enumerate(own.items()):
        value, factor = (
            eq.values.get(name, eq.values.get(AS_DECLARED, eq.objective)),
            factors[place],
        )
        if value is None:
            raise ModelError(f"Only one of the two models declares {name}.")
        nodes = [
            eq.paths[eq.index[g]].symbol if g in eq.index else eq.outputs.get(g, ca.SX(0))
            for g in goods
        ]
        nodes = list({n.element_hash(): n for n in nodes if not n.is_constant()}.values())
        changes = [(node, factor * node) for node in nodes]
        parts = [by_symbol[h] for s in ca.symvar(value) if (h := s.element_hash()) in by_symbol]
        held = [s.element_hash() for s in ca.symvar(column(part.flow for part in parts))]
        for shift in (shifted[h] for h in held if h in shifted):
            source = eq.paths[eq.index[shift.source]].symbol
            if shift.source.strip("()") in goods or any(ca.is_equal(source, n) for n in nodes):
                # What was consumed before the start stays as it was.
                changes.append(
                    (shift.symbol, shift.symbol + (factor - 1) * recent[shift.name].symbol)
                )
            elif involves(
                _replaced(definitions.get(shift.source, ca.SX(0)), changes[: len(nodes)]), factor
            ):
                raise ModelError(
                    f"{name} uses {shift.name}, which shifts an expression of consumption. Shift "
                    "consumption itself, and write the expression in the shifted value."
                )
        copies = [
            replace(p, symbol=ca.SX.sym(p.name), flow=_replaced(p.flow, changes)) for p in parts
        ]
        values[name] = ca.substitute(
            value, column(p.symbol for p in parts), column(c.symbol for c in copies)
        )
        integrals += copies
    used = {s.element_hash() for s in ca.symvar(column(i.flow for i in integrals))}
    return replace(
        eq,
        parameters=column([eq.parameters, factors]),
        rates=[],
        equations=[],
        inequalities=[],
        pairs=[],
        conditions=[],
        limits=[],
        objective=None,
        outputs={},
        sums=None,
        shifts=[s for s in [*eq.shifts, *recent.values()] if s.symbol.element_hash() in used],
        integrals=integrals,
        values=values,
    )


def _replaced(expression: SX, changes: list[tuple[SX, SX]]) -> SX:
    """`ca.substitute`, which takes symbols only, for any parts of an expression."""
    if all(old.is_symbolic() for old, _ in changes):
        return ca.substitute(
            expression, column(o for o, _ in changes), column(n for _, n in changes)
        )
    done = {old.element_hash(): new for old, new in changes}
    waiting = [expression]
    while waiting:
        node = waiting[-1]
        if node.element_hash() in done:
            waiting.pop()
            continue
        parts = [] if node.is_leaf() else [node.dep(i) for i in range(node.n_dep())]
        if missing := [part for part in parts if part.element_hash() not in done]:
            waiting += missing
            continue
        new = [done[part.element_hash()] for part in parts]
        rebuild = ca.SX.unary if len(new) == 1 else ca.SX.binary
        done[node.element_hash()] = rebuild(node.op(), *new) if new else node
    return done[expression.element_hash()]
