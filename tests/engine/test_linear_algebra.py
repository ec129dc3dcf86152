"""The engine's own operators and factors, against SciPy's and NumPy's."""

import numpy as np
import pytest
from engine.kit import example, regulator, square_roots
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import saddlepath as sp
from saddlepath.analysis.factors import factorised
from saddlepath.discretize.radau import radau
from saddlepath.discretize.reads import Reads


@given(st.integers(0, 999), st.integers(1, 6), st.integers(0, 12))
def test_reads_act_as_a_sparse_matrix(seed, height, count):
    random = np.random.default_rng(seed)
    rows, columns = random.integers(height, size=count), random.integers(4, size=count)
    weights, u = random.normal(size=count), random.normal(size=4)
    reads = Reads.of([(rows, columns, weights)], (height, 4))
    wanted = sparse.coo_array((weights, (rows, columns)), (height, 4)).toarray()
    np.testing.assert_allclose(reads @ u, wanted @ u, atol=1e-12)
    np.testing.assert_allclose(reads.between(1, height) @ u, wanted[1:] @ u, atol=1e-12)
    places = random.integers(height, size=5)
    entries, held, factors = reads.spread(places)
    spread = sparse.coo_array((factors, (entries, held)), (5, 4)).toarray()
    np.testing.assert_allclose(spread, wanted[places], atol=1e-12)


@given(st.integers(1, 16), st.floats(0, 1))
def test_an_element_reproduces_the_polynomials_of_its_degree(degree, place):
    element, where = radau(degree), np.array([0.0, place, 1.0])
    found = element.through_points(where) @ element.points**degree
    np.testing.assert_allclose(found, where**degree, atol=1e-12)
    assert (found[0], found[-1]) == (0, 1)
    found = element.through_nodes(where) @ element.nodes ** (degree - 1)
    np.testing.assert_allclose(found, where ** (degree - 1), atol=1e-12)


@pytest.mark.parametrize(
    ("build", "banded"),
    [(square_roots, True), (regulator, True), (lambda: example("lag_and_lead"), False)],
)
def test_factors_solve_the_jacobian_or_call_it_singular(build, banded):
    answer = sp.solve(build(), tol=1e-4)._answer
    system = answer.case.square(answer.paths)
    (rows, columns), entries = (
        system.nlp.jacobian_pattern,
        system.nlp.jacobian_entries(system.start),
    )
    wanted = np.cos(np.arange(len(system.start)))
    given = system.nlp.jacobian(system.start)[:-1] @ wanted
    np.testing.assert_allclose(factorised(system, rows, columns, entries)(given), wanted, atol=1e-8)
    assert (system.kept["band"] is not None) == banded
    with pytest.raises(sp.SolveError, match="singular"):
        factorised(system, rows, columns, entries * (columns != 7))
