import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from conformal_pce import Input, InputError, Surrogate, design
from conformal_pce.analysis.suggestion import aliasing
from conformal_pce.analysis.suggestion.variance_reduction import VarianceReduction
from conformal_pce.study.functions import OTL
from tests.analysis.models import (
    DISTRIBUTIONS,
    NORMAL,
    PARTS,
    SOLVERS,
    UNIT,
    codes,
    exact,
    fit,
    part,
    points,
    simulate,
    simulate_part,
    two_outputs,
)

suggest = Surrogate.suggest
THREE_LEVELS = {"type": "integer", "lower": 1, "upper": 3}


def test_variance_reduction_matches_conditioning_afresh():
    kernel = np.exp(-8 * cdist(points(30, 0), points(30, 0)) ** 2)

    def left(taken):
        inner = kernel[np.ix_(taken, taken)] + 0.01 * np.eye(len(taken))
        return np.diag(kernel - kernel[:, taken] @ np.linalg.solve(inner, kernel[taken]))

    criterion = VarianceReduction(kernel, 0.01)
    criterion.take(3)
    criterion.take(17)
    assert criterion.gains() == pytest.approx(
        [np.delete(left([3, 17]) - left([3, 17, j]), j).sum() for j in range(30)]
    )


def test_aliasing_gains_match_refits_of_the_omitted_terms():
    surrogate, pool = two_outputs("ols"), points(25, 1)
    least_squares, runs = surrogate._trained.fits[0].model.least_squares, surrogate.x
    everywhere = np.vstack([pool, runs])
    design, omitted = (
        least_squares.basis.design(everywhere),
        aliasing._omitted_part(least_squares, runs, everywhere)[1],
    )

    def error(taken):
        rows = [*taken, *range(25, len(everywhere))]
        solver = np.linalg.pinv(design[rows])
        return np.sum((solver @ omitted[rows]) ** 2) + aliasing._NOISE * np.sum(solver**2)

    criterion = aliasing.Aliasing(least_squares, runs, pool)
    criterion.take(3)
    criterion.take(17)
    assert criterion.gains() == pytest.approx(
        [error([3, 17]) - error([3, 17, j]) for j in range(25)], abs=1e-9
    )


def test_omitted_terms_come_by_falling_weight_and_none_is_missed():
    decay, caps = np.array([0.2, 0.5, 0.3]), np.array([9, 2, 0])
    found = [tuple(index) for index in aliasing._by_weight(decay, caps, 4)]
    assert sorted(found) == [i for i in itertools.product(range(5), range(3), [0]) if 0 < sum(i) <= 4]
    assert np.all(np.diff(np.prod(decay ** np.array(found), axis=1)) <= 1e-15)


def test_suggested_runs_lower_the_error_more_than_random_ones():
    marginals, ratios = [marginal.spec() for marginal in OTL.marginals], []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        (x, y), (test, truth) = OTL.sample(70, rng), OTL.sample(2000, rng)
        chosen = np.vstack([x[:42], suggest(fit(x[:42], y[:42], *marginals, degree=2), 28).x])
        models = (fit(rows, OTL.evaluate(rows), *marginals, degree=2) for rows in (chosen, x))
        errors = [np.linalg.norm(model.predict(test, method="none").prediction - truth) for model in models]
        ratios.append(errors[0] / errors[1])
    assert np.mean(ratios) < 0.92


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_batch_is_spread_out_and_away_from_the_runs(solver):
    surrogate = two_outputs(solver)
    batch = suggest(surrogate, 20)
    assert batch.x.shape == (20, 2)
    assert min(pdist(batch.x).min(), cdist(batch.x, surrogate.x).min()) > 0.04
    assert batch.warnings[0].code == "adaptive_runs"
    assert np.array_equal(batch.x, suggest(surrogate, 20).x)
    assert not np.array_equal(batch.x, suggest(surrogate, 20, seed=1).x)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_first_suggestions_go_where_there_are_no_runs(solver):
    x = points(40, 0) * [0.5, 1]
    assert np.all(suggest(fit(x, simulate(x)[:, 1], UNIT, UNIT, **SOLVERS[solver]), 3).x[:, 0] > 0.5)


def test_suggestions_are_possible_under_every_distribution():
    x = design([Input(distribution=marginal) for marginal in DISTRIBUTIONS], 60, "random", 0).x
    surrogate = fit(x, np.sin(x).sum(axis=1), *DISTRIBUTIONS, degree=1)
    for marginal, column in zip(
        surrogate._trained.variables.marginals, suggest(surrogate, 10).x.T, strict=True
    ):
        assert np.array_equal(marginal.nearest(column), column)


@pytest.mark.parametrize("solver", SOLVERS)
def test_constant_and_tied_inputs_stay_so(solver):
    rng = np.random.default_rng(0)
    shares, material = rng.dirichlet([2, 2, 2], 60), rng.integers(3, size=60)
    density, stiffness = np.array([[2.7, 7.8, 4.5], [70, 210, 400]])[:, material]
    x = np.column_stack([shares, np.full(60, 0.5), density, stiffness, rng.random(60)])
    options = SOLVERS[solver] | ({"folds": 2} if solver == "auto" else {"degree": 2})
    surrogate = fit(
        x, np.exp(x[:, 0] + x[:, 6]) * density, None, None, None, UNIT, None, None, None, **options
    )
    batch = suggest(surrogate, 12).x
    assert batch[:, :3].sum(axis=1) == pytest.approx(1)
    assert np.all(batch[:, 3] == 0.5)
    assert set(map(tuple, batch[:, 4:6])) <= {(2.7, 70), (7.8, 210), (4.5, 400)}
    assert len(surrogate.predict(batch).extrapolated) == 0


def test_a_lattice_yields_only_its_untried_points_even_if_a_file_rounded_the_others():
    thirds = {"type": "discrete", "values": [1 / 3, 2 / 3, 1]}
    grid = np.array(list(itertools.product([1, 2, 3], [1 / 3, 2 / 3, 1])))
    batch = suggest(fit(grid[:7].round(6), grid[:7].prod(axis=1), THREE_LEVELS, thirds, degree=1), 5)
    assert sorted(batch.x.tolist()) == grid[7:].tolist()
    assert batch.warnings[-1].code == "design_exhausted"
    with pytest.raises(InputError, match="Every combination"):
        suggest(fit(grid, grid.prod(axis=1), THREE_LEVELS, thirds, degree=1), 1)


@pytest.mark.parametrize("options", [{"degree": 0}, *SOLVERS.values()])
@pytest.mark.parametrize("slope", [0, 1e140])
def test_a_model_with_no_error_still_spreads_its_suggestions(options, slope):
    x = points(25, 0)
    assert pdist(suggest(fit(x, slope * x[:, 0], UNIT, UNIT, **options), 8).x).min() > 0.05


@pytest.mark.parametrize("kind", PARTS)
def test_runs_for_an_optimum_start_at_the_predicted_one(kind):
    goal = {"minimize": "mass", "limits": {"sag": {"upper": 3.7}}, "inputs": {"material": "wood"}}
    x, best = part(*kind).suggest(6, **goal).x, part(*kind).optimize(**goal, method="none").points[0]
    assert list(x[0]) == pytest.approx(list(best.x.values()), abs=1e-3)
    assert len({tuple(row) for row in x}) == 6 and set(x[:, 2]) == {"wood"}
    assert np.median(simulate_part(x)[:, 0]) < 1.1 * best.outputs["mass"].prediction


@pytest.mark.parametrize("limit", [1.5, 4.5])
def test_runs_for_a_limit_lie_on_each_part_of_its_boundary(limit):
    surrogate = exact(lambda a, b: [a + 0.01 * np.sin(3 * b)], [NORMAL] * 2, 1, rows=200)
    x = surrogate.suggest(8, limits={"y": {"lower": -limit, "upper": limit}}).x
    assert np.abs(x[:, 0]) == pytest.approx(limit, abs=0.1)
    assert 2 <= np.count_nonzero(x[:, 0] > 0) <= 6


@pytest.mark.parametrize("kind", PARTS)
def test_runs_for_a_scenario_keep_to_it(kind):
    inputs = {"width": {"type": "uniform", "lower": 2, "upper": 3}, "material": "brass"}
    for limits in (None, {"sag": {"upper": 3}}):
        x = part(*kind).suggest(4, inputs=inputs, limits=limits).x
        assert x[:, 0].min() >= 2 and set(x[:, 1]) <= set(range(1, 7)) and set(x[:, 2]) == {"brass"}
    assert simulate_part(x)[:, 1] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(("inputs", "named"), [({"width": 5}, "'width'"), ({"ribs": 2.5}, "'ribs'")])
def test_runs_that_could_not_be_added_are_announced(inputs, named):
    messages = {own.code: own.message for own in part("ols").suggest(2, inputs=inputs).warnings}
    assert f"values of {named} that" in messages["outside_support"]
    assert "outside_support" not in codes(part("ols").suggest(2, inputs={"width": 3, "ribs": 2}))
