"""A model's bounds follow the constants that it stores, in the service and in both evaluators."""

import json

import numpy as np
import pytest

from conformal_pce import InputError, Surrogate
from tests.export.test_document import with_checksum
from tests.export.test_sources import CFile, python_file

# Fences so near that each constant decides some bound.
NEAR = {"fence_doubt": 0.01, "fence_give": 0.05, "fence_flare": 0.002, "fence_reach": 0.1}
X = np.random.default_rng(0).uniform(1, 2, (40, 2))
QUERIES = np.random.default_rng(1).uniform(0, 3, (300, 2))


def with_constants(document, constants):
    document = json.loads(document)
    document["surrogate"]["model"]["constants"] |= constants
    return json.dumps(with_checksum(document)).encode()


def bounds(document, **choice):
    answer = Surrogate.load(document).predict(QUERIES, **choice)
    return np.array([answer.lower, answer.upper])


@pytest.fixture(scope="module")
def stepped():
    y = np.where(X[:, 0] > 1.5, 1.0, 0.0) + np.random.default_rng(2).normal(0, 0.01, len(X))
    return Surrogate.fit(X, y, folds=4).export()


@pytest.mark.parametrize("name", NEAR)
def test_each_constant_of_the_fences_moves_the_bounds(stepped, name):
    near = with_constants(stepped, NEAR)
    assert np.abs(bounds(with_constants(near, {name: 20 * NEAR[name]})) - bounds(near)).max() > 1e-6


def test_both_evaluators_read_the_constants_of_the_fences(stepped, http, tmp_path):
    near = with_constants(stepped, NEAR)
    reference = http.post("/surrogates/import", content=near).raise_for_status().json()["id"]
    for predict in (
        python_file(http, reference, tmp_path)["predict"],
        CFile(http, reference, tmp_path).predict,
    ):
        _, lower, upper, _ = predict(QUERIES, 0.05)
        np.testing.assert_allclose([lower.ravel(), upper.ravel()], bounds(near), rtol=0, atol=1e-9)


@pytest.mark.parametrize("score", ["absolute", "adaptive"])
@pytest.mark.parametrize("constants", [{"sparse_share": 0.99}, {"fewest_in_a_field": 50}])
def test_a_joint_band_follows_its_stored_constants(score, constants):
    field = np.maximum(0, 0.08 - np.abs(X[:, :1] - np.linspace(1, 2, 9)))
    document = Surrogate.fit(X, field, degree=2, folds=4).export()
    changed = with_constants(document, constants)
    assert not np.allclose(
        bounds(changed, joint=True, score=score), bounds(document, joint=True, score=score)
    )


@pytest.mark.parametrize(
    "constants", [{"fence_give": -1}, {"fence_flare": 1e200}, {"sparse_share": 2}, {"fence_doubt": None}]
)
def test_a_constant_out_of_range_is_refused(stepped, constants):
    with pytest.raises(InputError) as refused:
        Surrogate.load(with_constants(stepped, constants))
    assert refused.value.code == "invalid_model"
