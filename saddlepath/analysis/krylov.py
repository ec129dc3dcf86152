"""Newton's linear systems for a large model, solved from products with the Jacobian alone."""

from __future__ import annotations

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gcrotmk

from saddlepath.analysis.factors import Solve
from saddlepath.analysis.frozen import Frozen, Preconditioner
from saddlepath.discretize.square import Regime, Square
from saddlepath.errors import SolveError

# Newton's method makes up for an inexact step, and judges convergence by the next one.
_ENOUGH = 1e-4
_PRODUCTS = 40
# Nodes times paths squared, beyond which a factorisation would exhaust the memory.
_MOST_TO_FACTORISE = 1e8
_FROZEN: WeakKeyDictionary[Regime, Frozen] = WeakKeyDictionary()


def suits(system: Square) -> bool:
    """Whether the system is large, and one set of differential equations holds throughout."""
    eq = system.problem.equations
    plain = len(system.regimes) == 1 and not (system.regimes[0].tied or eq.shifts or eq.pairs)
    return system.problem.large and plain and bool(eq.states) and not system.grid.exhausted


class Krylov:
    """The Jacobian at one point. `directly` gives a factorisation, should iterating fail."""

    def __init__(self, system: Square, u: np.ndarray, directly: Callable[[], Solve]) -> None:
        self.system, self.u, self.directly = system, u, directly
        self.factorised: Solve | None = None
        nlp = system.nlp
        if "linear" not in system.kept:
            rows, columns, entries = nlp.linear
            system.kept["linear"] = sparse.csr_array((entries, (rows, columns)), (len(u), len(u)))
        self.linear = system.kept["linear"]
        self.products = [term.kernel.products(term.inputs(u), term.data) for term in nlp.terms]
        sizes = self._times(np.ones(len(u)), absolute=True)
        nlp.scale = np.ones(len(u) + 1)
        residual = nlp.values(u)[:-1]
        if not (np.isfinite(residual).all() and np.isfinite(sizes).all()):
            raise SolveError(f"NaN or infinity in {nlp.undefined(u) or 'the equations'}.")
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        nlp.scale = np.append(1 / self.sizes, 1.0)
        self.residual = residual / self.sizes

    def _times(self, change: np.ndarray, absolute: bool = False) -> np.ndarray:
        taken = abs if absolute else lambda part: part
        total = taken(self.linear) @ change
        for term, product in zip(self.system.nlp.terms, self.products, strict=True):
            inputs = (taken(term.reads.matrix) @ change).reshape(term.offset.shape)
            outputs = product[absolute](inputs) * taken(term.weights)
            total += np.bincount(term.rows.ravel(), outputs.ravel(), len(total))
        return total

    def solve(self, residual: np.ndarray) -> np.ndarray:
        """The change in the unknowns that makes this change in the scaled rows."""
        if not np.isfinite(residual).all():
            return residual
        if self.factorised is None:
            for afresh in (False, True):
                if (step := self._iterated(residual, afresh)) is not None:
                    return step
            grid = self.system.grid
            if grid.nodes * len(grid.equations.paths) ** 2 > _MOST_TO_FACTORISE:
                raise SolveError(
                    "Newton's linear equations resist iteration, and are too many to factorise. "
                    "They may be singular, or the path may be far from its long run. Give a guess, "
                    "or try a smaller version of the model with solver='ipopt'."
                )
            scale, direct = self.system.nlp.scale, self.directly()
            ratio, self.system.nlp.scale = (self.system.nlp.scale / scale)[:-1], scale
            self.factorised = lambda rows: direct(rows * ratio)
        return self.factorised(residual)

    def _iterated(self, residual: np.ndarray, afresh: bool) -> np.ndarray | None:
        try:
            inverse = self._preconditioner(afresh)
        except (np.linalg.LinAlgError, linalg.LinAlgWarning, ValueError):
            return None
        shape = (len(residual),) * 2
        step, failed = gcrotmk(
            LinearOperator(shape, lambda change: self._times(change) / self.sizes, dtype=float),
            residual,
            M=LinearOperator(shape, lambda rows: inverse(rows * self.sizes), dtype=float),
            rtol=_ENOUGH,
            atol=1e-17 * np.sqrt(len(residual)),
            m=_PRODUCTS,
            k=1,
            maxiter=5 if afresh else 3,
        )
        return None if failed or not np.isfinite(step).all() else step

    def _preconditioner(self, afresh: bool) -> Preconditioner:
        """The modes are found once for all meshes, and again only when they stop serving."""
        system, regime = self.system, self.system.regimes[0]
        if afresh or regime not in _FROZEN:
            grid = system.grid
            node = grid.nodes - 1 if system.problem.endless and not afresh else grid.nodes // 2
            _FROZEN[regime] = Frozen(grid, system.nlp.terms[0], self.u, node)
        if afresh or "preconditioner" not in system.kept:
            system.kept["preconditioner"] = Preconditioner(
                _FROZEN[regime], system.grid, system.nlp, self.u, self.products[0][1]
            )
        return system.kept["preconditioner"]
