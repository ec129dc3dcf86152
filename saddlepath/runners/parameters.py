"""What a user may set: each parameter's default, meaning and admissible values."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Protocol

from saddlepath.errors import ModelError


class Domain(Protocol):
    """A set of values. Its `str` completes the sentence "alpha must be ..."."""

    def read(self, given: Any, folder: Path) -> Any:
        """The value of typed text or of a Python value. Raises ValueError if it is outside.

        Relative file names start from `folder`.
        """


@dataclass(frozen=True)
class Number:
    """A number between limits, typed as 0.25, 1/4 or 25%. `infinite` admits inf too."""

    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    whole: bool = False
    infinite: bool = False

    def read(self, given: Any, folder: Path = Path()) -> float:
        value = _number(given)
        if (
            math.isnan(value)
            or (math.isinf(value) and not self.infinite)
            or (self.whole and math.isfinite(value) and not value.is_integer())
            or (self.above is not None and value <= self.above)
            or (self.at_least is not None and value < self.at_least)
            or (self.below is not None and value >= self.below)
            or (self.at_most is not None and value > self.at_most)
        ):
            raise ValueError
        return int(value) if self.whole and math.isfinite(value) else value

    def __str__(self) -> str:
        limits = {
            "above": self.above,
            "at least": self.at_least,
            "below": self.below,
            "at most": self.at_most,
        }
        words = " and ".join(f"{word} {at:g}" for word, at in limits.items() if at is not None)
        kind = "a whole number" if self.whole else "a number"
        return f"{kind} {words}".strip() + (", or inf" if self.infinite else "")


class Choice:
    """One of a few words, in any letter case."""

    def __init__(self, *words: str) -> None:
        self.words = words

    def read(self, given: Any, folder: Path = Path()) -> str:
        for word in self.words:
            if word.lower() == str(given).strip().lower():
                return word
        raise ValueError

    def __str__(self) -> str:
        return " or ".join(f"'{word}'" for word in self.words)


class Flag:
    """True or false."""

    def read(self, given: Any, folder: Path = Path()) -> bool:
        word = Choice("true", "yes", "1", "false", "no", "0").read(given)
        return word in ("true", "yes", "1")

    def __str__(self) -> str:
        return "true or false"


@dataclass(frozen=True)
class ListOf:
    """One or more values, typed as 1,2,3 or [1, 2, 3]. Always read as a list."""

    item: Domain

    def read(self, given: Any, folder: Path = Path()) -> list[Any]:
        if isinstance(given, str):
            given = given.strip().strip("[]()").removesuffix(",").split(",")
        items = list(given) if isinstance(given, list | tuple) else [given]
        if not items:
            raise ValueError
        return [self.item.read(item, folder) for item in items]

    def __str__(self) -> str:
        return f"a list, each item {self.item}"


class File:
    """The name of a file that exists."""

    def read(self, given: Any, folder: Path = Path()) -> str:
        if not isinstance(given, str | Path):
            raise ValueError
        path = folder / Path(given).expanduser()
        if not path.is_file():
            raise ValueError
        return str(path)

    def __str__(self) -> str:
        return "the name of a file that exists"


class Either:
    """A value of the first of several domains that admits it."""

    def __init__(self, *domains: Domain) -> None:
        self.domains = domains

    def read(self, given: Any, folder: Path = Path()) -> Any:
        for domain in self.domains:
            try:
                return domain.read(given, folder)
            except ValueError:
                continue
        raise ValueError

    def __str__(self) -> str:
        return ", or ".join(map(str, self.domains))


@dataclass(frozen=True)
class Parameter:
    """Something to `--set`. A default of None means that the economy works the value out."""

    name: str
    default: Any
    domain: Domain
    doc: str = ""

    def read(self, given: Any, folder: Path = Path()) -> Any:
        """The checked value of what the user gave."""
        if given is None and self.default is None:
            return None
        try:
            return self.domain.read(given, folder)
        except ValueError:
            comma = re.fullmatch(r"-?\d+,\d+", str(given)) and isinstance(self.domain, Number)
            hint = " Write decimals with a point." if comma else ""
            meaning = f" ({self.doc})" if self.doc else ""
            raise ModelError(
                f"{self.name}{meaning} must be {self.domain}, not {given!r}.{hint}"
            ) from None


def arguments_of(build: Callable[..., Any], **described: tuple[Domain, str]) -> Sequence[Parameter]:
    """Parameters for the arguments of `build`, whose signature holds the defaults."""
    signature = inspect.signature(build).parameters
    return [
        Parameter(name, signature[name].default, domain, doc)
        for name, (domain, doc) in described.items()
    ]


def _number(given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, str | Real):
        raise ValueError
    text = str(given).strip().replace("\N{MINUS SIGN}", "-").replace("\N{INFINITY}", "inf")
    top, slash, bottom = text.replace("%", "/100").partition("/")
    try:
        return float(top) / float(bottom) if slash else float(top)
    except ZeroDivisionError:
        raise ValueError from None
