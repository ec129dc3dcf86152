"""Read a user's text file however it was saved."""

from __future__ import annotations

import codecs
import logging
import unicodedata
from pathlib import Path

from saddlepath.errors import ModelError

MOST_BYTES = 200_000_000
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path) -> str:
    """The text of a file, with plain line ends. A guessed encoding is announced."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise ModelError(f"{path} is larger than the limit of {MOST_BYTES // 10**6} MB.")
        raw = path.read_bytes()
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        text = raw.decode(_encoding(raw, path))
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise ModelError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _encoding(raw: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw.count(0) > len(raw) / 10:  # Fewer are damage, and not the high bytes of UTF-16.
        return "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        raw.decode("utf-8")
    except UnicodeError:
        from charset_normalizer import from_bytes

        # A few accents cannot tell code pages apart, so the commonest wins where it is plausible.
        guess = from_bytes(raw, cp_isolation=["cp1252"]).best() or from_bytes(raw).best()
        encoding = guess.encoding if guess else "cp1252"
        logging.getLogger("saddlepath").warning(
            f"{path} is not in UTF-8, and was read as {encoding}. If accents look wrong, "
            "save it as UTF-8."
        )
        return encoding
    return "utf-8"
