"""The product's promise, on designs that engineers bring: a stated coverage holds, or none is stated."""

import numpy as np
import pytest

from conformal_pce import Input, InputError, Output, Surrogate
from conformal_pce.models.cross_validated.component import evaluate
from tests import designs
from tests.designs import otl, unit_inputs


def codes(result):
    return {notice.code for notice in result.warnings}


def share_inside(at, y):
    return np.mean((at.lower <= y) & (y <= at.upper))


def noisy_otl(x, rng):
    return otl(x) * (1 + 0.01 * rng.normal(size=len(x)))


@pytest.mark.parametrize(("options", "seeds"), [({"degree": 2}, 40), ({"degree": 1}, 40), ({"folds": 5}, 2)])
def test_replicates_cover_new_designs(options, seeds):
    shares = []
    for rng in map(np.random.default_rng, range(seeds)):
        x, new = designs.replicates(rng, 25, 4, 6), rng.random((300, 6))
        at = Surrogate.fit(x, noisy_otl(x, rng), inputs=unit_inputs(6), **options).predict(new)
        assert at.guaranteed_coverage > 0.7
        shares.append(share_inside(at, noisy_otl(new, rng)))
    assert np.mean(shares) >= 0.93


def test_sweeps_cover_sweeps_of_new_designs():
    shares = []
    for rng in map(np.random.default_rng, range(40)):
        x, new = designs.sweeps(rng, 20, 6, 6), designs.sweeps(rng, 60, 6, 6)
        at = Surrogate.fit(x, otl(x), inputs=unit_inputs(6), degree=2).predict(new)
        assert at.guaranteed_coverage == 0.9
        shares.append(share_inside(at, otl(new)))
    assert np.mean(shares) >= 0.93


def long_form(seed):
    x = designs.sweeps(np.random.default_rng(seed), 12, 5, 4)
    rows = np.column_stack([1 + np.arange(60) // 5, x, np.sin(5 * x[:, 1:].sum(axis=1)) + x[:, 0]])
    return "\n".join(["case,t,u,v,w,y", *(",".join(map(repr, row)) for row in rows.tolist())]).encode()


def test_a_short_table_in_long_form_gets_the_widest_bounds_and_an_honest_error():
    surrogate = Surrogate.fit(long_form(0), folds=4)
    report = surrogate.validate(long_form(1))
    assert (report.rows, report.groups, report.nominal_coverage) == (60, 12, 12 / 13)
    assert "rank_clipped" in codes(report)
    assert 0 < report.guaranteed_coverage <= 11 / 13
    assert report.outputs["y"].coverage >= 0.8
    assert surrogate.accuracy["y"].rmse > 0.3 * report.outputs["y"].rmse


def ishigami(u):
    a, b, c = np.pi * (2 * u.T - 1)
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize(
    ("x", "function"),
    [
        *((designs.grid(levels, 3), ishigami) for levels in (3, 4, 5)),
        (designs.composite(6), otl),
        (designs.one_at_a_time(10, 6), otl),
    ],
)
def test_a_plan_has_a_guarantee_on_its_own_points_only(x, function, declared):
    surrogate = Surrogate.fit(x, function(x), inputs=unit_inputs(x.shape[1]) if declared else None, degree=2)
    assert "planned_runs" in codes(surrogate)
    assert surrogate.predict(x).guaranteed_coverage == 0.9
    for points in np.split(np.random.default_rng(0).random((50, x.shape[1])), [1]):
        at = surrogate.predict(points)
        assert at.guaranteed_coverage is None
        assert codes(at) & {"between_levels", "untested_combination"}


def test_levels_of_a_composite_design_in_a_combination_that_it_lacks_have_no_guarantee():
    x = designs.composite(6)
    at = Surrogate.fit(x, otl(x), degree=2).predict([0.2, 0.8, 0.2, 0.5, 0.5, 0.5])
    assert (at.guaranteed_coverage, codes(at)) == (None, {"untested_combination"})


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("inputs", [1, 2, 6])
def test_runs_that_crowd_around_a_point_have_no_guarantee(inputs, declared):
    for rng in map(np.random.default_rng, range(5)):
        x = designs.crowd(rng, 20, 60, inputs)
        surrogate = Surrogate.fit(
            x, np.exp(x.sum(axis=1)), inputs=unit_inputs(inputs) if declared else None, degree=2
        )
        at = surrogate.predict(x[0])
        assert "crowded_runs" in codes(surrogate) & codes(at)
        assert at.guaranteed_coverage is None


def test_a_crowd_that_is_declared_as_one_group_keeps_the_guarantee():
    x = designs.crowd(np.random.default_rng(0), 30, 60, 3)
    surrogate = Surrogate.fit(x, np.exp(x.sum(axis=1)), degree=2, groups=np.minimum(np.arange(90), 30))
    assert surrogate.predict([0.5] * 3).guaranteed_coverage == 0.9


def test_runs_that_are_said_not_to_be_random_have_no_guarantee():
    x = np.random.default_rng(0).random((40, 2))
    surrogate = Surrogate.fit(x, np.exp(x[:, 0]), degree=2, exchangeable=False)
    at = surrogate.predict(x[0])
    assert (at.guaranteed_coverage, codes(at), codes(surrogate)) == (
        None,
        {"guarantee_lost"},
        {"guarantee_lost"},
    )


def spikes(x):
    return np.maximum(0, 1 - np.abs(np.linspace(0, 1, 200) - x) / 0.005)


@pytest.mark.parametrize(
    ("options", "seeds"), [({"degree": 2}, 30), ({"solver": "lars", "degree": 2, "folds": 8}, 3)]
)
def test_a_joint_band_covers_a_field_that_is_rarely_hit_and_stays_of_its_size(options, seeds):
    shares, widths = [], []
    for rng in map(np.random.default_rng, range(seeds)):
        x, new = rng.random((40, 1)), rng.random((200, 1))
        at = Surrogate.fit(x, spikes(x), inputs=unit_inputs(1), **options).predict(new, joint=True)
        assert np.all(at.upper > at.lower)
        shares.append(np.mean(((at.lower <= spikes(new)) & (spikes(new) <= at.upper)).all(axis=1)))
        widths.append(np.median(at.upper - at.lower))
    assert np.mean(shares) >= 0.92
    assert np.median(widths) < 4


@pytest.mark.parametrize("options", [{"degree": 3}, {"solver": "lars", "folds": 2}, {"folds": 2}])
def test_a_poor_fit_is_named_at_training_with_what_to_try(options):
    rng = np.random.default_rng(0)
    x = rng.random((60, 5))
    surrogate = Surrogate.fit(x, np.sin(40 * x.sum(axis=1)), **options)
    for own in (surrogate, Surrogate.load(surrogate.export())):
        [notice] = own.warnings
        assert (notice.code, "more runs" in notice.message) == ("poor_fit", True)


@pytest.mark.parametrize("options", [{"solver": "lars"}, {}, {"degree": 2}])
@pytest.mark.parametrize("moved", [3.0, 1e4, -1.0])
def test_moving_a_held_out_x_leaves_its_folds_model_untouched(options, moved):
    rng = np.random.default_rng(0)
    x = np.column_stack([10 ** rng.uniform(-3, 0, 45), rng.random(45)])
    y, changed = np.log(x[:, 0]) * np.exp(x[:, 1]), x.copy()
    changed[7, 0] = moved
    before, after = (
        Surrogate.load(Surrogate.fit(own, y, folds=3, **options).export())._trained.fits[0].model.in_folds()
        for own in (x, changed)
    )
    fold = before.labels[7]
    np.testing.assert_array_equal(*(evaluate(own.fold_models[fold], x, True) for own in (before, after)))


def fraction(x):
    return np.clip(3 * x.sum(axis=1) - 2.5, 0, 1)


@pytest.fixture(scope="module", params=[{"degree": 2}, {"folds": 4}])
def bounded(request):
    x = np.random.default_rng(0).random((80, 2))
    return Surrogate.fit(
        x, fraction(x), inputs=unit_inputs(2), outputs=[Output("share", None, 0, 1)], **request.param
    )


def test_predictions_bounds_and_gradients_keep_to_a_physical_range(bounded):
    x = np.random.default_rng(1).random((500, 2))
    at, slopes = bounded.predict(x), bounded.gradient(x).gradient
    assert (at.lower.min(), at.upper.max()) == (0, 1)
    assert share_inside(at, fraction(x)) >= 0.9
    assert bounded.predict([[0.05, 0.1], [0.9, 0.95]]).prediction == pytest.approx([0, 1], abs=0.02)
    np.testing.assert_array_equal(slopes.any(axis=1), (at.prediction > 0) & (at.prediction < 1))


def test_statistics_describe_the_predictions_within_the_range(bounded):
    sample = bounded.predict(np.random.default_rng(1).random((100_000, 2)), method="none").prediction
    found, mean = (
        bounded.statistics().outputs["share"],
        bounded.propagate(samples=2_000).outputs["share"].mean,
    )
    assert (found.mean, found.std, mean.value) == pytest.approx(
        (sample.mean(), sample.std(), sample.mean()), abs=0.006
    )


def test_a_range_is_hinted_at_if_undeclared_and_enforced_if_declared():
    x = np.random.default_rng(0).random((80, 2))
    hints = {notice.code: notice.remedy for notice in Surrogate.fit(x, fraction(x), degree=2).warnings}
    assert hints["output_at_limit"] == {"outputs": [{"name": "y", "lower": 0.0, "upper": 1.0}]}
    with pytest.raises(InputError, match=r"'y' is 1 in rows .* from -inf to 0.9"):
        Surrogate.fit(x, fraction(x), outputs=[{"name": "y", "upper": 0.9}], inputs=[Input(), Input()])


@pytest.mark.parametrize(("steps", "replicates"), [([2] * 25, 6), ([600] + [2] * 24, 1)])
def test_a_known_group_gets_the_bounds_of_rows_only_where_rows_speak_for_it(steps, replicates):
    covered = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        designs = rng.random((25, 2))
        x = np.repeat(
            np.column_stack([np.repeat(designs, steps, axis=0), rng.random(sum(steps))]), replicates, axis=0
        )
        new = np.column_stack([np.repeat(designs, 8, axis=0), rng.random(200)])
        y, truth = (np.sin(own @ [4, 3, 5]) + rng.normal(0, 1e-3, len(own)) for own in (x, new))
        groups = np.repeat(np.arange(25), np.array(steps) * replicates)
        found = Surrogate.fit(x, y, groups=groups, degree=3).predict(new)
        covered.append(np.mean((found.lower <= truth) & (truth <= found.upper)))
    assert np.mean(covered) > 0.92


def test_changing_a_constant_or_parting_collinear_inputs_voids_the_guarantee():
    a, b = np.random.default_rng(0).random((2, 40))
    surrogate = Surrogate.fit(np.column_stack([a, b, a + b, np.ones(40)]), a * b, degree=2)
    points = [[0.5, 0.5, 1, 1], [1.02, 0.5, 1.52, 1], [0.5, 0.5, 0.5, 1], [0.5, 0.5, 1, 2]]
    assert [surrogate.predict(point).guaranteed_coverage for point in points] == [0.9, 0.9, None, None]
