"""A dataset as plain JSON and named arrays, as a model, an export and a waiting job all hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.labels import as_labels, factorise
from conformal_pce.common.messages import BY_INDEX, Notice
from conformal_pce.data import support
from conformal_pce.data.dataset import Dataset, Grouping, output_sets
from conformal_pce.data.groups import Groups
from conformal_pce.data.history import History
from conformal_pce.data.screening import MOST_FITS
from conformal_pce.data.variables import Variables, VariablesSpec
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.errors import InputError

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, kw_only=True)
class DatasetSpec(VariablesSpec):
    """Format 1 lacks the fields that have defaults, and so has no `grouping`. Format 4 adds the history.

    The array `groups` has each row's group, if there are any. Declared groups have `group_names`.
    The array `missing` has the flat indices of any results that are missing, where `y` holds 0.

    The array `failed` has the indices of any failed runs among all that were attempted, and `failed_x` their
    inputs. That holds 0 at the flat indices in `failed_unread`. By input, `failed_levels` has the levels that
    only failed runs had, numbered after the surrogate's. The arrays `calibrates` and `fidelity` have an entry
    for each attempted run. Without them, every run is as `exchangeable` says, and has fidelity 0.
    """

    exchangeable: bool
    grouping: Grouping | None = None
    group_names: tuple[str, ...] | None = None
    failed_values: tuple[float, ...] = ()
    ignored: tuple[str, ...] = ()
    failed_levels: dict[str, list[str | bool | float]] = field(default_factory=dict)
    lost_failures: bool | None = None


def capture_dataset(dataset: Dataset) -> tuple[dict[str, Any], Arrays]:
    """Return the fields of a `DatasetSpec`, and the arrays."""
    variables = dataset.variables
    failed_levels = {
        variables.inputs[n]: list(levels.values[len(variables.categories[n].values) :])
        for n, levels in dataset.history.levels.items()
    }
    fields = vars(variables.spec()) | {
        "exchangeable": dataset.exchangeable,
        "grouping": dataset.grouping,
        "group_names": None if dataset.group_names is None else factorise(dataset.group_names)[1],
        "failed_values": dataset.failed_values,
        "ignored": dataset.ignored,
        "failed_levels": failed_levels,
        "lost_failures": dataset.history.lost_failures,
    }
    arrays: Arrays = {"x": dataset.x} | _without_nan(dataset.y, "y", "missing")
    if dataset.groups:
        arrays["groups"] = dataset.groups.labels
    return fields, arrays | _history_arrays(dataset.history, dataset.exchangeable)


def restore_dataset(spec: DatasetSpec, arrays: Arrays, warnings: Sequence[Notice]) -> Dataset:
    """Rebuild a dataset. It may come from a user, so all of it is checked."""
    x = _floats(arrays, "x")
    y = _floats(arrays, "y")
    rows = len(x) if x.ndim else 0
    fitting = x.shape == (rows, len(spec.inputs)) and y.shape == (rows, len(spec.outputs))
    if not (fitting and rows > 1 and x.size and y.size and len(spec.output_units) == len(spec.outputs)):
        raise invalid_model("x and y do not fit its inputs and outputs")
    variables = spec.build()
    if "missing" in arrays:
        y = _with_nan(y, arrays["missing"])
        _check_missing(y)
    _check_runs(x, y, variables)
    grouping = spec.grouping or Grouping()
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
        groups=groups if len(groups) < rows else None,
        history=_restore_history(spec, arrays, variables, warnings),
    )


def invalid_model(fault: str) -> InputError:
    """The error for a stored surrogate that cannot be used."""
    return InputError("invalid_model", f"This is not a valid surrogate: {fault}.")


def _floats(arrays: Arrays, name: str) -> FloatArray:
    return arrays.get(name, np.empty(0)).astype(np.float64, copy=False)


def _without_nan(values: FloatArray, name: str, name_of_gaps: str) -> Arrays:
    """JSON has no NaN, so its places are listed apart."""
    gaps = np.flatnonzero(np.isnan(values))
    return {name: np.nan_to_num(values), name_of_gaps: gaps} if len(gaps) else {name: values}


def _with_nan(values: FloatArray, gaps: NDArray[Any]) -> FloatArray:
    is_gap = np.isin(np.arange(values.size), gaps).reshape(values.shape)
    return np.where(is_gap, np.nan, values)


def _check_missing(y: FloatArray) -> None:
    has_empty_row = np.isnan(y).all(axis=1).any()
    fewest_results = np.isfinite(y).sum(axis=0).min()
    if has_empty_row or fewest_results < 2 or len(output_sets(y)) > MOST_FITS:
        raise invalid_model("too many of its results are missing")


def _check_runs(x: FloatArray, y: FloatArray, variables: Variables) -> None:
    for n, category in variables.categories.items():
        if not np.isin(x[:, n], category.levels).all():
            raise invalid_model("its runs do not fit their levels")
    ranges_have_outputs = variables.output_ranges.keys() <= set(variables.outputs)
    if not ranges_have_outputs or (abs(variables.clip(y) - y) > 0).any():
        raise invalid_model("its results do not fit their ranges")
    support.require_finite(x, variables.inputs, BY_INDEX)
    for name, marginal, column in zip(variables.inputs, variables.marginals, x.T, strict=True):
        support.require_positive(name, marginal, column, BY_INDEX)


def _history_arrays(history: History, exchangeable: bool) -> Arrays:
    arrays: Arrays = {}
    if history.failed.any():
        arrays["failed"] = np.flatnonzero(history.failed)
        arrays |= _without_nan(history.failed_x, "failed_x", "failed_unread")
    if (history.calibrates != exchangeable).any():
        arrays["calibrates"] = history.calibrates.astype(np.int64)
    if history.fidelity.any():
        arrays["fidelity"] = history.fidelity
    return arrays


def _restore_history(
    spec: DatasetSpec, arrays: Arrays, variables: Variables, warnings: Sequence[Notice]
) -> History:
    indices = arrays.get("failed", np.empty(0))
    attempted = len(arrays["x"]) + indices.size
    failed = np.isin(np.arange(attempted), indices)
    failed_x = _floats(arrays, "failed_x") if "failed_x" in arrays else np.empty((0, len(spec.inputs)))
    in_order = np.array_equal(indices, np.flatnonzero(failed))
    if not in_order or failed_x.shape != (indices.size, len(spec.inputs)):
        raise invalid_model("its failed runs do not fit its inputs and its other runs")
    failed_x = _with_nan(failed_x, arrays.get("failed_unread", np.empty(0)))
    levels = _levels_with_failures(spec.failed_levels, variables)
    for n, category in (variables.categories | levels).items():
        positions = failed_x[:, n]
        if not (np.isin(positions, category.levels) | np.isnan(positions)).all():
            raise invalid_model("its failed runs do not fit their levels")

    flags = arrays.get("calibrates", np.full(attempted, spec.exchangeable))
    fidelity = arrays.get("fidelity", np.zeros(attempted, dtype=np.int64))
    if flags.shape != (attempted,) or fidelity.shape != (attempted,) or fidelity.dtype != np.int64:
        raise invalid_model("the roles of its runs do not fit their number")
    calibrates = flags != 0
    if calibrates[~failed].all() != spec.exchangeable or fidelity[calibrates].any():
        raise invalid_model("the roles of its runs contradict each other")
    return History(
        failed=failed,
        calibrates=calibrates,
        fidelity=fidelity,
        failed_x=failed_x,
        levels=levels,
        lost_failures=_lost_failures(spec, arrays, warnings),
    )


def _levels_with_failures(
    failed_levels: Mapping[str, Sequence[str | bool | float]], variables: Variables
) -> dict[int, Categorical]:
    detected = {variables.inputs[n]: n for n in variables.optional}
    if not failed_levels.keys() <= detected.keys():
        raise invalid_model("its failed runs have levels of an input that takes no new ones")
    levels = {}
    for name, further in failed_levels.items():
        n = detected[name]
        try:
            levels[n] = Categorical([*variables.categories[n].values, *further])
        except InputError:
            raise invalid_model("the levels of its failed runs repeat, or are too many") from None
    return levels


def _lost_failures(spec: DatasetSpec, arrays: Arrays, warnings: Sequence[Notice]) -> bool:
    """Before format 4, only a warning remained of failed runs. Missing results account for one such."""
    if spec.lost_failures is not None:
        return spec.lost_failures
    count = sum(notice.code == "failed_runs" for notice in warnings)
    return count > int("missing" in arrays)
