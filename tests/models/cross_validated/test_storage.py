import json
from copy import deepcopy

import numpy as np
import pytest

from conformal_pce.errors import InputError
from conformal_pce.models.base import State
from conformal_pce.models.cross_validated.model import restore
from tests.models.cross_validated.fits import SOLVERS, band, dataset, fit

X = np.random.default_rng(0).uniform(1, 2, (60, 2))
A, B = X.T
Y = np.column_stack([np.exp(np.abs(6 * A - 9) + B), np.sin(6 * A) * np.sqrt(B), A * B, A > B, np.zeros(60)])
RUNS = dataset(X, Y)


@pytest.fixture(scope="module")
def state():
    found = fit("auto", X, Y).state()
    assert {"rows", "shapes", "indices"} <= found.arrays.keys()
    return found


def refused(spec, arrays):
    with pytest.raises(InputError) as caught:
        restore(State(spec, arrays), RUNS)
    return caught.value.code == "invalid_model"


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_restored_model_is_identical_to_the_last_bit(solver):
    model = fit(solver, X, Y)
    stored = model.state()
    arrays = {name: np.array(array.tolist(), dtype=array.dtype) for name, array in stored.arrays.items()}
    again = restore(State(json.loads(json.dumps(stored.spec, allow_nan=False)), arrays), RUNS)
    for chosen in (band(model, 0.1), band(model, 0.1, False, False, True)):
        for points in (X + 0.01, X[:1]):
            np.testing.assert_array_equal(again.bounds(points, chosen), model.bounds(points, chosen))
    np.testing.assert_array_equal(again.gradient(X), model.gradient(X))
    assert json.dumps(again.choices) == json.dumps(model.choices)
    assert again.state().spec == stored.spec


def test_the_state_does_not_grow_as_the_square_of_the_rows():
    def size(rows):
        x = np.random.default_rng(0).random((rows, 1))
        y = x[:, 0] + np.random.default_rng(1).normal(size=rows)
        return sum(array.nbytes for array in fit("auto", x, y, folds=2).state().arrays.values())

    assert size(1_300) < 1.2 * size(650) < 2e6


def test_a_missing_short_long_or_non_finite_array_is_refused(state):
    for name, array in state.arrays.items():
        flat = array.ravel()
        assert refused(state.spec, {other: own for other, own in state.arrays.items() if other != name}), name
        for damaged in (flat[1:], np.append(flat, flat[0]), np.append(flat[1:], np.nan)):
            assert refused(state.spec, state.arrays | {name: damaged}), name


@pytest.mark.parametrize(
    "name", ["labels", "outputs", "rows", "indices", "units", "scales", "product", "masses"]
)
def test_a_value_out_of_range_is_refused(state, name):
    array = state.arrays[name]
    for value in (-1, 10**6) if array.dtype.kind == "i" else (-1,):
        assert refused(state.spec, state.arrays | {name: np.append(array.ravel()[:-1], value)})


@pytest.mark.parametrize("value", [-1, "3", 10**400, [], float("nan"), True])
def test_a_bad_field_of_a_part_is_refused(state, value):
    for field in state.spec["members"][0][0].keys() - (
        {"level", "power", "ceiling"} if value == -1 else set()
    ):
        spec = deepcopy(state.spec)
        spec["members"][0][0][field] = value
        assert refused(spec, state.arrays), field


def test_each_stored_expansion_says_its_kind(state):
    kinds = {"Basis": "terms", "Modes": "modes", "Sections": "sections", "MaternSections": "matern"}
    restored = restore(state, RUNS).expansions
    expected = [[kinds[type(expansion).__name__] for expansion in fold] for fold in restored]
    assert [[header["expansion"]["kind"] for header in fold] for fold in state.spec["members"]] == expected


@pytest.mark.parametrize("kind", ["terms", "modes", "sections", "matern", "wavelets", None])
def test_an_expansion_under_another_tag_is_refused(state, kind):
    for place, header in enumerate(state.spec["members"][-1]):
        if header["expansion"]["kind"] != kind:
            spec = deepcopy(state.spec)
            spec["members"][-1][place]["expansion"]["kind"] = kind
            assert refused(spec, state.arrays)


@pytest.mark.parametrize("value", [-1, "3", 10**400, None, True])
def test_a_bad_size_of_an_expansion_is_refused(state, value):
    for place, header in enumerate(state.spec["members"][-1]):
        for size in header["expansion"].keys() - {"kind"}:
            spec = deepcopy(state.spec)
            spec["members"][-1][place]["expansion"][size] = value
            assert refused(spec, state.arrays), size


@pytest.mark.parametrize("fold_models", [None, [], [[], [], [], []], [1, 2, 3, 4], [[{}]] * 4, [[None]] * 4])
def test_a_bad_list_of_members_is_refused(state, fold_models):
    assert refused(state.spec | {"members": fold_models}, state.arrays)


def test_weights_that_overflow_are_refused(state):
    huge = {name: np.full_like(state.arrays[name], 1e300) for name in ("weights", "loadings")}
    assert refused(state.spec, state.arrays | huge)
