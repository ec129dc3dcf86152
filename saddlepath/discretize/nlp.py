"""A nonlinear programme made of one small function, applied at many instants."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from saddlepath.discretize.kernel import Kernel
from saddlepath.discretize.paths import finite
from saddlepath.discretize.reads import Reads, Triplets


@dataclass(eq=False)
class Term:
    """Adds weights * kernel(reads @ u + offset, data) to `rows`; arrays have one row an instant.

    In a large square system, a single instant may serve many rows of `rows` and `weights`.
    """

    kernel: Kernel
    reads: Reads
    offset: np.ndarray
    data: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    names: list[str]  # of the outputs
    dates: np.ndarray | None = None

    def inputs(self, u: np.ndarray) -> np.ndarray:
        """The kernel's unknowns at each instant."""
        return (self.reads @ u).reshape(self.offset.shape) + self.offset

    def _places(self, unknowns: np.ndarray) -> np.ndarray:
        count, width = self.offset.shape
        return (np.arange(count)[:, None] * width + unknowns).ravel()

    @cached_property
    def jacobian_plan(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Row, column, entry of the kernel's Jacobian and factor, for each entry of the whole."""
        outputs, unknowns = self.kernel.jacobian_pattern
        entries, columns, factors = self.reads.spread(self._places(unknowns))
        again = len(self.rows) if len(self.offset) == 1 else 1
        rows, weights = (
            a.take(outputs, 1).reshape(again, -1).take(entries, 1)
            for a in (self.rows, self.weights)
        )
        if again > 1:
            columns, entries = np.tile(columns, again), np.tile(entries, again)
        return rows.ravel(), columns, entries, (factors * weights).ravel()

    @cached_property
    def hessian_plan(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """As `jacobian_plan`, for the lower triangle of the Hessian."""
        first, second = self.kernel.hessian_pattern
        entries, rows, factors = self.reads.spread(self._places(first))
        again, columns, more = self.reads.spread(self._places(second)[entries])
        lower = rows[again] >= columns
        again = again[lower]
        return rows[again], columns[lower], entries[again], factors[again] * more[lower]


@dataclass(eq=False)
class Nlp:
    """Minimise the last row, with the others between `row_lower` and `row_upper`.

    Each row is scale * (linear @ u + constant + the terms).
    """

    linear: Triplets
    constant: np.ndarray
    terms: list[Term]
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    unknown_name: Callable[[int], str]
    linear_names: dict[int, str] = field(default_factory=dict)  # of rows that are in no term
    scale: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.scale = np.ones(len(self.constant))

    @property
    def unknowns(self) -> int:
        """The number of unknowns."""
        return len(self.lower)

    @property
    def constraints(self) -> int:
        """The number of rows, without the objective."""
        return len(self.row_lower)

    @cached_property
    def square(self) -> bool:
        """Whether this is a system of equations, with nothing to minimise."""
        return self.unknowns == self.constraints and not self.row_upper.any()

    def values(self, u: np.ndarray) -> np.ndarray:
        """The constraints, then the objective."""
        return self._values(u, [term.kernel(term.inputs(u), term.data) for term in self.terms])

    def _values(self, u: np.ndarray, outputs: list[np.ndarray]) -> np.ndarray:
        rows, columns, factors = self.linear
        total = self.constant + np.bincount(rows, factors * u[columns], len(self.constant))
        for term, found in zip(self.terms, outputs, strict=True):
            total += np.bincount(term.rows.ravel(), (found * term.weights).ravel(), len(total))
        return total * self.scale

    @cached_property
    def jacobian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns of `jacobian_entries`. Entries in the same place add up."""
        plans = [self.linear, *(term.jacobian_plan for term in self.terms)]
        return np.concatenate([p[0] for p in plans]), np.concatenate([p[1] for p in plans])

    def linearised(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`values`, and their derivatives."""
        outputs, entries = [], [self.linear[2]]
        for term in self.terms:
            _, _, which, factors = term.jacobian_plan
            values, slopes = term.kernel.with_jacobian(term.inputs(u), term.data)
            outputs.append(values)
            entries.append(slopes.take(which) * factors)
        scales = self.scale[self.jacobian_pattern[0]]
        return self._values(u, outputs), np.concatenate(entries) * scales

    def jacobian_entries(self, u: np.ndarray) -> np.ndarray:
        """The derivatives of `values`."""
        return self.linearised(u)[1]

    def jacobian(self, u: np.ndarray) -> sparse.csr_array:
        """The derivatives of `values`, as a matrix."""
        shape = (len(self.constant), self.unknowns)
        return sparse.csr_array((self.jacobian_entries(u), self.jacobian_pattern), shape=shape)

    @cached_property
    def hessian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns of `hessian_entries`, in the lower triangle."""
        plans = [term.hessian_plan for term in self.terms]
        return np.concatenate([p[0] for p in plans]), np.concatenate([p[1] for p in plans])

    def hessian_entries(self, u: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The second derivatives of multipliers @ values."""
        entries, scaled = [], multipliers * self.scale
        for term in self.terms:
            _, _, which, factors = term.hessian_plan
            found = term.kernel.hessian(term.inputs(u), term.data, scaled[term.rows] * term.weights)
            entries.append(found.ravel()[which] * factors)
        return np.concatenate(entries)

    def equilibrate(self, u: np.ndarray, objective_size: float) -> None:
        """Scale each constraint to a largest derivative of 1, and the objective's to this sum."""
        self.scale = np.ones(len(self.constant))
        rows, (value, entries) = (
            self.jacobian_pattern[0],
            map(finite, map(np.abs, self.linearised(u))),
        )
        sizes = np.zeros(len(self.constant))
        np.maximum.at(sizes, rows, entries)
        # A guess can sit where a derivative happens to vanish, which says nothing about scale.
        sizes = np.maximum(sizes, 1e-3 * value)
        sizes[-1] = entries[rows == self.constraints].sum()
        if not self.square:  # at an optimum the slope may vanish, but not the curvature too
            only_objective = np.append(np.zeros(self.constraints), 1.0)
            sizes[-1] += 0.02 * finite(np.abs(self.hessian_entries(u, only_objective))).sum()
        sizes[-1] /= objective_size
        self.scale = 1 / np.where(sizes > 1e-250, sizes, 1.0)

    def row_name(self, row: int) -> str:
        """The equation behind a row, and its date."""
        for term in self.terms:
            for instant, output in np.argwhere(term.rows == row)[:1]:
                return _dated(term, instant, output)
        return self.linear_names.get(row, "a continuity condition")

    def undefined(self, u: np.ndarray) -> str | None:
        """The first equation that is NaN or infinite at u, or whose derivative is."""
        doubtful = [t for t in self.terms if not t.kernel.is_defined(t.inputs(u), t.data)]
        for derivative in (False, True):
            for term in doubtful:
                at = term.inputs(u), term.data
                if derivative:
                    found = term.kernel.products(*at)[1](np.ones(term.offset.shape))
                else:
                    found = term.kernel(*at)
                for instant, output in np.argwhere(~np.isfinite(found))[:1]:
                    return "the derivative of " * derivative + _dated(term, instant, output)
        return None


def _dated(term: Term, instant: int, output: int) -> str:
    date = "" if term.dates is None else f" at t = {term.dates[instant]:.6g}"
    return term.names[output] + date
