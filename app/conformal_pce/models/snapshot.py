"""A surrogate as plain JSON and named arrays: what the registry stores and what an export carries.

A change here that an earlier release could not read needs a new `FORMAT_VERSION`, and a step in
`upgrade` that brings every earlier format up to it.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
import numpy as np

from conformal_pce.common.messages import Notice
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.stored import DatasetSpec, capture_dataset, invalid_model, restore_dataset
from conformal_pce.models import leave_one_out
from conformal_pce.models.base import State
from conformal_pce.models.cross_validated import model as cross_validated
from conformal_pce.models.fit import Fit
from conformal_pce.models.options import Options
from conformal_pce.models.trained import Trained
from conformal_pce.models.upgrade import upgraded

FORMAT_VERSION = 4


@dataclass(frozen=True, kw_only=True)
class _FitSpec:
    model: dict[str, Any]
    by_group: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class _Spec(DatasetSpec, _FitSpec):
    """The first fit stands at the top. The arrays of the next have the prefix `1.`, and so on.

    Formats 1 to 3 did not state their version here, and are all read as the last of them.
    """

    format_version: Annotated[int, msgspec.Meta(ge=1, le=FORMAT_VERSION)] = 3
    options: Options
    warnings: tuple[Notice, ...]
    further_fits: tuple[_FitSpec, ...] = ()


def capture(trained: Trained) -> State:
    """Return everything that `restore` needs."""
    (own, arrays), fits = capture_dataset(trained.dataset), []
    for index, fit in enumerate(trained.fits):
        states = [model.state() for model in fit.models]
        fits.append(_FitSpec(model=states[0].spec, by_group=states[1].spec if fit.by_group else None))
        for prefix, state in zip(_prefixes(index), states, strict=False):
            arrays |= {prefix + name: array for name, array in state.arrays.items()}
    spec = _Spec(
        **own,
        **vars(fits[0]),
        format_version=FORMAT_VERSION,
        options=trained.options,
        warnings=trained.warnings,
        further_fits=tuple(fits[1:]),
    )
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
    dataset, listed = restore_dataset(spec, state.arrays, spec.warnings), (spec, *spec.further_fits)
    if len(listed) != len(dataset.output_sets):
        raise invalid_model("its fits do not match its missing results")
    fits = []
    for index, (own, part) in enumerate(zip(listed, dataset.parts, strict=True)):
        if (part.groups is None) != (own.by_group is None) or len(part.groups or part) < 2:
            raise invalid_model("its groups and their calibration must come together")
        rows, groups = (
            State(
                model or {},
                {key.removeprefix(prefix): a for key, a in state.arrays.items() if key.startswith(prefix)},
            )
            for prefix, model in zip(_prefixes(index), (own.model, own.by_group), strict=True)
        )
        if spec.format_version < FORMAT_VERSION:
            rows, groups = (State(upgraded(old.spec, part), old.arrays) for old in (rows, groups))
        fits.append(_restore_fit(part, spec.options, rows, groups))
    return Trained(dataset, spec.options, tuple(fits))


def _prefixes(index: int) -> tuple[str, str]:
    start = f"{index}." if index else ""
    return f"{start}model.", f"{start}by_group."


def _restore_fit(part: Dataset, options: Options, rows: State, groups: State) -> Fit:
    if not options.solver_record.closed_form:
        by_group = cross_validated.restore(groups, part, part.groups) if part.groups else None
        return Fit(part, options, cross_validated.restore(rows, part), by_group)
    if options.degree is None:
        raise invalid_model("least squares needs its degree")
    model = leave_one_out.restore(rows, part, options)
    return Fit(part, options, model, leave_one_out.restore_by_group(groups, model) if part.groups else None)
