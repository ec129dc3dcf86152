"""Makes Ctrl-C reach the caller from inside a compiled solver."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise again what the handler of Ctrl-C raised inside.

    A solver takes an exception in a callback for a failed evaluation. The search would then go on
    from another start.
    """
    caught: list[BaseException] = []
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return

    def noting(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            caught.append(error)
            raise

    signal.signal(signal.SIGINT, noting)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            raise caught[0] from None
