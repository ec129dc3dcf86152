"""`to_pyomo`: another solver, started elsewhere, reaches the known answers in the plain model."""

import math
import runpy
from pathlib import Path

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
import pytest
from pyomo.dae import DerivativeVar

import saddlepath as sp
from saddlepath.models import recombinant

EXAMPLES = Path(__file__).parent.parent / "examples"


def example(name, **arguments):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["build"](**arguments)


def solved_afresh(plain):
    for variable in plain.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.set_value(0.8 * variable.value, skip_validation=True)
    options = {"tol": 1e-10, "bound_relax_factor": 0}
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(plain, options=options))
    return plain


def objective(plain):
    return pyo.value(next(plain.component_data_objects(pyo.Objective)))


@pytest.mark.parametrize(
    ("name", "arguments", "welfare", "control", "first"),
    [
        ("ramsey_closed_form", {}, 51.81640659, "c", 0.19),
        ("ramsey_closed_form", {"k0": 30, "irreversible": True}, 73.29737163, "c", 30**0.4),
        ("uzawa_lucas", {}, 54.51764422, "u", 0.5),
        ("hotelling", {}, 461.3469632, "q", 7.080585874),
        ("fishery", {}, 1.092301783, "E", 0.8),
        ("delayed_control", {}, 2 + math.tanh(1), "u", -math.tanh(1)),
        ("anticipated_tax", {}, 0, "c", 1.976673394),
    ],
)
def test_known_answers(name, arguments, welfare, control, first):
    plain = solved_afresh(sp.to_pyomo(example(name, **arguments)))
    assert objective(plain) == pytest.approx(welfare, rel=2e-8)
    assert plain.component(control)[0].value == pytest.approx(first, rel=1e-5)


def test_it_is_plain_readable_and_in_levels():
    plain = sp.to_pyomo(example("uzawa_lucas"))
    kinds = {component.ctype for component in plain.component_objects()}
    assert kinds <= {pyo.Set, pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression}
    assert plain.planner.sense == pyo.maximize and plain.h.doc == "human capital"
    assert plain.k[0].fixed and plain.u[plain.t.last()].bounds == pytest.approx((0, 1))
    assert list(plain.schooling) == list(plain.t)[1:]
    for date in plain.t:
        assert plain.h[date].value == pytest.approx(math.exp(0.025 * date), rel=1e-7)


def test_it_is_a_model_and_not_a_record_of_one_answer():
    plain = sp.to_pyomo(example("ramsey_closed_form"))
    plain.k[0].fix(2.0)
    assert objective(solved_afresh(plain)) == pytest.approx(0.19**-0.4 * (2**0.6 / 0.6 + 25), 1e-7)


def two_pots(end=2.0, rate=0.0):
    m = pyo.ConcreteModel()
    m.t = sp.Time(end)
    m.x, m.u = (pyo.Var(["north", "south pole"], [1, 2], m.t) for _ in range(2))
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.law = pyo.Constraint(m.x.index_set(), rule=lambda m, *i: m.dx[i] == m.u[i])
    pots = [(r, n) for r in ("north", "south pole") for n in (1, 2)]
    for r, n in pots:
        m.x[r, n, 0].fix(n)
    m.J = sp.PresentValue(
        m.t, rate=rate, rule=lambda m, t: sum(m.x[i, t] ** 2 + m.u[i, t] ** 2 for i in pots)
    )
    m.loss = pyo.Objective(expr=1000 * m.J + 7)
    return m


def test_indices_sense_scale_and_a_given_mesh():
    plain = solved_afresh(sp.to_pyomo(two_pots(), mesh=4, degree=5))
    assert len(plain.t) == 21 and plain.loss.sense == pyo.minimize
    assert objective(plain) == pytest.approx(10_000 * math.tanh(2) + 7, rel=1e-9)
    assert plain.x["south pole", 2, 2.0].value == pytest.approx(2 / math.cosh(2))
    assert ("north", 1, 0.5) in plain.law


def test_late_dates_keep_their_true_discount():
    plain = sp.to_pyomo(two_pots(end=12.0, rate=2.0))
    plain.u["north", 1, 12.0].value += 1e3
    assert objective(plain) == pytest.approx(10_000 * (math.sqrt(2) - 1) + 7, rel=1e-6)


def test_a_path_with_surprises_is_refused():
    with pytest.raises(sp.ModelError, match="Leave out surprises"):
        sp.to_pyomo(example("ramsey_closed_form"), surprises={5: {"delta": 0.08}})


def test_a_singular_control_does_not_chatter():
    m = recombinant.build()
    path, plain = sp.solve(m), sp.to_pyomo(m)
    assert objective(solved_afresh(plain)) == pytest.approx(path.objective, rel=1e-8)
    dates = [date for date in plain.t if path.switch_times[0] + 1e-6 < date < 60]
    assert [plain.G[date].value for date in dates] == pytest.approx(path["G"](dates), rel=1e-3)
