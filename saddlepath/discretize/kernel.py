"""A function of one instant, evaluated with its derivatives at many instants in one call."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from saddlepath.discretize.equations import SX

Product = Callable[[np.ndarray], np.ndarray]


class Kernel:
    """outputs(unknowns, data). Arrays have one row an instant."""

    def __init__(self, unknowns: SX, data: SX, outputs: SX) -> None:
        self.unknowns, self.data, self.outputs = unknowns, data, ca.densify(outputs)
        self.function = ca.Function("instant", [unknowns, data], [self.outputs])
        self.size: int = self.outputs.numel()

    def __call__(self, unknowns: np.ndarray, data: np.ndarray) -> np.ndarray:
        return _evaluate(self.function, self.size, unknowns, data)

    @property
    def jacobian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The output and the unknown of each entry of `jacobian`."""
        return self._jacobian[1]

    @property
    def hessian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The two unknowns of each entry of `hessian`; both triangles are present."""
        return self._hessian[1]

    def jacobian(self, unknowns: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The entries of the Jacobian that can differ from zero."""
        function, (rows, _) = self._jacobian
        return _evaluate(function, len(rows), unknowns, data)

    def dense_jacobian(self, unknowns: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The Jacobian, as [instant, output, unknown]."""
        dense = np.zeros((len(unknowns), self.size, unknowns.shape[1]))
        rows, columns = self.jacobian_pattern
        dense[:, rows, columns] = self.jacobian(unknowns, data)
        return dense

    def term_sizes(self, unknowns: np.ndarray, data: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """For each output, the sum of the sizes of its finite derivatives times these sizes."""
        outputs, places = self.jacobian_pattern
        terms = np.abs(self.jacobian(unknowns, data) * sizes[:, places])
        terms[~np.isfinite(terms)] = 0.0
        rows = (np.arange(len(terms))[:, None] * self.size + outputs).ravel()
        totals = np.bincount(rows, terms.ravel(), len(terms) * self.size)
        return totals.astype(float, copy=False).reshape(len(terms), self.size)

    def products(self, unknowns: np.ndarray, data: np.ndarray) -> tuple[Product, Product]:
        """The Jacobian times a change in the unknowns, and the same with every sign dropped."""
        (count, width), (rows, columns) = unknowns.shape, self.jacobian_pattern
        # One block an instant. CasADi lists the entries column by column.
        first = np.arange(count, dtype=np.int32)[:, None]
        ends = np.cumsum(np.tile(np.bincount(columns, minlength=width), count), dtype=np.int32)
        places = (first * self.size + rows.astype(np.int32)).ravel(), np.insert(ends, 0, 0)
        entries, shape = self.jacobian(unknowns, data).ravel(), (count * self.size, unknowns.size)

        def times(entries: np.ndarray, change: np.ndarray) -> np.ndarray:
            matrix = sparse.csc_array((entries, *places), shape)
            return (matrix @ change.ravel()).reshape(count, self.size)

        return lambda change: times(entries, change), lambda sizes: times(np.abs(entries), sizes)

    def hessian(self, unknowns: np.ndarray, data: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The entries of the Hessian of the weighted sum of the outputs."""
        function, (rows, _) = self._hessian
        return _evaluate(function, len(rows), unknowns, data, weights)

    @cached_property
    def _jacobian(self) -> tuple[Any, tuple[np.ndarray, np.ndarray]]:
        matrix = ca.jacobian(self.outputs, self.unknowns)
        return ca.Function("jacobian", [self.unknowns, self.data], [matrix]), _pattern(matrix)

    @cached_property
    def _hessian(self) -> tuple[Any, tuple[np.ndarray, np.ndarray]]:
        weights = ca.SX.sym("weight", self.size)
        matrix = ca.hessian(ca.dot(weights, self.outputs), self.unknowns)[0]
        function = ca.Function("hessian", [self.unknowns, self.data, weights], [matrix])
        return function, _pattern(matrix)


def _pattern(matrix: SX) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


@lru_cache(maxsize=256)
def _mapped(function: Any, count: int) -> Any:
    return function.map(count).buffer()


def _evaluate(function: Any, width: int, *arguments: np.ndarray) -> np.ndarray:
    count = len(arguments[0])
    result = np.empty((count, width))
    held = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
    # Mapping a wide function over all instants costs more than calling it for each.
    batch = 1 if width + arguments[0].shape[1] > 500 else count
    for first in range(0, count, batch) if result.size else ():
        buffer, run = _mapped(function, batch)
        for i, argument in enumerate(held):
            if argument.size:
                buffer.set_arg(i, argument[first : first + batch].data)
        buffer.set_res(0, result[first : first + batch].data)
        run()
    return result
