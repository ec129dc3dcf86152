"""Recombinant growth: Privileggi (2010), and Privileggi and Marsiglio (2018).

New ideas come from combining old ones, so their unit cost falls as knowledge grows. A planner
divides output between consumption, capital and research. Nothing here says when research stops,
runs at its cap or follows the turnpike: `solve` finds that.
"""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def build(
    alpha: float = 0.5,
    rho: float = 0.04,
    theta: float = 1.0,
    sigma: float = 1.0,
    beta: float = 0.01429,
    tau: float = 0.5,
    A0: float = 2.2190,
    k0: float = 887.6010,
    cap: str = "output",
) -> pyo.ConcreteModel:
    """The planner's problem. The defaults are those of the 2018 paper."""
    _check(alpha, rho, theta, sigma, beta, tau, A0, k0, cap)
    m = pyo.ConcreteModel(name="Recombinant growth")
    m.t = sp.Time()
    m.alpha = pyo.Param(initialize=alpha, mutable=True, doc="capital share")
    m.rho = pyo.Param(initialize=rho, mutable=True, doc="discount rate")
    m.theta = pyo.Param(initialize=theta, mutable=True, doc="productivity")
    m.sigma = pyo.Param(initialize=sigma, mutable=True, doc="relative risk aversion")
    m.beta = pyo.Param(initialize=beta, mutable=True, doc="success rate of new ideas")
    m.tau = pyo.Param(
        initialize=tau, mutable=True, within=pyo.UnitInterval, doc="tax on research profits"
    )

    m.k = pyo.Var(m.t, within=pyo.PositiveReals, doc="capital")
    m.A = pyo.Var(m.t, bounds=(1.5, None), doc="knowledge")
    m.c = pyo.Var(m.t, within=pyo.PositiveReals, doc="consumption")
    m.G = pyo.Var(m.t, within=pyo.NonNegativeReals, doc="research spending")
    m.dk = DerivativeVar(m.k, doc="investment in capital")
    m.dA = DerivativeVar(m.A, doc="new knowledge")

    @m.Expression(m.t, doc="output")
    def y(m: pyo.ConcreteModel, t: float) -> pyo.Expression:
        return m.theta * m.k[t] ** m.alpha * m.A[t] ** (1 - m.alpha)

    @m.Expression(m.t, doc="unit cost of knowledge")
    def phi(m: pyo.ConcreteModel, t: float) -> pyo.Expression:
        return cost_of_knowledge(m.A[t], m.beta, m.tau)

    m.capital = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == m.y[t] - m.c[t] - m.G[t])
    m.knowledge = pyo.Constraint(m.t, rule=lambda m, t: m.dA[t] == m.G[t] / m.phi[t])
    if cap == "output":
        m.cap = pyo.Constraint(m.t, rule=lambda m, t: m.G[t] <= m.y[t])
    else:
        m.cap = pyo.Constraint(m.t, rule=lambda m, t: m.G[t] <= m.k[t] + m.y[t] - m.c[t])

    m.k[0].fix(k0)
    m.A[0].fix(A0)
    m.U = sp.PresentValue(
        m.t, rate=m.rho, rule=lambda m, t: sp.crra(m.c[t], m.sigma), doc="welfare"
    )
    m.planner = pyo.Objective(expr=m.U, sense=pyo.maximize)
    return m


def cost_of_knowledge(A: Any, beta: Any, tau: Any) -> Any:
    """The output that one more unit of knowledge takes, with the researchers' untaxed profit."""
    w = (2 * A - 1) / (2 * A - 3)
    return ((1 - tau) * w**2 + tau * w) / beta


def turnpike(A: Any, alpha: Any, beta: Any, tau: Any) -> Any:
    """The capital at which research and capital earn the same."""
    return alpha / (1 - alpha) * cost_of_knowledge(A, beta, tau) * A


def sequence(path: sp.Solution) -> str:
    """The arcs in letters: Zero research, its Maximum, the Turnpike, or Stagnation for ever."""
    letters = ["M" if "cap" in arc.binding else "Z" if arc.binding else "T" for arc in path.arcs]
    return "".join(letters[:-1]) + letters[-1].replace("Z", "S")


def long_run_interest(alpha: float, theta: float, beta: float) -> float:
    """The return on capital on the turnpike, once the cost of knowledge has reached 1/beta."""
    return theta * alpha * (alpha / ((1 - alpha) * beta)) ** (alpha - 1)


def _check(
    alpha: float,
    rho: float,
    theta: float,
    sigma: float,
    beta: float,
    tau: float,
    A0: float,
    k0: float,
    cap: str,
) -> None:
    if not A0 > 1.5:
        raise sp.ModelError(
            f"A0 must be above 3/2, where the cost of knowledge is infinite, not {A0:g}."
        )
    if not 0 <= tau <= 1:
        raise sp.ModelError(f"The tax tau must lie in [0, 1], not at {tau:g}.")
    if cap not in ("output", "wealth"):
        raise sp.ModelError(f"cap must be 'output' or 'wealth', not {cap!r}.")
    if not (0 < alpha < 1 and all(value > 0 for value in (rho, theta, sigma, beta, k0))):
        raise sp.ModelError(
            "alpha must lie between 0 and 1, and rho, theta, sigma, beta and k0 above 0."
        )
    if rho <= (1 - sigma) * (interest := long_run_interest(alpha, theta, beta)):
        raise sp.ModelError(
            f"Welfare is unbounded: rho = {rho:g} must exceed (1 - sigma) times the long-run "
            f"interest rate, that is {(1 - sigma) * interest:.6g}. Raise rho or sigma, or lower "
            "beta."
        )
