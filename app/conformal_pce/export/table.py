"""Lays a predictor out as one flat table of numbers, in the order in which both evaluators read it.

    N, Q, the number of fits, the share of the significance that each gets, and the least significance that
        gives the widest bounds rather than a refusal
    each fit as its length, its M, its Q, its outputs' indices, and then:

    whether it is jackknife+, its widths (0 one, 1 output scales, 2 adaptive), and whether the runs can have
        a guarantee
    the (2, Q) ends of the outputs' ranges
    the domain, the layout, and the inputs by which a known group is recognised
    the number of calibrations, by rows and then by groups, and each as its length and:
        M, the number U of rows or groups, and whether they are groups
        the least significance for each whole rank from U down to 1
        the number of lines in the rank that bound the coverage, their slopes and their intercepts
        the M weights, and the (M, Q) scores
        least squares: 0, which inputs are logged, the terms, (K, Q) coefficients and, for jackknife+, each
            row's group, (M, K) influences and (M, Q) residuals
        folds: 1, the number of folds, each row's fold, whether there are fences and if so their doubt, give,
            flare and reach and the (M, Q) escapes, and the whole model and then each fold's: its length, its
            components, whether each output varied, the floors of its widths, and any fences

Arrays are row-major. Each model and expansion lists its own numbers, in its method `exported`. An expansion
starts with its kind: 0 for terms, 1 for modes and 2 for sections.
`models.cross_validated.component` has the formula of a component.
"""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.common.arrays import FloatArray, IntArray, joined
from conformal_pce.conformal import folds, ranks
from conformal_pce.data.domain import Domain
from conformal_pce.distributions.discrete import Integer
from conformal_pce.models.base import Band, Model
from conformal_pce.models.fit import Fit
from conformal_pce.models.predictor import Predictor
from conformal_pce.models.trained import Trained


def lay_out(trained: Trained, predictors: Sequence[Predictor], joint: bool, clip: bool) -> FloatArray:
    """Return the table. The predictors' ranks are not used, since the evaluators take any significance."""
    fits = trained.fits
    groups = trained.dataset.groups
    clips = len(fits) > 1 or (groups and (clip or groups.detected))
    most_rows = len(trained.fullest.dataset)
    least = ranks.least_significance(most_rows, most_rows) if clips else 1.0
    heading = (
        *trained.dataset.x.shape[1:],
        len(trained.by_output),
        len(fits),
        1 / len(fits) if joint else 1.0,
        least,
    )
    blocks = list(map(_fit, fits, trained.dataset.output_sets, predictors))
    return joined([heading, *_sized(blocks)])


def _sized(blocks: Sequence[FloatArray]) -> Iterator[ArrayLike]:
    """Each block follows its length, so that an evaluator can skip it."""
    for block in blocks:
        yield from (len(block), block)


def _fit(fit: Fit, indices: IntArray, predictor: Predictor) -> FloatArray:
    domain = fit.domain
    outputs = len(indices)
    band = cast(Band, predictor.calibrations[0].band)
    heading = (
        len(fit.dataset),
        outputs,
        *indices,
        band.plus,
        2 if band.adaptive else int(band.joint),
        not fit.unproven,
    )
    range_ends = fit.variables.range_ends
    unbounded = [[-np.inf] * outputs, [np.inf] * outputs]
    largest = np.finfo(float).max
    ends = np.clip(unbounded if range_ends is None else range_ends, -largest, largest)
    blocks = [joined(_calibration(calibration.model, band)) for calibration in predictor.calibrations]
    return joined([heading, ends, *_domain(domain), *_known_groups(domain), len(blocks), *_sized(blocks)])


def _domain(domain: Domain) -> Iterator[ArrayLike]:
    """All that `Domain.assess` reads. An evaluator flags the same points, notes and cautions alike."""
    yield from _inputs(domain)
    yield from (len(domain.layout.moves), domain.layout.moves)
    for bands in (domain.relations, domain.correlations):
        yield from (len(bands), bands.centre, bands.middles, bands.directions.T)
    yield len(domain.rare_levels)
    for levels in domain.rare_levels:
        yield from (levels.n, *_levels(levels.values), levels.rare)
    yield len(domain.untried_pairs)
    for pair in domain.untried_pairs:
        for levels in (pair.first, pair.second):
            yield from (levels.n, *_levels(levels.values))
        yield pair.untried
    gaps = domain.gaps
    yield gaps.neighbours() if gaps else 0
    if gaps:
        yield from (gaps.in_box, gaps.categories, gaps.lower, gaps.upper, gaps.scales, gaps.box)
        yield from (len(gaps.present), gaps.present, len(gaps.lacking), gaps.lacking)


def _inputs(domain: Domain) -> Iterator[ArrayLike]:
    """For each input: logged, range, baseline, whether it is strict, and its possible and tested levels.

    Leaving the range or the levels of a strict input voids the guarantee. A category also has its size.
    """
    layout = domain.layout
    baseline = dict(zip(layout.anchored, layout.baseline, strict=True))
    for n, marginal in enumerate(domain.marginals):
        yield marginal.coordinate.log, domain.lower[n], domain.upper[n], n in baseline, baseline.get(n, 0.0)
        yield domain.strict[n], marginal.max_degree + 1 if n in domain.run_levels else 0
        if n in domain.run_levels:
            yield from _levels(domain.run_levels[n])
        elif n in domain.declared_steps and isinstance(marginal, Integer):
            yield np.ptp(marginal.support), -1
        else:
            yield from _levels(marginal.levels if n in domain.declared_steps else None)
        yield from _levels(layout.levels.get(n))


def _levels(levels: FloatArray | None) -> Iterator[ArrayLike]:
    """Their width, their number (which is -1 for all whole numbers), and the levels."""
    yield from (0, 0) if levels is None else (np.ptp(levels), len(levels), levels)


def _known_groups(domain: Domain) -> Iterator[ArrayLike]:
    known = domain.known
    yield from (len(known.columns), len(known.values), known.columns, known.values) if known else (0, 0)


def _calibration(model: Model, band: Band) -> Iterator[ArrayLike]:
    rows = len(model.residuals)
    units = int(model.fold_sizes.sum())
    lines = folds.guarantee_lines(model.fold_sizes)
    yield rows, units, model.groups is not None
    yield [ranks.least_significance(rank, units) for rank in range(units, 0, -1)]
    yield from (lines.shape[1], lines, model.groups.weights if model.groups else np.ones(rows))
    yield from model.exported(band)
