"""The cells of a CSV file or a workbook, and the numbers in them, however people write them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from saddlepath.errors import ModelError
from saddlepath.runners.reading import read_text

_MOST_CELLS = 5_000_000
_SIGNS = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-"))
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+"
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|{_GROUPED.format(other + ' ’' + chr(39))})(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d{1,3})?"
    )
    for mark, other in [(".", ","), (",", ".")]
}


@dataclass(frozen=True)
class Cell:
    """A cell's trimmed text and its place. `number` is set where a workbook stores one."""

    text: str
    row: int
    column: int
    number: float | None = None


@dataclass
class Sheet:
    """The rows that are not empty. `mark` is the decimal mark that the file's form suggests."""

    name: str
    rows: list[list[Cell]]
    mark: str = ""

    def fault(self, cell: Cell, heading: str, words: str) -> ModelError:
        """An error at a cell."""
        from openpyxl.utils import get_column_letter

        column = get_column_letter(min(cell.column, 18278)) + (f" ({heading})" if heading else "")
        return ModelError(f"{self.name}, row {cell.row}, column {column}: {words}")


def at(row: list[Cell], column: int) -> Cell:
    """The cell in a column, which is empty where the row stops short of it."""
    return row[column - 1] if column <= len(row) else Cell("", row[0].row, column)


def sheets_of(path: Path, fit: Callable[[list[Cell]], int]) -> list[Sheet]:
    """A workbook's visible sheets, or a text file split so that some row has the best `fit`."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}.") from error
    if start == b"\xd0\xcf\x11\xe0":
        raise ModelError(f"{path} is an old or a locked workbook. Save it as xlsx or CSV.")
    if start == b"PK\x03\x04":
        return _workbook(path)
    text = read_text(path)
    splits = [_split(path, text, delimiter) for delimiter in ",;\t|"]
    return [max(splits, key=lambda sheet: max(map(fit, sheet.rows[:100]), default=0))]


def _trimmed(text: str) -> str:
    visible = re.sub("[\u200b\u200e\u200f\u2060\ufeff\x00-\x08\x0e-\x1b]", "", text)
    return " ".join(unicodedata.normalize("NFC", visible).split())


def _filled(rows: Iterable[list[Cell]]) -> list[list[Cell]]:
    return [row for row in rows if any(cell.text for cell in row)]


def _split(path: Path, text: str, delimiter: str) -> Sheet:
    records = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = _filled(
            [Cell(_trimmed(field), row, column) for column, field in enumerate(record, 1)]
            for row, record in enumerate(records, 1)
        )
    except csv.Error:  # a field without end, as a wrong delimiter can give
        rows = []
    return Sheet(str(path), rows, "." if delimiter == "," else "")


def _workbook(path: Path) -> list[Sheet]:
    import openpyxl

    sheets, count = [], 0
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                page.reset_dimensions()  # some programs record them wrongly
                rows = []
                for row, cells in enumerate(page.rows if page.sheet_state == "visible" else [], 1):
                    if (count := count + len(cells)) > _MOST_CELLS:
                        raise ValueError(f"it has more than {_MOST_CELLS:,} cells")
                    rows.append([_stored(c, row, column) for column, c in enumerate(cells, 1)])
                sheets.append(Sheet(f"{path}, sheet '{page.title}'", _filled(rows)))
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ModelError(
            f"{path} cannot be read as a workbook ({error}). Save it as xlsx or CSV."
        ) from error
    return sheets


def _stored(cell: Any, row: int, column: int) -> Cell:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return Cell("" if value is None else _trimmed(str(value)), row, column)
    text, shown = f"{value:.15g}", cell.number_format or ""
    if "%" in re.sub(r'"[^"]*"|\\.', "", shown):
        text = f"{100 * value:.15g}%"
    elif re.fullmatch("0+", shown):  # a code such as 01
        text = text.zfill(len(shown))
    return Cell(text, row, column, float(value))


def _readings(text: str) -> dict[str, Decimal]:
    """The value of a text under each decimal mark that can explain it."""
    bare = unicodedata.normalize("NFKC", text).translate(_SIGNS).removesuffix("%").strip()
    bare = re.sub(r"^\((.*)\)$", r"-\1", bare.removeprefix("'"))
    return {
        mark: Decimal(re.sub(rf"[^\d{mark}eE+-]", "", bare).replace(mark, "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(bare)
    }


class Numbers:
    """Reads the numbers of one table. Those with a clear decimal mark explain the others."""

    def __init__(self, sheet: Sheet, cells: Iterable[Cell]) -> None:
        found = (_readings(cell.text) for cell in cells if cell.number is None)
        marks = {mark for readings in found if len(readings) == 1 for mark in readings}
        self.sheet, self.marks = sheet, marks or set(sheet.mark)

    def read(self, cell: Cell, heading: str, large: bool = False) -> float:
        """A cell's value. Only a `large` quantity is ever taken to have grouped thousands."""
        if not cell.text:
            raise self.sheet.fault(cell, heading, "the value is missing.")
        percent = cell.text.endswith("%")
        scale = 100 if percent or re.search(r"%|\bper ?cent\b", heading, re.I) else 1
        if cell.number is not None:
            return cell.number if percent else cell.number / scale
        readings = _readings(cell.text)
        if not readings:
            raise self.sheet.fault(cell, heading, f"'{cell.text}' is not a number.")
        if len(set(readings.values())) > 1:
            small, big = sorted(readings.values(), key=abs)
            readings = {mark: readings[mark] for mark in self.marks}
            if len(readings) != 1 or (big in readings.values() and not large):
                raise self.sheet.fault(
                    cell,
                    heading,
                    f"'{cell.text}' may mean {small} or {big}. Write {big} for the one, and "
                    f"{small}0 for the other.",
                )
        return float(next(iter(readings.values())) / scale)
