"""Come to rest at the origin as soon as possible: full thrust, then full brakes."""

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def build(x0=1.0):
    m = pyo.ConcreteModel()
    m.T = pyo.Var(doc="date of arrival")
    m.t = sp.Time(m.T)
    m.x = pyo.Var(m.t, doc="position")
    m.u = pyo.Var(m.t, bounds=(-1, 1), doc="thrust")
    m.v = DerivativeVar(m.x, doc="speed")
    m.a = DerivativeVar(m.x, wrt=(m.t, m.t), doc="acceleration")
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.a[t] == m.u[t])

    m.x[0].fix(x0)
    m.v[0].fix(0)
    m.x[m.t.last()].fix(0)
    m.v[m.t.last()].fix(0)
    m.haste = pyo.Objective(expr=m.T)
    return m
