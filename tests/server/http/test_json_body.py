import json

import numpy as np
import pytest

from conformal_pce.common.limits import Limits
from conformal_pce.errors import InputError
from conformal_pce.server.http.json_body import read_request
from tests.calls import refusal, runs


def read(text):
    return read_request(text.encode(), Limits(), "query_rows")


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("shape", [(1,), (1, 1), (30_000,), (9_000, 3), (40, 2_000)])
def test_arrays_of_any_length_equal_what_the_standard_parser_reads(shape, indent):
    rng = np.random.default_rng(0)
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-300, 300, shape)
    fields = read(json.dumps({"name": "], [", "x": values.tolist(), "degree": 2}, indent=indent))
    np.testing.assert_array_equal(fields.pop("x"), values)
    assert fields == {"name": "], [", "degree": 2}


@pytest.mark.parametrize("bad", [[1.0], [1.0, "],"], [1.0, 2.0, 3.0]])
def test_a_fault_far_into_a_long_array_is_named_by_its_own_row(bad):
    rows = [[0.123456789, 0.987654321]] * 30_000
    rows[23_456] = bad
    with pytest.raises(InputError, match="ow 23456"):
        read(json.dumps({"x": 1, "y": rows}))


def test_missing_values_and_whole_missing_rows_are_nan():
    y = read('{"x": 1, "y": [null, [1, NaN], [-Infinity, null], [100000000000000000000000, 2]]}')["y"]
    np.testing.assert_array_equal(y, [[np.nan, np.nan], [1, np.nan], [np.nan, np.nan], [1e23, 2]])


@pytest.mark.parametrize(
    "field",
    [
        {"groups": [row // 2 if row < 30 else np.nan for row in range(40)]},
        {"name": np.nan},
        {"inputs": [{"unit": np.nan}, {}]},
        {"inputs": [{"distribution": {"type": "uniform", "lower": 0, "upper": np.inf}}, {}]},
        {"inputs": [{"distribution": {"type": "categorical", "values": ["tin", np.nan]}}, {}]},
    ],
)
def test_nan_in_an_option_is_refused_rather_than_read_as_text(http, field):
    assert "<not finite>" not in refusal(http.post("/surrogates", content=json.dumps(runs() | field)))
