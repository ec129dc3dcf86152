"""One self-contained HTML page, and the figure and table files that go with it."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import jinja2
import matplotlib

from saddlepath.progress import announce
from saddlepath.runners import tables
from saddlepath.runners.report import Figure, Formula, Section, Table
from saddlepath.runners.spreadsheets import as_csv, as_workbook
from saddlepath.runners.typeset.equations import Equation

_ROWS_UNFOLDED = 30
_MOST_ROWS = 1000
_MOST_EQUATIONS = 150


def unused_name(wanted: str, taken: Iterable[str], *endings: str) -> str:
    """A stem that is safe as a file name anywhere, and free with each ending."""
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", wanted).strip("-")[:80] or "item"
    taken = {name.lower() for name in taken}
    candidates = (stem if n == 1 else f"{stem}-{n}" for n in range(1, len(taken) + 2))
    return next(c for c in candidates if not any((c + e).lower() in taken for e in endings))


def page_files(
    title: str,
    sections: Sequence[Section],
    subtitle: str = "",
    notes: Sequence[str] = (),
    beside: Mapping[str, bytes] | None = None,
    unshown: Mapping[str, Any] | None = None,
) -> dict[str, bytes]:
    """report.html, each figure as PNG and PDF, each table as CSV and LaTeX, and `beside`.

    tables.xlsx holds the `unshown` frames, which get a CSV file too, and then all tables.
    """
    frames = dict(unshown or {})
    files = {**(beside or {}), **{f"{stem}.csv": as_csv(frame) for stem, frame in frames.items()}}
    written = [
        (s.title, [_entry(item, files, frames) for item in s.items]) for s in sections if s.items
    ]
    if frames:
        files["tables.xlsx"] = as_workbook(frames)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("saddlepath.runners"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("report.html").render(
        title=title, subtitle=subtitle, notes=notes, sections=written
    )
    return {**files, "report.html": page.encode(errors="replace")}


def _entry(item: Any, files: dict[str, bytes], frames: dict[str, Any]) -> dict[str, Any]:
    """What the template needs to show an item. It is added to `files` and `frames`."""
    if isinstance(item, Figure):
        announce(f"Drawing {item.name}")
        stem = unused_name(item.name, files, ".png", ".pdf")
        files[f"{stem}.png"], files[f"{stem}.pdf"] = _drawn(item.drawing)
        source = _embedded("image/png", files[f"{stem}.png"])
        width = round(item.drawing.get_figwidth() * 96)
        return {"kind": "figure", "caption": item.caption, "source": source, "width": width}
    if isinstance(item, Table):
        stem = unused_name(item.name, files, ".csv", ".tex")
        frames[stem] = item.frame
        files[f"{stem}.csv"], files[f"{stem}.tex"] = as_csv(item.frame), tables.as_latex(item)
        return {
            "kind": "table",
            "caption": item.caption,
            "file": f"{stem}.csv",
            "head": list(item.frame.columns),
            "rows": tables.cells(item)[:_MOST_ROWS],
            "count": len(item.frame),
            "folded": len(item.frame) > _ROWS_UNFOLDED,
            "numeric": tables.numeric_columns(item),
        }
    if isinstance(item, Formula):
        return {"kind": "formula", "line": _typeset(item.latex)}
    if isinstance(item, Mapping):
        files["equations.tex"] = _equations_file(item)
        groups = {
            heading: [(one, list(map(_typeset, one.lines))) for one in found[:_MOST_EQUATIONS]]
            for heading, found in item.items()
        }
        left_out = sum(len(item[heading]) - len(groups[heading]) for heading in item)
        return {"kind": "equations", "groups": groups, "left_out": left_out}
    return {"kind": "text", "text": item}


def _drawn(drawing: Any) -> tuple[bytes, bytes]:
    png, pdf = io.BytesIO(), io.BytesIO()
    # Journals refuse matplotlib's default Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing.savefig(png, format="png", dpi=170)
        drawing.set_layout_engine(None)
        drawing.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


@lru_cache(maxsize=256)
def _typeset(latex: str) -> dict[str, str | None]:
    """Mathematics as outlines, which need no script and no font on the reader's machine."""
    import ziamath

    try:
        source = _embedded("image/svg+xml", ziamath.Latex(latex, size=18).svg().encode())
    except Exception:  # A line that cannot be drawn is shown as LaTeX, and costs no results.
        source = None
    return {"latex": latex, "source": source}


def _embedded(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _equations_file(groups: Mapping[str, list[Equation]]) -> bytes:
    text = "% \\usepackage{amsmath}\n"
    for heading, equations in groups.items():
        rows = ["&" + " \\nonumber \\\\\n&\\qquad ".join(one.lines) for one in equations]
        text += f"% {heading}\n\\begin{{align}}\n" + " \\\\\n".join(rows) + "\n\\end{align}\n"
    return text.encode()
