"""What comes back: solutions and their files, steady states, calibrations; guesses and horizons."""

import json
import pickle
from math import exp, inf, log, nan, sqrt, tanh

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo
import pytest
from engine.kit import (
    ROOT,
    ak,
    between,
    decay,
    example,
    follows,
    law,
    model,
    regulator,
    square_roots,
)
from pyomo.dae import DerivativeVar
from pytest import approx

import saddlepath as sp

KEPT = ROOT / "tests" / "formats" / "solution-1.json"


def capital(t):
    return (5 - 4 * exp(-0.1 * t)) ** 2


@pytest.fixture(scope="module")
def path():
    m = square_roots()
    m.k.doc = "capital in $, <b>net</b>, à $^"
    m.y = pyo.Expression(m.t, rule=lambda m, t: pyo.sqrt(m.k[t]))
    return sp.solve(m)


def test_a_path_keeps_the_shape_of_its_dates(path):
    assert isinstance(path["k"](3), float)
    assert path["k"]([[0, 1], [2, inf]]) == approx(np.array([[1, capital(1)], [capital(2), 25]]))
    assert path["k"]([]).shape == (0,)
    assert path["k"].growth_rate(0) == approx(0.8)


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda path: path["K"], "Did you mean 'k'"),
        (lambda path: path["k"](-1), "known from t = 0"),
        (lambda path: path["k"](nan), "known from t = 0"),
        (lambda path: path.costate("c"), "no stock 'c'"),
        (lambda path: path.value("u"), "Did you mean 'U'"),
        (lambda path: path.plot("z"), "no path 'z'"),
        (lambda path: path.steady_state["z"], "no variable 'z'"),
        (lambda _: sp.solve(decay())["x"](2.1), "from t = 0 to 2"),
        (lambda _: sp.solve(decay()).costate("x"), "no costates"),
    ],
)
def test_asking_for_what_is_not_there(path, read, message):
    with pytest.raises(sp.ModelError, match=message):
        read(path)


def test_the_summary(path):
    assert "56.80375" in repr(path) and "1 at 0, 25 in the long run" in repr(path)
    m = law(model("<b>", 1), "<b>", lambda m, t: 1, 0)
    assert "&lt;b&gt;" in sp.solve(m)._repr_html_()


def test_the_summary_gives_the_long_run_beyond_a_short_horizon():
    assert "25 in the long run" in repr(sp.solve(square_roots(), horizon=30))


def test_the_frame_holds_every_whole_date(path):
    frame = path.to_frame()
    assert list(frame) == ["t", *path.names]
    assert set(range(101)) <= set(frame.t)
    assert frame.k.tolist() == approx([capital(t) for t in frame.t])
    assert path.to_frame(10).y.item() == approx(sqrt(capital(10)))


def test_the_plot_draws_the_paths(path):
    figure = path.plot()
    figure.canvas.draw()
    dates, levels = figure.axes[0].lines[0].get_data()
    assert levels[-1] > 24.9
    assert levels == approx([capital(t) for t in dates])
    plt.close(figure)


def same(one, other):
    assert repr(one) == repr(other)
    assert one.to_frame().equals(other.to_frame())
    assert (one.arcs, one.parameters, one.descriptions) == (
        other.arcs,
        other.parameters,
        other.descriptions,
    )
    assert repr(one.steady_state) == repr(other.steady_state)
    for stock in one.stocks:
        assert one.costate(stock)(1.0) == other.costate(stock)(1.0)
    for pair in zip(one.alternatives, other.alternatives, strict=True):
        same(*pair)


@pytest.mark.parametrize("name", ["hotelling", "shallow_lake", "anticipated_tax"])
def test_files_and_pickles_lose_nothing(name, tmp_path):
    solved = sp.solve(example(name))
    solved.save(tmp_path / "één.json")
    same(solved, sp.load(tmp_path / "één.json"))
    same(solved, pickle.loads(pickle.dumps(solved)))


def test_a_file_of_format_1_still_loads():
    path = sp.load(KEPT)
    assert path.objective == approx(22 / sqrt(0.15))
    follows(path["k"], capital, between(0, 300), 1e-4)
    assert path.costate("k")(0) == approx(1 / sqrt(0.15), rel=1e-4)
    assert (path.steady_state["k"], path.parameters["A"], path.end) == approx((25, 1, inf))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor(encoding, tmp_path):
    text = json.dumps(json.loads(KEPT.read_text()), indent=1)
    (tmp_path / "s.json").write_text(text, encoding=encoding, newline="\r\n")
    same(sp.load(KEPT), sp.load(tmp_path / "s.json"))


def changed(**entries):
    return lambda text: json.dumps(json.loads(text) | entries)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: "[1]", "not a saved solution"),
        (changed(format=2), "Upgrade"),
        (changed(paths={}), "damaged"),
        (changed(degree=2), "damaged"),
        (changed(names=["z"]), "damaged"),
        (changed(stocks=["z"]), "damaged"),
        (changed(widths=[1]), "damaged"),
        (changed(objective="high"), "damaged"),
        (changed(notes=None), "damaged"),
        (lambda text: text.replace('"edges": [0.0', '"edges": [9e9'), "damaged"),
    ],
)
def test_a_damaged_file(damage, message, tmp_path):
    (tmp_path / "s.json").write_text(damage(KEPT.read_text()))
    with pytest.raises(sp.ModelError, match=message):
        sp.load(tmp_path / "s.json")


def test_places_that_cannot_be_read_or_written(path, tmp_path):
    with pytest.raises(sp.ModelError, match="Cannot read"):
        sp.load(tmp_path / "none.json")
    with pytest.raises(sp.ModelError, match="Cannot write"):
        path.save(tmp_path / "none" / "s.json")
    assert list(tmp_path.iterdir()) == []


def test_guesses_do_not_move_a_unique_answer(path):
    m = square_roots()
    for guess in (
        path,
        sp.load(KEPT),
        {"k": 1e4, "c": -3},
        {m.k: lambda t: 1 + t},
        [{"c": 1}, {"k": 2}],
    ):
        assert sp.solve(m, guess=guess).objective == approx(path.objective, rel=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_guess_picks_a_root(sign):
    m = law(model("x y", 1), "x", lambda m, t: m.y[t], 0)
    m.root = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] ** 2 == 1 + t)
    assert sp.solve(m, guess={"y": sign})["x"](1) == approx(sign * (2**1.5 - 1) / 1.5)


def test_a_horizon_with_a_terminal_value():
    m = regulator(None)
    m.goal.set_value(m.U + 3 * m.x[m.t.last()] ** 2)
    path = sp.solve(m, horizon=1)
    assert (path.end, path.objective) == approx((1, (3 + tanh(1)) / (1 + 3 * tanh(1))))


def test_a_horizon_before_a_scheduled_change_does_not_hide_it():
    with pytest.raises(sp.ModelError, match="still changes at t = 10"):
        sp.solve(example("anticipated_tax"), horizon=5)


def test_the_steady_state_of_a_planner():
    m = square_roots(end=10)
    m.y = pyo.Expression(m.t, rule=lambda m, t: pyo.sqrt(m.k[t]))
    (state,) = sp.steady_states(m)
    assert [state[name] for name in "kcy"] == approx([25, 3.75, 5])
    assert state.costates == approx({"k": 3.75**-0.5})
    assert sorted(state.roots.real) == approx([-0.1, 0.15])
    assert state.half_lives == approx([10 * log(2)])
    assert repr(state).startswith("<saddle steady state: k = 25, c = 3.75")


def test_the_three_steady_states_of_a_lake():
    found = sorted(sp.steady_states(example("shallow_lake")), key=lambda state: state["x"])
    assert [state["x"] for state in found] == approx([0.4530102917, 0.8734185246, 1.436961466])
    assert [state.verdict for state in found] == ["saddle", "unstable", "saddle"]


@pytest.mark.parametrize(
    ("start", "verdicts"), [(1, ["saddle", "unstable"]), (None, ["indeterminate", "saddle"])]
)
def test_the_verdict_depends_on_what_is_a_stock(start, verdicts):
    m = law(model("x"), "x", lambda m, t: (m.x[t] + 2) * (m.x[t] - 300), start)
    found = sorted(sp.steady_states(m), key=lambda state: state["x"])
    assert [state["x"] for state in found] == approx([-2, 300])
    assert [state.verdict for state in found] == verdicts


@pytest.mark.parametrize(("start", "limit"), [(0.9, 0), (1.1, 10)])
def test_a_poverty_trap_leads_to_its_own_steady_state(start, limit):
    m = law(model("x"), "x", lambda m, t: -m.x[t] * (m.x[t] - 1) * (m.x[t] - 10) / 10, start)
    assert sp.solve(m)["x"](500) == approx(limit, abs=1e-6)


def test_the_steady_state_comes_after_the_last_scheduled_change():
    (state,) = [s for s in sp.steady_states(example("anticipated_tax")) if s.verdict == "saddle"]
    assert state["k"] == approx((10 / 3) ** (5 / 3))


def test_no_steady_state():
    with pytest.raises(sp.SolveError, match="No steady state"):
        sp.steady_states(law(model("x"), "x", lambda m, t: 1 + m.x[t] ** 2, 0))


@pytest.mark.parametrize(
    ("build", "targets", "values"),
    [
        (square_roots, {"k": 16, "c": 3.2}, {"A": 1.2, "delta": 0.1}),
        (decay, {("x", 2): exp(-0.5)}, {"a": 0.25}),
        (decay, {lambda path: path["x"](1) - path["x"](2) * 20: 0}, {"a": log(20)}),
        (regulator, {"U": 2 * tanh(2)}, {"weight": 4}),
        (ak, {"growth of k": 0.02}, {"sigma": 3}),
    ],
    ids=["steady state", "path", "function", "present value", "growth"],
)
def test_calibration(build, targets, values):
    m = build()
    before = [m.component(name)() for name in values]
    assert sp.calibrate(m, list(values), targets) == approx(values, rel=1e-7)
    assert [m.component(name)() for name in values] == before


def test_calibrating_an_indexed_steady_state():
    m = model(a=1.0)
    m.x = pyo.Var(["north"], m.t)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx["north", t] == m.x["north", t] - m.a**2)
    for name in "x[north]", ("x", "north"):
        assert sp.calibrate(m, m.a, {name: 4}) == approx({"a": 2})


@pytest.mark.parametrize(
    ("unknowns", "targets", "message"),
    [
        ("a", {("x", 1): "half"}, "to a number"),
        ("a", {("x", 1): 0.5, ("x", 2): 0.2}, "as many targets as unknowns"),
        ([], {}, "unknown"),
        ("aa", {("x", 1): 0.5}, "Did you mean 'a'"),
        ("b", {("x", 1): 0.5}, "do not determine b"),
        ("a", {"growth of z": 0.5}, "no variable 'z'"),
        ("a", {("x", 1): -1}, "out of reach"),
    ],
)
def test_bad_calibrations(unknowns, targets, message):
    with pytest.raises((sp.ModelError, sp.SolveError), match=message):
        sp.calibrate(decay(b=1.0), unknowns, targets)


@pytest.mark.parametrize(("alpha", "sigma"), [(0.6, 0.5), (0.8, 2)])
def test_a_steady_state_far_from_the_start(alpha, sigma):
    m = model(positive="k c")
    law(m, "k", lambda m, t: m.k[t] ** alpha - 0.024 * m.k[t] - m.c[t], 0.73)
    law(m, "c", lambda m, t: m.c[t] * (alpha * m.k[t] ** (alpha - 1) - 0.047) / sigma)
    assert sp.solve(m)["k"](1e5) == approx((alpha / 0.047) ** (1 / (1 - alpha)))
