"""Bröcker (2011), "A multiregional endogenous growth model with forward looking agents".

In each region households save, firms install capital, and innovators make blueprints for traded
varieties, the more cheaply the more blueprints are near. Everything is in levels and nominal terms,
with rho as the nominal interest rate. Numbers in comments are the paper's equations.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp
from saddlepath.models.geography import Geography, random_map, seven_regions
from saddlepath.models.regions_calibration import Parameters, balanced_path

__all__ = ["Geography", "Parameters", "build", "random_map", "seven_regions"]

MEANINGS = {
    "alpha": "input share of labour",
    "beta": "input share of capital",
    "gamma": "input share of local goods",
    "eta": "input share of tradables",
    "eps": "share of local goods in final demand",
    "rho": "rate of time preference",
    "delta": "rate of depreciation",
    "theta": "elasticity of intertemporal substitution",
    "zeta": "adjustment cost of investment",
    "lam": "adjustment cost of innovation",
    "phi": "scale of unit cost",
}


def build(
    geography: Geography | None = None,
    subsidy: str | None = None,
    lump_sum_like: Any = None,
    global_portfolio_from: Any = None,
    psi: float | None = None,
    **parameters: Any,
) -> pyo.ConcreteModel:
    """The benchmark, or a policy that comes as a surprise at date 0.

    `subsidy` is "investment" or "innovation". `lump_sum_like` is the Solution under a subsidy,
    whose real payments then go to households instead. Households own their own region's stocks,
    or, given the benchmark's Solution as `global_portfolio_from`, a share of the world's.
    `psi` is calibrated unless given, and `parameters` are fields of `Parameters`.
    """
    if subsidy not in (None, "investment", "innovation"):
        raise sp.ModelError(f"subsidy must be 'investment' or 'innovation', not {subsidy!r}.")
    geography, p = geography or seven_regions(), Parameters(**parameters)
    path = balanced_path(geography, p)

    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.R = pyo.Set(initialize=geography.names, doc="regions")
    for name, doc in MEANINGS.items():
        m.add_component(name, pyo.Param(initialize=getattr(p, name), mutable=True, doc=doc))
    m.psi = pyo.Param(initialize=psi or path["psi"], mutable=True, doc="scale of innovation cost")
    m.L = pyo.Param(m.R, initialize=_by_region(m, geography.labour), mutable=True, doc="labour")

    _variables(m, path)
    _firms(m, p, geography, subsidy)
    _households(m, lump_sum_like)
    _markets(m, p, geography)
    _stocks_at_the_start(m, geography, path)
    _assets_at_the_start(m, global_portfolio_from)
    return m


def _by_region(m: Any, values: Any) -> dict[str, float]:
    return dict(zip(m.R, map(float, values), strict=True))


def _by_pair(m: Any, values: np.ndarray) -> dict[str, dict[str, float]]:
    return {r: _by_region(m, row) for r, row in zip(m.R, values.tolist(), strict=True)}


def _variables(m: Any, path: dict[str, Any]) -> None:
    def regional(name: str, doc: str, within: Any = pyo.PositiveReals) -> pyo.Var:
        level = _by_region(m, path[name])
        return pyo.Var(m.R, m.t, within=within, initialize=lambda m, r, t: level[r], doc=doc)

    m.K = regional("K", "capital")
    m.N = regional("N", "blueprints")
    m.A = regional("A", "assets of households", pyo.Reals)
    m.q = regional("q", "price of installed capital")
    m.v = regional("v", "price of a blueprint")
    m.dK, m.dN, m.dA, m.dq, m.dv = map(DerivativeVar, (m.K, m.N, m.A, m.q, m.v))
    m.pm = regional("pm", "mill price")
    m.pd = regional("pd", "price index of tradables")
    m.P = regional("P", "learning potential")
    m.M = regional("M", "value of output")
    m.S = regional("S", "sales of tradables, at cost")
    m.tau = pyo.Var(m.t, initialize=0, doc="tax rate")
    m.c = pyo.Var(
        m.R, within=pyo.PositiveReals, initialize=_by_region(m, path["c"]), doc="consumption scale"
    )


def _firms(m: Any, p: Parameters, geography: Geography, subsidy: str | None) -> None:
    for name, kind in [("sK", "investment"), ("sN", "innovation")]:
        rates = _by_region(m, geography.subsidy * (subsidy == kind))
        m.add_component(name, pyo.Param(m.R, initialize=rates, mutable=True, doc=f"{kind} subsidy"))
    phases = {0: 1, p.t_full: 1, p.t_end: 0}
    m.f = sp.Schedule(m.t, phases, between="linear", doc="share of the subsidy in force")
    m.chi = pyo.Expression(
        expr=1 - (m.eta + m.beta * (1 - m.eps)) / (m.alpha * (p.sigma - 1)),  # (29)
        doc="strength of spillovers that sustains growth",
    )

    @m.Expression(m.R, m.t, doc="price of final goods")  # (5)
    def pc(m: Any, r: str, t: Any) -> Any:
        return m.pm[r, t] ** m.eps * m.pd[r, t] ** (1 - m.eps)

    @m.Expression(m.R, m.t, doc="wage")  # (16)
    def w(m: Any, r: str, t: Any) -> Any:
        return m.alpha * m.M[r, t] / m.L[r]

    @m.Expression(m.R, m.t, doc="rental rate of capital")  # (17)
    def rent(m: Any, r: str, t: Any) -> Any:
        return m.beta * m.M[r, t] / m.K[r, t]

    @m.Expression(m.R, m.t, doc="wages and rents")
    def GDP(m: Any, r: str, t: Any) -> Any:
        return (m.alpha + m.beta) * m.M[r, t]

    @m.Expression(m.R, m.t, doc="rate of investment")  # (38)
    def i(m: Any, r: str, t: Any) -> Any:
        return (m.q[r, t] / ((1 - m.sK[r] * m.f[t]) * m.pc[r, t]) - 1) / m.zeta

    @m.Expression(m.R, m.t, doc="spending on investment")  # (8)
    def J(m: Any, r: str, t: Any) -> Any:
        return m.pc[r, t] * m.K[r, t] * m.i[r, t] * (1 + m.zeta * m.i[r, t] / 2)

    @m.Expression(m.R, m.t, doc="rate of innovation")  # (41)
    def g(m: Any, r: str, t: Any) -> Any:
        worth = m.v[r, t] * m.P[r, t] ** m.chi / ((1 - m.sN[r] * m.f[t]) * m.pm[r, t] * m.psi)
        return (worth - 1 if p.innovation_cost == "linear" else pyo.log(worth)) / m.lam

    @m.Expression(m.R, m.t, doc="spending on innovation")  # (21), corrected
    def H(m: Any, r: str, t: Any) -> Any:
        return m.v[r, t] * m.N[r, t] * m.g[r, t] / (1 - m.sN[r] * m.f[t])

    @m.Expression(m.R, m.t, doc="value of capital and blueprints")
    def W(m: Any, r: str, t: Any) -> Any:
        return m.q[r, t] * m.K[r, t] + m.v[r, t] * m.N[r, t]

    @m.Constraint(m.R, m.t)  # (7)
    def unit_cost(m: Any, r: str, t: Any) -> Any:
        factors = m.w[r, t] ** m.alpha * m.rent[r, t] ** m.beta
        return m.pm[r, t] == m.phi * factors * m.pm[r, t] ** m.gamma * m.pd[r, t] ** m.eta

    @m.Constraint(m.R, m.t)  # (11)
    def accumulation(m: Any, r: str, t: Any) -> Any:
        return m.dK[r, t] == (m.i[r, t] - m.delta) * m.K[r, t]

    @m.Constraint(m.R, m.t)
    def innovation(m: Any, r: str, t: Any) -> Any:
        return m.dN[r, t] == m.g[r, t] * m.N[r, t]

    @m.Constraint(m.R, m.t)  # (39)
    def capital_arbitrage(m: Any, r: str, t: Any) -> Any:
        saved = (1 - m.sK[r] * m.f[t]) * m.pc[r, t] * m.zeta * m.i[r, t] ** 2 / 2
        return m.dq[r, t] == (m.rho + m.delta) * m.q[r, t] - m.rent[r, t] - saved

    @m.Constraint(m.R, m.t)  # (24)
    def blueprint_arbitrage(m: Any, r: str, t: Any) -> Any:
        return m.dv[r, t] == m.rho * m.v[r, t] - m.S[r, t] / ((p.sigma - 1) * m.N[r, t])


def _households(m: Any, lump_sum_like: Any) -> None:
    @m.Expression(m.R, m.t, doc="spending on consumption")  # (4)
    def C(m: Any, r: str, t: Any) -> Any:
        return m.c[r] * m.pc[r, t] ** (1 - m.theta)

    @m.Expression(m.R, m.t, doc="real consumption per worker")
    def consumption(m: Any, r: str, t: Any) -> Any:
        return m.C[r, t] / (m.pc[r, t] * m.L[r])

    @m.Expression(m.R, m.t, doc="taxable income")
    def Y(m: Any, r: str, t: Any) -> Any:
        return m.w[r, t] * m.L[r] + m.rho * m.A[r, t]

    @m.Expression(m.R, m.t, doc="lump-sum transfer")
    def Z(m: Any, r: str, t: Any) -> Any:
        return 0 if lump_sum_like is None else m.pc[r, t] * lump_sum_like["real_aid", r](t)

    @m.Expression(m.R, m.t, doc="subsidies and transfers received")
    def aid(m: Any, r: str, t: Any) -> Any:
        return m.f[t] * (m.sK[r] * m.J[r, t] + m.sN[r] * m.H[r, t]) + m.Z[r, t]

    @m.Expression(m.R, m.t, doc="aid in final goods")
    def real_aid(m: Any, r: str, t: Any) -> Any:
        return m.aid[r, t] / m.pc[r, t]

    @m.Constraint(m.R, m.t)  # (1)
    def budget(m: Any, r: str, t: Any) -> Any:
        return m.dA[r, t] == (1 - m.tau[t]) * m.Y[r, t] + m.Z[r, t] - m.C[r, t]

    @m.Constraint(m.t)  # (40)
    def government(m: Any, t: Any) -> Any:
        return m.tau[t] * sum(m.Y[s, t] for s in m.R) == sum(m.aid[s, t] for s in m.R)

    m.U = sp.PresentValue(
        m.R,
        m.t,
        rate=m.rho,
        rule=lambda m, r, t: sp.crra(m.consumption[r, t], 1 / m.theta),
        doc="discounted utility",
    )


def _markets(m: Any, p: Parameters, geography: Geography) -> None:
    # The weights are plain numbers, which is why sigma and mu are no mutable Params.
    sigma = p.sigma
    openness = _by_pair(m, p.openness(geography.hours))
    nearness = _by_pair(m, p.nearness(geography.hours))

    @m.Expression(m.R, m.t, doc="demand for tradables")  # (19)
    def D(m: Any, r: str, t: Any) -> Any:
        return (1 - m.eps) * (m.C[r, t] + m.J[r, t]) + m.eta * m.M[r, t]

    @m.Expression(m.R, m.t, doc="varieties, weighted by cheapness")
    def offer(m: Any, r: str, t: Any) -> Any:
        return m.N[r, t] * m.pm[r, t] ** (1 - sigma)

    @m.Expression(m.R, m.t, doc="demand, weighted by lack of competition")
    def market(m: Any, r: str, t: Any) -> Any:
        return m.D[r, t] * m.pd[r, t] ** (sigma - 1)

    @m.Constraint(m.R, m.t)
    def learning(m: Any, r: str, t: Any) -> Any:
        return m.P[r, t] == sum(nearness[r][s] * m.N[s, t] for s in m.R)

    @m.Constraint(m.R, m.t)  # (6)
    def price_index(m: Any, r: str, t: Any) -> Any:
        supply = sum(openness[s][r] * m.offer[s, t] for s in m.R)
        return m.pd[r, t] == supply ** (1 / (1 - sigma))

    @m.Constraint(m.R, m.t)  # (18)
    def sales(m: Any, r: str, t: Any) -> Any:
        access = sum(openness[r][s] * m.market[s, t] for s in m.R)
        return m.S[r, t] == (sigma - 1) / sigma * m.offer[r, t] * access

    @m.Constraint(m.R, m.t)  # (20)
    def goods_market(m: Any, r: str, t: Any) -> Any:
        final = m.eps * (m.C[r, t] + m.J[r, t])
        return m.M[r, t] == final + m.gamma * m.M[r, t] + m.H[r, t] + m.S[r, t]


def _stocks_at_the_start(m: Any, geography: Geography, path: dict[str, Any]) -> None:
    for stock, lags in [("K", geography.capital_lag), ("N", geography.blueprint_lag)]:
        level, doc = _by_region(m, path[stock]), f"{stock} on the calibration path"
        m.add_component(f"{stock}_bar", pyo.Param(m.R, initialize=level, mutable=True, doc=doc))
        given = {"initialize": _by_region(m, lags), "doc": f"lag of {stock} behind that path"}
        known = geography.gdp_per_worker is None
        lag = pyo.Param(m.R, mutable=True, **given) if known else pyo.Var(m.R, **given)
        m.add_component(f"lag_{stock}", lag)

    @m.Constraint(m.R)
    def initial_capital(m: Any, r: str) -> Any:
        return m.K[r, 0] == m.K_bar[r] * pyo.exp(-m.lag_K[r])

    @m.Constraint(m.R)
    def initial_blueprints(m: Any, r: str) -> Any:
        return m.N[r, 0] == m.N_bar[r] * pyo.exp(-m.lag_N[r])

    if geography.gdp_per_worker is not None:
        _observations(m, geography)


def _observations(m: Any, geography: Geography) -> None:
    """The paper's section 4: the lags are those at which date 0 looks like the data."""
    gdp, share = _by_region(m, geography.gdp_per_worker), _by_region(m, geography.investment_share)
    richest = max(sorted(gdp), key=gdp.__getitem__)

    @m.Constraint(m.R)
    def observed_gdp(m: Any, r: str) -> Any:
        # Ratios cannot tell how far along its trend the world is, so the richest region dates it.
        if r == richest:
            return m.lag_N[r] == 0
        return m.w[r, 0] == gdp[r] / gdp[richest] * m.w[richest, 0]

    @m.Constraint(m.R)
    def observed_investment(m: Any, r: str) -> Any:
        return m.J[r, 0] == share[r] * m.GDP[r, 0]


def _assets_at_the_start(m: Any, benchmark: Any) -> None:
    assets = np.array([0.0 if benchmark is None else benchmark["A", r](0) for r in m.R])
    shares = _by_region(m, assets / (assets.sum() or 1))
    m.home = pyo.Param(
        initialize=float(benchmark is None), mutable=True, doc="share of stocks owned at home"
    )
    m.share = pyo.Param(m.R, initialize=shares, mutable=True, doc="share in the world portfolio")
    m.wealth = pyo.Expression(
        m.t, rule=lambda m, t: sum(m.W[s, t] for s in m.R), doc="world wealth"
    )

    # Assets are revalued at date 0, so the price level is free and one budget is redundant. The
    # numeraire takes its place, and Walras' law says that the slack comes out as zero.
    m.slack = pyo.Var(initialize=0, doc="excess of assets over wealth; zero by Walras' law")
    m.numeraire = pyo.Constraint(expr=sum(pyo.log(m.c[s]) for s in m.R) == 0)

    @m.Constraint(m.R)
    def initial_assets(m: Any, r: str) -> Any:
        return m.A[r, 0] == (1 + m.slack) * (m.home * m.W[r, 0] + m.share[r] * m.wealth[0])
