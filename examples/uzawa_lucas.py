"""Growth through schooling, written in levels. No trend is given."""

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def build(beta=0.4, B=0.05, rho=0.04, delta=0.06):
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.k = pyo.Var(m.t, within=pyo.PositiveReals, doc="capital")
    m.h = pyo.Var(m.t, within=pyo.PositiveReals, doc="human capital")
    m.c = pyo.Var(m.t, within=pyo.PositiveReals, doc="consumption")
    m.u = pyo.Var(m.t, bounds=(0, 1), doc="time at work")
    m.dk, m.dh = DerivativeVar(m.k), DerivativeVar(m.h)

    @m.Constraint(m.t)
    def accumulation(m, t):
        output = m.k[t] ** beta * (m.u[t] * m.h[t]) ** (1 - beta)
        return m.dk[t] == output - delta * m.k[t] - m.c[t]

    m.schooling = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == B * (1 - m.u[t]) * m.h[t])
    m.k[0].fix(1)
    m.h[0].fix(1)
    m.U = sp.PresentValue(m.t, rate=rho, rule=lambda m, t: m.c[t] ** (1 - beta) / (1 - beta))
    m.planner = pyo.Objective(expr=m.U, sense=pyo.maximize)
    return m
