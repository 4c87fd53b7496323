"""Joins new runs to all that a dataset's history holds, so that they can be screened as one table."""

from dataclasses import replace

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, RowLabels, quote_all
from conformal_pce.data.dataset import Dataset, Runs
from conformal_pce.data.failures import Outcomes, find_outcomes
from conformal_pce.data.grouping import names_with, reused_name_notices, unrounded
from conformal_pce.data.variables import Input
from conformal_pce.distributions.categorical import MOST_LEVELS, Categorical


def combine(dataset: Dataset, added: Outcomes) -> Outcomes:
    """Return every run that the dataset's history holds, and then the `added` ones.

    Messages count these "combined rows" from the first. The `rows` of a warning or an error count only the
    added runs, as they were sent.
    """
    history = dataset.history
    new = added.finished_runs()
    new = unrounded(dataset, new).warned(*reused_name_notices(dataset, new))
    finished = ~np.concatenate([history.failed, added.failed])

    inputs, earlier_x = _with_levels_of_failures(dataset, new)
    x = np.vstack([earlier_x, added.runs.x])
    x[finished] = np.vstack([dataset.x, new.x])
    y = np.full((len(x), dataset.y.shape[1]), np.nan)
    y[finished] = np.vstack([dataset.y, new.y])
    group_names = None
    if (names := names_with(dataset, new)) is not None:
        group_names = np.full(len(x), "", dtype=object)
        group_names[finished] = names

    declares_groups = new.grouping.kind == "declared" and dataset.grouping.kind != "declared"
    runs = replace(
        new,
        x=x,
        y=y,
        inputs=inputs,
        grouping=new.grouping if declares_groups else dataset.grouping,
        group_names=group_names,
        labels=RowLabels(noun="combined row", positions=np.arange(len(x)) - len(history)),
    )
    # Together, the runs can show a mark of failure that neither part showed.
    combined = find_outcomes(_without_omitted(runs), explained=True)
    return Outcomes(
        combined.runs,
        (*added.why_failed, *combined.why_failed, *_earlier_failures(dataset)),
        (*added.why_missing, *combined.why_missing, *_earlier_gaps(dataset)),
    )


def _with_levels_of_failures(dataset: Dataset, new: Runs) -> tuple[list[Input], FloatArray]:
    """Return inputs that also have the levels which only earlier failed runs had, and the earlier points.

    The new runs number their own new levels from the same position as those, and may share some.
    """
    inputs = list(new.inputs)
    x = dataset.history.points(dataset.x)
    for n, earlier in dataset.history.levels.items():
        current = Categorical(inputs[n].distribution["values"])
        values = list(current.values)
        renumbered = x[:, n].copy()
        for old in range(len(dataset.variables.categories[n].values), len(earlier.values)):
            position = current.position(earlier.names[old])
            if position is None and len(values) < MOST_LEVELS:
                position = len(values)
                values.append(earlier.values[old])
            renumbered[x[:, n] == old] = np.nan if position is None else position
        x[:, n] = renumbered
        inputs[n] = replace(inputs[n], distribution=Categorical(values).spec())
    return inputs, x


def _without_omitted(runs: Runs) -> Runs:
    """Runs that do not give a level cannot be placed, so the new version does without that input."""
    if not runs.omitted:
        return runs
    names = [str(runs.inputs[n].name) for n in runs.omitted]
    message = (
        f"The new runs have no {quote_all(names)}, so this version does not use it. To keep it, add the runs "
        "to the earlier version with their levels."
    )
    kept = [n for n in range(len(runs.inputs)) if n not in runs.omitted]
    runs = replace(
        runs,
        x=runs.x[:, kept],
        inputs=[runs.inputs[n] for n in kept],
        detected=tuple(new for new, n in enumerate(kept) if n in runs.detected),
        omitted=(),
    )
    return runs.warned(Notice("input_omitted", message, inputs=names))


def _earlier_failures(dataset: Dataset) -> list[str]:
    sentences = []
    if count := int(dataset.history.failed.sum()):
        sentences.append(f"Of the earlier runs, {count:,} failed.")
    if dataset.history.lost_failures:
        sentences.append("Runs failed in a version from an earlier release, which did not keep them.")
    return sentences


def _earlier_gaps(dataset: Dataset) -> list[str]:
    missing = np.isnan(dataset.y)
    if not missing.any():
        return []
    outputs = quote_all(dataset.variables.outputs[q] for q in np.flatnonzero(missing.any(axis=0)))
    return [f"A result in {outputs} is missing in {missing.any(axis=1).sum():,} of the earlier runs."]
