"""`saddlepath sweep`, and tables of parameter sets as people save them."""

import json
import math
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import saddlepath as sp
from saddlepath.runners.cli import main
from saddlepath.runners.sweep import dispatch
from saddlepath.runners.sweep.attempt import Outcome
from saddlepath.runners.sweep.choice import sorted_out
from saddlepath.runners.sweep.drawings import drawings
from saddlepath.runners.sweep.points import Point, points_of, typed_axis
from saddlepath.runners.sweep.result import tabulated
from saddlepath.runners.sweep.subject import subject_of

# The policy is c = 0.15 k, and the steady state is k = 25.
MINE = """
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar
import saddlepath as sp

def build(k0=1.0):
    m = pyo.ConcreteModel()
    m.t = sp.Time()
    m.k, m.P = pyo.Var(m.t, within=pyo.PositiveReals), pyo.Var(m.t)
    m.c = pyo.Var(m.t, within=pyo.PositiveReals)
    m.dk, m.dP = DerivativeVar(m.k), DerivativeVar(m.P)
    m.a = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == m.k[t] ** 0.5 - 0.05 * m.k[t] - m.c[t])
    m.b = pyo.Constraint(m.t, rule=lambda m, t: m.dP[t] == m.k[t] - m.P[t])
    m.gap = pyo.Expression(m.t, rule=lambda m, t: m.P[t] * (25 - m.k[t]))
    m.k[0].fix(k0)
    m.P[0].fix(0)
    m.U = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: 2 * m.c[t] ** 0.5)
    m.planner = pyo.Objective(expr=m.U, sense=pyo.maximize)
    return m
"""


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dispatch, "Processes", ThreadPoolExecutor)

    def invoke(command, status=0):
        result = CliRunner().invoke(main, ["sweep", *shlex.split(command)])
        assert result.exit_code == status, result.output
        return result.output

    return invoke


def test_the_command_reports_refuses_and_restarts(cli):
    Path("sets.csv").write_text("label,alpha\n=low,0.4\nbad,2\n")
    command = "ramsey --points sets.csv --vary k0=1:2:2 --set sigma=0.4"
    assert "Failed at alpha = 2, k0 = 1: alpha" in cli(command, 1)
    out = Path("output/ramsey-sweep")
    table = pd.read_csv(out / "sweep.csv")
    assert list(table["c0"][:2]) == pytest.approx([0.19, 0.38]) and table["label"][0] == "'=low"
    assert json.loads((out / "summary.json").read_text())["results"] == {"points": 4, "failed": 2}
    assert all((out / name).stat().st_size for name in ["sweep.png", "results.tex", "report.html"])
    other = "ramsey --vary alpha=0.4 --vary k0=1"
    assert "The model has changed" in cli(other, 2)
    assert len(pd.read_csv(out / "sweep.csv")) == 4
    assert "1 of 1 points solved" in cli(f"{other} --restart")


def test_only_what_varies_is_shown_and_nothing_twice(cli):
    Path("mine.py").write_text(MINE)
    head = cli("mine.py --vary k0=1,4,9").partition("mine\n")[2].splitlines()[0]
    assert head.split() == ["k0", "status", "U", "c(0)"]
    table = pd.read_csv("output/mine-sweep/sweep.csv")
    assert list(table["c(0)"]) == pytest.approx([0.15, 0.6, 1.35])
    assert not [name for name in table if name.startswith(("dk", "dP"))]
    assert set(table["P(0)"]) == set(table["gap(end)"]) == {0}
    page = Path("output/mine-sweep/report.html").read_text("utf-8")
    assert "The same at every point: k(end) = 25, P(0) = 0," in page
    assert pd.read_excel("output/mine-sweep/tables.xlsx", "sweep").shape == table.shape


def test_a_result_that_few_points_have_comes_last():
    points = [Point({"a": a}, {}) for a in range(3)]
    found = [{"fixed": 1.0, "switch": 2.0, "y": 5.0}, *({"fixed": 1.0, "y": y} for y in (6.0, 7.0))]
    outcomes = [Outcome(results=results) for results in found]
    assert sorted_out(tabulated(points, None, outcomes, [])) == (["y", "switch"], ["fixed"])


def test_a_scenario_has_a_row_a_policy_and_each_keeps_its_own_values(cli):
    Path("s.toml").write_text(
        'economy = "ramsey"\nparameters = {alpha = 0.4, sigma = 0.4, k0 = 9}\n'
        "[policies.patient]\nparameters = {rho = 0.02}\n[policies.rich]\nparameters = {k0 = 5}\n"
    )
    with ThreadPoolExecutor(2) as threads:
        table = sp.sweep("s.toml", {"k0": [2, -1]}, executor=threads).to_frame()
    assert list(table["policy"]) == ["baseline", "patient", "rich"] * 2
    assert list(table["c0"][:3]) == pytest.approx([0.38, 0.28, 0.95])
    assert set(table["status"][3:]) == {"failed"}


@pytest.mark.parametrize(
    "flags, words",
    [
        ("", "Say what to sweep"),
        ("--vary alpha", "takes NAME=VALUE"),
        ("--vary alpha=0.2:0.4:0.1", "FROM:TO:COUNT"),
        ("--vary alpa=0.2", "Did you mean 'alpha'"),
        ("--vary rho=1 --vary rho=2", "swept twice"),
        ("--vary rho=1 --set rho=2", "both set and swept"),
        ("--points none.csv", "Cannot read"),
    ],
)
def test_bad_flags(cli, flags, words):
    assert words in cli(f"ramsey {flags}", 2)
    assert not Path("output").exists()


def test_typed_values():
    assert typed_axis("a", "-0.3:0.3:7") == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    assert typed_axis("a", "1/4, 5%,inf,free,[1,2]") == [0.25, 0.05, math.inf, "free", "[1,2]"]


@given(st.integers(-999, 999), st.integers(1, 999), st.integers(2, 30))
def test_a_range_holds_the_numbers_that_one_would_type(first, step, count):
    text = f"{first / 100}:{(first + step * (count - 1)) / 100}:{count}"
    assert typed_axis("a", text) == [(first + step * i) / 100 for i in range(count)]


def read(path):
    return [point.values for point in points_of(path, subject_of("ramsey", None, {}).parameters)]


CLEAN = [
    {"rho": 0.04, "horizon": 40, "k_end": "steady"},
    {"rho": 0.025, "horizon": math.inf, "k_end": "free"},
]


@pytest.mark.parametrize(
    "content",
    [
        b"rho,horizon,k_end\n0.04,40,steady\n0.025,inf,free",
        "My sets\r\n\r\nRho;horizon;k_end;\r\n0,04;40;Steady;\r\n;;\r\n0,025;inf;free;\r\n".encode(
            "utf-16"
        ),
        b"\xef\xbb\xbf,rho\t,horizon,k_end\n0,4%,40.0,steady\n1,2.5%,inf,free\nMade in May",
        b"name\trho (%)\thorizon\tk_end\nd\xe9j\xe0\t4\t40\tsteady\nb\t2.5\tinf\tfree\n",
    ],
)
def test_a_table_however_it_was_saved(content, tmp_path):
    (file := tmp_path / "sets.csv").write_bytes(content)
    assert read(file) == CLEAN


def test_a_row_may_be_called_total(tmp_path):
    (file := tmp_path / "sets.csv").write_text("label,rho\nnone,0.1\npartial,0.2\ntotal,0.4\n")
    assert read(file)[-1] == {"rho": 0.4}


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    page = book.create_sheet("sets")
    for row in [["Sets"], [], list(CLEAN[0]), [0.04, 40, "steady"], [0.025, "inf", "free"]]:
        page.append(row)
    page["A4"].number_format = "0%"
    book.save(file := tmp_path / "sets.xlsx")
    assert read(file) == CLEAN
    book.copy_worksheet(page)
    book.save(file)
    with pytest.raises(sp.ModelError, match="Keep one"):
        read(file)


@pytest.mark.parametrize(
    "text, words",
    [
        ("", "no row of parameter names"),
        ("alpa\n0.3", "Did you mean 'alpha'"),
        ("rho,k0", "no rows under"),
        ("rho,sigm\n1,2", "row 1, column B.*Did you mean 'sigma'"),
        ("rho,rho\n1,2", "two columns"),
        ("rho,k0\n1,\n", "row 2, column B.*missing"),
        ("rho,k0\n1,n/a\n", "'n/a' is not a number"),
        ("rho\n0,04\n", "'04' stands under no name"),
        ("rho;k0\n1;1,250\n", "may mean"),
        ("label,rho\na,0.1\nb,0.2\nTotal,0.3\n", "row 4.*total of the others"),
        ("label,rho\nlow\0,0.1\nhigh,0.2\n", "not a text file"),
    ],
)
def test_a_faulty_table_is_refused_at_its_cell(text, words, tmp_path):
    (file := tmp_path / "sets.csv").write_text(text)
    with pytest.raises(sp.ModelError, match=words):
        read(file)


def test_a_large_grid_is_a_map_and_scattered_points_are_dots():
    def drawn(pairs):
        points = [Point({"a": a, "b": b}, {}) for a, b in pairs]
        outcomes = [Outcome(results={"y": a + 100 * b}) for a, b in pairs]
        return [one.drawing.axes[0] for one in drawings(tabulated(points, None, outcomes, []))]

    (grid,) = drawn([(a, b) for a in range(10) for b in range(9)])
    assert grid.collections[0].get_array()[2, 3] == 203
    dots = drawn([(a, a * 7 % 11) for a in range(11)])
    assert [axes.get_xlabel() for axes in dots] == ["a", "b"]
    assert dots[1].lines[0].get_xydata()[7].tolist() == [7, 701]
