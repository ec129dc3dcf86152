"""What the user asked of one solve, checked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from saddlepath.analysis.guess import Guess
from saddlepath.discretize.equations import Equations
from saddlepath.discretize.mesh import graded
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.errors import ModelError
from saddlepath.solvers.interface import Solver

MOST_ELEMENTS = 100_000
HIGHEST_DEGREE = 16
ROUGH = 1e-3  # a looser tolerance than this may try a sparser mesh first
# What the solver last led to for one model, if anything: equations, parameters and paths.
Earlier = list[tuple[Equations, np.ndarray, Paths]]


@dataclass(frozen=True)
class Settings:
    """`mesh`, `degree` and `horizon` are None where they are ours to choose."""

    solver: Solver
    tol: float = 1e-8
    guesses: tuple[Guess, ...] = ()
    mesh: Any = None
    degree: int | None = None
    horizon: float | None = None
    trends: Mapping[str, float] = field(default_factory=dict)
    arcs: tuple[frozenset[str], ...] | None = None
    earlier: Earlier | None = None
    sparse: bool = False  # the first mesh is no better than a loose tolerance needs

    def __post_init__(self) -> None:
        if not isinstance(self.tol, Real) or not 1e-12 <= self.tol < 1:
            raise ModelError(f"tol must be a number from 1e-12 to below 1, not {self.tol!r}.")
        if self.degree is not None and not (
            isinstance(self.degree, Integral) and 1 <= self.degree <= HIGHEST_DEGREE
        ):
            raise ModelError(
                f"degree must be a whole number from 1 to {HIGHEST_DEGREE}, not {self.degree!r}."
            )
        if self.horizon is not None and not (
            isinstance(self.horizon, Real) and 0 < self.horizon < math.inf
        ):
            raise ModelError(f"horizon must be a finite date after 0, not {self.horizon!r}.")
        if not isinstance(self.trends, Mapping) or not all(
            isinstance(rate, Real) and math.isfinite(rate) for rate in self.trends.values()
        ):
            raise ModelError('trends must map names to growth rates, as in {"k": 0.02}.')
        if self.mesh is not None:
            count = self.mesh if isinstance(self.mesh, Integral) else np.size(self.mesh) - 1
            if not 1 <= count <= MOST_ELEMENTS:
                raise ModelError(
                    f"mesh must be a number of elements from 1 to {MOST_ELEMENTS:,}, or a list of "
                    f"their edges, but it gives {count:,} elements."
                )

    def working_degree(self, problem: Problem) -> int:
        """High degrees pay for small systems, and fill the factors of large ones."""
        if self.degree is not None:
            return self.degree
        if self.mesh is not None:
            return 3
        if self.sparse:
            return 4
        return 5 if self.tol > 1e-6 or len(problem.equations.paths) > 40 else 8

    def settling_time(self, slowest: float) -> float:
        """How long a gap to a steady state takes to fall within the tolerance, at this rate."""
        return (1.5 - math.log((self.tol if self.sparse else min(self.tol, ROUGH)) / 2)) / slowest

    def given_edges(self, problem: Problem, end: float) -> np.ndarray | None:
        """The user's mesh. For an endless horizon, a count of elements is spread up to `end`."""
        if self.mesh is None:
            return None
        if isinstance(self.mesh, Integral):
            steps = np.linspace(0, 1, int(self.mesh) + 1)
            shares = np.expm1(3 * steps) / np.expm1(3) if problem.endless else steps
            return np.append(problem.start + (end - problem.start) * shares[:-1], end)
        try:
            edges = np.array(self.mesh, dtype=float)
        except (TypeError, ValueError):
            edges = np.array([np.nan])
        rising = edges.ndim == 1 and np.isfinite(edges).all() and (np.diff(edges) > 0).all()
        spans = rising and np.allclose(
            [edges[0], edges[-1]], [problem.start, edges[-1] if problem.endless else end]
        )
        if not spans:
            last = "any later date" if problem.endless else f"{end:g}"
            raise ModelError(f"The edges in mesh must rise from {problem.start:g} to {last}.")
        edges[0], edges[-1] = problem.start, edges[-1] if problem.endless else end
        return edges

    def edges(self, problem: Problem, end: float, pace: float = 0.0) -> np.ndarray:
        """The edges on which refinement starts. `pace` is the fastest rate expected."""
        if (given := self.given_edges(problem, end)) is not None:
            return given
        span = end - problem.start
        if not problem.endless:
            return np.linspace(problem.start, end, 11)
        first = min(span / 40, max(0.4 / pace, span / 1000) if pace else span)
        ratio, widest = (1.7, span / 3) if self.sparse else (1.4, span / 6)
        if self.tol < 1e-6 and len(problem.equations.paths) <= 3:
            # A small system costs the same on a few more elements, which may save another solve.
            first, ratio = first / 5, 1.3
        return np.append(problem.start + graded(span, first, ratio, widest)[:-1], end)
