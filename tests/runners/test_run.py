"""`saddlepath run` from end to end, against closed forms."""

import html
import json
import math
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import bootstrap
import saddlepath as sp
from saddlepath.runners.cli import main
from saddlepath.runners.economies import shipped
from saddlepath.runners.economy import Settings

FORMATS = Path(__file__).parent.parent / "formats"


def summary_in(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.fixture(scope="module")
def ramsey(tmp_path_factory):
    """The output folder for sigma = alpha, where consumption is 0.19 k."""
    out = tmp_path_factory.mktemp("ramsey")
    command = ["run", "ramsey", "--set", "alpha=0.4", "--set", "sigma=0.4", "--out", str(out)]
    result = CliRunner().invoke(main, command)
    assert result.exit_code == 0, result.output
    return out


def test_ramsey_meets_its_closed_form(ramsey):
    summary = summary_in(ramsey)
    welfare = 0.19**-0.4 * (1 / 0.6 + 1 / 0.04) - 1 / (0.6 * 0.04)
    assert summary["results"] == pytest.approx({"welfare": welfare, "c0": 0.19}, rel=1e-7)
    assert (summary["parameters"]["horizon"], summary["notes"]) == ("inf", [])
    paths = pd.read_csv(ramsey / "paths.csv", index_col=0)
    assert paths.index.name == "t"
    assert paths["k"][10] == pytest.approx(7.428016590, rel=1e-6)
    assert sp.load(ramsey / "solution.json")["k"](10) == pytest.approx(paths["k"][10])
    for name in ("phase-diagram.pdf", "turnpike.png", "results.tex", "equations.tex"):
        assert (ramsey / name).stat().st_size


def test_the_summary_keeps_the_keys_of_format_1(ramsey):
    stored, summary = json.loads((FORMATS / "summary-1.json").read_text()), summary_in(ramsey)
    assert set(stored) <= set(summary)
    assert all(summary[key] == stored[key] for key in ("format", "economy", "parameters"))


def test_a_browser_draws_the_report_with_no_network(ramsey, tmp_path):
    browser = bootstrap.browser()
    assert browser, "Install Chromium or Chrome, or name one in the variable CHROMIUM."
    page = (ramsey / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<code>" not in page and "url(" not in page
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="(.*?)"', page))
    count_ink = """<script>onload = () => { document.body.textContent = JSON.stringify(
      [...document.images].map(image => {
        const {width, height} = image;
        const context = new OffscreenCanvas(width, height).getContext("2d");
        context.drawImage(image, 0, 0, width, height);
        const pixels = context.getImageData(0, 0, width, height).data;
        const ink = pixels.filter((red, i) => i % 4 == 0 && red < 128 && pixels[i + 3] > 128);
        return [image.className, ink.length];
      })) }</script>"""
    (tmp_path / "page.html").write_text(page + count_ink, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--disable-background-networking", "--disable-component-update"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", (tmp_path / "page.html").as_uri()]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    images = json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.S)[1]))
    assert sum(kind == "math" for kind, _ in images) >= 6
    assert sum(kind != "math" for kind, _ in images) >= 3
    assert min(ink for _, ink in images) > 20


@pytest.mark.parametrize(("k_end", "left"), [("free", 0), ("2", 2), ("steady", 3 ** (1 / 0.7))])
def test_the_end_stock(k_end, left):
    economy = shipped("ramsey")
    solution = Settings().solve(economy.model(economy.read({"horizon": "20", "k_end": k_end})))
    assert solution["k"](20) == pytest.approx(left, abs=1e-6)


def test_a_users_file_and_a_failure_after_it(cli):
    assert cli("run growth.py --set k0=1").count("56.80375") == 1
    summary = summary_in("output/growth")
    assert summary["parameters"] == {"A": 1, "k0": 1}
    assert summary["results"]["welfare"] == summary["results"]["U"] == pytest.approx(56.803756)
    before = {path: path.read_bytes() for path in Path("output/growth").iterdir()}
    assert "Not solved:" in cli("run growth.py --set k0=1 --option max_iter=0", status=1)
    assert "ipopt" in cli("run growth.py --solver ipot", status=2)
    Path("growth.py").write_text(Path("growth.py").read_text().replace("2 * m.c", "2 * m.C"))
    assert "growth.py, line 19" in cli("run growth.py", status=2)
    assert {path: path.read_bytes() for path in Path("output/growth").iterdir()} == before


def test_policies_side_by_side(cli):
    Path("plan.toml").write_bytes((FORMATS / "scenario-1.toml").read_bytes())
    printed = cli("run plan.toml --out out")
    results = summary_in("out")["results"]
    assert results["welfare"] == pytest.approx(77.459667)
    assert results["policies"]["now"]["welfare"] == pytest.approx(87.787623)
    assert results["consumption_equivalent"]["now"] == pytest.approx(0.28444, abs=1e-5)
    later, foreseen = (
        pd.read_csv(f"out/paths-{n}.csv", index_col=0) for n in ("later", "foreseen")
    )
    assert later["k"][10] == pytest.approx(25)
    # With these square roots, consumption is 0.15 k whatever productivity will be.
    assert foreseen["k"][20] == pytest.approx((6 - math.exp(-1)) ** 2)
    assert later["k"][20] == pytest.approx(foreseen["k"][20])
    assert Path("out/deviations.pdf").exists()
    table = pd.read_csv("out/results.csv", index_col=0)
    assert table["now"].to_dict() == pytest.approx({"U (objective)": 87.787623})
    assert printed.count("77.459667") == 1 and "policies[" not in printed
    assert "policies[" not in Path("out/report.html").read_text("utf-8")


def test_ctrl_c_stops_work_that_never_returns_to_python(tmp_path):
    (tmp_path / "slow.py").write_text("def build():\n print('go', flush=True)\n sum(range(10**12))")
    with subprocess.Popen(
        [
            sys.executable,
            "-m",
            "saddlepath",
            "run",
            tmp_path / "slow.py",
            "--out",
            tmp_path / "out",
        ],
        cwd=bootstrap.ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert process.stdout.readline() == b"go\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=20) == -signal.SIGINT
        finally:
            process.kill()
        assert b"Traceback" not in process.stderr.read()
    assert not (tmp_path / "out").exists()


def test_an_indexed_equilibrium_that_grows(cli):
    Path("towns.py").write_text(
        """
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar
import saddlepath as sp

m = pyo.ConcreteModel()
m.t = sp.Time()
m.g = pyo.Param(["Zürich", "Bern"], initialize=0.02, mutable=True)
m.L = pyo.Var(m.g.index_set(), m.t, within=pyo.PositiveReals)
m.dL = DerivativeVar(m.L, wrt=m.t)
m.births = pyo.Constraint(m.L.index_set(), rule=lambda m, r, t: m.dL[r, t] == m.g[r] * m.L[r, t])
m.L[:, 0].fix(1)
""",
        encoding="utf-8",
    )
    cli("run towns.py --set g[Bern]=0.01 --out out")
    assert summary_in("out")["parameters"] == {"g[Zürich]": 0.02, "g[Bern]": 0.01}
    assert Path("out/paths.csv").read_text(encoding="utf-8").startswith("t,L[Zürich],L[Bern]")
    assert pd.read_csv("out/paths.csv", index_col=0)["L[Bern]"][50] == pytest.approx(math.exp(0.5))
    assert Path("out/growth-rates.png").exists()
