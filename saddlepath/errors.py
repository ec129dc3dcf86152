"""The two ways in which a solve can fail."""

from __future__ import annotations

from collections.abc import Iterable


class ModelError(Exception):
    """The declaration or an input is wrong. The message names the component."""


class SolveError(Exception):
    """The numerics failed. The message says where, and what to try."""


class IllPosed(SolveError, ModelError):
    """The model has no answer, or no single one, as only the numerics could show."""


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown_name(kind: str, name: str, known: Iterable[str]) -> ModelError:
    """The error for a mistyped name, with the nearest real one."""
    import difflib  # the command line has to start quickly

    known = list(known)
    by_lower_case = {other.lower(): other for other in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
    return ModelError(f"There is no {kind} '{name}'.{hint} Known: {listing(known, 20) or 'none'}.")


def advice_on(error: BaseException) -> str | None:
    """Plain words for what Pyomo says when a rule treats a variable as a number."""
    words = str(error)
    if "loop of ufunc does not support" in words or "Implicit conversion of Pyomo" in words:
        return (
            "The functions of NumPy and math take numbers, not variables. Use Pyomo's: pyo.exp, "
            "pyo.log, pyo.sqrt and so on."
        )
    if "Cannot convert non-constant Pyomo expression" in words:
        return (
            "Python's max, min and if cannot compare a variable or a mutable Param. Write "
            "pyo.Expr_if(x >= 0, x, 0); for a limit that binds for a while, write a bound or a "
            "Complementarity."
        )
    return None
