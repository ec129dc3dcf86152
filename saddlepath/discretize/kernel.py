"""A function of one instant, evaluated with its derivatives at many instants in one call."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from saddlepath.discretize.symbolic import SX, symbols_in

Product = Callable[[np.ndarray], np.ndarray]


class Kernel:
    """outputs(unknowns, data). Arrays have one row an instant."""

    def __init__(self, unknowns: SX, data: SX, outputs: SX) -> None:
        self.unknowns, self.data = unknowns, data
        self.outputs = outputs if outputs.is_dense() else ca.densify(outputs)
        self.size: int = self.outputs.numel()

    def __call__(self, unknowns: np.ndarray, data: np.ndarray) -> np.ndarray:
        if not self.size:
            return np.empty((len(unknowns), 0))
        # On few instants, derivatives that are thrown away cost less than compiling without them.
        both = vars(self).get("_jacobian")
        small = both is not None and len(unknowns) * sum(both.widths) < 3000
        return (self._jacobian if small else self._values)(unknowns, data)[0]

    @property
    def function(self) -> Any:
        """The compiled outputs."""
        return self._values.function

    @cached_property
    def symbols(self) -> set[int]:
        """The identity of each symbol that the outputs hold."""
        return symbols_in(self.outputs)

    @property
    def jacobian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The output and the unknown of each entry of `jacobian`."""
        return self._jacobian.pattern

    @property
    def hessian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The two unknowns of each entry of `hessian`; both triangles are present."""
        return self._hessian.pattern

    def jacobian(self, unknowns: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The entries of the Jacobian that can differ from zero."""
        return self._jacobian(unknowns, data)[1]

    def with_jacobian(self, unknowns: np.ndarray, data: np.ndarray) -> list[np.ndarray]:
        """The outputs and `jacobian`, at the cost of the second alone."""
        return self._jacobian(unknowns, data)

    def linearised(self, unknowns: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs, and the Jacobian as [instant, output, unknown]."""
        dense = np.zeros((len(unknowns), self.size, unknowns.shape[1]))
        rows, columns = self.jacobian_pattern
        values, dense[:, rows, columns] = self._jacobian(unknowns, data)
        return values, dense

    def dense_jacobian(self, unknowns: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The Jacobian, as [instant, output, unknown]."""
        return self.linearised(unknowns, data)[1]

    def with_term_sizes(
        self, unknowns: np.ndarray, data: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The outputs, and for each the sum of |derivative * size| where that is finite."""
        (outputs, places), (values, entries) = self.jacobian_pattern, self._jacobian(unknowns, data)
        terms = np.abs(entries * sizes.take(places, 1))
        terms[~np.isfinite(terms)] = 0.0
        rows = (np.arange(len(terms))[:, None] * self.size + outputs).ravel()
        totals = np.bincount(rows, terms.ravel(), len(terms) * self.size)
        return values, totals.astype(float, copy=False).reshape(len(terms), self.size)

    def term_sizes(
        self, unknowns: np.ndarray, data: np.ndarray, sizes: np.ndarray | None = None
    ) -> np.ndarray:
        """The size of the terms that make up each output, against which its rounding is judged."""
        return self.with_term_sizes(unknowns, data, unknowns if sizes is None else sizes)[1]

    def is_defined(self, unknowns: np.ndarray, data: np.ndarray) -> bool:
        """True if the outputs and their derivatives are quickly seen to be finite."""
        return not self._jacobian.wide and all(
            np.isfinite(part).all() for part in self._jacobian(unknowns, data)
        )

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
        return self._hessian(unknowns, data, weights)[0]

    @cached_property
    def _values(self) -> _Compiled:
        return _Compiled([self.unknowns, self.data], [self.outputs])

    @cached_property
    def _jacobian(self) -> _Compiled:
        matrix = ca.jacobian(self.outputs, self.unknowns)
        return _Compiled([self.unknowns, self.data], [self.outputs, matrix])

    @cached_property
    def _hessian(self) -> _Compiled:
        weights = ca.SX.sym("weight", self.size)
        matrix = ca.hessian(ca.dot(weights, self.outputs), self.unknowns)[0]
        return _Compiled([self.unknowns, self.data, weights], [matrix])


class _Compiled:
    """Gives the entries of matrices that can differ from zero, one row an instant."""

    def __init__(self, inputs: list[SX], matrices: list[SX]) -> None:
        self.function, self.last = ca.Function("instant", inputs, matrices), matrices[-1]
        self.widths: list[int] = [matrix.nnz() for matrix in matrices]
        # Mapping a wide function over all instants costs more than calling it for each.
        self.wide: bool = sum(self.widths) + inputs[0].numel() > 500

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self.last.sparsity().get_triplet()
        return np.array(rows, dtype=int), np.array(columns, dtype=int)

    def __call__(self, *arguments: np.ndarray) -> list[np.ndarray]:
        count = len(arguments[0])
        results = [np.empty((count, width)) for width in self.widths]
        held = [np.ascontiguousarray(argument, float) for argument in arguments]
        if self.wide:
            for i in range(count):
                self._fill(1, [part[i] for part in held], [part[i] for part in results])
        elif count and any(self.widths):
            self._fill(count, held, results)
        return results

    def _fill(self, count: int, arguments: list[np.ndarray], results: list[np.ndarray]) -> None:
        buffer, run = _mapped(self, count)
        for i, argument in enumerate(arguments):
            if argument.size:
                buffer.set_arg(i, argument.data)
        for i, result in enumerate(results):
            if result.size:
                buffer.set_res(i, result.data)
        run()


@lru_cache(maxsize=256)
def _mapped(compiled: _Compiled, count: int) -> Any:
    return (compiled.function if count == 1 else compiled.function.map(count)).buffer()
