"""The multiregional economy against its paper, reference values and its own symmetries."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import saddlepath as sp
from saddlepath.models import regions
from saddlepath.models.regions_calibration import balanced_path
from saddlepath.runners.economies.regions import claims
from saddlepath.runners.economy import Settings

QUICK = Settings(tol=1e-5)
KNOWN = claims.known_figures()
DATES = np.array([0, 7.3, 25, 100])
THREE = regions.Geography(
    names=("core", "coast", "hills"),
    labour=[2, 1, 1.5],
    hours=[[0, 10, 15], [8, 0, 14], [17, 12, 0]],
    capital_lag=[0, 0.3, 0.1],
    blueprint_lag=[0, 0.1, 0.5],
    subsidy=[0, 0.2, 0.1],
)


@pytest.fixture(scope="module")
def three():
    return sp.solve(regions.build(THREE))


@pytest.mark.parametrize("cost", ["linear", "exp"])
def test_the_seven_regions_match_the_reference(cost):
    study, reference = claims.study_of(QUICK, cost), KNOWN["reference"][cost]
    for table, ours in claims.tables_of(study).items():
        assert ours == pytest.approx(np.array(reference[table]), abs=1e-3), table
    assert study.model.psi.value == pytest.approx(reference["psi"], rel=1e-8)
    assert study.benchmark["K", "1"].growth == pytest.approx(reference["long_run_growth"], abs=1e-7)
    assert study.roots == {"stable": 13, "zero": 1, "unstable": 21}
    for scenario in [None, *study.policies]:
        assert study.walras(scenario) < 1e-6
    for solution in [study.benchmark, *study.policies.values()]:
        assert abs(solution.value("slack")) < 1e-6
        assert solution.notes == []


def test_the_published_tables_are_within_the_fitted_maps_distances():
    found = claims.claims(QUICK)
    published = [claim for claim in found if claim.published is not None]
    assert len(published) == 3 + 35 + 35 + 56
    assert [claim for claim in published if claim.verdict != "matches"] == []
    assert [claim for claim in found if not claim.holds] == []
    assert [f.name for f in claims.figures(QUICK)][:2] == ["convergence", "asset-prices"]


@pytest.mark.parametrize(
    "parameters",
    [{}, {"theta": 1.5, "sigma": 4, "eps": 0.5, "phi": 2, "innovation_cost": "exp"}],
)
def test_the_declared_economy_stays_on_the_calibration_path(parameters):
    geography = replace(THREE, capital_lag=0, blueprint_lag=0)
    m = regions.build(geography, **parameters)
    m.home = 0
    m.share.store_values(dict(zip(geography.names, geography.labour / 4.5, strict=True)))
    path = sp.solve(m, tol=1e-7)
    for r in geography.names:
        for name in ("K", "consumption"):
            grown = path[name, r](DATES) / path[name, r](0)
            assert grown == pytest.approx(np.exp(0.02 * DATES), rel=1e-6)


@settings(max_examples=15)
@given(st.integers(1, 40), st.integers(0, 99), st.floats(0, 0.2), st.floats(3, 9))
def test_the_calibration_clears_every_market(count, seed, mu, sigma):
    path = balanced_path(regions.random_map(count, seed), regions.Parameters(mu=mu, sigma=sigma))
    # Only the differences are imposed, so this is Walras' law.
    assert np.abs(path["excess_demand"]).max() < 1e-10


def test_a_symmetric_map_gives_symmetric_paths_and_those_of_one_region():
    same = {"labour": 1, "capital_lag": 0.3, "blueprint_lag": 0.2, "subsidy": 0.1}
    ring = regions.Geography(tuple("abc"), hours=12 * (1 - np.eye(3)), **same)
    alone = regions.Geography(("a",), xy=[[0, 0]], **same)
    many, one = (sp.solve(regions.build(g, "innovation"), tol=1e-7) for g in (ring, alone))
    for name in ("K", "N", "A", "q", "v"):
        for r in "bc":
            assert many[name, r](DATES) == pytest.approx(many[name, "a"](DATES), rel=1e-9)
    # Neighbours only rescale the price index and the learning potential, which psi absorbs.
    for rate in ("i", "g"):
        assert many[rate, "a"](DATES) == pytest.approx(one[rate, "a"](DATES), rel=1e-6)
    assert one["A", "a"](DATES) == pytest.approx(one["W", "a"](DATES), rel=1e-6)
    shares = [100 * one[name, "a"](500) / one["GDP", "a"](500) for name in "JH"]
    assert shares == pytest.approx([23.0323, 11.4943], abs=1e-4)


def test_reordering_the_regions_changes_nothing(three):
    order = [2, 0, 1]
    fields = ("names", "labour", "capital_lag", "blueprint_lag", "subsidy")
    moved = {name: [getattr(THREE, name)[i] for i in order] for name in fields}
    path = sp.solve(regions.build(regions.Geography(hours=THREE.hours[order][:, order], **moved)))
    for r in THREE.names:
        assert path.value("U", r) == pytest.approx(three.value("U", r), rel=1e-8)
        for name in ("K", "N", "A", "q", "v"):
            assert path[name, r](DATES) == pytest.approx(three[name, r](DATES), rel=1e-7)


def test_the_unit_of_labour_changes_nothing_per_worker(three):
    path = sp.solve(regions.build(replace(THREE, labour=1e6 * THREE.labour)), tol=1e-7)
    for r in THREE.names:
        assert path["consumption", r](DATES) == pytest.approx(three["consumption", r](DATES), 1e-6)


def test_calibration_from_data_recovers_the_lags(three):
    observed = replace(
        THREE,
        capital_lag=0,
        blueprint_lag=0,
        gdp_per_worker=[5e4 * three["GDP", r](0) for r in THREE.names] / THREE.labour,
        investment_share=[three["J", r](0) / three["GDP", r](0) for r in THREE.names],
    )
    path = sp.solve(regions.build(observed), tol=1e-7)
    for name, lags in [("lag_K", THREE.capital_lag), ("lag_N", THREE.blueprint_lag)]:
        assert [path.value(name, r) for r in THREE.names] == pytest.approx(lags, abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": 0.4}, "must add up to 1, not 1.05"),
        ({"theta": 3}, "Welfare diverges"),
        ({"t_full": 30}, "must come after t_full"),
        ({"innovation_cost": "cubic"}, "'linear' or 'exp'"),
        ({"subsidy": "wages"}, "'investment' or 'innovation'"),
    ],
)
def test_parameters_that_make_no_economy_are_refused(arguments, message):
    with pytest.raises(sp.ModelError, match=message):
        regions.build(**arguments)


def test_a_map_with_no_balanced_path_says_so():
    with pytest.raises(sp.SolveError, match="Check that these are in hours"):
        regions.build(replace(THREE, hours=1000 * THREE.hours))
