"""Ways to call a solver: for a few digits, and by steps; and what to say if it fails."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from saddlepath.discretize.nlp import Nlp
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.square import Square
from saddlepath.errors import IllPosed, SolveError
from saddlepath.progress import announce
from saddlepath.solvers.interface import Outcome, Solver


def roughly_solved(system: Square, ipopt: Solver) -> Paths:
    """The few digits from which Newton's steps can finish, if IPOPT gets them in a few steps."""
    nlp, start = system.nlp, system.start
    if nlp.square:
        nlp.equilibrate(start, 1.0)
        options = {"tol": 1e-3, "constr_viol_tol": 1e-3, "max_iter": 12}
        result = replace(ipopt, options=options | {"fast_step_computation": "yes"})(nlp, start)
        if result.status == "solved":
            return system.grid.paths(result.unknowns)
    raise SolveError("IPOPT does not solve the equations from this guess.")


def continued(solver: Solver, nlp: Nlp, start: np.ndarray) -> np.ndarray:
    """Solve by steps, from a problem that is shifted so that `start` satisfies its equations."""
    equal, fixed = nlp.row_lower == nlp.row_upper, nlp.lower == nlp.upper
    excess = np.where(equal, nlp.values(start)[:-1] - nlp.row_lower, 0)
    ratio = np.where(fixed & (nlp.lower * start > 0), nlp.lower / start, np.nan)
    done, stride, point = 0.0, 0.25, start
    for _ in range(40):
        share, step = min(done + stride, 1.0), copy(nlp)
        announce(f"continuing from the long run: {share:.0%} of the way")
        step.constant = nlp.constant - np.append((1 - share) * excess / nlp.scale[:-1], 0)
        between = np.where(
            np.isnan(ratio), start + share * (nlp.lower - start), start * ratio**share
        )
        step.lower, step.upper = (
            np.where(fixed, between, nlp.lower),
            np.where(fixed, between, nlp.upper),
        )
        result = solver(step, np.clip(point, step.lower, step.upper), warm=True)
        if result.status == "solved" and share == 1:
            return result.unknowns
        if result.status == "solved":
            done, stride, point = share, stride * 1.5, result.unknowns
        elif (stride := stride / 3) < 0.005:
            break
    raise failure_of(solver, step, result)


def failure_of(solver: Solver, nlp: Nlp, result: Outcome) -> SolveError:
    """The error for a solver that stopped without an answer."""
    values = nlp.values(result.unknowns)[:-1]
    excess = np.nan_to_num(np.maximum(nlp.row_lower - values, values - nlp.row_upper))
    worst = nlp.row_name(int(np.argmax(excess))) if excess.max(initial=0) > 1e-7 else None
    if result.status == "infeasible":
        return IllPosed(
            f"The problem is infeasible, as far as {solver.name} can tell: it cannot satisfy "
            f"{worst or 'the constraints'} together with the rest. Check the bounds and the "
            "conditions at the two ends, or give a guess."
        )
    if where := nlp.undefined(result.unknowns):
        return SolveError(
            f"NaN or infinity in {where}. Check the equation, or give bounds or a guess."
        )
    furthest = f" It was furthest off in {worst}." if worst else ""
    return SolveError(
        f"{solver.name} stopped without a solution: {result.message.rstrip('.')}.{furthest} Try a "
        "guess, bounds on the variables, or another solver."
    )
