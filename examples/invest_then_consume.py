"""Reinvest all output, then consume it all in the last year."""

import math

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def build(end=math.pi):
    m = pyo.ConcreteModel()
    m.t = sp.Time(end)
    m.x = pyo.Var(m.t, doc="output")
    m.u = pyo.Var(m.t, bounds=(0, 1), doc="share reinvested")
    m.dx = DerivativeVar(m.x)
    m.growth = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] * m.x[t])

    m.x[0].fix(1)
    m.J = sp.PresentValue(m.t, rule=lambda m, t: (1 - m.u[t]) * m.x[t], doc="total consumption")
    m.planner = pyo.Objective(expr=m.J, sense=pyo.maximize)
    return m
