"""The user's own map: a table with one row a region, and coordinates or travel times."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from saddlepath.errors import ModelError, listing
from saddlepath.models.geography import LIMITS, Geography
from saddlepath.runners.sheets import Cell, Numbers, Sheet, at, sheets_of

_SIZES = ("labour", "gdp_per_worker")
# Each way to say where the regions start.
_STARTS = [("lag",), ("capital_lag", "blueprint_lag"), ("gdp_per_worker", "investment_share")]
_COLUMNS = {"region", "x", "y", "labour", "subsidy", *(name for way in _STARTS for name in way)}
_SPELLINGS = {"labor": "labour"}
_LIMITED_AS = {"x": "xy", "y": "xy", "lag": "capital_lag"}
_REMARK = re.compile(r"#|(sources?|notes?)\s*:", re.I)


def read_map(file: str | Path, travel_times: str | Path | None = None) -> Geography:
    """The map in a CSV or xlsx file.

    Travel times stand in columns named after the regions, on another sheet, or in a second file.
    """
    sheets = sheets_of(Path(file), _known_headings)
    table = _Table(*_header(sheets, file))
    found = {name: table.column(name) for name in ("labour", "subsidy", *table.start())}
    if "lag" in found:
        found["capital_lag"] = found["blueprint_lag"] = found.pop("lag")
    if travel_times is not None:
        others = sheets_of(Path(travel_times), table.named_regions)
    else:
        others = [sheet for sheet in sheets if sheet is not table.sheet]
    found["hours"] = _travel_times(table, others, travel_times)
    if found["hours"] is None or {"x", "y"} <= table.headings.keys():
        table.require(["x", "y"], "Give x and y in hours, or a matrix of travel times.")
        found["xy"] = np.column_stack([table.column("x"), table.column("y")])
    return Geography(tuple(table.names), **found)


def _key(cell: Cell) -> str:
    """A heading without its case, spacing and unit."""
    words = re.sub(r"[(\[].*[)\]]|(\bin\b)?\s*%|\bin per ?cent\b", "", cell.text.casefold())
    key = "_".join(re.findall(r"[^\W_]+", words))
    return _SPELLINGS.get(key, key)


def _known_headings(row: list[Cell]) -> int:
    return len(_COLUMNS & set(map(_key, row)))


def _header(sheets: list[Sheet], file: str | Path) -> tuple[Sheet, int]:
    """The one sheet with a header, and the header's place among its rows."""
    found = []
    for sheet in sheets:
        fits = [_known_headings(row) for row in sheet.rows[:100]]
        if max(fits, default=0) >= 2:
            found.append((max(fits), sheet, fits.index(max(fits))))
    if not found:
        raise ModelError(f"{file} has no header row such as: region, x, y, labour, lag, subsidy.")
    found.sort(key=lambda entry: -entry[0])
    if found[1:] and found[1][0] >= min(found[0][0], 4):
        raise ModelError(
            f"Both {found[0][1].name} and {found[1][1].name} hold a map. Hide or remove one."
        )
    return found[0][1:]


def _once(sheet: Sheet, cells: Iterable[tuple[str, Cell]], heading: str = "") -> dict[str, Cell]:
    """Cells by key, none of which may come twice."""
    found: dict[str, Cell] = {}
    for key, cell in cells:
        if (first := found.setdefault(key, cell)) is not cell:
            where = "this row" if first.row == cell.row else f"row {first.row}"
            raise sheet.fault(cell, heading, f"'{cell.text}' is already in {where}.")
    return found


def _body(sheet: Sheet, place: int) -> list[list[Cell]]:
    """The rows under a header, less remarks."""
    header, rows = sheet.rows[place], []
    last = max(cell.column for cell in header if cell.text)
    for row in sheet.rows[place + 1 :]:
        filled = [cell for cell in row if cell.text]
        if _REMARK.match(filled[0].text) and 2 * len(filled) <= last:
            continue
        # In a workbook nothing can have slipped, and a note beside the table does no harm.
        if filled[-1].column > last and all(cell.number is None for cell in row):
            raise sheet.fault(
                filled[-1],
                "",
                f"'{filled[-1].text}' stands under no heading. If a name or a number in this row "
                "holds a comma, put it in quotes.",
            )
        rows.append(row)
    return rows


def _checked(numbers: Numbers, cell: Cell, heading: str, kind: str) -> float:
    value, (admits, words) = numbers.read(cell, heading, kind in _SIZES), LIMITS[kind]
    if not (math.isfinite(value) and admits(value)):
        raise numbers.sheet.fault(cell, heading, f"the value must be {words}, not {cell.text}.")
    return value


class _Table:
    """The table of regions."""

    def __init__(self, sheet: Sheet, place: int) -> None:
        self.sheet, self.header = sheet, sheet.rows[place]
        self.headings = _once(sheet, ((_key(c), c) for c in self.header if _key(c) in _COLUMNS))
        self.require(["region", "labour", "subsidy"])
        self.rows = _body(sheet, place)
        if not self.rows:
            raise ModelError(f"{sheet.name} has no regions under row {self.header[0].row}.")
        heading = self.headings["region"]
        cells = [at(row, heading.column) for row in self.rows]
        for cell in cells:
            if not cell.text:
                raise sheet.fault(cell, heading.text, "the name is missing.")
            if cell.text.casefold() in ("total", "sum"):
                raise sheet.fault(
                    cell, heading.text, f"'{cell.text}' is no region. Remove the row."
                )
        self.names = [cell.text for cell in cells]
        self.keys = list(_once(sheet, ((c.text.casefold(), c) for c in cells), heading.text))
        numeric = [c.column for key, c in self.headings.items() if key != "region"]
        numeric += [c.column for c in self.header if c.text.casefold() in self.keys]
        self.numbers = Numbers(sheet, (at(row, column) for row in self.rows for column in numeric))

    def named_regions(self, row: list[Cell]) -> int:
        return len({cell.text.casefold() for cell in row}.intersection(self.keys))

    def require(self, names: Iterable[str], advice: str = "") -> None:
        for name in names:
            if name not in self.headings:
                seen = listing((cell.text for cell in self.header if cell.text), 12)
                raise ModelError(
                    f"{self.sheet.name}, row {self.header[0].row}: the column '{name}' is "
                    f"missing among {seen}. {advice}".strip()
                )

    def start(self) -> tuple[str, ...]:
        """The columns that say where the regions start."""
        ways = [way for way in _STARTS if way[0] in self.headings or way[-1] in self.headings]
        whole = [way for way in ways if set(way) <= self.headings.keys()]
        choices = ", or ".join(" and ".join(way) for way in _STARTS)
        # One observation beside the lags is a mere extra column, but one more lag is a conflict.
        rivals = [way for way in ways if way in whole or way != _STARTS[-1]]
        if len(rivals) > 1:
            cell = next(self.headings[name] for name in rivals[1] if name in self.headings)
            raise self.sheet.fault(cell, cell.text, f"give only one of these: {choices}.")
        way = (whole or ways or _STARTS)[0]
        self.require(way, f"Give {choices}.")
        return way

    def column(self, name: str) -> Any:
        heading, kind = self.headings[name], _LIMITED_AS.get(name, name)
        unit = re.search(r"\b(km|m|miles?|min|minutes|degrees?)\b", heading.text, re.I)
        if kind == "xy" and unit:
            raise self.sheet.fault(heading, heading.text, "coordinates must be in hours of travel.")
        cells = (at(row, heading.column) for row in self.rows)
        return np.array([_checked(self.numbers, cell, heading.text, kind) for cell in cells])


def _travel_times(table: _Table, others: list[Sheet], file: str | Path | None) -> Any:
    """The one matrix that is given, or None."""
    own = [cell for cell in table.header if _key(cell) not in _COLUMNS]
    found = []
    if table.named_regions(own):
        found.append((table.sheet, _matrix(table, table.numbers, own, table.rows)))
    for sheet in others:
        fits = [table.named_regions(row) for row in sheet.rows[:100]]
        # Beside coordinates, a sheet with a few of the names in a row may be anything.
        least = 1 if file is not None or "x" not in table.headings else max(2, len(table.keys) / 2)
        if max(fits, default=0) >= least:
            found.append((sheet, _separate_matrix(table, sheet, fits.index(max(fits)))))
    if file is not None and all(sheet is table.sheet for sheet, _ in found):
        raise ModelError(f"{file} has no header row with the regions {listing(table.names)}.")
    if found[1:]:
        raise ModelError(
            f"Both {found[0][0].name} and {found[1][0].name} hold travel times. Keep one."
        )
    return found[0][1] if found else None


def _separate_matrix(table: _Table, sheet: Sheet, place: int) -> Any:
    header, rows = sheet.rows[place], _body(sheet, place)
    side = min((cell.column for row in rows for cell in row if cell.text), default=1)
    labels = [(at(row, side), row) for row in rows]
    _once(sheet, ((cell.text.casefold(), cell) for cell, _ in labels if cell.text))
    by_key = {cell.text.casefold(): row for cell, row in labels}
    for name, key in zip(table.names, table.keys, strict=True):
        if key not in by_key:
            raise sheet.fault(at(header, side), "", f"this column has no row for '{name}'.")
    numbers = Numbers(sheet, (cell for row in rows for cell in row[side:]))
    return _matrix(table, numbers, header[side:] or header, [by_key[key] for key in table.keys])


def _matrix(table: _Table, numbers: Numbers, header: list[Cell], rows: list[list[Cell]]) -> Any:
    """Hours from each row to each column. The diagonal, and one whole triangle, may be empty."""
    sheet, wanted = numbers.sheet, set(table.keys)
    headings = _once(sheet, ((c.text.casefold(), c) for c in header if c.text.casefold() in wanted))
    for name, key in zip(table.names, table.keys, strict=True):
        if key not in headings:
            raise ModelError(
                f"{sheet.name}, row {header[0].row}: the column of travel times to '{name}' is "
                "missing."
            )
    columns = [headings[key] for key in table.keys]
    cells = [[at(row, heading.column) for heading in columns] for row in rows]
    empty = np.array([[not cell.text for cell in row] for row in cells])
    order = np.array([heading.column for heading in columns])
    above = order[:, None] < order
    mirrored = next((half for half in (above, above.T) if empty[half].all()), above & False)
    hours = np.zeros(empty.shape)
    for r, s in np.argwhere(~mirrored & ~(empty & np.eye(len(rows), dtype=bool))):
        hours[r, s] = _checked(numbers, cells[r][s], columns[s].text, "hours")
    return np.where(mirrored, hours.T, hours)
