"""The paper's own method: ordinary boundary-value problems, each with the shifts of the one before.

It shares only the closed-form steady state with the model, so each checks the other.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_bvp

from saddlepath.errors import ModelError, SolveError
from saddlepath.models import patents

NAMES = ("C", "K", "V", "v", "zeta", "rbar", "lbar")
_STOCKS = np.isin(NAMES, ("K", "V", "zeta"))
_MOST_ROUNDS, _MOST_NODES = 200, 2000


@dataclass
class Relaxed:
    """Paths on stretches between kinks. The stretches are solved side by side, each on [0, 1]."""

    fences: np.ndarray
    stacked: Any
    rounds: int = 0

    def __call__(self, dates: np.ndarray) -> np.ndarray:
        """One row for each of NAMES."""
        inside = np.clip(dates, 0, self.fences[-1])
        stretch = np.searchsorted(self.fences[1:-1], inside)
        where = (inside - self.fences[stretch]) / np.diff(self.fences)[stretch]
        values = self.stacked(where).reshape(len(NAMES), -1, len(dates))
        return values[:, stretch, np.arange(len(dates))]


def relax(p: Any, timing: str = "published", horizon: float = 1200.0, tol: float = 1e-8) -> Relaxed:
    """Iterate until the paths move by less than `tol`. The paper's horizon is 500."""
    T, c = p.T1, patents.constants(p)
    if not horizon > 3 * T:
        raise ModelError(f"The relaxation needs T1 below a third of its horizon, {horizon:g}.")

    def at_rest(length: float) -> np.ndarray:
        s = patents.steady_state(p, length)
        return np.array([s.C, s.K, s.V, s.v, s.zeta, c.r, p.psi * c.g_V])

    old, new = at_rest(p.T0), at_rest(T)
    last_old = p.T0 if timing == "exact" else T
    fences = np.unique(np.minimum([0, last_old, T, 2 * T, 6 * T, horizon - T, horizon], horizon))
    starts, widths = fences[:-1, None], np.diff(fences)[:, None]
    middles = starts + widths / 2

    def prices(u: np.ndarray) -> tuple[np.ndarray, ...]:
        _, K, V, v, zeta, _, _ = u
        z = (c.eta ** (1 - c.epsilon) * zeta + 1 - zeta) ** (1 / p.sigma)
        Y = (
            z
            / (c.eta**-c.epsilon * zeta + 1 - zeta) ** p.alpha
            * V ** (c.kappa * (1 - p.alpha))
            * K**p.alpha
        )
        q = (c.eta - 1) / ((1 - zeta) * c.eta**c.epsilon + zeta * c.eta)
        research = (p.mu * v * V**p.phi1) ** (1 / (1 - p.phi2))
        r = (1 - q * zeta) * p.alpha * Y / K - p.delta
        return Y - research, r, p.alpha * q * Y / V, research / ((1 + p.psi) * v * V)

    frozen: dict[bytes, tuple[np.ndarray, ...]] = {}

    def shifted(s: np.ndarray) -> tuple[np.ndarray, ...]:
        """The last round's leads of r, pi and g, and its flow of patents that come of age."""
        if s.tobytes() not in frozen:
            dates = starts + widths * s
            ahead, past = (latest((dates + by).ravel()).reshape(-1, *dates.shape) for by in (T, -T))
            ahead = np.where(middles + T > horizon, new[:, None, None], ahead)
            aged = (middles > T) * prices(past)[3] * past[2] * np.exp(-T * (past[6] + c.g_V))
            frozen[s.tobytes()] = (*prices(ahead)[1:], aged)
        return frozen[s.tobytes()]

    def rates(s: np.ndarray, stacked: np.ndarray) -> np.ndarray:
        C, K, V, v, zeta, rbar, lbar = u = stacked.reshape(len(NAMES), len(widths), -1)
        left, r, pi, g = prices(u)
        r_ahead, pi_ahead, g_ahead, aged = shifted(s)
        if timing == "exact":
            older = (old[2] / V) ** (1 + p.psi) * math.exp(-(1 + p.psi) * c.g_V * p.T0)
        else:
            older = old[2] / V * (math.exp(-c.g_V * (T + p.psi * p.T0)) if math.inf > p.T0 else 0)
        expiring = (1 + p.psi) * (aged / V + (middles < last_old) * c.g_V * older)
        trend = p.lam_m + c.g_V - c.g_K
        slopes = [
            ((r - p.rho) / p.gamma + p.n - c.g_K) * C,
            left - C - (p.delta + c.g_K) * K,
            (g - c.g_V) * V,
            (r + p.psi * g + trend) * v - pi + pi_ahead * np.exp(-T * (rbar + lbar + trend)),
            (1 - zeta) * g - p.lam_m * zeta - expiring,
            (r_ahead - r) / T,
            p.psi * (g_ahead - g) / T,
        ]
        return (widths * np.array(slopes)).reshape(len(stacked), -1)

    def joins(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        first, last = first.reshape(len(NAMES), -1), last.reshape(len(NAMES), -1)
        ends = np.where(_STOCKS, first[:, 0] - old, last[:, -1] - new)
        return np.append(ends, first[:, 1:] - last[:, :-1])

    level = np.repeat(new, len(widths))[:, None]
    latest = Relaxed(fences, lambda s: level + 0 * s)
    mesh = np.linspace(0, 1, 30) ** 2
    for rounds in range(1, _MOST_ROUNDS + 1):
        frozen.clear()
        with np.errstate(all="ignore"):
            found = solve_bvp(
                rates,
                joins,
                mesh,
                latest.stacked(mesh),
                tol=1e-5,
                bc_tol=tol,
                max_nodes=_MOST_NODES,
            )
        if not found.success:
            raise SolveError(f"Round {rounds} of the relaxation failed. {found.message}")
        mesh, change = found.x, np.abs(found.y - latest.stacked(found.x)).max()
        latest = Relaxed(fences, found.sol, rounds)
        if change < tol:
            return latest
    raise SolveError(f"The relaxation still moves by {change:.1g} after {_MOST_ROUNDS} rounds.")
