"""Whether the runs speak for a point: each kind of doubt, and its silence on points like the runs."""

import numpy as np
import pytest

from conformal_pce import Surrogate
from conformal_pce.data.gaps import Gaps
from conformal_pce.errors import InputError


def cautions(answer):
    return {notice.code: notice for notice in answer.warnings if notice.severity == "caution"}


def cautioned_share(surrogate, x):
    rows = {row for notice in cautions(surrogate.predict(x, method="none")).values() for row in notice.rows}
    return len(rows) / len(x)


def shares(rng, count, decimals):
    return rng.dirichlet([2, 2, 2, 2], count).round(decimals)


def blend(x):
    return x @ [3.0, 5.0, 4.0, 6.0] + 2 * x[:, 0] * x[:, 1]


def with_levels(rng, count):
    columns = [rng.choice(list("abcdef")[:size], count).astype(object) for size in (2, 3, 4, 6)]
    return np.column_stack([*columns, rng.random(count), rng.poisson(3, count)])


RANDOM_DESIGNS = {
    "few runs": (25, lambda rng, count: rng.random((count, 3))),
    "30 inputs": (170, lambda rng, count: rng.random((count, 30))),
    "normal": (100, lambda rng, count: rng.normal(5, 1, (count, 12))),
    "triangular": (80, lambda rng, count: rng.triangular(0, 1, 3, (count, 8))),
    "skewed": (150, lambda rng, count: rng.lognormal(0, 0.6, (count, 6))),
    "correlated": (120, lambda rng, count: rng.random((count, 1)) + 0.3 * rng.random((count, 5))),
    "shares": (60, lambda rng, count: shares(rng, count, 2)),
    "levels": (90, with_levels),
}


@pytest.mark.parametrize("name", RANDOM_DESIGNS)
def test_random_queries_of_a_random_design_hardly_get_a_caution(name):
    rows, draw = RANDOM_DESIGNS[name]
    rng = np.random.default_rng(0)
    rates = []
    for _ in range(6):
        surrogate = Surrogate.fit(draw(rng, rows), rng.random(rows), degree=1)
        rates.append(cautioned_share(surrogate, draw(rng, 1000)))
    assert np.mean(rates) <= 0.02


def test_a_point_just_beyond_the_runs_gets_a_note_and_one_far_beyond_a_caution():
    x = np.random.default_rng(0).random((100, 2))
    surrogate = Surrogate.fit(x, x.sum(axis=1), inputs=["a", "b"], degree=1)
    points = [[0.5, 0.5], [x[:, 0].max() + 0.005, 0.5], [0.5, 1.2]]
    answer = surrogate.predict(points, limits={"y": {"upper": 9}})
    assert answer.verdicts == ("met", "undecided", "undecided")
    far, near = answer.warnings
    assert (far.code, far.severity, far.rows, far.inputs) == ("extrapolation", "caution", (2,), ("b",))
    assert (near.code, near.severity, near.rows, near.inputs) == ("extrapolation", "note", (1,), ("a",))
    assert answer.extrapolated.tolist() == [1, 2]


def test_any_step_out_of_a_declared_distribution_gets_a_caution():
    x = np.random.default_rng(0).random((40, 1))
    inputs = [{"name": "a", "distribution": {"type": "uniform", "lower": 0, "upper": 1}}]
    surrogate = Surrogate.fit(x, x[:, 0], inputs=inputs, degree=1)
    assert cautions(surrogate.predict([[1.0], [1.01]]))["extrapolation"].rows == (1,)


def test_a_warning_denies_the_guarantee_exactly_if_the_field_does():
    x = np.column_stack([np.random.default_rng(0).random(50), np.full(50, 7.0)])
    surrogate = Surrogate.fit(x, x[:, 0] ** 2, degree=2)
    for point, stated in (([1.3, 7.0], True), ([0.5, 8.0], False)):
        answer = surrogate.predict([point])
        (notice,) = answer.warnings
        assert (answer.guaranteed_coverage is not None) == stated
        assert ("guarantee" not in notice.message) == stated


@pytest.mark.parametrize("decimals", [2, 3, 5, 16])
def test_a_relation_holds_to_the_digits_that_are_written(decimals):
    rng = np.random.default_rng(decimals)
    x = np.column_stack([shares(rng, 60, decimals), rng.uniform(300, 400, 60)])
    surrogate = Surrogate.fit(x, blend(x[:, :4]), inputs=[*"abcd", "heat"], degree=1)
    answer = surrogate.predict([[0.25, 0.25, 0.25, 0.25, 350], [0.3, 0.3, 0.3, 0.3, 350]])
    (notice,) = (notice for notice in answer.warnings if notice.code != "far_beyond_results")
    assert (notice.severity, notice.rows, notice.inputs) == ("caution", (1,), tuple("abcd"))
    assert answer.guaranteed_coverage is None
    assert surrogate.predict([[0.25, 0.25, 0.25, 0.25, 350]]).guaranteed_coverage
    for goal in ({}, {"minimize": "y"}):
        sums = surrogate.suggest(8, **goal).x[:, :4].sum(axis=1)
        np.testing.assert_allclose(sums, 1, atol=max(2 * 10.0**-decimals, 1e-5))


def test_the_last_share_of_a_mixture_is_not_taken_for_a_result(tmp_path):
    x = shares(np.random.default_rng(0), 60, 3)
    np.savetxt(tmp_path / "mix.csv", np.c_[x, blend(x)], "%g", ",", header="a,b,c,d,y", comments="")
    assert cautions(Surrogate.fit(tmp_path / "mix.csv", degree=1)) == {}


def test_a_point_off_the_band_of_correlated_runs_gets_a_caution():
    rng = np.random.default_rng(0)
    x = rng.random((100, 1)) + 0.2 * rng.random((100, 2))
    answer = Surrogate.fit(x, x.prod(axis=1), degree=2).predict([[0.6, 0.6], [0.2, 1.0]])
    assert cautions(answer)["extrapolation"].rows == (1,)


@pytest.mark.parametrize("labels", [(0, 1), ("coarse", "fine")])
def test_a_value_that_only_two_runs_have_gets_a_caution(labels):
    usual, rare = labels
    places = np.random.default_rng(0).random(52).tolist()
    x = [[place, rare if m < 2 else usual] for m, place in enumerate(places)]
    surrogate = Surrogate.fit(x, np.sin(places) + (np.arange(52) < 2), inputs=["place", "mesh"], degree=1)
    notice = cautions(surrogate.predict([[0.9, usual], [0.9, rare]]))["rare_level"]
    assert (notice.rows, notice.inputs) == ((1,), ("mesh",))
    assert "only 2 runs" in notice.message
    assert "rare_level" in cautions(surrogate.predict([[0.9, rare]]))


def test_levels_that_avoid_each_other_are_doubted_even_if_the_runs_are_few_for_their_table():
    rng = np.random.default_rng(0)
    first = rng.integers(12, size=150)
    second = (first + rng.integers(4, size=150)) % 12
    x = [[f"p{a}", f"q{b}", size] for a, b, size in zip(first, second, rng.random(150).tolist(), strict=True)]
    surrogate = Surrogate.fit(x, rng.random(150), degree=1)
    answer = surrogate.predict([[*x[0][:2], 0.5], ["p0", "q6", 0.5]])
    assert cautions(answer)["untried_levels"].rows == (1,)


def test_a_search_keeps_to_the_materials_that_exist_however_few_their_runs():
    rng = np.random.default_rng(0)
    materials = np.column_stack([np.arange(1.0, 13), rng.permutation(12) + 1])
    x = np.column_stack([materials[np.arange(30) % 12], rng.integers(2, size=(30, 4))])
    steps = {"type": "discrete", "values": list(range(1, 13))}
    inputs = [{"name": name, "distribution": steps} for name in ("density", "stiffness")]
    surrogate = Surrogate.fit(x, x[:, 0] - x[:, 1], inputs=[*inputs, *"abcd"], degree=1)
    best = surrogate.optimize(minimize="y").points[0].x
    assert [best["density"], best["stiffness"]] in materials.tolist()


def test_a_doubted_design_is_returned_with_its_caution_if_no_other_meets_the_limits():
    sizes = np.random.default_rng(0).random(100).tolist()
    x = [["titanium" if m < 4 else ["steel", "brass"][m % 2], size] for m, size in enumerate(sizes)]
    y = [size + 5 * (metal != "titanium") for metal, size in x]
    answer = Surrogate.fit(x, y, degree=1).optimize(maximize="y", limits={"y": {"upper": 2}})
    best = answer.points[0]
    assert (best.x["x1"], best.feasible, best.verdict) == ("titanium", True, "undecided")
    assert cautions(answer)["rare_level"].rows == (0,)


@pytest.mark.parametrize(("elsewhere_too", "severity"), [(False, "note"), (True, "caution")])
def test_failed_runs_are_only_a_note_for_a_design_that_keeps_clear_of_them_all(elsewhere_too, severity):
    x = np.random.default_rng(0).random((150, 2))
    fails = (x[:, 0] > 0.8) | (elsewhere_too & (x.sum(axis=1) < 0.22))
    answer = Surrogate.fit(x, np.where(fails, np.nan, x.sum(axis=1)), degree=1).optimize(minimize="y")
    assert [notice.severity for notice in answer.warnings if notice.code == "failed_runs"] == [severity]


@pytest.mark.parametrize("inputs", [2, 8])
def test_an_output_is_doubted_where_its_results_are_missing_but_hardly_by_chance(inputs):
    rng = np.random.default_rng(0)
    x = rng.random((200, inputs))
    points = rng.uniform(0.05, 0.95, (1000, inputs))

    def doubted(missing):
        y = np.column_stack([x.sum(axis=1), np.where(missing, np.nan, x[:, 0])])
        answer = Surrogate.fit(x, y, outputs=["whole", "part"], degree=1).predict(points)
        notice = cautions(answer).get("no_results_nearby")
        assert notice is None or notice.outputs == ("part",)
        return np.isin(np.arange(len(points)), notice.rows if notice else [])

    distances = np.hypot(*(points[:, :2] - 0.5).T)
    marks = doubted(np.hypot(*(x[:, :2] - 0.5).T) < 0.3)
    assert marks[distances < 0.15].mean() > 0.8
    assert marks[distances > 0.4].mean() < 0.01
    assert doubted(rng.random(200) < 0.3).mean() <= 0.02


def test_nearly_all_of_a_corner_without_results_is_doubted_and_suggestions_there_say_so():
    rng = np.random.default_rng(0)
    x = rng.random((200, 3))
    y = np.column_stack([x.sum(axis=1), np.where((x[:, :2] > 0.6).all(axis=1), np.nan, x[:, 0])])
    surrogate = Surrogate.fit(x, y, degree=1)
    assert cautioned_share(surrogate, rng.uniform([0.6, 0.6, 0.02], 0.98, (500, 3))) > 0.85
    corner = {"type": "uniform", "lower": 0.8, "upper": 0.95}
    suggested = surrogate.suggest(3, inputs={"x1": corner, "x2": corner})
    assert cautions(suggested)["no_results_nearby"].rows == (0, 1, 2)


def test_an_omitted_level_is_doubted_if_any_level_is():
    sizes = np.random.default_rng(0).uniform(1, 2, 120).tolist()
    x = [{"metal": ["brass", "iron", "steel"][m % 3], "size": size} for m, size in enumerate(sizes)]

    def doubts(is_missing):
        y = [[run["size"], None if is_missing(**run) else run["size"] ** 2] for run in x]
        surrogate = Surrogate.fit(x, y, outputs=["whole", "part"], degree=1)
        warned = cautions(surrogate.predict([{"size": 1.1}, {"size": 1.9}]))
        return {code: (notice.rows, notice.outputs) for code, notice in warned.items()}

    assert doubts(lambda metal, size: metal == "steel" and size > 1.5) == {
        "no_results_nearby": ((1,), ("part",))
    }
    assert doubts(lambda metal, size: metal == "steel")["extrapolation"] == ((0, 1), ("part",))


def test_gaps_are_those_of_a_plain_search_for_the_nearest_runs():
    rng = np.random.default_rng(0)
    runs = np.column_stack([rng.random((80, 2)) * [1, 1e-6], rng.integers(3, size=80)])
    lacks = (runs[:, 0] > 0.6) & (runs[:, 2] > 0)
    gaps = Gaps(runs[~lacks], runs[lacks], np.array([False, False, True]), None)
    points = runs[rng.integers(80, size=(200, 3)), np.arange(3)]

    def distance(point, run):
        differences = [point[0] - run[0], point[1] - run[1], point[2] != run[2]]
        return sum(
            (difference * scale) ** 2 for difference, scale in zip(differences, gaps.scales, strict=True)
        )

    expected = []
    for point in points:
        nearest = sorted(range(80), key=lambda m: distance(point, runs[m]))[: gaps.neighbours()]
        expected.append(bool(lacks[nearest].all()))
    assert any(expected) and gaps.marks(points).tolist() == expected


def test_a_remote_point_is_doubted_and_an_empty_one_refused_where_results_are_missing():
    x = np.random.default_rng(0).uniform(0, 1e-9, (40, 2))
    y = np.column_stack([x[:, 0], np.where(x[:, 0] < 3e-10, np.nan, x[:, 1])])
    surrogate = Surrogate.fit(x, y, degree=1)
    assert cautions(surrogate.predict([[1e100, 5e-10]]))["extrapolation"].rows == (0,)
    with pytest.raises(InputError) as refused:
        surrogate.predict([[np.nan, 5e-10]])
    assert (refused.value.code, refused.value.rows) == ("not_finite", (0,))
