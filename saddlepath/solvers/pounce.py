"""POUNCE, an interior-point solver in Rust. It reads a Pyomo model, and none of our derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from saddlepath.discretize.nlp import Nlp
from saddlepath.solvers import ipopt, through_pyomo
from saddlepath.solvers.interface import Outcome

# It takes IPOPT's options, but refuses those that it does not implement.
_SHARED = {
    "print_level",
    "tol",
    "acceptable_tol",
    "max_iter",
    "nlp_scaling_method",
    "bound_relax_factor",
    "diverging_iterates_tol",
    "mu_init",
    "bound_push",
    "bound_frac",
    "constr_mult_init_max",
}


def run(nlp: Nlp, start: np.ndarray, options: Mapping[str, Any], warm: bool) -> Outcome:
    """Solve one programme."""
    import_module("pyomo_pounce")  # which tells Pyomo of the solver
    ours = {name: value for name, value in ipopt.settings(nlp, warm).items() if name in _SHARED}
    return through_pyomo.solved("pounce", nlp, start, ours, options)
