"""`saddlepath reproduce`: verdicts, files and the exit status. CI runs it on every economy."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import saddlepath as sp
from saddlepath.runners import reproduction
from saddlepath.runners.claims import Claim
from saddlepath.runners.cli import main
from saddlepath.runners.economies.patents import claims as patents
from saddlepath.runners.economy import Settings


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figures = patents.figures
    monkeypatch.setattr(patents, "figures", lambda settings: figures(settings)[1:2])

    def invoke(status, *words):
        result = CliRunner().invoke(main, ["reproduce", *words, "--out", "out"])
        assert result.exit_code == status, result.output
        summary = Path("out/summary.json")
        return result.output, json.loads(summary.read_text()) if summary.exists() else None

    return invoke


def test_a_paper_is_recomputed_and_a_doctored_claim_fails(run, monkeypatch):
    _, summary = run(0, "patents")
    kept = json.loads((Path(__file__).parent / "formats/reproduction-1.json").read_text())
    ours, old = summary["economies"]["patents"], kept["economies"]["patents"]
    assert summary["passed"] and summary["format"] == kept["format"]
    for now, then in [(summary, kept), (ours, old), (ours["claims"][0], old["claims"][0])]:
        assert set(now) >= set(then)
    assert ours["verdicts"]["matches"] > 10 and list(Path("out").glob("patents-*.pdf"))

    first, *rest = patents.claims(Settings())
    doctored = replace(first, ours=first.reference + 1.01 * first.tolerance)
    monkeypatch.setattr(patents, "claims", lambda settings: [doctored, *rest])
    output, summary = run(1, "patents")
    assert f"{first.quantity} ({first.source}) is {doctored.ours}" in output
    assert not summary["passed"]
    assert list(pd.read_csv("out/patents-references.csv")["holds"]).count("NO") == 1


def test_each_verdict_and_only_our_own_faults_fail(run, monkeypatch):
    def claims(settings):
        assert settings.solver == "uno"
        return [
            Claim("A (2000), Table 1", "near", 1.0, 1.04, 1.04, 0, within=0.05),
            Claim("A (2000), Table 1", "misprint", 1.0, 2.0, 2.0, 0, reason="A <slip>."),
            Claim("A (2000), Table 1", "unexplained", 1.0, None, None, 0),
            Claim("A (2000), Table 2", "ours alone", None, 3.0, 3.0, 0),
        ]

    monkeypatch.setattr(patents, "claims", claims)
    monkeypatch.setattr(patents, "figures", lambda settings: [])
    _, summary = run(0, "patents", "--solver", "uno")
    assert summary["solver"] == "uno"
    assert set(summary["economies"]["patents"]["verdicts"].values()) == {1}
    verdicts = pd.read_csv("out/patents-table-1.csv")["verdict"]
    assert list(verdicts) == ["matches", "differs (1)", "not reproduced"]
    assert "(1) A &lt;slip&gt;." in Path("out/report.html").read_text(encoding="utf-8")
    assert "misprint & 1 & 2" in Path("out/patents-table-1.tex").read_text()


@pytest.mark.parametrize("kind", [sp.SolveError, ValueError])
def test_an_economy_that_is_not_solved_is_reported(run, monkeypatch, kind):
    def claims(settings):
        raise kind("No luck.")

    monkeypatch.setattr(patents, "claims", claims)
    output, summary = run(1, "patents")
    assert "patents was not solved" in output and "No luck." in output and not summary["passed"]


@pytest.mark.parametrize(
    "words, message",
    [(["ramsey"], "follows no paper"), (["patent"], "'patents'"), (["--solver", "x"], "no solver")],
)
def test_bad_input(run, words, message):
    output, summary = run(2, *words)
    assert message in output and summary is None


def test_every_economy_with_a_paper_is_covered():
    assert set(reproduction.economies.SHIPPED) - set(reproduction.chosen([])) == {"ramsey"}
