"""`saddlepath run regions` on the user's own map."""

import json

import pandas as pd
import pytest
from click.testing import CliRunner

from saddlepath.runners.cli import main
from saddlepath.runners.economies.regions.study import SCENARIOS

NAMES = ["=Île, <i>$A_1$</i> & [B]", "01"]
OBSERVED = f"""Two regions
Region;Labour;GDP per worker;Investment share;Subsidy;{NAMES[0]};01
{NAMES[0]};2;61 000;22,5%;0;0;12,5
01;1;38 000;26%;20%;12,5;0
"""


def run(folder, *settings, status=0):
    arguments = [word for setting in settings for word in ("--set", setting)]
    command = ["run", "regions", *arguments, "--tol", "1e-5", "--out", str(folder / "out")]
    result = CliRunner().invoke(main, command)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regions")
    (folder / "map.csv").write_bytes(OBSERVED.encode("utf-16"))
    run(folder, f"geography={folder / 'map.csv'}", "lambda=15")
    return folder / "out"


def test_the_results_are_by_scenario_and_region(out):
    results = json.loads((out / "summary.json").read_text())["results"]
    assert list(results["equivalent_variation"]) == SCENARIOS
    for scenario, gains in results["equivalent_variation"].items():
        assert list(gains) == NAMES
        assert gains["01"] > 0 and (gains[NAMES[0]] < 0 or scenario.endswith("subsidy"))
    assert results["roots"] == {"stable": 3, "zero": 1, "unstable": 6}
    assert results["walras"] < 1e-6


def test_the_benchmark_starts_from_the_data(out):
    start = pd.read_csv(out / "statistics-0.csv")
    assert start["J/GDP"].tolist() == pytest.approx([22.5, 26], abs=1e-5)
    gdp = 100 + start["GDP/L"]
    assert gdp[1] / gdp[0] == pytest.approx(38 / 61, abs=1e-7)


def test_every_scenario_starts_from_the_lags_that_were_found(out):
    first = [pd.read_csv(path).iloc[0] for path in out.glob("paths*.csv")]
    assert len(first) == 9
    for stock in ("K[01]", "N[01]"):
        assert [row[stock] for row in first] == pytest.approx(9 * [first[0][stock]], rel=1e-8)


def test_a_name_stays_text(out):
    page = (out / "report.html").read_text("utf-8")
    assert "=Île, &lt;i&gt;$A_1$&lt;/i&gt; &amp; [B]" in page and "<i>$A" not in page
    assert r"\$A\_1\$" in (out / "equivalent-variation.tex").read_text("utf-8")
    cells = pd.read_csv(out / "equivalent-variation.csv", dtype=str)["region"]
    assert cells[0] == "'" + NAMES[0] and cells[1] == "01"
    sheet = pd.read_excel(out / "tables.xlsx", "equivalent-variation", dtype=object)
    assert list(sheet["region"]) == NAMES
    assert "equivalent_variation[" not in page
    assert "conventions are inferred" in page and "were fitted" not in page


def test_bad_input_stops_the_run_before_it_solves(tmp_path):
    file = tmp_path / "map.csv"
    file.write_text("region,x,y,labour,lag,subsidy\na,0,0,,0,0\n")
    assert "row 2, column D (labour)" in run(tmp_path, f"geography={file}", status=2)
    assert "needs geography too" in run(tmp_path, f"travel_times={file}", status=2)
    assert not (tmp_path / "out").exists()
