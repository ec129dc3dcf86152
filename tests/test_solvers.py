"""Each solver: its answers, signs, statuses, options and silence, and how it stops."""

import math
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.dae import DerivativeVar

import saddlepath as sp
from saddlepath.discretize.kernel import Kernel
from saddlepath.discretize.nlp import Nlp, Term
from saddlepath.discretize.reads import Reads, stacked
from saddlepath.runners.cli import main
from saddlepath.solvers import graph, registry, through_pyomo

ROOT = Path(__file__).parent.parent
OWN = ["ipopt", "ipopt-casadi", "uno", "pounce"]
each_solver = pytest.mark.parametrize("solver", [*OWN, "pyomo:pounce"])


def example(name, **arguments):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["build"](**arguments)


def root_utility(sense=pyo.maximize):
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.k, m.c = (pyo.Var(m.t, within=pyo.PositiveReals) for _ in range(2))
    m.dk = DerivativeVar(m.k)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == m.k[t] ** 0.5 - 0.05 * m.k[t] - m.c[t])
    m.k[0].fix(1)
    m.U = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: 2 * pyo.sqrt(m.c[t]))
    m.aim = pyo.Objective(expr=m.U if sense == pyo.maximize else -m.U, sense=sense)
    return m


def programme(rows, row_upper, lower=(-np.inf,) * 3, upper=(np.inf,) * 3):
    """In three unknowns. `rows` gives the constraints, which are at least 0, then the objective."""
    u, data = ca.SX.sym("u", 3), ca.SX.sym("data")
    kernel = Kernel(u, data, ca.vertcat(*rows(*ca.vertsplit(u), data)))
    count, reads = kernel.size, Reads.of([(np.arange(3), np.arange(3), 1.0)], (3, 3))
    places, names = np.arange(count)[None], ["row"] * count
    term = Term(kernel, reads, np.zeros((1, 3)), np.ones((1, 1)), places, 1 + 0.0 * places, names)
    limits = (np.array(a, dtype=float) for a in (lower, upper, [0] * (count - 1), row_upper))
    return Nlp(stacked([]), np.zeros(count), [term], *limits, str)


def nearest_point():
    """To (0, 0, 0), with x + y = 2 and z >= 3: the multipliers are -2, -6 and 0."""
    return programme(
        lambda x, y, z, _: [x + y - 2, z - 3, 9 - x, x**2 + y**2 + z**2], [0, np.inf, np.inf]
    )


@each_solver
@pytest.mark.parametrize(("sense", "sign"), [(pyo.maximize, 1), (pyo.minimize, -1)])
def test_welfare_and_the_shadow_price_follow_the_objective(solver, sense, sign, capfd):
    path = sp.solve(root_utility(sense), solver)
    assert path.objective == pytest.approx(sign * 56.803756, abs=1e-6)
    assert path.costate("k")(0) == pytest.approx(sign * 2.581989, abs=1e-6)
    assert path.solver == solver
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", OWN[1:])
def test_equilibria_lags_arcs_and_free_dates(solver):
    assert sp.solve(example("anticipated_tax"), solver)["c"](0) == pytest.approx(1.976673394)
    assert sp.solve(example("delayed_control"), solver).objective == pytest.approx(2 + math.tanh(1))
    assert sp.solve(example("hotelling"), solver).value("T") == pytest.approx(20.16117175)
    switches = sp.solve(example("fishery", end=10), solver).switch_times
    assert switches[0] == pytest.approx(0.9330755225)


@each_solver
def test_the_solvers_own_multipliers_have_our_signs(solver):
    found = registry.find(solver)(nearest_point(), np.array([0.0, 5, 4]))
    assert found.status == "solved"
    assert found.unknowns == pytest.approx([1, 1, 3], abs=1e-6)
    assert found.multipliers == pytest.approx([-2, -6, 0], abs=1e-6)


def test_multipliers_are_fitted_where_a_solver_gives_none():
    fitted = through_pyomo._fitted_multipliers(nearest_point(), np.array([1.0, 1, 3]))
    assert fitted == pytest.approx([-2, -6, 0])


@each_solver
def test_statuses(solver):
    def status(nlp, **options):
        return registry.find(solver, options)(nlp, np.array([0.5, 0.4, 0.3])).status

    impossible = programme(lambda x, y, z, _: [x + y - 3, z**2 + x**4], [0], upper=[1, 1, 1])
    assert status(impossible) == "infeasible"
    bottomless = programme(lambda x, y, z, _: [x - y, z**2 - x**3], [0], lower=[0, 0, 0])
    assert status(bottomless) == "unbounded"
    undefined = programme(lambda x, y, z, _: [x - y, ca.log(z - 5) + x**2], [0])
    assert status(undefined) in ("undefined", "failed")
    curved = programme(lambda x, y, z, _: [x**3 + y - 9, ca.cosh(x) + y**4 + z**4], [0])
    assert (status(curved), status(curved, max_iter=1)) == ("solved", "failed")


@pytest.mark.parametrize("solver", OWN)
@pytest.mark.parametrize("name", ["ramsey_closed_form", "anticipated_tax"])
def test_no_finishing_step_hides_a_solvers_failure(solver, name):
    with pytest.raises(sp.SolveError, match=f"^{solver} stopped"):
        sp.solve(example(name), solver, options={"max_iter": 1})


@settings(max_examples=25)
@given(st.lists(st.floats(0.1, 0.9), min_size=3, max_size=3))
def test_the_graph_and_the_pyomo_model_are_the_programme(point):
    def rows(x, y, z, one):
        long = sum(ca.sin(k * x) * y for k in range(1, 12))
        return [
            ca.if_else(x < y, ca.exp(x), ca.log(y)) / z,
            ca.if_else(ca.logic_and(x <= z, y > 0.5), x**y, ca.fmax(x, z) - ca.fmin(y, one)),
            ca.if_else(one > 2, x / (one - 1), ca.sqrt(z) * ca.fabs(x - y)),
            ca.if_else(ca.logic_or(x == y, z != 0.5), 2 * x, -y) + ca.sign(x - z),
            long * ca.tanh(long) + 1 / y + ca.expm1(z) * ca.log1p(x),
        ]

    nlp, u = programme(rows, [np.inf] * 4), np.array(point)
    nlp.scale = np.arange(1.0, 6)
    model = through_pyomo.plain_model(nlp, u)
    bodies = [row.body for row in model.rows.values()] + [model.objective]
    assert [pyo.value(body) for body in bodies] == pytest.approx(nlp.values(u))
    assert len(model.shared) == 1
    assert graph.rows_of(nlp)(u).full().ravel() == pytest.approx(nlp.values(u))


def test_what_pyomo_cannot_express_is_named():
    with pytest.raises(sp.ModelError, match="use erf"):
        through_pyomo.plain_model(programme(lambda x, y, z, _: [y, ca.erf(x)], [0]), np.ones(3))


def test_pounce_takes_none_of_our_derivatives(monkeypatch):
    nlp = nearest_point()
    for derivative in ("jacobian", "hessian"):
        monkeypatch.delattr(Kernel, derivative)
    assert registry.find("pounce")(nlp, np.ones(3)).status == "solved"


@each_solver
@pytest.mark.parametrize("options", [{"no_such": 1}, {"max_iter": "many"}])
def test_bad_options_are_refused(solver, options):
    with pytest.raises(sp.ModelError, match=f"refuses the option.*{next(iter(options))}"):
        sp.solve(example("delayed_control"), solver, options=options)


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("ipotp", None, "Did you mean 'ipopt'"),
        ("knitro", None, "pyomo:NAME"),
        ("pyomo:", None, "no Pyomo solver"),
        ("pyomo:guroby", None, "Did you mean 'gurobi'"),
        ("pyomo:baron", None, "does not find the solver baron"),
        ("pyomo:trustregion", None, "does not take a plain nonlinear programme"),
        (3, None, "must be a name"),
        ("uno", "fast", "must be a dict"),
        ("uno", {"preset": None}, "a number or text"),
        ("uno", {"preset": "quick"}, "preset quick is not known"),
        ("uno", {"hessian_model": "rough"}, "Uno refuses the options"),
        ("ipopt-casadi", {"linear_solver": "ma57"}, "cannot honour"),
    ],
)
def test_mistakes_are_named(solver, options, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.solve(example("delayed_control"), solver, options=options)


def test_a_missing_solver_gets_its_install_command(monkeypatch):
    absent = replace(registry.SOLVERS["pounce"], present=lambda: False)
    monkeypatch.setitem(registry.SOLVERS, "pounce", absent)
    with pytest.raises(sp.ModelError, match="pip install pyomo-pounce"):
        sp.solve(root_utility(), "pounce")
    rows = [line.split(None, 2) for line in CliRunner().invoke(main, ["list"]).stdout.splitlines()]
    assert ["pounce", "missing", "Get it with: pip install pyomo-pounce"] in rows
    assert ["uno", "present"] in [row[:2] for row in rows]


def test_without_cyipopt_casadis_ipopt_runs_and_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    path = sp.solve(root_utility())
    assert (path.solver, round(path.objective, 6)) == ("ipopt-casadi", 56.803756)


def test_uno_is_silent_on_its_first_run_too():
    script = (
        "import runpy, saddlepath as sp;"
        "sp.solve(runpy.run_path('examples/delayed_control.py')['build'](), 'uno')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=ROOT, check=True)
    assert done.stdout + done.stderr == b""


def endless_descent(count):
    """A chain of Rosenbrock valleys, which a solver walks down one link in a few iterations."""
    u = ca.SX.sym("u", 2)
    kernel = Kernel(u, ca.SX.sym("data"), 100 * (u[1] - u[0] ** 2) ** 2 + (1 - u[0]) ** 2)
    links = (np.arange(count - 1)[:, None] + [0, 1]).ravel()
    column = np.ones((count - 1, 1))
    reads = Reads.of([(np.arange(len(links)), links, 1.0)], (len(links), count))
    term = Term(kernel, reads, column * [0, 0], column, column.astype(int), column, ["valley"])
    linear, free = stacked([(np.array(0), np.array(0), np.array(1.0))]), np.full(count, np.inf)
    return Nlp(linear, np.array([5.0, 0]), [term], -free, free, np.zeros(1), free[:1], str)


@pytest.mark.parametrize("solver", OWN)
def test_ctrl_c_stops_a_solver_at_work(solver, capfd):
    count = 400 if solver == "uno" else 4000
    nlp, run = endless_descent(count), registry.find(solver, {"max_iter": 10**6})
    run(nearest_point(), np.ones(3))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    # From another process, since a solver may hold the interpreter's lock.
    script = f"import os, time; time.sleep(0.8); os.kill({os.getpid()}, 2); print(time.time())"
    sender = subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(nlp, np.resize([-1.2, 1.0], count))
        stopped = time.time()
        assert stopped - float(sender.communicate()[0]) < 15  # the walk itself takes minutes
    finally:
        sender.kill()
        signal.signal(signal.SIGINT, previous)
    assert run(nearest_point(), np.ones(3)).status == "solved"


@pytest.mark.parametrize("solver", OWN)
def test_a_solver_runs_outside_the_main_thread(solver):
    found = []
    thread = threading.Thread(target=lambda: found.append(sp.solve(root_utility(), solver)))
    thread.start()
    thread.join()
    assert found[0].objective == pytest.approx(56.803756)
