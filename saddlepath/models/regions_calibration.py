"""The parameters of the multiregional economy, and the balanced path that calibrates it.

Balanced paths form a continuum. The calibration takes the one with equal assets per worker and a
geometric mean of one blueprint a region, and finds the psi at which it grows at the target rate.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

import saddlepath as sp
from saddlepath.models.geography import Geography


@dataclass(frozen=True)
class Parameters:
    """The paper's Table 5, with gamma and eta as in its text. `lam` is its lambda."""

    alpha: float = 0.35
    beta: float = 0.15
    gamma: float = 0.3
    eta: float = 0.2
    eps: float = 0.6
    rho: float = 0.01
    delta: float = 0.05
    theta: float = 0.8
    sigma: float = 6.0
    zeta: float = 20.0
    lam: float = 20.0
    mu: float = 0.1
    phi: float = 1.0
    growth: float = 0.02
    trade_markup: float = 1.5
    innovation_cost: str = "linear"
    t_full: float = 20.0
    t_end: float = 30.0

    def __post_init__(self) -> None:
        if self.innovation_cost not in ("linear", "exp"):
            raise sp.ModelError(
                f"innovation_cost must be 'linear' or 'exp', not {self.innovation_cost!r}."
            )
        if abs((shares := self.alpha + self.beta + self.gamma + self.eta) - 1) > 1e-12:
            raise sp.ModelError(
                f"The input shares alpha, beta, gamma and eta must add up to 1, not {shares:.12g}. "
                "Change two of them together."
            )
        if self.rho <= (least := (1 - 1 / self.theta) * self.growth):
            raise sp.ModelError(
                f"Welfare diverges: rho must exceed (1 - 1/theta) * growth = {least:.6g}."
            )
        if not 0 <= self.t_full < self.t_end:
            raise sp.ModelError(
                f"The subsidy is phased out from t_full to t_end, so t_end ({self.t_end:g}) must "
                f"come after t_full ({self.t_full:g})."
            )

    def openness(self, hours: np.ndarray) -> np.ndarray:
        """Theta^(1 - sigma), where the trade cost Theta is `trade_markup` at 28 hours."""
        return self.trade_markup ** (hours / 28 * (1 - self.sigma))

    def nearness(self, hours: np.ndarray) -> np.ndarray:
        """The weight of one region's blueprints in another's learning."""
        return np.exp(-self.mu * hours)


@lru_cache(maxsize=4)
def balanced_path(geography: Geography, p: Parameters) -> dict[str, Any]:
    """psi, and each variable by region at date 0 of the calibration path."""
    # With no distances, prices are equal and blueprints follow labour. Move out from there.
    n, log_labour = len(geography), np.log(geography.labour)
    point = np.concatenate([np.zeros(n), log_labour - log_labour.mean()])
    reached, stride = 0.0, 1.0
    while reached < 1:
        goal = min(reached + stride, 1.0)
        found = _Balance(p, geography.labour, goal * geography.hours).solved(point)
        if found is not None:
            point, reached, stride = found, goal, 2 * stride
        elif (stride := stride / 4) < 1e-3:
            raise sp.SolveError(
                "No balanced path was found on which every region innovates: it ends at "
                f"{reached:.0%} of the map's travel times. Check that these are in hours, or "
                "lower mu or trade_markup."
            )
    balance = _Balance(p, geography.labour, geography.hours)
    # The numeraire: c is homogeneous of degree theta in prices, and its geometric mean is 1.
    point[:n] -= np.log(balance.levels(point[None])["c"]).mean() / p.theta
    levels = {name: values[0] for name, values in balance.levels(point[None]).items()}
    return levels | {"psi": float(levels["psi"].mean())}


class _Balance:
    """The balanced path as a function of log pm and log N. Each row of `points` is one trial."""

    def __init__(self, p: Parameters, labour: np.ndarray, hours: np.ndarray) -> None:
        self.p, self.labour = p, labour
        self.openness, self.nearness = p.openness(hours), p.nearness(hours)

    def levels(self, points: np.ndarray) -> dict[str, Any]:
        p, L = self.p, self.labour
        pm, N = np.split(np.exp(points), 2, axis=1)
        gN = p.growth * (p.sigma - 1) * p.alpha / (p.eta + (1 - p.eps) * (p.alpha + p.beta))
        chi = 1 - (p.eta + p.beta * (1 - p.eps)) / (p.alpha * (p.sigma - 1))
        i, real_interest = p.delta + p.growth, p.rho + p.growth / p.theta
        offer = N * pm ** (1 - p.sigma)
        pd = (offer @ self.openness) ** (1 / (1 - p.sigma))
        pc = pm**p.eps * pd ** (1 - p.eps)
        q = pc * (1 + p.zeta * i)
        r = (real_interest + p.delta) * q - pc * p.zeta * i**2 / 2
        M = L / p.alpha * (pm ** (1 - p.gamma) / (p.phi * r**p.beta * pd**p.eta)) ** (1 / p.alpha)
        K = p.beta * M / r
        J = pc * K * i * (1 + p.zeta * i / 2)
        # Blueprints are worth their discounted profits, v N = worth * S, and S = share * M less
        # eps C. Assets depend on the world's S alone, which the world's budget gives.
        payout = real_interest - p.growth
        worth = 1 / ((p.sigma - 1) * (payout + gN))
        spare = (1 - p.gamma) * M - p.eps * (J + p.alpha * M)
        capital = (q * K).sum(axis=1, keepdims=True)
        world_sales = (spare.sum(axis=1, keepdims=True) - p.eps * payout * capital) / (
            1 + worth * (gN + p.eps * payout)
        )
        A = L / L.sum() * (capital + worth * world_sales)
        C = p.alpha * M + payout * A
        D = (1 - p.eps) * (C + J) + p.eta * M
        S = (p.sigma - 1) / p.sigma * offer * ((D * pd ** (p.sigma - 1)) @ self.openness.T)
        v, P = worth * S / N, N @ self.nearness.T
        congestion = 1 + p.lam * gN if p.innovation_cost == "linear" else np.exp(p.lam * gN)
        demand = p.eps * (C + J) + p.gamma * M + v * N * gN + S
        return {
            **{"K": K, "N": N, "A": A, "q": q, "v": v, "pm": pm, "pd": pd, "P": P, "M": M, "S": S},
            "c": C / pc ** (1 - p.theta),
            "psi": v * P**chi / (pm * congestion),
            "excess_demand": np.log(demand / M),
        }

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """Equal excess demands, which Walras' law makes zero, and one psi for all regions.

        The scales of pm and N are free, so each set of equations also holds one mean at zero.
        """
        at = self.levels(points)
        gaps = (at["excess_demand"], np.log(at["psi"]))
        return np.hstack(
            [
                gap + (logs - gap).mean(axis=1, keepdims=True)
                for gap, logs in zip(gaps, np.split(points, 2, axis=1), strict=True)
            ]
        )

    @np.errstate(all="ignore")
    def solved(self, point: np.ndarray) -> np.ndarray | None:
        """Newton's method, with derivatives by complex steps. None if it does not converge."""
        for _ in range(15):
            trials = self.residuals(point + 1e-30j * np.eye(len(point)))
            if not np.isfinite(trials).all():
                break
            if np.abs(trials[0].real).max() < 1e-12:
                return point
            try:
                step = np.linalg.solve(trials.imag.T / 1e-30, trials[0].real)
            except np.linalg.LinAlgError:
                break
            point = point - step / max(1.0, np.abs(step).max())
        return None
