"""What `check` finds: how far each trial moves the answer, and how many digits survive."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from saddlepath.analysis.solution import Solution
from saddlepath.analysis.variations import sampling_dates

if TYPE_CHECKING:
    import pandas as pd

AGREES, DIFFERS, BETTER, WORSE, NOT_RUN = (
    "agrees",
    "differs",
    "better optimum",
    "worse optimum",
    "no answer",
)
COLUMNS = ("objective", "values", "paths", "switches", "unfinished")
_MOST_DIGITS = 12


@dataclass
class Trial:
    """One other way to the answer. `moves` holds the largest relative change in each of COLUMNS."""

    name: str
    verdict: str
    moves: dict[str, float] = field(default_factory=dict)
    note: str = ""
    solution: Solution | None = field(default=None, repr=False)


def moves_between(base: Solution, other: Solution) -> dict[str, float]:
    """Changes on the scale of `tol`: relative, but absolute for a number below 1."""

    def largest(before: list[float], after: list[float]) -> float:
        if len(before) != len(after):
            return math.inf
        gaps = np.abs(np.subtract(after, before)) / np.maximum(np.abs(before), 1)
        return float(np.nan_to_num(gaps, nan=np.inf).max())

    moves = {}
    if base.objective is not None and other.objective is not None:
        moves["objective"] = largest([base.objective], [other.objective])
    if base.values:
        theirs = [other.values.get(name, math.inf) for name in base.values]
        moves["values"] = largest([*base.values.values()], theirs)
    moves["paths"] = _path_gap(base, other)
    if base.arcs and other.arcs and base.switch_times + other.switch_times:
        moves["switches"] = largest(base.switch_times, other.switch_times)
    return moves


def _path_gap(base: Solution, other: Solution) -> float:
    dates, sizes = sampling_dates(base)
    kept = dates <= other.mesh[-1]
    # A jump that moves is counted among the switches.
    for one, two in zip(base.switch_times, other.switch_times, strict=False):
        kept &= (dates < min(one, two)) | (dates > max(one, two))
    # Where arcs are not resolved, controls are accurate only in the mean.
    judged = base.names if base.arcs and other.arcs else base.stocks
    gaps = [
        np.abs(other[name](dates[kept]) - base[name](dates[kept])) / sizes[kept, i]
        for i, name in enumerate(base.names)
        if name in judged
    ]
    return float(np.nan_to_num(gaps).max(initial=0))


def _digits(gap: float, size: float = 1.0) -> int:
    """The significant digits that a change by `gap` leaves alone, to half a unit in the last."""
    if not size or not math.isfinite(gap):
        return 0
    leading = math.floor(math.log10(abs(size))) + 1
    return int(np.clip(leading + math.floor(-math.log10(2 * gap + 1e-300)), 0, _MOST_DIGITS))


@dataclass(eq=False, repr=False)
class Check:
    """What `check` returns. It is true if the answer passed."""

    solution: Solution
    trials: list[Trial]
    limit: float  # the largest move that counts as agreement

    @property
    def passed(self) -> bool:
        """Whether some trial confirms the answer, and none disagrees or does better."""
        verdicts = {trial.verdict for trial in self.trials}
        return AGREES in verdicts and not verdicts & {DIFFERS, BETTER}

    def __bool__(self) -> bool:
        return self.passed

    @property
    def digits(self) -> dict[str, int]:
        """The significant digits that can be quoted, of each number and of the paths."""
        counted = [trial for trial in self.trials if trial.verdict in (AGREES, DIFFERS, BETTER)]
        others = [_numbers(trial.solution) for trial in counted if trial.solution is not None]
        error, found = self.solution.error, {}
        for name, value in _numbers(self.solution).items():
            gaps = [abs(other.get(name, math.inf) - value) for other in others]
            found[name] = _digits(max([error * abs(value), *gaps]), value)
        gap = max([error, *(trial.moves.get("paths", 0.0) for trial in counted)])
        return found | {"paths": _digits(gap, 0.99)}

    @property
    def conclusion(self) -> str:
        """The verdict in a sentence."""
        named = {
            verdict: ", ".join(trial.name for trial in self.trials if trial.verdict == verdict)
            for verdict in (DIFFERS, BETTER, NOT_RUN)
        }
        missing = f" No answer from: {named[NOT_RUN]}." if named[NOT_RUN] else ""
        if named[BETTER]:
            return f"Failed: a better optimum is found by {named[BETTER]}."
        if named[DIFFERS]:
            return f"Failed: the answer moves by more than {self.limit:g} with {named[DIFFERS]}."
        if not self.passed:
            return f"Failed: nothing confirms the answer.{missing}"
        return f"Passed: the answer moves by no more than {self.limit:g}.{missing}"

    def to_frame(self) -> pd.DataFrame:
        """One row a trial."""
        import pandas as pd

        rows = [
            {"trial": t.name, "verdict": t.verdict, "note": t.note} | t.moves for t in self.trials
        ]
        return pd.DataFrame(rows, columns=["trial", *COLUMNS, "verdict", "note"])

    def _table(self) -> list[list[str]]:
        shown = [name for name in COLUMNS if any(name in trial.moves for trial in self.trials)]
        rows = [
            [t.name, *(f"{t.moves[c]:.0e}" if c in t.moves else "-" for c in shown), t.verdict]
            for t in self.trials
        ]
        return [["trial", *shown, "verdict"], *rows]

    def _remarks(self) -> list[str]:
        digits, quoted = self.digits, []
        for name, value in list(_numbers(self.solution).items())[:8]:
            count = digits[name]
            rounded = f"{value:#.{count}g}".rstrip(".")
            quoted.append(f"{name} = {rounded} ({count})" if count else f"{name} (none)")
        return [
            *(f"{trial.name}: {trial.note}" for trial in self.trials if trial.note),
            f"Digits to quote: {', '.join([*quoted, 'paths'])} ({digits['paths']}).",
            self.conclusion,
        ]

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n".join(["Largest relative moves", *lines, *self._remarks()])

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{'td' if i else 'th'}>{html.escape(cell)}" for cell in row)
            for i, row in enumerate(self._table())
        )
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in self._remarks())
        return f"<table><caption>Largest relative moves</caption>{table}</table>{remarks}"


def _numbers(solution: Solution) -> dict[str, float]:
    objective = {} if solution.objective is None else {"objective": solution.objective}
    switches = {f"switch {i}": date for i, date in enumerate(solution.switch_times, 1)}
    return objective | solution.values | switches
