"""Derivatives of a solution with respect to parameters, from its own linear system."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from saddlepath.analysis.nudges import Linearisation, Neighbour, Parameter, parameter_of
from saddlepath.analysis.present import solution_of
from saddlepath.analysis.programme import answer_of
from saddlepath.analysis.refine import Answer
from saddlepath.analysis.settings import Settings
from saddlepath.analysis.solution import Path, Solution
from saddlepath.analysis.solve import numerics, solve
from saddlepath.analysis.steady_state import flat_name
from saddlepath.analysis.variations import lengthened, sampling_dates, with_halved_elements
from saddlepath.errors import ModelError, SolveError, unknown_name
from saddlepath.progress import announce
from saddlepath.solvers import registry

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROUNDS = 5


@dataclass(eq=False, repr=False)
class Derivative:
    """How a solution moves with one parameter. It is read like a Solution."""

    parameter: str
    _base: Solution
    _around: list[tuple[Neighbour, Solution]]
    error: float = math.nan
    notes: list[str] = field(default_factory=list)

    def _of(self, read: Callable[[Solution], Any]) -> Any:
        here = np.asarray(read(self._base))
        return sum(n.weight * (np.asarray(read(there)) - here) for n, there in self._around)

    @property
    def objective(self) -> float | None:
        """The derivative of the objective; None for an equilibrium."""
        return None if self._base.objective is None else float(self._of(lambda s: s.objective))

    @property
    def values(self) -> dict[str, float]:
        """The derivative of each of the solution's values."""
        return {name: self.value(name) for name in self._base.values}

    def value(self, *key: Any) -> float:
        """The derivative of a present value, a time-free unknown or a named expression."""
        return float(self._of(lambda s: s.value(*key)))

    @property
    def switch_times(self) -> list[float]:
        """The derivative of each switch date."""
        return self._of(lambda s: s.switch_times).tolist()

    def growth(self, *key: Any) -> float:
        """The derivative of a path's long-run growth rate."""
        return float(self._of(lambda s: s[key].growth))

    def __getitem__(self, key: Any) -> Callable[[Any], Any]:
        """The derivative of a path's level, as a function of the date."""
        return self._along(lambda s: s[key])

    def costate(self, *key: Any) -> Callable[[Any], Any]:
        """The derivative of a costate, as a function of the date."""
        return self._along(lambda s: s.costate(*key))

    def _along(self, pick: Callable[[Solution], Path]) -> Callable[[Any], Any]:
        here, around = pick(self._base), [(n, pick(there)) for n, there in self._around]
        start = self._base.start

        def derivative(t: Any) -> Any:
            dates = np.asarray(t, dtype=float).ravel()
            level, slope, elapsed = here.detrended(dates), _slope(here, dates), dates - start
            total = np.zeros(len(dates))
            for neighbour, there in around:
                # Jumps move with the parameter, so follow each date to its place beside them.
                shift = neighbour.shift(dates)
                change = there.detrended(dates + shift) - slope * shift - level
                total += neighbour.weight * (
                    change + (there.growth - here.growth) * elapsed * level
                )
            total *= np.exp(here.growth * elapsed)
            return total.reshape(np.shape(t)) if np.ndim(t) else float(total[0])

        return derivative

    def _numbers(self) -> dict[str, float]:
        found = {} if self.objective is None else {"objective": self.objective}
        switches = {f"switch {i}": rate for i, rate in enumerate(self.switch_times, 1)}
        return found | self.values | switches

    def to_frame(self, dates: Any = None) -> pd.DataFrame:
        """The derivative of every path, with `t` first."""
        frame = self._base.to_frame(dates)
        for name in self._base.names:
            frame[name] = self[name](frame["t"].to_numpy())
        return frame

    def __repr__(self) -> str:
        start = self._base.start
        rows = self._numbers() | {f"{n}({start:g})": self[n](start) for n in self._base.names[:10]}
        lines = [(name, f"{rate:.7g}") for name, rate in rows.items()]
        lines += [("error", f"about {self.error:.0e}"), *(("note", note) for note in self.notes)]
        width = max(len(name) for name, _ in lines)
        shown = (f"  {name:<{width}}  {text}" for name, text in lines)
        return "\n".join([f"Derivatives in {self.parameter}", *shown])


class Sensitivity(Mapping[str, Derivative]):
    """What `sensitivity` returns: a Derivative for each parameter, and the `solution` itself."""

    def __init__(self, solution: Solution, derivatives: dict[str, Derivative]) -> None:
        self.solution, self._derivatives = solution, derivatives

    def __getitem__(self, key: Any) -> Derivative:
        if (name := flat_name(key)) not in self._derivatives:
            raise unknown_name("parameter", name, self._derivatives)
        return self._derivatives[name]

    def __contains__(self, key: Any) -> bool:
        return flat_name(key) in self._derivatives

    def __iter__(self) -> Iterator[str]:
        return iter(self._derivatives)

    def __len__(self) -> int:
        return len(self._derivatives)

    def to_frame(self) -> pd.DataFrame:
        """One row a parameter: the derivatives of the objective, values and switch dates."""
        import pandas as pd

        rows = {name: one._numbers() | {"error": one.error} for name, one in self.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.values()))


def sensitivity(m: Any, parameters: Any, **arguments: Any) -> Sensitivity:
    """The derivatives of welfare, values, switch dates and paths. The model is not changed.

    `parameters` is a mutable Param or a fixed Var such as `m.k[0]`, the name of one, or a list of
    these. The other arguments are those of `solve`.
    """
    given = parameters if isinstance(parameters, list | tuple | set) else [parameters]
    wanted = [parameter for one in given for parameter in parameter_of(m, one)]
    if not wanted:
        raise ModelError("Name at least one parameter.")
    solution = solve(m, **arguments)
    answer = answer_of(solution, "sensitivity")
    if answer.case is None:
        raise SolveError(
            "Derivatives need the optimality conditions, which could not be solved for this model. "
            "Solve it at nearby values instead."
        )
    settings = Settings(registry.find(solution.solver), arguments.get("tol", 1e-8))
    kept = any(arguments.get(name) is not None for name in ("mesh", "horizon", "degree"))
    with numerics():
        ladder = _Ladder(m, answer, settings, kept)
        return Sensitivity(solution, {p.name: ladder.derivative(p) for p in wanted})


class _Ladder:
    """Ever finer and longer meshes.

    One that suits the solution may not suit its derivative: an economy at rest needs none at all.
    """

    def __init__(self, m: Any, answer: Answer, settings: Settings, kept: bool) -> None:
        self.m, self.settings, self.kept = m, settings, kept
        self.rungs = [Linearisation(m, answer)]

    def derivative(self, parameter: Parameter) -> Derivative:
        announce(f"differentiating in {parameter.name}")
        target = max(100 * self.settings.tol, 1e-6)
        step = self.rungs[0].step_for(parameter)
        coarse, best = self._on(0, parameter, step), None
        for rung in range(1, _MOST_ROUNDS + 1):
            # A shorter step as well, so that the comparison also sees the error of differencing.
            try:
                fine = self._on(rung, parameter, step * (0.7 if rung % 2 else 1))
            except SolveError:
                if best is None:
                    raise
                break
            coarse.error = fine.error = _gap(coarse, fine, parameter)
            if self.kept:
                best = coarse
                break
            stalled = best is not None and fine.error > best.error / 2
            best = fine if best is None or fine.error < best.error else best
            if fine.error <= target or stalled:
                break
            coarse = replace(fine)
        assert best is not None
        _refuse_a_kink(best, parameter)
        if best.error > target:
            best.notes.append(f"These derivatives are good to about {best.error:.1g} only.")
        return best

    def _on(self, rung: int, parameter: Parameter, step: float) -> Derivative:
        if rung == len(self.rungs):
            finer = with_halved_elements(self.rungs[-1].answer)
            longer = lengthened(finer, 1.5) if finer.problem.endless else finer
            self.rungs.append(Linearisation(self.m, longer, self.rungs[0].long_runs))
        linear = self.rungs[rung]
        around = [(n, solution_of(n.answer, self.settings)) for n in linear.around(parameter, step)]
        return Derivative(parameter.name, solution_of(linear.answer, self.settings), around)


def _slope(path: Path, dates: np.ndarray) -> np.ndarray:
    """The detrended path's derivative in the date, on the mesh. After it no date is moved."""
    paths = path._paths
    mesh, growth = paths.mesh, paths.growth[0] - path.growth
    elements, where = mesh.locate(dates, 1.0)
    slopes = np.einsum("mp,mp->m", mesh.element.slopes(where), paths.values[elements, :, 0])
    own = slopes / mesh.widths[elements] + growth * paths.inside(elements, where)[:, 0]
    return own * np.exp(growth * (np.minimum(dates, mesh.end) - mesh.start))


def _table(one: Derivative, like: Derivative) -> tuple[np.ndarray, np.ndarray]:
    """Every derivative, and the size of what it is the derivative of."""
    base = like._base
    dates, sizes = sampling_dates(base)
    own = [base.objective] * (base.objective is not None) + [*base.values.values()]
    scalars = np.maximum(np.abs(np.array(own + base.switch_times, dtype=float)), 1)
    paths = np.column_stack([one[name](dates) for name in base.names])
    return np.append([*one._numbers().values()], paths), np.append(scalars, sizes)


def _gap(coarse: Derivative, fine: Derivative, parameter: Parameter) -> float:
    """The largest difference, against the largest relative derivative."""
    (first, sizes), (second, _) = _table(coarse, coarse), _table(fine, coarse)
    largest = max(np.nan_to_num(np.abs(second) / sizes).max(), 1e-3 / parameter.size)
    return float(np.nan_to_num(np.abs(first - second) / sizes).max() / largest)


def _refuse_a_kink(found: Derivative, parameter: Parameter) -> None:
    """The derivatives from the two sides have to agree."""
    sides = [
        Derivative(found.parameter, found._base, [(n.one_sided(), there)])
        for n, there in found._around
    ]
    if _gap(sides[0], sides[1], parameter) > 0.05:
        raise SolveError(
            f"The solution has a kink at {parameter.name} = {parameter.value:g}: its derivatives "
            "from the left and from the right differ. Differentiate a little to one side."
        )
