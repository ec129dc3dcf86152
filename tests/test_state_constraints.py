"""Bounds on a stock that the control moves only through another, and stocks that run out."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

import saddlepath as sp
from saddlepath.models import ramsey


def bryson_denham(ceiling):
    m = pyo.ConcreteModel()
    m.t = sp.Time(1)
    m.x, m.u = pyo.Var(m.t, bounds=(None, ceiling)), pyo.Var(m.t)
    m.v, m.a = DerivativeVar(m.x), DerivativeVar(m.x, wrt=(m.t, m.t))
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.a[t] == m.u[t])
    for point, value in ((m.x[0], 0), (m.x[1], 0), (m.v[0], 1), (m.v[1], -1)):
        point.fix(value)
    m.J = sp.PresentValue(m.t, rule=lambda m, t: m.u[t] ** 2 / 2)
    m.effort = pyo.Objective(expr=m.J)
    return m


@pytest.mark.parametrize("ceiling", [1 / 9, 0.14])
def test_a_low_ceiling_is_held_for_a_while(ceiling):
    """x is the cubic that reaches the ceiling at 3 ceilings, with no slope and no curvature."""
    path, dates = sp.solve(bryson_denham(ceiling)), np.linspace(0, 0.5, 11)
    assert path.objective == pytest.approx(4 / (9 * ceiling), abs=1e-7)
    assert path.switch_times == pytest.approx([3 * ceiling, 1 - 3 * ceiling], abs=1e-6)
    exact = ceiling * (1 - np.maximum(1 - dates / (3 * ceiling), 0) ** 3)
    assert path["x"](dates) == pytest.approx(exact, abs=1e-7)


def test_a_higher_ceiling_is_only_touched():
    """Two cubics meet on the ceiling at one half."""
    path = sp.solve(bryson_denham(0.2))
    assert path.objective == pytest.approx(2 + 6 * (1 - 4 * 0.2) ** 2, abs=1e-7)
    assert path.switch_times == pytest.approx([0.5], abs=1e-6)


def test_capital_that_runs_out_leaves_consumption_right_at_the_very_end():
    """With sigma = alpha, w = k/c obeys w' = psi w - 1, and is zero at the end."""
    alpha, rho, delta, end = 0.3, 0.04, 0.06, 20
    path = sp.solve(ramsey.build(alpha, rho, delta, sigma=alpha, horizon=end))
    psi, dates = (rho + delta * (1 - alpha)) / alpha, np.array([0, 7, 19.9, 19.99999])
    ratio = -np.expm1(-psi * (end - dates)) / psi
    assert path["k"](dates) / path["c"](dates) == pytest.approx(ratio, rel=1e-6)
    assert path["c"](end) ** -alpha == pytest.approx(path.costate("k")(end), rel=1e-7)


def test_a_tiny_seed_is_not_taken_for_rounding():
    m = pyo.ConcreteModel()
    m.t = sp.Time(400)
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.spread = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.x[t] * (1 - m.x[t]))
    m.x[0].fix(1e-12)
    assert sp.solve(m)["x"](27) == pytest.approx(1 / (1 + 1e12 * math.exp(-27)), abs=1e-6)
