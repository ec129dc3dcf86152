"""A Ramsey planner whose risk aversion equals the capital share, so that c is a multiple of k."""

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def build(k0=1.0, irreversible=False):
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.alpha = pyo.Param(initialize=0.4, mutable=True, doc="capital share")
    m.rho = pyo.Param(initialize=0.04, mutable=True, doc="discount rate")
    m.delta = pyo.Param(initialize=0.06, mutable=True, doc="depreciation")
    m.k = pyo.Var(m.t, within=pyo.PositiveReals, doc="capital")
    m.c = pyo.Var(m.t, within=pyo.PositiveReals, doc="consumption")
    m.dk = DerivativeVar(m.k)

    @m.Constraint(m.t)
    def accumulation(m, t):
        return m.dk[t] == m.k[t] ** m.alpha - m.delta * m.k[t] - m.c[t]

    if irreversible:
        m.investment = pyo.Constraint(m.t, rule=lambda m, t: m.k[t] ** m.alpha - m.c[t] >= 0)
    m.k[0].fix(k0)
    m.U = sp.PresentValue(
        m.t, rate=m.rho, rule=lambda m, t: m.c[t] ** (1 - m.alpha) / (1 - m.alpha)
    )
    m.planner = pyo.Objective(expr=m.U, sense=pyo.maximize)
    return m
