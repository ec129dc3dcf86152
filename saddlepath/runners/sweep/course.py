"""The course of a sweep: every point as `solve` finds it, and then from its neighbours.

Each round is decided by the finished rounds alone. So the table cannot depend on the order in
which solves end, and a resumed sweep takes the same course with its solves already stored.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from saddlepath.errors import ModelError
from saddlepath.runners.processes import WorkerDied
from saddlepath.runners.scenario import Case
from saddlepath.runners.sweep.attempt import Outcome, attempt, declared
from saddlepath.runners.sweep.dispatch import Dispatcher
from saddlepath.runners.sweep.fingerprint import digest
from saddlepath.runners.sweep.neighbours import Neighbours, Pair, adjacent, is_better
from saddlepath.runners.sweep.points import Point
from saddlepath.runners.sweep.result import Sweep, tabulated
from saddlepath.runners.sweep.store import Store, opened
from saddlepath.runners.sweep.subject import Subject, check_settings
from saddlepath.runners.tables import shown

_log = logging.getLogger("saddlepath")
_AFRESH = "To start again, delete it, or add --restart on the command line."


@dataclass
class _Row:
    """One point under one policy. `case` is the refusal where its values are not admissible."""

    point: Point
    policy: str
    case: Case | ModelError
    key: str

    def __str__(self) -> str:
        return ", ".join(f"{name} = {shown(value)}" for name, value in self.point.values.items())


def swept(
    subject: Subject,
    points: Sequence[Point],
    store: str | os.PathLike[str] | None,
    workers: int | None,
    executor: Any,
    restart: bool = False,
) -> Sweep:
    """Solve whatever `store` lacks, and tabulate."""
    check_settings(subject)
    rows = [row for point in points for row in _rows(subject, point)]
    path = None if store is None else Path(store).expanduser()
    chosen = subject.scenario.settings
    defaults = {"solver": "ipopt", "tol": 1e-8}
    settings = digest(defaults | chosen.keywords, subject.more, subject.results)
    with Dispatcher(workers, executor) as dispatcher, opened(path, settings) as kept:
        if restart:
            kept.clear()
        if kept.holds_other_settings():
            raise ModelError(
                f"{path} was made with another solver, other settings or other results. {_AFRESH}"
            )
        course = _Course(subject.packed(), rows, kept, dispatcher)
        course.confirm(path)
        best = course.cold()
        if not any(outcome.model for outcome in best):
            raise ModelError(f"No point could be declared. At {rows[0]}: {best[0].reason}")
        pairs = adjacent([row.point.values for row in rows], [row.policy for row in rows])
        course.warm(best, Neighbours(pairs, best))
    notes = list(_idle(pairs, rows, best))
    for note in notes:
        _log.warning(note)
    policies = [row.policy for row in rows] if subject.scenario.policies else None
    return tabulated([row.point for row in rows], policies, best, notes)


def _rows(subject: Subject, point: Point) -> Iterator[_Row]:
    cases: Mapping[str, Case | ModelError]
    try:
        cases = subject.cases(point.values)
    except ModelError as refusal:
        cases = dict.fromkeys(["baseline", *subject.scenario.policies], ModelError(str(refusal)))
    for policy, case in cases.items():
        yield _Row(point, policy, case, digest(point.values, policy))


class _Course:
    def __init__(self, packed: bytes, rows: list[_Row], store: Store, workers: Dispatcher) -> None:
        self.packed, self.rows, self.store, self.workers = packed, rows, store, workers

    def _finished(self, key: str) -> Outcome | None:
        """A point that could not be declared, or whose worker died, gets another chance."""
        outcome = self.store.outcome(key)
        return outcome if outcome is not None and outcome.inputs else None

    def confirm(self, path: Path | None) -> None:
        """Declare each stored point again, since an edit may change some points and not others."""
        stored = {
            i: outcome.inputs
            for i, row in enumerate(self.rows)
            if isinstance(row.case, Case) and (outcome := self._finished(row.key))
        }
        tasks = ((i, (self.packed, self.rows[i].case)) for i in stored)
        for count, (i, inputs) in enumerate(self.workers.results(declared, tasks), 1):
            _log.info(f"Confirmed {count} of {len(stored)} stored points")
            if inputs != stored[i]:
                raise ModelError(
                    f"The model has changed since {path} was begun: its equations or other "
                    f"parameters differ at {self.rows[i]}. {_AFRESH}"
                )

    def cold(self) -> list[Outcome]:
        """Every point, as `solve` finds it."""
        self._solve({r.key: (r, None) for r in self.rows if isinstance(r.case, Case)}, "points")
        return [
            self._outcome(row.key) if isinstance(row.case, Case) else Outcome(str(row.case))
            for row in self.rows
        ]

    def warm(self, best: list[Outcome], neighbours: Neighbours) -> None:
        """Carry each solution to its neighbours, for as long as that improves them."""
        keys, cold = [row.key for row in self.rows], list(best)
        changed = set(range(len(best)))
        while changed:
            tries = {
                (i, j): digest(self.rows[i].key, keys[j])
                for i, j in sorted(neighbours.worth_trying(changed))
                if self.store.solution(keys[j]) is not None
            }
            starts = {key: (self.rows[i], keys[j]) for (i, j), key in tries.items()}
            self._solve(starts, "warm starts")
            changed = set()
            for (i, j), key in tries.items():
                if is_better(found := self._outcome(key), best[i]):
                    alone = "fails" if cold[i].reason else "finds a worse local optimum"
                    note = f"Found from the solution at {self.rows[j]}. A cold start {alone}."
                    best[i], keys[i] = replace(found, notes=[*found.notes, note]), key
                    changed.add(i)

    def _outcome(self, key: str) -> Outcome:
        outcome = self.store.outcome(key)
        assert outcome is not None
        return outcome

    def _solve(self, wanted: Mapping[str, tuple[_Row, str | None]], what: str) -> None:
        missing = {key: task for key, task in wanted.items() if self._finished(key) is None}
        tasks = (
            (key, (self.packed, row.case, start and self.store.solution(start)))
            for key, (row, start) in missing.items()
        )
        ended = self.workers.results(attempt, tasks)
        for count, (key, result) in enumerate(ended, len(wanted) - len(missing) + 1):
            if isinstance(result, WorkerDied):
                result = Outcome(f"{result} It did so three times; memory may have run out."), None
            self.store.keep(key, *result)
            _log.info(f"Finished {count} of {len(wanted)} {what}")


def _idle(pairs: Mapping[str, list[Pair]], rows: list[_Row], best: list[Outcome]) -> Iterator[str]:
    """Word of each parameter that moves nothing, as it may have been copied into a number."""
    for name, found in pairs.items():
        steps = [
            best[i].model == best[j].model and best[i].results == best[j].results
            for i, j in found
            if name and best[i].model and rows[i].point.values[name] != rows[j].point.values[name]
        ]
        if steps and all(steps):
            yield (
                f"{name} changes nothing in the model. If it was turned into a number, as by "
                "fix(), write a Constraint instead, or sweep a function that builds the model."
            )
