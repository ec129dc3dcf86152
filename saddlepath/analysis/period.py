"""The equations of one period, put in the order in which they can be solved."""

from __future__ import annotations

from collections.abc import Iterator
from graphlib import TopologicalSorter

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from saddlepath.analysis.simultaneous import Reading, Simultaneous
from saddlepath.discretize.equations import Row, Variable
from saddlepath.discretize.symbolic import SX, column

# Operations with no slope, behind which a variable escapes the test for linearity.
_SWITCHES = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_SIGN}


class Period:
    """Solves `rows` for `unknowns`, in place in `now`, the values of `symbols`.

    `undetermined` names the unknowns that are left without an equation, and `spare` holds the
    rows that are left without an unknown.
    """

    def __init__(
        self, rows: list[Row], unknowns: list[Variable], bounds: list[Row], symbols: SX
    ) -> None:
        self.now = np.zeros(symbols.numel())
        self._symbols = symbols
        place = {symbol.element_hash(): i for i, symbol in enumerate(symbols.elements())}
        places = np.array([place[v.symbol.element_hash()] for v in unknowns], dtype=int)
        held, switching = _held(column(row.expr for row in rows), symbols, places)
        row_of = maximum_bipartite_matching(held, perm_type="row")
        self.undetermined = [v.name for v, row in zip(unknowns, row_of, strict=True) if row < 0]
        self.spare = [rows[i] for i in sorted(set(range(len(rows))) - set(row_of.tolist()))]
        self.order: list[tuple[int, str, str]] = []  # place, variable and equation, as solved
        self._stages: list[_Outright | Simultaneous] = []
        if self.undetermined:
            return
        outright: dict[int, SX] = {}
        for generation in _generations(held[row_of]):
            found, together = {}, []
            for block in generation:
                first, row = block[0], row_of[block[0]]
                alone = len(block) == 1 and not switching[row] >> first & 1
                value = _solved(rows[row].expr, unknowns[first].symbol) if alone else None
                if value is None:
                    together.append(block)
                else:
                    found[int(places[first])] = value
            if found:
                known = column(symbols[i] for i in outright), column(outright.values())
                values = ca.vertsplit(ca.substitute(column(found.values()), *known))
                outright.update(zip(found, values, strict=True))
            if together:
                self._add_outright(outright)
            for block in together:
                own, theirs = [unknowns[i] for i in block], [rows[row_of[i]] for i in block]
                self._stages.append(
                    Simultaneous(theirs, own, bounds, symbols, self.now, places[block])
                )
            for i in (i for block in generation for i in block):
                self.order.append((int(places[i]), unknowns[i].name, rows[row_of[i]].name))
        self._add_outright(outright)

    def _add_outright(self, values: dict[int, SX]) -> None:
        if values:
            self._stages.append(_Outright(values, self._symbols, self.now))
            values.clear()

    def solve(self) -> Simultaneous | None:
        """Fill in the unknowns, starting from their present values. Returns a block that fails."""
        for stage in self._stages:
            if not stage.solve():
                assert isinstance(stage, Simultaneous)
                return stage
        return None


class _Outright:
    def __init__(self, values: dict[int, SX], symbols: SX, now: np.ndarray) -> None:
        self.places, self.now = np.array(list(values)), now
        self.values = Reading(column(values.values()), symbols, now)

    def solve(self) -> bool:
        self.now[self.places] = self.values()
        return True


def _solved(gap: SX, unknown: SX) -> SX:
    """The unknown's value if the equation is linear in it, or else None."""
    slope = ca.jacobian(gap, unknown)
    return None if ca.depends_on(slope, unknown) else -ca.substitute(gap, unknown, 0) / slope


def _held(gaps: SX, symbols: SX, places: np.ndarray) -> tuple[sparse.csr_array, list[int]]:
    """Which unknowns each row holds, and, as bits, those of them that decide a switch."""
    function = ca.Function("rows", [symbols], [ca.densify(gaps)])
    bits = {place: 1 << i for i, place in enumerate(places.tolist())}
    work: dict[int, tuple[int, int]] = {}
    rows = [(0, 0)] * gaps.numel()
    for k in range(function.n_instructions()):
        kind = function.instruction_id(k)
        given, made = function.instruction_input(k), function.instruction_output(k)
        if kind == ca.OP_OUTPUT:
            rows[made[1]] = work[given[0]]
        elif kind in (ca.OP_INPUT, ca.OP_CONST):
            work[made[0]] = (bits.get(given[1], 0) if kind == ca.OP_INPUT else 0), 0
        else:
            first, last = work[given[0]], work[given[-1]]
            held = first[0] | last[0]
            tested = held if kind in _SWITCHES else first[0] if kind == ca.OP_IF_ELSE_ZERO else 0
            work[made[0]] = held, first[1] | last[1] | tested
    graph = sparse.lil_array((len(rows), len(places)))
    for i, (held, _) in enumerate(rows):
        graph[i, [j for j, bit in enumerate(reversed(bin(held))) if bit == "1"]] = 1
    return sparse.csr_array(graph), [switching for _, switching in rows]


def _generations(needs: sparse.csr_array) -> Iterator[list[list[int]]]:
    """Blocks of unknowns that need one another, in groups that need only earlier groups."""
    if not needs.shape[0]:
        return
    count, labels = connected_components(needs, connection="strong")
    members: list[list[int]] = [[] for _ in range(count)]
    earlier: dict[int, set[int]] = {block: set() for block in range(count)}
    for i, block in enumerate(labels.tolist()):
        members[block].append(i)
        needed = labels[needs.indices[needs.indptr[i] : needs.indptr[i + 1]]]
        earlier[block] |= set(needed.tolist()) - {block}
    sorter = TopologicalSorter(earlier)
    sorter.prepare()
    while ready := sorter.get_ready():
        yield [members[block] for block in ready]
        sorter.done(*ready)
