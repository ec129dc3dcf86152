"""Progress and warnings on the terminal, while a command works."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

_PATIENCE = 2.0


class _Status(logging.Handler):
    """Shows warnings at once, and progress when the work has turned out to be long."""

    def __init__(self) -> None:
        super().__init__()
        self.due = time.monotonic() + _PATIENCE
        self.line: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        if record.levelno >= logging.WARNING:
            tqdm.write(f"Warning: {record.getMessage()}", file=sys.stderr)
        elif time.monotonic() < self.due:
            return
        elif sys.stderr.isatty():
            if self.line is None:
                self.line = tqdm(bar_format="{elapsed} {desc}", leave=False, dynamic_ncols=True)
            self.line.set_description_str(record.getMessage())
        else:
            click.echo(record.getMessage(), err=True)
            self.due = time.monotonic() + _PATIENCE


@contextmanager
def progress_shown() -> Iterator[None]:
    """Show progress and warnings on stderr."""
    status, log, pyomo = _Status(), logging.getLogger("saddlepath"), logging.getLogger("pyomo.core")
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(status)
    pyomo.addFilter(_not_an_error)
    try:
        yield
    finally:
        pyomo.removeFilter(_not_an_error)
        log.removeHandler(status)
        log.setLevel(level)
        if status.line is not None:
            status.line.close()


def _not_an_error(record: logging.LogRecord) -> bool:
    """Pyomo logs each error before raising it, and it is told better where it is caught."""
    return record.levelno < logging.ERROR
