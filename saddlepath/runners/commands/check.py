"""`saddlepath check`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from saddlepath.errors import ModelError
from saddlepath.runners.commands.options import assignments, takes_scenario
from saddlepath.runners.terminal import echo, stopping_at_once

if TYPE_CHECKING:
    from saddlepath.runners.scenario import Scenario


@click.command("check")
@takes_scenario
@click.option("--mesh", type=int, metavar="N", help="Check the answer on so many elements.")
@click.option("--degree", type=int, metavar="N", help="Check it with so many nodes an element.")
@click.option("--horizon", type=float, metavar="DATE", help="Check it with the horizon cut here.")
@click.option(
    "--guess", multiple=True, metavar="NAME=VALUE", help="Check it from this start. Repeatable."
)
@click.option(
    "--solution",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Check a saved answer, such as the solution.json of a run.",
)
@click.option(
    "--against", multiple=True, metavar="SOLVER", help="Try only this solver. Repeatable."
)
def command(
    scenario: Scenario,
    guess: list[str],
    solution: Path | None,
    against: list[str],
    **given: Any,
) -> None:
    """Solve TARGET again in other ways, and see how far the answer moves.

    The other ways are each solver, a finer mesh, a longer horizon and other starts. The status is 1
    if one of them disagrees or finds a better optimum.
    """
    from saddlepath.analysis.check import checked
    from saddlepath.analysis.storage import load
    from saddlepath.runners.economy import Settings

    given["guess"] = _numbers(assignments("--guess", guess)) or None
    arguments = scenario.settings.keywords | {k: v for k, v in given.items() if v is not None}
    saved = None if solution is None else load(solution)
    cases = {name: scenario.baseline.then(policy) for name, policy in scenario.policies.items()}
    titles = {scenario.economy.title: scenario.baseline}
    titles |= {} if saved else {f"Policy {name}": case for name, case in cases.items()}

    def solving(model: Any, solver: Any = None, tol: Any = None, **more: Any) -> Any:
        settings = Settings(solver, tol, more.pop("options", None) or {})
        return scenario.economy.solve(settings, model, **more)

    passed = True
    for title, case in titles.items():
        model = scenario.model(case)
        own = arguments | ({"surprises": case.surprises} if case.surprises else {})
        with stopping_at_once():
            found = checked(model, partial(solving, model), saved, against or None, own)
        echo(f"{title}\n{found!r}")
        passed &= found.passed
    click.get_current_context().exit(0 if passed else 1)


def _numbers(texts: dict[str, str]) -> dict[str, float]:
    found = {}
    for name, text in texts.items():
        try:
            found[name] = float(text)
        except ValueError:
            raise ModelError(f"--guess {name} must be a number, not {text!r}.") from None
    return found
