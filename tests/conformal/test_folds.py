import numpy as np
import pytest

from conformal_pce.conformal import ranks
from conformal_pce.conformal.folds import Folds, guarantee
from conformal_pce.errors import InputError


def assign(rows, count, usual=10):
    return Folds.assign(rows, count, usual, np.random.default_rng(0))


@pytest.mark.parametrize(("rows", "count"), [(3, 2), (3, 3), (101, 7), (97, None), (1_003, None)])
def test_each_row_is_held_out_once(rows, count):
    folds = assign(rows, count)
    assert count in (None, len(folds))
    for fold in range(len(folds)):
        kept, held = folds.split(fold)
        assert sorted([*kept, *held]) == list(range(rows))
        assert sorted(held) == list(np.flatnonzero(folds.labels() == fold))


def test_a_sorted_table_is_shuffled():
    assert np.ptp(assign(100, 10).split(0)[1]) > 50


@pytest.mark.parametrize("count", [1, 21])
def test_an_impossible_number_of_folds_is_refused(count):
    with pytest.raises(InputError, match="between 2 and the number of runs, 20"):
        assign(20, count)


@pytest.mark.parametrize(("rows", "count"), [(100, 10), (100, 50), (1_000, 5)])
def test_equal_folds_get_theorem_4(rows, count):
    rank = ranks.rank(0.05, rows)
    cost = min(2 * (1 - 1 / count) / (rows / count + 1), (1 - count / rows) / (count + 1))
    assert guarantee(assign(rows, count).sizes, rank) == pytest.approx(
        ranks.plus_guarantee(rank, rows) - cost
    )


def test_one_row_per_fold_gets_the_jackknife_plus_guarantee():
    assert guarantee(np.ones(39, dtype=np.int64), 38) == pytest.approx(0.9)


def test_unequal_folds_do_not_claim_the_bound_for_equal_ones():
    assert guarantee(assign(105, 10).sizes, 101) == pytest.approx(2 * 101 / 106 - 1 - 18 / 115)


def test_the_default_folds_keep_a_strong_guarantee_for_any_number_of_rows():
    for rows in range(65, 700):
        sizes = assign(rows, None).sizes
        assert 8 <= len(sizes) <= 12
        assert guarantee(sizes, ranks.rank(0.05, rows)) > 0.74
