"""What follows from the closed-form steady state: the paper's tables, and its optimal length."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from saddlepath.models import patents

LABELS = {
    "C": "consumption",
    "K": "capital",
    "V": "stock of designs",
    "v": "price of a new patent",
    "zeta": "monopoly share",
    "gY": "growth of output",
    "gy": "growth of output per head",
    "gTFP": "growth of total factor productivity",
    "gV": "growth of designs",
    "sV": "research share of output",
    "sK": "investment share of output",
    "K/Y": "capital over output",
    "r": "interest rate",
    "lam": "hazard of creative destruction",
    "premium": "risk premium",
    "markup": "mean markup",
    "Te": "life expectancy of a new patent",
}


def facts(p: Any, T: float) -> dict[str, float]:
    """Everything in LABELS, in the steady state of patents that last T years."""
    c, s = patents.constants(p), patents.steady_state(p, T)
    hazard = p.psi * c.g_V + p.lam_m
    return {name: getattr(s, name) for name in ("C", "K", "V", "v", "zeta", "sV", "sK")} | {
        "gY": c.g_K,
        "gy": c.g_K - p.n,
        "gTFP": (1 - p.alpha) * (c.g_K - p.n),
        "gV": c.g_V,
        "K/Y": s.K / s.Y,
        "r": c.r,
        "lam": p.psi * c.g_V,
        "premium": hazard,
        "markup": 1 + (c.eta - 1) * s.zeta,
        "Te": -math.expm1(-hazard * T) / hazard if hazard else T,
    }


def elasticities(p: Any, T: float) -> dict[str, float]:
    """d ln x / d zeta across steady states, as in Appendix C. That of C is income less saving."""
    s = patents.steady_state(p, complex(T, 1e-20))  # a complex step loses no digits
    saving = s.sK + s.sV
    levels = {name: getattr(s, name) for name in ("C", "Y", "K", "V", "z", "sK", "sV")} | {
        "s": saving
    }
    found = {name: x.imag / x.real / s.zeta.imag for name, x in levels.items()}
    return found | {"income": found["Y"], "saving": found["s"] * saving.real / (1 - saving.real)}


def gross_rate(p: Any) -> float:
    """The long-run rate at which patents are granted."""
    return (1 + p.psi) * patents.constants(p).g_V


def shortest_length(p: Any) -> float:
    """Below this length the paper's equation for the monopoly share makes it negative."""
    return math.log1p(p.psi) / gross_rate(p)


def optimal_length(p: Any) -> float:
    """The length, perhaps infinite, that gives the most consumption in the steady state."""

    def slope(T: float) -> float:
        return elasticities(p, T)["C"]

    lengths = (np.geomspace(1e-4, 200, 200) / gross_rate(p)).tolist()
    rising = [slope(T) > 0 for T in lengths]
    peaks = [
        brentq(slope, lengths[i], lengths[i + 1])
        for i in range(len(lengths) - 1)
        if rising[i] and not rising[i + 1]
    ]
    ends = [math.inf] if rising[-1] or not peaks else []
    return max(peaks + ends, key=lambda T: patents.steady_state(p, T).C)
