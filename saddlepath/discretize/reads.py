"""Sparse operators as plain lists of entries, which cost far less to set up than SciPy's."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]


def stacked(parts: list[Triplets]) -> Triplets:
    """Rows, columns and values of several sets of entries, of any shape, as three flat arrays."""
    shapes = [np.broadcast(*part) for part in parts]
    count, first = sum(shape.size for shape in shapes), 0
    whole = np.empty(count, dtype=int), np.empty(count, dtype=int), np.empty(count)
    for part, shape in zip(parts, shapes, strict=True):
        for flat, given in zip(whole, part, strict=True) if shape.size else ():
            flat[first : first + shape.size].reshape(shape.shape)[...] = given
        first += shape.size
    return whole


@dataclass(eq=False)
class Reads:
    """Gives a kernel's inputs from the unknowns. The entries stand in the order of their rows."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    shape: tuple[int, int]

    def __post_init__(self) -> None:
        count = self.shape[0]
        self._one_each = len(self.rows) == count and (self.rows == np.arange(count)).all()

    @classmethod
    def of(cls, parts: list[Triplets], shape: tuple[int, int]) -> Reads:
        """From sets of entries in any order."""
        rows, columns, weights = stacked(parts)
        order = rows.argsort(kind="stable")
        return cls(rows[order], columns[order], weights[order], shape)

    def __matmul__(self, u: np.ndarray) -> np.ndarray:
        entries = self.weights * u[self.columns]
        return entries if self._one_each else np.bincount(self.rows, entries, self.shape[0])

    def between(self, first: int, stop: int) -> Reads:
        """Some rows alone."""
        held, shape = slice(*self.rows.searchsorted([first, stop])), (stop - first, self.shape[1])
        return Reads(self.rows[held] - first, self.columns[held], self.weights[held], shape)

    def spread(self, places: np.ndarray) -> Triplets:
        """For entries on these inputs: which entry, on which unknown, with what factor."""
        if self._one_each:
            return np.arange(len(places)), self.columns[places], self.weights[places]
        starts = self._firsts[places]
        counts = self._firsts[places + 1] - starts
        entries = np.arange(len(places)).repeat(counts)
        held = (starts - counts.cumsum() + counts).repeat(counts) + np.arange(len(entries))
        return entries, self.columns[held], self.weights[held]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The same operator, for SciPy."""
        return sparse.csr_array((self.weights, (self.rows, self.columns)), self.shape)

    @cached_property
    def _firsts(self) -> np.ndarray:
        firsts = np.zeros(self.shape[0] + 1, dtype=int)
        np.bincount(self.rows, minlength=self.shape[0]).cumsum(out=firsts[1:])
        return firsts
