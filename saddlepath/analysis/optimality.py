"""A planner's optimality conditions in current value, derived as an equilibrium system."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import casadi as ca

from saddlepath.discretize.direct import costate_name, pinned, price_name, valued_integrals
from saddlepath.discretize.equations import (
    END,
    START,
    Equations,
    Integral,
    Jump,
    Pair,
    Point,
    Row,
    Shift,
    Variable,
)
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.structure import pins
from saddlepath.discretize.symbolic import SX, as_sx, column, involves, minus, plus, times


def bindable(eq: Equations) -> list[str]:
    """The inequalities on which a path can stay for a while."""
    return [row.name for row in eq.inequalities if not row.strict]


def optimality(problem: Problem, inequalities: frozenset[str], limits: frozenset[str]) -> Problem:
    """The conditions when these inequalities may bind along the path, and these limits do bind.

    An equilibrium is returned as it is.
    """
    eq = problem.equations
    if eq.objective is None:
        return problem
    key = ("optimality", inequalities, limits, problem.endless)
    derived = eq.derived(
        key, lambda: _Derivation(eq, inequalities, limits, problem.endless).result()
    )
    pinned(problem)  # found once, for both
    return problem.derived(key, lambda: problem.with_equations(derived))


def _multiplier(name: str) -> Variable:
    return Variable(price_name(name), ca.SX.sym("multiplier"), "multiplier")


def _gradient(expression: SX, symbols: list[SX]) -> list[SX]:
    return ca.gradient(as_sx(expression), column(symbols)).elements() if symbols else []


class _Derivation:
    def __init__(
        self, eq: Equations, inequalities: frozenset[str], limits: frozenset[str], endless: bool
    ) -> None:
        self.eq, self.endless = eq, endless
        self.bound = [row for row in eq.inequalities if row.name in inequalities]
        self.watched = [row for row in eq.inequalities if row.name not in inequalities]
        self.binding = [row for row in eq.limits if row.name in limits]
        self.costates = [
            Variable(costate_name(s.name), ca.SX.sym("costate"), "costate", jumps=True)
            for s in eq.states
        ]
        self.algebraics, self.constants = list(eq.algebraics), list(eq.constants)
        self.shifts, self.integrals, self.points = (
            list(eq.shifts),
            list(eq.integrals),
            list(eq.points),
        )
        self.equations: list[Row] = []
        self.conditions = eq.conditions + self.binding
        self.pairs: list[Pair] = []
        self.jumps: list[Jump] = []
        # A stock that starts at a given number needs neither a multiplier nor a condition on it.
        starts = {r: eq.points[p] for r, p in pins(eq).items() if eq.points[p].date == START}
        self.given = {point.variable for point in starts.values()}
        self.lagrangian = times(eq.sense, eq.objective)
        for i, row in enumerate(self.conditions):
            if i not in starts:
                self.constants.append(_multiplier(row.name))
                self.lagrangian = plus(self.lagrangian, times(self.constants[-1].symbol, row.expr))

    def result(self) -> Equations:
        eq = self.eq
        hamiltonian = self._hamiltonian()
        marginal = _gradient(hamiltonian, [v.symbol for v in eq.paths])
        self._add_delayed_effects(hamiltonian, marginal)
        states = len(eq.states)
        for name in eq.unpriced:
            marginal[eq.index[name]] = ca.SX(0)
        rates = [
            minus(times(eq.discount, c.symbol), m)
            for c, m in zip(self.costates, marginal, strict=False)
        ]
        for variable, effect in zip(eq.algebraics, marginal[states:], strict=True):
            self.equations.append(Row(f"the first-order condition for {variable.name}", effect))
        self._transversality()
        self._choice_of_constants(hamiltonian)
        system = replace(
            eq,
            states=eq.states + self.costates,
            rates=eq.rates + rates,
            algebraics=self.algebraics,
            constants=self.constants,
            shifts=self.shifts,
            equations=self.equations,
            inequalities=self.watched,
            pairs=self.pairs,
            integrals=self.integrals,
            points=self.points,
            conditions=self.conditions,
            objective=None,
            hamiltonian=hamiltonian,
            jumps=self.jumps,
        )
        if len(self.conditions) == len(eq.conditions):
            system.derived("pins", lambda: pins(eq))
        return system

    def _hamiltonian(self) -> SX:
        eq = self.eq
        added, others = valued_integrals(eq)
        weights = {i: times(eq.sense, weight) for i, weight in added.items()}
        slopes = _gradient(self.lagrangian, [eq.integrals[i].symbol for i in others])
        for i, slope in zip(others, slopes, strict=True):
            self.constants.append(weight := _multiplier(eq.integrals[i].name))
            self.conditions.append(Row(weight.name, weight.symbol - slope))
            weights[i] = weight.symbol
        terms = []
        for i, weight in weights.items():
            integral = eq.integrals[i]
            if integral.rate is not eq.discount and not ca.is_equal(integral.rate, eq.discount, 3):
                weight = weight * ca.exp((eq.discount - integral.rate) * (eq.t - eq.start))
            terms.append(times(weight, integral.flow))
        for costate, rate in zip(self.costates, eq.rates, strict=True):
            terms.append(times(costate.symbol, rate))
        for row in eq.equations:
            self.algebraics.append(price := _multiplier(row.name))
            terms.append(times(price.symbol, row.expr))
            idle = 0 if row.holds is None else (1 - row.holds) * price.symbol
            self.equations.append(Row(row.name, plus(row.expr, idle)))
        for row in self.bound:
            self.algebraics.append(price := _multiplier(row.name))
            terms.append(times(price.symbol, row.expr))
            self.pairs.append(Pair(row.name, row.expr, price.symbol))
        return reduce(plus, terms, ca.SX(0))

    def _add_delayed_effects(self, hamiltonian: SX, marginal: list[SX]) -> None:
        """What is chosen now and felt later adds a lead to its own condition, and the reverse."""
        eq = self.eq
        effects = _gradient(hamiltonian, [shift.symbol for shift in eq.shifts])
        for shift, effect in zip(eq.shifts, effects, strict=True):
            if effect.is_zero():
                continue
            self.algebraics.append(price := _multiplier(f"the shift {shift.name}"))
            self.equations.append(Row(price.name, price.symbol - effect))
            rate = shift.rate - ca.sign(shift.distance) * eq.discount
            mirror = Shift(
                f"the effect of {shift.name}",
                ca.SX.sym("effect"),
                price.name,
                -shift.distance,
                shift.window,
                rate,
            )
            self.shifts.append(mirror)
            factor = 1 if shift.window else ca.exp(eq.discount * shift.distance)
            marginal[eq.index[shift.source]] += factor * mirror.symbol

    def _transversality(self) -> None:
        eq = self.eq
        if self.endless and len(self.given) == len(eq.states) == len(eq.points):
            return
        slopes = _gradient(self.lagrangian, [point.symbol for point in eq.points])
        worth = {(p.variable, p.date): slope for p, slope in zip(eq.points, slopes, strict=True)}
        for state, costate in zip(eq.states, self.costates, strict=True):
            ends = [START] * (state.name not in self.given) + [END] * (not self.endless)
            for date in ends:
                self.points.append(point := Point(ca.SX.sym("costate"), costate.name, date))
                factor = -1 if date == START else ca.exp(eq.discount * (eq.end - eq.start))
                slope = worth.get((state.name, date), ca.SX(0))
                gap = point.symbol if slope.is_zero() else point.symbol - factor * slope
                self.conditions.append(Row(f"the transversality condition for {state.name}", gap))
        for (name, date), slope in worth.items():
            if date not in (START, END) and not slope.is_zero():
                self.constants.append(size := _multiplier(f"{name} at {date}"))
                factor = ca.exp(eq.discount * (date - eq.start))
                self.conditions.append(Row(size.name, size.symbol - factor * slope))
                self.jumps.append(Jump(costate_name(name), date, size.name))

    def _choice_of_constants(self, hamiltonian: SX) -> None:
        eq = self.eq
        symbols = [constant.symbol for constant in eq.constants]
        direct, along = _gradient(self.lagrangian, symbols), _gradient(hamiltonian, symbols)
        for constant, effect, flow in zip(eq.constants, direct, along, strict=True):
            name = f"the first-order condition for {constant.name}"
            if involves(hamiltonian, constant.symbol):
                self.integrals.append(Integral(name, ca.SX.sym("effect"), flow, eq.discount))
                effect = effect + self.integrals[-1].symbol
            self.conditions.append(Row(name, effect))
