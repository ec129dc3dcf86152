"""The finite-patent economy, against the paper, reference values and a second method."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import saddlepath as sp
from saddlepath.models import patents
from saddlepath.runners.cli import main
from saddlepath.runners.economies.patents import ECONOMY, claims, long_run, relaxation
from saddlepath.runners.economies.patents.transition import Reforms
from saddlepath.runners.economy import Settings


def solved(calibration, T1, timing="published"):
    return claims._solved(Settings(), calibration, T1, timing)


def test_every_published_number_meets_its_reference():
    found = claims.claims(Settings())
    assert [claim for claim in found if not claim.holds] == []
    assert {claim.quantity for claim in found if claim.verdict == "not reproduced"} == {
        "benchmark: K: moves away for",
        "benchmark: K: half-life",
        "benchmark: C: half-life after recovery",
        "alternative: C: recovers in",
    }
    assert len({figure.name for figure in claims.figures(Settings())}) == 5


# Computed independently with SciPy and CasADi.
@pytest.mark.parametrize(
    ("calibration", "T1", "C0", "rbar0", "omega_exact", "omega_published"),
    [
        ("benchmark", 25, 1.36102677, 0.069365722, 0.00088034, 0.00082446),
        ("benchmark", 30, 1.36043433, 0.069301059, 0.00114363, 0.00084529),
        ("benchmark", 50, 1.35969082, 0.069086087, 0.00109025, -0.00057656),
        ("benchmark", None, 1.35960885, None, 0.00098032, -0.00328139),
        ("alternative", None, 1.30166098, 0.061124635, -0.00255057, -0.00210205),
    ],
)
def test_both_timings(calibration, T1, C0, rbar0, omega_exact, omega_published):
    exact = solved(calibration, T1, "exact")
    assert exact["C"](0) == pytest.approx(C0, abs=2e-8)
    assert rbar0 is None or exact["rbar"](0) == pytest.approx(rbar0, abs=2e-9)
    assert patents.omega(exact) == pytest.approx(omega_exact, abs=1e-8)
    assert patents.omega(solved(calibration, T1)) == pytest.approx(omega_published, abs=1e-8)


@pytest.mark.parametrize(
    ("calibration", "T1", "timing"),
    [
        ("benchmark", 12, "published"),
        ("alternative", 23.17, "published"),
        ("benchmark", 50, "published"),
        ("benchmark", 50, "exact"),
    ],
)
def test_the_relaxation_finds_the_same_path(calibration, T1, timing):
    relaxed = relaxation.relax(patents.parameters(calibration, T1=T1), timing)
    dates = np.linspace(0, 1000, 5001)
    ours = np.array([solved(calibration, T1, timing)[name](dates) for name in relaxation.NAMES])
    assert np.abs(ours - relaxed(dates)).max() < 1e-6


def test_the_relaxation_says_when_it_cannot(monkeypatch):
    with pytest.raises(sp.ModelError, match="T1 below a third"):
        relaxation.relax(patents.parameters())
    monkeypatch.setattr(relaxation, "_MOST_ROUNDS", 1)
    with pytest.raises(sp.SolveError, match="still moves"):
        relaxation.relax(patents.parameters(T1=50))
    monkeypatch.setattr(relaxation, "_MOST_NODES", 30)
    with pytest.raises(sp.SolveError, match="Round 1 of the relaxation failed"):
        relaxation.relax(patents.parameters(T1=50))


@settings(max_examples=3, deadline=None, derandomize=True)
@given(
    st.floats(8, 80),
    st.floats(0, 2),
    st.sampled_from([1, 1.5, 4]),
    st.sampled_from(patents.TIMINGS),
)
def test_windows_and_welfare_obey_their_identities(T1, psi, gamma, timing):
    changes = {"psi": psi, "gamma": gamma, "lam_m": 0.02}
    before, after = (sp.solve(patents.build(timing=timing, T1=T, **changes)) for T in (20, T1))
    dates = np.linspace(0, 200, 41)
    assert before["C"](dates) == pytest.approx(before.value("C_old"), abs=1e-8)
    growth = {name: np.log(after[name](dates + T1) / after[name](dates)) / T1 for name in "CV"}
    assert after["rbar"](dates) == pytest.approx(
        after.value("r_star") + gamma * growth["C"], abs=1e-8
    )
    assert after["lbar"](dates) == pytest.approx(psi * (after.value("g_V") + growth["V"]), abs=1e-8)
    gain = sp.consumption_equivalent(before, after)
    assert gain == pytest.approx(patents.omega(after), abs=1e-9)
    limit = patents.steady_state(patents.parameters(**changes), T1).C
    assert gain.long_run == pytest.approx(limit / before.value("C_old") - 1, abs=1e-8)


def test_the_length_is_a_parameter_like_any_other():
    m = patents.build(T1=40)
    m.T1.set_value(50)
    assert sp.solve(m)["C"](0) == pytest.approx(1.36294228, abs=2e-8)


def test_the_elasticities_are_those_of_appendix_c():
    p = patents.parameters("alternative")
    c, s, found = patents.constants(p), patents.steady_state(p, 30), long_run.elasticities(p, 30)
    high, low = c.eta ** (1 - c.epsilon) - 1, c.eta**-c.epsilon - 1
    assert found["z"] == pytest.approx(
        high / (1 + high * s.zeta) / p.sigma - p.alpha * low / (1 + low * s.zeta)
    )
    assert found["K"] == pytest.approx(
        c.kappa * found["V"] + (found["z"] + found["sK"]) / (1 - p.alpha)
    )
    assert found["C"] == pytest.approx(found["income"] - found["saving"])


def test_a_negative_monopoly_share_is_flagged():
    model = patents.build(timing="exact", T1=12)
    solution = ECONOMY.solve(Settings(), model)
    assert ECONOMY.headline(model, solution)["lowest_zeta"] == pytest.approx(-0.050, abs=1e-3)
    assert any("monopoly share zeta is negative" in note for note in solution.notes)
    shortest = [
        long_run.shortest_length(patents.parameters(c)) for c in ("benchmark", "alternative")
    ]
    assert shortest == pytest.approx([11.00, 19.70], abs=0.01)


def test_a_failed_solve_is_no_best_length():
    reforms = Reforms(Settings(), {"timing": "exact", "sigma": 3})
    assert reforms.best_length(20) is None
    assert "markup" in reforms.failures[20]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"calibration": "third"}, "calibration must be"),
        ({"timing": "literal"}, "timing must be"),
        ({"beta": 1}, "no parameter beta"),
        ({"sigma": 3}, "markup"),
        ({"T1": -1}, "must be above 0"),
        ({"n": -0.02}, "research dies out"),
        ({"phi1": 0.9}, "growth explodes"),
        ({"phi1": 0.8412, "T0": 2}, "no positive consumption"),
        ({"gamma": 0.1}, "Welfare diverges"),
    ],
)
def test_parameters_without_a_steady_state_are_refused(changes, message):
    with pytest.raises(sp.ModelError, match=message):
        patents.build(**changes)


def test_the_run_shows_both_timings_and_the_best_length(tmp_path):
    ran = CliRunner().invoke(main, ["run", "patents", "--out", str(tmp_path / "out")])
    assert ran.exit_code == 0, ran.output
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    results = summary["results"]
    assert results["omega"] == pytest.approx(-0.00328139, abs=1e-8)
    assert results["omega_exact"] == pytest.approx(0.00098032, abs=1e-8)
    assert summary["parameters"]["mu"] == pytest.approx(0.2176351823, abs=1e-9)
    assert {"C", "K", "V", "v", "zeta"} <= set(pd.read_csv(tmp_path / "out" / "paths.csv"))
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "published (inferred)" in page and "The sign of omega depends on the timing" in page
    best = results["T_transition"]
    gains = [patents.omega(solved("benchmark", T)) for T in (best - 0.05, best, best + 0.05)]
    assert gains[0] < gains[1] > gains[2]
    assert math.isinf(float(results["T_long_run"]))
