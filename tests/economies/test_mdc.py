"""Harashima's economy, against the references, closed forms and the recursion written out."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import saddlepath as sp
from saddlepath.data import harashima as paper
from saddlepath.models import mdc
from saddlepath.runners.cli import main
from saddlepath.runners.economies.mdc import ECONOMY, claims, experiments, planning
from saddlepath.runners.economy import Settings

STUDY = experiments.Study({}, Settings())


def results(**parameters):
    model = mdc.build(**parameters)
    solution = ECONOMY.solve(Settings(), model)
    return ECONOMY.headline(model, solution), " ".join(solution.notes)


def balanced(alpha=0.65, theta=0.04, gamma=0.5, varpi_m=0.3, v=10, L=1e8, rho=0):
    q = varpi_m * L**rho * alpha / (1 - alpha)
    B = (q / v) ** alpha
    r = (1 - alpha) * B
    return {"growth": L / (L + q) * B * (1 - (theta / r) ** gamma), "interest": r}


def test_the_references_are_met_and_three_published_results_are_not():
    found = list(claims.simulated(STUDY))
    assert [claim for claim in found if not claim.holds] == []
    assert [claim.published for claim in found if claim.verdict == "not reproduced"] == [
        2850,
        2.34,
        1,
    ]
    assert sum(claim.verdict == "matches" for claim in found) == 10


def test_transfers():
    printed, scaled, none = (
        STUDY.path(1500, **changes)
        for changes in (paper.PRINTED_TRANSFER, paper.SCALED_TRANSFER, paper.UNLIKE_SPEEDS)
    )
    assert printed["T", 1](46) == -0.1 and (printed["T", 1](np.arange(47, 1501)) == 0.5).all()
    assert all(none["k", 2](300) < scaled["k", i](300) < none["k", 1](300) for i in (1, 2))


def test_the_continuous_limit_and_the_approach_to_it():
    assert [claim.holds for claim in claims.continuous(STUDY)] == [True, True]
    gaps = [3044.764174 - sp.simulate(mdc.build(), step=h)["c"](300) for h in (0.2, 0.1, 0.05)]
    assert np.divide(gaps[:-1], gaps[1:]) == pytest.approx(2, rel=0.01)


def test_the_planner_meets_its_closed_forms_and_welfare_costs():
    found = list(claims.planned(STUDY))
    assert len(found) == 28 and [claim for claim in found if not claim.holds] == []


def test_the_planner_at_other_parameters():
    q = 0.3 * 5**0.1 * 0.6 / 0.4
    phi = 5 / (5 + q)
    R = phi * (q / 8) ** 0.6
    growth, t = (R - 0.03) / 3, np.linspace(0, 30, 7)
    D = (1 - np.exp((growth - R) * (30 - t))) / (R - growth)
    c = (2 - 5 * math.exp(-30 * R)) / (phi * D[0]) * np.exp(growth * t)
    given = {"alpha": 0.6, "theta": 0.03, "v": 8, "L": 5, "rho": 0.1, "k0": 2, "epsilon": 3}
    path = sp.solve(mdc.planner(**given, horizon=30, k_end=5))
    assert path["c"](t) == pytest.approx(c, rel=1e-6)
    assert path["k"](t) == pytest.approx(phi * c * D + 5 * np.exp(-R * (30 - t)), rel=1e-6)


def test_unbounded_welfare_has_no_cost():
    with pytest.raises((sp.ModelError, sp.SolveError)):
        planning.contest(STUDY, 0.7, math.inf)


def test_sustainable_heterogeneity():
    assert mdc.sustainable_growth(epsilon=2) == pytest.approx(paper.PLANS[2].growth, rel=1e-7)
    unlike = mdc.sustainable_growth(theta=(0.03, 0.05), omega=(3, 1), epsilon=(1, 5))
    assert unlike == pytest.approx((0.1530658363 * 2**0.65 - 0.035) / 2)


@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.floats(0.01, 0.045), st.floats(0.2, 0.9), st.floats(1, 10), st.floats(1, 9))
def test_long_run_results_are_those_of_balanced_growth(theta, gamma, v, digits):
    given = {"theta": theta, "gamma": gamma, "v": v, "L": 10**digits}
    assert results(**given, periods=20)[0] == pytest.approx(balanced(**given), rel=1e-9)


def test_the_printed_calibration_and_other_long_runs():
    assert results(varpi_m=0.3 / 0.65, v=1)[0]["growth"] == pytest.approx(0.583, abs=5e-4)
    assert results(theta=0.08)[0] == pytest.approx({"growth": 0, "interest": 0.08}, abs=1e-10)
    late = results(gamma=(0.6, 0.4), entry=(0, 2500))[0]
    assert late["growth"] == pytest.approx(0.021124, abs=5e-7)
    assert "their means" in results(**paper.SCALED_TRANSFER)[1]
    assert "Group 2 is in debt" in results(theta=(0.03, 0.07))[1]
    found, notes = results(formula="2-a", chi=-0.1, theta=1e-6, periods=2)
    assert math.isnan(found["growth"]) and "no long run" in notes


def test_four_groups_follow_the_recursion():
    theta, omega = np.array([0.03, 0.04, 0.045, 0.04]), np.array([1.3, 1, 0.9, 0.8])
    k, A, q = np.array([1.0, 2, 3, 4]), 1.0, 0.3 * 0.65 / 0.35
    model = mdc.build(theta=theta, omega=omega, k0=k, L=10, transfer="printed", periods=60)
    for _ in range(60):
        y = A**0.65 * k.mean() ** 0.35
        r = 0.35 * y / k.mean()
        s = (0.65 * omega * y + r * k) * (1 - (theta / r) ** 0.5)
        dA, paid = s.sum() / (10 * (1 / 10 + 4 / q)), np.where(k > k.mean(), 0.5, -0.1)
        k, A = k + s - dA / 4 - paid + np.roll(paid, 1), A + dA
    path = sp.simulate(model)
    assert [path["k", i](60) for i in (1, 2, 3, 4)] == pytest.approx(k, rel=1e-12)


@pytest.mark.parametrize(
    ("make", "parameters", "message"),
    [
        (mdc.build, {"gamma": (1, 1), "theta": (1, 1, 1)}, "theta has 3, gamma has 2"),
        (mdc.build, {"formula": "3"}, "formula must be one of"),
        (mdc.build, {"transfer": "scaled"}, "two groups or more"),
        (mdc.build, {"entry": 5}, "from the start"),
        (mdc.build, {"entry": (0, 5), "formula": "2-b"}, "divides by capital owned"),
        (mdc.planner, {"k_end": 1}, "needs a finite horizon"),
    ],
)
def test_bad_parameters_are_refused(make, parameters, message):
    with pytest.raises(sp.ModelError, match=message):
        make(**parameters)


def test_the_run_reports_every_experiment(tmp_path, monkeypatch):
    # Rendering is most of the time, and is tested with the reports.
    monkeypatch.setattr("saddlepath.runners.page._drawn", lambda drawing: (b"", b""))
    done = CliRunner().invoke(main, ["run", "mdc", "--out", str(tmp_path / "out")])
    assert done.exit_code == 0, done.output
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    expected = {**balanced(), "sustainable_growth": 0.0565329182, "cost_of_rule": 0.1587368771}
    assert summary["results"] == pytest.approx(expected, rel=1e-6) and summary["notes"] == []
    paths = pd.read_csv(tmp_path / "out/paths.csv")
    assert paths["t"].tolist() == list(range(301)) and {"c", "k", "A"} <= set(paths)
    assert paths["c"][300] == pytest.approx(2845.001801, abs=1e-6)
    assert {path.stem for path in tmp_path.glob("out/*.png")} == {
        *("paths", "base-case", "scale-effects", "restrained-spillovers", "adjustment-speed"),
        *("unlike-households", "printed-transfer", "scaled-transfer"),
        *("late-starter", "unlike-productivities", "planner"),
    }
