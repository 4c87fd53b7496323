"""Turns the runs as they were sent into runs that can be fitted, and says what it did."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels, quote, quote_all
from conformal_pce.data import duplicates, support
from conformal_pce.data.outliers import divergence_notices
from conformal_pce.data.variables import Input, Variables
from conformal_pce.distributions import Marginal
from conformal_pce.distributions.inference import infer_marginal
from conformal_pce.distributions.marginal import LARGEST
from conformal_pce.errors import InputError

_FEWEST_ROWS = 2


@dataclass(frozen=True)
class Runs:
    """Finite (M, N) inputs and (M, Q) outputs. `labels` names the rows as the user sent them."""

    x: FloatArray
    y: FloatArray
    variables: Variables
    labels: RowLabels
    notices: tuple[Notice, ...]


def screen(
    x: FloatArray,
    y: FloatArray,
    inputs: Sequence[Input],
    outputs: Sequence[str],
    output_units: Sequence[str | None],
    labels: RowLabels,
) -> Runs:
    """Drop failed runs and duplicates, give every input a distribution, and check the rows against the distributions."""
    if len(x) != len(y):
        raise InputError(
            "length_mismatch", f"x has {len(x)} rows and y has {len(y)}. Send one result for each row of x."
        )
    names, declared = tuple(str(i.name) for i in inputs), [i.marginal() for i in inputs]
    finished, notices = finished_rows(y, outputs, labels)
    if len(finished) < len(y):
        x, y, labels = x[finished], y[finished], labels.take(finished)
    support.require_finite(x, names, labels)

    if not duplicates.repeats_are_natural(x, declared):
        if (copies := duplicates.mark_duplicates(x, y)).any():
            message = (
                f"Left out copies of earlier runs: {labels.name(np.flatnonzero(copies))}. "
                "A duplicate makes a left-out residual too small, and the bounds too narrow."
            )
            notices.append(Notice("duplicate_runs", message))
            x, y, labels = x[~copies], y[~copies], labels.take(np.flatnonzero(~copies))
        notices += duplicates.replicate_notices(x, labels)
    if len(x) < _FEWEST_ROWS:
        raise InputError(
            "too_few_rows", "A fit needs at least 2 different runs with results, and there is 1."
        )

    marginals = tuple(
        marginal or _inferred(name, column)
        for name, marginal, column in zip(names, declared, x.T, strict=True)
    )
    units, inferred = tuple(i.unit for i in inputs), tuple(marginal is None for marginal in declared)
    variables = Variables(names, units, marginals, inferred, tuple(outputs), tuple(output_units))
    for name, marginal, column in zip(names, declared, x.T, strict=True):
        if marginal is not None:
            notices += support.check_column(name, marginal, column, labels)
    notices += _constant_notices(x, y, variables) + divergence_notices(y, outputs, labels)
    return Runs(x, y, variables, labels, tuple(notices))


def finished_rows(y: FloatArray, outputs: Sequence[str], labels: RowLabels) -> tuple[IntArray, list[Notice]]:
    """Return the rows that have every result, and a notice of the others."""
    missing = ~(np.abs(y) <= LARGEST)
    failed = missing.any(axis=1)
    if not failed.any():
        return np.arange(len(y)), []
    affected = quote_all(outputs[q] for q in np.flatnonzero(missing.any(axis=0)).tolist())
    if failed.all():
        raise InputError("no_results", f"Every run has an empty, NaN or infinite result in {affected}.")
    message = (
        f"Left out {labels.name(np.flatnonzero(failed))}: the result in {affected} is empty, NaN, "
        "infinite or beyond 1e150. The bounds hold for runs that finish, and say nothing of where they fail."
    )
    return np.flatnonzero(~failed), [Notice("failed_runs", message)]


def _inferred(name: str, column: FloatArray) -> Marginal:
    if 0 < np.ptp(column) < 1 / LARGEST:
        raise InputError("not_finite", f"Input {quote(name)} varies by less than 1e-150. Use a smaller unit.")
    return infer_marginal(column)


def _constant_notices(x: FloatArray, y: FloatArray, variables: Variables) -> list[Notice]:
    kinds = (
        ("constant_input", x, variables.inputs, "has no effect in the model, and other values are flagged"),
        ("constant_output", y, variables.outputs, "is predicted as that value, with bounds of zero width"),
    )
    notices = []
    for code, values, names, effect in kinds:
        constant = np.flatnonzero(np.ptp(values, axis=0) == 0)
        if len(constant) == 1:
            subject = f"{quote(names[constant[0]])} is constant at {values[0, constant[0]]:.10g}. It"
            notices.append(Notice(code, f"{subject} {effect}."))
        elif len(constant):
            notices.append(
                Notice(code, f"{quote_all(names[n] for n in constant)} are constant. Each {effect}.")
            )
    return notices
