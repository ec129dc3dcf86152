"""One path of the multiregional economy by the newton solver, against IPOPT.

    python benchmarks/regions_scale.py [COMPARED [LARGE [PATIENCE]]]

Both solvers take COMPARED regions (56), and newton alone takes LARGE (250). IPOPT is stopped when
it has used PATIENCE (25) times newton's time on COMPARED, or newton's time on LARGE if longer.
The ratios are then lower bounds. Times are CPU seconds, from the declaration to the checked answer,
each in a fresh process with one thread. It needs a POSIX system.
"""

from __future__ import annotations

import math
import multiprocessing
import os
import resource
import signal
import sys
import time
from dataclasses import dataclass
from typing import Any

DATES = [0, 1, 10, 25, 50, 100, 200]


@dataclass
class Run:
    """`levels` is None for a run that was stopped, whose seconds are then a lower bound."""

    seconds: float
    gigabytes: float = math.nan
    error: float = math.nan
    levels: Any = None


def _work(count: int, solver: str, limit: float, reply: Any) -> None:
    import numpy as np

    from saddlepath import solve
    from saddlepath.models import regions

    began = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, limit)  # ends the process, also inside a factorisation
    path = solve(regions.build(regions.random_map(count)), solver)
    seconds = time.process_time() - began
    signal.setitimer(signal.ITIMER_PROF, 0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    levels = np.array([path[n](DATES) for n in path.names if n[:2] in ("K[", "N[", "q[", "v[")])
    reply.send(Run(seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), path.error, levels))


def timed(count: int, solver: str, limit: float = 0.0) -> Run:
    """One path on the generated map of so many regions, stopped after `limit` seconds if given."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(count, solver, limit, theirs))
    process.start()
    theirs.close()
    try:
        return ours.recv()
    except EOFError:
        process.join()
        if process.exitcode != -signal.SIGPROF:
            raise RuntimeError(f"{solver} failed on {count} regions.") from None
        return Run(limit)
    finally:
        process.join()


def measure(compared: int = 56, large: int = 250, patience: float = 25) -> dict[str, Any]:
    """The three runs, and IPOPT's time over each of newton's."""
    small, big = timed(compared, "newton"), timed(large, "newton")
    ipopt = timed(compared, "ipopt", max(patience * small.seconds, big.seconds))
    stopped = ipopt.levels is None
    return {
        "runs": {("newton", compared): small, ("newton", large): big, ("ipopt", compared): ipopt},
        "same_size": ipopt.seconds / small.seconds,
        "large": ipopt.seconds / big.seconds,
        "lower_bounds": stopped,
        "gigabytes": big.gigabytes,
        "gap": math.nan if stopped else float(abs(small.levels / ipopt.levels - 1).max()),
    }


def main(compared: int = 56, large: int = 250, patience: int = 25) -> int:
    found = measure(compared, large, patience)
    print("| solver | regions | CPU seconds | peak GB | error |\n|---|---|---|---|---|")
    for (solver, count), run in found["runs"].items():
        cells = f"{run.seconds:.1f} | {run.gigabytes:.2f} | {run.error:.0e}"
        if run.levels is None:
            cells = f"stopped at {run.seconds:.1f} | | "
        print(f"| {solver} | {count} | {cells} |")
    bound = "at least " * found["lower_bounds"]
    print(f"\nIPOPT on {compared} over newton on {compared}: {bound}{found['same_size']:.1f}")
    print(f"IPOPT on {compared} over newton on {large}: {bound}{found['large']:.1f}")
    if not found["lower_bounds"]:
        print(f"Largest relative gap between the two solvers' paths: {found['gap']:.0e}")
    return int(found["gap"] > 1e-6)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
