"""The equations of one arc: which inequalities bind there, and what that hides.

On a singular arc, or where a state constraint binds, the algebraic equations do not give the
controls. They restrict the states instead. Each such restriction is differentiated until a control
appears, and ties one state, whose differential equation it replaces (the dummy-derivative method).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from math import comb

import casadi as ca
import numpy as np
from scipy import linalg

from saddlepath.discretize import evaluate
from saddlepath.discretize.equations import Equations
from saddlepath.discretize.kernel import Kernel
from saddlepath.discretize.sums import written_out
from saddlepath.discretize.symbolic import SX, column, involves
from saddlepath.errors import SolveError, listing

_DEEPEST = 4


class Degenerate(SolveError):
    """The equations of an arc do not determine its variables."""


@dataclass(eq=False)
class Regime:
    """The kernel gives the rates of the moving states, then the algebraic equations."""

    binding: frozenset[str]
    kernel: Kernel
    names: list[str]
    moving: list[int]
    tied: list[int]
    singular: tuple[str, ...]  # the controls that only differentiated equations determine
    differentiated: bool


@dataclass
class Instant:
    """One point on or near an arc, with the size of each unknown."""

    unknowns: np.ndarray
    data: np.ndarray
    sizes: np.ndarray


def regime_at(
    eq: Equations, binding: frozenset[str], near: Instant, elsewhere: Sequence[Instant] = ()
) -> Regime:
    """The equations of an arc, judged at a point near it. The tied states suit `elsewhere` too."""
    rows = [row.expr for row in eq.equations]
    rows += [pair.slack if pair.name in binding else pair.price for pair in eq.pairs]
    names = [row.name for row in eq.equations]
    names += [p.name if p.name in binding else f"the multiplier of {p.name}" for p in eq.pairs]
    states, paths = len(eq.states), len(eq.paths)
    if len(rows) != len(eq.algebraics):
        raise Degenerate(
            f"There are {len(rows)} algebraic equations for {len(eq.algebraics)} variables."
        )
    key: tuple[object, ...] = ("regime", binding)
    current, singular = list(range(len(rows))), list[int]()
    hidden = np.zeros((1 + len(elsewhere), 0, states))  # [point, restriction, state]
    for depth in range(_DEEPEST + 1 if rows else 0):
        # With the rates in front this is, on a regular arc, the kernel that is needed anyway.
        kernel = evaluate.kernel(eq, key, (eq.rates + rows).copy)
        slopes, regular = _on_the_arc(eq, kernel, near)
        if regular:
            break
        slopes = slopes[current]
        kept, pivots = _independent(slopes[:, states:paths])
        if len(kept) == len(current):
            break
        spare = [i for i in range(len(current)) if i not in kept]
        free = [i for i in range(paths - states) if i not in pivots]
        singular += free
        everywhere = np.array(
            [slopes, *(_on_the_arc(eq, kernel, other, 1)[0][current] for other in elsewhere)]
        )
        on_pivots = everywhere[:, :, states:paths][:, :, pivots]
        mix = on_pivots[:, spare] @ np.linalg.pinv(on_pivots[:, kept])
        hidden = np.hstack(
            [hidden, everywhere[:, spare, :states] - mix @ everywhere[:, kept, :states]]
        )
        if (
            depth == _DEEPEST
            or not states
            or np.linalg.matrix_rank(hidden[0], 1e-9) < hidden.shape[1]
        ):
            raise Degenerate(
                f"The equations do not determine {listing(eq.algebraics[i].name for i in free)}: "
                f"{listing(names[current[i]] for i in spare)} adds nothing to the others."
            )
        kept, spare = [current[i] for i in kept], [current[i] for i in spare]
        key += (tuple(kept), tuple(pivots))
        new = eq.derived((*key, "rows"), partial(_differentiated, eq, rows, kept, spare, pivots))
        current = kept + list(range(len(rows), len(rows) + len(new)))
        rows, names = rows + new, names + [f"the derivative of {names[i]}" for i in spare]
    tied = _tied_states(eq, hidden) if hidden.size else []
    moving = [i for i in range(states) if i not in tied]
    kernel = evaluate.kernel(
        eq, (*key, "tied", *tied), lambda: [*(eq.rates[i] for i in moving), *rows]
    )
    controls = {eq.algebraics[i].name for i in singular if eq.algebraics[i].role == "declared"}
    laws = eq.law_names
    return Regime(
        binding,
        kernel,
        [laws[i] for i in moving] + names,
        moving,
        tied,
        tuple(sorted(controls)),
        bool(tied),
    )


def _on_the_arc(
    eq: Equations, rows: Kernel, near: Instant, most: int = 8
) -> tuple[np.ndarray, bool]:
    """The scaled Jacobian at the nearest point that satisfies the rows, where ranks are exact.

    Also says if the rows plainly determine the algebraic variables, which is seen on the way.
    """
    paths = len(eq.paths)
    multipliers = np.array([variable.role == "multiplier" for variable in eq.paths])
    point, data = near.unknowns.copy(), near.data[None]
    own = slice(len(eq.states), None)
    best = np.zeros((rows.size, paths))[own]
    for _ in range(most):
        (values,), (slopes,) = rows.linearised(point[None], data)
        values, slopes = values[own], slopes[own, :paths] * near.sizes[:paths]
        if not np.isfinite(slopes).all():
            break
        # A multiplier that is now zero has no size of its own, so it borrows its equation's.
        scale = np.abs(slopes[:, ~multipliers]).max(axis=1, initial=0)
        reach = np.abs(slopes[scale > 0] / scale[scale > 0, None]).max(axis=0, initial=0)
        stretch = np.where(multipliers & (reach > 0), 1 / reach, 1.0)
        scale = np.abs(slopes * stretch).max(axis=1)
        scale[scale == 0] = 1.0
        best = slopes * stretch / scale[:, None]
        gaps = values / scale
        gap, block = np.abs(gaps).max(), best[:, len(eq.states) :]
        if paths > 200:
            break
        if len(block) == block.shape[1] and np.linalg.svdvals(block)[-1] > 30 * gap + 1e-4:
            return best, True
        if not gap > 1e-13:
            break
        step = np.linalg.lstsq(best, -gaps, rcond=1e-10)[0]
        step *= min(1, 0.5 / max(np.abs(step[~multipliers]).max(), 1e-300))
        point[:paths] += step * stretch * near.sizes[:paths]
    return best, False


def _independent(matrix: np.ndarray) -> tuple[list[int], list[int]]:
    """The rows and columns of a largest regular part."""
    triangle, columns = linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(triangle)) > 1e-9).sum())
    if rank in (0, len(matrix)):
        return list(range(rank)), list(range(rank))
    rows = linalg.qr(matrix[:, columns[:rank]].T, mode="r", pivoting=True)[1]
    return sorted(rows[:rank].tolist()), sorted(columns[:rank].tolist())


def _differentiated(
    eq: Equations, rows: list[SX], kept: list[int], spare: list[int], pivots: list[int]
) -> list[SX]:
    """The time derivatives of the spare rows, with the pivots moving as the kept rows require."""
    rows, rates = ([written_out(eq, expr) for expr in part] for part in (rows, eq.rates))
    count = eq.signals.numel() // 3
    known = [eq.signals[3 * i + order] for i in range(count) for order in (0, 1)]
    speeds = [eq.signals[3 * i + order] for i in range(count) for order in (1, 2)]
    moving = column([*(state.symbol for state in eq.states), eq.t, *known])
    speed = column([*rates, ca.SX(1), *speeds])
    wanted, others = column(rows[i] for i in spare), column(rows[i] for i in kept)
    solved_for = column(eq.algebraics[i].symbol for i in pivots)
    coupling = ca.jacobian(wanted, solved_for)
    mix: SX = ca.SX(len(spare), len(kept))
    if coupling.nnz():
        mix = ca.solve(ca.jacobian(others, solved_for).T, coupling.T).T
    shifted = column(shift.symbol for shift in eq.shifts)
    if involves(wanted + ca.mtimes(mix, others), shifted):
        raise Degenerate("A singular arc or a state constraint here involves a lag or a lead.")
    change = ca.jtimes(wanted, moving, speed)
    if coupling.nnz():
        change -= ca.mtimes(mix, ca.jtimes(others, moving, speed))
    return ca.vertsplit(ca.cse(change))


def _tied_states(eq: Equations, hidden: np.ndarray) -> list[int]:
    """The states that the restrictions determine best all along, stocks and prices equally many."""
    count, hidden = hidden.shape[1], hidden / (np.abs(hidden).max(axis=2, keepdims=True) + 1e-300)
    involved = np.flatnonzero(np.abs(hidden[0]).max(axis=0) > 1e-9).tolist()
    if comb(len(involved), count) > 2000:
        return sorted(linalg.qr(hidden[0], mode="r", pivoting=True)[1][:count].tolist())

    def merit(choice: tuple[int, ...]) -> tuple[bool, int, float]:
        volumes = np.linalg.det(hidden[:, :, choice])
        balance = -abs(2 * sum(eq.states[i].jumps for i in choice) - count)
        return abs(volumes[0]) > 1e-8, balance, float((volumes * np.sign(volumes[0])).min())

    return list(max(combinations(involved, count), key=merit))
