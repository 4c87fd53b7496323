"""Settles the groups of runs, from what the caller declared and from what x shows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.labels import Labels, as_labels, factorise
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.data.dataset import Dataset, Runs
from conformal_pce.data.detection import GROUPS_FOR_95, detect_groups
from conformal_pce.data.duplicates import mark_duplicates, row_keys
from conformal_pce.data.groups import Groups, KnownGroups, connected
from conformal_pce.distributions.marginal import Marginal
from conformal_pce.errors import InputError

# A number that takes fewer values marks a batch or a revision rather than a design.
_FEWEST_NUMBERED = 3
_SHARE_OF_REPLICATES = 0.2


def find_groups(runs: Runs, declared: Sequence[Marginal | None]) -> Groups | None:
    """Return the groups. If every run is alone in its own, there are none."""
    names = runs.group_names
    groups = None
    if runs.grouping.kind == "declared" and names is not None:
        missing = np.flatnonzero(names == "")
        if len(missing):
            message = f"`groups` has no label for {runs.labels.name(missing)}."
            raise InputError("invalid_groups", message, rows=runs.labels.indices(missing))
        groups = Groups(factorise(names)[0], detected=False)
    elif runs.grouping.kind == "detect":
        groups = detect_groups(runs.x, declared)
        numbered = None if names is None else _by_run_number(runs.x, names)
        if numbered:
            keys = numbered.labels if groups is None else connected(numbered.labels, groups.labels)
            if len(np.unique(keys)) >= _FEWEST_NUMBERED:
                groups = Groups.of(keys, detected=True)
    return groups if groups and len(groups) < len(runs) else None


def unrounded(dataset: Dataset, new: Runs) -> Runs:
    """Give new runs the very inputs of a known group, where they repeat those with other rounding.

    As a group of its own, such a copy would vouch for its original, and narrow the bounds for new groups.
    """
    x = KnownGroups.of(dataset.groups, dataset.x).unrounded(new.x) if dataset.groups else new.x
    moved = x != new.x
    if not moved.any():
        return new
    rows = np.flatnonzero(moved.any(axis=1))
    inputs = [dataset.variables.inputs[n] for n in np.flatnonzero(moved.any(axis=0))]
    message = (
        f"The inputs in {new.labels.name(rows)} differ from those of earlier groups only by rounding, so "
        "those groups' own values were used."
    )
    notice = Notice("groups_joined", message, rows=new.labels.indices(rows), inputs=inputs)
    return replace(new, x=x).warned(notice)


def names_with(dataset: Dataset, new: Runs) -> Labels | None:
    """Return the `group_names` of a dataset's runs followed by the new ones.

    Where inputs identify a group, they link new runs to old ones, since a new file may count from 1 again.
    """
    if dataset.grouping.kind == "none" and new.group_names is None:
        return None
    declared_names = dataset.group_names if dataset.grouping.kind == "declared" else None
    if dataset.groups is None and declared_names is None and new.group_names is None:
        return None
    x = np.vstack([dataset.x, new.x])
    old = len(dataset)
    columns = KnownGroups.of(dataset.groups, dataset.x).columns if dataset.groups else np.empty(0, np.int64)
    if declared_names is not None and not len(columns):
        if new.group_names is None or new.grouping.kind != "declared":
            message = "This surrogate's runs were sent in groups. Send `groups` for the new runs too."
            raise InputError("missing_field", message)
        return np.concatenate([declared_names, new.group_names])
    partitions = [np.full(len(x), -1), np.full(len(x), -1)]
    partitions[0][:old] = dataset.groups.labels if dataset.groups else np.arange(old)
    if added := find_groups(new, dataset.variables.declared):
        partitions[1][old:] = added.labels
    if len(columns):
        partitions.append(Groups.of(row_keys(x[:, columns]), detected=True).labels)
    return as_labels(connected(*partitions).tolist())


def reused_name_notices(dataset: Dataset, new: Runs) -> list[Notice]:
    """Warn where labels alone join new runs to old groups, since a new file may count from 1 again."""
    if dataset.group_names is None or new.group_names is None or new.grouping.kind != "declared":
        return []
    if dataset.groups and len(KnownGroups.of(dataset.groups, dataset.x).columns):
        return []
    reused = set(dataset.group_names) & set(new.group_names)
    if not reused:
        return []
    rows = [row for row, name in enumerate(new.group_names) if name in reused]
    message = (
        f"The new runs labelled {quote_all(sorted(reused))} joined the earlier groups of those names. "
        "If they are new groups, give them new labels."
    )
    return [Notice("groups_joined", message, rows=new.labels.indices(rows))]


def replicate_notices(runs: Runs, declared: Sequence[Marginal | None]) -> list[Notice]:
    """Warn if many runs that are in no group share their inputs but not their results. They are kept."""
    rows = np.flatnonzero(mark_duplicates(runs.x))
    if len(rows) < _SHARE_OF_REPLICATES * len(runs):
        return []
    message = (
        f"The inputs of earlier runs recur, with other results, in {runs.labels.name(rows)}. These runs are "
        "kept, but they vouch for each other, so at new inputs the accuracy can be worse and the bounds too "
        "narrow. Validate on fresh runs, or send one run for each point."
    )
    detectable = runs.grouping.kind != "detect" and detect_groups(runs.x, declared)
    remedy = {"groups": True} if detectable else None
    return [Notice("repeated_inputs", message, rows=runs.labels.indices(rows), remedy=remedy)]


def group_notices(dataset: Dataset) -> list[Notice]:
    """Say that groups were found, and if they are too few for the usual bounds."""
    groups = dataset.groups
    if groups is None:
        return []
    count = len(groups)
    notices = []
    if groups.detected:
        shared = [dataset.variables.inputs[n] for n in groups.shared(dataset.x)]
        sharing = f" that each share {quote_all(shared)}" if shared else ""
        message = (
            f"The {len(dataset):,} runs form {count:,} groups{sharing}. Runs of one group vouch for "
            "each other, so the accuracy, and the bounds for new groups, come from leaving whole groups "
            "out. Set `groups` to name them yourself, or to false."
        )
        notices.append(Notice("grouped_runs", message, inputs=shared))
    if count < GROUPS_FOR_95:
        message = (
            f"95% bounds for a new group need {GROUPS_FOR_95} groups, and there are {count}. The widest "
            f"bounds aim at {count / (count + 1):.1%}. Run more groups: more runs within these do not help."
        )
        notices.append(Notice("few_groups", message))
    return notices


def _by_run_number(x: FloatArray, names: Labels) -> Groups | None:
    """Files that were joined repeat their run numbers too, but in rows that lie apart and share nothing."""
    labels = np.where(names == "", -1 - np.arange(len(names)), factorise(names)[0])
    groups = Groups.of(labels, detected=True)
    together = np.count_nonzero(np.diff(groups.labels)) == len(groups) - 1
    return groups if len(groups) < len(x) and (together or len(groups.shared(x))) else None
