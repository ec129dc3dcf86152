"""`saddlepath show`."""

from __future__ import annotations

import click

from saddlepath.runners.cli import debug_option
from saddlepath.runners.commands.options import assignments, set_option
from saddlepath.runners.terminal import echo, echo_rows


@click.command("show")
@click.argument("target")
@set_option
@debug_option
def command(target: str, assigned: list[str]) -> None:
    """Print the equations and parameters of TARGET, without solving."""
    from saddlepath.runners.overrides import described_params, params_of
    from saddlepath.runners.scenario import scenario_of
    from saddlepath.runners.status import progress_shown
    from saddlepath.runners.tables import shown
    from saddlepath.runners.typeset.equations import equations_of
    from saddlepath.runners.typeset.symbols import as_text

    with progress_shown():
        scenario = scenario_of(target, assignments("--set", assigned))
        economy, model = scenario.economy, scenario.model(scenario.baseline)
        equations = equations_of(model)
    echo(economy.title)
    for heading, found in equations.items():
        echo(f"\n{heading}")
        rows = [(one.name, as_text(" ".join(one.parts)), "; ".join(one.remarks)) for one in found]
        echo_rows([(name, f"{text}    ({why})" if why else text) for name, text, why in rows], 200)

    values = economy.with_defaults(scenario.baseline.parameters)
    docs = described_params(model)
    docs |= {p.name: f"{p.doc}: {p.domain}" for p in economy.parameters if p.doc}
    if scenario.is_users_model:
        values |= params_of(model)
    echo("\nParameters")
    echo_rows([(k, shown(v), docs.get(k.split("[")[0], "")) for k, v in values.items()], 200)
    if scenario.policies:
        echo(f"\nPolicies: {', '.join(scenario.policies)}")
