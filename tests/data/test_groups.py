"""Which runs are taken for groups, and how a caller says otherwise."""

import numpy as np
import pytest

from conformal_pce import InputError, Surrogate
from conformal_pce.data.detection import detect_groups
from conformal_pce.data.groups import Groups
from tests import designs


def fit(x, **options):
    return Surrogate.fit(x, np.random.default_rng(9).random(len(x)), degree=1, **options)


def codes(result):
    return {notice.code for notice in result.warnings} - {"poor_fit"}


def nested(rng):
    cases = np.column_stack([designs.replicates(rng, 20, 3, 2), rng.random(60)])
    return np.column_stack([np.repeat(cases, 4, axis=0), np.tile([0, 0.3, 0.6, 1], 60)])


def on_levels(rng, levels=6, inputs=4, count=24):
    """Hulls from a few values of each dimension, so that no one input tells them apart."""
    hulls = designs.grid(levels, inputs)[rng.choice(levels**inputs, count, replace=False)]
    return np.column_stack([np.repeat(hulls, 10, axis=0), np.tile(np.linspace(0, 1, 10), count)])


@pytest.mark.parametrize(
    ("make", "count"),
    [
        (lambda rng: designs.replicates(rng, 25, 4, 6), 25),
        (lambda rng: designs.replicates(rng, 25, 3, 1), 25),
        (lambda rng: designs.replicates(rng, 30, rng.integers(1, 6, 30), 3), 30),
        (lambda rng: designs.sweeps(rng, 20, 6, 6), 20),
        (lambda rng: designs.sweeps(rng, 30, 50, 4).round(3), 30),
        (lambda rng: np.column_stack([rng.random(200), designs.replicates(rng, 40, 5, 1)]), 40),
        (lambda rng: designs.saltelli(rng, 30, 2), 30),
        (lambda rng: designs.saltelli(rng, 12, 3), 12),
        (lambda rng: designs.saltelli(rng, 20, 5), 20),
        (nested, 20),
        (on_levels, 24),
        (lambda rng: on_levels(rng, 3, 3, 15), 15),
    ],
)
def test_groups_are_found_from_x_in_any_order_of_the_rows(make, count):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        surrogate = fit(rng.permutation(make(rng)))
        assert (surrogate.groups.max() + 1, surrogate.min_significance) == (
            count,
            pytest.approx(1 / (count + 1)),
        )
        assert "grouped_runs" in codes(surrogate)


@pytest.mark.parametrize(
    "make",
    [
        lambda rng, shape: rng.random(shape),
        lambda rng, shape: rng.random(shape).round(2),
        lambda rng, shape: rng.lognormal(size=shape),
        lambda rng, shape: 0.3 * rng.normal(size=shape) + rng.normal(size=(shape[0], 1)),
        lambda rng, shape: designs.latin_hypercube(rng, *shape),
        lambda rng, shape: designs.sobol(rng, *shape),
        lambda rng, shape: np.column_stack([rng.random(shape), rng.integers(5, 26, shape[0])]),
    ],
)
def test_random_and_space_filling_runs_have_no_groups_and_keep_their_guarantee(make):
    for seed, shape in enumerate([(20, 3), (40, 1), (60, 6), (100, 2), (300, 12)]):
        rng = np.random.default_rng(seed)
        surrogate = fit(make(rng, shape))
        assert surrogate.groups is None
        assert codes(surrogate) == set()
        assert surrogate.predict(make(rng, (200, shape[1]))).guaranteed_coverage == 0.9


@pytest.mark.parametrize(
    "x", [designs.grid(4, 3), designs.grid(40, 2), designs.composite(3), designs.one_at_a_time(8, 4)]
)
def test_a_plan_is_not_grouped(x):
    assert (fit(x).groups, codes(fit(x))) == (None, {"planned_runs"})


def recipes(rng):
    """A thin sample of a laboratory's log: rounded recipes, of which some were tested at several ages.

    A third of the recipes lack all three additives, and many have the usual amount of a fourth ingredient.
    """
    amounts = rng.uniform(1, 4, (300, 6)).round(2)
    amounts[rng.random(300) < 1 / 3, :3] = 0
    amounts[rng.random(300) < 0.4, 3] = 2.5
    recipe, age = np.divmod(rng.choice(4 * 300, 200, replace=False), 4)
    return np.column_stack([amounts[recipe], 7 * 2.0**age]), recipe


def test_chance_ties_do_not_chain_recipes_that_were_tested_at_several_ages():
    for seed in range(5):
        x, recipe = recipes(np.random.default_rng(seed))
        assert fit(x).groups.tolist() == Groups.of(recipe, detected=True).labels.tolist()


@pytest.mark.parametrize("defaults", [[0], [0.25, 0.75]])
def test_runs_that_only_share_zeros_or_defaults_are_no_group(defaults):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x = rng.random((200, 6)).round(2)
        x[:, :3] = np.where(rng.random((200, 1)) < 0.5, rng.choice(defaults, (200, 1)), x[:, :3])
        assert fit(x).groups is None


@pytest.mark.parametrize("shares", [[0.2] * 5, [0.8, 0.2, 0, 0, 0]])
def test_rounded_sweeps_of_different_inputs_are_found_whole_and_not_chained(shares):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = designs.replicates(rng, 40, 6, 5)
        swept = np.repeat(rng.choice(5, 40, p=shares), 6)
        x[np.arange(240), swept] = rng.random(240)
        groups = fit(x.round(2)).groups.reshape(40, 6)
        assert (groups == groups[:, :1]).all()
        assert np.bincount(groups[:, 0]).max() <= 2


def test_rounding_does_not_chain_the_samples_of_a_saltelli_design():
    x = designs.saltelli(np.random.default_rng(0), 60, 5).round(3)
    groups = fit(x).groups
    near_copies = np.delete(groups.reshape(7, 60), 1, axis=0)
    assert (near_copies == near_copies[0]).all()
    assert np.bincount(groups).max() <= 14


def screened(x):
    return detect_groups(x, [None] * x.shape[1])


def coordinate_search(rng, inputs, steps):
    moves = np.eye(inputs)[np.arange(steps) % inputs] * rng.normal(size=(steps, 1))
    return moves.cumsum(axis=0)


@pytest.mark.parametrize(
    ("candidates", "offsets", "repeats"),
    [
        (25, lambda rng: designs.grid(3, 2), 0),
        (25, lambda rng: designs.grid(4, 2) ** 2, 0),
        (25, lambda rng: designs.grid(3, 3), 0),
        (8, lambda rng: designs.grid(3, 3), 5),
        (25, lambda rng: designs.taguchi(), 0),
        (25, lambda rng: coordinate_search(rng, 3, 9), 0),
        (25, lambda rng: coordinate_search(rng, 6, 24), 5),
        (8, lambda rng: coordinate_search(rng, 4, 12), 0),
    ],
)
def test_a_local_grid_or_search_around_each_candidate_is_one_group(candidates, offsets, repeats):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        studies = [0.02 * offsets(rng) for _ in range(candidates)]
        x = np.vstack([study + rng.random(study.shape[1]) for study in studies])
        rows = rng.permutation(np.append(np.arange(len(x)), rng.choice(len(x), repeats)))
        candidate = rows // len(studies[0])
        assert screened(x[rows]).labels.tolist() == Groups.of(candidate, detected=True).labels.tolist()


def test_rounding_neither_chains_local_grids_nor_splits_them():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x = np.vstack([rng.random(3) + 0.02 * designs.grid(3, 3) for _ in range(25)])
        assert screened(x.round(3)).labels.tolist() == np.repeat(range(25), 27).tolist()


def test_a_second_order_saltelli_design_in_two_inputs_keeps_its_samples_when_runs_are_lost():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        first_order = designs.saltelli(rng, 25, 2)
        # In two inputs, the second-order runs repeat the mixed runs of the first order.
        x = np.vstack([first_order, first_order[50:]])
        rows = rng.choice(150, 120, replace=False)
        labels = screened(x[rows]).labels
        # The losses can leave a sample with runs that have nothing in common.
        tied = (x[rows, None] == x[rows]).any(axis=2)
        same_sample = rows[:, None] % 25 == rows % 25
        same_group = labels[:, None] == labels
        assert same_group[tied].all()
        assert same_sample[same_group].all()


def test_replicated_designs_that_lack_one_of_two_additives_are_not_joined():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        amounts = rng.random((60, 2))
        amounts[:20, 0] = 0
        amounts[19:40, 1] = 0
        groups = screened(np.repeat(amounts, 3, axis=0))
        assert groups.labels.tolist() == np.repeat(range(60), 3).tolist()


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]).encode()


def batches(label=lambda n: f"lot {n}", first=0, count=8):
    """Runs whose groups no input shows."""
    rng = np.random.default_rng(first)
    return [[label(first + n // 3), *rng.random(3)] for n in range(3 * count)]


@pytest.mark.parametrize("label", [lambda n: f"lot {n}", lambda n: 10 * n])
def test_a_named_column_gives_the_groups_and_is_no_input(label):
    surrogate = Surrogate.fit(table("lot,a,b,y", batches(label)), groups="lot", degree=1)
    assert surrogate.groups.tolist() == np.repeat(range(8), 3).tolist()
    assert [variable.name for variable in surrogate.inputs] == ["a", "b"]
    more = table("lot,a,b,y", batches(label, first=7, count=3))
    assert surrogate.add_runs(more).groups.max() + 1 == 10
    assert surrogate.validate(more, significance=0.2).groups == 3
    with pytest.raises(InputError, match="Send `groups`"):
        surrogate.add_runs([[0.5, 0.5]], [1.0])


def test_a_run_number_that_repeats_gives_groups_unless_two_files_were_joined():
    assert Surrogate.fit(table("run,a,b,y", batches(int)), degree=1).groups.max() == 7
    joined = [[n % 12, *row[1:]] for n, row in enumerate(batches())]
    assert Surrogate.fit(table("run,a,b,y", joined), degree=1).groups is None


def test_labels_follow_their_rows_past_failed_runs():
    x = np.random.default_rng(0).random((12, 1))
    y = np.where(np.arange(12) < 3, np.nan, x[:, 0])
    assert Surrogate.fit(x, y, groups=list("aabbbcccdddd"), degree=1).groups.tolist() == [
        0,
        0,
        1,
        1,
        1,
        2,
        2,
        2,
        2,
    ]


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ([1, 2], "each of the 6 rows"),
        ([1, 1, None, 2, 2, 3], "row 2"),
        ([1] * 6, "one group"),
        ("lot", "'x1'"),
    ],
)
def test_groups_that_cannot_be_used_are_refused(groups, cause):
    with pytest.raises(InputError, match=cause):
        fit(np.arange(6.0), groups=groups)


def test_too_few_groups_are_clipped_if_detected_and_refused_if_declared():
    x = designs.replicates(np.random.default_rng(0), 10, 4, 2)
    detected, declared = fit(x), fit(x, groups=np.arange(40) // 4)
    at = detected.predict([0.5, 0.5])
    assert (codes(at), at.guaranteed_coverage) == ({"rank_clipped"}, pytest.approx(9 / 11))
    assert "few_groups" in codes(detected) & codes(declared)
    with pytest.raises(InputError, match="19 training groups"):
        declared.predict([0.5, 0.5])
    assert declared.predict([0.5, 0.5], clip=True).upper == at.upper
    assert declared.predict(x[0]).guaranteed_coverage == 0.9


def test_groups_that_were_switched_off_leave_new_designs_no_guarantee():
    x = designs.sweeps(np.random.default_rng(0), 50, 4, 3)
    surrogate = fit(x, groups=False)
    assert surrogate.groups is None
    assert [surrogate.predict(point).guaranteed_coverage for point in (x[0], [0, 0.5, 0.5])] == [0.9, None]


def test_added_runs_join_the_groups_whose_inputs_they_share():
    rng = np.random.default_rng(0)
    x = designs.sweeps(rng, 20, 4, 3)
    more = np.vstack([[0.5, *x[0, 1:]], designs.sweeps(rng, 2, 4, 3)])
    assert fit(x).add_runs(more, rng.random(9)).groups[-9:].tolist() == [0, 20, 20, 20, 20, 21, 21, 21, 21]


def test_a_query_in_single_precision_finds_its_group_unless_that_is_too_coarse():
    x = designs.sweeps(np.random.default_rng(0), 25, 4, 3)
    surrogate = fit(x)
    assert surrogate.predict(x.astype(np.float32)).upper == pytest.approx(
        surrogate.predict(x).upper, rel=1e-5
    )
    far = fit(x + np.array([0, 1e6, 0]))
    rounded = (x + np.array([0, 1e6, 0])).astype(np.float32).astype(float)
    assert far.predict(rounded).upper == pytest.approx(far.predict(rounded + 1e-9).upper)


@pytest.mark.parametrize("rounded", [lambda x: x.astype(np.float32), lambda x: x.round(6)])
def test_rounded_copies_of_known_designs_join_their_groups(rounded):
    rng = np.random.default_rng(0)
    x = designs.sweeps(rng, 25, 4, 4) + 1
    more, y = np.column_stack([rng.integers(64, 128, len(x)) / 64, x[:, 1:]]), rng.random(len(x))
    surrogate = fit(x)
    exact, added = surrogate.add_runs(more, y), surrogate.add_runs(rounded(more), y)
    assert (added.groups.max() + 1, added.x.tolist()) == (25, exact.x.tolist())
    assert codes(added) - codes(exact) == {"groups_joined"}
    assert surrogate.validate(rounded(more), y).outputs == surrogate.validate(more, y).outputs


def test_designs_that_differ_by_more_than_rounding_stay_apart():
    x = designs.sweeps(np.random.default_rng(0), 25, 4, 3)
    x[:4, 1] = 1e-9
    for more in (x[:4] * [1, 2, 1], x[4:8] + np.array([0, 0, 1e-4])):
        added = fit(x).add_runs(more, np.zeros(4))
        assert (added.groups.max() + 1, added.x[-4:].tolist()) == (26, more.tolist())
    with pytest.raises(InputError, match="row 0"):
        fit(x).validate([[0.5, np.nan, np.inf]], [1.0])
