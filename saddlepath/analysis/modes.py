"""The dynamics at one date, split into modes that can each be followed through time alone.

A complex pair of roots is one complex mode. The real parts of all modes, followed by the imaginary
parts of the complex ones, are the coordinates on which the real matrices here act.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse

from saddlepath.discretize.mesh import Mesh


class Modes:
    """From the Jacobian of the rates and the algebraic equations in the paths and the constants."""

    def __init__(self, slopes: np.ndarray, states: int) -> None:
        paths = len(slopes)
        rates, static = slopes[:states], slopes[states:]
        inverse = np.linalg.inv(static[:, states:paths])
        follow = -inverse @ np.delete(static, np.s_[states:paths], axis=1)
        reduced = np.delete(rates, np.s_[states:paths], axis=1) + rates[:, states:paths] @ follow
        roots, vectors = linalg.eig(reduced[:, :states])
        kept = np.flatnonzero(roots.imag >= 0)
        # The stable ones first, and the complex ones together in the middle.
        rank = np.where(roots.real > 0, 1, -1) * np.where(roots.imag, 1, 2)
        kept = kept[np.argsort(rank[kept])]
        self.roots, vectors = roots[kept], vectors[:, kept]
        self.complex = slice(*np.searchsorted(rank[kept], [-1, 2]))
        basis = np.hstack([vectors.real, -vectors.imag[:, self.complex]])
        to_modes = np.linalg.inv(basis)
        self.shapes = np.vstack([basis, follow[:, :states] @ basis])  # of every path
        self.forced = to_modes @ reduced[:, states:]  # by the constants
        self.moved = follow[:, states:]  # the algebraic variables, by the constants directly
        # Single precision halves the work, where the modes are far enough from parallel.
        self.kind: Any = np.float32 if np.abs(to_modes).sum(axis=1).max() < 3e4 else np.float64
        self.basis, self.to_modes, self.inverse, self.follow = (
            part.T.astype(self.kind) for part in (basis, to_modes, inverse, follow[:, :states])
        )
        push = rates[:, states:paths].T.astype(self.kind)
        self.push = sparse.csc_array(push) if np.count_nonzero(push) < push.size / 50 else push

    def joined(self, parts: np.ndarray) -> np.ndarray:
        """The complex modes behind real coordinates, along the last axis."""
        modes = parts[..., : len(self.roots)].astype(complex)
        modes.imag[..., self.complex] = parts[..., len(self.roots) :]
        return modes

    def parted(self, modes: np.ndarray, kind: type = float) -> np.ndarray:
        """The inverse of `joined`."""
        return np.concatenate([modes.real, modes.imag[..., self.complex]], axis=-1, dtype=kind)


class Sweep:
    """Collocates z' = root z + forcing: stable modes forwards, or unstable ones backwards."""

    def __init__(self, mesh: Mesh, roots: np.ndarray, forwards: bool) -> None:
        element, last = mesh.element, np.eye(mesh.degree)[-1]
        self.forwards, ends = forwards, [last, element.to_left_edge]
        operator = np.roll(element.forward, -1, axis=1) if forwards else element.backward
        poles, self.out = np.linalg.eig(operator[:, :-1].astype(complex))
        self.into = np.linalg.inv(self.out)
        self.leaving, self.entering = (end @ self.out for end in ends[:: 1 if forwards else -1])
        steps = np.outer(mesh.widths, roots)
        self.gains = 1 / (poles[:, None] - steps[:, None])
        self.carried = self.gains * -(self.into @ operator[:, -1])[:, None]
        self.decay = self.leaving @ self.carried
        # A jump at an edge, as the coefficient of the element's highest Legendre polynomial.
        sign = (-1) ** mesh.degree if forwards else 1
        self.per_jump = sign / 2 / (1 + np.abs(steps / (2 * mesh.degree - 1)) ** 2)

    def __call__(self, forcing: np.ndarray, first: float = 0.0) -> tuple[np.ndarray, ...]:
        """Values as [element, node, mode], values at the two ends, and the jumps at the edges."""
        own = self.into @ forcing
        own *= self.gains
        gained, inflow = self.leaving @ own, np.empty(self.decay.shape, dtype=complex)
        flow = np.full(inflow.shape[1], first, dtype=complex)
        for i in range(len(own))[:: 1 if self.forwards else -1]:
            inflow[i] = flow
            flow = gained[i] + self.decay[i] * flow
        own += self.carried * inflow[:, None]
        ends = np.array([inflow[0], flow] if self.forwards else [flow, inflow[-1]])
        return self.out @ own, ends, (inflow - self.entering @ own) * self.per_jump
