"""Welfare differences in units of consumption."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from saddlepath.analysis.felicity import Felicity, Record, family_of, record_of
from saddlepath.analysis.solution import Solution
from saddlepath.analysis.solve import numerics
from saddlepath.analysis.steady_state import flat_name
from saddlepath.discretize.symbolic import column, involves
from saddlepath.errors import ModelError, listing, unknown_name

_OBJECTIVE = "objective"
_FURTHEST = 40.0  # e-folds of consumption


class Gain(float):
    """A consumption equivalent: 0.28 is 28%. It is the sum of `long_run` and `transition`.

    `long_run` compares the two long runs as if each held from the start. Both parts are None where
    there is no long run to compare.
    """

    long_run: float | None
    transition: float | None

    def __new__(cls, total: float, long_run: float | None = None) -> Gain:
        gain = super().__new__(cls, total)
        gain.long_run = long_run
        gain.transition = None if long_run is None else total - long_run
        return gain


def consumption_equivalent(
    baseline: Solution, policy: Solution, consumption: Any = "c", welfare: Any = None
) -> Any:
    """The share by which baseline consumption must rise at all dates to match the policy's welfare.

    `consumption` names a Var or an Expression, or is a list of goods that rise together. All else
    in the utility function keeps its baseline path. `welfare` names a PresentValue or an Expression
    of them; by default it is the objective, or the one PresentValue that consumption enters.
    Returns a float with `.long_run` and `.transition`, or a dict of them if welfare is indexed.
    """
    _check_comparable(baseline, policy)
    with numerics():
        known = record_of(baseline, policy)
        goods = _goods(baseline, consumption)
        names = _welfare_names(baseline, known, goods, welfare)
        wanted = np.array([_welfare_of(policy, name, "policy") for name in names])
        felicity = Felicity(known, names, goods)
        if not _reproduces(felicity, baseline, names):
            raise ModelError(
                "The baseline holds no equations, as it was loaded or copied, and the policy's do "
                "not give its welfare. Solve the baseline again."
                if baseline._answer is None
                else f"The baseline's {listing(names)} cannot be recomputed from its paths."
            )
        totals = _scales(felicity.lived, wanted, names, goods)
        if (missed := np.flatnonzero(np.isnan(totals))).size:
            raise ModelError(
                f"No multiple of baseline consumption gives the policy's {names[missed[0]]} of "
                f"{wanted[missed[0]]:.8g}: utility is bounded, or undefined on the way there."
            )
        long_runs = np.full(len(names), np.nan)
        if baseline.steady_state is not None and policy.steady_state is not None:
            other = Felicity(record_of(policy, baseline), names, {})
            if _reproduces(other, policy, names):
                long_runs = _scales(felicity.long_run, other.long_run(np.ones(len(names))), names)
    gains = [
        Gain(total, None if np.isnan(long_run) else long_run)
        for total, long_run in zip(totals.tolist(), long_runs.tolist(), strict=True)
    ]
    if "[" not in names[0] or (welfare is not None and flat_name(welfare) == names[0]):
        return gains[0]
    indices = (baseline._answer or policy._answer).problem.indices
    return {indices[name]: gain for name, gain in zip(names, gains, strict=True)}


def _check_comparable(baseline: Any, policy: Any) -> None:
    for role, given in (("baseline", baseline), ("policy", policy)):
        if not isinstance(given, Solution):
            raise ModelError(f"The {role} must be a Solution, not a {type(given).__name__}.")
    if baseline._answer is None and policy._answer is None:
        raise ModelError(
            "Both solutions were loaded or copied, and so hold no utility function. Solve the "
            "baseline again."
        )
    if baseline.start != policy.start:
        raise ModelError(
            f"The baseline starts at t = {baseline.start:g} and the policy at {policy.start:g}, so "
            "their welfare is discounted to different dates."
        )


def _members(name: str, known: Any) -> list[str]:
    return [other for other in known if name in (other, family_of(other))]


def _goods(baseline: Solution, consumption: Any) -> dict[str, list[str]]:
    """The entries of each thing that is named as consumption."""
    names = [
        flat_name(one) for one in (consumption if isinstance(consumption, list) else [consumption])
    ]
    if isinstance(consumption, tuple) and not _members(names[0], baseline.names):
        names = [flat_name(one) for one in consumption]
    if names == ["c"] and not _members("c", baseline.names):
        names = _called(baseline, baseline.names, ("c", "cons", "consumption"), ("consumption",))
        if len(names) != 1:
            raise ModelError(
                "Say which path is consumption, with consumption=. The model has "
                f"{listing(names or dict.fromkeys(map(family_of, baseline.names)), 20)}."
            )
    for name in names or [""]:
        if not _members(name, baseline.names):
            raise unknown_name("path", name, dict.fromkeys(map(family_of, baseline.names)))
    return {name: _members(name, baseline.names) for name in names}


def _called(
    solution: Solution, among: Any, names: tuple[str, ...], words: tuple[str, ...]
) -> list[str]:
    """The families with one of these names, or else with one of these words in their doc."""
    docs = {family_of(name): solution.descriptions.get(name, "").lower() for name in among}
    return [family for family in docs if family.lower() in names] or [
        family for family, doc in docs.items() if any(word in doc for word in words)
    ]


def _welfare_names(
    baseline: Solution, known: Record, goods: dict[str, list[str]], welfare: Any
) -> list[str]:
    eq = known.problems[-1].equations
    if welfare is not None:
        name = flat_name(welfare)
        if found := _members(name, eq.values):
            return found
        if eq.objective is not None and (name == _OBJECTIVE or getattr(welfare, "sense", None)):
            return [_OBJECTIVE]
        valued = [*map(family_of, eq.values), *([] if eq.objective is None else [_OBJECTIVE])]
        raise unknown_name("present value", name, dict.fromkeys(valued))
    if eq.objective is not None:
        return [_OBJECTIVE]
    firsts = {family_of(integral.name): integral for integral in eq.integrals}
    if not firsts:
        raise ModelError("The model measures no welfare. Declare a PresentValue of utility.")
    families = list(firsts)
    if len(families) > 1:
        entries = [name for good in goods.values() for name in good]
        if all(name in eq.index for name in entries):
            symbols = column(eq.paths[eq.index[name]].symbol for name in entries)
            families = [f for f in families if involves(firsts[f].flow, symbols)] or families
    if len(families) > 1:
        among = [firsts[family].name for family in families]
        families = (
            _called(baseline, among, ("u", "welfare", "utility"), ("welfare", "utility"))
            or families
        )
    if len(families) > 1:
        raise ModelError(f"Say which of {listing(families)} is welfare, with welfare=.")
    return _members(families[0], eq.values)


def _welfare_of(solution: Solution, name: str, role: str) -> float:
    if name == _OBJECTIVE and name not in solution.values:
        if solution.objective is None:
            raise ModelError(f"The {role} has no objective. Name a PresentValue, with welfare=.")
        return solution.objective
    try:
        return solution.value(name)
    except ModelError as error:
        raise ModelError(f"In the {role}: {error}") from None


def _reproduces(felicity: Felicity, solution: Solution, names: list[str]) -> bool:
    """Whether these equations, perhaps borrowed, give the welfare that the solution reports."""
    reported = np.array([_welfare_of(solution, name, "baseline") for name in names])
    found = felicity.lived(np.ones(len(names)))
    return bool(np.allclose(found, reported, rtol=1e-9, atol=1e-12)) or (
        solution._answer is not None and bool(np.allclose(found, reported, rtol=1e-6, atol=1e-8))
    )


def _scales(
    welfare: Callable[[np.ndarray], np.ndarray],
    wanted: np.ndarray,
    names: list[str],
    goods: Any = None,
) -> np.ndarray:
    """The rise in consumption nearest to none that gives each wanted welfare; NaN if none does."""
    from scipy.optimize.elementwise import find_root

    near = np.zeros(len(wanted))
    first = welfare(np.exp(near))
    slope = welfare(np.exp(near + 1e-4)) - first
    if goods is not None and (flat := np.flatnonzero(slope == 0)).size:
        raise ModelError(
            f"{names[flat[0]]} does not change with {listing(goods)}. Name as consumption= the Var "
            "or Expression that stands in its rule."
        )
    gap = first - wanted
    step, far = -0.05 * np.sign(gap * slope), np.where(gap == 0, 0.0, np.nan)
    # Walk outwards, and shorten the step where utility is undefined or past its peak.
    for _ in range(100):
        searching = np.isnan(far) & (np.abs(step) > 1e-12) & (np.abs(near) < _FURTHEST)
        if not searching.any():
            break
        trial = np.where(searching, near + step, near)
        found = welfare(np.exp(trial)) - wanted
        crossed = searching & np.isfinite(found) & (found * gap <= 0)
        ahead = welfare(np.exp(trial + 1e-3 * np.nan_to_num(step))) - wanted
        closer = (
            searching & ~crossed & (np.abs(found) < np.abs(gap)) & (np.abs(ahead) < np.abs(found))
        )
        far = np.where(crossed, trial, far)
        near, gap = np.where(closer, trial, near), np.where(closer, found, gap)
        step = np.where(closer, 2 * step, step / 4)

    def miss(logs: np.ndarray, places: np.ndarray) -> np.ndarray:
        whole = np.zeros(len(wanted))
        whole[places] = logs
        return (welfare(np.exp(whole)) - wanted)[places]

    if (places := np.flatnonzero(np.isfinite(far) & (far != near))).size:
        bracket = np.minimum(near, far)[places], np.maximum(near, far)[places]
        root = find_root(miss, bracket, args=(places,), tolerances={"xatol": 1e-14})
        far[places] = np.where(root.success, root.x, np.nan)
    return np.expm1(far)
