"""Policies side by side say each thing once, and are drawn where something happens."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest

import saddlepath as sp
from saddlepath.runners.comparison import run_scenario
from saddlepath.runners.figures import lively_dates
from saddlepath.runners.results import labels_of, side_by_side
from saddlepath.runners.scenario import scenario_of

# x = exp(-t) whatever is chosen, and c, which is a cost and no good, follows `target`.
COST = """
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar
import saddlepath as sp

m = pyo.ConcreteModel()
m.t = sp.Time(40)
m.target = pyo.Param(initialize=1.0, mutable=True)
m.news = sp.Schedule(m.t, {0: 0})
m.x, m.c = pyo.Var(m.t), pyo.Var(m.t)
m.dx = DerivativeVar(m.x)
m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.news[t] - m.x[t])
m.x[0].fix(1)
m.loss = sp.PresentValue(m.t, rule=lambda m, t: m.c[t] ** 2 + (m.c[t] - m.target) ** 2)
m.planner = pyo.Objective(expr=m.loss)
"""
POLICIES = 'model = "cost.py"\n[policies]\n01.parameters.target = 2\n02.parameters.target = 3\n'


@pytest.mark.parametrize(
    ("cases", "labels"),
    [
        ([{"objective": 2, "welfare": 2, "U": 2, "switch_times": []}], ["U (objective)"]),
        ([{"objective": 2, "welfare": 2, "U": 1}], ["welfare", "U"]),
        (
            [{"objective": 2, "welfare": 2}, {"objective": 3, "welfare": 2}],
            ["objective", "welfare"],
        ),
        ([{"objective": 2, "U": 2}, {"objective": 3, "U": 2}], ["objective", "U"]),
        ([{"welfare": 2, "c0": 1}], ["welfare", "c0"]),
        ([{"switch_times": []}, {"switch_times": [1]}], ["switch_times"]),
        ([{"at_start[k[north]]": 1}], ["k[north] at the start"]),
    ],
)
def test_the_objective_is_named_once(cases, labels):
    assert list(labels_of(cases).values()) == labels


def test_rounding_is_no_difference():
    cases = {"baseline": {"U": 4.0, "r": 1}, "a": {"U": 4 + 1e-15, "r": 1}, "b": {"U": 5.0, "r": 1}}
    assert side_by_side(cases)[1].frame.values.tolist() == [["U", 0, 1]]


@pytest.mark.parametrize("objective", ["expr=m.loss", "expr=-m.loss, sense=pyo.maximize"])
def test_a_model_without_utility_gets_no_warnings(cli, objective):
    source = COST.replace("expr=m.loss", objective)
    Path("cost.py").write_text(source.replace("m.c", "m.u") if "max" in objective else source)
    Path("plan.toml").write_text(POLICIES)
    assert "equivalent" not in cli("run plan.toml --out out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["notes"] == [] and "consumption_equivalent" not in summary["results"]
    page = Path("out/report.html").read_text("utf-8")
    assert page.count("no consumption equivalents") == 1
    assert "Little moves from here to the end, at 40." in page
    table = pd.read_excel("out/tables.xlsx", "results")
    assert table.iloc[-1].tolist()[1:] == pytest.approx([20, 80, 180])
    assert list(table.columns) == ["result", "baseline", "01", "02"]


def test_a_policy_that_no_consumption_makes_up_for_is_noted(cli):
    # Utility is below 0 in the baseline at any consumption, and the policy lifts it above.
    source = Path("growth.py").read_text().replace("2 * m.c[t] ** 0.5", "m.A - 1 - 1 / m.c[t]")
    Path("growth.py").write_text(source)
    Path("plan.toml").write_text('model = "growth.py"\n[policies.rich]\nparameters = {A = 2}\n')
    (note,) = run_scenario(scenario_of("plan.toml")).all_notes
    assert note.startswith("rich has no consumption equivalent. No multiple")


def test_plots_end_where_movement_does_but_after_the_last_news(cli):
    Path("cost.py").write_text(COST)
    Path("late.py").write_text(COST.replace("{0: 0}", "{0: 0, 12: 0.001}"))
    scenarios = [scenario_of(file) for file in ("cost.py", "late.py")]
    calm, late = (sp.solve(one.model(one.baseline)) for one in scenarios)
    assert math.log(100) <= lively_dates([calm], ["x", "c"])[-1] <= 6
    assert 12 < lively_dates([late], ["x"])[-1] <= 40
    assert lively_dates([calm, late], ["x"])[-1] >= 12 + math.log(20)
    assert lively_dates([calm], ["c"])[-1] == 40
