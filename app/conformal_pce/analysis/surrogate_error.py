"""The surrogate's error in measured outputs: its size near a measurement, and its correlation."""

import math

import numpy as np

from conformal_pce.analysis.response import Response
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.models.accuracy import LEAST_Q2, held_out_errors

# Among M runs, this many times the root of M are like a measurement. Fewer miss the rare large errors, and
# more lend those of a rough region to a smooth one.
_ALIKE = 3
# A measurement further than this many ranges from a run is as unlike it as can be.
_FARTHEST = 1e6


def error_sizes(response: Response, values: FloatArray, x: FloatArray) -> FloatArray:
    """Return the standard deviation of each output's error, if the points `x` explain measured `values`.

    The bounds at those points are not enough. A rough model often fits a measurement best where its bounds
    are narrow, though the truth lies where they are wide. Runs with similar results show how wide.
    """
    spans = response.spans
    if response.bounds.method == "none":
        return np.zeros(len(spans))
    scales = response.error_scale(response.bounded(x)) / spans
    of_bounds = (scales**2).mean(axis=0)
    errors = _errors_of_runs(response, x) / spans
    weights = _likeness(response, values)
    of_similar_runs = (weights @ np.nan_to_num(errors) ** 2) / (weights @ ~np.isnan(errors))
    return np.asarray(np.sqrt(np.maximum(of_bounds, of_similar_runs)) * spans)


def error_correlation(response: Response) -> FloatArray:
    """Few runs make some directions look free of error by chance, so each gets a share of the rest.

    If a handful of runs have most of the error, the correlation rests on those alone, however many there are.
    """
    errors = np.nan_to_num(_errors_of_runs(response))
    largest = np.abs(errors).max(axis=0)
    errors = errors[:, largest > 0] / largest[largest > 0]
    errors /= np.linalg.norm(errors, axis=0)
    runs = float(min(len(fit.dataset.groups or fit.dataset) for fit in response.fits))
    if errors.size:
        # Kish's effective sample size of the squares, which is a third of the runs if errors are normal.
        runs = min(runs, float(np.median(3 / (errors**4).sum(axis=0))))
    correlation = np.zeros((len(largest), len(largest)))
    correlation[np.ix_(largest > 0, largest > 0)] = errors.T @ errors
    np.fill_diagonal(correlation, 1 + min(len(correlation) / runs, 1.0))
    return correlation


def poor_fit_notices(response: Response, sizes: FloatArray, noise: FloatArray) -> list[Notice]:
    """Name the measured outputs that are fitted badly: on the whole, or here, where errors have `sizes`."""
    trained = response.trained
    spans = response.spans
    spreads = np.nanstd(trained.dataset.y[:, response.outputs] / spans, axis=0) * spans
    shares = {}
    for place, q in enumerate(response.outputs):
        name = trained.variables.outputs[q]
        unexplained = trained.accuracy[name].relative_error
        if unexplained is None:
            continue
        share = math.sqrt(unexplained)
        if sizes[place] > noise[place]:
            share = max(share, sizes[place] / spreads[place])
        if share > math.sqrt(1 - LEAST_Q2):
            shares[name] = share
    if not shares:
        return []
    worst = max(shares, key=shares.__getitem__)
    message = (
        f"The model is poor for the measured {quote_all(shares)}. Its error in {quote(worst)} reaches "
        f"{shares[worst]:.0%} of that output's standard deviation over the runs. The intervals can be too "
        "narrow or in the wrong place. Simulate the check points, and add runs near them."
    )
    return [Notice("poor_fit", message, outputs=list(shares))]


def _errors_of_runs(response: Response, x: FloatArray | None = None) -> FloatArray:
    """The (M, Q) held-out errors, with NaN for no result. They are by rows if `x` is all of known groups."""
    trained = response.trained
    by_fit = {}
    for fit in response.fits:
        is_known = x is not None and fit.domain.known and fit.domain.known(x).all()
        by_fit[fit] = held_out_errors(fit.model if is_known else fit.models[-1], fit.dataset)
    errors = trained.dataset.y[:, response.outputs].copy()
    for column, q in zip(errors.T, response.outputs, strict=True):
        fit, in_fit = trained.by_output[q]
        column[~np.isnan(column)] = by_fit[fit][:, in_fit]
    return errors


def _likeness(response: Response, values: FloatArray) -> FloatArray:
    """Weigh each run by how near its results are to the `values`. A missing result is a typical way off."""
    spans = response.spans
    results = response.trained.dataset.y[:, response.outputs] / spans
    spreads = np.nanstd(results, axis=0)
    with np.errstate(over="ignore"):
        offsets = (results - values / spans).clip(-_FARTHEST, _FARTHEST)
    squares = (offsets / np.where(spreads > 0, spreads, 1.0)) ** 2
    distances = np.where(np.isnan(squares), np.nanmean(squares, axis=0), squares).sum(axis=1)
    alike = min(round(_ALIKE * math.sqrt(len(distances))), len(distances) - 1)
    # Many runs on a plateau can all equal the measurement.
    radius = max(np.partition(distances, alike)[alike], 1e-12)
    return np.asarray(1 / (1 + distances / radius) ** 2)
