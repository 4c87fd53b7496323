"""Turns runs as they were sent into a dataset, and says what it left out."""

from dataclasses import replace

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, RowLabels, quote, quote_all
from conformal_pce.data import duplicates, support
from conformal_pce.data.dataset import Dataset, Runs, output_sets
from conformal_pce.data.failures import finished, only_complete
from conformal_pce.data.grouping import find_groups, group_notices, names_with, reused_name_notices, unrounded
from conformal_pce.data.outliers import divergence_notices, pile_notices
from conformal_pce.data.variables import Range, Variables, declared_marginal
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.distributions.inference import infer_marginal
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.distributions.marginal import LARGEST, Marginal
from conformal_pce.errors import InputError

_FEWEST_ROWS = 2
# Each set of outputs that lacks its own rows is fitted apart, and takes as long as a whole surrogate.
MOST_FITS = 256


def screen(runs: Runs, limits: Limits, exchangeable: bool = True) -> Dataset:
    """Drop failed and duplicate runs, give every input a distribution, and check the rows against it."""
    limits.check("inputs", len(runs.inputs), "inputs")
    limits.check("outputs", len(runs.outputs), "outputs")
    limits.check("table_cells", runs.x.size + runs.y.size, "numbers")
    runs = finished(runs)[0]
    if len(output_sets(runs.y)) > MOST_FITS:
        runs = only_complete(runs, MOST_FITS)
    names = tuple(str(i.name) for i in runs.inputs)
    support.require_finite(runs.x, names, runs.labels)
    runs = _without_unused_levels(runs)
    declared = list(map(declared_marginal, runs.inputs))
    if not (natural := duplicates.repeats_are_natural(runs.x, declared)):
        runs = _without_duplicates(runs)
    if len(runs) < _FEWEST_ROWS:
        raise InputError(
            "too_few_rows", "A fit needs at least 2 different runs with results, and there is 1."
        )

    groups = find_groups(runs, declared)
    if groups and len(groups) < _FEWEST_ROWS:
        raise InputError(
            "too_few_rows", "`groups` puts all the runs in one group, which leaves none to test on."
        )

    x, y, labels, notices, marginals = runs.x, _within_ranges(runs), runs.labels, list(runs.warnings), []
    if groups is None and not natural:
        notices += duplicates.replicate_notices(x, labels)
    for name, marginal, column in zip(names, declared, x.T, strict=True):
        draws = column if groups is None else groups.draws(column)
        marginals.append(marginal or _inferred(name, draws))
        if marginal is not None:
            notices += support.check_column(name, marginal, column, labels, len(draws))
    variables = Variables(
        distribution=JointDistribution(names, tuple(marginals)),
        input_units=tuple(i.unit for i in runs.inputs),
        inferred=tuple(own is None or n in runs.detected for n, own in enumerate(declared)),
        outputs=tuple(o.name for o in runs.outputs),
        output_units=tuple(o.unit for o in runs.outputs),
        output_ranges={
            o.name: Range(o.lower, o.upper) for o in runs.outputs if (o.lower, o.upper) != (None, None)
        },
    )
    dataset = Dataset(
        x=x,
        y=y,
        labels=labels,
        warnings=(*notices, *_constant_notices(x, y, variables)),
        failed_values=runs.failed_values,
        ignored=runs.ignored,
        source=runs.source,
        grouping=runs.grouping,
        group_names=runs.group_names if runs.grouping.kind == "declared" else None,
        variables=variables,
        exchangeable=exchangeable,
        groups=groups,
    )
    notices = []
    for part in dataset.parts:
        names = part.variables.outputs
        if len(part.groups or part) < _FEWEST_ROWS:
            message = f"A fit needs 2 runs or groups, and only one has a result in {quote_all(names)}."
            raise InputError("too_few_rows", f"{message} Leave that out of `outputs`.")
        notices += divergence_notices(part.y, names, part.labels)
        notices += pile_notices(part.y, part.variables.as_declared()[1])
    return dataset.warned(*notices, *group_notices(dataset))


def extend(dataset: Dataset, new: Runs, limits: Limits, exchangeable: bool) -> Dataset:
    """Screen a dataset's runs and the `new` ones together. `exchangeable` is about the new ones."""
    variables = dataset.variables
    limits.check("training_rows", len(dataset) + len(new), "rows, with the surrogate's own")
    new = finished(new)[0]
    # Checked apart first, so that an error names the row or line as the caller sent it.
    support.require_finite(new.x, variables.inputs, new.labels)
    for given, column in zip(new.inputs, new.x.T, strict=True):
        if marginal := declared_marginal(given):
            support.check_column(str(given.name), marginal, column, new.labels, len(new))
    _within_ranges(new)
    new = unrounded(dataset, new).warned(*reused_name_notices(dataset, new))
    declares = new.grouping.kind == "declared" and dataset.grouping.kind != "declared"
    grouping, names = new.grouping if declares else dataset.grouping, names_with(dataset, new)
    x, y = np.vstack([dataset.x, new.x]), np.vstack([dataset.y, new.y])
    runs = replace(new, x=x, y=y, grouping=grouping, group_names=names, labels=RowLabels(noun="combined row"))
    both = screen(_without_omitted(runs), limits, exchangeable and dataset.exchangeable)
    if both.labels.numbers is not None and both.labels.numbers[-1] < len(dataset):
        raise InputError("no_new_runs", "The surrogate already has every one of these runs.")
    return both


def _without_unused_levels(runs: Runs) -> Runs:
    """A level that was seen only in failed runs is no level of the surrogate."""
    x, inputs = runs.x.copy() if runs.detected else runs.x, list(runs.inputs)
    for n in runs.detected:
        used, x[:, n] = np.unique(x[:, n], return_inverse=True)
        values = [inputs[n].distribution["values"][int(position)] for position in used]
        inputs[n] = replace(inputs[n], distribution=Categorical(values).spec())
    return replace(runs, x=x, inputs=inputs)


def _without_omitted(runs: Runs) -> Runs:
    """Runs that do not give a level cannot be placed, so the new version does without that input."""
    if not runs.omitted:
        return runs
    kept = [n for n in range(len(runs.inputs)) if n not in runs.omitted]
    message = (
        f"The new runs have no {quote_all(runs.inputs[n].name for n in runs.omitted)}, so this version does "
        "not use it. To keep it, add the runs to the earlier version with their levels."
    )
    inputs, detected = (
        [runs.inputs[n] for n in kept],
        tuple(new for new, n in enumerate(kept) if n in runs.detected),
    )
    runs = replace(runs, x=runs.x[:, kept], inputs=inputs, detected=detected, omitted=())
    return runs.warned(Notice("input_omitted", message))


def _within_ranges(runs: Runs) -> FloatArray:
    y = runs.y
    for q, output in enumerate(runs.outputs):
        if (output.lower, output.upper) != (None, None):
            y = y.copy() if y is runs.y else y
            rows = np.flatnonzero(~np.isnan(y[:, q]))
            y[rows, q] = support.require_in_range(output, y[rows, q], runs.labels.take(rows))
    return y


def _without_duplicates(runs: Runs) -> Runs:
    if not (copies := duplicates.mark_duplicates(runs.x, runs.y)).any():
        return runs
    message = (
        f"Left out copies of earlier runs: {runs.labels.name(np.flatnonzero(copies))}. "
        "A duplicate makes a left-out residual too small, and the bounds too narrow."
    )
    return runs.take(np.flatnonzero(~copies)).warned(Notice("duplicate_runs", message))


def _inferred(name: str, column: FloatArray) -> Marginal:
    if 0 < np.ptp(column) < 1 / LARGEST:
        raise InputError("not_finite", f"Input {quote(name)} varies by less than 1e-150. Use a smaller unit.")
    return infer_marginal(column)


def _constant_notices(x: FloatArray, y: FloatArray, variables: Variables) -> list[Notice]:
    kinds = (
        ("constant_input", x, variables.inputs, "has no effect in the model, and other values are flagged"),
        (
            "constant_output",
            y,
            variables.outputs,
            "is predicted as that value, with bounds of zero width unless `joint`",
        ),
    )
    notices = []
    for code, values, names, effect in kinds:
        constant = np.flatnonzero((least := np.nanmin(values, axis=0)) == np.nanmax(values, axis=0))
        if len(constant) == 1:
            value = (
                "one level"
                if values is x and constant[0] in variables.categories
                else f"{least[constant[0]]:.10g}"
            )
            subject = f"{quote(names[constant[0]])} is constant at {value}. It"
            notices.append(Notice(code, f"{subject} {effect}."))
        elif len(constant):
            notices.append(
                Notice(code, f"{quote_all(names[n] for n in constant)} are constant. Each {effect}.")
            )
    return notices
