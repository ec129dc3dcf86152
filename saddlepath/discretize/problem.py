"""Equations together with the numbers that they are solved for."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from saddlepath.discretize.equations import Equations, T
from saddlepath.discretize.kernel import Kernel
from saddlepath.discretize.signals import Signal
from saddlepath.discretize.symbolic import SX, as_sx, column


@dataclass(eq=False)
class Problem:
    """One economy at one set of parameter values."""

    equations: Equations
    parameters: np.ndarray
    start: float
    end: float  # inf for ever, and also while a free end date is unknown
    signals: list[Signal]
    outside: dict[str, Signal | None]  # the history or future of each shift; a missing one is zero
    breaks: list[float]
    starting_values: dict[str, float | Signal]
    descriptions: dict[str, str]
    named_parameters: dict[str, float]
    free_end: str | None = None  # the constant that is the end date
    indices: dict[str, Any] = field(default_factory=dict)  # of each integral, as its set has it
    notes: list[str] = field(default_factory=list)
    large: bool = False  # its Jacobian is not to be assembled
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """Something that follows from the equations and these numbers, made once."""
        if key not in self._derived:
            self._derived[key] = make()
        return self._derived[key]

    def with_equations(self, equations: Equations) -> Problem:
        """With equations that add to these, keeping the numbers that hold for both."""
        other, own = replace(self, equations=equations), self.equations
        if equations.shifts == own.shifts == [] and len(equations.integrals) == len(own.integrals):
            other._settings = self._settings
        if len(equations.conditions) == len(own.conditions) and "pinned" in self._derived:
            other._derived["pinned"] = self._derived["pinned"]
        return other

    @property
    def endless(self) -> bool:
        """Whether time goes on for ever."""
        return math.isinf(self.end)

    @cached_property
    def numbers(self) -> np.ndarray:
        """The values of `Equations.numbers`."""
        return np.concatenate([[self.start, self.end], self.parameters])

    @cached_property
    def _settings(self) -> np.ndarray:
        eq = self.equations

        def compiled() -> Kernel:
            rates = [integral.rate for integral in eq.integrals]
            shifts = [part for shift in eq.shifts for part in (shift.distance, shift.rate)]
            return Kernel(eq.numbers, column([]), column([as_sx(eq.discount), *rates, *shifts]))

        return eq.derived("settings", compiled)(self.numbers[None], np.empty((1, 0)))[0]

    @property
    def discount(self) -> float:
        """The rate at which costates are in current value."""
        return float(self._settings[0])

    @property
    def rates(self) -> np.ndarray:
        """The discount rate of each integral."""
        return self._settings[1 : 1 + len(self.equations.integrals)]

    @property
    def shifts(self) -> np.ndarray:
        """The signed distance and the rate of each shift, one row each."""
        return self._settings[1 + len(self.equations.integrals) :].reshape(-1, 2)

    def value(self, expression: SX) -> np.ndarray:
        """The value of an expression in the parameters alone."""
        function = ca.Function("value", [self.equations.numbers], [as_sx(expression)])
        return function(self.numbers).full().ravel()

    def data(self, t: np.ndarray, when: np.ndarray, slopes: bool = False) -> np.ndarray:
        """The values of `Equations.data`, one row a date. Signals get derivatives on request."""
        data = np.zeros((len(t), 2 + 3 * len(self.signals) + len(self.numbers)))
        data[:, 0], data[:, 1], data[:, -len(self.numbers) :] = t, when, self.numbers
        for i in self._signals_in_use:
            data[:, 2 + 3 * i] = self.signals[i](t, when)
            if slopes:
                data[:, 3 + 3 * i : 5 + 3 * i] = self.signals[i].derivatives(t, when)
        return data

    @cached_property
    def _signals_in_use(self) -> list[int]:
        eq = self.equations
        if not self.signals:
            return []
        return [i for i in range(len(self.signals)) if eq.signals[3 * i].element_hash() in eq.held]
