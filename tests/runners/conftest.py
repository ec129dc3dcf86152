"""A command line that runs in an empty folder, and a model file to give it."""

import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from saddlepath.runners.cli import main

# With A = 1 the policy is c = 0.15 k, and the steady state is k = 25.
GROWTH = '''"""Growth with square roots."""
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

import saddlepath as sp

m = model = pyo.ConcreteModel()
m.t = sp.Time()
m.A = pyo.Param(initialize=1.0, mutable=True, within=pyo.PositiveReals, doc="productivity")
m.k0 = pyo.Param(initialize=25.0)
m.levy = sp.Schedule(m.t, {0: 0})
m.k = pyo.Var(m.t, within=pyo.PositiveReals, doc="capital")
m.c = pyo.Var(m.t, within=pyo.PositiveReals, doc="consumption")
m.dk = DerivativeVar(m.k)
m.law = pyo.Constraint(
    m.t, rule=lambda m, t: m.dk[t] == (m.A - m.levy[t]) * m.k[t] ** 0.5 - 0.05 * m.k[t] - m.c[t]
)
m.k[0].fix(m.k0)
m.U = sp.PresentValue(m.t, rate=0.05, rule=lambda m, t: 2 * m.c[t] ** 0.5)
m.planner = pyo.Objective(expr=m.U, sense=pyo.maximize)
'''


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in a folder that holds growth.py, and insists on its exit status."""
    monkeypatch.chdir(tmp_path)
    Path("growth.py").write_text(GROWTH)

    def invoke(command, status=0):
        result = CliRunner().invoke(main, shlex.split(command))
        assert result.exit_code == status, result.output
        assert ("Traceback" in result.output) == ("--debug" in command and status != 0)
        return result.output

    return invoke
