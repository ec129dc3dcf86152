"""Growth through R&D with patents of finite length (Lin and Shampine, 2015).

The economy rests in the steady state of patents that last T0 years, until at date 0 the length
becomes T1. Every variable is divided by its long-run trend, as in the paper.
"""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp
from saddlepath.data.lin_shampine import CALIBRATIONS

TIMINGS = ("published", "exact")
MEANINGS = {
    "alpha": "capital share",
    "sigma": "substitutability of capital goods",
    "delta": "rate of depreciation",
    "phi1": "knowledge spillover in research",
    "phi2": "returns to research spending",
    "mu": "productivity of research",
    "psi": "designs made obsolete by each net new one",
    "lam_m": "hazard of imitation",
    "rho": "rate of time preference",
    "gamma": "relative risk aversion",
    "n": "population growth",
    "g_h": "growth of labour efficiency",
    "T0": "old patent length",
    "T1": "new patent length",
}

# The formulas below serve for numbers and for Params. `let` may give each result a name.
Let = Callable[[str, Any], Any]


def _unnamed(name: str, value: Any) -> Any:
    return value


def _exp(x: Any) -> Any:
    return math.e**x if isinstance(x, complex) else pyo.exp(x)


def constants(p: Any, let: Let = _unnamed) -> SimpleNamespace:
    """What the patent length does not affect: the markup, the trends and the long-run rates."""
    eta = let("eta", 1 / (p.sigma * p.alpha))
    epsilon = let("epsilon", 1 / (1 - p.sigma * p.alpha))
    kappa = let("kappa", 1 / (epsilon * p.sigma * (1 - p.alpha)))
    theta = let("theta", p.phi2 / (1 - p.phi1 - kappa * p.phi2))
    g_V = let("g_V", theta * (p.n + p.g_h))
    g_K = let("g_K", (1 + kappa * theta) * (p.n + p.g_h))
    r = let("r_star", p.rho + p.gamma * (g_K - p.n))
    return SimpleNamespace(
        eta=eta, epsilon=epsilon, kappa=kappa, theta=theta, g_V=g_V, g_K=g_K, r=r
    )


def _efficiency(p: Any, c: Any, zeta: Any) -> Any:
    """Productivity, as monopoly pricing of a share zeta of capital goods lowers it."""
    return (c.eta ** (1 - c.epsilon) * zeta + 1 - zeta) ** (1 / p.sigma) / (
        c.eta**-c.epsilon * zeta + 1 - zeta
    ) ** p.alpha


def _margin(c: Any, zeta: Any) -> Any:
    return (c.eta - 1) / ((1 - zeta) * c.eta**c.epsilon + zeta * c.eta)


def steady_state(p: Any, T: Any, c: Any = None, let: Let = _unnamed) -> SimpleNamespace:
    """The steady state of patents that last T years, in closed form."""
    c = c or constants(p)
    gross = (1 + p.psi) * c.g_V
    R = let("R", c.r + gross + p.lam_m - c.g_K)
    zeta = let("zeta", c.g_V * (1 - (1 + p.psi) * _exp(-gross * T)) / (c.g_V + p.lam_m))
    z, q = let("z", _efficiency(p, c, zeta)), let("q", _margin(c, zeta))
    annuity = let("a", (1 - _exp(-R * T)) / R)
    k = let("k", p.alpha * (1 - q * zeta) / (c.r + p.delta))
    sK, sV = (p.delta + c.g_K) * k, let("sV", gross * p.alpha * q * annuity)
    V = let(
        "V",
        (z * sV * (z * k) ** (p.alpha / (1 - p.alpha)) * (p.mu / gross) ** (1 / p.phi2)) ** c.theta,
    )
    K = let("K", V**c.kappa * (z * k) ** (1 / (1 - p.alpha)))
    C = let("C", (1 - sK - sV) * K / k)
    v = p.alpha * q * annuity * K / (k * V)
    return SimpleNamespace(C=C, K=K, V=V, v=v, zeta=zeta, Y=K / k, z=z, sK=sK, sV=sV)


def parameters(calibration: str = "benchmark", **changes: float | None) -> SimpleNamespace:
    """A calibration with changes. Unless given, mu makes the old stock of designs 1."""
    if calibration not in CALIBRATIONS:
        raise sp.ModelError(
            f"calibration must be 'benchmark' or 'alternative', not {calibration!r}."
        )
    if unknown := sorted(set(changes) - set(MEANINGS)):
        raise sp.ModelError(f"The patents economy has no parameter {', '.join(unknown)}.")
    given = {name: float(value) for name, value in changes.items() if value is not None}
    p = SimpleNamespace(**{**CALIBRATIONS[calibration], "mu": 1.0, **given})
    _require(0 < p.sigma * p.alpha < 1, "The markup 1/(sigma alpha) must be above 1.")
    _require(p.T0 > 0 and p.T1 > 0, "The patent lengths T0 and T1 must be above 0.")
    _require(p.n + p.g_h > 0, "n + g_h must be above 0, or research dies out.")
    kappa = (1 - p.sigma * p.alpha) / (p.sigma * (1 - p.alpha))
    _require(
        p.phi1 + kappa * p.phi2 < 1, f"phi1 + {kappa:.4g} phi2 must be below 1, or growth explodes."
    )
    c = constants(p)
    _require(
        c.r > c.g_K,
        f"Welfare diverges: growth, {c.g_K:.4g}, is not below interest, {c.r:.4g}. Raise rho.",
    )
    try:
        if "mu" not in given:
            p.mu = (1 + p.psi) * c.g_V  # near its value, so that no power overflows
            p.mu *= steady_state(p, p.T0).V ** (-p.phi2 / c.theta)
        least = min(steady_state(p, T).C for T in (p.T0, p.T1))
    except ArithmeticError:
        least = 0.0
    _require(
        least > 0,
        "A steady state has no positive consumption that a float can hold. Lower phi1 or phi2, or "
        "lengthen the shorter patent.",
    )
    return p


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise sp.ModelError(message)


def build(
    calibration: str = "benchmark", timing: str = "published", **changes: float | None
) -> pyo.ConcreteModel:
    """The equilibrium after the reform. `changes` are any of the parameters in MEANINGS.

    `timing` says when patents from before the reform expire. Under "exact" they keep their term.
    "published" is the convention that gives the paper's numbers, and is inferred from them.
    """
    _require(timing in TIMINGS, f"timing must be 'published' or 'exact', not {timing!r}.")
    p = parameters(calibration, **changes)
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    for name, doc in MEANINGS.items():
        value = getattr(p, name)
        # An infinite length changes the equations, so it cannot be set afterwards.
        m.add_component(
            name,
            pyo.Param(initialize=value, mutable=math.isfinite(value), within=pyo.Reals, doc=doc),
        )

    def named(suffix: str) -> Let:
        def let(name: str, value: Any) -> Any:
            m.add_component(name + suffix, pyo.Expression(expr=value))
            return m.component(name + suffix)

        return let

    def path(doc: str, rule: Callable[[Any], Any]) -> Any:
        return pyo.Expression(m.t, rule=lambda m, t: rule(t), doc=doc)

    c = constants(m, named(""))
    old = steady_state(m, m.T0, c, named("_old"))
    new = steady_state(p, p.T1)

    m.C = pyo.Var(m.t, within=pyo.PositiveReals, initialize=new.C, doc="consumption")
    m.K = pyo.Var(m.t, within=pyo.PositiveReals, initialize=new.K, doc="capital")
    m.V = pyo.Var(m.t, within=pyo.PositiveReals, initialize=new.V, doc="stock of designs")
    m.v = pyo.Var(m.t, within=pyo.PositiveReals, initialize=new.v, doc="price of a new patent")
    m.zeta = pyo.Var(m.t, initialize=new.zeta, doc="monopoly share")
    m.dC, m.dK, m.dV = DerivativeVar(m.C), DerivativeVar(m.K), DerivativeVar(m.V)
    m.dv, m.dzeta = DerivativeVar(m.v), DerivativeVar(m.zeta)

    m.z = path("efficiency", lambda t: _efficiency(m, c, m.zeta[t]))
    m.q = path("profit margin", lambda t: _margin(c, m.zeta[t]))
    m.Y = path("output", lambda t: m.z[t] * m.V[t] ** (m.kappa * (1 - m.alpha)) * m.K[t] ** m.alpha)
    m.r = path(
        "interest rate", lambda t: (1 - m.q[t] * m.zeta[t]) * m.alpha * m.Y[t] / m.K[t] - m.delta
    )
    m.pi = path("profit of a monopoly", lambda t: m.alpha * m.q[t] * m.Y[t] / m.V[t])
    m.I = path(
        "research spending", lambda t: (m.mu * m.v[t] * m.V[t] ** m.phi1) ** (1 / (1 - m.phi2))
    )
    m.N = path("net new designs", lambda t: m.I[t] / ((1 + m.psi) * m.v[t]))
    m.g = path("rate of innovation", lambda t: m.N[t] / m.V[t])
    m.lam = path("hazard of creative destruction", lambda t: m.psi * m.g[t])
    m.sV = path("research share of output", lambda t: m.I[t] / m.Y[t])
    m.sK = path("investment share of output", lambda t: 1 - m.sV[t] - m.C[t] / m.Y[t])

    if math.isfinite(p.T1):
        m.interest = sp.LeadIntegral(m.r, by=m.T1, doc="interest over the life of a new patent")
        m.risk = sp.LeadIntegral(m.lam, by=m.T1, doc="hazard over the life of a new patent")
        m.pi_end = sp.LeadVar(m.pi, by=m.T1, doc="profit when a new patent expires")
        # Patents from before the reform are counted apart, so these histories are zero.
        m.N_past = sp.LagVar(m.N, by=m.T1, history=0, doc="net new designs a term ago")
        m.risk_past = sp.LagIntegral(m.lam, by=m.T1, history=0, doc="hazard over the past term")
        m.rbar = path("mean interest rate ahead", lambda t: m.interest[t] / m.T1)
        m.lbar = path("mean hazard ahead", lambda t: m.risk[t] / m.T1)

    def lost_at_expiry(t: Any) -> Any:
        if math.isinf(p.T1):
            return 0
        return m.pi_end[t] * pyo.exp(-m.T1 * (m.rbar[t] + m.lbar[t] + m.lam_m + m.g_V - m.g_K))

    def new_expiries(t: Any) -> Any:
        if math.isinf(p.T1):
            return 0
        return m.N_past[t] / m.V[t] * pyo.exp(-m.risk_past[t] - m.g_V * m.T1)

    def old_expiries(t: Any) -> Any:
        if math.isinf(p.T0) or (timing == "published" and math.isinf(p.T1)):
            return 0
        if timing == "exact":
            share = (old.V / m.V[t]) ** (1 + m.psi) * pyo.exp(-(1 + m.psi) * m.g_V * m.T0)
            return pyo.Expr_if(t <= m.T0, m.g_V * share, 0)
        share = old.V / m.V[t] * pyo.exp(-m.g_V * (m.T1 + m.psi * m.T0))
        return pyo.Expr_if(t <= m.T1, m.g_V * share, 0)

    m.X = path("net rate of expiry", lambda t: old_expiries(t) + new_expiries(t))

    @m.Constraint(m.t)
    def euler(m: Any, t: Any) -> Any:
        return m.dC[t] == ((m.r[t] - m.rho) / m.gamma + m.n - m.g_K) * m.C[t]

    @m.Constraint(m.t)
    def accumulation(m: Any, t: Any) -> Any:
        return m.dK[t] == m.Y[t] - m.C[t] - m.I[t] - (m.delta + m.g_K) * m.K[t]

    @m.Constraint(m.t)
    def innovation(m: Any, t: Any) -> Any:
        return m.dV[t] == (m.g[t] - m.g_V) * m.V[t]

    @m.Constraint(m.t)
    def arbitrage(m: Any, t: Any) -> Any:
        required = m.r[t] + m.lam[t] + m.lam_m + m.g_V - m.g_K
        return m.dv[t] == required * m.v[t] - m.pi[t] + lost_at_expiry(t)

    @m.Constraint(m.t)
    def monopolies(m: Any, t: Any) -> Any:
        return m.dzeta[t] == (1 - m.zeta[t]) * m.g[t] - m.lam_m * m.zeta[t] - (1 + m.psi) * m.X[t]

    m.first_K = pyo.Constraint(expr=m.K[0] == old.K)
    m.first_V = pyo.Constraint(expr=m.V[0] == old.V)
    m.first_zeta = pyo.Constraint(expr=m.zeta[0] == old.zeta)

    # Population growth and the trend of consumption both go into the discount rate.
    m.U = sp.PresentValue(
        m.t, rate=m.r_star - m.g_K, rule=lambda m, t: sp.crra(m.C[t], m.gamma), doc="welfare"
    )
    return m


def omega(solution: Any) -> float:
    """The reform's consumption equivalent against the old steady state: equation (29)."""
    felicity = solution.value("U") * (solution.value("r_star") - solution.value("g_K"))
    gap = 1 - solution.parameters["gamma"]
    steady = math.exp(math.log1p(gap * felicity) / gap if gap else felicity)
    return steady / solution.value("C_old") - 1
