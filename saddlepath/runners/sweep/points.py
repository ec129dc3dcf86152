"""The sets of parameter values: from a grid, a table or a file."""

from __future__ import annotations

import itertools
import logging
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from saddlepath.analysis.steady_state import flat_name
from saddlepath.errors import ModelError
from saddlepath.runners.parameters import Number, Parameter
from saddlepath.runners.sheets import Cell, Numbers, Sheet, at, sheets_of

MOST_POINTS = 1_000_000
# Columns of these names are carried along. Any other has to be a parameter: it may be a typo.
LABELS = ["label", "name", "case", "scenario", "id", "description"]
LABELS += ["note", "notes", "comment", "comments", "remark", "remarks"]

Finder = Callable[[str], Parameter]


@dataclass(frozen=True)
class Point:
    """Values for parameters, and the user's words about them."""

    values: dict[str, Any]
    labels: dict[str, Any]


def points_of(over: Any, find: Finder) -> list[Point]:
    """The points of a grid, a list of dicts, a DataFrame or a file."""
    if isinstance(over, str | os.PathLike):
        return _from_file(Path(over).expanduser(), find)
    if isinstance(over, Mapping):
        return crossed([Point({}, {})], over, find)
    rows = over.to_dict("records") if hasattr(over, "columns") else over
    rows = list(rows) if isinstance(rows, Iterable) else [rows]
    if not all(isinstance(row, Mapping) for row in rows):
        raise ModelError(
            "Sweep over a dict from names to lists, a list of dicts, a DataFrame or a file's name."
        )
    _check_count(len(rows))
    keys = dict.fromkeys(key for row in rows for key in row)
    labels = [key for key in keys if _is_label(flat_name(key), find)]
    names = {key: find(flat_name(key)).name for key in keys if key not in labels}
    for number, row in enumerate(rows, 1):
        if missing := [name for key, name in names.items() if key not in row]:
            raise ModelError(f"Row {number} has no value for {missing[0]}, as other rows have.")
    return [
        Point(
            {name: _plain(name, row[key]) for key, name in names.items()},
            {key: row.get(key) for key in labels},
        )
        for row in rows
    ]


def crossed(points: list[Point], grid: Mapping[Any, Any], find: Finder) -> list[Point]:
    """Each point with every combination of the grid's values. The last name moves fastest."""
    axes: dict[str, list[Any]] = {}
    for key, given in grid.items():
        name = find(flat_name(key)).name
        if name in points[0].values or name in axes:
            raise ModelError(f"{name} is swept twice.")
        several = isinstance(given, Iterable) and not isinstance(given, str) and np.iterable(given)
        axes[name] = [_plain(name, value) for value in (given if several else [given])]
    _check_count(
        len(points) * math.prod(map(len, axes.values())) if axes or points[0].values else 0
    )
    return [
        Point(point.values | dict(zip(axes, values, strict=True)), point.labels)
        for point in points
        for values in itertools.product(*axes.values())
    ]


def typed_axis(name: str, text: str) -> list[Any]:
    """The values of FROM:TO:COUNT, or of a list with commas."""
    if text.count(":") and re.fullmatch(r"[^a-df-zA-DF-Z]*", text):
        try:
            first, last, many = text.split(":")
            count = int(Number(at_least=2, at_most=MOST_POINTS, whole=True).read(many))
            values = np.linspace(Number().read(first), Number().read(last), count)
        except ValueError:
            raise ModelError(
                f"A range for {name} is FROM:TO:COUNT with a whole COUNT from 2 to "
                f"{MOST_POINTS:,}, as in 0.2:0.4:5, not {text!r}."
            ) from None
        # So that the middle of 0.2:0.4:3 is the 0.3 that one would type.
        values[np.abs(values) < 1e-15 * np.abs(values).max()] = 0
        return [_tidy(float(f"{value:.14g}")) for value in values]
    items = [item.strip() for item in re.findall(r"(?:\[[^]]*\]|[^,])+", text)]
    return [_typed(item) for item in items if item]


def _typed(text: str) -> Any:
    with suppress(ValueError):
        if not math.isnan(number := Number(infinite=True).read(text)):
            return _tidy(number)
    return text


def _tidy(number: float) -> float:
    """A whole number as an int, since it may be a count."""
    return int(number) if abs(number) < 2**53 and number.is_integer() else number


def _plain(name: str, value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return type(value)(_plain(name, item) for item in value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Real) and value == value:
        return float(value)
    raise ModelError(f"The values of {name} must be numbers, words or lists, not {value!r}.")


def _check_count(count: int) -> None:
    if not count:
        raise ModelError("There are no points to sweep over.")
    if count > MOST_POINTS:
        raise ModelError(f"The sweep has {count:,} points, and the limit is {MOST_POINTS:,}.")


def _parameter(heading: str, find: Finder) -> Parameter | None:
    bare = re.sub(r"\s*(\(%\)|%)$", "", heading)
    for spelling in (bare, bare.lower()) if len(bare) > 1 else (bare,):
        with suppress(ModelError):
            if re.fullmatch(r"[^\W\d][\w.]*(\[.*\])?", spelling):
                return find(spelling)
    return None


def _is_label(heading: str, find: Finder) -> bool:
    if heading.lower() not in LABELS:
        return False
    found = _parameter(heading, find)
    return found is None or found.default is None


def _from_file(path: Path, find: Finder) -> list[Point]:
    def fit(row: list[Cell]) -> int:
        return sum(_parameter(cell.text, find) is not None for cell in row)

    sheets = [sheet for sheet in sheets_of(path, fit) if sheet.rows]
    tables = [sheet for sheet in sheets if any(map(fit, sheet.rows[:100]))]
    if len(tables) > 1:
        raise ModelError(f"Both {tables[0].name} and {tables[1].name} name parameters. Keep one.")
    if not tables:
        try:
            find(next(cell.text for cell in sheets[0].rows[0] if cell.text) if sheets else "")
            hint = ""
        except ModelError as error:
            hint = f" {error}" if sheets else ""
        raise ModelError(f"{path} has no row of parameter names.{hint}")
    sheet = tables[0]
    header = max(sheet.rows[:100], key=fit)
    rows = _body(sheet, header)
    if not rows:
        raise ModelError(f"{sheet.name} has no rows under its parameter names.")
    columns, labels = _columns(sheet, header, rows, find)
    numbers = Numbers(sheet, (at(row, cell.column) for row in rows for cell in columns))
    _check_count(len(rows))
    points = [
        Point(
            {p.name: _value(numbers, at(row, c.column), c.text, p) for c, p in columns.items()},
            {cell.text.lower() or "row": at(row, cell.column).text for cell in labels},
        )
        for row in rows
    ]
    if _is_total(points[-1], points[:-1]):
        raise sheet.fault(rows[-1][0], "", "this row is the total of the others. Remove it.")
    return points


def _is_total(last: Point, others: list[Point]) -> bool:
    """A scenario may be called "total" too, so the numbers have to add up as well."""
    words = " ".join(last.labels.values()).lower()
    return bool(len(others) > 1 and re.search(r"\b(totals?|sum)\b", words)) and any(
        all(isinstance(point.values[name], int | float) for point in [last, *others])
        and value != 0
        and math.isclose(value, sum(point.values[name] for point in others))
        for name, value in last.values.items()
    )


def _body(sheet: Sheet, header: list[Cell]) -> list[list[Cell]]:
    """The rows of values, without comments, a repeated header or remarks at the foot."""
    words = [cell.text for cell in header if cell.text]
    rows = [
        row
        for row in sheet.rows
        if row[0].row > header[0].row
        and not row[0].text.startswith("#")
        and [cell.text for cell in row if cell.text] != words
    ]
    while rows and len(words) > 1:
        first, *others = [cell.text for cell in rows[-1] if cell.text]
        if others or not first[0].isalpha() or " " not in first:
            break
        logging.getLogger("saddlepath").warning(
            f"{sheet.name}, row {rows.pop()[0].row} was taken for a remark: {first}"
        )
    return rows


def _columns(
    sheet: Sheet, header: list[Cell], rows: list[list[Cell]], find: Finder
) -> tuple[dict[Cell, Parameter], list[Cell]]:
    columns: dict[Cell, Parameter] = {}
    labels: list[Cell] = []
    for column in range(1, max(map(len, [header, *rows])) + 1):
        heading = at(header, column)
        if not heading.text:
            filled = next((cell for row in rows if (cell := at(row, column)).text), None)
            if filled and (columns or labels):
                raise sheet.fault(filled, "", f"'{filled.text}' stands under no name.")
            labels += [heading] if filled else []  # as pandas and R number their rows
        elif _is_label(heading.text, find):
            labels.append(heading)
        else:
            try:
                parameter = _parameter(heading.text, find) or find(heading.text)
            except ModelError as error:
                advice = f"{error} A column of words may be called 'label'."
                raise sheet.fault(heading, "", advice) from None
            if any(parameter.name == other.name for other in columns.values()):
                raise sheet.fault(heading, "", f"{parameter.name} has two columns.")
            columns[heading] = parameter
    return columns, labels


def _value(numbers: Numbers, cell: Cell, heading: str, parameter: Parameter) -> Any:
    try:
        return _tidy(numbers.read(cell, heading))
    except ModelError as fault:
        # What is no number may be a word, a list, a fraction or inf.
        if cell.text and not re.fullmatch(r"[\d\s.,'’+%-]+", cell.text):
            with suppress(ModelError):
                return parameter.read(cell.text)
        raise fault from None
