"""Equations are read back from the model as a paper would print them."""

import math

import pyomo.environ as pyo
import pytest
import ziamath
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.mpec import Complementarity, complements

import saddlepath as sp
from saddlepath.models import ramsey
from saddlepath.runners.typeset.equations import equations_of
from saddlepath.runners.typeset.expressions import Printer
from saddlepath.runners.typeset.symbols import as_text, symbol


def written(model):
    """Each statement as text, by name. Every line must also be drawable."""
    found = {}
    for equations in equations_of(model).values():
        for equation in equations:
            assert all("<path" in ziamath.Latex(line).svg() for line in equation.lines)
            found.setdefault(equation.name, []).append(as_text(" ".join(equation.parts)))
    return found


def economy(end=None):
    m = pyo.ConcreteModel()
    m.t = sp.Time(end)
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.d = pyo.Param(initialize=2, mutable=True)
    return m


def test_ramsey_reads_like_the_textbook():
    assert written(ramsey.build(horizon=30, k_end=2)) == {
        "U": ["U = integral_0^30 e^(-rho t) (c(t)^(1 - sigma) - 1)/(1 - sigma) dt"],
        "welfare": ["max U"],
        "accumulation": ["k'(t) = y(t) - delta k(t) - c(t)"],
        "y": ["y(t) = k(t)^alpha"],
        "k": ["k(t) >= 0"],
        "c": ["c(t) > 0"],
        "endowment": ["k(0) = k_0"],
        "bequest": ["k(30) = 2"],
    }


def test_lags_leads_windows_and_schedules():
    m = economy()
    m.old = sp.LagVar(m.dx, by=m.d, history=lambda t: pyo.exp(0.5 * t))
    m.new = sp.LeadVar(m.x, by=1.5)
    m.total = sp.LagIntegral(m.x, by=m.d, history=1, rate=0.1)
    m.tau = sp.Schedule(m.t, {0: 0, 10: 0.02})
    m.law = pyo.Constraint(
        m.t, rule=lambda m, t: m.dx[t] == m.old[t] - m.new[t] * (1 - m.tau[t]) + m.total[t] + t
    )
    found = written(m)
    assert found["law"] == [
        "x'(t) = x'(t - d) - x(t + 1.5) (1 - tau(t)) + integral_0^d e^(-0.1 s) x(t - s) ds + t"
    ]
    assert found["old"] == ["x'(t) = e^(0.5 t) for t < 0"]
    assert found["tau"] == ["tau(t) = 0 from t = 0, 0.02 from t = 10"]


def test_plain_pyomo_dae():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(1, 3))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(-1, 1))
    m.ddx = DerivativeVar(m.x, wrt=(m.t, m.t))
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 5 if t == 1 else m.ddx[t] == m.u[t])
    m.cap = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= 9 if t > 1 else pyo.Constraint.Skip)
    m.data = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] >= math.log(t))
    m.J = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.J)
    m.x[3].fix(0)
    assert written(m) == {
        "J": ["J = integral_1^3 (x(t)^2 + u(t)^2) dt"],
        "cost": ["min J"],
        "law": ["x''(t) = u(t)", "x(1) = 5"],
        "cap": ["x(t) <= 9"],
        "data": ["x(1) >= 0"],
        "x": ["x(3) = 0"],
        "u": ["-1 <= u(t) <= 1"],
    }


def test_blocks_complementarity_and_a_free_end():
    m = pyo.ConcreteModel()
    m.T = pyo.Var()
    m.t = sp.Time(m.T)
    m.i = pyo.Var(m.t)
    m.firm = pyo.Block(["a", "b"], rule=lambda b, _: b.add_component("q", pyo.Var(m.t)))
    m.floor = Complementarity(
        m.t, rule=lambda m, t: complements(m.i[t] >= 0, m.firm["a"].q[t] - m.i[t] <= 1)
    )
    m.rule = pyo.Constraint(m.t, rule=lambda m, t: m.i[t] == pyo.Expr_if(t >= 5, 1, m.T))
    m.i[m.t.last()].fix(3)
    assert written(m) == {
        "floor": ["i(t) >= 0 complements q_a(t) - i(t) <= 1"],
        "rule": ["i(t) = [ 1 if t >= 5 ; T otherwise ]"],
        "i": ["i(T) = 3"],
    }


def test_many_regions_show_one_and_elide_sums():
    m = economy()
    m.R = pyo.Set(initialize=["<a&b>$", *(f"r{n}" for n in range(2, 251))])
    m.K = pyo.Var(m.R, m.t)
    m.share = pyo.Constraint(
        m.R, m.t, rule=lambda m, r, t: m.K[r, t] == sum(m.K[s, t] for s in m.R) / 250 - m.x[t]
    )
    for region in m.R:
        m.K[region, 0].fix(1)
    assert written(m) == {
        "share": ["K_(-a-b--)(t) = (K_(-a-b--)(t) + ... + K_r250(t))/250 - x(t)"],
        "K": ["K_(-a-b--)(0) = 1"],
    }
    assert equations_of(m)["Equations"][0].remarks == ["one of 250"]


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("phi1", r"{\phi}_{1}"),
        ("lam_m", r"{\lambda}_{m}"),
        ("kbar", r"\bar{k}"),
        ("k_star", "{k^{*}}"),
        ("wheat", r"\text{wheat}"),
        ("Omega", r"{\Omega}"),
    ],
)
def test_names(name, latex):
    assert symbol(name) == latex


@settings(max_examples=150)
@given(
    st.recursive(
        st.sampled_from(["a", "b", "2", "-3"]),
        lambda inner: (
            st.tuples(inner, st.sampled_from(["+", "-", "*", "/"]), inner).map(
                lambda parts: "({} {} {})".format(*parts)
            )
            | inner.map("(-{})".format)
            | inner.map("(({}) ** 2)".format)
        ),
        max_leaves=4,
    )
)
def test_signs_and_brackets_keep_the_value(source):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(initialize=1.37), pyo.Var(initialize=-0.61)
    values = {"a": 1.37, "b": -0.61}
    try:
        expected = eval(source, values)
    except ZeroDivisionError:
        return
    latex = Printer(None).latex(eval(source, {"a": m.a, "b": m.b}))
    python = as_text(latex.replace(r"\,", "*")).replace("^", "**")
    assert eval(python, values) == pytest.approx(expected, rel=1e-4, abs=1e-4)
