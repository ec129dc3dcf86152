"""A free end date, as a fixed horizon whose last stretch runs at a speed that is chosen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from saddlepath.analysis.guess import typical_values
from saddlepath.analysis.refine import Answer
from saddlepath.discretize.direct import costate_name
from saddlepath.discretize.equations import Equations, Row
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.symbolic import column, involves
from saddlepath.errors import ModelError


def stretches(problem: Problem) -> Iterator[list[Problem]]:
    """For each stretch between breaks in which the end may fall, a problem for each guess."""
    eq, name = problem.equations, problem.free_end
    assert name is not None
    if eq.shifts or involves(eq.of_an_instant(), eq.signals):
        raise ModelError(
            f"With the free end date {name}, lags, leads and rules that need the date as a number "
            "are not supported. Use Pyomo's functions (pyo.exp, not math.exp) and Schedules."
        )
    fences = [problem.start, *problem.breaks, math.inf]
    given = typical_values(problem)[name]
    for left, right in zip(fences, fences[1:], strict=False):
        ends = [given] * (name in problem.starting_values or given != 1.0) + [
            left + 10,
            left + 1,
            left + 100,
        ]
        inside = [end for end in dict.fromkeys(ends) if left < end < right] or [(left + right) / 2]
        yield [
            replace(
                problem,
                equations=eq.derived(
                    ("stretched", math.isfinite(right)),
                    partial(_stretched, eq, name, math.isfinite(right)),
                ),
                parameters=np.append(problem.parameters, [left, right]),
                end=end,
                breaks=[date for date in problem.breaks if date <= left],
                starting_values=problem.starting_values | {name: end},
            )
            for end in inside
        ]


def _stretched(eq: Equations, name: str, capped: bool) -> Equations:
    chosen = next(constant.symbol for constant in eq.constants if constant.name == name)
    left, right = ca.SX.sym("left"), ca.SX.sym("right")
    speed = ca.if_else(eq.when > left, (chosen - left) / (eq.end - left), 1)
    discounted = [
        replace(i, flow=speed * i.flow * ca.exp(-i.rate * (eq.t - eq.start)), rate=ca.SX(0))
        for i in eq.integrals
    ]
    limits = [Row(f"{name} after its earliest date", chosen - left - 1e-6 * (eq.end - left))]
    limits += [Row(f"{name} before the next break", right - chosen)] * capped
    return replace(
        eq,
        constants=[replace(c, positive=c.positive or c.name == name) for c in eq.constants],
        rates=[speed * rate for rate in eq.rates],
        integrals=discounted,
        limits=eq.limits + limits,
        parameters=column([eq.parameters, left, right]),
        discount=ca.SX(0),
    ).substituted([eq.t], [left + (eq.t - left) * speed])


def in_real_time(problem: Problem, answer: Answer) -> Answer:
    """An answer with real dates, and with its costates in current value."""
    assert problem.free_end is not None
    paths, left = answer.shown.paths, answer.problem.parameters[-2]
    mesh, end = paths.mesh, answer.paths.constants[problem.free_end]
    speed = (end - left) / (mesh.end - left)
    edges = np.append(
        np.where(mesh.edges > left, left + (mesh.edges - left) * speed, mesh.edges)[:-1], end
    )
    real = replace(
        mesh, edges=edges, widths=np.where(mesh.edges[:-1] >= left, speed, 1) * mesh.widths
    )
    costates = {costate_name(state.name) for state in problem.equations.states}
    growth = np.array([problem.discount * (name in costates) for name in paths.names])
    return replace(
        answer, shown=replace(answer.shown, paths=replace(paths, mesh=real, growth=growth))
    )
