"""What the user sees while a command works, and how Ctrl-C stops it."""

from __future__ import annotations

import logging
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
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


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """Let Ctrl-C end the process outright, around work that writes nothing.

    Python's own handler would wait for a factorisation to finish, and a solver may swallow it.
    """
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def echo(text: str = "") -> None:
    """Print a line, whatever the terminal's encoding can hold."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    click.echo(text.encode(encoding, "replace").decode(encoding))


def echo_rows(rows: Sequence[Sequence[str]], most: int = 40) -> None:
    """Print aligned columns, cut short when there are many rows."""
    widths = [max(map(len, column)) for column in zip(*rows[:most], strict=True)]
    for row in rows[:most]:
        echo(("  " + "  ".join(map(str.ljust, row, widths))).rstrip())
    if len(rows) > most:
        echo(f"  and {len(rows) - most} more")
