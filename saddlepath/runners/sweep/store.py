"""Every finished solve of a sweep, in an SQLite file. Reading one runs no code."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from saddlepath.errors import ModelError
from saddlepath.runners.sweep.attempt import Outcome

FORMAT = 1
_OURS = int.from_bytes(b"SdlP")
_LAYOUT = f"""
BEGIN;
PRAGMA application_id = {_OURS};
PRAGMA user_version = {FORMAT};
CREATE TABLE solves (key TEXT PRIMARY KEY, settings TEXT, outcome TEXT, solution BLOB);
COMMIT;
"""


class Store:
    """Outcomes and solutions by key."""

    def __init__(self, database: sqlite3.Connection, settings: str) -> None:
        self._database, self._settings = database, settings

    def holds_other_settings(self) -> bool:
        """Whether something in it was solved in another way."""
        return self._one("1", "settings != ?", self._settings) is not None

    def outcome(self, key: str) -> Outcome | None:
        """How the solve ended, or None if it has not."""
        text = self._one("outcome", "key = ?", key)
        if text is None:
            return None
        outcome = Outcome(**json.loads(text))
        outcome.shape = None if outcome.shape is None else np.array(outcome.shape)
        return outcome

    def solution(self, key: str) -> bytes | None:
        """The saved solution, compressed."""
        return self._one("solution", "key = ?", key)

    def keep(self, key: str, outcome: Outcome, solution: bytes | None) -> None:
        """Once this returns, the solve outlives a kill or a power cut."""
        row = (key, self._settings, json.dumps(vars(outcome)), solution)
        self._database.execute("INSERT OR REPLACE INTO solves VALUES (?, ?, ?, ?)", row)

    def clear(self) -> None:
        """Forget every solve."""
        self._database.execute("DELETE FROM solves")

    def _one(self, column: str, condition: str, value: str) -> Any:
        query = f"SELECT {column} FROM solves WHERE {condition} LIMIT 1"
        row = self._database.execute(query, (value,)).fetchone()
        return row and row[0]


@contextmanager
def opened(path: Path | None, settings: str) -> Iterator[Store]:
    """The store at `path`, locked against other sweeps. Without a path, a temporary one."""
    try:
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ModelError(f"Cannot keep the sweep in {path}: {error.strerror}.") from error
    try:
        name = path.absolute() if path else ""
        with closing(sqlite3.connect(name, timeout=0.5, isolation_level=None)) as database:
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
            kind, version, tables = (
                database.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("application_id", "user_version", "schema_version")
            )
            if not tables:
                database.executescript(_LAYOUT)
            elif kind != _OURS:
                raise ModelError(f"{path} is not a stored sweep. Choose another file.")
            elif version != FORMAT:
                raise ModelError(
                    f"{path} has format {version}, and this version reads format {FORMAT}. "
                    "Upgrade saddlepath."
                )
            yield Store(database, settings)
    except sqlite3.Error as error:
        words = {
            "SQLITE_BUSY": f"Another sweep is using {path}.",
            "SQLITE_NOTADB": f"{path} is not a stored sweep. Choose another file.",
        }
        otherwise = f"Cannot keep the sweep in {path or 'a temporary file'}: {error}."
        raise ModelError(words.get(error.sqlite_errorname, otherwise)) from error
