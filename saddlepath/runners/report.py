"""What a runner hands back. `output` turns it into the page and the files."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Figure:
    """A matplotlib figure (see `figures`), written as NAME.png and NAME.pdf."""

    name: str
    caption: str
    drawing: Any


@dataclass
class Table:
    """A DataFrame, written as NAME.csv and NAME.tex. Its index is not shown.

    The page and the LaTeX show `digits` significant digits, or else `decimals` decimal places.
    The CSV holds every digit. A missing value is an empty cell.
    """

    name: str
    caption: str
    frame: Any
    digits: int = 6
    decimals: int | None = None


@dataclass
class Formula:
    """One displayed line of LaTeX mathematics. Never make it from a user's text."""

    latex: str


@dataclass
class Section:
    """A heading and what stands under it. A string is a paragraph of plain text."""

    title: str
    items: list[str | Figure | Table | Formula]


@dataclass
class Report:
    """The outcome of a run.

    The page adds the equations of `model`, the parameters, the accuracy and the provenance.
    `solution` becomes paths.csv and solution.json, and each of `others` paths-NAME.csv and
    solution-NAME.json; their notes are shown with `notes`.
    `results` goes into summary.json: numbers, words, and lists and dicts of them. `meanings`
    explains them by name. `parameters` holds values that the run worked out, such as a
    calibrated one. `overview` opens the page and is printed, in place of a list of `results`.
    """

    model: Any
    solution: Any
    results: dict[str, Any]
    sections: list[Section] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    meanings: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)
    others: dict[str, Any] = field(default_factory=dict)
    overview: list[Table] = field(default_factory=list)

    @property
    def all_notes(self) -> list[str]:
        """The runner's notes and every solution's, each once."""
        notes = [*self.notes, *self.solution.notes]
        whose: dict[str, list[str]] = {}
        for name, other in self.others.items():
            for note in dict.fromkeys(other.notes):
                whose.setdefault(note, []).append(name)
        notes += [f"{', '.join(who)}: {note}" for note, who in whose.items() if note not in notes]
        return list(dict.fromkeys(notes))
