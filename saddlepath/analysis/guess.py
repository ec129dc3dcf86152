"""Starting values and first meshes, for a user who gives neither."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from saddlepath.discretize import evaluate, shifts
from saddlepath.discretize.direct import pinned, slacks
from saddlepath.discretize.equations import END, START
from saddlepath.discretize.mesh import Mesh
from saddlepath.discretize.paths import Paths, trend
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.signals import Signal
from saddlepath.discretize.symbolic import column, involving

if TYPE_CHECKING:
    from saddlepath.analysis.long_run import LongRun

Guess = Mapping[str, float | Callable[[np.ndarray], np.ndarray]]


def typical_values(problem: Problem) -> dict[str, float]:
    """One number a variable: its initial value, the user's, or a point within its bounds."""
    eq, given = problem.equations, pinned(problem)
    start = np.array([problem.start])
    ranges = {
        v.name: [0.0 if v.positive or v.divides else -math.inf, math.inf]
        for v in eq.paths + eq.constants
    }
    at_zero = slacks(eq, np.zeros((1, eq.instant.numel())), problem.data(start, start + 1e-9))[0]
    limits = evaluate.static_kernel(eq, "limits", lambda: [row.expr for row in eq.limits])
    at_zero = np.append(at_zero, limits(np.zeros((1, eq.static.numel())), problem.numbers[None]))
    for row, value in zip(eq.inequalities + eq.limits, at_zero.tolist(), strict=True):
        if row.bounds is not None and abs(value) < 1e18:
            ranges[row.bounds[0]][row.bounds[1] < 0] = -row.bounds[1] * value
    typical = {}
    for name, (low, high) in ranges.items():
        own = problem.starting_values.get(name)
        own = own.function(problem.start) if isinstance(own, Signal) else own
        if (name, START) in given:
            typical[name] = given[name, START]
        elif own is not None and low < own < high:
            typical[name] = own
        elif math.isfinite(low) and math.isfinite(high):
            typical[name] = (
                (low + high) / 2 if high - low <= 100 else min(max(1.0, low + 1), high - 1)
            )
        else:
            typical[name] = given.get((name, END)) or min(
                max(1.0, low + max(abs(low), 1) * (low > 0)), high - 0.5
            )
    return typical


def cold_guess(problem: Problem, mesh: Mesh, share: float | None = None) -> Paths:
    """Straight lines between what is known at the two ends.

    With `share`, each flow that has no value of its own is that share of the stocks, spread over
    the horizon.
    """
    eq, given, typical = problem.equations, pinned(problem), typical_values(problem)
    bounded = {row.bounds[0] for row in eq.inequalities if row.bounds and row.bounds[1] < 0}
    stocks = [abs(typical[state.name]) for state in eq.states if typical[state.name]]
    span = mesh.end - mesh.start

    def levels(dates: np.ndarray) -> np.ndarray:
        lines = np.empty((len(dates), len(eq.paths)))
        for i, variable in enumerate(eq.paths):
            first, own = typical[variable.name], problem.starting_values.get(variable.name)
            last = given.get((variable.name, END), first)
            lines[:, i] = first + (last - first) * (dates - mesh.start) / span
            if isinstance(own, Signal):
                lines[:, i] = own(dates, dates)
            elif (
                share
                and stocks
                and own is None
                and i >= len(eq.states)
                and variable.name not in bounded
            ):
                lines[:, i] = share * max(stocks) / span
            if i >= len(eq.states) and eq.objective is not None and not lines[:, i].any():
                lines[:, i] = 0.013  # zero is often a stationary point, and need not be the best
            if variable.positive and first == last == 0:
                lines[:, i] = 4 * (dates - mesh.start) / span
        return lines

    paths = Paths.sampled(mesh, [v.name for v in eq.paths], levels, np.zeros(len(eq.paths)))
    return replace(paths, constants={c.name: typical[c.name] for c in eq.constants})


def towards(
    problem: Problem, outcome: LongRun, mesh: Mesh, speed: float, at_rest: bool = False
) -> Paths:
    """The long-run path, with the stocks closing their initial gap to it at this speed."""
    given = pinned(problem)
    first = np.array([given.get((name, START), np.nan) for name in outcome.names])
    first = np.where(np.isnan(first) | at_rest, outcome.levels, first)
    ratio = first / outcome.levels
    logged = (ratio > 0) & np.isfinite(ratio) & (outcome.drift == 0)

    def levels(dates: np.ndarray) -> np.ndarray:
        elapsed = dates - mesh.start
        left, balanced = np.exp(-speed * elapsed)[:, None], outcome.at(elapsed)
        linear = balanced + (first - outcome.levels) * left * trend(outcome.growth, elapsed)
        return np.where(logged, balanced * np.where(logged, ratio, 1) ** left, linear)

    paths = Paths.sampled(mesh, outcome.names, levels, outcome.growth)
    return replace(paths, drift=outcome.drift, constants=outcome.constants)


def linearised_path(problem: Problem, outcome: LongRun, mesh: Mesh) -> Paths | None:
    """The saddle path of the equations linearised at rest, in logarithms where signs are kept."""
    given = pinned(problem)
    stocks = [i for i, name in enumerate(outcome.names) if (name, START) in given]
    if (dynamics := outcome.dynamics) is None:
        return None
    roots, vectors = np.linalg.eig(dynamics.matrix)
    if (stable := roots.real < 0).sum() != len(stocks):
        return None
    roots, levels = roots[stable], outcome.levels
    modes = dynamics.sizes[:, None] * dynamics.following @ vectors[:, stable]
    first = levels.copy()
    first[stocks] = [given[outcome.names[i], START] for i in stocks]
    eq = problem.equations
    signed = [name not in eq.index or eq.positive[eq.index[name]] for name in outcome.names]
    logged = np.array(signed) & (first * levels > 0)
    modes = modes / np.where(logged, levels, 1.0)[:, None]
    gaps = np.where(logged, np.log(first / levels), first - levels)
    try:
        modes = modes * np.linalg.solve(modes[stocks], gaps[stocks])
    except np.linalg.LinAlgError:
        return None

    def path(dates: np.ndarray) -> np.ndarray:
        apart = (np.exp((dates - mesh.start)[:, None] * roots) @ modes.T).real
        return np.where(logged, levels * np.exp(apart), levels + apart)

    paths = Paths.sampled(mesh, outcome.names, path, outcome.growth)
    return replace(paths, constants=outcome.constants)


def overridden(paths: Paths, guess: Guess) -> Paths:
    """With the user's guess for the variables that it names."""
    if not guess:
        return paths

    def levels(dates: np.ndarray) -> np.ndarray:
        table = paths.at(dates)
        for name, given in guess.items():
            if name in paths.index:
                table[:, paths.index[name]] = given(dates) if callable(given) else given
        return table

    numbers = {
        name: float(v) for name, v in guess.items() if name in paths.constants and not callable(v)
    }
    changed = Paths.sampled(paths.mesh, paths.names, levels, paths.growth)
    return replace(changed, drift=paths.drift, constants=paths.constants | numbers)


def first_mesh(problem: Problem, edges: np.ndarray, degree: int) -> Mesh:
    """These edges, with one on every break and on the first dates to which shifts carry kinks."""
    eq, end = problem.equations, float(edges[-1])
    fixed = [*problem.breaks, *(p.date for p in eq.points if math.isfinite(p.date))]
    if eq.shifts:
        origins = [problem.start, *fixed] + [problem.end] * (not problem.endless)
        for depth, step in enumerate(
            shifts.echoes(problem, origins, end, 2 if problem.endless else 12)
        ):
            if depth == 0 or len(fixed) + len(step) <= 60:
                fixed += step
    return Mesh.through(edges, degree, fixed)


def resolving_the_forcing(problem: Problem, paths: Paths) -> Mesh:
    """The mesh, cut wherever the equations change with the date faster than its nodes can see."""
    eq, mesh = problem.equations, paths.mesh
    if not eq.dated:
        return mesh
    rows = [
        *eq.rates,
        *(r.expr for r in eq.equations + eq.inequalities),
        *(i.flow for i in eq.integrals),
        *(p.slack for p in eq.pairs),
    ]
    moving = eq.derived(
        "forced", lambda: list(compress(rows, involving(rows, column([eq.t, eq.signals]))))
    )
    if not moving or (len(moving) > 50 and not problem.large):
        return mesh
    kernel = evaluate.kernel(eq, "forcing", lambda: moving)
    frozen = evaluate.instants(problem, paths)[0][0] * 1.1 + 0.01
    between = (np.arange(48) + 0.5) / 48
    for _ in range(6):
        element = mesh.with_degree(max(mesh.degree, 6)).element
        where = np.append(element.nodes, between)
        dates = (mesh.edges[:-1, None] + mesh.widths[:, None] * where).ravel()
        data = problem.data(dates, np.repeat(mesh.edges[:-1] + mesh.widths / 2, len(where)))
        values = np.nan_to_num(kernel(np.tile(frozen, (len(dates), 1)), data)).reshape(
            len(mesh), len(where), -1
        )
        seen = np.einsum("bj,ejv->ebv", element.through_nodes(between), values[:, : element.degree])
        scale = (
            np.maximum(np.abs(values).max(axis=1), 1e-3 * np.abs(values[0]).max(axis=0)) + 1e-300
        )
        missed = (np.abs(seen - values[:, element.degree :]).max(axis=1) / scale).max(axis=1) > 1e-3
        if not missed.any() or len(mesh) > 2000:
            break
        mesh = mesh.cut({i: np.array([1 / 3, 2 / 3]) for i in np.flatnonzero(missed).tolist()})
    return mesh
