"""Designs whose runs cannot back a guarantee, and random ones that resemble them."""

import numpy as np
import pytest

from conformal_pce import Input, Surrogate
from tests import designs
from tests.designs import grid, measured, one_at_a_time, replicates, with_extras

SEEDS = range(3)


def fit(x, y=None, **options):
    y = np.random.default_rng(9).random(len(x)) if y is None else y
    return Surrogate.fit(x, y, degree=1, **options)


def codes(result):
    return {notice.code for notice in result.warnings}


def integers(count, upper):
    return [Input(distribution={"type": "integer", "lower": 0, "upper": upper})] * count


@pytest.mark.parametrize(
    ("x", "inputs"),
    [
        (designs.taguchi(), None),
        (designs.taguchi()[1:], None),
        (2 * designs.taguchi(), integers(6, 2)),
        (designs.half_fraction(6), None),
        (np.vstack([designs.half_fraction(6), np.full((4, 6), 0.5)]), None),
        (np.vstack([designs.half_fraction(6), designs.composite(6)[64:]]), None),
    ],
)
def test_a_balanced_part_of_a_grid_has_no_guarantee(x, inputs):
    surrogate = fit(x, inputs=inputs)
    at = surrogate.predict(x[0])
    assert at.guaranteed_coverage is None
    assert "partial_grid" in codes(surrogate) & codes(at)


def test_a_fraction_is_seen_through_blocks_and_sweeps():
    plan = designs.taguchi()
    swept = np.column_stack([np.repeat(plan, 4, axis=0), np.random.default_rng(0).random(108)])
    assert "partial_grid" in codes(fit(plan, groups=np.arange(27) % 4)) & codes(fit(swept))


def test_a_full_grid_with_failed_runs_keeps_its_guarantee_on_the_levels():
    assert fit(grid(3, 3)[2:]).predict([0.5, 1, 0]).guaranteed_coverage == 0.9


@pytest.mark.parametrize("inputs", [None, integers(6, 2)])
@pytest.mark.parametrize(
    "draw", [lambda rng, *shape: rng.random(shape), designs.latin_hypercube, designs.sobol]
)
def test_levels_that_were_drawn_at_random_are_no_fraction(draw, inputs):
    for rng in map(np.random.default_rng, SEEDS):
        surrogate = fit(np.floor(3 * draw(rng, 60, 6)), inputs=inputs)
        assert surrogate.predict(rng.integers(3, size=(50, 6))).guaranteed_coverage == 0.9


@pytest.mark.parametrize(
    ("plan", "extras", "code"),
    [
        (one_at_a_time(10, 4), 1, "untested_combination"),
        (one_at_a_time(10, 4), 15, "untested_combination"),
        (one_at_a_time(20, 2), 1, "untested_combination"),
        (grid(3, 3), 4, "between_levels"),
        (designs.composite(4), 3, "between_levels"),
    ],
)
def test_extra_runs_do_not_hide_a_plan(plan, extras, code):
    rng = np.random.default_rng(0)
    surrogate = fit(with_extras(rng, plan, extras))
    at = surrogate.predict(rng.random(plan.shape[1]))
    assert (at.guaranteed_coverage, code in codes(at)) == (None, True)
    assert surrogate.predict(plan).guaranteed_coverage == 0.9


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.permutation(measured(rng, replicates(rng, 12, 12, 4), 0.02)),
        lambda rng: rng.permutation(measured(rng, replicates(rng, 20, 12, 4), 0.001)),
        lambda rng: rng.permutation(measured(rng, grid(3, 4))),
        lambda rng: measured(rng, 0.1 + 0.8 * grid(3, 3)),
        lambda rng: rng.permutation(designs.trajectories(rng, 5, 60, 4)),
        lambda rng: designs.walk(rng, 100, 4),
        lambda rng: designs.history(rng, "Nelder-Mead", 80, 3),
        lambda rng: designs.history(rng, "evolution", 108, 3),
    ],
)
def test_large_crowds_measured_settings_and_sequences_have_no_guarantee(make, declared):
    for rng in map(np.random.default_rng, SEEDS):
        x = make(rng)
        surrogate = fit(x, inputs=designs.unit_inputs(x.shape[1]) if declared else None)
        at = surrogate.predict(x[0])
        assert at.guaranteed_coverage is None
        assert codes(surrogate) & codes(at) & {"crowded_runs", "sequential_runs"}


def test_trajectories_that_are_declared_as_groups_keep_the_guarantee():
    x = designs.trajectories(np.random.default_rng(0), 25, 12, 3)
    assert fit(x, groups=np.arange(300) // 12).predict([0.5] * 3).guaranteed_coverage == 0.9


@pytest.mark.parametrize("inputs", [2, 3, 6])
@pytest.mark.parametrize("by_result", [False, True])
def test_a_random_design_that_was_sorted_keeps_its_guarantee(inputs, by_result):
    for rng in map(np.random.default_rng, SEEDS):
        x = 0.3 * rng.normal(size=(200, inputs)) + rng.normal(size=(200, 1))
        y = -np.square(x).sum(axis=1)
        order = np.argsort(y if by_result else x[:, 0])
        assert fit(x[order], y[order]).predict(x[0]).guaranteed_coverage == 0.9


def mostly_whole(rng, rows):
    """A measurement that is now and then written with a half, and then rescaled."""
    values = rng.normal(50, 13, 5 * rows).round() + 0.5 * (rng.random(5 * rows) < 0.005)
    return np.column_stack([(values - 49.7) / 271.3, rng.random(5 * rows)])


@pytest.mark.parametrize(
    "make",
    [
        lambda rng, rows: rng.random((rows, 3)).round(1),
        lambda rng, rows: rng.normal(0, 0.3, (2 * rows, 2)).round(1),
        lambda rng, rows: np.column_stack([rng.random((rows, 2)), rng.random((rows, 4)) < 0.15]),
        mostly_whole,
    ],
)
def test_rounded_inputs_and_rare_flags_keep_their_guarantee(make):
    for rng in map(np.random.default_rng, range(8)):
        assert not codes(fit(make(rng, 60)).predict(make(rng, 200))) - {"extrapolation"}


def test_a_few_replicated_points_are_not_called_a_grid():
    surrogate = fit(replicates(np.random.default_rng(0), 4, 10, 2))
    [message] = (notice.message for notice in surrogate.warnings if notice.code == "planned_runs")
    assert "repeat only 4 points" in message
