"""Holds the figures of docs/guarantee.md to what a prediction states."""

import re
from pathlib import Path

import numpy as np
import pytest

from conformal_pce import Surrogate

PAGE = (Path(__file__).parents[2] / "docs" / "guarantee.md").read_text()
TABLE = {
    int(runs.replace(",", "")): [cell.strip(" *") for cell in cells.split("|")]
    for runs, cells in re.findall(r"^\| ([\d,]+) \|(.*)\|$", PAGE, re.M)
}


def proven(runs, significance=0.05, **options):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(runs, 2))
    surrogate = Surrogate.fit(x, x[:, 0] + rng.normal(0, 0.1, runs), **options)
    return f"{surrogate.predict([[0.5, 0.5]], significance).guaranteed_coverage:.2f}"


@pytest.mark.parametrize("runs", TABLE)
def test_a_row_of_the_table_is_what_the_solvers_state(runs):
    expected = f"0.95 ± {np.sqrt(0.05 * 0.95 / runs):.2f}"
    assert TABLE[runs] == [expected, proven(runs, solver="lars", degree=1), proven(runs, degree=1)]


def test_the_default_model_shares_the_column_of_lars():
    assert TABLE[100][1] == proven(100)


def test_the_figures_below_the_table_hold():
    lars, text = {"solver": "lars", "degree": 1}, " ".join(PAGE.split())
    assert f"falls to {proven(139, **lars)}." in text
    assert f"100 runs has {proven(100, 0.01, **lars)}." in text
    assert f"gives {proven(50, folds=50, **lars)}, but" in text
