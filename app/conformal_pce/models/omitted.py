"""Answers a query that omits categorical inputs, by trying their levels."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from conformal_pce.common.arrays import FloatArray, blocks
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.data.assessment import Assessment
from conformal_pce.data.dataset import Dataset, Query
from conformal_pce.models.predictor import Predictor
from conformal_pce.results import Prediction

# Each combination of levels costs a whole prediction.
_MOST_FILLINGS = 1_024
# Larger batches take more memory, and smaller ones more Python calls.
_BATCH_CELLS = 200_000


class Fillings:
    """The combinations of levels to put in the place of the `omitted` inputs.

    If every combination that was run recurs, others hardly occur, as where two columns name the same thing.
    Otherwise all are tried. If those are too many, some that were run stand in, and the set is not
    `complete`.
    """

    def __init__(self, dataset: Dataset, omitted: tuple[int, ...]) -> None:
        self._outputs = dataset.y.shape[1]
        self.complete = True
        columns = dataset.x[:, omitted]
        self.levels, counts = np.unique(columns, axis=0, return_counts=True)
        by_input = [np.unique(column) for column in columns.T]
        if counts.min() == 1 and math.prod(map(len, by_input)) <= _MOST_FILLINGS:
            self.levels = np.array(list(product(*by_input)))
        elif counts.min() == 1 or len(counts) > _MOST_FILLINGS:
            self.levels = np.random.default_rng(0).permutation(self.levels)[:_MOST_FILLINGS]
            self.complete = False

    def __len__(self) -> int:
        return len(self.levels)

    def batches(self, query: Query) -> Iterator[Query]:
        """Yield copies of the query's rows, a whole set for each filling."""
        rows, inputs = query.x.shape
        for block in blocks(len(self.levels), _BATCH_CELLS // (rows * (inputs + self._outputs)) + 1):
            levels = self.levels[block]
            copies = np.tile(np.arange(rows), len(levels))
            x = query.x[copies]
            x[:, query.omitted] = np.repeat(levels, rows, axis=0)
            yield Query(x=x, labels=query.labels.take(copies), omitted=query.omitted)


def over_levels(predictor: Predictor, dataset: Dataset, query: Query) -> Prediction:
    """Return the mean over any omitted levels, and bounds that hold whichever is the true one.

    A doubt about any of the levels counts. The `dataset` has the runs of all the outputs.
    """
    if not query.omitted:
        return predictor(query)
    fillings = Fillings(dataset, query.omitted)
    rows = len(query.x)
    total: FloatArray = np.zeros(1)
    lower = np.full(1, np.inf)
    upper = np.full(1, -np.inf)
    assessment = Assessment(rows, dataset.variables.inputs, ())
    notices: dict[Notice, None] = {}
    guarantee = 1.0 if fillings.complete else None
    for batch in fillings.batches(query):
        with np.errstate(all="ignore"):
            assessment = assessment.with_copies(predictor.domain.assess(batch))
            filled = predictor.unassessed(batch)
        shape = (-1, rows, *filled.prediction.shape[1:])
        total = total + filled.prediction.reshape(shape).sum(axis=0)
        if filled.lower is not None and filled.upper is not None:
            lower = np.minimum(lower, filled.lower.reshape(shape).min(axis=0))
            upper = np.maximum(upper, filled.upper.reshape(shape).max(axis=0))
        proven = filled.guaranteed_coverage
        guarantee = None if guarantee is None or proven is None else min(guarantee, proven)
        notices |= dict.fromkeys(filled.warnings)
    spanning = replace(
        filled,
        prediction=total / len(fillings),
        lower=None if filled.lower is None else lower,
        upper=None if filled.upper is None else upper,
        guaranteed_coverage=guarantee,
        warnings=(*notices, _omission([dataset.variables.inputs[n] for n in query.omitted], fillings)),
    )
    return predictor.assessed(spanning, assessment, query)


def _omission(inputs: list[str], fillings: Fillings) -> Notice:
    held = "hold for any level"
    if not fillings.complete:
        held = "have no guarantee, as the combinations are too many to try"
    message = (
        f"The query has no {quote_all(inputs)}. Each prediction is the mean over the levels, and its bounds "
        f"{held}. Send the levels for narrower bounds."
    )
    return Notice(
        "input_omitted", message, severity="note" if fillings.complete else "caution", inputs=inputs
    )
