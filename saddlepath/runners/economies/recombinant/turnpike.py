"""The papers' geometry: closed forms, and the motion of an economy held on the turnpike.

There mu = k/A and chi = c/A are all that matters. Nothing here says what is optimal.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from saddlepath.errors import SolveError
from saddlepath.models import recombinant

_FAR = 1e7  # knowledge at which the stable arm is as good as straight
_STEP = 1e-30  # of a derivative by a complex step


class Point(NamedTuple):
    """A point of the phase diagram, and the knowledge that it stands for."""

    mu: float
    chi: float
    A: float


@dataclass(frozen=True)
class Turnpike:
    """The curve on which research and capital earn the same."""

    alpha: float
    rho: float
    theta: float
    sigma: float
    beta: float
    tau: float
    cap: str

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> Turnpike:
        """From the economy's parameters."""
        return cls(**{field.name: parameters[field.name] for field in fields(cls)})

    def cost(self, A: Any) -> Any:
        """The unit cost of knowledge."""
        return recombinant.cost_of_knowledge(A, self.beta, self.tau)

    def capital(self, A: Any) -> Any:
        """The turnpike itself."""
        return recombinant.turnpike(A, self.alpha, self.beta, self.tau)

    def asymptote(self, A: Any) -> Any:
        """The line that the turnpike approaches."""
        return self.balanced.mu * (A + 2 - self.tau)

    def mu(self, A: Any) -> Any:
        """Capital over knowledge."""
        return self.capital(A) / A

    def knowledge(self, mu: Any) -> Any:
        """The inverse of `mu`, above the balanced ratio."""
        ratio, tau = mu / self.balanced.mu, self.tau
        w = 2 * ratio / (tau + np.sqrt(tau**2 + 4 * (1 - tau) * ratio))
        return 1.5 + 1 / (w - 1)

    def product(self, mu: Any) -> Any:
        """Output over knowledge."""
        return self.theta * mu**self.alpha

    def interest(self, mu: Any) -> Any:
        """The marginal product of capital."""
        return self.alpha * self.product(mu) / mu

    def outlay(self, A: Any) -> Any:
        """What a unit of knowledge takes, with the capital that keeps to the turnpike."""
        w = (2 * A - 1) / (2 * A - 3)
        slope = -4 * (2 * (1 - self.tau) * w + self.tau) / (self.beta * (2 * A - 3) ** 2)
        return (self.cost(A) + self.alpha * A * slope) / (1 - self.alpha)

    def resting_chi(self, A: Any) -> Any:
        """The locus on which chi does not change."""
        mu = self.mu(A)
        return self.product(mu) - self.outlay(A) * (self.interest(mu) - self.rho) / self.sigma

    @property
    def growth(self) -> float:
        """The balanced growth rate. Unless it is positive, every path stagnates."""
        interest = recombinant.long_run_interest(self.alpha, self.theta, self.beta)
        return (interest - self.rho) / self.sigma

    @property
    def least_beta(self) -> float:
        """The beta at which balanced growth is zero."""
        return self.alpha / ((1 - self.alpha) * self.stagnant.mu)

    @property
    def shares(self) -> tuple[float, float]:
        """The shares of output that go to research and to capital under balanced growth."""
        mu = self.balanced.mu
        return self.growth / (self.beta * self.product(mu)), self.growth * mu / self.product(mu)

    @cached_property
    def balanced(self) -> Point:
        """Balanced growth, a saddle."""
        mu = self.alpha / ((1 - self.alpha) * self.beta)
        return Point(mu, self.product(mu) - self.growth * (mu + 1 / self.beta), math.inf)

    @cached_property
    def stagnant(self) -> Point:
        """Where the turnpike crosses the stagnation line. Beyond it no economy comes to rest."""
        mu = (self.theta * self.alpha / self.rho) ** (1 / (1 - self.alpha))
        crosses = mu > self.balanced.mu
        return Point(mu, self.product(mu), float(self.knowledge(mu)) if crosses else math.inf)

    @cached_property
    def singular(self) -> Point:
        """Where more knowledge frees as much capital as it costs."""
        A = brentq(self.outlay, 1.5 + 1e-12, 10, xtol=1e-14)
        return Point(self.mu(A), self.product(self.mu(A)), A)

    def field(self, state: Any) -> np.ndarray:
        """The motion of (ln A, chi, t), on a clock that slows where the outlay vanishes."""
        A, chi = np.exp(state[0]), state[1]
        mu, cost = self.mu(A), self.cost(A)
        learning, pace = (self.product(mu) - chi) / cost, self.outlay(A) / cost
        euler = (self.interest(mu) - self.rho) / self.sigma
        return np.array([learning, chi * (euler * pace - learning), pace])

    def _jacobian(self, A: float, chi: float) -> np.ndarray:
        steps = np.array([math.log(A), chi]) + 1j * _STEP * np.eye(2)
        return np.array([self.field(step)[:2].imag / _STEP for step in steps]).T

    def _mu_slope(self, A: float) -> float:
        """The derivative of mu in ln A."""
        return (self.outlay(A) - self.cost(A)) - self.mu(A)

    @property
    def arm_slope(self) -> float:
        """The slope of the stable arm at balanced growth."""
        (mu, chi, _), outlay = self.balanced, self.balanced.mu / self.alpha
        interest = self.interest(mu)
        # To first order in 1/A, the outlay rises by (1 - alpha)/alpha for each unit of mu.
        learning = (interest - self.growth * (1 - self.alpha) / self.alpha) / outlay
        euler = (self.alpha - 1) * interest / (mu * self.sigma)
        return chi * (learning - euler) / (self.growth + chi / outlay)

    @cached_property
    def arm(self) -> Arm:
        """The path into balanced growth, traced back until it turns or meets the singular line."""
        chi = self.balanced.chi + self.arm_slope * (self.mu(_FAR) - self.balanced.mu)
        stops = [lambda state: self.field(state)[0], lambda state: self.field(state)[2]]
        return Arm(self, [math.log(_FAR), chi, 0.0], -1e3 / min(self.growth, self.rho), stops)

    @cached_property
    def least_knowledge(self) -> float:
        """Below this, the stable arm does not exist or asks for more research than the cap."""

        def excess(A: Any) -> Any:
            mu, chi = self.mu(A), self.arm.chi(A)
            cap = self.product(mu) + (mu - chi if self.cap == "wealth" else 0)
            return self.cost(A) * (self.product(mu) - chi) - cap * self.outlay(A)

        grid = self.arm.traced()[0]
        for first in np.flatnonzero(excess(grid) > 0)[:1]:
            return brentq(excess, grid[first], grid[first - 1]) if first else math.inf
        return self.arm.end

    @cached_property
    def singular_slope(self) -> float | None:
        """The slope of the one path that crosses the singular point forwards, if there is one."""
        _, chi, A = self.singular
        jacobian = self._jacobian(A, chi)
        if np.linalg.det(jacobian) >= 0:
            return None
        roots, vectors = np.linalg.eig(jacobian)
        knowledge, consumption = vectors[:, roots.argmax()]
        return float(consumption / (knowledge * self._mu_slope(A)))

    def singular_branch(self, mu: float) -> Arm:
        """That path from the singular point, at date 0, as far as a value of mu on either side."""
        assert self.singular_slope is not None
        (_, chi, A), goal = self.singular, math.log(self.knowledge(mu))
        step = math.copysign(1e-7, goal - math.log(A))
        start = [math.log(A) + step, chi + self.singular_slope * self._mu_slope(A) * step, 0.0]
        stops = [lambda state: state[0] - goal, lambda state: self.field(state)[0]]
        return Arm(self, start, 1e3 / self.rho, stops)

    def flows(self, A: Any) -> dict[str, Any]:
        """Levels and flows along the stable arm, as functions of knowledge."""
        y, c = self.product(self.mu(A)) * A, self.arm.chi(A) * A
        dA = (y - c) / self.outlay(A)
        return {"y": y, "c": c, "dA": dA, "G": self.cost(A) * dA, "dk": y - c - self.cost(A) * dA}


class Arm:
    """A path of the phase diagram along which knowledge moves one way."""

    def __init__(
        self, turnpike: Turnpike, start: list[float], span: float, stops: list[Callable]
    ) -> None:
        events: list[Any] = [lambda _, state, stop=stop: stop(state) for stop in stops]
        for event in events:
            event.terminal = True
        with np.errstate(all="ignore"):
            self._run = solve_ivp(
                lambda _, state: turnpike.field(state),
                (0, span),
                start,
                method="LSODA",
                rtol=1e-12,
                atol=1e-13,
                events=events,
                dense_output=True,
            )
        if not self._run.success or not np.isfinite(self._run.y).all():
            raise SolveError(f"A path of the phase diagram cannot be traced: {self._run.message}")
        self.end = math.exp(self._run.y[0, -1])
        self.turns = len(self._run.t_events[0]) > 0  # it met the first of its stops

    def traced(self) -> tuple[np.ndarray, np.ndarray]:
        """Knowledge and chi from start to end, densely enough to draw."""
        steps = self._run.t
        clock = np.interp(np.linspace(0, len(steps) - 1, 600), np.arange(len(steps)), steps)
        states = self._run.sol(clock)
        return np.exp(states[0]), states[1]

    def chi(self, A: Any) -> Any:
        """Consumption over knowledge."""
        return self._at(A)[1]

    def date(self, A: Any) -> Any:
        """The date at which this knowledge is reached, counted from the start of the tracing."""
        return self._at(A)[2]

    def _at(self, A: Any) -> np.ndarray:
        run, goal = self._run, np.log(A)
        near, far = np.zeros_like(goal), np.full_like(goal, run.t[-1])
        way = np.sign(run.y[0, -1] - run.y[0, 0])
        for _ in range(52):  # bisection, since a turn leaves Newton's method no slope
            middle = (near + far) / 2
            short = way * (run.sol(middle)[0] - goal) < 0
            near, far = np.where(short, middle, near), np.where(short, far, middle)
        return run.sol(near)
