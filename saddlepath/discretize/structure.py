"""Which equation can determine which variable, and the errors when the counts do not fit."""

from __future__ import annotations

from collections import Counter

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import (
    breadth_first_order,
    maximum_bipartite_matching,
    min_weight_full_bipartite_matching,
)

from saddlepath.discretize.equations import START, Equations, Row
from saddlepath.discretize.symbolic import SX, as_sx, column, involves, plus, symbols_in
from saddlepath.errors import ModelError, listing


def incidence(expressions: list[SX], symbols: list[SX]) -> sparse.csr_array:
    """Which expression depends on which symbol."""
    by_row = ca.jacobian_sparsity(column(expressions), column(symbols)).T
    columns, starts = (np.array(part, dtype=np.int32) for part in (by_row.row(), by_row.colind()))
    shape = (len(expressions), len(symbols))
    if not len(columns):
        return sparse.csr_array(shape)
    return sparse.csr_array((np.ones(len(columns)), columns, starts), shape=shape)


def _spare(graph: sparse.csr_array) -> tuple[list[int], list[int]]:
    """The rows of the over-determined part (Dulmage and Mendelsohn), and its columns."""
    row_of = maximum_bipartite_matching(graph, perm_type="row")
    rows = sorted(set(range(graph.shape[0])) - set(row_of.tolist()))
    columns: set[int] = set()
    for row in rows:  # grows as it goes
        for place in graph.indices[graph.indptr[row] : graph.indptr[row + 1]].tolist():
            if place not in columns:
                columns.add(place)
                rows.append(int(row_of[place]))
    return sorted(rows), sorted(columns)


def _both(one: SX, other: SX) -> SX:
    """An expression that holds the symbols of two, and in which nothing cancels."""
    return plus(ca.SX.unary(ca.OP_SIN, as_sx(one)), other)


def check_counts(eq: Equations) -> None:
    """Refuse a model with too many or too few equations at each date, naming those involved."""
    if not eq.paths:
        raise ModelError("No equation or objective uses a variable that is indexed by time.")
    names = [*eq.law_names, *(row.name for row in eq.equations), *(p.name for p in eq.pairs)]
    rows = [_both(state.symbol, rate) for state, rate in zip(eq.states, eq.rates, strict=True)]
    rows += [row.expr for row in eq.equations] + [_both(p.price, p.slack) for p in eq.pairs]
    if eq.shifts:
        sources = column(eq.paths[eq.index[shift.source]].symbol for shift in eq.shifts)
        rows = ca.substitute(column(rows), column(s.symbol for s in eq.shifts), sources).elements()
    surplus, crowded = list[int](), list[int]()
    if eq.objective is None or len(names) > len(eq.states):  # each rate has a state of its own
        graph = incidence(rows if names else [], [v.symbol for v in eq.paths])
        surplus, crowded = _spare(graph)
    if surplus:
        variables = listing(eq.paths[i].name for i in crowded) or "no variable"
        raise ModelError(
            f"Too many equations: {listing(names[i] for i in surplus)} hold at every date, and "
            f"involve only {variables}. Remove one, or add a variable."
        )
    if eq.objective is None:
        if len(names) < len(eq.paths):
            free, _ = _spare(sparse.csr_array(graph.T))
            missing = len(eq.paths) - len(names)
            raise ModelError(
                f"Too few equations: {missing} more would be needed to determine "
                f"{listing(eq.paths[i].name for i in free)}. Add an equation, or an Objective if "
                "this is a planner's problem."
            )
    elif eq.pairs:
        raise ModelError(
            f"The Complementarity {eq.pairs[0].name} is supported in equilibria only. In a "
            "planner's problem write the inequality, and its multiplier is found for you."
        )
    else:
        valued = [i.flow for i in eq.integrals if involves(eq.of_no_date(), i.symbol)]
        held = symbols_in([*rows, *valued])
        if idle := [v.name for v in eq.algebraics if v.symbol.element_hash() not in held]:
            raise ModelError(
                f"Too few equations: {listing(idle)} appears in no equation and not in the "
                "objective."
            )


def initial_conditions(eq: Equations) -> dict[int, str]:
    """For each condition on the start, the state that it ties down."""
    return eq.derived("initial conditions", lambda: _initial_conditions(eq))


def _initial_conditions(eq: Equations) -> dict[int, str]:
    states = {state.name for state in eq.states}
    points = [point for point in eq.points if point.date == START]
    if not points or not eq.conditions:
        return {}
    named_alone = {row: eq.points[point] for row, point in pins(eq).items()}
    given = {
        r: p.variable for r, p in named_alone.items() if p.date == START and p.variable in states
    }
    if len(set(given.values())) == len(eq.conditions):
        return given
    conditions, symbols = [row.expr for row in eq.conditions], [point.symbol for point in points]
    bare = eq.sums.bare(column(conditions)) if eq.sums else column(conditions)
    slopes: SX = ca.jacobian(bare, column(symbols))
    rows, columns = slopes.sparsity().get_triplet()
    # A condition sets, by preference, the state that stands alone in it.
    costs = np.full((len(eq.conditions), len(eq.states) + len(eq.conditions)), np.inf)
    costs[:, len(eq.states) :][np.diag_indices(len(eq.conditions))] = 100.0
    places = np.array([eq.index[point.variable] for point in points])
    named, direct = incidence(conditions, symbols).toarray(), places < len(states)
    if named[:, ~direct].any():
        # A condition on an algebraic variable ties down one of the states behind it.
        behind = named[:, ~direct] @ _states_behind(eq, places[~direct] - len(states))
        costs[:, : len(states)][behind > 0] = 3.0
    held = places[direct]
    costs[:, held] = np.where(named[:, direct], 2.0, costs[:, held])
    for row, place, slope in zip(rows, columns, slopes.nonzeros(), strict=True):
        if direct[place] and slope.is_constant():
            costs[row, places[place]] = 1.0
    matched = min_weight_full_bipartite_matching(
        sparse.csr_array(np.where(np.isinf(costs), 0, costs))
    )
    return {int(r): eq.states[c].name for r, c in zip(*matched, strict=True) if c < len(eq.states)}


def _states_behind(eq: Equations, algebraics: np.ndarray) -> np.ndarray:
    """Which states enter the equations that determine each of these algebraic variables."""
    graph = incidence([row.expr for row in eq.equations], [v.symbol for v in eq.paths])
    own, on_states = graph[:, len(eq.states) :], graph[:, : len(eq.states)]
    free = set(_spare(sparse.csr_array(own.T))[0])
    row_of = maximum_bipartite_matching(own, perm_type="row")
    found = np.zeros((len(algebraics), len(eq.states)))
    leads_to = own[row_of] if len(eq.equations) else own
    for i, place in enumerate(algebraics.tolist()):
        if place not in free:
            rows = row_of[breadth_first_order(leads_to, place, return_predecessors=False)]
            found[i, on_states[rows].indices] = 1.0
    return found


def determining(eq: Equations, wanted: list[str]) -> tuple[list[Row], list[str]]:
    """The equations that give those of the wanted algebraic variables that are no controls.

    Also returns all the variables that these equations determine.
    """
    graph = incidence([row.expr for row in eq.equations], [v.symbol for v in eq.algebraics])
    free = set(_spare(sparse.csr_array(graph.T))[0])
    row_of = maximum_bipartite_matching(graph, perm_type="row")
    found = [i for i, v in enumerate(eq.algebraics) if v.name in wanted and i not in free]
    for place in found:  # grows as it goes
        row = row_of[place]
        found += [
            i for i in graph.indices[graph.indptr[row] : graph.indptr[row + 1]] if i not in found
        ]
    return [eq.equations[row_of[i]] for i in found], [eq.algebraics[i].name for i in found]


def linear_controls(eq: Equations) -> list[int]:
    """The places among the paths of the constrained controls in which nothing has curvature."""

    def find() -> list[int]:
        symbols = [variable.symbol for variable in eq.algebraics]
        limited = [row.expr for row in eq.inequalities if not row.strict]
        if not limited or not symbols:
            return []
        rows = [*eq.rates, *(r.expr for r in eq.equations), *(i.flow for i in eq.integrals)]
        sources = [eq.paths[eq.index[shift.source]].symbol for shift in eq.shifts]
        whole = ca.substitute(
            column(rows + limited), column(s.symbol for s in eq.shifts), column(sources)
        )
        graph = incidence([row.expr for row in eq.equations], symbols)
        weights = incidence(limited, symbols).sum(axis=0)
        found: list[int] = []
        for i in np.argsort(-weights, kind="stable").tolist():
            if len(found) < len(symbols) - len(eq.equations) and ca.is_linear(whole, symbols[i]):
                # The other variables must still be able to satisfy the equations.
                others = [j for j in range(len(symbols)) if j not in (*found, i)]
                if not _spare(sparse.csr_array(graph[:, others]))[0] and weights[i]:
                    found.append(i)
        return [len(eq.states) + i for i in sorted(found)]

    return eq.derived("linear controls", find)


def _is_linear(expression: SX, symbol: SX) -> bool:
    fixing = expression.is_op(ca.OP_SUB) and expression.dep(0).is_symbolic()
    if fixing and (expression.dep(1).is_leaf() or not ca.depends_on(expression.dep(1), symbol)):
        return True
    return bool(ca.is_linear(expression, symbol))


def pins(eq: Equations) -> dict[int, int]:
    """The conditions that set one point to a known number, each with its place in `points`."""

    def find() -> dict[int, int]:
        if not (eq.conditions and eq.points):
            return {}
        pattern = ca.jacobian_sparsity(column(row.expr for row in eq.conditions), eq.static)
        rows, places = pattern.get_triplet()
        counts, found = Counter(rows), {}
        for row, place in sorted(zip(rows, places, strict=True)):
            alone = counts[row] == 1 and place < len(eq.points)
            if alone and _is_linear(eq.conditions[row].expr, eq.points[place].symbol):
                found[row] = place
        return found

    return eq.derived("pins", find)
