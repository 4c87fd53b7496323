"""Runs an experiment through the library, and measures its bounds on the test runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.conformal import ranks
from conformal_pce.data.variables import Input
from conformal_pce.errors import InputError
from conformal_pce.study.experiment import Design, Experiment, Split
from conformal_pce.surrogate import Surrogate

METHODS = ("jackknife", "jackknife+")
_POINTS_SHOWN = 60


@dataclass(frozen=True)
class Tested:
    """Test runs, with what a surrogate said of them."""

    truth: FloatArray
    prediction: FloatArray
    lower: FloatArray
    upper: FloatArray


@dataclass(frozen=True)
class Cell:
    """One design, significance and method.

    `coverage` and the mean `width` have a value for each seed. `shown` is a few runs of the first seed.
    """

    design: Design
    significance: float
    method: str
    coverage: FloatArray
    width: FloatArray
    shown: Tested

    @property
    def clipped(self) -> bool:
        """Whether the rows are too few for the significance, so that the widest bounds stand in."""
        return ranks.rank(self.significance, self.design.rows) > self.design.rows


def run(experiment: Experiment, seeds: int, advance: Callable[[], None] = lambda: None) -> list[Cell]:
    """Try every design with seeds 0 to `seeds` - 1, and call `advance` after each seed."""
    cells: dict[tuple[Design, float, str], Cell] = {}
    for seed in range(seeds):
        split = experiment.draw(np.random.default_rng(seed))
        for key, tested in _predictions(experiment, split):
            if seed == 0:
                shown = Tested(*(values[:_POINTS_SHOWN].copy() for values in vars(tested).values()))
                cells[key] = Cell(*key, np.empty(seeds), np.empty(seeds), shown)
            covered = (tested.lower <= tested.truth) & (tested.truth <= tested.upper)
            cells[key].coverage[seed] = np.mean(covered)
            cells[key].width[seed] = np.mean(tested.upper - tested.lower)
        advance()
    return sorted(cells.values(), key=lambda cell: (-cell.significance, cell.design.degree, cell.design.rows))


def _predictions(experiment: Experiment, split: Split) -> Iterator[tuple[tuple[Design, float, str], Tested]]:
    inputs = [Input(distribution=marginal.spec()) for marginal in experiment.marginals]
    for design in experiment.designs:
        x = split.x[: design.rows]
        y = split.y[: design.rows]
        try:
            surrogate = Surrogate.fit(x, y, inputs=inputs, degree=design.degree)
        except InputError as error:
            raise InputError(
                error.code, f"At --degree {design.degree} --rows {design.rows}: {error}"
            ) from None
        for significance in experiment.significances:
            for method in METHODS:
                result = surrogate.predict(split.test_x, significance, method=method, clip=True)
                tested = Tested(
                    truth=split.test_y,
                    prediction=result.prediction,
                    lower=np.asarray(result.lower),
                    upper=np.asarray(result.upper),
                )
                yield (design, significance, method), tested
