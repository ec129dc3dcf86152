"""One candidate answer in the making: a problem, a sequence of arcs and a long run."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from saddlepath.analysis import roots
from saddlepath.analysis.long_run import LongRun
from saddlepath.analysis.optimality import bindable, optimality
from saddlepath.analysis.plan import Plan, lasting, touched
from saddlepath.analysis.regime import Instant, Regime, regime_at
from saddlepath.discretize import evaluate
from saddlepath.discretize.direct import exhausted_stocks, price_name
from saddlepath.discretize.grid import IDLE
from saddlepath.discretize.mesh import FIXED
from saddlepath.discretize.paths import Paths, trend
from saddlepath.discretize.problem import Problem
from saddlepath.discretize.square import Closure, Square, Switch, rates
from saddlepath.discretize.structure import linear_controls
from saddlepath.discretize.symbolic import column, involves
from saddlepath.errors import SolveError


class Case:
    """Knows the square system of a plan on any mesh that has the plan's arcs."""

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        outcome: LongRun | None,
        guess: Paths,
        at_rest: bool = False,
    ) -> None:
        """With `at_rest`, the one arc has the equations that hold in the steady state."""
        self.problem, self.plan, self.outcome = problem, plan, outcome
        may_bind = bindable(problem.equations)
        # With few inequalities one system serves every plan, and is compiled once.
        used = (
            frozenset(may_bind)
            if len(may_bind) <= 6
            else frozenset(touched(name) or name for arc in plan.arcs for name in arc)
        )
        self.system = optimality(problem, used, plan.limits)
        self.names = self.system.equations.names
        self.guess = guess = self._with_long_run_trend(guess.only(self.names))
        arcs = guess.mesh.arcs
        if len(set(arcs.tolist())) != len(plan.arcs):
            raise SolveError("An arc is too short to hold an element.")
        if at_rest and outcome is not None and outcome.dynamics is not None:
            self.regimes = [outcome.dynamics.regime]
        else:
            self.regimes = [self._regime(arc) for arc in range(len(plan.arcs))]
        free = guess.mesh.ties[guess.mesh.switches] != FIXED
        self.switches = [
            switch for arc in np.flatnonzero(free).tolist() for switch in self._switches(arc)
        ]
        self.exhausted = self._exhausted(guess)

    def _regime(self, arc: int) -> Regime:
        mesh = self.guess.mesh
        nodes = np.flatnonzero(mesh.arcs.repeat(mesh.degree) == arc)
        spread = (np.array([0.5, 0, 0.1, 0.25, 0.75, 1]) * (len(nodes) - 1)).astype(int)
        middle, *elsewhere = self._instants(self.guess, nodes[spread].tolist())
        return regime_at(self.system.equations, self.plan.arcs[arc], middle, elsewhere)

    def _with_long_run_trend(self, paths: Paths) -> Paths:
        if self.outcome is None or not self.outcome.moves:
            return paths
        return paths.with_trend(*self._long_run_rates())

    def _long_run_rates(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.outcome is not None
        places = {name: i for i, name in enumerate(self.outcome.names)}
        chosen = [places.get(name, -1) for name in self.names]
        return np.append(self.outcome.growth, 0)[chosen], np.append(self.outcome.drift, 0)[chosen]

    def _instants(self, paths: Paths, nodes: list[int]) -> list[Instant]:
        eq, mesh = self.system.equations, paths.mesh
        dates, elements = mesh.dates[nodes], np.array(nodes) // mesh.degree
        unknowns = evaluate.instants(self.system, paths)[0][nodes]
        data = self.system.data(dates, mesh.middles[nodes], slopes=True)
        own = eq.positive | eq.prices & (np.arange(len(eq.paths)) < len(eq.states))
        levels = np.abs(unknowns[:, : len(own)])
        usual = paths.sizes[elements] * trend(paths.growth, dates - mesh.start)
        # A price that changes sign in its element is no guide to its own size.
        local = paths.values[elements, 1:]
        steady = (local.min(axis=1) > 0) | (local.max(axis=1) < 0)
        sizes = np.where(own & steady & (levels > 0), levels, usual)
        return [Instant(*parts) for parts in zip(unknowns, data, sizes, strict=True)]

    def _switches(self, arc: int) -> list[Switch]:
        """The conditions at the end of an arc.

        A bound on a stock that the controls move only through another stock is met with both level
        and slope, for an instant or for a while, and the stock's costate jumps there.
        """
        eq, before, after = self.system.equations, self.regimes[arc], self.regimes[arc + 1]
        fresh = after.binding - before.binding
        for name in (touched(name) or name for name in sorted(fresh)):
            if (stock := self.bounded_stock(name)) is None:
                continue
            costate = stock + len(self.problem.equations.states)
            arriving = [s for s in after.tied if s not in before.tied and not eq.states[s].jumps]
            if name not in fresh:
                level, slope = (
                    self._slack(name),
                    evaluate.kernel(eq, ("rate", stock), [eq.rates[stock]].copy),
                )
                return [Switch(arc, kernel=slope), Switch(arc, kernel=level, leaps=costate)]
            if len(arriving) == 2:
                return [
                    Switch(arc, state=arriving[0]),
                    Switch(arc, state=arriving[1], leaps=costate),
                ]
        return [self._switch(arc)]

    def _slack(self, name: str) -> evaluate.Kernel:
        eq = self.system.equations
        return evaluate.kernel(
            eq, ("slack", name), lambda: [p.slack for p in eq.pairs if p.name == name]
        )

    def bounded_stock(self, name: str) -> int | None:
        """The one stock that a planner's inequality involves, if it involves nothing else."""
        eq = self.problem.equations
        rows = [
            row.expr for row in eq.inequalities if row.name == name and eq.objective is not None
        ]
        held = [i for row in rows for i, v in enumerate(eq.paths) if involves(row, v.symbol)]
        return held[0] if len(held) == 1 and held[0] < len(eq.states) else None

    def leaping(self, arc: int) -> dict[int, str]:
        """The costates that may jump at the ends of an arc, with the bounds that allow it."""
        regime, count = self.regimes[arc], len(self.problem.equations.states)
        names = [touched(n) or n for n in regime.binding if touched(n) or len(regime.tied) >= 4]
        return {
            stock + count: name for name in names if (stock := self.bounded_stock(name)) is not None
        }

    def _switch(self, arc: int) -> Switch:
        """The one condition that sets the date at which an arc ends."""
        eq = self.system.equations
        before, after = self.regimes[arc], self.regimes[arc + 1]
        # A tied stock has to arrive on its restriction, and a tied price has to leave from it.
        arriving = [s for s in after.tied if s not in before.tied and not eq.states[s].jumps]
        leaving = [s for s in before.tied if s not in after.tied and eq.states[s].jumps]
        leaving.sort(key=lambda state: state in self.leaping(arc))
        if len(before.tied) != len(after.tied) and arriving + leaving:
            return Switch(arc, state=(arriving + leaving)[0])
        now, then = lasting(before.binding), lasting(after.binding)
        entering, released = sorted(then - now), sorted(now - then)
        if entering and released and self._meets(arc, entering[0]):
            released = []  # two constraints cross, and the control passes from one to the other
        curved = eq.hamiltonian is not None and not linear_controls(self.problem.equations)
        if entering and released and curved and not eq.shifts:
            return Switch(
                arc,
                kernel=evaluate.kernel(eq, "hamiltonian", lambda: [eq.hamiltonian]),
                both_sides=True,
            )
        pair = next(pair for pair in eq.pairs if pair.name == (released or entering)[0])
        if not released:
            return Switch(arc, kernel=self._slack(pair.name))
        return Switch(arc, kernel=evaluate.kernel(eq, ("price", pair.name), lambda: [pair.price]))

    def _meets(self, arc: int, name: str) -> bool:
        """Whether an inequality's slack all but vanishes by the end of an arc, in the guess."""
        mesh = self.guess.mesh
        slack = self._slack(name)
        values = np.abs(
            slack(*evaluate.instants(self.system, self.guess))[
                np.repeat(mesh.arcs, mesh.degree) == arc, 0
            ]
        )
        return bool(
            values[-mesh.degree :].max() < 0.3 * values.max()
            and values[-1] < 0.1 * values.max()
            and np.ptp(values[: len(values) // 2]) > 0.1 * values.max()
        )

    def _exhausted(self, guess: Paths) -> list[int]:
        if self.problem.endless:
            return []
        states = self.problem.equations.states
        last, peak = np.abs(guess.values[-1, -1]), np.abs(guess.values).max(axis=(0, 1))
        spent = [
            i
            for i, s in enumerate(states)
            if s.positive and not s.jumps and last[i] < 1e-5 * peak[i]
        ]
        return sorted({*exhausted_stocks(self.problem), *(spent if self.plan.limits else [])})

    def square(self, guess: Paths, held: int = 0) -> Square:
        """The system on the mesh of a guess. The first `held` switches stay put."""
        if self.problem.equations.objective is not None and self.system.equations.pairs:
            values = guess.values.copy()
            for pair in self.system.equations.pairs:
                idle = np.array([pair.name not in binding for binding in self.plan.arcs])
                values[idle[guess.mesh.arcs], :, guess.index[price_name(pair.name)]] = IDLE
            guess = replace(guess, values=values)
        if held:
            ties = np.where(
                (guess.mesh.ties >= 0) & (guess.mesh.ties < held), FIXED, guess.mesh.ties
            )
            guess = replace(guess, mesh=replace(guess.mesh, ties=ties))
        switches = [switch for switch in self.switches if switch.edge_of >= held]
        closure = self._closure(guess) if self.problem.endless else None
        return Square(self.system, guess, self.regimes, switches, closure, self.exhausted)

    def _closure(self, guess: Paths) -> Closure:
        eq, regime = self.system.equations, self.regimes[-1]
        count, last = roots.needed(self.system, regime), guess.values[-1, -1]
        assert self.outcome is not None
        isolated = not (self.outcome.moves or self.outcome.continuum)
        if not self.outcome.unstable == count >= 0 or (eq.shifts and isolated):
            return self._resting_prices(regime, count, guess)
        at_rest = isolated and self.outcome.dynamics and self.outcome.names == self.names
        if at_rest and eq.autonomous and not regime.tied and self._rests_near(last):
            return self._manifold_at_rest or self._resting_prices(regime, count, guess)
        closure = self._stable_manifold(regime, count, guess)
        return closure or self._resting_prices(regime, count, guess)

    def _rests_near(self, last: np.ndarray) -> bool:
        assert self.outcome is not None and self.outcome.dynamics is not None
        return bool((np.abs(last - self.outcome.levels) < self.outcome.dynamics.sizes / 2).all())

    @cached_property
    def _manifold_at_rest(self) -> Closure | None:
        assert self.outcome is not None and self.outcome.dynamics is not None
        dynamics = self.outcome.dynamics
        still = np.zeros(states := len(self.system.equations.states))
        count, sizes = self.outcome.unstable, dynamics.sizes[:states]
        return roots.stable_manifold(dynamics.matrix, count, self.regimes[-1], sizes, still, still)

    def _stable_manifold(self, regime: Regime, count: int, guess: Paths) -> Closure | None:
        eq, states = self.system.equations, len(self.system.equations.states)
        (near,) = self._instants(guess, [len(guess.mesh.dates) - 1])
        growth, drift = self._long_run_rates()
        local = np.zeros(len(growth))
        if growth.any():  # the path's own pace, in the proportions that keep it balanced
            growth = growth * float(np.median((guess.growth / growth)[growth != 0]))
            speeds = rates(eq)(near.unknowns[None], near.data[None])[0] / near.unknowns[:states]
            local[:states] = np.where((growth[:states] != 0) & np.isfinite(speeds), speeds, 0)
        span = guess.mesh.end - guess.mesh.start
        sizes = near.sizes[:states] / np.exp(guess.growth[:states] * span)
        try:
            matrix = roots.linearised(self.system, regime, near, growth, local).matrix
            return roots.stable_manifold(
                matrix, count, regime, sizes, growth[:states], drift[:states]
            )
        except (np.linalg.LinAlgError, ValueError):
            return None

    def _resting_prices(self, regime: Regime, count: int, guess: Paths) -> Closure:
        """Where roots give no guidance, the jumping states end at their long-run values."""
        assert self.outcome is not None
        states = self.system.equations.states
        chosen = sorted(regime.moving, key=lambda i: not states[i].jumps)[: max(count, 0)]
        picks = np.eye(len(states))[chosen]
        growth, drift = self._long_run_rates()
        if self.outcome.moves or self.outcome.continuum:
            return Closure(picks, -picks * growth[: len(states)], drift[chosen])
        levels = dict(zip(self.outcome.names, self.outcome.levels, strict=True))
        return Closure(0 * picks, picks, np.array([levels[states[i].name] for i in chosen]))

    def holds_a_state(self, arc: int) -> list[str]:
        """The inequalities on the states alone that bind on an arc."""
        eq = self.system.equations
        others = column(variable.symbol for variable in eq.algebraics)
        return [
            p.name
            for p in eq.pairs
            if p.name in self.plan.arcs[arc] and not involves(p.slack, others)
        ]

    def dated(self, paths: Paths) -> Plan:
        """The plan with the switch dates of a solution."""
        return replace(self.plan, dates=tuple(paths.mesh.edges[paths.mesh.switches].tolist()))
