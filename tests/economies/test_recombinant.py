"""The recombinant economy. Slower reference values are claims, which `reproduce` checks."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import saddlepath as sp
from saddlepath.data import privileggi as papers
from saddlepath.models import recombinant
from saddlepath.runners.cli import main
from saddlepath.runners.economies.recombinant import ECONOMY, claims, sections
from saddlepath.runners.economies.recombinant.study import Study, Ties, entry
from saddlepath.runners.economies.recombinant.turnpike import Turnpike
from saddlepath.runners.economy import Settings
from saddlepath.runners.report import Figure, Table

STUDY = Study(papers.ECONOMY_2018, Settings())


def identity_gap(path):
    """rho V = u(c) + u'(c) (m y - c) holds on any extremal when the cap is output."""
    c, sigma = path["c"](0), path.parameters["sigma"]
    m = max(1, path.costate("A")(0) / (path["phi"](0) * path.costate("k")(0)))
    flow = sp.crra(c, sigma) + c**-sigma * (m * path["y"](0) - c)
    return path.parameters["rho"] * path.objective / flow - 1


def items(parts, kind):
    return [item for part in parts for item in part.items if isinstance(item, kind)]


@pytest.mark.parametrize(
    ("tau", "arcs", "regime", "welfare", "switches", "c0", "knowledge"),
    [
        (0.0, "S", "stagnation", 95.87450904, [], 60.222509, 2.2190),
        (0.5, "MT", "growth", 98.01856984, [8.896687], 41.180564, 5.331911),
        (0.9, "MT", "growth", 100.18188268, [8.446009], 41.813024, 6.249809),
    ],
)
def test_the_optimum_at_each_tax(tau, arcs, regime, welfare, switches, c0, knowledge):
    path = STUDY.path(tau=tau)
    assert ECONOMY.headline(None, path) == {
        "welfare": pytest.approx(welfare, abs=1e-7),
        "regime": regime,
        "switch_times": pytest.approx(switches, abs=1e-5),
        "c0": pytest.approx(c0, abs=1e-6),
    }
    assert recombinant.sequence(path) == arcs
    assert entry(path)[1] == pytest.approx(knowledge, abs=1e-6)
    assert identity_gap(path) == pytest.approx(0, abs=1e-8)


def test_growth_without_a_tax_is_kept_and_can_be_prescribed():
    (kept,) = STUDY.path(tau=0.0).alternatives
    for path in (kept, STUDY.candidate("cap", "interior", tau=0.0)):
        assert path.objective == pytest.approx(95.67428466, abs=1e-7)
        assert entry(path) == pytest.approx((8.355151, 4.097887), abs=1e-6)


def test_stagnation_is_priced_where_it_is_no_local_optimum():
    path = STUDY.candidate("G = 0", tau=0.9)
    assert path.objective == pytest.approx(95.87450904, abs=1e-7)


def test_the_example_of_2010_stagnates():
    path = STUDY.path(**papers.ECONOMY_2010)
    (growth,) = path.alternatives
    assert (recombinant.sequence(path), recombinant.sequence(growth)) == ("S", "MT")
    assert [path.objective, growth.objective] == pytest.approx([86.349348, 86.191163], abs=1e-6)


@pytest.mark.parametrize(
    ("arcs", "changes"),
    [
        ("ZT", {"A0": 4.0, "k0": 200.0, "sigma": 2.0}),
        ("ZMT", {"tau": 0.9, "k0": 380.0}),
        ("MS", {"beta": 0.005, "A0": 4.0, "k0": 8000.0}),
    ],
)
def test_the_other_sequences_occur(arcs, changes):
    path = STUDY.path(**changes)
    assert recombinant.sequence(path) == arcs
    assert identity_gap(path) == pytest.approx(0, abs=1e-8)


def test_a_start_on_the_turnpike_stays_there_as_the_stable_arm_says():
    pike = STUDY.turnpike()
    path, dates = STUDY.path(A0=4.0, k0=pike.capital(4.0)), np.linspace(0, 400, 9)
    assert recombinant.sequence(path) == "T"
    assert [path["c"](0), path.objective] == pytest.approx([34.402757, 94.970447], abs=1e-6)
    A = path["A"](dates)
    assert path["k"](dates) == pytest.approx(pike.capital(A), rel=1e-7)
    assert path["c"](dates) == pytest.approx(pike.flows(A)["c"], rel=1e-7)
    assert path["G"](dates) == pytest.approx(pike.flows(A)["G"], rel=1e-6)
    assert path["c"].growth == pytest.approx(pike.growth, abs=1e-10)


def test_the_tax_at_which_growth_starts_to_win():
    (point,) = STUDY.tax_ties(0.0, 0.1).points
    assert point.value == pytest.approx(0.047337, abs=1e-6)
    assert (recombinant.sequence(point.below), recombinant.sequence(point.above)) == ("S", "MT")


def test_the_closed_forms_and_the_phase_diagram_meet_their_references():
    found = claims.compared(papers.SOURCE_2010, papers.RESULTS_2010, claims.geometry_2010())
    found += claims.compared(papers.SOURCE_2018, papers.RESULTS_2018, claims.geometry_2018())
    for tau in papers.TAXES:
        found += claims.compared_at(tau, claims.geometry_at(tau))
    assert len(found) > 40
    assert [claim for claim in found if not claim.holds or claim.verdict == "not reproduced"] == []


@settings(max_examples=20)
@given(st.floats(0.15, 0.85), st.floats(0, 1), st.floats(1.1, 8), st.floats(1, 6))
def test_the_geometry_holds_at_any_parameters(alpha, tau, advantage, sigma):
    values = papers.ECONOMY_2018 | {"alpha": alpha, "tau": tau, "sigma": sigma}
    pike = Turnpike.of(values | {"beta": advantage * Turnpike.of(values).least_beta})
    assert pike.growth > 0
    assert pike.interest(pike.mu(pike.stagnant.A)) == pytest.approx(pike.rho)
    assert pike.capital(1e6) - pike.asymptote(1e6) == pytest.approx(0, abs=1e-4 * pike.balanced.mu)

    def wealth_slope(A):
        return pike.capital(A + 1e-30j).imag / 1e-30 + pike.cost(A)

    assert pike.outlay(3.0) == pytest.approx(wealth_slope(3.0))
    assert wealth_slope(pike.singular.A) * pike.beta == pytest.approx(0, abs=1e-8)
    assert pike.least_knowledge >= pike.singular.A * (1 - 1e-9)
    along = pike.flows(pike.least_knowledge * np.array([1.001, 2, 50]))
    assert (along["G"] > 0).all() and (along["G"] < along["y"]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A0": 1.5}, "A0 must be above 3/2"),
        ({"tau": -0.1}, r"tau must lie in \[0, 1\]"),
        ({"tau": 1.1}, r"tau must lie in \[0, 1\]"),
        ({"sigma": 0.3}, "Welfare is unbounded"),
        ({"cap": "none"}, "'output' or 'wealth'"),
        ({"k0": 0}, "k0 above 0"),
        ({"beta": math.nan}, "beta and k0 above 0"),
    ],
)
def test_inadmissible_parameters_are_named(changes, message):
    with pytest.raises(sp.ModelError, match=message):
        recombinant.build(**changes)


@pytest.mark.parametrize(
    ("setting", "message"),
    [("A0=1.5", "above 1.5"), ("tau=2", "at most 1"), ("sigma=0.3", "unbounded")],
)
def test_the_command_refuses_them(setting, message, tmp_path):
    arguments = ["run", "recombinant", "--set", setting, "--out", str(tmp_path / "out")]
    result = CliRunner().invoke(main, arguments)
    assert (result.exit_code, message in result.output) == (2, True)


def test_a_run_without_the_studies(tmp_path):
    arguments = ["run", "recombinant", "--set", "studies=no", "--out", str(tmp_path / "out")]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    assert "leaves out" not in result.output
    results = json.loads((tmp_path / "out" / "summary.json").read_text())["results"]
    assert results["welfare"] == pytest.approx(98.01856984, abs=1e-7)
    assert results["regime"] == "growth"
    drawn = {file.stem for file in (tmp_path / "out").glob("*.png")}
    assert {"turnpike", "phase-diagram", "policy", "flows", "growth-rates"} <= drawn
    assert "welfare-by-tax" not in drawn


def test_a_report_says_where_there_is_no_phase_diagram():
    study, notes = Study(papers.ECONOMY_2018 | {"beta": 0.005}, Settings()), []
    parts = sections.sections(study, notes, studies=False)
    assert notes == []
    assert "phase-diagram" not in [figure.name for figure in items(parts, Figure)]
    assert any("needs beta above 0.0064" in words for words in items(parts, str))


def test_a_study_that_fails_costs_only_its_own_part(monkeypatch):
    def fail(*arguments, **changes):
        raise sp.SolveError("It stalls.")

    monkeypatch.setattr(sections, "TAX_GRID", papers.TAXES)
    monkeypatch.setattr(STUDY, "tax_ties", fail)
    monkeypatch.setattr(STUDY, "capital_ties", fail)
    monkeypatch.setattr(STUDY, "turnpike_ties", lambda tau: Ties([], 2, 3) if tau else fail())
    notes = []
    parts = sections.sections(STUDY, notes, studies=True)
    assert len(notes) == 3 and all(note.endswith("It stalls.") for note in notes)
    tables = {table.name: table.frame for table in items(parts, Table)}
    assert list(tables["table-1"]["source"]).count("published") == 3
    assert list(tables["table-2"]["welfare"][2:4]) == pytest.approx([97.8152, 98.01856984])
    assert "welfare-by-tax" in [figure.name for figure in items(parts, Figure)]
