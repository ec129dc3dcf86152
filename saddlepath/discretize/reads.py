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

    @classmethod
    def of(cls, parts: list[Triplets], shape: tuple[int, int]) -> Reads:
        """From sets of entries in any order."""
        rows, columns, weights = stacked(parts)
        order = rows.argsort(kind="stable")
        return cls(rows[order], columns[order], weights[order], shape)

    def __matmul__(self, u: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows, self.weights * u[self.columns], self.shape[0])

    def between(self, first: int, stop: int, copies: int = 1) -> Reads:
        """Some rows alone, repeated so many times."""
        held = slice(*self.rows.searchsorted([first, stop]))
        rows = self.rows[held] + (np.arange(copies)[:, None] * (stop - first) - first)
        columns, weights = (
            np.concatenate([a[held]] * copies) for a in (self.columns, self.weights)
        )
        return Reads(rows.ravel(), columns, weights, (copies * (stop - first), self.shape[1]))

    def spread(self, places: np.ndarray) -> Triplets:
        """For entries on these inputs: which entry, on which unknown, with what factor."""
        firsts = self._firsts
        if len(self.rows) == self.shape[0] and (firsts[:-1] == self.rows).all():  # one each
            return np.arange(len(places)), self.columns[places], self.weights[places]
        starts = firsts[places]
        counts = firsts[places + 1] - starts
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
