"""Notes on declarations that are valid, but seldom mean what their author meant."""

from __future__ import annotations

import casadi as ca
import numpy as np

from saddlepath.discretize.equations import END, START
from saddlepath.discretize.explicit import hidden_rate
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.symbolic import column


def discounted_twice(problem: Problem) -> list[str]:
    """For each integral that has a rate, and a discount factor in its rule as well."""
    eq, notes = problem.equations, []
    for integral in eq.integrals if eq.sums is None and eq.dated else []:
        if not integral.rate.is_zero() and (inside := hidden_rate(problem, integral.flow)):
            rate = problem.value(integral.rate)[0]
            notes += [
                f"{integral.name} is discounted twice: by exp(-{inside:g} t) in its rule and by "
                f"rate={rate:g}, so at {inside + rate:g} in all."
            ] * bool(rate > 0)
    return notes[:1]


def summed_over_two_dates(problem: Problem) -> list[str]:
    """If an expression adds a variable's first and last values, as sum(... for t in m.t) does."""
    eq = problem.equations
    places = {(point.variable, point.date): i for i, point in enumerate(eq.points)}
    pairs = [
        (i, places[v, END]) for (v, d), i in places.items() if d == START and (v, END) in places
    ]
    if not pairs or eq.sums is not None:
        return []
    named = {row.name: row.expr for row in eq.conditions + eq.limits} | eq.values
    named |= {} if eq.objective is None else {"The objective": eq.objective}
    slopes = ca.jacobian(column(named.values()), eq.static)
    function = ca.Function("slopes", [eq.static, eq.numbers], [slopes])
    found = function(np.full(eq.static.numel(), 0.7), problem.numbers).full()
    return [
        f"{name} adds up {eq.points[first].variable} at the first and the last date alone. If "
        "that is a sum over time, write it as a PresentValue."
        for name, row in zip(named, found, strict=True)
        for first, last in pairs
        if row[first] * row[last] > 0
    ][:1]
