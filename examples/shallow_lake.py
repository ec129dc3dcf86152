"""A lake that ends clean or turbid, depending on how it starts."""

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def build(x0=0.7):
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.b = pyo.Param(initialize=0.65, mutable=True, doc="rate of sedimentation")
    m.cost = pyo.Param(initialize=0.5, mutable=True, doc="cost of pollution")
    m.x = pyo.Var(m.t, within=pyo.NonNegativeReals, doc="phosphorus")
    m.u = pyo.Var(m.t, within=pyo.PositiveReals, doc="loading")
    m.dx = DerivativeVar(m.x)

    @m.Constraint(m.t)
    def lake(m, t):
        return m.dx[t] == m.u[t] - m.b * m.x[t] + m.x[t] ** 2 / (1 + m.x[t] ** 2)

    m.x[0].fix(x0)
    m.V = sp.PresentValue(m.t, rate=0.03, rule=lambda m, t: pyo.log(m.u[t]) - m.cost * m.x[t] ** 2)
    m.planner = pyo.Objective(expr=m.V, sense=pyo.maximize)
    return m
