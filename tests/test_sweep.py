"""Sweeps in this process: answers, branches, resuming and bad input."""

import gc
import math
import random
import runpy
import shutil
import sqlite3
import sys
import threading
from concurrent.futures import Executor, Future
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

import saddlepath as sp
from saddlepath.runners.processes import WorkerDied
from saddlepath.runners.sweep.attempt import attempt
from saddlepath.runners.sweep.store import opened

ROOT = Path(__file__).parent.parent


class Here(Executor):
    """Works at once, and counts its solves."""

    solves = 0

    def submit(self, task, *args):
        self.solves += task is attempt
        future = Future()
        future.set_result(task(*args))
        return future


class Shuffled(Executor):
    """Ends its tasks in a random order."""

    def __init__(self):
        self.delays = random.Random(1)

    def submit(self, task, *args):
        future = Future()
        threading.Timer(self.delays.random() / 3, future.set_result, [task(*args)]).start()
        return future


def swept(*args, executor=None, **more):
    return sp.sweep(*args, executor=executor or Here(), **more).to_frame()


def regulator(x0=1.0, forcing=lambda t: 0.0, power=2):
    """The least cost is x0^2 sqrt(q) tanh(sqrt(q))."""
    m = pyo.ConcreteModel()
    m.t = sp.Time(1)
    m.q = pyo.Param(initialize=1.0, mutable=True, within=pyo.PositiveReals)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] + forcing(t))
    m.x[0].fix(x0)
    m.J = sp.PresentValue(m.t, rule=lambda m, t: m.q * m.x[t] ** power + m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.J)
    return m


def least_cost(x0, q):
    return x0**2 * np.sqrt(q) * np.tanh(np.sqrt(q))


def two_peaks(tilt=0.0):
    """Settle near 1 or near -1. A cold start takes the nearer peak for as long as it exists."""
    m = pyo.ConcreteModel()
    m.t = sp.Time(20)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(1)
    m.V = sp.PresentValue(
        m.t, rule=lambda m, t: tilt * m.x[t] - (m.x[t] ** 2 - 1) ** 2 - m.u[t] ** 2
    )
    m.best = pyo.Objective(expr=m.V, sense=pyo.maximize)
    return m


def test_a_grid_over_an_argument_and_a_param():
    table = swept(regulator, {"x0": [1, 2], "q": np.array([0.5, 4])})
    assert table[["x0", "q"]].values.tolist() == [[1, 0.5], [1, 4], [2, 0.5], [2, 4]]
    np.testing.assert_allclose(table["objective"], least_cost(table["x0"], table["q"]), 1e-7)
    np.testing.assert_allclose(table["x(end)"], table["x0"] / np.cosh(np.sqrt(table["q"])), 1e-7)


def test_a_model_is_swept_over_params_and_fixed_values_and_left_as_it_was():
    m = regulator()
    rows = pd.DataFrame({"label": ["a", "b"], "q": [2, 3], "x[0]": [3, 0.5]})
    table = swept(m, rows, lambda path: {"cost": path.objective, "error": [1, 2]})
    np.testing.assert_allclose(table["cost"], least_cost(rows["x[0]"], rows["q"]), 1e-7)
    assert list(table["label"]) == ["a", "b"] and list(table["error[2]"]) == [2, 2]
    assert (m.q.value, m.x[0].value) == (1, 1)


def test_a_shipped_economy_meets_its_closed_form():
    table = swept("ramsey", [{"alpha": a, "sigma": a} for a in (0.3, 0.4)])
    alpha = table["alpha"]
    np.testing.assert_allclose(table["c0"], (0.04 + 0.06 * (1 - alpha)) / alpha, 1e-7)
    np.testing.assert_allclose(table["k(end)"], (alpha / 0.1) ** (1 / (1 - alpha)), 1e-7)


def test_a_param_that_was_turned_into_a_number_is_pointed_out():
    m = regulator()
    m.x0 = pyo.Param(initialize=1.0, mutable=True)
    m.x[0].fix(m.x0)
    found = sp.sweep(m, {"x0": [1, 2], "q": [1, 2]}, executor=Here())
    assert [note.split()[0] for note in found.notes] == ["x0"]
    assert "x0 changes nothing" in repr(found) and "4 of 4" in found._repr_html_()


def test_a_failed_point_is_a_row_with_its_reason():
    def build(limit=1.0):
        m = regulator(1 / limit)
        m.u.setlb(-1)
        m.target = pyo.Constraint(expr=m.x[1] == 0)
        return m

    table = swept(build, [{"limit": v, "q": q} for v, q in [(2, 1), (0, 1), (0.2, 1), (2, -1)]])
    assert list(table["status"]) == ["solved", "failed", "failed", "failed"]
    assert table["objective"][0] == pytest.approx(0.25 / math.tanh(1))
    assert table["objective"][1:].isna().all()
    for reason, words in zip(
        table["reason"][1:], ["ZeroDivision", "feasible", "q must"], strict=True
    ):
        assert words in reason


@pytest.mark.parametrize("stocks", [(0.7, 0.9), (0.9, 0.7)])
def test_the_lake_changes_branch_at_its_threshold(stocks):
    table = swept(ROOT / "examples/shallow_lake.py", {"x0": stocks}).set_index("x0")
    lake = runpy.run_path(str(ROOT / "examples/shallow_lake.py"))["build"]
    assert table["x(end)"][0.7] < 0.6 and table["x(end)"][0.9] > 1.3
    alone = sp.solve(lake(stocks[1]))
    assert table["welfare"][stocks[1]] == pytest.approx(alone.objective, rel=1e-9)
    assert alone.objective > alone.alternatives[0].objective + 0.1


def test_neighbours_lift_a_point_off_the_worse_branch_in_any_order(tmp_path):
    tilts = [-4, -1, -0.6, 0.5]
    assert sp.solve(two_peaks(-0.6))["x"](20) > 0
    table = swept(two_peaks, {"tilt": tilts}, store=tmp_path / "s")
    peaks = [np.roots([-4, 0, 4, tilt]) for tilt in tilts]
    peaks = [r[abs(r.imag) < 1e-9].real for r in peaks]
    best = [r.min() if tilt < 0 else r.max() for r, tilt in zip(peaks, tilts, strict=True)]
    np.testing.assert_allclose(table["x(end)"], best, 1e-6)
    assert "A cold start finds a worse local optimum" in table["notes"][2]
    backwards = swept(two_peaks, {"tilt": tilts[::-1]}, executor=Shuffled())
    pd.testing.assert_frame_equal(backwards[::-1].reset_index(drop=True), table, rtol=1e-9)
    pd.testing.assert_frame_equal(
        swept(two_peaks, {"tilt": tilts}, store=tmp_path / "s", executor=(again := Here())), table
    )
    assert again.solves == 0


def test_a_point_that_fails_cold_is_solved_from_its_neighbour(monkeypatch):
    solve = sp.solve

    def needing_a_guess(m, guess=None):
        if guess is None and m.q.value > 1:
            raise sp.SolveError("Try a guess.")
        return solve(m, guess=guess)

    monkeypatch.setattr(sp, "solve", needing_a_guess, raising=False)
    table = swept(regulator, [{"q": q, "x0": q} for q in (1, 2, 3, 4)])
    np.testing.assert_allclose(table["objective"], least_cost(table["x0"], table["q"]), 1e-7)
    assert "A cold start fails" in table["notes"][3]


def test_a_point_that_keeps_killing_workers_is_a_row_and_is_tried_again_later(tmp_path):
    class Fragile(Here):
        def submit(self, task, packed, case, *rest):
            if case.parameters["q"] != 2:
                return super().submit(task, packed, case, *rest)
            (future := Future()).set_exception(WorkerDied("The worker process died."))
            return future

    table = swept(regulator, {"q": [1, 2]}, store=tmp_path / "s", executor=Fragile())
    assert list(table["status"]) == ["solved", "failed"] and "three times" in table["reason"][1]
    assert set(swept(regulator, {"q": [1, 2]}, store=tmp_path / "s")["status"]) == {"solved"}


def test_a_wider_grid_solves_only_the_new_points(tmp_path):
    swept(regulator, {"q": [1, 1.1]}, store=tmp_path / "s")
    table = swept(
        regulator, {"q": [1.2, 1.0, 1.1]}, store=tmp_path / "s", executor=(here := Here())
    )
    assert here.solves == 1
    np.testing.assert_allclose(table["objective"], least_cost(1, table["q"]), 1e-7)


def wave(size):
    return lambda t: size * math.sin(t)


@pytest.mark.parametrize(
    "edit",
    [{"x0": 1.000001}, {"power": 4}, {"forcing": wave(2)}],
    ids=["parameter", "equation", "function of the date"],
)
def test_a_changed_model_is_refused_and_nothing_is_lost(edit, tmp_path):
    def built(**changes):
        return regulator(**{"forcing": wave(1), **changes})

    store = tmp_path / "s"
    swept(built(), {"q": [1]}, store=store)
    with pytest.raises(sp.ModelError, match="The model has changed"):
        swept(built(**edit), {"q": [1, 2]}, store=store)
    swept(built(), {"q": [1]}, store=store, executor=(here := Here()))
    assert here.solves == 0


def test_an_edit_that_touches_one_point_is_found(tmp_path):
    swept(lambda a=1: regulator(a), {"a": [1, 2, 3]}, store=tmp_path / "s")
    with pytest.raises(sp.ModelError, match="differ at a = 2"):
        swept(lambda a=1: regulator(a + (a == 2)), {"a": [1, 2, 3]}, store=tmp_path / "s")


def test_a_simulated_file_whose_data_changes_in_one_period_is_refused(tmp_path):
    text = """
import pyomo.environ as pyo, saddlepath as sp
from pyomo.dae import DerivativeVar
periods, gifts = 7, {0: 1, 1: 1, 2: 1, 3: 5, 4: 1, 5: 1, 6: 1, 7: 1}
m = model = pyo.ConcreteModel()
m.t, m.a = sp.Time(7), pyo.Param(initialize=1.0)
m.k = pyo.Var(m.t)
m.dk = DerivativeVar(m.k)
m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dk[t] == m.a * gifts[t])
m.k[0].fix(0)
"""
    (file := tmp_path / "gifts.py").write_text(text)
    assert list(swept(file, {"a": [1, 2]}, store=tmp_path / "s")["k(end)"]) == [11, 22]
    file.write_text(text.replace("3: 5", "3: 6"))
    with pytest.raises(sp.ModelError, match="The model has changed"):
        swept(file, {"a": [1, 2]}, store=tmp_path / "s")


def test_other_settings_and_results_are_refused(tmp_path):
    def at(date):
        return lambda path: {"x": path["x"](date)}

    first = {"results": at(0.5), "store": tmp_path / "s"}
    swept(regulator, {"q": [1]}, **first)
    swept(regulator, {"q": [1]}, **first | {"results": at(0.5), "tol": 1e-8})
    for edit in [{"tol": 1e-6}, {"solver": "uno"}, {"mesh": 4}, {"results": at(0.6)}]:
        with pytest.raises(sp.ModelError, match="another solver, other settings"):
            swept(regulator, {"q": [1]}, **first | edit)


def test_format_1_is_still_read(tmp_path):
    store = Path(shutil.copy(ROOT / "tests/formats/sweep-1.sqlite", tmp_path))
    with closing(sqlite3.connect(store)) as database:
        ((key,),) = database.execute("SELECT key FROM solves")
    with opened(store, "") as kept:
        assert kept.outcome(key).results["c0"] == pytest.approx(0.19)
        assert kept.solution(key)


def test_a_file_that_is_not_ours_is_left_alone(tmp_path):
    store = tmp_path / "s"

    def refused(words, path=store):
        with pytest.raises(sp.ModelError, match=words):
            swept(regulator, {"q": [1]}, store=path)

    with opened(store, ""):
        refused("Another sweep is using")
    for pragma, words in [("user_version", "has format 2"), ("application_id", "not a stored")]:
        with closing(sqlite3.connect(store)) as database:
            database.execute(f"PRAGMA {pragma} = 2")
        refused(words)
    store.write_text("my notes")
    refused("not a stored sweep")
    refused("Cannot keep the sweep", store / "inner")
    refused("Cannot keep the sweep", tmp_path)
    assert store.read_text() == "my notes"


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"target": 3}, "takes a model"),
        ({"target": lambda q: 1 / 0}, "No point could be declared.*ZeroDivision"),
        ({"target": lambda q, lock=threading.Lock(): 0}, "cannot be sent"),  # noqa: B008
        ({"target": regulator(), "over": {"J": [1]}}, "no mutable Param 'J'"),
        ({"target": regulator(), "over": {"q": [-1]}}, "q must be in PositiveReals"),
        ({"over": {"X0": [1]}}, "Did you mean 'x0'"),
        ({"over": {}}, "no points"),
        ({"over": {"q": []}}, "no points"),
        ({"over": {"q": [math.nan]}}, "must be numbers"),
        ({"over": {"q": range(2000), "x0": range(2000)}}, "the limit is"),
        ({"over": [1, 2]}, "Sweep over a dict"),
        ({"over": [{"q": 1}, {"x0": 1}]}, "Row 1 has no value for x0"),
        ({"results": ["x"]}, "results must be a function"),
        ({"worker": 2}, "Did you mean 'workers'"),
        ({"solver": "ipop"}, "Did you mean 'ipopt'"),
        ({"tol": 0}, "tol must be"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 2}, "not both"),
        ({"executor": 2}, "executor must be"),
        ({"executor": " "}, "Cannot reach"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(sp.ModelError, match=words):
        swept(**{"target": regulator, "over": {"q": [1]}, **arguments})


def test_what_is_missing_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sp.ModelError, match="pip install"):
        swept(regulator, {"q": [1]}, executor="tcp://127.0.0.1:1")
    with pytest.raises(sp.ModelError, match="cannot load the model.*absent"):
        attempt(b"cabsent\nbuild\n.", None, None)
    found = sp.sweep(regulator, {"q": [1]}, lambda path: 3, executor=Here())
    assert "must return a dict" in found.to_frame()["reason"][0]
    with pytest.raises(sp.ModelError, match="nothing to plot"):
        found.plot()


def test_a_plot_shows_the_table():
    found = sp.sweep(regulator, {"x0": [1, 1.1], "q": [1.2, 1, 1.1]}, executor=Here())
    (axes,) = found.plot("J").axes
    for line, x0 in zip(axes.lines, [1, 1.1], strict=True):
        assert list(line.get_xdata()) == [1, 1.1, 1.2]
        np.testing.assert_allclose(line.get_ydata(), least_cost(x0, np.array([1, 1.1, 1.2])), 1e-7)
    with pytest.raises(sp.ModelError, match="no numeric result 'K'"):
        found.plot("K")


def test_memory_stays_flat():
    """benchmarks/sweep_memory.py does 1,000 points. A model holds far more objects."""
    blocks = []

    class Watched(Here):
        def submit(self, *task):
            if self.solves in (20, 79):
                gc.collect()
                blocks.append(sys.getallocatedblocks())
            return super().submit(*task)

    swept(regulator, {"q": np.linspace(1, 1.1, 80)}, executor=Watched())
    assert (blocks[1] - blocks[0]) / 60 < 20
