"""Harashima (2023): endogenous growth among households that follow a rule of thumb.

Households save when their ratio of wage to capital exceeds the one at which they feel the maximum
degree of comfortability (MDC). Firms split the saving between capital and technology. `build`
declares that economy, for `sp.simulate`, and `planner` the Ramsey problem of Appendix 4.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp

FORMULAS = ("1", "2", "2-a", "2-b")
TRANSFERS = ("none", "printed", "scaled")
periods = 300  # a model file that defines this is simulated

ByGroup = float | Sequence[float]  # one value for all groups, or one for each


def build(
    alpha: float = 0.65,
    theta: ByGroup = 0.04,
    gamma: ByGroup = 0.5,
    varpi_m: float = 0.3,
    v: float = 10.0,
    L: float = 1e8,
    rho: float = 0.0,
    A0: float = 1.0,
    k0: ByGroup = 1.0,
    omega: ByGroup = 1.0,
    entry: ByGroup = 0,
    formula: str = "2",
    chi: ByGroup = 0.0,
    zeta: ByGroup = 0.01,
    transfer: str = "none",
    T_low: float = -0.1,
    T_high: float = 0.5,
    epsilon: ByGroup = 2.0,
    periods: float = periods,
) -> pyo.ConcreteModel:
    """Lists make groups, numbered from 1. A single group's variables have no index but the date.

    A group whose `entry` is after period 0 owns nothing until then, whatever its `k0`.
    """
    own = by_group(
        theta=theta,
        gamma=gamma,
        k0=k0,
        omega=omega,
        entry=entry,
        chi=chi,
        zeta=zeta,
        epsilon=epsilon,
    )
    H, formula = len(own["entry"]), str(formula)
    _check(formula, transfer, own["entry"])

    m = pyo.ConcreteModel()
    m.t = sp.Time(periods)
    _technology(m, alpha, varpi_m, v, L, rho)
    m.A0 = _positive(A0, "technology in period 0")
    if H > 1:
        m.groups = pyo.RangeSet(H)
        m.entry = pyo.Param(
            m.groups, initialize=dict(enumerate(own["entry"], start=1)), doc="first period"
        )
    # With one group `sets` and each index `i` are empty, and the same rules serve.
    sets, groups = ([m.groups], [(i,) for i in m.groups]) if H > 1 else ([], [()])
    enters = dict(zip(groups, own["entry"], strict=True))

    def parameter(name: str, doc: str, within: Any = pyo.PositiveReals) -> Callable[[Any], Any]:
        values = dict(enumerate(own[name], start=1)) if sets else own[name][0]
        m.add_component(
            name, pyo.Param(*sets, initialize=values, within=within, mutable=True, doc=doc)
        )
        return lambda i: m.component(name)[i or None]

    def each(kind: Any, rule: Callable[..., Any], **more: Any) -> Any:
        return kind(*sets, m.t, rule=lambda m, *index: rule(m, index[:-1], index[-1]), **more)

    def has_entered(i: Any, t: Any) -> bool:
        return not enters[i] or t >= enters[i]

    def active(t: Any) -> list[Any]:
        return [i for i in groups if has_entered(i, t)]

    def mean(term: Callable[[Any], Any], t: Any) -> Any:
        return sum(map(term, active(t))) / len(active(t))

    theta_ = parameter("theta", "rate of time preference")
    gamma_ = parameter("gamma", "speed at which consumption adjusts")
    omega_ = parameter("omega", "productivity")
    epsilon_ = parameter("epsilon", "relative risk aversion, for welfare only")
    k0_ = parameter("k0", "capital owned in period 0", pyo.NonNegativeReals)

    # One of several groups may be in debt to the others.
    m.k = pyo.Var(*sets, m.t, within=pyo.Reals if sets else pyo.PositiveReals, doc="capital owned")
    m.c = pyo.Var(*sets, m.t, within=pyo.NonNegativeReals, doc="consumption")
    m.A = pyo.Var(m.t, within=pyo.PositiveReals, doc="technology")
    m.dk, m.dA = DerivativeVar(m.k), DerivativeVar(m.A)
    m.endowment = pyo.ConstraintList()
    for i in groups:
        m.endowment.add(m.k[*i, 0] == (0 if enters[i] else k0_(i)))
    m.first_technology = pyo.Constraint(expr=m.A[0] == m.A0)

    if sets:
        m.k_bar = pyo.Var(m.t, within=pyo.PositiveReals, doc="capital used")
        m.arbitrage = pyo.Constraint(
            m.t, rule=lambda m, t: m.k_bar[t] == mean(lambda i: m.k[*i, t], t)
        )
    used = m.k_bar if sets else m.k
    m.y = pyo.Expression(
        m.t,
        rule=lambda m, t: (mean(omega_, t) * m.A[t]) ** m.alpha * used[t] ** (1 - m.alpha),
        doc="output",
    )
    m.r = pyo.Expression(
        m.t, rule=lambda m, t: (1 - m.alpha) * m.y[t] / used[t], doc="interest rate"
    )

    def wage(m: Any, i: Any, t: Any) -> Any:
        share = omega_(i) / mean(omega_, t) if sets else 1
        return m.alpha * share * m.y[t] if has_entered(i, t) else 0

    m.w = each(pyo.Expression, wage, doc="wage")
    m.x = each(pyo.Expression, lambda m, i, t: m.w[*i, t] + m.r[t] * m.k[*i, t], doc="income")
    m.s = each(pyo.Expression, lambda m, i, t: m.x[*i, t] - m.c[*i, t], doc="saving")

    if formula in ("2-a", "2-b"):
        chi_ = parameter("chi", "felt distance from the average household", pyo.Reals)
    if formula == "2-b":
        zeta_ = parameter("zeta", "speed at which that distance is revised", pyo.NonNegativeReals)
        m.distance = pyo.Var(*sets, m.t, doc="felt distance, as revised")
        m.distance_before = sp.LagVar(m.distance, by=1, history=0)
        m.r_before = sp.LagVar(m.r, by=1, history=0)

        def revision(m: Any, i: Any, t: Any) -> Any:
            if t < 1:
                return m.distance[*i, t] == chi_(i)
            raw, before = (
                m.w[*i, t] / m.k[*i, t] * (1 - m.alpha) / m.alpha,
                m.distance_before[*i, t],
            )
            return m.distance[*i, t] == before + zeta_(i) * (raw - m.r_before[t] - before)

        m.revision = each(pyo.Constraint, revision)

    def consumption(m: Any, i: Any, t: Any) -> Any:
        if not has_entered(i, t):
            return m.c[*i, t] == 0
        if formula == "1":
            comfort = theta_(i) * m.alpha / (1 - m.alpha) * m.k[*i, t] / m.w[*i, t]
        elif formula == "2":
            comfort = theta_(i) / m.r[t]
        else:
            comfort = theta_(i) / (m.r[t] + (chi_(i) if formula == "2-a" else m.distance[*i, t]))
        return m.c[*i, t] == m.x[*i, t] * comfort ** gamma_(i)

    m.consumption = each(pyo.Constraint, consumption)

    if transfer != "none":
        m.T_low = pyo.Param(initialize=T_low, mutable=True, doc="transfer below the target")
        m.T_high = pyo.Param(initialize=T_high, mutable=True, doc="transfer above the target")

        def paid(m: Any, i: Any, t: Any) -> Any:
            # Each pays the next, in a ring. Of two groups only the first pays (Appendix 3).
            if i not in active(t) or (len(active(t)) < 3 and i == active(t)[-1]):
                return 0
            unit = m.A[t] if transfer == "scaled" else 1
            return unit * pyo.Expr_if(m.k[*i, t] > m.k_bar[t], m.T_high, m.T_low)

        m.T = each(pyo.Expression, paid, doc="transfer to the next group")

    def accumulation(m: Any, i: Any, t: Any) -> Any:
        present = active(t)
        if i not in present:
            return m.dk[*i, t] == 0
        net = 0 if transfer == "none" else m.T[*present[present.index(i) - 1], t] - m.T[*i, t]
        return m.dk[*i, t] == m.s[*i, t] - m.v * m.dA[t] / (len(present) * m.L) + net

    m.innovation = pyo.Constraint(
        m.t,
        rule=lambda m, t: (
            m.dA[t] == sum(m.s[*i, t] for i in active(t)) / (m.v * (1 / m.L + len(active(t)) / m.q))
        ),
    )
    m.accumulation = each(pyo.Constraint, accumulation)
    m.U = each(
        sp.PresentValue,
        lambda m, i, t: utility(m.c[*i, t], epsilon_(i)) if has_entered(i, t) else 0,
        rate=m.theta,
        doc="discounted utility",
    )
    return m


def planner(
    alpha: float = 0.65,
    theta: float = 0.04,
    varpi_m: float = 0.3,
    v: float = 10.0,
    L: float = 1e8,
    rho: float = 0.0,
    k0: float = 1.0,
    epsilon: float = 2.0,
    horizon: float = math.inf,
    k_end: float = 0.0,
) -> pyo.ConcreteModel:
    """Appendix 4. Firms keep A = (q/v) k (equation A4.4), so that output is linear in capital.

    On a finite horizon the planner leaves the capital `k_end`.
    """
    m = pyo.ConcreteModel()
    m.t = sp.Time(horizon if math.isfinite(horizon) else None)
    _technology(m, alpha, varpi_m, v, L, rho)
    m.theta = _positive(theta, "rate of time preference")
    m.epsilon = _positive(epsilon, "relative risk aversion")
    m.k0 = _positive(k0, "capital at date 0")
    m.B = pyo.Expression(expr=(m.q / m.v) ** m.alpha, doc="output per unit of capital")
    m.phi = pyo.Expression(expr=m.L / (m.L + m.q), doc="share of saving that becomes capital")

    m.k = pyo.Var(m.t, within=pyo.NonNegativeReals, doc="capital")
    m.c = pyo.Var(m.t, within=pyo.PositiveReals, doc="consumption")
    m.dk = DerivativeVar(m.k)
    m.accumulation = pyo.Constraint(
        m.t, rule=lambda m, t: m.dk[t] == m.phi * (m.B * m.k[t] - m.c[t])
    )
    m.endowment = pyo.Constraint(expr=m.k[0] == m.k0)
    m.U = sp.PresentValue(
        m.t, rate=m.theta, rule=lambda m, t: utility(m.c[t], m.epsilon), doc="discounted utility"
    )
    if math.isfinite(horizon):
        m.k_end = pyo.Param(initialize=k_end, mutable=True, doc="capital left at the end")
        m.bequest = pyo.Constraint(expr=m.k[m.t.last()] == m.k_end)
    elif k_end:
        raise sp.ModelError("k_end needs a finite horizon: set horizon too.")
    m.welfare = pyo.Objective(expr=m.U, sense=pyo.maximize)
    return m


def follower(gamma: float = 0.5, **economy: float) -> pyo.ConcreteModel:
    """The economy of `planner`, with the rule of thumb in place of its objective and bequest."""
    m = planner(**economy, k_end=0.0)
    for name in ("welfare", "bequest", "k_end"):
        m.del_component(name)
    m.gamma = _positive(gamma, "speed at which consumption adjusts")
    m.r = pyo.Expression(expr=(1 - m.alpha) * m.B, doc="interest rate")
    m.consumption = pyo.Constraint(
        m.t, rule=lambda m, t: m.c[t] == m.B * m.k[t] * (m.theta / m.r) ** m.gamma
    )
    return m


def sustainable_growth(
    alpha: float = 0.65,
    theta: ByGroup = 0.04,
    varpi_m: float = 0.3,
    v: float = 10.0,
    omega: ByGroup = 1.0,
    epsilon: ByGroup = 2.0,
) -> float:
    """Equation A1.1: the common growth rate at which every group's optimality conditions hold."""
    own = by_group(theta=theta, omega=omega, epsilon=epsilon)
    social_return = (varpi_m * alpha * np.mean(own["omega"]) / (v * (1 - alpha))) ** alpha
    patience, aversion = (np.average(own[x], weights=own["omega"]) for x in ("theta", "epsilon"))
    return float((social_return - patience) / aversion)


def by_group(**given: ByGroup) -> dict[str, list[float]]:
    """Each parameter as a list with one value a group."""
    lists = {name: np.atleast_1d(values).tolist() for name, values in given.items()}
    H = max(map(len, lists.values()))
    if any(len(values) not in (1, H) for values in lists.values()):
        counts = ", ".join(f"{name} has {len(x)}" for name, x in lists.items() if len(x) != 1)
        raise sp.ModelError(f"Give one value for all groups, or one for each group: {counts}.")
    return {name: values * (H // len(values)) for name, values in lists.items()}


def utility(c: Any, epsilon: Any) -> Any:
    """c^(1 - epsilon)/(1 - epsilon), and ln c at 1."""
    return pyo.log(c) if pyo.value(epsilon) == 1 else c ** (1 - epsilon) / (1 - epsilon)


def _technology(m: Any, alpha: float, varpi_m: float, v: float, L: float, rho: float) -> None:
    m.alpha = pyo.Param(initialize=alpha, within=pyo.UnitInterval, mutable=True, doc="labour share")
    m.varpi_m = _positive(varpi_m, "patent protection over firms a head")
    m.v = _positive(v, "cost of a unit of technology")
    m.L = _positive(L, "population of a group")
    m.rho = pyo.Param(
        initialize=rho, within=pyo.UnitInterval, mutable=True, doc="restraint on spillovers"
    )
    m.q = pyo.Expression(
        expr=m.varpi_m * m.L**m.rho * m.alpha / (1 - m.alpha),
        doc="spending on technology per unit of new capital a head",
    )


def _positive(value: float, doc: str) -> pyo.Param:
    return pyo.Param(initialize=value, within=pyo.PositiveReals, mutable=True, doc=doc)


def _check(formula: str, transfer: str, entry: list[float]) -> None:
    for name, given, known in [("formula", formula, FORMULAS), ("transfer", transfer, TRANSFERS)]:
        if given not in known:
            raise sp.ModelError(f"{name} must be one of {', '.join(known)}, not {given!r}.")
    if min(entry) != 0:
        raise sp.ModelError("Some group must be there from the start: give one an entry of 0.")
    if transfer != "none" and len(entry) == 1:
        raise sp.ModelError("A transfer needs two groups or more, as in gamma = 0.6, 0.4.")
    if formula == "2-b" and max(entry) > 0:
        raise sp.ModelError(
            "Formula 2-b divides by capital owned, and a group with a late entry has none."
        )
