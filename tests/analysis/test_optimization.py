from itertools import product

import numpy as np
import pytest
from scipy import stats

from benchmarks.design_problems import G24, HIMMELBLAU, VESSEL
from conformal_pce import InputError, Surrogate
from tests.analysis.models import (
    NORMAL,
    PARTS,
    STIFFNESS,
    UNIT,
    codes,
    exact,
    fit,
    part,
    points,
    simulate_part,
)


def place(point):
    return list(point.x.values())


@pytest.mark.parametrize(
    ("problem", "degree"), [(G24, 4), (HIMMELBLAU, 2), (VESSEL, 3)], ids=lambda own: getattr(own, "name", "")
)
def test_published_optima_are_found(problem, degree):
    best = problem.fit(problem.sample(100, 0), degree=degree).optimize("y0", limits=problem.limits).points[0]
    assert best.feasible
    assert problem.simulate(np.array(place(best)))[0, 0] == pytest.approx(problem.answer, rel=1e-3)


@pytest.mark.parametrize("kind", PARTS)
def test_levels_and_integers_match_an_exhaustive_search(kind):
    grid = np.array(list(product(np.linspace(1, 3, 401), range(1, 7), STIFFNESS)), dtype=object)
    y = simulate_part(grid)
    expected = grid[np.where(y[:, 1] <= 3.7, y[:, 0], np.inf).argmin()]
    found = part(*kind).optimize("mass", limits={"sag": {"upper": 3.7}}, count=3)
    assert place(found.points[0]) == [pytest.approx(expected[0], abs=0.05), *expected[1:]]
    masses = [own.outputs["mass"].prediction for own in found.points]
    # With three ribs and with five, the best designs weigh the same, so only rounding orders them.
    assert masses == pytest.approx(sorted(masses), rel=1e-12)
    assert len({tuple(place(own)) for own in found.points}) == 3
    assert all(own.feasible and own.outputs["sag"].upper <= 3.7 for own in found.points)
    assert "no_guarantee" in codes(found)


def test_limits_hold_at_the_bounds_and_so_more_often_in_the_simulator():
    met = {"jackknife+": 0, "none": 0}
    for seed, method in product(range(6), met):
        x = points(60, seed)
        surrogate = fit(
            x,
            np.column_stack([x.sum(axis=1), np.exp(-3 * x[:, 0]) + np.exp(-3 * x[:, 1])]),
            UNIT,
            UNIT,
            degree=2,
        )
        best = surrogate.optimize("y1", limits={"y2": {"upper": 0.25}}, method=method).points[0]
        assert 0.245 < (best.outputs["y2"].upper or best.outputs["y2"].prediction) <= 0.25
        met[method] += np.exp(-3 * np.array(place(best))).sum() <= 0.25
    assert met["jackknife+"] == 6 > met["none"] + 2


def test_with_no_feasible_point_the_nearest_is_returned():
    found = part("ols").optimize("mass", limits={"sag": {"upper": 0}})
    assert (place(found.points[0]), found.points[0].feasible) == ([pytest.approx(3), 5, "steel"], False)
    assert (found.warnings[0].code, "'sag'" in found.warnings[0].message) == ("infeasible", True)


def test_a_run_that_beats_the_answer_is_named():
    x = points(60, 0)
    y = np.column_stack([x[:, 0], x[:, 0] + np.random.default_rng(1).normal(0, 0.2, 60)])
    surrogate, question = (
        fit(x, y, UNIT, UNIT, degree=1),
        {"maximize": "y1", "limits": {"y2": {"upper": 0.7}}},
    )
    row = np.where(y[:, 1] <= 0.7, y[:, 0], 0).argmax()
    messages = {own.code: own.message for own in surrogate.optimize(**question).warnings}
    assert f"'x1' {x[row, 0]:.7g}, 'x2' {x[row, 1]:.7g} (run {row}," in messages["better_run"]
    assert "beats this answer's bounds" in messages["better_run"]
    assert "better_run" not in codes(surrogate.optimize(**question, inputs={"x2": 0.5}))
    assert "better_run" not in codes(surrogate.optimize(maximize="y1"))


def test_a_run_is_compared_with_the_bounds_that_break_the_limit():
    x = points(60, 0)
    y = x[:, 0] + np.random.default_rng(1).normal(0, 0.2, 60)
    found = fit(x, y, UNIT, UNIT, degree=1).optimize(minimize="y", limits={"y": {"upper": y.min()}})
    said, own = {own.code: own.message for own in found.warnings}["better_run"], found.points[0].outputs["y"]
    assert "meets the limits, unlike this answer's bounds" in said
    assert f"is {y.min():.7g}, against the answer's bounds of {own.lower:.7g} to {own.upper:.7g}" in said


@pytest.mark.parametrize(
    ("function", "goal", "end"),
    [
        (lambda t: np.exp(3 * t), "minimize", {"lower": 0.0}),
        (lambda t: -np.exp(3 * t), "maximize", {"upper": 0.0}),
        (lambda t: np.minimum(t, 1.2), "maximize", {"upper": 1.2}),
        (lambda t: np.exp(3 * t), "maximize", None),
        (lambda t: t - 1, "minimize", None),
        (lambda t: t, "minimize", None),
    ],
    ids=["positive", "negative", "piled", "beyond the runs", "both signs", "exactly zero"],
)
def test_an_answer_past_a_natural_end_is_announced_until_the_range_is_declared(function, goal, end):
    x = points(60, 0)

    def said(**ends):
        surrogate = fit(x, function(x.sum(axis=1)), UNIT, UNIT, degree=1, outputs=[{"name": "y", **ends}])
        return [
            own.remedy for own in surrogate.optimize(**{goal: "y"}).warnings if own.code == "output_at_limit"
        ]

    assert said() == ([{"outputs": [{"name": "y", **end}]}] if end else [])
    assert not said(**end or {})


def test_a_value_outside_the_runs_is_shown_beside_their_range_and_unit():
    x = 1000 + 2000 * points(30, 0)
    load = {"name": "load", "unit": "N", "distribution": {"type": "uniform", "lower": 1000, "upper": 3000}}
    surrogate = Surrogate.fit(x, x.sum(axis=1), inputs=[load, "span"], degree=1)
    with pytest.raises(InputError, match=r"'load' at 2 N: the runs go from 1000 to 3000 N\. Check .* unit"):
        surrogate.optimize(minimize="y", inputs={"load": 2})


def test_a_tolerance_that_is_searched_is_announced():
    found = [
        codes(part("ols").optimize("mass", inputs={"width": own}))
        for own in (stats.norm(2, 0.1), stats.uniform(1.5, 1), 2)
    ]
    assert ["distribution_as_range" in own for own in found] == [True, False, False]


def test_the_search_keeps_to_what_the_caller_allows():
    inputs = {"width": stats.uniform(0, 2), "ribs": stats.uniform(1.5, 3), "material": "brass"}
    found = part("ols").optimize(maximize="mass", inputs=inputs)
    assert place(found.points[0]) == [pytest.approx(2), 4, "brass"]
    assert "range_cut" in codes(found)
    fixed = part("ols").optimize("mass", inputs={"width": 2, "ribs": 3}, count=5)
    assert [own.x["material"] for own in fixed.points] == ["wood", "brass", "steel"]
    assert "too_few_points" in codes(fixed)


def test_the_search_stops_at_the_outermost_runs():
    x = np.column_stack([points(200, 0)[:, 0] / 2, np.random.default_rng(1).normal(size=200)])
    best = fit(x, x.sum(axis=1), UNIT, NORMAL, degree=1).optimize(maximize="y").points[0]
    assert place(best) == pytest.approx(x.max(axis=0))


def test_the_search_keeps_the_relations_between_the_runs_inputs():
    shares = np.random.default_rng(0).dirichlet([1, 1, 1], 120)
    mixture = Surrogate.fit(shares, ((shares - [0.5, 0.4, 0.4]) ** 2).sum(axis=1), degree=2)
    found = mixture.optimize("y")
    assert place(found.points[0]) == pytest.approx([0.4, 0.3, 0.3], abs=1e-3)
    assert "extrapolation" not in codes(found)
    with pytest.raises(InputError, match="moved together"):
        mixture.optimize("y", inputs={"x1": 0.7, "x2": 0.7})
    triangle = fit(shares[:, :2], shares[:, :2].sum(axis=1), UNIT, UNIT, degree=1)
    assert 0.97 < sum(place(triangle.optimize(maximize="y").points[0])) < 1.06


def test_the_optimum_scales_with_the_units():
    def best(size):
        marginals = [{"type": "uniform", "lower": 0, "upper": size}] * 2
        surrogate = exact(lambda a, b: [(a + 2 * b) / size**2, a * b], marginals, 2)
        return (
            np.array(place(surrogate.optimize("y1", limits={"y2": {"lower": size**2 / 8}}).points[0])) / size
        )

    for size in (1e-30, 1e30):
        assert best(size) == pytest.approx([0.5, 0.25], abs=1e-3)


@pytest.mark.parametrize(
    ("question", "named"),
    [
        ({}, "`minimize` or `maximize`"),
        ({"minimize": "mass", "maximize": "sag"}, "`minimize` or `maximize`"),
        ({"minimize": ["mass", "sag"]}, "one output"),
        ({"maximize": "width"}, "'width', but the outputs"),
        ({"minimize": "mass", "count": 0}, "`count`"),
        ({"minimize": "mass", "inputs": {"width": 7}}, "'width'.*from 1 to 3"),
        ({"minimize": "mass", "inputs": {"width": stats.uniform(4, 1)}}, "'width'.*from 1 to 3"),
        ({"minimize": "mass", "inputs": {"ribs": 2.5}}, "'ribs'.*integer"),
    ],
)
def test_a_bad_goal_is_refused_by_name(question, named):
    with pytest.raises(InputError, match=named):
        part("ols").optimize(**question)
