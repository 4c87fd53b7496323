"""A surrogate as plain JSON and named arrays: what the registry stores and what an export carries.

A change here that an earlier release could not read needs a new `FORMAT_VERSION`, and a step in
`upgrade` that brings every earlier format up to it.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.messages import Notice
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.stored import DatasetSpec, capture_dataset, invalid_model, restore_dataset
from conformal_pce.models import leave_one_out
from conformal_pce.models.base import Model, State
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
    dataset_fields, arrays = capture_dataset(trained.dataset)
    fit_specs = []
    for index, fit in enumerate(trained.fits):
        states = [model.state() for model in fit.models]
        fit_specs.append(_FitSpec(model=states[0].spec, by_group=states[1].spec if fit.by_group else None))
        for prefix, state in zip(_prefixes(index), states, strict=False):
            arrays |= {prefix + name: array for name, array in state.arrays.items()}
    spec = _Spec(
        **dataset_fields,
        **vars(fit_specs[0]),
        format_version=FORMAT_VERSION,
        options=trained.options,
        warnings=trained.warnings,
        further_fits=tuple(fit_specs[1:]),
    )
    return State(msgspec.to_builtins(spec), arrays)


def restore(state: State) -> Trained:
    """Rebuild a surrogate with no fitting. The state may come from a user, so all of it is checked."""
    try:
        spec = msgspec.convert(state.spec, _Spec)
    except msgspec.ValidationError as error:
        raise invalid_model(str(error)[:200]) from None
    for array in state.arrays.values():
        if array.dtype not in (np.float64, np.int64) or not np.isfinite(array).all():
            raise invalid_model("its arrays must hold finite numbers")
    dataset = restore_dataset(spec, state.arrays, spec.warnings)
    fit_specs = (spec, *spec.further_fits)
    if len(fit_specs) != len(dataset.output_sets):
        raise invalid_model("its fits do not match its missing results")
    fits = []
    for index, (fit_spec, part) in enumerate(zip(fit_specs, dataset.parts, strict=True)):
        if (part.groups is None) != (fit_spec.by_group is None) or len(part.groups or part) < 2:
            raise invalid_model("its groups and their calibration must come together")
        states = []
        for prefix, model_spec in zip(_prefixes(index), (fit_spec.model, fit_spec.by_group), strict=True):
            if model_spec is None:
                continue
            if spec.format_version < FORMAT_VERSION:
                model_spec = upgraded(model_spec, part)
            states.append(State(model_spec, _arrays_under(prefix, state)))
        fits.append(Fit(part, spec.options, *_restore_models(part, spec.options, *states)))
    return Trained(dataset, spec.options, tuple(fits))


def _prefixes(index: int) -> tuple[str, str]:
    """Those of the arrays of a fit's calibrations, by rows and by groups."""
    start = f"{index}." if index else ""
    return f"{start}model.", f"{start}by_group."


def _arrays_under(prefix: str, state: State) -> dict[str, NDArray[Any]]:
    return {
        name.removeprefix(prefix): array for name, array in state.arrays.items() if name.startswith(prefix)
    }


def _restore_models(
    part: Dataset, options: Options, by_rows: State, by_groups: State | None = None
) -> tuple[Model, Model | None]:
    if not options.solver_record.closed_form:
        return (
            cross_validated.restore(by_rows, part),
            cross_validated.restore(by_groups, part, part.groups) if by_groups else None,
        )
    if options.degree is None:
        raise invalid_model("least squares needs its degree")
    model = leave_one_out.restore(by_rows, part, options)
    return model, leave_one_out.restore_by_group(by_groups, model) if by_groups else None
