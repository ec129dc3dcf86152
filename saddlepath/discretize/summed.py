"""A kernel whose expressions hold long sums. It evaluates each of their terms once."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from saddlepath.discretize.equations import Equations
from saddlepath.discretize.kernel import Kernel, Product
from saddlepath.discretize.sums import Sums
from saddlepath.discretize.symbolic import SX, column, involves


def kernel_of(eq: Equations, unknowns: SX, data: SX, outputs: SX) -> Kernel:
    """The kernel that suits these expressions."""
    if eq.sums is None or not involves(outputs, eq.sums.shadow):
        return Kernel(unknowns, data, outputs)
    return SummedKernel(unknowns, data, outputs, eq.sums)


class SummedKernel(Kernel):
    """outputs(unknowns, sums), where sums = weights @ terms(unknowns, sums).

    Sums inside terms are earlier ones, so `depth` rounds of that recursion are exact. Single
    entries of the derivatives, which only a direct solver asks for, come from the sums in full.
    """

    def __init__(self, unknowns: SX, data: SX, outputs: SX, sums: Sums) -> None:
        super().__init__(unknowns, data, outputs)
        self._sums = sums
        held = sums.held_by(outputs)
        used = np.unique(sums.weights[held].indices)
        weights, inputs = sums.weights[held][:, used], column([unknowns, sums.symbols[held]])
        self.outer = Kernel(inputs, data, sums.bare(self.outputs))
        self.inner = Kernel(inputs, data, sums.bare(column(sums.terms[i] for i in used)))
        self.weights = weights.toarray() if weights.nnz > 0.1 * np.prod(weights.shape) else weights
        self.depth = 1
        if involves(self.inner.outputs, sums.symbols):
            rows, columns = ca.jacobian_sparsity(
                self.inner.outputs, sums.symbols[held]
            ).get_triplet()
            nested = sparse.csr_array((np.ones(len(rows)), (rows, columns)), weights.shape[::-1])
            waiting = np.ones(len(held))
            while (waiting := 1.0 * (abs(weights) @ (nested @ waiting) > 0)).any():
                self.depth += 1

    def _with_sums(self, first: np.ndarray, terms: Product, weights: Any) -> np.ndarray:
        # Terms that wait for another sum get a value in the meantime that is seldom undefined.
        whole = np.hstack([first, np.ones((len(first), weights.shape[0]))])
        for _ in range(self.depth):
            found = terms(whole)
            if isinstance(weights, np.ndarray) and not np.isfinite(found).all():
                weights = sparse.csr_array(weights)  # a NaN must stay in the sums that hold it
            whole[:, first.shape[1] :] = found @ weights.T
        return whole

    def _inputs(self, unknowns: np.ndarray, data: np.ndarray) -> np.ndarray:
        return self._with_sums(unknowns, lambda whole: self.inner(whole, data), self.weights)

    def __call__(self, unknowns: np.ndarray, data: np.ndarray) -> np.ndarray:
        return self.outer(self._inputs(unknowns, data), data)

    def products(self, unknowns: np.ndarray, data: np.ndarray) -> tuple[Product, Product]:
        inputs = self._inputs(unknowns, data)
        outer, inner = self.outer.products(inputs, data), self.inner.products(inputs, data)
        return (
            lambda change: outer[0](self._with_sums(change, inner[0], self.weights)),
            lambda sizes: outer[1](self._with_sums(sizes, inner[1], abs(self.weights))),
        )

    def is_defined(self, unknowns: np.ndarray, data: np.ndarray) -> bool:
        return False

    def linearised(self, unknowns: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self(unknowns, data), self.dense_jacobian(unknowns, data)

    def with_term_sizes(
        self, unknowns: np.ndarray, data: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        inputs = self._inputs(unknowns, data)
        whole = self._with_sums(
            np.abs(sizes), lambda some: self.inner.term_sizes(inputs, data, some), abs(self.weights)
        )
        return self.outer.with_term_sizes(inputs, data, whole)

    def dense_jacobian(self, unknowns: np.ndarray, data: np.ndarray) -> np.ndarray:
        inputs, width = self._inputs(unknowns, data), unknowns.shape[1]
        dense = np.empty((len(unknowns), self.size, width))
        for i in range(len(unknowns)):
            outer, inner = (
                sparse.csc_array(
                    (part.jacobian(inputs[[i]], data[[i]])[0], part.jacobian_pattern),
                    (part.size, inputs.shape[1]),
                )
                for part in (self.outer, self.inner)
            )
            terms = direct = inner[:, :width].toarray()
            for _ in range(self.depth - 1):
                terms = direct + inner[:, width:] @ (self.weights @ terms)
            dense[i] = outer[:, :width] + outer[:, width:] @ (self.weights @ terms)
        return dense

    @cached_property
    def _in_full(self) -> Kernel:
        return Kernel(self.unknowns, self.data, self._sums.written_out(self.outputs))

    @property
    def function(self) -> Any:
        """The compiled outputs, with the sums in full."""
        return self._in_full.function

    @cached_property
    def _jacobian(self) -> Any:
        return self._in_full._jacobian

    @cached_property
    def _hessian(self) -> Any:
        return self._in_full._hessian
