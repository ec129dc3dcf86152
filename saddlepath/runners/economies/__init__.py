"""One runner a shipped economy. Each module defines `ECONOMY`, and loads only when it is used."""

from __future__ import annotations

from importlib import import_module

from saddlepath.errors import unknown_name
from saddlepath.runners.economy import Economy

SHIPPED = [
    "ramsey",
    "recombinant",
    "patents",
    "mdc",
    "regions",
]


def shipped(name: str) -> Economy:
    """The shipped economy of this name."""
    if name.lower() not in SHIPPED:
        raise unknown_name("economy", name, SHIPPED)
    return import_module(f"{__name__}.{name.lower()}").ECONOMY
