"""Names and numbers in LaTeX."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

_LETTERS = (
    "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi "
    "pi varpi rho varrho sigma tau upsilon phi varphi chi psi omega "
    "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega ell"
)
_GREEK = {name: rf"\{name}" for name in _LETTERS.split()}
_GREEK |= {"lam": r"\lambda", "lamda": r"\lambda", "eps": r"\varepsilon"}
_NAME = re.compile(r"(?P<stem>.+?)(?P<accent>_?(?:bar|hat|tilde|star))?(?P<digits>\d*)")
_INNERMOST = re.compile(r"(?P<before>\x00[a-z]+|[_^]|)\{(?P<inside>[^{}]*)\}")
_AS_TEXT = {"left": "", "right": "", "text": "", "quad": " ", "le": "<=", "ge": ">=", "cdot": "*"}
_AS_TEXT |= {
    "cdots": "...",
    "ldots": "...",
    "infty": "inf",
    "int": "integral",
    "perp": "complements",
}
_AS_TEXT |= {r"begin\{cases\}": "[", r"end\{cases\}": "]", r"\\": ";"}


def symbol(name: str, indices: Sequence[Any] = (), accent: str = "") -> str:
    """A name as an economist would write it: phi1, k_bar and g_h get their subscripts and bars."""
    head, *tail = re.split(r"_(?!(?:bar|hat|tilde|star)(?:_|$))", name.strip("_") or "x")
    parts = _NAME.fullmatch(head)
    stem, mark, digits = parts.groups("") if parts else (head, "", "")
    if mark and len(stem) > 1 and stem not in _GREEK and not mark.startswith("_"):
        stem, mark = stem + mark, ""
    mark = mark.lstrip("_")
    text = _word(stem)
    for over in (mark if mark != "star" else "", accent):
        text = rf"\{over}{{{text}}}" if over else text
    below = [_word(part) for part in (digits, *tail) if part] + [_index(i) for i in indices]
    text += f"_{{{','.join(below)}}}" if below else ""
    return f"{{{text}^{{*}}}}" if mark == "star" else text


def number(value: float) -> str:
    """A number to six digits."""
    if math.isinf(value):
        return r"\infty" if value > 0 else r"-\infty"
    digits, _, power = f"{value:.6g}".partition("e")
    return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits


def words(text: str) -> str:
    """A user's text, without the characters that LaTeX would act on."""
    return r"\text{" + re.sub(r"[^\w .,()+-]|_", "-", text) + "}"


def _word(word: str) -> str:
    if word in _GREEK:
        return f"{{{_GREEK[word]}}}"
    return word if word.isdigit() or (len(word) == 1 and word.isalpha()) else words(word)


def _index(index: Any) -> str:
    return number(float(index)) if isinstance(index, Real) else words(str(index))


def as_text(latex: str) -> str:
    """This package's own LaTeX, as a line for a terminal."""
    for command, text in _AS_TEXT.items():
        latex = re.sub(rf"\\{command}(?![A-Za-z])", text, latex)
    latex = re.sub(r"\\([A-Za-z]+)", _command_as_text, re.sub(r"\\[,;]", " ", latex))
    while (group := _INNERMOST.search(latex)) is not None:
        before, inside = group["before"], group["inside"]
        if before in ("\0dot", "\0ddot"):
            inside += "'" * before.count("d")
        elif before in ("\0bar", "\0hat", "\0tilde"):
            inside += f"_{before[1:]}"
        elif before == "\0sqrt":
            inside = f"sqrt({inside})"
        elif before == "\0frac":
            inside = f"{_grouped(inside)}/\0over"
        elif before in ("\0over", "^", "_"):
            inside = before.removeprefix("\0over") + _grouped(inside)
        latex = latex[: group.start()] + inside + latex[group.end() :]
    return " ".join(latex.replace("&", "").split())


def _command_as_text(command: re.Match[str]) -> str:
    takes_argument = command[1] in ("dot", "ddot", "bar", "hat", "tilde", "frac", "sqrt")
    return f"\0{command[1]}" if takes_argument else command[1]


def _grouped(text: str) -> str:
    return text if re.fullmatch(r"[\w.,*']+(\(\w+\))?", text) else f"({text})"
