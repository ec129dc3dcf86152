"""Tables for other programs: CSV for scripts, and a workbook in which text stays text."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import pandas as pd

_MOST_CELLS = 500_000
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# What no reader could take for a number, a date or a truth value.
_WORD = re.compile(r"(?!(true|false|nan?|inf|infinity|null|none)$)[^\W\d][\w\[\]() ./%]*", re.I)


def as_csv(frame: Any) -> bytes:
    """CSV with every digit, and text in quotes unless it is plainly a word."""
    text = _line(map(str, frame.columns))
    if all(pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes):
        text += frame.to_csv(index=False, header=False, lineterminator="\n")
    else:
        text += "".join(map(_line, frame.itertuples(index=False, name=None)))
    # Without the byte-order mark Excel garbles accents.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _line(values: Iterable[Any]) -> str:
    return (",".join(map(_field, values)) or '""') + "\n"


def _field(value: Any) -> str:
    if _is_missing(value):
        return ""
    text = str(value)
    if isinstance(value, Real) or not text or _WORD.fullmatch(text):
        return text
    inert = f"'{text}" if _FORMULA.match(text) else text
    return '"' + inert.replace('"', '""') + '"'


def _is_missing(value: Any) -> bool:
    return value is None or value is pd.NA or (isinstance(value, Real) and value != value)


def as_workbook(frames: Mapping[str, Any]) -> bytes:
    """One sheet a frame. A spreadsheet that opens a CSV file turns 01 into 1, quoted or not."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def cell(value: Any) -> Any:
        if _is_missing(value) or (isinstance(value, Real) and math.isfinite(value)):
            return None if _is_missing(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        text.data_type, text.number_format = "s", "@"  # never a formula, also once edited
        return text

    book = openpyxl.Workbook(write_only=True)
    for name, frame in frames.items():
        sheet = book.create_sheet(name[:28])
        if frame.size > _MOST_CELLS:
            sheet.append([f"This table has over {_MOST_CELLS:,} cells. It is in {name}.csv."])
            continue
        sheet.freeze_panes = "A2"
        for row in [map(str, frame.columns), *frame.itertuples(index=False, name=None)]:
            sheet.append([cell(value) for value in row])
    book.save(file := io.BytesIO())
    return file.getvalue()
