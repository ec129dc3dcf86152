"""Clark's fishery: effort at a bound, then on a singular arc for ever."""

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def build(x0=1.0, r=0.5, c=0.2, delta=0.1, end=None):
    m = pyo.ConcreteModel()
    m.t = sp.Time(end)
    m.x = pyo.Var(m.t, within=pyo.NonNegativeReals, doc="fish stock")
    m.E = pyo.Var(m.t, bounds=(0, 0.8), doc="effort")
    m.dx = DerivativeVar(m.x)

    @m.Constraint(m.t)
    def growth(m, t):
        return m.dx[t] == r * m.x[t] * (1 - m.x[t]) - m.E[t] * m.x[t]

    m.x[0].fix(x0)
    m.V = sp.PresentValue(m.t, rate=delta, rule=lambda m, t: (m.x[t] - c) * m.E[t])
    m.owner = pyo.Objective(expr=m.V, sense=pyo.maximize)
    return m
