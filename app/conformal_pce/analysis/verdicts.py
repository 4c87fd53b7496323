"""Whether predictions keep within limits. No limit counts as met where the runs do not speak for a point."""

from dataclasses import replace

import numpy as np

from conformal_pce.analysis.output_limits import LimitVerdict, OutputLimits
from conformal_pce.common.arrays import IntArray
from conformal_pce.data.assessment import doubted_cells
from conformal_pce.results import Prediction

_WORDS = np.array([verdict.name.lower() for verdict in LimitVerdict])


def with_verdicts(prediction: Prediction, limits: OutputLimits) -> Prediction:
    """Return a prediction with each row's worst verdict, if there are any limits."""
    if not limits:
        return prediction
    return replace(prediction, verdicts=in_words(verdicts_by_limit(prediction, limits).max(axis=1)))


def verdicts_by_limit(prediction: Prediction, limits: OutputLimits) -> IntArray:
    """Return the `LimitVerdict` of each row on each of the limits."""
    rows = len(prediction.prediction)
    parts = [part for part in (prediction.prediction, prediction.lower, prediction.upper) if part is not None]
    bounded = np.array([part.reshape(rows, -1)[:, limits.outputs] for part in parts])
    verdicts = limits.verdicts(bounded)
    doubted = doubted_cells(prediction.warnings, rows, [prediction.outputs[q] for q in limits.outputs])
    return np.where(doubted, np.maximum(verdicts, LimitVerdict.UNDECIDED), verdicts)


def in_words(verdicts: IntArray) -> tuple[str, ...]:
    """Return verdicts as replies have them: "met", "undecided" or "broken"."""
    return tuple(_WORDS[verdicts].tolist())
