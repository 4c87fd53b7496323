"""Finds predictions that are far beyond all the results. That is a blow-up, or a trend that no run shows."""

from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.messages import Notice, RowLabels, amount, quote, quote_all
from conformal_pce.data.variables import Variables

FAR_BEYOND = "far_beyond_results"
# Results that differ by less than this share of their size differ by rounding, as their predictions do.
_ROUNDING = 1e-9
# Samples that are far beyond the results are only a note, unless they are this share of all, or raise the
# standard deviation by this factor. Lower ones give a caution for the last sample of any long tail.
_MANY = 0.01
_SWAYING = 1.1
# NumPy is slow along short rows, so this many are laid end to end.
_ABREAST = 64


class ResultRanges:
    """The ranges of the results `y` of the `outputs` at these indices. Far is over one range beyond them."""

    def __init__(self, y: FloatArray, variables: Variables, outputs: Sequence[int]) -> None:
        self._names = [variables.outputs[q] for q in outputs]
        self._units = [variables.output_units[q] for q in outputs]
        self._least = np.nanmin(y, axis=0)
        self._most = np.nanmax(y, axis=0)
        self._middle = self._least / 2 + self._most / 2
        spans = self._most - self._least
        # An output that never varied has no range to go by.
        self._reach = np.where(spans > _ROUNDING * np.abs(self._middle), 1.5 * spans, np.inf)

    def far(self, predicted: FloatArray) -> BoolArray:
        """Mark those of the (n, Q) predictions that are far beyond the results."""
        return np.asarray(np.abs(predicted - self._middle) > self._reach)

    def of_rows(self, predicted: FloatArray, labels: RowLabels) -> list[Notice]:
        """Return the warning, if any, for the (n, Q) predictions at points that the caller sent."""
        if not self.far(_with_the_extremes(predicted)).any():
            return []
        far = self.far(predicted)
        rows = np.flatnonzero(far.any(axis=1))
        message, outputs = self._wording(predicted, far, labels.name(rows))
        return [Notice(FAR_BEYOND, message, rows=labels.indices(rows), outputs=outputs)]

    def of_sample(self, predicted: FloatArray, noun: str) -> list[Notice]:
        """Return the warning, if any, for the (n, Q) predictions at points that the caller has never seen."""
        far = self.far(predicted)
        if not far.any():
            return []
        count = np.count_nonzero(far.any(axis=1))
        message, outputs = self._wording(predicted, far, f"{count:,} of {len(far):,} {noun}")
        offsets = self._offsets(predicted)
        with np.errstate(over="ignore", invalid="ignore"):
            spreads = offsets.std(axis=0)
        is_steady = spreads <= _SWAYING * offsets.clip(-1, 1).std(axis=0)
        matters = count > _MANY * len(far) or not is_steady.all()
        return [Notice(FAR_BEYOND, message, severity="caution" if matters else "note", outputs=outputs)]

    def _offsets(self, predicted: FloatArray) -> FloatArray:
        """From the middle of the results, on a scale where far begins at -1 and 1."""
        with np.errstate(over="ignore"):
            return np.asarray((predicted - self._middle) / self._reach)

    def _wording(self, predicted: FloatArray, far: BoolArray, where: str) -> tuple[str, list[str]]:
        outputs = list(dict.fromkeys(self._names[q] for q in np.flatnonzero(far.any(axis=0))))
        row, q = np.unravel_index(np.abs(self._offsets(predicted)).argmax(), far.shape)
        furthest = amount([predicted[row, q]], self._units[q])
        results = amount([self._least[q], self._most[q]], self._units[q])
        subject = quote(self._names[q]) if len(outputs) > 1 else "It"
        message = (
            f"In {where}, the predicted {quote_all(outputs)} {'are' if len(outputs) > 1 else 'is'} far "
            f"beyond all the results. {subject} reaches {furthest}, where the runs have {results}. That can "
            "be right if a trend such as a power law goes on, but no run confirms it. Simulate such a point "
            "before you trust it."
        )
        return message, outputs


def _with_the_extremes(values: FloatArray) -> FloatArray:
    """A few rows that have each column's least and greatest value."""
    whole = len(values) - len(values) % _ABREAST
    if whole <= 4 * _ABREAST:
        return values
    wide = values[:whole].reshape(whole // _ABREAST, -1)
    parts = (wide.min(axis=0), wide.max(axis=0), values[whole:].ravel())
    return np.concatenate(parts).reshape(-1, values.shape[1])
