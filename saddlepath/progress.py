"""Word of long work, for whoever listens: the command line shows it, a script need not."""

from __future__ import annotations

import logging

_log = logging.getLogger("saddlepath.progress")


def announce(message: str) -> None:
    """Say what is being done now."""
    _log.info(message)
