"""A refusal of rows that differ in length says which they are."""

import numpy as np
import pytest

from conformal_pce import InputError
from conformal_pce.common.containers import as_array
from conformal_pce.tables.formats.json_tables import table_of_rows
from conformal_pce.tables.table import Budget
from tests.tables.samples import DEFAULTS, read


def refused_rows(function, *arguments):
    with pytest.raises(InputError) as caught:
        function(*arguments)
    return caught.value.rows


def test_the_rows_of_a_json_file_count_from_below_its_names():
    assert refused_rows(read, '[["a", "b"], [1, 2], [3], [4, 5], [6, 7, 8]]') == (1, 3)


@pytest.mark.parametrize("odd", [[1.0], 1.0, "ab", []])
def test_an_odd_first_row_is_blamed_and_not_the_others(odd):
    rows = [odd, [1.0, "oak"], [2.0, "ash"]]
    assert refused_rows(table_of_rows, rows, Budget(DEFAULTS, "query_rows")) == (0,)
    assert refused_rows(as_array, rows, "x") == (0,)


def test_rows_may_be_arrays():
    assert refused_rows(as_array, [np.ones(2), np.ones(3), np.array(1.0), np.ones(2)], "x") == (1, 2)
