"""Imports run one way, and the engine knows no economy."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import saddlepath
from saddlepath.runners.economies import SHIPPED

PACKAGE = Path(saddlepath.__file__).parent
LAYERS = ["runners", "models", "analysis", "solvers", "discretize", "declare", "data"]


def sources(layer):
    found = sorted((PACKAGE / layer).rglob("*.py"))
    assert found
    return found


def reached_by(path):
    """The names directly under `saddlepath` that a file imports, or reads from `sp`."""
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            names = [".".join(filter(None, [*base, node.module, a.name])) for a in node.names]
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "sp":
            names = [f"saddlepath.{node.attr}"]
        yield from (name.split(".")[1] for name in names if name.startswith("saddlepath."))


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_no_layer_imports_one_above_it(layer):
    above = LAYERS[: LAYERS.index(layer)]
    upward = [
        (path.name, name)
        for path in sources(layer)
        for name in reached_by(path)
        if saddlepath._HOMES.get(name, name).split(".")[0] in above
    ]
    assert upward == []


def test_models_use_public_names_only():
    allowed = {*saddlepath.__all__, "data", "models"}
    private = [(p.name, n) for p in sources("models") for n in reached_by(p) if n not in allowed]
    assert private == []


@pytest.mark.parametrize("layer", ["analysis", "solvers", "discretize", "declare"])
def test_the_engine_names_no_economy(layer):
    # "regions" is also an everyday word, so it counts only as a name in quotes.
    words = "|".join(f"[\"'`]{n}[\"'`]" if n == "regions" else rf"\b{n}\b" for n in SHIPPED)
    naming = [p.name for p in sources(layer) if re.search(words, p.read_text("utf-8"), re.I)]
    assert naming == []


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "saddlepath", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=PACKAGE.parent, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "click" in imported and "run" in done.stdout
    heavy = {"pyomo", "numpy", "scipy", "pandas", "matplotlib", "casadi", "jinja2", "tqdm"}
    assert not imported & heavy
