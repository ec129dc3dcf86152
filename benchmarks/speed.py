"""Times saddlepath and its peers side by side at equal accuracy, and prints the ratios.

    python benchmarks/speed.py [--quick]

A time is the median CPU time of alternating runs, child processes included. `--quick` leaves
out the large maps, which take minutes.
"""

import itertools
import os
import resource
import runpy
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
import peers
import regions_scale

import saddlepath as sp
from saddlepath.discretize import equations
from saddlepath.models import patents
from saddlepath.runners.economies.patents import relaxation

ramsey = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "ramsey_closed_form.py"))[
    "build"
]


def clock():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def race(*runs, repeats=5):
    """The typical time of each run, and what each gave last.

    The machine's speed drifts, so each time is taken relative to the first run of its own round.
    """
    times, results = np.zeros((repeats, len(runs))), [None] * len(runs)
    for turn, (i, run) in itertools.product(range(repeats), enumerate(runs)):
        began = clock()
        results[i] = run()
        times[turn, i] = clock() - began
    return np.median(times[:, 0]) * np.median(times / times[:, :1], axis=0), results


def from_scratch(build, **settings):
    """Declare and solve, with nothing kept from an earlier solve."""
    equations._RECENT.clear()
    return sp.solve(build(), **settings)


def row(work, ratio, words, target, met, seconds):
    timing = " and ".join(f"{s:.3g} s" for s in seconds)
    print(
        f"| {work} | {ratio:.2f} {words} | {target} | {'met' if met else 'MISSED'} | {timing} |",
        flush=True,
    )


def require(errors, most):
    if not (worst := np.abs(errors).max()) <= most:
        sys.exit(f"The comparison is not at equal accuracy: {worst:g} against {most:g}.")


def first_solve():
    runs = (
        lambda: from_scratch(ramsey)["k"](10),
        peers.stock_pyomo,
        peers.casadi_by_hand,
        peers.scipy_by_hand,
    )
    (ours, *theirs), found = race(*runs, repeats=15)
    require(np.array(found) / peers.exact_k10() - 1, 2e-8)
    for name, other, target in zip(
        ("stock Pyomo", "CasADi by hand", "`solve_bvp` by hand"), theirs, (5, 1.5, 0), strict=True
    ):
        words = f"times as fast as {name}"
        row(
            "Ramsey to 1e-8",
            other / ours,
            words,
            target or "none",
            other / ours >= target,
            (ours, other),
        )


def second_solve():
    m, rates = ramsey(), itertools.cycle([0.041, 0.042, 0.043])
    sp.solve(m)

    def again():
        m.rho = next(rates)
        return sp.solve(m)["k"](10)

    (ours, theirs), found = race(again, lambda: peers.scipy_by_hand(m.rho.value), repeats=60)
    require(np.array(found) / peers.exact_k10(m.rho.value) - 1, 2e-8)
    row(
        "again, another parameter",
        ours / theirs,
        "times the time of `solve_bvp`",
        2,
        ours <= 2 * theirs,
        (ours, theirs),
    )


def fixed_mesh():
    def on(elements):
        return from_scratch(ramsey, mesh=np.linspace(0, peers.HORIZON, elements + 1), degree=3)[
            "k"
        ](10)

    def memory(elements):
        tracemalloc.start()
        on(elements)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    (small, ours, theirs), found = race(
        lambda: on(480), lambda: on(4800), lambda: peers.casadi_by_hand(4800), repeats=3
    )
    require(np.array(found) / peers.exact_k10() - 1, 2e-8)
    row(
        "4,800 elements",
        ours / theirs,
        "times the time of CasADi by hand",
        1.2,
        ours <= 1.2 * theirs,
        (ours, theirs),
    )
    row(
        "4,800 elements",
        ours / small,
        "times the time of 480",
        12,
        ours <= 12 * small,
        (ours, small),
    )
    growth = memory(4800) / memory(480)
    row("4,800 elements", growth, "times the Python memory of 480", 12, growth <= 12, ())


def patent_transition():
    dates, names = np.linspace(0, 200, 801), relaxation.NAMES[:5]

    def ours(tol, solver=None):
        path = from_scratch(lambda: patents.build(T1=25), tol=tol, solver=solver)
        return lambda: np.array([path[name](dates) for name in names])

    def theirs(tol):
        path = relaxation.relax(patents.parameters(T1=25), horizon=500, tol=tol)
        return lambda: path(dates)[:5]

    truth = ours(1e-10)()
    # Each gets the loosest tolerance at which its path is right to 1e-6.
    loosest = [
        next(t for t in 10.0 ** -np.arange(1, 10) if np.abs(run(t)() - truth).max() < 1e-6)
        for run in (ours, theirs)
    ]
    runs = [partial(theirs, loosest[1]), *(partial(ours, loosest[0], s) for s in (None, "newton"))]
    (other, *own), found = race(*runs, repeats=15)
    require([path() - truth for path in found], 1e-6)
    for mine, how in zip(own, ("", ', `solver="newton"`'), strict=True):
        words, met = "times as fast as the relaxation", other >= 5 * mine
        row(f"patents, T1 = 25{how}", other / mine, words, 5, met, (mine, other))


def large_maps():
    found = regions_scale.measure(56, 250)
    seconds = {key: run.seconds for key, run in found["runs"].items()}
    rival = "IPOPT" + " (stopped unfinished)" * found["lower_bounds"]
    ratio, large, memory = found["same_size"], found["large"], found["gigabytes"]
    row(
        "56 regions",
        ratio,
        f"times as fast as {rival}",
        20,
        ratio >= 20,
        (seconds["newton", 56], seconds["ipopt", 56]),
    )
    row(
        "250 regions",
        large,
        f"times as fast as {rival} on 56",
        1,
        large >= 1,
        (seconds["newton", 250], seconds["ipopt", 56]),
    )
    row("250 regions", memory, "GB", 4, memory < 4, ())


def start_up():
    def python(*words):
        return lambda: subprocess.run([sys.executable, *words], capture_output=True, check=True)

    (ours, theirs), _ = race(
        python("-m", "saddlepath", "--help"), python("-c", "import pyomo.environ")
    )
    row(
        "`saddlepath --help`",
        ours / theirs,
        "times the import of Pyomo",
        0.25,
        ours <= theirs / 4,
        (ours, theirs),
    )


if __name__ == "__main__":
    print("| work | measured | target | | ours and theirs |\n|---|---|---|---|---|")
    for part in (first_solve, second_solve, fixed_mesh, patent_transition, start_up):
        part()
    if "--quick" not in sys.argv:
        large_maps()
