"""Parameters, model files and scenario files: what is read from them, and what is refused."""

import math
from pathlib import Path

import pyomo.environ as pyo
import pytest

from saddlepath import ModelError
from saddlepath.declare.marks import mark_of
from saddlepath.runners.economies import SHIPPED
from saddlepath.runners.parameters import Choice, Either, File, Flag, ListOf, Number, Parameter
from saddlepath.runners.scenario import scenario_of

FORMATS = Path(__file__).parent.parent / "formats"
REGIONS = """
import pyomo.environ as pyo

def build(count=2, names=("north", "south", "east"), wide=False):
    m = pyo.ConcreteModel()
    m.L = pyo.Param(names[:count], initialize=1.0, mutable=True, within=pyo.PositiveReals)
    m.total = pyo.Param(initialize=pyo.value(sum(m.L.values())))
    m.late = pyo.Param(mutable=True)
    m.late = 5
    m.twice = pyo.Param(initialize=2 * m.late.value)
    m.forced = pyo.Param([1], initialize=0, mutable=True)
    m.forced.store_values({1: 5}, check=False)
    return m
"""


def model_of(target, **given):
    scenario = scenario_of(target, given)
    return scenario.model(scenario.baseline)


@pytest.mark.parametrize(
    ("domain", "text", "value"),
    [
        (Number(), "1/4", 0.25),
        (Number(), " 25%", 0.25),
        (Number(), "\N{MINUS SIGN}1e-2", -0.01),
        (Number(whole=True), "3.0", 3),
        (Number(above=0, infinite=True), "Inf", math.inf),
        (Either(Choice("free"), Number()), "FREE", "free"),
        (ListOf(Number()), "[1, 2.5]", [1, 2.5]),
        (ListOf(Number()), 3, [3]),
        (Flag(), "No", False),
    ],
)
def test_values_as_people_type_them(domain, text, value):
    assert Parameter("x", 0, domain).read(text) == value


@pytest.mark.parametrize(
    ("domain", "text"),
    [(Number(), text) for text in ("nan", "inf", "1/0", "two", True, [1])]
    + [(Number(whole=True), "2.5"), (Number(at_most=1), "1.1"), (ListOf(Number()), "1,,2")]
    + [(ListOf(Number()), []), (File(), "absent.csv"), (File(), 3), (Flag(), "maybe")],
)
def test_values_outside_a_domain(domain, text):
    with pytest.raises(ModelError, match="x must be"):
        Parameter("x", 0, domain).read(text)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("rnu ramsey", "Did you mean 'run'"),
        ("run ramsy", "Did you mean 'ramsey'"),
        ("run absent.py", "Cannot read absent.py"),
        ("run data.csv", "not a shipped economy"),
        ("run ramsey --set alhpa=0.3", "Did you mean 'alpha'"),
        ("run ramsey --set alpha=1", "alpha (capital share) must be a number above 0 and below 1"),
        ("run ramsey --set alpha=0,3", "Write decimals with a point"),
        ("run ramsey --set alpha", "--set takes NAME=VALUE"),
        ("run ramsey --set k_end=2", "needs a finite horizon"),
        ("run ramsey --tol 0", "tol must be"),
        ("run ramsey --out growth.py/here", "growth.py is not a folder"),
        ("run growth.py --set a=2", "Did you mean 'A'"),
        ("run growth.py --set A=-1", "A must be in PositiveReals"),
        ("run growth.py --set A=big", "A must be a number"),
        ("run growth.py --set levy=1", "levy is a Schedule"),
        ("run growth.py --set A=nan --debug", "A must be a number"),
        ("new growth.py", "exists already"),
        ("new model.txt", "ends in .py"),
    ],
)
def test_bad_commands(cli, command, message):
    assert message in cli(command, status=2)
    assert [path.name for path in Path().iterdir()] == ["growth.py"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ny = (\n", "mine.py, line 2: SyntaxError"),
        ("def build():\n    return 1 / 0\n", "mine.py, line 2: ZeroDivisionError"),
        ("import saddlepath as sp\n\nsp.Time(-1)\n", "line 3: The end of Time"),
        ("raise SystemExit(0)", "line 1: SystemExit"),
        ("def build():\n    pass\n", "must return a Pyomo model"),
        ("def build(n):\n    pass\n", "no default for n"),
        ("", "must define `model`"),
        ("\0\0\0\0", "not a text file"),
    ],
)
def test_bad_model_files(cli, source, message):
    Path("mine.py").write_text(source)
    assert message in cli("run mine.py", status=2)


def test_an_error_in_a_rule_is_told_once(cli):
    Path("growth.py").write_text(Path("growth.py").read_text().replace("- m.c[t]", "- m.C[t]"))
    output = cli("run growth.py", status=2)
    assert output.startswith("Error: growth.py, line 16: AttributeError")


def test_set_reaches_what_the_file_computes_from_a_param(cli):
    assert model_of("growth.py", k0="4").k[0].value == 4
    Path("regions.py").write_text(REGIONS)
    model = model_of("regions.py", count="3", **{"L['east']": "2", "L": "3"})
    assert pyo.value(model.total) == 8
    assert pyo.value(model_of("regions.py").total) == 2
    assert "Did you mean 'L[north]'" in cli("show regions.py --set L[nort]=2", status=2)
    assert pyo.value(model_of("regions.py", late="2").twice) == 4
    assert "overwrites it after" in cli("show regions.py --set forced=2", status=2)


@pytest.mark.parametrize("name", SHIPPED)
def test_a_copy_of_a_shipped_economy_declares_the_same_equations(cli, name):
    assert name in cli("list")
    cli(f"new copy.py --from {name}")
    original, copy = (cli(f"show {target}").split("\n\n")[1:-1] for target in (name, "copy.py"))
    assert original and copy == original


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_scenario_however_it_was_saved(cli, encoding):
    text = (FORMATS / "scenario-1.toml").read_text(encoding="utf-8").replace(" = ", "\xa0= ")
    Path("study").mkdir()
    Path("growth.py").rename("study/growth.py")
    Path("study/plan.toml").write_text(text, encoding=encoding, newline="\r\n")
    scenario = scenario_of("study/plan.toml", {"k0": "9"})
    assert scenario.economy.title == "Progrès technique"
    assert scenario.settings.keywords == {"tol": 1e-8, "options": {"max_iter": 500}}
    assert scenario.policies["later"].surprises == {10: {"A": 1.2}}
    model = scenario.model(scenario.policies["foreseen"])
    assert mark_of(model.levy).points == [(0, 0), (10, -0.2)]
    assert (model.k[0].value, model.levy[model.t.last()].value) == (9, -0.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("economy = ramsey", "not valid TOML"),
        ("format = 2", "reads format 1"),
        ("", "Give one of"),
        ("economy = 3", "economy must be text"),
        ("economy = 'ramsey'\n[parameter]", "Did you mean 'parameters'"),
        ("economy = 'ramsey'\nparameters = 3", "Expected a table for parameters"),
        ("economy = 'ramsey'\n[policies.a.parameters]\nrho = -1", "[policies.a]: rho"),
        ("economy = 'ramsey'\n[policies.baseline]", "cannot be called"),
        ("economy = 'ramsey'\n[[surprises]]\ndate = 3", "needs a date and parameters"),
        ("model = 'growth.py'\nschedules.levi = [[0, 1]]", "Did you mean 'levy'"),
        ("model = 'growth.py'\nschedules.levy = {2.5 = 1}", "[date, value] pairs"),
        ("model = 'growth.py'\nschedules.levy = [[0, 1], [0, 2]]", "a date twice"),
        ("model = 'growth.py'\nschedules.levy = [[5, 1]]", "levy: This Schedule has no value"),
    ],
)
def test_bad_scenarios(cli, text, message):
    Path("plan.toml").write_text(text)
    assert message in cli("run plan.toml", status=2)


def test_a_numpy_function_on_a_variable_is_explained(cli):
    source = Path("growth.py").read_text().replace("m.k[t] ** 0.5", "np.sqrt(m.k[t])")
    Path("growth.py").write_text(source.replace("import pyomo", "import numpy as np\nimport pyomo"))
    assert "line 17: The functions of NumPy and math take numbers" in cli("run growth.py", 2)
