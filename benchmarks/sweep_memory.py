"""Resident memory of a sweep and of its worker: python benchmarks/sweep_memory.py [POINTS]"""

import logging
import sys
import time

import numpy as np
import psutil
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp

MOST_GROWTH_MB = 10


class Watch(logging.Handler):
    """Looks at both processes at each tenth of the sweep."""

    def __init__(self, count):
        super().__init__()
        self.marks = [f"Finished {count * n // 10} of {count} points" for n in range(1, 11)]
        self.sizes = []

    def emit(self, record):
        if record.getMessage() in self.marks:
            processes = [psutil.Process(), *psutil.Process().children()]
            self.sizes.append([process.memory_info().rss / 1e6 for process in processes])
            print("{}: sweep {:.1f} MB, worker {:.1f} MB".format(record.msg, *self.sizes[-1]))


m = pyo.ConcreteModel()
m.t = sp.Time(1)
m.q = pyo.Param(initialize=1.0, mutable=True)
m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
m.dx = DerivativeVar(m.x)
m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
m.x[0].fix(1)
m.J = sp.PresentValue(m.t, rule=lambda m, t: m.q * m.x[t] ** 2 + m.u[t] ** 2)
m.cost = pyo.Objective(expr=m.J)

count = int(sys.argv[1]) if sys.argv[1:] else 1000
log = logging.getLogger("saddlepath")
log.setLevel(logging.INFO)
log.addHandler(watch := Watch(count))
began = time.perf_counter()
table = sp.sweep(m, {"q": np.linspace(1, 2, count)}, workers=1).to_frame()
growth = np.subtract(watch.sizes[-1], watch.sizes[0])
print(f"{(table['status'] == 'solved').sum()} solved in {time.perf_counter() - began:.0f} s.")
print("Growth after the first tenth: sweep {:.1f} MB, worker {:.1f} MB".format(*growth))
sys.exit(bool(growth.max() > MOST_GROWTH_MB))
