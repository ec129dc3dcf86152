"""Checks the signs that a solution of the square system has to have, and proposes repairs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from saddlepath.analysis.case import Case
from saddlepath.analysis.optimality import bindable
from saddlepath.analysis.plan import Plan
from saddlepath.discretize import evaluate
from saddlepath.discretize.direct import price_name
from saddlepath.discretize.grid import end_name
from saddlepath.discretize.paths import Paths, trend
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.symbolic import column, involves
from saddlepath.errors import SolveError

_BETWEEN = np.linspace(0, 1, 25)


class Violation(SolveError):
    """A path that breaks an inequality, or whose multiplier has the wrong sign."""

    def __init__(
        self, message: str, paths: Paths, repairs: list[Plan], feasible: bool = False
    ) -> None:
        super().__init__(message)
        self.paths, self.repairs, self.feasible = paths, repairs, feasible


def verify(
    case: Case, paths: Paths, slack: float, prescribed: bool = False, until: float = np.inf
) -> tuple[str, ...]:
    """Raise a Violation if any sign is wrong by more than `slack`, in relative terms.

    Dates after `until` are let be. Prescribed arcs only have to be feasible. What keeps them from
    being optimal is returned.
    """
    eq, notes = case.system.equations, []
    watched = eq.pairs or eq.limits or any(not (r.strict and r.bounds) for r in eq.inequalities)
    if not (watched or any(regime.tied or regime.binding for regime in case.regimes)):
        return ()
    for fault in (
        *_gaps(case, paths, slack),
        *_leaps(case, paths, slack),
        *_signs(case, paths, slack, until),
        *_limits(case, paths, slack),
    ):
        if not (prescribed and fault.feasible):
            raise fault
        notes.append(f"These arcs are feasible but not optimal: {fault}")
    return tuple(notes[:1])


def _names(case: Case) -> list[str]:
    eq = case.problem.equations
    return [pair.name for pair in eq.pairs] if eq.objective is None else bindable(eq)


def _on_controls(case: Case) -> list[str]:
    eq = case.problem.equations
    controls = column(variable.symbol for variable in eq.algebraics)
    on_states = {row.name for row in eq.inequalities if not involves(row.expr, controls)}
    return [name for name in _names(case) if name not in on_states]


def _signs(case: Case, paths: Paths, slack: float, until: float) -> Iterator[Violation]:
    eq, mesh = case.system.equations, paths.mesh
    watched = [row for row in eq.inequalities if not (row.strict and row.bounds)]
    rows = [(p.name, p.slack, False) for p in eq.pairs] + [(r.name, r.expr, False) for r in watched]
    rows += [(pair.name, pair.price, True) for pair in eq.pairs]
    if not rows:
        return
    kernel = evaluate.kernel(eq, "signs", lambda: [expr for _, expr, _ in rows])
    unknowns, data = evaluate.instants(case.system, paths)
    sizes = _natural_sizes(case, paths, unknowns, data)
    values, scales = kernel.with_term_sizes(unknowns, data, sizes)
    shaped = (len(mesh), mesh.degree, -1)
    values = np.where(values > 1e20, 0, values).reshape(shaped)
    # Between the nodes too, and relative to the size of the terms in each element.
    relative = np.einsum(
        "bj,ejv->ebv",
        mesh.element.through_nodes(_BETWEEN),
        values / (scales.reshape(shaped).max(axis=1, keepdims=True) + 1e-300),
    )
    growing = np.abs(paths.growth).max() * mesh.widths > 1
    relative[growing] = (values / (scales.reshape(shaped) + 1e-300))[growing].min(
        axis=1, keepdims=True
    )
    dates, faults = mesh.edges[:-1, None] + mesh.widths[:, None] * _BETWEEN, []
    for i in np.flatnonzero(relative.min(axis=(0, 1)) < -slack).tolist():
        name, _, is_price = rows[i]
        for arc, binding in enumerate(case.plan.arcs):
            signs = relative[mesh.arcs == arc, :, i].ravel()
            if (name in binding) == is_price and signs.min() < -slack:
                worst, fine = int(np.argmin(signs)), np.flatnonzero(signs >= 0)
                ends = [
                    fine[fine < worst].max(initial=0),
                    fine[fine > worst].min(initial=len(signs) - 1),
                ]
                faults.append((dates[mesh.arcs == arc].ravel()[ends].tolist(), arc, name, is_price))
    for (start, end), arc, name, is_price in sorted(
        fault for fault in faults if fault[0][0] < until
    ):
        kind = "has a multiplier of the wrong sign" if is_price else "is violated"
        repairs = list(_repairs(case, paths, arc, name, is_price, start, end))
        yield Violation(
            f"{name} {kind} from t = {start:.6g} to {end:.6g}.", paths, repairs, is_price
        )


def _natural_sizes(case: Case, paths: Paths, unknowns: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The size of each unknown at each node. A multiplier's is that of the terms it offsets."""
    eq, mesh = case.system.equations, paths.mesh
    sizes = np.abs(unknowns)
    sizes[:, : len(eq.paths)] = np.repeat(paths.sizes, mesh.degree, axis=0) * trend(
        paths.growth, mesh.dates - mesh.start
    )
    if eq.hamiltonian is not None:
        kernel = evaluate.kernel(
            eq, "balances", lambda: [*eq.rates, *(r.expr for r in eq.equations)]
        )
        terms, slopes = kernel.term_sizes(unknowns, data), np.abs(kernel.jacobian(unknowns, data))
        outputs, places = kernel.jacobian_pattern
        for place in (eq.index[price_name(pair.name)] for pair in eq.pairs):
            offsets = terms[:, outputs[places == place]] / slopes[:, places == place]
            sizes[:, place] = np.where(offsets > 0, offsets, np.inf).min(axis=1, initial=np.inf)
    return np.where(np.isfinite(sizes), sizes, 1.0)


def _repairs(
    case: Case, paths: Paths, arc: int, name: str, is_price: bool, start: float, end: float
) -> Iterator[Plan]:
    plan, mesh, names = case.dated(paths), paths.mesh, _names(case)
    if name not in names:
        return
    binding = plan.arcs[arc]
    choices = [binding - {name} if is_price else binding | {name}]
    # A control that leaves one bound may go straight to another.
    others = [
        other for other in _on_controls(case) if other != name and (other in binding) != is_price
    ][:4]
    choices += [binding ^ {name, other} for other in others]
    fences = [mesh.start, *plan.dates, mesh.end]
    if case.regimes[arc].tied and not is_price:
        # A singular control that overshoots its bound joins the arc later, or leaves it sooner.
        reach = end - start
        yield plan.painted(
            max(start - reach, fences[arc]),
            min(end + reach / 2, fences[arc + 1]),
            choices[0],
            mesh.start,
            mesh.end,
        )
    if (
        not is_price
        and case.bounded_stock(name) is not None
        and fences[arc] < start
        and end < fences[arc + 1]
    ):
        choices.pop(0)
        yield plan.painted(start, end, binding | {name}, mesh.start, mesh.end)
        yield plan.touching(name, (start + end) / 2, mesh.start, mesh.end)
    if case.problem.endless and end > (start + mesh.end) / 2:
        end = start + (end - start) / 30  # the last arc has to stay the long run's own
    for choice in choices:
        yield plan.painted(start, end, choice, mesh.start, mesh.end)


def _gaps(case: Case, paths: Paths, slack: float) -> Iterator[Violation]:
    """States that jump where an arc ties them, because the sequence is short of an arc."""
    eq, mesh, plan = case.system.equations, paths.mesh, case.dated(paths)
    edges = [0, *mesh.switches.tolist(), len(mesh)]
    for arc, regime in enumerate(case.regimes):
        for state in regime.tied:
            name, jumps = eq.states[state].name, eq.states[state].jumps
            edge = edges[arc + jumps]
            if state in case.leaping(arc):
                continue
            if not jumps:
                element = paths.values[edge, :, state]
                gap = element[0] - mesh.element.to_left_edge @ element[1:]
            elif edge < len(mesh):
                gap = paths.values[edge, 0, state] - paths.values[edge - 1, -1, state]
            elif case.problem.endless or not (regime.singular or eq.hamiltonian is None):
                continue
            else:
                gap = paths.values[-1, -1, state] - paths.constants[end_name(name)]
                if held := case.holds_a_state(arc):
                    gap = _wrong_part_of_atom(case, paths, held, state, gap)
            gap = abs(gap) / paths.sizes[min(edge, len(mesh) - 1), state]
            if gap > slack:
                date, length = (
                    float(mesh.edges[edge]),
                    float(mesh.edges[edges[arc + 1]] - mesh.edges[edges[arc]]),
                )
                reach = min(
                    length / 3, 10 * gap * mesh.widths[min(edge, len(mesh) - 1)] + 1e-9 * length
                )
                span = (date - reach, date) if jumps else (date, date + reach)
                repairs = [
                    plan.painted(*span, plan.arcs[arc] ^ {other}, mesh.start, mesh.end)
                    for other in _on_controls(case)[:6]
                ]
                message = (
                    f"{name} would have to jump at t = {date:.6g}, to meet the equations that "
                    "hold there."
                )
                yield Violation(message, paths, repairs)


def _leaps(case: Case, paths: Paths, slack: float) -> Iterator[Violation]:
    """A costate may jump at a bound in one direction only."""
    mesh, plan = paths.mesh, case.dated(paths)
    edges = [0, *mesh.switches.tolist(), len(mesh)]
    for arc in range(len(plan.arcs)):
        for state, name in case.leaping(arc).items():
            for edge in (
                edge
                for edge in edges[arc : arc + 1 + (name in plan.arcs[arc])]
                if 0 < edge < len(mesh)
            ):
                leap = paths.values[edge - 1, -1, state] - paths.values[edge, 0, state]
                if (
                    abs(_wrong_part_of_atom(case, paths, [name], state, leap))
                    > slack * paths.sizes[edge, state]
                ):
                    message = (
                        f"{name} has a multiplier of the wrong sign at t = {mesh.edges[edge]:.6g}."
                    )
                    date, reach = float(mesh.edges[edge]), mesh.widths[edge] / 4
                    held = plan.without(arc).painted(
                        date - reach,
                        date + reach,
                        plan.arcs[max(arc - 1, 0)] | {name},
                        mesh.start,
                        mesh.end,
                    )
                    yield Violation(message, paths, [plan.without(arc), held], feasible=True)


def _wrong_part_of_atom(case: Case, paths: Paths, held: list[str], state: int, gap: float) -> float:
    """A constraint that binds at the end may make a costate jump, in one direction."""
    eq = case.system.equations
    if eq.hamiltonian is None:
        return gap
    kernel = evaluate.kernel(
        eq, ("slacks", *held), lambda: [p.slack for p in eq.pairs if p.name in held]
    )
    unknowns, data = evaluate.instants(case.system, paths)
    slopes = kernel.dense_jacobian(unknowns[-1:], data[-1:])[
        0, :, state - len(case.problem.equations.states)
    ]
    return 0.0 if (slopes * gap > 0).any() else gap


def limit_gaps(problem: Problem, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
    """The relative value of each condition and then each limit, and their scaled gradients."""
    eq = problem.equations
    kernel = evaluate.static_kernel(eq, "rows", lambda: [r.expr for r in eq.conditions + eq.limits])
    totals = np.nan_to_num(sum(evaluate.integrals(problem, paths))) + np.zeros(len(eq.integrals))
    unknowns = evaluate.static(problem, paths, totals)
    sizes = np.maximum(np.abs(unknowns[0]), 1.0)
    peaks = np.abs(paths.values).max(axis=(0, 1))
    for i, point in enumerate(eq.points):
        place, mesh = paths.index[point.variable], paths.mesh
        elapsed = 0.0 if problem.endless else np.clip(point.date, mesh.start, mesh.end) - mesh.start
        sizes[i] = (peaks[place] or 1.0) * np.exp(paths.growth[place] * elapsed)
    slopes = np.nan_to_num(
        kernel.dense_jacobian(unknowns, problem.numbers[None])[0] * sizes, posinf=1, neginf=-1
    )
    scale = np.abs(slopes).sum(axis=1) + 1e-300
    return kernel(unknowns, problem.numbers[None])[0] / scale, slopes / scale[:, None]


def binding_limits(problem: Problem, paths: Paths, last_arc: frozenset[str]) -> frozenset[str]:
    """The limits that bind in a first solution, without those that repeat other conditions."""
    eq = problem.equations
    if not eq.limits or eq.objective is None:
        return frozenset()
    gaps, slopes = limit_gaps(problem, paths)
    first, covered = len(eq.conditions), {end_name(name) for name in last_arc}
    basis = [*range(first), *(first + i for i, row in enumerate(eq.limits) if row.name in covered)]
    found = set()
    for i, row in enumerate(eq.limits, start=first):
        if gaps[i] < 1e-6 and not row.strict and _rank(slopes[[*basis, i]]) > _rank(slopes[basis]):
            basis.append(i)
            found.add(row.name)
    return frozenset(found)


def _rank(rows: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(rows, 1e-8)) if rows.size else 0


def _limits(case: Case, paths: Paths, slack: float) -> Iterator[Violation]:
    eq, plan = case.problem.equations, case.dated(paths)
    if not eq.limits:
        return
    gaps = limit_gaps(case.problem, paths)[0][len(eq.conditions) :]
    for row, gap in zip(eq.limits, gaps, strict=True):
        binds = row.name in plan.limits
        if (
            paths.constants[price_name(row.name)] < -1e-12 * _price_scale(case, paths)
            if binds
            else gap < -slack
        ):
            kind = "has a multiplier of the wrong sign" if binds else "is violated"
            repairs = (
                [] if eq.objective is None else [replace(plan, limits=plan.limits ^ {row.name})]
            )
            yield Violation(f"{row.name} {kind}.", paths, repairs)


def _price_scale(case: Case, paths: Paths) -> float:
    """The size of the last costates in present value, below which a multiplier counts as zero."""
    count, mesh = len(case.problem.equations.states), paths.mesh
    size = np.abs(paths.values[:, :, count : 2 * count]).max(initial=0)
    return float(size * np.exp(-case.problem.discount * (mesh.end - mesh.start)))
