"""Tables and numbers as text: for the page, for LaTeX, and for a spreadsheet."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from saddlepath.runners.report import Table

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)
_ROWS_A_PAGE = 40


def plain_data(value: Any) -> Any:
    """A value that strict JSON can hold: infinity is the text "inf", and NaN is null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | str | int):
        return value
    if isinstance(value, Real):
        number = float(value)
        return number if math.isfinite(number) else None if math.isnan(number) else str(number)
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    return str(value)


def flattened(results: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested results under names like gain[subsidy][north]."""
    flat: dict[str, Any] = {}
    for key, value in results.items():
        name = f"{prefix}[{key}]" if prefix else str(key)
        flat |= flattened(value, name) if isinstance(value, Mapping) else {name: value}
    return flat


def shown(value: Any, digits: int = 8, decimals: int | None = None) -> str:
    """A value for reading."""
    if isinstance(value, list | tuple | np.ndarray):
        items = [shown(item, digits, decimals) for item in value]
        return ", ".join(items if len(items) <= 12 else [*items[:11], "...", items[-1]]) or "none"
    if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return ""
    if isinstance(value, Real) and not isinstance(value, Integral):
        return format(float(value), f"z.{digits}g" if decimals is None else f"z.{decimals}f")
    return str(value)


def cells(table: Table) -> list[list[str]]:
    """The rows of a table, for reading."""
    rows = table.frame.itertuples(index=False, name=None)
    return [[shown(value, table.digits, table.decimals) for value in row] for row in rows]


def numeric_columns(table: Table) -> list[bool]:
    """Which columns hold numbers, and so align to the right."""
    return [
        any(isinstance(v, Real) and v == v for v in column) for _, column in table.frame.items()
    ]


def as_latex(table: Table) -> bytes:
    """A booktabs table, or a longtable where one page would not hold it."""
    columns = "".join("r" if numeric else "l" for numeric in numeric_columns(table))
    head, *body = [
        " & ".join(map(_latex_cell, row)) + r" \\"
        for row in [list(map(str, table.frame.columns)), *cells(table)]
    ]
    caption = rf"\caption{{{table.caption.translate(_LATEX)}}}"
    rules = [r"\toprule", head, r"\midrule"]
    if len(body) > _ROWS_A_PAGE:
        lines = [r"% \usepackage{booktabs,longtable}", rf"\begin{{longtable}}{{{columns}}}"]
        lines += [caption + r" \\", *rules, r"\endhead", *body, r"\bottomrule", r"\end{longtable}"]
    else:
        lines = [r"% \usepackage{booktabs}", r"\begin{table}", r"\centering", caption]
        lines += [rf"\begin{{tabular}}{{{columns}}}", *rules, *body, r"\bottomrule"]
        lines += [r"\end{tabular}", r"\end{table}"]
    return "\n".join([*lines, ""]).encode()


def _latex_cell(text: str) -> str:
    if text == "inf":
        return r"$\infty$"
    if number := re.fullmatch(r"(-?\d+\.\d+|-\d+)|(-?[\d.]+)e([+-]\d\d+)", text):
        return f"${text}$" if number[1] else rf"${number[2]} \cdot 10^{{{int(number[3])}}}$"
    return text.translate(_LATEX)
