"""Lags and present values in discrete periods."""

from __future__ import annotations

import numpy as np

from saddlepath.discretize import evaluate
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem
from saddlepath.errors import ModelError


class Memory:
    """The earlier values of all that is lagged, with the histories before them."""

    def __init__(self, problem: Problem, step: float, count: int) -> None:
        eq, (distances, rates) = problem.equations, problem.shifts.T
        self.lags = np.round(-distances / step).astype(int)
        self.sources = np.array([eq.index[shift.source] for shift in eq.shifts])
        self.columns, self.depth = np.arange(len(eq.shifts)), self.lags.max()
        self.past = np.zeros((self.depth + count, len(eq.shifts)))
        self.windows = {}
        for i, (shift, lag) in enumerate(zip(eq.shifts, self.lags, strict=True)):
            if abs(lag * step + distances[i]) > -1e-9 * distances[i]:
                raise ModelError(
                    f"{shift.name} looks back by {-distances[i]:g}, which is not a whole number of "
                    f"steps of {step:g}. Choose a step that divides it."
                )
            ages = step * np.arange(lag, 0, -1)
            if history := problem.outside.get(shift.name):
                dates = np.round(problem.start - ages, 12).tolist()
                self.past[self.depth - lag : self.depth, i] = [history.function(t) for t in dates]
            if shift.window:
                self.windows[i] = step * np.exp(-rates[i] * ages)

    def keep(self, n: int, now: np.ndarray) -> None:
        """Store period n, given the values of the paths."""
        self.past[self.depth + n] = now[self.sources]

    def recall(self, n: int) -> np.ndarray:
        """The value of each shift in period n."""
        row = self.depth + n
        values = self.past[row - self.lags, self.columns]
        for i, weights in self.windows.items():
            values[i] = weights @ self.past[row - len(weights) : row, i]
        return values


def present_values(problem: Problem, paths: Paths) -> np.ndarray:
    """Each integral as a sum over the periods before the last. The periods are the mesh's edges."""
    eq, dates = problem.equations, paths.mesh.edges[:-1]
    step = (paths.mesh.end - paths.mesh.start) / len(dates)
    levels = paths.only([variable.name for variable in eq.paths]).values[:, 0]
    lagged = np.zeros((len(dates), len(eq.shifts)))
    if eq.shifts:
        memory = Memory(problem, step, len(dates))
        for n, now in enumerate(levels):
            lagged[n] = memory.recall(n)
            memory.keep(n, now)
    constants = [paths.constants[eq.constants[i].name] for i in eq.moving_constants]
    instants = np.hstack([levels, lagged, np.tile(constants, (len(dates), 1))])
    flows = evaluate.flows(eq)(instants, problem.data(dates, dates))
    return step * (np.exp(-np.outer(dates - dates[0], problem.rates)) * flows).sum(axis=0)
