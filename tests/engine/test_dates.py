"""The date in rules, data that depend on it, and time from any start."""

import math
from math import cos, cosh, exp, sin, sinh, tanh

import numpy as np
import pyomo.environ as pyo
import pytest
from engine.kit import (
    between,
    decay,
    follows,
    law,
    minimise,
    model,
)
from pyomo.dae import Integral
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import curve_fit

import saddlepath as sp

FORCINGS = {
    "math": (lambda t: math.sin(3 * t) * math.exp(-t), []),
    "numpy": (lambda t: float(np.sin(t)) + np.exp(-t), []),
    "power": (lambda t: 2**t + t**2, []),
    "root": (lambda t: math.sqrt(t), []),
    "branch": (lambda t: 1 if t < 1.7 else t, [1.7]),
    "window": (lambda t: 100 if 1.234 <= t <= 1.235 else 0, [1.234, 1.235]),
    "window by distance": (lambda t: 100 if abs(t - 1.234) < 0.002 else 0, [1.232, 1.236]),
    "window after arithmetic": (lambda t: 100 if 0 < 2 * t - 2.5 < 0.002 else 0, [1.25, 1.251]),
    "truth as a number": (lambda t: 2.0 * (t > 1.1), [1.1]),
    "min and max": (lambda t: max(0.5, min(t, 2)), [0.5, 2]),
    "list by whole date": (lambda t: [3, 1, 4, 1, 5][int(t)], [1, 2, 3]),
    "dict by rounded date": (
        lambda t: {0: 3, 1: 1, 2: 4, 3: 1, 4: 5}[round(t)],
        [0.5, 1.5, 2.5, 3.5],
    ),
    "seasons": (lambda t: 1 if t % 1 < 0.25 else 0, np.arange(1, 16) / 4),
    "floor division": (lambda t: t // 1.5, [1.5, 3]),
    "interpolation": (lambda t: np.interp(t, [0, 1.3, 2.9, 4], [0, 2, -1, 1]), [1.3, 2.9]),
    "where": (lambda t: float(np.where(t < 2.2, 1, 3)), [2.2]),
    "narrow bell": (lambda t: 100 * pyo.exp(-(((t - 2.345) / 0.003) ** 2)), [2.32, 2.345, 2.37]),
    "narrow bell by math": (
        lambda t: 100 * exp(-(((t - 2.345) / 0.003) ** 2)),
        [2.32, 2.345, 2.37],
    ),
    "Expr_if": (lambda t: pyo.Expr_if(IF=t >= 1.3, THEN=2, ELSE=-1), [1.3]),
    "floor": (lambda t: pyo.floor(t), [1, 2, 3]),
}


@pytest.mark.parametrize("name", FORCINGS)
def test_functions_of_the_date(name):
    force, kinks = FORCINGS[name]
    m = law(model("x", dates=[0, 4]), "x", lambda m, t: force(t) - m.x[t], 1)

    def x(t):
        points = [kink for kink in kinks if kink < t] or None
        return exp(-t) + quad(lambda s: pyo.value(force(s)) * exp(s - t), 0, t, points=points)[0]

    follows(sp.solve(m)["x"], x, between(0, 4, 8))


@pytest.mark.parametrize("mutable", [False, True])
@pytest.mark.parametrize(
    ("declared", "total"),
    [
        ({"initialize": lambda m, t: cos(t)}, sin(2)),
        ({"initialize": lambda m, t: 1 if t < 0.5 else 3}, 5),
        ({"initialize": lambda m, t: t * (2 - t)}, 4 / 3),
        ({"initialize": 3}, 6),
        ({"default": 3}, 6),
        ({"default": lambda m, t: t}, 2),
    ],
)
def test_params_indexed_by_time(declared, total, mutable):
    m = model("x", dates=[0, 2])
    m.p = pyo.Param(m.t, mutable=mutable, **declared)
    law(m, "x", lambda m, t: m.p[t], 0)
    assert sp.solve(m)["x"](2) == approx(total)


def test_a_param_by_time_whose_values_are_set_afterwards():
    m = model("x", dates=[0, 2])
    m.p = pyo.Param(m.t, initialize=1, mutable=True)
    law(m, "x", lambda m, t: m.p[t], 0)
    assert sp.solve(m)["x"](2) == approx(2)
    for t in m.t:
        m.p[t] = 4
    assert sp.solve(m)["x"](2) == approx(8)


def test_a_param_edited_at_one_date_is_not_ignored():
    m = model("x", dates=[0, 1, 2])
    m.p = pyo.Param(m.t, initialize=lambda m, t: t, mutable=True)
    law(m, "x", lambda m, t: m.p[t], 0)
    m.p[1] = 40
    with pytest.raises(sp.ModelError, match="Schedule"):
        sp.solve(m)


def test_the_value_of_a_param_by_time_in_a_rule():
    m = model("x", dates=[0, 2])
    m.p = pyo.Param(m.t, initialize=lambda m, t: t, mutable=True)
    law(m, "x", lambda m, t: 1 if pyo.value(m.p[t]) > 0.5 else 0, 0)
    assert sp.solve(m)["x"](2) == approx(1.5)


@pytest.mark.parametrize(("between_dates", "total"), [("step", 8.5), ("linear", 8.75)])
def test_schedules(between_dates, total):
    m = model("x", 4, top=3.0)
    m.s = sp.Schedule(m.t, {2.5: 2, 0: 1, 1: m.top, 9: 2}, between=between_dates)
    law(m, "x", lambda m, t: m.s[t], 0)
    path = sp.solve(m)
    assert path["x"](4) == approx(total)
    assert {1, 2.5} <= set(path.mesh)


def test_fitting_data_at_given_dates():
    data = {t: 2 * exp(-0.3 * t) + noise for t, noise in {0: 0.1, 1: -0.1, 2.5: 0.05, 5: 0}.items()}
    m = model("x", dates=list(data))
    m.seen, m.a = pyo.Param(m.t, initialize=data), pyo.Var(initialize=1)
    law(m, "x", lambda m, t: -m.a * m.x[t])
    m.misfit = pyo.Objective(expr=sum((m.x[t] - m.seen[t]) ** 2 for t in m.t))
    path = sp.solve(m)
    (x0, a), _ = curve_fit(
        lambda t, x0, a: x0 * np.exp(-a * t),
        list(data),
        list(data.values()),
        xtol=1e-14,
        ftol=1e-14,
    )
    assert (path["x"](0), path.value("a")) == approx((x0, a))


def test_a_target_at_an_inner_date():
    m = law(model("x u", dates=[0, 1, 3]), "x", lambda m, t: m.u[t], 0)
    m.x[1].fix(2)
    m.x[3].fix(0)
    path = sp.solve(minimise(m, lambda m, t: m.u[t] ** 2))
    follows(path["u"], lambda t: 2 if t < 1 else -1, between(0, 3))


@pytest.mark.parametrize(("start", "span"), [(2020, 30), (-5, 3), (0, 1e-5), (1e6, 1), (0, 1e7)])
def test_any_start_and_unit_of_time(start, span):
    m = model("x u", dates=[start, start + span])
    law(m, "x", lambda m, t: m.u[t] / span, 1)
    m.J = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.goal = pyo.Objective(expr=m.J)
    path = sp.solve(m)
    assert path.objective == approx(span * tanh(1), rel=1e-7)
    follows(
        path["u"], lambda t: -sinh(1 - (t - start) / span) / cosh(1), between(start, start + span)
    )
    assert path.to_frame()["t"].iloc[[0, -1]].tolist() == [start, start + span]


def test_a_present_value_is_discounted_to_the_first_date():
    m = decay(dates=[2020, 2022])
    m.V = sp.PresentValue(m.t, rule=lambda m, t: m.x[t], rate=0.5)
    assert sp.solve(m).value("V") == approx((1 - exp(-3)) / 1.5)
