"""The warnings from training that an answer repeats."""

from dataclasses import replace

import numpy as np

from conformal_pce.analysis.response import MOST_DOUBTED
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice
from conformal_pce.models.trained import Trained

_ABOUT_THE_MODEL = (
    "terms_dropped",
    "distribution_not_covered",
    "diverged_runs",
    "constant_input",
    "repeated_inputs",
    "poor_fit",
)


def inherited(trained: Trained, x: FloatArray | None = None) -> list[Notice]:
    """Those that bear on an answer about the points `x`, or else about the inputs' whole range."""
    notices = [_without_rows(notice) for notice in trained.warnings if notice.code in _ABOUT_THE_MODEL]
    return notices + about_failures(trained, x)


def about_failures(trained: Trained, x: FloatArray | None) -> list[Notice]:
    """Those about failed runs. They are only notes for points that keep clear of all such runs."""
    notices = [_without_rows(notice) for notice in trained.warnings if notice.code == "failed_runs"]
    dataset = trained.dataset
    if x is None or dataset.history.lost_failures or not dataset.gatherings:
        return notices
    at_risk = np.any([gathering.contains(x) for gathering in dataset.gatherings], axis=0)
    if at_risk.mean() > MOST_DOUBTED or any(gathering.lacking_outside for gathering in dataset.gatherings):
        return notices
    return [replace(notice, severity="note") for notice in notices]


def _without_rows(notice: Notice) -> Notice:
    """The rows and the remedy of an answer's warning are for its own request, and these were for training."""
    return replace(notice, rows=None, remedy=None)
