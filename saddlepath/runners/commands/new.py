"""`saddlepath new`."""

from __future__ import annotations

from pathlib import Path

import click

from saddlepath.errors import ModelError
from saddlepath.runners.cli import debug_option
from saddlepath.runners.terminal import echo


@click.command("new")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--from", "origin", default="ramsey", metavar="ECONOMY", help="Default: ramsey.")
@debug_option
def command(file: Path, origin: str) -> None:
    """Write a model FILE to edit: a copy of a shipped economy."""
    import inspect

    from saddlepath.runners.economies import shipped

    file = file if file.suffix else file.with_name(f"{file.name or 'model'}.py")
    if file.suffix != ".py":
        raise ModelError(f"The name of a model file ends in .py, and {file} does not.")
    source = Path(inspect.getfile(shipped(origin).build)).read_bytes()
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as new:
            new.write(source)
    except OSError as error:
        reason = "it exists already" if file.exists() else error.strerror
        raise ModelError(f"Cannot create {file}: {reason}.") from error
    echo(f"Wrote {file}. Edit it, then: saddlepath run {file}")
