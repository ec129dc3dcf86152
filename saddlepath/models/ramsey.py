"""The Ramsey model of optimal growth.

A planner divides output between consumption and investment, to maximise discounted utility.
"""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def steady_capital(alpha: Any, rho: Any, delta: Any) -> Any:
    """The modified golden rule: the stock whose net return equals the rate of time preference."""
    return (alpha / (rho + delta)) ** (1 / (1 - alpha))


def build(
    alpha: float = 0.3,
    rho: float = 0.04,
    delta: float = 0.06,
    sigma: float = 2.0,
    k0: float = 1.0,
    horizon: float = math.inf,
    k_end: float | str = "free",
) -> pyo.ConcreteModel:
    """On a finite horizon `k_end` is a stock, "steady", or "free" (but not negative)."""
    m = pyo.ConcreteModel()
    m.t = sp.Time(horizon if math.isfinite(horizon) else None)

    positive = {"within": pyo.PositiveReals, "mutable": True}
    m.alpha = pyo.Param(
        initialize=alpha, within=pyo.UnitInterval, mutable=True, doc="capital share"
    )
    m.rho = pyo.Param(initialize=rho, **positive, doc="rate of time preference")
    m.delta = pyo.Param(
        initialize=delta, within=pyo.NonNegativeReals, mutable=True, doc="rate of depreciation"
    )
    m.sigma = pyo.Param(initialize=sigma, **positive, doc="relative risk aversion")
    m.k0 = pyo.Param(initialize=k0, **positive, doc="capital at date 0")

    m.k = pyo.Var(m.t, within=pyo.NonNegativeReals, doc="capital")
    m.c = pyo.Var(m.t, within=pyo.PositiveReals, doc="consumption")
    m.dk = DerivativeVar(m.k, doc="net investment")
    m.y = pyo.Expression(m.t, rule=lambda m, t: m.k[t] ** m.alpha, doc="output")

    m.accumulation = pyo.Constraint(
        m.t, rule=lambda m, t: m.dk[t] == m.y[t] - m.delta * m.k[t] - m.c[t]
    )
    m.endowment = pyo.Constraint(expr=m.k[0] == m.k0)

    if isinstance(k_end, str) and k_end not in ("free", "steady"):
        raise sp.ModelError(f"k_end must be 'free', 'steady' or a number, not {k_end!r}.")
    if math.isinf(horizon) and not isinstance(k_end, str):
        raise sp.ModelError("A number for k_end needs a finite horizon: set horizon too.")
    if math.isfinite(horizon) and k_end != "free":
        left = steady_capital(m.alpha, m.rho, m.delta) if k_end == "steady" else k_end
        m.bequest = pyo.Constraint(expr=m.k[m.t.last()] == left)

    m.U = sp.PresentValue(
        m.t, rate=m.rho, rule=lambda m, t: sp.crra(m.c[t], m.sigma), doc="discounted utility"
    )
    m.welfare = pyo.Objective(expr=m.U, sense=pyo.maximize)
    return m
