"""Göllmann, Kern and Maurer's control problem, with lags in the state and in the control."""

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def build(constrained=False):
    m = pyo.ConcreteModel()
    m.t = sp.Time(6 if constrained else 3)
    m.x = pyo.Var(m.t, doc="state")
    m.u = pyo.Var(m.t, doc="control")
    m.dx = DerivativeVar(m.x)
    m.x_lag = sp.LagVar(m.x, by=1, history=1)
    m.u_lag = sp.LagVar(m.u, by=2, history=0)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.x_lag[t] * m.u_lag[t])
    if constrained:
        m.floor = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] + m.x[t] >= 0.3)
    m.x[0].fix(1)
    m.J = sp.PresentValue(m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.J)
    return m
