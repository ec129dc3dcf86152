"""A mine with a fixed cost, whose owner chooses when to close it."""

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def build(a=10.0, F=2.0, r=0.05, S0=100.0):
    m = pyo.ConcreteModel()
    m.T = pyo.Var(doc="closing date")
    m.t = sp.Time(m.T)
    m.S = pyo.Var(m.t, doc="reserves")
    m.q = pyo.Var(m.t, within=pyo.NonNegativeReals, doc="extraction")
    m.dS = DerivativeVar(m.S)
    m.depletion = pyo.Constraint(m.t, rule=lambda m, t: m.dS[t] == -m.q[t])
    m.S[0].fix(S0)
    m.left_over = pyo.Constraint(expr=m.S[m.t.last()] >= 0)
    m.V = sp.PresentValue(m.t, rate=r, rule=lambda m, t: a * m.q[t] - m.q[t] ** 2 / 2 - F)
    m.owner = pyo.Objective(expr=m.V, sense=pyo.maximize)
    return m
