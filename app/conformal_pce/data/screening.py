"""Turns runs as they were sent into a dataset, and says what it left out of the fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.data import duplicates, remedies, support
from conformal_pce.data.added_runs import combine
from conformal_pce.data.dataset import Dataset, Runs, output_sets
from conformal_pce.data.failures import Outcomes, find_outcomes, only_complete
from conformal_pce.data.grouping import find_groups, group_notices, replicate_notices
from conformal_pce.data.groups import Groups
from conformal_pce.data.history import History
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
    """Set failed runs aside, drop duplicates, give each input a distribution, and check the rows by it."""
    _check_size(runs, len(runs), limits)
    return _screened(find_outcomes(runs), History.of(runs.x, exchangeable))


def extend(dataset: Dataset, new: Runs, limits: Limits, exchangeable: bool) -> Dataset:
    """Screen a dataset's runs and the `new` ones together. `exchangeable` is about the new ones."""
    limits.check("training_rows", len(dataset) + len(new), "rows, with the surrogate's own")
    added = find_outcomes(new)
    _check_apart(added.finished_runs())
    combined = combine(dataset, added)
    _check_size(combined.runs, len(dataset) + int((~added.failed).sum()), limits)
    extended = _screened(combined, dataset.history.followed_by(History.of(new.x, exchangeable)))
    if not extended.labels.indices([len(extended) - 1]):
        raise InputError("no_new_runs", "The surrogate already has every one of these runs.")
    return extended


def _check_size(runs: Runs, rows: int, limits: Limits) -> None:
    limits.check("inputs", len(runs.inputs), "inputs")
    limits.check("outputs", len(runs.outputs), "outputs")
    limits.check("table_cells", rows * (runs.x.shape[1] + runs.y.shape[1]), "numbers")


def _check_apart(new: Runs) -> None:
    """Check added runs alone first, so that an error names the row or line as the caller sent it."""
    names = _input_names(new)
    support.require_finite(new.x, names, new.labels)
    for name, marginal, column in zip(names, map(declared_marginal, new.inputs), new.x.T, strict=True):
        if marginal:
            support.check_column(name, marginal, column, new.labels, len(new))
    _within_ranges(new)


def _screened(outcomes: Outcomes, history: History) -> Dataset:
    """The `history` gives the role of each of the runs, and gets their outcomes here."""
    if len(output_sets(outcomes.runs.y[~outcomes.failed])) > MOST_FITS:
        outcomes = only_complete(outcomes, MOST_FITS)
    runs = outcomes.finished_runs()
    support.require_finite(runs.x, _input_names(runs), runs.labels)
    attempted, levels = _without_unused_levels(outcomes)
    history = replace(history.with_failures(outcomes.failed, attempted.x), levels=levels)
    runs = replace(outcomes, runs=attempted).finished_runs()

    declared = list(map(declared_marginal, runs.inputs))
    notices = []
    natural = duplicates.repeats_are_natural(runs.x, declared)
    copies = np.zeros(len(runs), dtype=bool) if natural else duplicates.mark_duplicates(runs.x, runs.y)
    if copies.any():
        notices.append(_duplicate_notice(runs, copies))
        runs = runs.take(np.flatnonzero(~copies))
        history = _without_copies(history, copies)
    groups = _enough_groups(runs, declared)
    y = _within_ranges(runs)
    if groups is None and not natural:
        notices += replicate_notices(runs, declared)
    variables, coverage_notices = _variables(runs, declared, groups)
    dataset = Dataset(
        x=runs.x,
        y=y,
        labels=runs.labels,
        failed_values=runs.failed_values,
        ignored=runs.ignored,
        source=runs.source,
        grouping=runs.grouping,
        group_names=runs.group_names if runs.grouping.kind == "declared" else None,
        variables=variables,
        groups=groups,
        history=history,
    )
    parts = dataset.parts
    for part in parts:
        _require_enough_results(part, runs)
    return dataset.warned(
        *runs.warnings,
        *outcomes.notices(dataset.gatherings, history.lost_failures),
        *notices,
        *coverage_notices,
        *_constant_notices(dataset),
        *divergence_notices(dataset, parts),
        *pile_notices(dataset),
        *group_notices(dataset),
    )


def _input_names(runs: Runs) -> tuple[str, ...]:
    return tuple(str(variable.name) for variable in runs.inputs)


def _without_unused_levels(outcomes: Outcomes) -> tuple[Runs, dict[int, Categorical]]:
    """A level that was seen only in failed runs is no level of the surrogate. Return the history's too."""
    runs = outcomes.runs
    if not runs.detected:
        return runs, {}
    x = runs.x.copy()
    inputs = list(runs.inputs)
    with_failures = {}
    for n in runs.detected:
        readable = ~np.isnan(x[:, n])
        positions = x[readable, n].astype(np.int64)
        used = np.unique(positions[~outcomes.failed[readable]])
        order = np.concatenate([used, np.setdiff1d(positions, used)])
        sorter = np.argsort(order)
        x[readable, n] = sorter[np.searchsorted(order, positions, sorter=sorter)]
        values = [inputs[n].distribution["values"][position] for position in order.tolist()]
        inputs[n] = replace(inputs[n], distribution=Categorical(values[: len(used)]).spec())
        if len(used) < len(order):
            with_failures[n] = Categorical(values)
    return replace(runs, x=x, inputs=inputs), with_failures


def _duplicate_notice(runs: Runs, copies: BoolArray) -> Notice:
    rows = np.flatnonzero(copies)
    message = (
        f"Left out copies of earlier runs: {runs.labels.name(rows)}. "
        "A duplicate makes a left-out residual too small, and the bounds too narrow."
    )
    return Notice("duplicate_runs", message, rows=runs.labels.indices(rows))


def _without_copies(history: History, copies: BoolArray) -> History:
    """A table that holds copies of runs that finished was sent twice, and so were its failed runs."""
    failed_x = history.failed_x
    copied = np.ones(len(failed_x), dtype=bool)
    copied[np.unique(duplicates.row_keys(failed_x), return_index=True)[1]] = False
    dropped = np.empty(len(history), dtype=bool)
    dropped[history.finished] = copies
    dropped[history.failed] = copied
    return history.take(np.flatnonzero(~dropped))


def _enough_groups(runs: Runs, declared: Sequence[Marginal | None]) -> Groups | None:
    """Return the groups, unless the runs or their groups are too few to leave one out."""
    if len(runs) < _FEWEST_ROWS:
        message = "A fit needs at least 2 different runs with results, and there is 1."
        raise InputError("too_few_rows", message)
    groups = find_groups(runs, declared)
    if groups and len(groups) < _FEWEST_ROWS:
        message = "`groups` puts all the runs in one group, which leaves none to test on."
        raise InputError("too_few_rows", message, remedy={"groups": True})
    return groups


def _require_enough_results(part: Dataset, runs: Runs) -> None:
    if len(part.groups or part) >= _FEWEST_ROWS:
        return
    names = part.variables.outputs
    raise InputError(
        "too_few_rows",
        f"A fit needs 2 runs or groups, and only one has a result in {quote_all(names)}. "
        "Leave that out of `outputs`.",
        outputs=names,
        remedy=remedies.dropping_outputs(runs.outputs, names, runs.source),
    )


def _within_ranges(runs: Runs) -> FloatArray:
    if not any(output.has_range for output in runs.outputs):
        return runs.y
    y = runs.y.copy()
    for q, output in enumerate(runs.outputs):
        if output.has_range:
            rows = np.flatnonzero(~np.isnan(y[:, q]))
            y[rows, q] = support.require_in_range(output, y[rows, q], runs.labels.take(rows))
    return y


def _variables(
    runs: Runs, declared: Sequence[Marginal | None], groups: Groups | None
) -> tuple[Variables, list[Notice]]:
    """Infer the distributions that were not `declared`, and check the runs against the others."""
    names = _input_names(runs)
    marginals = []
    notices = []
    for name, marginal, column in zip(names, declared, runs.x.T, strict=True):
        draws = column if groups is None else groups.draws(column)
        marginals.append(marginal or _inferred(name, draws))
        if marginal is not None:
            notices += support.check_column(name, marginal, column, runs.labels, len(draws))
    ranged = [output for output in runs.outputs if output.has_range]
    variables = Variables(
        distribution=JointDistribution(names, tuple(marginals)),
        input_units=tuple(variable.unit for variable in runs.inputs),
        inferred=tuple(marginal is None or n in runs.detected for n, marginal in enumerate(declared)),
        outputs=tuple(output.name for output in runs.outputs),
        output_units=tuple(output.unit for output in runs.outputs),
        output_ranges={output.name: Range(output.lower, output.upper) for output in ranged},
    )
    return variables, notices


def _inferred(name: str, column: FloatArray) -> Marginal:
    if 0 < np.ptp(column) < 1 / LARGEST:
        message = f"Input {quote(name)} varies by less than 1e-150. Use a smaller unit."
        raise InputError("not_finite", message, inputs=[name])
    return infer_marginal(column)


def _constant_notices(dataset: Dataset) -> list[Notice]:
    variables = dataset.variables
    notices = []
    if inputs := _constants(dataset.x, variables.inputs):
        for n in variables.categories:
            if variables.inputs[n] in inputs:
                inputs[variables.inputs[n]] = "one level"
        message = f"{_are_constant(inputs)} has no effect in the model, and other values are flagged."
        notices.append(Notice("constant_input", message, inputs=list(inputs)))
    if outputs := _constants(dataset.y, variables.outputs):
        effect = "is predicted as that value, with bounds of zero width unless `joint`"
        message = f"{_are_constant(outputs)} {effect}."
        notices.append(Notice("constant_output", message, outputs=list(outputs)))
    return notices


def _constants(columns: FloatArray, names: Sequence[str]) -> dict[str, str]:
    """Return the value of each column that has only one, as text."""
    least = np.nanmin(columns, axis=0)
    constant = np.flatnonzero(least == np.nanmax(columns, axis=0))
    return {names[n]: f"{least[n]:.10g}" for n in constant.tolist()}


def _are_constant(values: dict[str, str]) -> str:
    if len(values) > 1:
        return f"{quote_all(values)} are constant. Each"
    [(name, value)] = values.items()
    return f"{quote(name)} is constant at {value}. It"
