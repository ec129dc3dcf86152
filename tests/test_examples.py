"""Every file in examples/ solves, to a closed form or an independently computed value."""

import pytest
from engine.kit import ROOT, example

import saddlepath as sp

# The objective, or for an equilibrium a path at date 10.
KNOWN = {
    "anticipated_tax": ("k", 8.853854211),
    "delayed_control": (None, 2.761594156),
    "fishery": (None, 1.092301783),
    "hotelling": (None, 461.3469632),
    "lag_and_lead": ("x", 0.2055696426),
    "ramsey_closed_form": (None, 51.81640659),
    "shallow_lake": (None, -75.33988994),  # computed independently with SciPy and CasADi
    "uzawa_lucas": (None, 54.51764422),
}


@pytest.mark.parametrize("name", sorted(file.stem for file in (ROOT / "examples").glob("*.py")))
def test_example(name):
    path = sp.solve(example(name))
    assert path.error <= 1e-8
    if name in KNOWN:
        variable, value = KNOWN[name]
        assert (path[variable](10) if variable else path.objective) == pytest.approx(
            value, rel=1e-7
        )
