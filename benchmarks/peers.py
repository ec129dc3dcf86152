"""The Ramsey problem of examples/ramsey_closed_form.py, as each rival would best write it.

Each is handed the steady state, a horizon of 150 and a start on the steady state. Each returns
k(10), to be held against the closed form.
"""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_bvp

ALPHA, DELTA, HORIZON = 0.4, 0.06, 150.0


def steady_state(rho):
    k = (ALPHA / (rho + DELTA)) ** (1 / (1 - ALPHA))
    return k, k**ALPHA - DELTA * k


def exact_k10(rho=0.04):
    z = ALPHA / (rho + DELTA)
    return (z + (1 - z) * np.exp(-(1 - ALPHA) * 10 / z)) ** (1 / (1 - ALPHA))


def stock_pyomo(elements=300, rho=0.04):
    """dae.collocation and POUNCE. Welfare is a state, since Integral finds a wrong optimum."""
    k_star, c_star = steady_state(rho)
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=np.linspace(0, HORIZON, elements + 1).tolist())
    m.k = pyo.Var(m.t, within=pyo.PositiveReals, initialize=k_star)
    m.c = pyo.Var(m.t, within=pyo.PositiveReals, initialize=c_star)
    m.U = pyo.Var(m.t, initialize=0)
    m.dk, m.dU = DerivativeVar(m.k), DerivativeVar(m.U)
    m.capital = pyo.Constraint(
        m.t, rule=lambda m, t: m.dk[t] == m.k[t] ** ALPHA - DELTA * m.k[t] - m.c[t]
    )
    m.utility = pyo.Constraint(
        m.t, rule=lambda m, t: m.dU[t] == np.exp(-rho * t) * m.c[t] ** (1 - ALPHA) / (1 - ALPHA)
    )
    m.welfare = pyo.Objective(expr=m.U[HORIZON], sense=pyo.maximize)
    for variable, value in ((m.k[0], 1), (m.U[0], 0), (m.c[0], c_star), (m.k[HORIZON], k_star)):
        variable.fix(value)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(m, options={"tol": 1e-10}))
    return m.k[m.t.at(m.t.find_nearest_index(10))].value


def casadi_by_hand(elements=300, rho=0.04):
    """Radau collocation in whole matrices, and IPOPT."""
    k_star, c_star = steady_state(rho)
    nodes, width = ca.collocation_points(3, "radau"), HORIZON / elements
    slopes, _, weights = ca.collocation_coeff(nodes)
    k, c = ca.MX.sym("k", 3, elements), ca.MX.sym("c", 3, elements)
    left = ca.horzcat(1, k[2, :-1])
    defects = ca.mtimes(slopes.T, ca.vertcat(left, k)) - width * (k**ALPHA - DELTA * k - c)
    dates = width * (np.arange(elements) + np.array(nodes)[:, None])
    discounting = width * weights.full() * np.exp(-rho * dates)
    welfare = ca.sum1(ca.sum2(discounting * c ** (1 - ALPHA))) / (1 - ALPHA)
    problem = {"x": ca.veccat(k, c), "f": -welfare, "g": ca.veccat(defects, k[2, -1] - k_star)}
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
    found = ca.nlpsol("by_hand", "ipopt", problem, options)(
        x0=np.repeat([k_star, c_star], 3 * elements), lbx=1e-9, lbg=0, ubg=0
    )
    return float(found["x"][3 * round(10 / width) - 1])


def scipy_by_hand(rho=0.04):
    """solve_bvp on the Euler equation, at the loosest tolerance that reaches 1e-8."""
    k_star, c_star = steady_state(rho)

    def rates(_, y):
        k, c = y
        return [k**ALPHA - DELTA * k - c, c * (ALPHA * k ** (ALPHA - 1) - DELTA - rho) / ALPHA]

    dates = HORIZON * np.linspace(0, 1, 30) ** 2
    start = np.outer([k_star, c_star], np.ones(len(dates)))
    found = solve_bvp(
        rates, lambda a, b: [a[0] - 1, b[0] - k_star], dates, start, tol=1e-7, max_nodes=10**5
    )
    assert found.success
    return found.sol(10)[0]
