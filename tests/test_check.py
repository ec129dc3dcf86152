"""`check` passes a sound answer, and catches each kind of unsound one."""

import math
import runpy
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
import pytest
from click.testing import CliRunner
from pyomo.dae import DerivativeVar

import saddlepath as sp
from saddlepath.analysis.integration import integration_gap
from saddlepath.runners.cli import main
from saddlepath.solvers import ipopt_casadi, registry
from saddlepath.solvers.interface import Outcome

EXAMPLES = Path(__file__).parent.parent / "examples"
GROWTH, WELFARE = str(EXAMPLES / "ramsey_closed_form.py"), 0.19**-0.4 * (1 / 0.6 + 25)


def example(name, **arguments):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["build"](**arguments)


def verdicts(found):
    return {trial.name: trial.verdict for trial in found.trials}


def trial(found, name):
    return next(trial for trial in found.trials if trial.name == name)


def two_wells():
    """Ending near -1 costs less than ending near 1."""
    m = pyo.ConcreteModel()
    m.t = sp.Time(4)
    m.x, m.u = pyo.Var(m.t, initialize=1), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(0)
    m.J = sp.PresentValue(m.t, rule=lambda m, t: (m.x[t] ** 2 - 1) ** 2 + m.x[t] / 10 + m.u[t] ** 2)
    m.loss = pyo.Objective(expr=m.J)
    return m


def test_a_sound_answer_passes_and_its_digits_are_right():
    found = sp.check(example("ramsey_closed_form"))
    assert found and set(verdicts(found).values()) == {"agrees"}
    assert {*registry.SOLVERS, "halved elements", "a longer horizon", "integration"} < {
        *verdicts(found)
    }
    assert found.digits["objective"] >= 7
    assert abs(found.solution.objective - WELFARE) < 0.5 * 10.0 ** (2 - found.digits["objective"])
    table = found.to_frame().set_index("trial")
    assert (table.loc[list(registry.SOLVERS), "unfinished"] < 1e-8).all()
    assert "Passed" in repr(found) and "<table>" in found._repr_html_()


@pytest.mark.parametrize("name", ["anticipated_tax", "hotelling", "lag_and_lead"])
def test_equilibria_free_dates_and_leads_pass(name):
    assert set(verdicts(sp.check(example(name), solvers=["ipopt-casadi"])).values()) == {"agrees"}


def test_switch_dates_are_compared():
    found = sp.check(example("fishery", end=10), solvers="uno", mesh=6, degree=2)
    true_error = abs(found.solution.switch_times[0] - 0.9330755225)
    assert trial(found, "a tighter tol").moves["switches"] >= 0.99 * true_error > 1e-6
    assert not found


def test_a_coarse_mesh_is_caught():
    found = sp.check(example("ramsey_closed_form"), solvers=["ipopt"], mesh=8)
    assert not found.passed and "halved elements" in found.conclusion
    assert (verdicts(found)["integration"], verdicts(found)["ipopt"]) == ("differs", "agrees")
    true_error = abs(found.solution.objective - WELFARE)
    assert trial(found, "a tighter tol").moves["objective"] == pytest.approx(
        true_error / WELFARE, 0.01
    )
    assert found.digits["objective"] <= 2 - math.log10(2 * true_error)
    assert found.digits["paths"] < 4


def test_a_short_horizon_is_caught():
    found = sp.check(example("ramsey_closed_form"), solvers=[], horizon=20)
    assert verdicts(found)["a longer horizon"] == "differs"
    assert verdicts(found)["integration"] == "agrees"
    assert found.digits["objective"] < 4


def test_a_path_to_the_worse_steady_state_is_caught_by_a_cold_solver():
    m = example("shallow_lake", x0=1.0)
    found = sp.check(m, sp.solve(m).alternatives[0], solvers=["ipopt"])
    assert verdicts(found)["ipopt"] == "better optimum" and not found
    assert trial(found, "ipopt").solution.objective == pytest.approx(-77.49943143)


def test_a_worse_local_optimum_is_caught_by_other_starts():
    found = sp.check(two_wells(), solvers=["ipopt"])
    assert found.solution["x"](4) > 0
    assert not found and "better optimum" in found.conclusion
    better = trial(found, "a reflected start")
    assert better.verdict == "better optimum" and better.solution["x"](4) < 0
    assert better.solution.objective < found.solution.objective - 0.1


def test_finding_a_worse_optimum_is_no_failure():
    found = sp.check(two_wells(), solvers=["ipopt"], guess={"x": -1})
    assert found.passed
    assert (verdicts(found)["ipopt"], verdicts(found)["ipopt from the guess"]) == (
        "worse optimum",
        "agrees",
    )


def test_a_saved_solution_can_be_checked(tmp_path):
    m = example("delayed_control")
    sp.solve(m, mesh=3, degree=2).save(tmp_path / "coarse.json")
    sp.solve(m).save(tmp_path / "fine.json")
    assert not sp.check(m, sp.load(tmp_path / "coarse.json"), solvers=[])
    assert sp.check(m, sp.load(tmp_path / "fine.json"), solvers=[])


def test_a_stale_solution_is_caught():
    m = example("delayed_control")
    path = sp.solve(m)
    m.x[0].fix(1.1)
    found = sp.check(m, path, solvers=[])
    assert verdicts(found)["a restart from it"] == "differs" and not found


def test_surprises_are_checked_as_far_as_they_can_be():
    found = sp.check(example("ramsey_closed_form"), solvers=["uno"], surprises={5: {"delta": 0.08}})
    assert found.passed and verdicts(found)["uno"] == "agrees"
    assert verdicts(found)["integration"] == "agrees"


def test_a_solver_that_fails_or_is_missing_is_named(monkeypatch):
    monkeypatch.setattr(ipopt_casadi, "run", lambda nlp, u, *_: Outcome("failed", "Tired", u, u))
    absent = replace(registry.SOLVERS["pounce"], present=lambda: False)
    monkeypatch.setitem(registry.SOLVERS, "pounce", absent)
    found = sp.check(example("delayed_control"))
    assert found.passed and "No answer from: ipopt-casadi, pounce" in found.conclusion
    assert "Tired" in repr(found) and "pip install pyomo-pounce" in repr(found)


def test_a_sloppy_solver_cannot_hide_behind_the_finishing_steps():
    options = {"tol": 1e-2, "compl_inf_tol": 1e-2, "constr_viol_tol": 1e-2}
    found = sp.check(example("ramsey_closed_form"), solvers=["ipopt"], options=options)
    moves = trial(found, "ipopt").moves
    assert moves["objective"] < 1e-10 and moves["unfinished"] > 1e-6
    assert not found


def test_the_integration_sees_a_path_that_breaks_its_law():
    answer = sp.solve(example("ramsey_closed_form"))._answer
    values = answer.paths.values.copy()
    values[3, :, answer.paths.index["c"]] *= 1.001
    assert integration_gap(answer) < 1e-9
    assert integration_gap(replace(answer, paths=replace(answer.paths, values=values))) > 1e-5


def test_mistakes_are_named():
    m = example("ramsey_closed_form")
    path = sp.solve(m)
    with pytest.raises(sp.ModelError, match="must be a Solution, not str"):
        sp.check(m, "uno")
    with pytest.raises(sp.ModelError, match="Did you mean 'uno'"):
        sp.check(m, solvers=["unno"])
    with pytest.raises(sp.ModelError, match="tol must be"):
        sp.check(m, path, tol=-1)
    m.rho = 0.05
    with pytest.raises(sp.ModelError, match="they differ in rho"):
        sp.check(m, path)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ([], 0, "Passed"),
        (["--mesh", "8"], 1, "halved elements"),
        (["--guess", "c=much"], 2, "must be a number"),
        (["--guess", "z=1"], 2, "no variable 'z'"),
        (["--mesh", "0"], 2, "mesh must be"),
        (["--solution", "nowhere.json"], 2, "nowhere.json"),
    ],
)
def test_the_command(flags, status, words):
    done = CliRunner().invoke(main, ["check", GROWTH, "--against", "ipopt", *flags])
    assert (done.exit_code, words in done.output) == (status, True), done.output


def test_the_command_on_a_simulated_economy():
    done = CliRunner().invoke(main, ["check", "mdc"])
    assert done.exit_code == 0 and "simulated" in done.output
