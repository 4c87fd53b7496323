import itertools

import numpy as np
import pytest

from conformal_pce.distributions import Uniform
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.indices import count_terms, truncated
from tests.refits import legendre_design


@pytest.mark.parametrize("q_norm", [1.0, 0.75, 0.5, 0.2])
@pytest.mark.parametrize("caps", [[9], [9, 9, 9], [1, 0, 9, 2]])
@pytest.mark.parametrize("degree", [0, 1, 4, 9])
def test_truncation_keeps_exactly_the_terms_within_the_norm(caps, degree, q_norm):
    every = itertools.product(*(range(cap + 1) for cap in caps))
    expected = {t for t in every if sum(j**q_norm for j in t) ** (1 / q_norm) <= degree + 1e-9}
    terms = truncated(caps, degree, q_norm)
    assert set(map(tuple, terms.tolist())) == expected
    assert len(terms) == count_terms(caps, degree, q_norm) == len(expected)
    assert np.all(np.diff(terms.sum(axis=1)) >= 0)


@pytest.mark.parametrize("rows", [1, 5000])
def test_the_design_is_numpys_legendre_products_normalised(rows):
    x, terms = np.random.default_rng(0).uniform(-1, 1, (rows, 3)), truncated([4] * 3, 4)
    expected = legendre_design(x, 4) * np.sqrt(np.prod(2 * terms + 1, axis=1))
    np.testing.assert_allclose(Basis([Uniform(-1, 1)] * 3, terms).design(x), expected, atol=1e-13)
