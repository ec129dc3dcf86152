"""Prints to the terminal, and lets Ctrl-C stop a command."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import click


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """Let Ctrl-C end the process outright, around work that writes nothing.

    Python's own handler would wait for a factorisation to finish, and a solver may swallow it.
    """
    import signal
    import threading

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
