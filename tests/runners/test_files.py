"""The output folder is written whole or not at all, and users' text stays text in it."""

import csv
import io
import json
import math
import os
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saddlepath import ModelError
from saddlepath.runners import spreadsheets
from saddlepath.runners.figures import path_panels
from saddlepath.runners.folder import MANIFEST, write_folder
from saddlepath.runners.output import json_file
from saddlepath.runners.page import page_files
from saddlepath.runners.report import Figure, Section, Table


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_stale_files_go_and_foreign_ones_stay(tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    shutil.copy(Path(__file__).parent.parent / "formats/manifest-1.json", out / MANIFEST)
    for path in (out / "old.csv", out / "notes.txt", tmp_path / "outside.txt"):
        path.write_text("earlier")
    write_folder(out, {"new.csv": b"1"})
    assert set(contents(out)) == {MANIFEST, "new.csv", "notes.txt"}
    assert (tmp_path / "outside.txt").exists()
    before = contents(out)
    with pytest.raises(ModelError, match="notes.txt, which saddlepath did not write"):
        write_folder(out, {"new.csv": b"2", "notes.txt": b"2"})
    assert contents(out) == before


@pytest.mark.parametrize("failure", [PermissionError, KeyboardInterrupt])
@pytest.mark.parametrize("step", range(6))
def test_a_failure_at_any_step_leaves_earlier_output_whole(tmp_path, monkeypatch, step, failure):
    write_folder(tmp_path, {"a": b"1", "b": b"1"})
    before, calls, replace = contents(tmp_path), iter(range(99)), os.replace

    def failing(source, target):
        if next(calls) == step:
            raise failure
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(ModelError if failure is PermissionError else failure):
        write_folder(tmp_path, {"b": b"2", "c": b"2"})
    assert contents(tmp_path) == before


def test_json_is_strict():
    content = {"a": math.inf, "b": np.array([np.nan, -np.inf]), "c": {1: np.int64(2)}}
    assert json.loads(json_file(content)) == {"a": "inf", "b": [None, "-inf"], "c": {"1": 2}}


def test_names_stay_text():
    names = ["<script>x</script>", "=1+1", r"50% & $\bad{$", "_Zürich"]
    frame = pd.DataFrame({"region": names, "gain": [-1 / 3, 1e-9, math.inf, None]})
    drawing = path_panels({names[2]: dict.fromkeys(names, np.sin)}, np.linspace(0, 1, 5))
    items = [Table("../paths", names[0], frame), Figure("../paths", names[0], drawing)]
    files = page_files(names[0], [Section(names[0], items)], notes=names, beside={"paths.csv": b""})
    assert set(files) == {
        *("report.html", "paths.csv", "paths-2.csv", "paths-2.tex", "paths.png", "paths.pdf"),
        "tables.xlsx",
    }
    assert b"<script" not in files["report.html"]
    assert len(drawing.legends[0].texts) == 4
    latex = files["paths-2.tex"].decode()
    assert r"50\% \& \$\textbackslash{}bad\{\$ & $\infty$ \\" in latex
    assert r"$1 \cdot 10^{-9}$" in latex and "$-0.333333$" in latex
    read = pd.read_csv(io.BytesIO(files["paths-2.csv"]))
    assert list(read["region"]) == [names[0], "'=1+1", *names[2:]]
    assert read["gain"][0] == -1 / 3


def test_names_that_look_like_numbers_stay_text_in_a_workbook_and_in_csv():
    names = ["01", "1e3", "3-4", "TRUE", "NA", "=1+1", "#N/A"]
    frame = pd.DataFrame({"region": names, "02": np.arange(7) / 2})
    files = page_files("", [Section("", [Table("gains", "", frame)])])
    head, *rows = openpyxl.load_workbook(io.BytesIO(files["tables.xlsx"]))["gains"].rows
    assert [cell.value for cell in head] == ["region", "02"]
    assert [(name.value, name.data_type) for name, _ in rows] == [(name, "s") for name in names]
    assert [gain.value for _, gain in rows] == list(frame["02"])
    assert files["gains.csv"].startswith(b'region,"02"\n"01",0.0\n"1e3",0.5\n"3-4",1.0\n"TRUE"')
    read = pd.read_csv(io.BytesIO(files["gains.csv"]), dtype={"region": str})
    assert list(read["region"][:4]) == names[:4]


@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0")), st.floats())
def test_csv_gives_back_any_name_and_number(name, number):
    written = spreadsheets.as_csv(pd.DataFrame({"name": [name], "x": [number]}))
    _, (text, value) = csv.reader(io.StringIO(written.decode("utf-8-sig"), newline=""))
    assert text in (name, f"'{name}") and not text.lstrip().startswith(tuple("=+-@"))
    assert text == name or not name[0].isalnum()
    assert float(value) == number if value else math.isnan(number)


def test_a_table_too_large_for_the_workbook_points_to_its_file(monkeypatch):
    monkeypatch.setattr(spreadsheets, "_MOST_CELLS", 2)
    book = spreadsheets.as_workbook({"sweep": pd.DataFrame({"x": [1, 2, 3]})})
    assert "sweep.csv" in openpyxl.load_workbook(io.BytesIO(book))["sweep"]["A1"].value


def test_hundreds_of_paths_make_one_bundle():
    curves = {f"r{n}": np.polynomial.Polynomial([0, n]) for n in range(250)}
    drawing = path_panels({"K": curves}, np.linspace(0, 1, 5))
    assert [text.get_text() for text in drawing.legends[0].texts] == ["median"]
    assert drawing.axes[0].lines[-1].get_ydata()[-1] == 124.5
