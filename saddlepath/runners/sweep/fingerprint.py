"""Digests that are the same in every process, and differ when an answer could."""

from __future__ import annotations

import hashlib
import re
import types
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from saddlepath.discretize.problem import Problem
from saddlepath.discretize.reader import read
from saddlepath.discretize.signals import SEARCHED, Signal
from saddlepath.errors import ModelError


def digest(*things: Any) -> str:
    """A digest of data. Functions count by their code and the plain values that they use."""
    return hashlib.sha256(_described(things, 3).encode()).hexdigest()[:32]


def model_digest(model: Any) -> str:
    """A digest of the equations, the numbers in them, and samples of each function of the date."""
    periods = []
    if length := getattr(model, "_simulated_for", None):  # It may make sense at its periods only.
        count = min(round(length["periods"] / length["step"]), 100_000)
        periods = np.round(length["step"] * np.arange(count + 1.0), 12).tolist()
    problem = read(model, periods=periods) if periods else _read(model)
    last = min(problem.end, problem.start + SEARCHED)
    early = problem.start + (last - problem.start) * np.linspace(0, 1, 257) ** 2
    fences = np.array([problem.start, *problem.breaks, last])
    dates = np.concatenate([early, fences, (fences[1:] + fences[:-1]) / 2, periods])
    outside = {}
    for shift, (distance, _) in zip(problem.equations.shifts, problem.shifts, strict=True):
        edge = problem.start if distance < 0 else last
        where = edge + distance * np.linspace(0, 1, 65)[1:]
        outside[shift.name] = _sampled(problem.outside.get(shift.name), where)
    return digest(
        problem.equations.fingerprint,
        problem.numbers,
        problem.breaks,
        [_sampled(signal, dates) for signal in problem.signals],
        outside,
        {name: _sampled(value, dates[::16]) for name, value in problem.starting_values.items()},
    )


def _read(model: Any) -> Problem:
    try:
        return read(model)
    except ModelError as refusal:  # A shipped economy's own `solve` may simulate it.
        try:
            return read(model, periods=[0.0, 1.0])
        except ModelError:
            raise refusal from None


def _sampled(signal: Any, dates: np.ndarray) -> Any:
    if not isinstance(signal, Signal):
        return signal
    samples = []
    for date in dates.tolist():
        try:
            samples.append(f"{signal.function(date):.12g}")
        except Exception:  # It need not be known at dates that no solve asks for.
            samples.append("")
    return " ".join(samples)


def _described(thing: Any, depth: int) -> str:
    if isinstance(thing, np.ndarray | np.generic):
        thing = thing.tolist()
    if isinstance(thing, Real) and not isinstance(thing, bool):
        return f"{float(thing):z.15g}" if isinstance(thing, float) else str(thing)
    if isinstance(thing, Mapping):
        thing = {(_described(k, depth), _described(v, depth)) for k, v in thing.items()}
    if isinstance(thing, set | frozenset):
        return f"{{{','.join(sorted(_described(item, depth) for item in thing))}}}"
    if isinstance(thing, list | tuple):
        return f"[{','.join(_described(item, depth) for item in thing)}]"
    if isinstance(thing, partial):
        return _described([thing.func, thing.args, thing.keywords], depth)
    if isinstance(thing, types.CodeType):
        return _described([thing.co_code, thing.co_names, thing.co_consts], depth)
    if isinstance(thing, types.FunctionType) and depth:
        used = {n: thing.__globals__[n] for n in _names(thing.__code__) if n in thing.__globals__}
        held = [cell.cell_contents for cell in thing.__closure__ or ()]
        return _described([thing.__code__, thing.__defaults__, used, held], depth - 1)
    if isinstance(thing, types.ModuleType):
        return thing.__name__
    return repr(thing) if isinstance(thing, str) else re.sub(r" at 0x\w+", "", repr(thing))


def _names(code: types.CodeType) -> set[str]:
    inner = [_names(const) for const in code.co_consts if isinstance(const, types.CodeType)]
    return set(code.co_names).union(*inner)
