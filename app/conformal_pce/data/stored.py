"""A dataset as plain JSON and named arrays, as a model, an export and a waiting job all hold it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.labels import as_labels, factorise
from conformal_pce.common.messages import BY_INDEX, Notice
from conformal_pce.data import support
from conformal_pce.data.dataset import Dataset, Grouping, output_sets
from conformal_pce.data.groups import Groups
from conformal_pce.data.screening import MOST_FITS
from conformal_pce.data.variables import VariablesSpec
from conformal_pce.errors import InputError

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, kw_only=True)
class DatasetSpec(VariablesSpec):
    """Format 1 lacks the fields that have defaults, and so has no `grouping`.

    The array `groups` has each row's group, if there are any. Declared groups have `group_names`.
    The array `missing` has the flat indices of any results that are missing, where `y` holds 0.
    """

    exchangeable: bool
    grouping: Grouping | None = None
    group_names: tuple[str, ...] | None = None
    failed_values: tuple[float, ...] = ()
    ignored: tuple[str, ...] = ()


def capture_dataset(dataset: Dataset) -> tuple[dict[str, Any], Arrays]:
    """Return the fields of a `DatasetSpec`, and the arrays."""
    names = None if dataset.group_names is None else factorise(dataset.group_names)[1]
    own = {"exchangeable": dataset.exchangeable, "grouping": dataset.grouping, "group_names": names}
    arrays: Arrays = {"x": dataset.x, "y": dataset.y} | (
        {"groups": dataset.groups.labels} if dataset.groups else {}
    )
    if len(missing := np.flatnonzero(np.isnan(dataset.y))):
        arrays |= {"y": np.nan_to_num(dataset.y), "missing": missing}
    return vars(dataset.variables.spec()) | own | {
        "failed_values": dataset.failed_values,
        "ignored": dataset.ignored,
    }, arrays


def restore_dataset(spec: DatasetSpec, arrays: Arrays, warnings: Sequence[Notice]) -> Dataset:
    """Rebuild a dataset. It may come from a user, so all of it is checked."""
    x, y = (arrays.get(name, np.empty(0)).astype(np.float64, copy=False) for name in "xy")
    rows = len(x) if x.ndim else 0
    fitting = x.shape == (rows, len(spec.inputs)) and y.shape == (rows, len(spec.outputs))
    if not (fitting and rows > 1 and x.size and y.size and len(spec.output_units) == len(spec.outputs)):
        raise invalid_model("x and y do not fit its inputs and outputs")
    variables, grouping = spec.build(), spec.grouping or Grouping()
    if "missing" in arrays:
        y = np.where(np.isin(np.arange(y.size), arrays["missing"]).reshape(y.shape), np.nan, y)
        if (
            np.isnan(y).all(axis=1).any()
            or np.isfinite(y).sum(axis=0).min() < 2
            or len(output_sets(y)) > MOST_FITS
        ):
            raise invalid_model("too many of its results are missing")
    if any(not np.isin(x[:, n], own.levels).all() for n, own in variables.categories.items()):
        raise invalid_model("its runs do not fit their levels")
    if not variables.output_ranges.keys() <= set(variables.outputs) or (abs(variables.clip(y) - y) > 0).any():
        raise invalid_model("its results do not fit their ranges")
    support.require_finite(x, variables.inputs, BY_INDEX)
    for name, marginal, column in zip(variables.inputs, variables.marginals, x.T, strict=True):
        support.require_positive(name, marginal, column, BY_INDEX)
    labels = arrays.get("groups", np.arange(rows))
    groups = Groups.of(labels.ravel(), detected=grouping.kind != "declared")
    numbered = labels.shape == (rows,) and np.array_equal(labels, groups.labels) and len(groups) > 1
    if not numbered or len(spec.group_names or groups) != len(groups):
        raise invalid_model("its groups do not fit its runs")
    return Dataset(
        x=x,
        y=y,
        warnings=tuple(warnings),
        grouping=grouping,
        failed_values=spec.failed_values,
        ignored=spec.ignored,
        group_names=as_labels(spec.group_names)[groups.labels] if spec.group_names else None,
        variables=variables,
        exchangeable=spec.exchangeable,
        groups=groups if len(groups) < rows else None,
    )


def invalid_model(fault: str) -> InputError:
    """The error for a stored surrogate that cannot be used."""
    return InputError("invalid_model", f"This is not a valid surrogate: {fault}.")
