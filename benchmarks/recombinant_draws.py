"""Solves the recombinant economy at seeded draws of its parameters, with no help.

    python benchmarks/recombinant_draws.py [COUNT]

Each optimum has to satisfy rho V = u(c) + u'(c) (m y - c) at date 0, where m is the larger of 1
and the value of a unit spent on research.
"""

import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import saddlepath as sp
from saddlepath.models import recombinant

ALPHA, RHO = 0.5, 0.04


def draw(seed):
    """One in five starts exactly on the turnpike, and the others up to four times off it."""
    random = np.random.default_rng(seed)

    def log_uniform(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    while True:
        tau, beta, sigma = random.uniform(0, 1), log_uniform(0.005, 0.04), log_uniform(0.5, 4)
        if 1.1 * (1 - sigma) * recombinant.long_run_interest(ALPHA, 1.0, beta) < RHO:
            break
    A0 = 1.5 + log_uniform(0.2, 10)
    off = 1.0 if seed % 5 == 0 else log_uniform(0.25, 4)
    k0 = off * recombinant.turnpike(A0, ALPHA, beta, tau)
    return {"tau": tau, "beta": beta, "sigma": sigma, "A0": A0, "k0": k0}


def attempt(seed):
    """The sequence of arcs, the relative gap in the identity, and the seconds taken."""
    parameters, began = draw(seed), time.perf_counter()
    try:
        path = sp.solve(recombinant.build(**parameters))
    except (sp.ModelError, sp.SolveError) as error:
        print(f"draw {seed} raises: {error}", flush=True)
        return "error", 0.0, time.perf_counter() - began
    c, sigma = path["c"](0), parameters["sigma"]
    m = max(1, path.costate("A")(0) / (path["phi"](0) * path.costate("k")(0)))
    flow = sp.crra(c, sigma) + c**-sigma * (m * path["y"](0) - c)
    return (
        recombinant.sequence(path),
        abs(RHO * path.objective / flow - 1),
        time.perf_counter() - began,
    )


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        sequences, gaps, seconds = zip(
            *pool.map(attempt, range(int([*sys.argv, 200][1]))), strict=True
        )
    solved = 1 - sequences.count("error") / len(sequences)
    print(f"solved: {solved:.1%}; sequences: {dict(Counter(sequences).most_common())}")
    print(f"largest gap in the identity: {max(gaps):.1e}; median seconds: {np.median(seconds):.2f}")
    sys.exit(solved < 0.99 or max(gaps) > 1e-7)
