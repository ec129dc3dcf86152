"""Sweeps in other processes, which get killed."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

import saddlepath as sp
from saddlepath.runners.processes import WorkerDied
from saddlepath.runners.sweep.dispatch import Dispatcher

ROOT = Path(__file__).parent.parent
GRID = {"a": [1, 1.1, 1.2, 1.3, 1.4]}

# At a = 1.2 it dies or hangs once, if a file beside it says so.
MODEL = """
import os, time
from pathlib import Path

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp


def build(a=1.0):
    print("What a model prints does no harm.")
    for mishap, act in [("die", lambda: os._exit(9)), ("hang", lambda: time.sleep(300))]:
        if a == 1.2 and (order := Path(__file__).with_name(mishap)).exists():
            order.with_name("pid").write_text(str(os.getpid()))
            order.unlink()
            act()
    m = pyo.ConcreteModel()
    m.t = sp.Time(1)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(a)
    m.J = sp.PresentValue(m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.J)
    return m
"""


@pytest.fixture
def model(tmp_path):
    (file := tmp_path / "fragile.py").write_text(MODEL)
    return file


@pytest.fixture(scope="module")
def cluster():
    alone = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", silence_logs=50, **alone) as started:
        yield started


@pytest.fixture(params=["locally", "on Dask"])
def address(request):
    return request.getfixturevalue("cluster").scheduler_address if "Dask" in request.param else None


class Counting(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.solved = []

    def submit(self, task, *args):
        self.solved += [args[1].parameters["a"]] * (task.__name__ == "attempt")
        return super().submit(task, *args)


def assert_undisturbed(found, model):
    with Counting() as here:
        expected = sp.sweep(model, GRID, executor=here).to_frame()
    assert set(expected["status"]) == {"solved"}
    pd.testing.assert_frame_equal(found.to_frame(), expected, rtol=1e-9, atol=1e-12)


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_dying_worker_costs_nothing(model, address):
    (order := model.with_name("die")).touch()
    found = sp.sweep(model, GRID, **({"executor": address} if address else {"workers": 1}))
    assert not order.exists()
    assert_undisturbed(found, model)


def test_a_killed_sweep_resumes_with_nothing_lost_or_repeated(model, address):
    (order := model.with_name("hang")).touch()
    store, log = model.with_name("points.sqlite"), model.with_name("log")
    where = f"executor={address!r}" if address else "workers=1"
    # No `if __name__` guard, and other hashes than here: the digests have to be the same.
    script = (
        "import logging, saddlepath as sp\n"
        f"logging.basicConfig(filename={str(log)!r}, level='INFO')\n"
        f"sp.sweep({str(model)!r}, {GRID}, store={str(store)!r}, {where})"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, env=environment) as sweep:
        try:
            wait_for(lambda: sweep.poll() is not None or not order.exists())
            time.sleep(1.5)  # Whatever has ended by now has to be stored.
        finally:
            sweep.kill()
    worker = psutil.Process(int(model.with_name("pid").read_text()))
    if address:
        worker.kill()
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    ended = log.read_text().count("Finished")
    with Counting() as here:
        found = sp.sweep(model, GRID, store=store, executor=here)
    assert ended >= 2 or address
    assert len(here.solved) == 5 - ended and 1.2 in here.solved
    assert_undisturbed(found, model)


@pytest.mark.parametrize("kind", ["ours", "a pool that breaks"])
def test_only_the_task_that_kills_is_blamed(kind, caplog):
    tasks = [(code, (code,)) for code in ["1", "__import__('os')._exit(3)", "2", "3"]]
    pool = ProcessPoolExecutor(1, get_context("spawn"))
    with pool, Dispatcher(*((1, None) if kind == "ours" else (None, pool))) as workers:
        found = dict(workers.results(eval, tasks))
        with pytest.raises(ZeroDivisionError):
            list(workers.results(eval, [(0, ("1 / 0",))]))
    death = found.pop(tasks[1][0])
    assert isinstance(death, WorkerDied) and "status 3" in str(death)
    assert found == {"1": 1, "2": 2, "3": 3}
    assert ("goes on in local processes" in caplog.text) == (kind != "ours")
