from dataclasses import replace

import numpy as np
import pytest

from conformal_pce.distributions import Uniform
from conformal_pce.study import paper, trials
from conformal_pce.study.experiment import Design, reshuffled
from conformal_pce.study.magnet import MAGNET

SEEDS, REFERENCE_SEEDS = 30, 60
# From a separate implementation: jackknife coverage, jackknife+ coverage and jackknife+ width.
REFERENCE = [
    ("meromorphic", 2, 27, 0.986, 0.975, 0.182),
    ("meromorphic", 3, 160, 0.954, 0.949, 0.0245),
    ("otl", 1, 14, 0.914, 0.940, 5.18),
    ("otl", 3, 840, 0.951, 0.951, 0.125),
    ("piston", 2, 72, 0.960, 0.963, 0.150),
    ("piston", 3, 1200, 0.950, 0.950, 0.0430),
    ("wing-weight", 2, 660, 0.951, 0.951, 3.38),
]


def experiment(name, test_points=2000):
    return paper.experiments([name], test_points)[0]


@pytest.mark.parametrize(("name", "degree", "rows", "plain", "plus", "width"), REFERENCE)
def test_coverage_and_width_match_the_reference_within_sampling_error(name, degree, rows, plain, plus, width):
    whole = experiment(name)
    assert Design(degree, rows) in whole.designs
    first, second = trials.run(replace(whole, designs=(Design(degree, rows),)), SEEDS)
    for values, expected in ((first.coverage, plain), (second.coverage, plus), (second.width, width)):
        error = values.std(ddof=1) * np.sqrt(1 / SEEDS + 1 / REFERENCE_SEEDS)
        assert values.mean() == pytest.approx(expected, abs=3 * error)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("meromorphic", {2: [18, 27, 45, 90], 3: [32, 48, 80, 160]}),
        ("otl", {1: [14, 21, 35, 70], 2: [56, 84, 140, 280], 3: [168, 252, 420, 840]}),
        ("piston", {2: [72, 108, 180, 360], 3: [240, 360, 600, 1200], 4: [660, 990, 1650, 3300]}),
        ("wing-weight", {1: [22, 33, 55, 110], 2: [132, 198, 330, 660]}),
        ("heat-sink", dict.fromkeys((2, 3), range(250, 501, 50))),
        ("magnet", dict.fromkeys((1, 2), range(150, 501, 50))),
    ],
)
def test_the_designs_are_the_papers(name, sizes):
    assert experiment(name).designs == tuple(Design(p, rows) for p in sizes for rows in sizes[p])


@pytest.mark.parametrize(("name", "shape"), [("heat-sink", (435, 9)), ("magnet", (500, 14))])
def test_the_stand_ins_keep_as_many_test_runs_as_the_paper(name, shape):
    assert experiment(name).draw(np.random.default_rng(0)).test_x.shape == shape


def test_a_reshuffle_keeps_rows_whole_and_never_tests_on_a_training_row():
    x = np.arange(50.0)[:, None]
    shuffled = reshuffled("t", "t", (Uniform(0, 49),), x, -x[:, 0], [1], [10, 30])
    one, other = (shuffled.draw(np.random.default_rng(seed)) for seed in (0, 1))
    assert sorted([*one.x[:, 0], *one.test_x[:, 0]]) == list(range(50))
    np.testing.assert_array_equal(np.r_[one.y, one.test_y], -np.r_[one.x[:, 0], one.test_x[:, 0]])
    assert len(one.x) == 30
    assert set(one.y) != set(other.y)


def test_only_designs_with_too_few_rows_are_marked_as_clipped():
    cells = trials.run(experiment("meromorphic", 10), 2)
    assert {cell.design.rows for cell in cells if cell.clipped} == {18}


def test_the_magnet_gradient_is_the_slope_of_its_wires_field():
    x, gradient = MAGNET.sample(5, np.random.default_rng(0))

    def strength(row, position):
        field = np.zeros(2)
        for a, b, current in zip(row[0:10:2], row[1:10:2], [*(1 + row[10:]) / 2, 1], strict=True):
            for sign in (1, -1):
                dx, dy = (position - a) / 1000, -sign * b / 1000
                field += 2e-7 * sign * 1000 * current * np.array([-dy, dx]) / (dx**2 + dy**2)
        return np.hypot(*field)

    slopes = [abs(strength(row, 1e-4) - strength(row, -1e-4)) / 2e-7 for row in x]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6)
