"""Answers a query that omits categorical inputs, by trying their levels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from conformal_pce.common.arrays import FloatArray, blocks
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.data.dataset import Dataset, Query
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
        self._dataset, self._omitted, self.complete = dataset, omitted, True
        columns = dataset.x[:, omitted]
        self.levels, counts = (
            np.unique(columns, axis=0, return_counts=True) if omitted else (columns[:1], [2])
        )
        each = [np.unique(column) for column in columns.T]
        if min(counts) == 1 and math.prod(map(len, each)) <= _MOST_FILLINGS:
            self.levels = np.array(list(product(*each)))
        elif min(counts) == 1 or len(counts) > _MOST_FILLINGS:
            self.levels, self.complete = (
                np.random.default_rng(0).permutation(self.levels)[:_MOST_FILLINGS],
                False,
            )

    def __len__(self) -> int:
        return len(self.levels)

    def batches(self, query: Query) -> Iterator[Query]:
        """Yield copies of the query's rows, one for each filling. The first comes alone, for its warnings."""
        rows, width = len(query.x), query.x.shape[1] + self._dataset.y.shape[1]
        rest = self.levels[1:]
        for levels in (
            self.levels[:1],
            *(rest[own] for own in blocks(len(rest), _BATCH_CELLS // (rows * width) + 1)),
        ):
            copies = np.tile(np.arange(rows), len(levels))
            x = query.x[copies]
            x[:, self._omitted] = np.repeat(levels, rows, axis=0)
            yield Query(x=x, labels=query.labels.take(copies), warnings=query.warnings)


def over_levels(predict: Callable[[Query], Prediction], dataset: Dataset, query: Query) -> Prediction:
    """Return the mean over any omitted levels, and bounds that hold whichever is the true one."""
    if not query.omitted:
        return predict(query)
    fillings, rows = Fillings(dataset, query.omitted), len(query.x)
    total: FloatArray = np.zeros(1)
    lower, upper, outside = np.full(1, np.inf), np.full(1, -np.inf), np.zeros(rows, dtype=bool)
    notices: dict[str, Notice] = {}
    guarantee = 1.0 if fillings.complete else None
    for batch in fillings.batches(query):
        at = predict(batch)
        shape = (-1, rows, *at.prediction.shape[1:])
        total = total + at.prediction.reshape(shape).sum(axis=0)
        if at.lower is not None and at.upper is not None:
            lower = np.minimum(lower, at.lower.reshape(shape).min(axis=0))
            upper = np.maximum(upper, at.upper.reshape(shape).max(axis=0))
        outside[at.extrapolated % rows] = True
        proven = at.guaranteed_coverage
        guarantee = None if guarantee is None or proven is None else min(guarantee, proven)
        notices |= {own.code: own for own in at.warnings if own.code not in notices}
    held = (
        "hold for any level"
        if fillings.complete
        else "have no guarantee, as the combinations are too many to try"
    )
    message = (
        f"The query has no {quote_all(dataset.variables.inputs[n] for n in query.omitted)}. Each prediction "
        f"is the mean over the levels, and its bounds {held}. Send the levels for narrower bounds."
    )
    return replace(
        at,
        prediction=total / len(fillings),
        lower=None if at.lower is None else lower,
        upper=None if at.upper is None else upper,
        guaranteed_coverage=guarantee,
        extrapolated=np.flatnonzero(outside),
        warnings=(*notices.values(), Notice("input_omitted", message)),
    )
