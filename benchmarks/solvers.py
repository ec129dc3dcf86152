"""Every example and shipped economy with every solver, each from a cold start.

    python benchmarks/solvers.py [WORD]...

Prints the table of docs/solvers.md; words choose among its rows. The status is 1 if two solvers
disagree by more than 1e-6.
"""

from __future__ import annotations

import multiprocessing
import runpy
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import saddlepath as sp
from saddlepath.analysis.findings import moves_between
from saddlepath.models import geography, mdc, patents, ramsey, recombinant, regions
from saddlepath.solvers import registry

PATIENCE = 180  # seconds for one solve
EXAMPLES = Path(__file__).parent.parent / "examples"


def example(name: str, **arguments: Any) -> Any:
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["build"](**arguments)


def seven_regions(**arguments: Any) -> Any:
    return regions.build(geography.seven_regions(), **arguments)


MODELS: dict[str, Callable[[], Any]] = {
    "ramsey": ramsey.build,
    "recombinant": recombinant.build,
    "patents": patents.build,
    "regions, benchmark": seven_regions,
    "mdc, planner": mdc.planner,
    **{
        path.stem: partial(example, path.stem)
        for path in sorted(EXAMPLES.glob("*.py"))
        if "def build(" in path.read_text(encoding="utf-8")
    },
    "delayed_control, constrained": partial(example, "delayed_control", constrained=True),
    "ramsey_closed_form, irreversible": partial(
        example, "ramsey_closed_form", k0=30, irreversible=True
    ),
}


def timed(model: str, solver: str) -> tuple[Any, float]:
    """The solution or the failure, and the seconds taken once the libraries are loaded."""
    sp.solve(example("delayed_control"), solver)
    m, began = MODELS[model](), time.perf_counter()
    try:
        return sp.solve(m, solver), time.perf_counter() - began
    except sp.SolveError as failure:
        return failure, time.perf_counter() - began


def main(words: list[str]) -> int:
    solvers = [name for name, entry in registry.SOLVERS.items() if entry.present()]
    print(f"| model | {' | '.join(solvers)} | largest gap |\n{'|---' * (len(solvers) + 2)}|")
    worst = 0.0
    for model in (m for m in MODELS if not words or any(word in m for word in words)):
        cells, solutions = [], []
        for solver in solvers:
            # A process of its own can be stopped, and has compiled nothing yet.
            with multiprocessing.Pool(1) as pool:
                try:
                    found, seconds = pool.apply_async(timed, (model, solver)).get(PATIENCE)
                except multiprocessing.TimeoutError:
                    cells.append(f"over {PATIENCE}")
                    continue
            if isinstance(found, sp.Solution):
                solutions.append(found)
            else:
                print(f"{model}, {solver}: {found}", file=sys.stderr)
            cells.append(f"{seconds:.2f}" if isinstance(found, sp.Solution) else "fails")
        gaps = [max(moves_between(solutions[0], other).values()) for other in solutions[1:]]
        worst = max([worst, *gaps])
        gap = f"{max(gaps):.0e}" if gaps else "-"
        print(f"| {model} | {' | '.join(cells)} | {gap} |", flush=True)
    return int(worst > 1e-6)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
