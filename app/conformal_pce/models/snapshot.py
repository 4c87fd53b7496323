"""A surrogate as plain JSON and named arrays: what the registry stores and what an export carries.

A change here that an earlier release could not read needs a new `FORMAT_VERSION`, and `restore` must go
on reading every earlier one.
"""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from conformal_pce.common.messages import Notice
from conformal_pce.data.stored import DatasetSpec, capture_dataset, invalid_model, restore_dataset
from conformal_pce.models import leave_one_out
from conformal_pce.models.base import State
from conformal_pce.models.cross_validated import model as cross_validated
from conformal_pce.models.options import Options
from conformal_pce.models.trained import Trained

FORMAT_VERSION = 2
_MODEL, _BY_GROUP = "model.", "by_group."


@dataclass(frozen=True, kw_only=True)
class _Spec(DatasetSpec):
    options: Options
    warnings: tuple[Notice, ...]
    model: dict[str, Any]
    by_group: dict[str, Any] | None = None


def capture(trained: Trained) -> State:
    """Return everything that `restore` needs."""
    (own, arrays), states = capture_dataset(trained.dataset), [model.state() for model in trained.models]
    by_group = states[1].spec if trained.by_group else None
    spec = _Spec(
        **own, options=trained.options, warnings=trained.warnings, model=states[0].spec, by_group=by_group
    )
    for prefix, state in zip((_MODEL, _BY_GROUP), states, strict=False):
        arrays |= {prefix + name: array for name, array in state.arrays.items()}
    return State(msgspec.to_builtins(spec), arrays)


def restore(state: State) -> Trained:
    """Rebuild a surrogate with no fitting. The state may come from a user, so all of it is checked."""
    try:
        spec = msgspec.convert(state.spec, _Spec)
    except msgspec.ValidationError as error:
        raise invalid_model(str(error)[:200]) from None
    if not all(
        own.dtype in (np.float64, np.int64) and np.isfinite(own).all() for own in state.arrays.values()
    ):
        raise invalid_model("its arrays must hold finite numbers")
    dataset, options = restore_dataset(spec, state.arrays, spec.warnings), spec.options
    if (dataset.groups is None) != (spec.by_group is None):
        raise invalid_model("its groups and their calibration must come together")
    rows, groups = (
        State(
            own or {},
            {name.removeprefix(prefix): a for name, a in state.arrays.items() if name.startswith(prefix)},
        )
        for prefix, own in ((_MODEL, spec.model), (_BY_GROUP, spec.by_group))
    )
    if options.solver != "ols":
        by_group = cross_validated.restore(groups, dataset, dataset.groups) if dataset.groups else None
        return Trained(dataset, options, cross_validated.restore(rows, dataset), by_group)
    if options.degree is None:
        raise invalid_model("least squares needs its degree")
    model = leave_one_out.restore(rows, dataset, options)
    return Trained(
        dataset, options, model, leave_one_out.restore_by_group(groups, model) if dataset.groups else None
    )
