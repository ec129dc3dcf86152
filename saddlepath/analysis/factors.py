"""Factorises the Jacobian of a square system in the way that its pattern makes quickest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from saddlepath.discretize.square import Square
from saddlepath.errors import SolveError

Solve = Callable[[np.ndarray], np.ndarray]
# Beyond this width the zeros inside a band cost more than a sparse method's bookkeeping.
_WIDEST_BAND = 150
# Up to this size, ordering the unknowns costs more than the fill that it saves.
_IN_ORDER_OF_TIME = 4000


@dataclass
class _Band:
    """Where the entries go in LAPACK's storage, once rows and columns are in the order of time."""

    row_order: np.ndarray
    column_places: np.ndarray
    below: int
    above: int
    places: np.ndarray


def factorised(system: Square, rows: np.ndarray, columns: np.ndarray, entries: np.ndarray) -> Solve:
    """A solver for the matrix with these entries. Entries in the same place add up."""
    size = system.nlp.constraints
    if "band" not in system.kept:
        local = not (system.dates or system.integrals or system.problem.equations.shifts)
        system.kept["band"] = _band(system, rows, columns) if local else None
    if (band := system.kept["band"]) is not None:
        height = 2 * band.below + band.above + 1
        stored = np.bincount(band.places, entries, size * height).reshape(size, height).T
        lu, pivots, singular = lapack.dgbtrf(stored, band.below, band.above, overwrite_ab=True)
        if singular:
            raise _singular()
        return lambda given: lapack.dgbtrs(
            lu, band.below, band.above, given[band.row_order], pivots, overwrite_b=True
        )[0][band.column_places]
    matrix = sparse.csc_array((entries, (rows, columns)), shape=(size, size))
    matrix.eliminate_zeros()
    # SuperLU does not take an empty row or column well.
    if not (np.diff(matrix.indptr).all() and np.bincount(matrix.indices, minlength=size).all()):
        raise _singular()
    order = "NATURAL" if size <= _IN_ORDER_OF_TIME and not system.integrals else "COLAMD"
    try:
        return splu(matrix, order, diag_pivot_thresh=0.1, relax=1, panel_size=1).solve
    except RuntimeError as error:
        raise _singular() from error


def _singular() -> SolveError:
    return SolveError("The equations are singular: they do not determine one path.")


def _band(system: Square, rows: np.ndarray, columns: np.ndarray) -> _Band | None:
    size, jumping = system.nlp.constraints, system.problem.equations.jumping
    dated = np.arange(size)
    dated[: len(jumping)] += size * jumping  # their boundary value is at the end
    column_places = dated.argsort(kind="stable").argsort(kind="stable")
    columns = column_places[columns]
    middles = np.bincount(rows, columns, size) / np.bincount(rows, minlength=size)
    row_order = middles.argsort(kind="stable")
    offsets = row_order.argsort(kind="stable")[rows] - columns
    below, above = max(int(offsets.max()), 0), max(-int(offsets.min()), 0)
    if below + above > _WIDEST_BAND:
        return None
    places = columns * (2 * below + above + 1) + offsets + (below + above)
    return _Band(row_order, column_places, below, above, places)
