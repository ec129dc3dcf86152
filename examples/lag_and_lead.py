"""A price that adjusts towards past and expected prices."""

import math

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar
from scipy.optimize import brentq

import saddlepath as sp


def build():
    m = pyo.ConcreteModel()
    root = brentq(lambda z: -1 + 0.5 * math.exp(-z) + 0.3 * math.exp(z) - z, -1, 0, xtol=1e-15)
    m.t = sp.Time()
    m.x = pyo.Var(m.t, doc="price")
    m.dx = DerivativeVar(m.x)
    m.past = sp.LagVar(m.x, by=1, history=lambda t: math.exp(root * t))
    m.expected = sp.LeadVar(m.x, by=1)

    @m.Constraint(m.t)
    def adjustment(m, t):
        return m.dx[t] == -m.x[t] + 0.5 * m.past[t] + 0.3 * m.expected[t]

    m.x[0].fix(1)
    return m
