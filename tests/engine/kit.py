"""Short ways to declare test economies, and to compare paths with formulas."""

import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import saddlepath as sp

ROOT = Path(__file__).parents[2]


def example(name, **arguments):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["build"](**arguments)


def model(names="", end=None, dates=None, positive="", **params):
    """Paths and mutable Params over saddlepath's Time, or over a plain set of `dates`."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=dates) if dates else sp.Time(end)
    for name in names.split():
        m.add_component(name, pyo.Var(m.t))
    for name in positive.split():
        m.add_component(name, pyo.Var(m.t, within=pyo.PositiveReals))
    for name, value in params.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    return m


def law(m, name, rate, start=None):
    """name' = rate(m, t), from `start` if it is a stock."""
    m.add_component(f"d{name}", DerivativeVar(m.component(name)))
    always(m, f"law_{name}", lambda m, t: m.component(f"d{name}")[t] == rate(m, t))
    if start is not None:
        m.component(name)[m.t.first()].fix(start)
    return m


def always(m, name, rule):
    m.add_component(name, pyo.Constraint(m.t, rule=rule))
    return m


def maximise(m, flow, rate=0, plus=0, sense=pyo.maximize):
    m.U = sp.PresentValue(m.t, rule=flow, rate=rate)
    m.goal = pyo.Objective(expr=m.U + plus, sense=sense)
    return m


def minimise(m, flow, rate=0, plus=0):
    return maximise(m, flow, rate, plus, pyo.minimize)


def decay(end=2, dates=None, **params):
    """x' = -a x from 1."""
    return law(model("x", end, dates, **{"a": 1.0} | params), "x", lambda m, t: -m.a * m.x[t], 1)


def regulator(end=1, dates=None, x0=1):
    """On [0, 1] from 1: x = cosh(1 - t)/cosh 1, u = -sinh(1 - t)/cosh 1, at a cost of tanh 1."""
    m = law(model("x u", end, dates, weight=1.0), "x", lambda m, t: m.u[t], x0)
    return minimise(m, lambda m, t: m.weight * m.x[t] ** 2 + m.u[t] ** 2)


def square_roots(k0=1.0, end=None):
    """c = (2 rho + delta) k, and sqrt k tends to A/(2 rho + 2 delta) at the rate rho + delta."""
    m = model(positive="k c", end=end, A=1.0, delta=0.05, rho=0.05)
    law(m, "k", lambda m, t: m.A * pyo.sqrt(m.k[t]) - m.delta * m.k[t] - m.c[t], k0)
    return maximise(m, lambda m, t: 2 * pyo.sqrt(m.c[t]), m.rho)


def ak(A=0.1, rho=0.04, sigma=2.0, k0=1.0):
    """Everything grows at (A - rho)/sigma."""
    m = model(positive="k c", A=A, rho=rho, sigma=sigma)
    law(m, "k", lambda m, t: m.A * m.k[t] - m.c[t], k0)
    return maximise(m, lambda m, t: sp.crra(m.c[t], m.sigma), m.rho)


def between(start, end, count=60):
    """Both ends, and dates that are no nodes, more of them early."""
    shares = np.sort((np.arange(1, count) * 0.6180339887) % 1) ** 2
    return np.concatenate([[start], start + (end - start) * shares, [end]])


def follows(path, formula, dates, rtol=1e-6, atol=None):
    """Without `atol`, the tolerance is a share of the formula's largest value."""
    dates = np.asarray(dates, dtype=float)
    wanted = np.array([formula(t) for t in dates.tolist()], dtype=float)
    atol = rtol * np.abs(wanted).max() if atol is None else atol
    np.testing.assert_allclose(path(dates), wanted, rtol=rtol if atol == 0 else 0, atol=atol)
