"""Radau nodes and weights on [0, 1], and the polynomials through them."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi


class Radau:
    """One element with `degree` nodes, the last of them on its right edge.

    Values are held at `points`: the left edge, then the nodes. A stock is the polynomial through
    all of them. Any other variable is the polynomial through the nodes, and may jump at an edge.
    """

    def __init__(self, degree: int) -> None:
        inner = roots_jacobi(degree - 1, 1, 0)[0] if degree > 1 else np.empty(0)
        self.degree = degree
        self.nodes = np.append((inner + 1) / 2, 1.0)
        self.points = np.append(0.0, self.nodes)
        self.to_legendre = np.linalg.inv(legendre.legvander(2 * self.points - 1, degree))
        self.nodes_to_legendre = np.linalg.inv(legendre.legvander(2 * self.nodes - 1, degree - 1))
        self.weights = self.nodes_to_legendre[0]
        self._of_points, self._of_nodes = _barycentric(self.points), _barycentric(self.nodes)
        self.to_left_edge = self.through_nodes(np.zeros(1))[0]
        self.forward = self.slopes(self.nodes)
        # The adjoint of `forward`, on the nodes and the value that flows in from the right. It
        # does for unstable roots what `forward` does for stable ones, however long the element.
        adjoint = -(self.forward[:, 1:] * self.weights[:, None]).T / self.weights[:, None]
        self.backward = np.column_stack([adjoint, -adjoint.sum(axis=1)])
        self.backward[:-1, -1] = 0.0

    def through_points(self, where: np.ndarray) -> np.ndarray:
        """Weights on the left edge and the nodes that give values at `where`."""
        return _lagrange(self.points, self._of_points, where)

    def slopes(self, where: np.ndarray) -> np.ndarray:
        """Weights on the left edge and the nodes that give derivatives at `where`."""
        derivative = 2 * legendre.legder(self.to_legendre)
        return legendre.legvander(2 * where - 1, self.degree - 1) @ derivative

    def through_nodes(self, where: np.ndarray) -> np.ndarray:
        """Weights on the nodes alone that give values at `where`."""
        return _lagrange(self.nodes, self._of_nodes, where)


def _barycentric(points: np.ndarray) -> np.ndarray:
    return 1 / (points[:, None] - points + np.eye(len(points))).prod(axis=1, keepdims=True)


def _lagrange(points: np.ndarray, barycentric: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Exact on the points themselves, where a stock may be far smaller than rounding elsewhere."""
    with np.errstate(all="ignore"):
        terms = barycentric / (where - points[:, None])
        weights = terms / terms.sum(axis=0)
    weights[np.isinf(terms)] = 1.0
    return weights.T


@cache
def radau(degree: int) -> Radau:
    """The element of a given degree."""
    return Radau(degree)
