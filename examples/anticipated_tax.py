"""A Ramsey equilibrium in which a tax on capital is announced ten years ahead."""

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def build(alpha=0.4, rho=0.04, delta=0.06):
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.rate = pyo.Param(initialize=0.02, mutable=True, doc="tax rate once in force")
    m.tax = sp.Schedule(m.t, {0: 0, 10: m.rate}, doc="tax on capital")
    m.k = pyo.Var(m.t, within=pyo.PositiveReals, doc="capital")
    m.c = pyo.Var(m.t, within=pyo.PositiveReals, doc="consumption")
    m.dk, m.dc = DerivativeVar(m.k), DerivativeVar(m.c)

    @m.Constraint(m.t)
    def accumulation(m, t):
        return m.dk[t] == m.k[t] ** alpha - delta * m.k[t] - m.c[t]

    @m.Constraint(m.t)
    def euler(m, t):
        interest = alpha * m.k[t] ** (alpha - 1) - delta - m.tax[t]
        return m.dc[t] / m.c[t] == (interest - rho) / alpha

    m.k[0].fix((alpha / (rho + delta)) ** (1 / (1 - alpha)))
    return m
