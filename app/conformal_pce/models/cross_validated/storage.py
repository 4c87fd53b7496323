"""The stored form of a cross-validated model, and the checks on one that is read back.

`spec["members"]` lists each fold model's components, as the sizes and single numbers of `_Header`. Each array
of the state joins the field of that name over all components, in order and row by row. The whitener is stored
as its lower part, and the output scales as `units`. `labels`, `residuals` and `scales` belong to the
training rows. `stored_expansions` has the kinds of expansion.

`spec["marginals"]` lists, for each fold, the distributions that it inferred for the undeclared inputs.
If `spec["fenced"]`, the arrays whose names start with `fence_` hold the fold models' `Fences`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.conformal.constants import BoundsConstants
from conformal_pce.conformal.fences import Fences
from conformal_pce.conformal.local_scale import LocalScale
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.groups import Groups
from conformal_pce.data.variables import Variables
from conformal_pce.distributions import Marginal, marginal_from_spec
from conformal_pce.models.base import State
from conformal_pce.models.cross_validated.component import Component, FoldModel, evaluate
from conformal_pce.models.cross_validated.reader import Reader, invalid, require_valid
from conformal_pce.models.cross_validated.stored_expansions import Setting, StoredExpansion, stored_form
from conformal_pce.pce.expansion import lower_part
from conformal_pce.pce.solution import MOST_INDUCING

_COMPONENT_ARRAYS = ("outputs", "weights", "loadings", "offsets")
_ANGLE_ARRAYS = ("origin", "rate", "gain", "phase")
_SCALE_ARRAYS = ("least", "greatest", "trend", "stretch", "sites", "totals", "masses")


@dataclass(frozen=True)
class Fitted:
    """The fold models, the fold of each row, and the (M, Q) held-out residuals with their adaptive scales."""

    fold_models: tuple[FoldModel, ...]
    labels: IntArray
    residuals: FloatArray
    scales: FloatArray
    fences: Fences | None
    constants: BoundsConstants


_Size = Annotated[int, msgspec.Meta(ge=0, le=2**31)]
_Count = Annotated[int, msgspec.Meta(ge=1, le=2**31)]
_Number = Annotated[float, msgspec.Meta(gt=-1e300, lt=1e300)]


class _Header(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """The whitener is `directions` by `inducing`."""

    expansion: StoredExpansion
    outputs: _Count
    functions: _Count
    latents: _Count
    inducing: Annotated[int, msgspec.Meta(ge=1, le=MOST_INDUCING)] = msgspec.field(name="anchors")
    directions: _Count
    sites: _Size
    ceiling: Annotated[float, msgspec.Meta(gt=-700, lt=700)] | None
    noise: Annotated[float, msgspec.Meta(gt=0, lt=1e300)]
    intercept: _Number = msgspec.field(name="level")
    power: _Number


class _Spec(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    kind: Literal["cross-validated"]
    fold_models: list[list[_Header]] = msgspec.field(name="members")
    marginals: list[list[dict[str, Any]]]
    fenced: bool
    constants: BoundsConstants


def write(fitted: Fitted, variables: Variables) -> State:
    """Return the state."""
    pieces: dict[str, list[NDArray[Any]]] = defaultdict(list)
    for fold_model in fitted.fold_models:
        for component in fold_model:
            for name, array in _arrays(component).items():
                pieces[name].append(array.ravel())
    arrays = {name: np.concatenate(flattened) for name, flattened in pieces.items()}
    arrays |= {"labels": fitted.labels, "residuals": fitted.residuals, "scales": fitted.scales}
    if fitted.fences:
        arrays |= {f"fence_{name}": array.ravel() for name, array in vars(fitted.fences).items()}
    spec = _Spec(
        kind="cross-validated",
        fold_models=[list(map(_header, fold_model)) for fold_model in fitted.fold_models],
        marginals=[inferred_specs(model[0].marginals, variables) for model in fitted.fold_models[:-1]],
        fenced=fitted.fences is not None,
        constants=fitted.constants,
    )
    return State(msgspec.to_builtins(spec), arrays)


def inferred_specs(marginals: Sequence[Marginal], variables: Variables) -> list[dict[str, Any]]:
    """Return, as JSON, those of a fold's marginals that belong to undeclared inputs."""
    pairs = zip(marginals, variables.declared, strict=True)
    return [marginal.spec() for marginal, declared in pairs if not declared]


def _header(component: Component) -> _Header:
    scale = component.local_scale
    return _Header(
        expansion=stored_form(component.expansion),
        outputs=len(component.outputs),
        functions=len(component.expansion),
        latents=len(component.loadings),
        inducing=component.whitener.shape[1],
        directions=len(component.whitener),
        sites=len(scale.sites),
        ceiling=component.ceiling,
        noise=float(component.noise),
        intercept=scale.intercept,
        power=scale.power,
    )


def _arrays(component: Component) -> dict[str, NDArray[Any]]:
    arrays = {name: getattr(component, name) for name in _COMPONENT_ARRAYS}
    arrays |= {name: getattr(component.angles, name) for name in _ANGLE_ARRAYS}
    arrays |= {name: getattr(component.local_scale, name) for name in _SCALE_ARRAYS}
    arrays |= {"units": component.output_scales, "whitener": component.packed_whitener}
    _, expansion_arrays = component.expansion.state()
    return arrays | expansion_arrays


def read(state: State, dataset: Dataset, groups: Groups | None) -> Fitted:
    """Check a state and rebuild what it holds."""
    try:
        spec = msgspec.convert(state.spec, _Spec)
    except msgspec.ValidationError as error:
        raise invalid(str(error)[:200]) from None
    folds = len(spec.fold_models) - 1
    require_valid(
        2 <= folds <= len(dataset), "it needs from 2 folds to one for each row, and one of all rows"
    )
    reader = Reader(state.arrays)
    labels = _labels(reader, len(dataset), folds, groups)
    residuals = reader.numbers("residuals", *dataset.y.shape)
    scales = reader.numbers("scales", *dataset.y.shape, least=1e-305)
    fold_models = tuple(
        _fold_model(headers, reader, marginals, dataset)
        for headers, marginals in zip(spec.fold_models, _marginals(spec, dataset.variables), strict=True)
    )
    fences = _fences(reader, len(fold_models), dataset) if spec.fenced else None
    reader.finish()
    for fold, fold_model in enumerate(fold_models):
        training_row = (labels != fold).argmax()
        with np.errstate(all="ignore"):
            probe = evaluate(fold_model, dataset.x[[training_row]], adaptive=True)
        require_valid(np.isfinite(probe).all(), "it overflows at its own training rows")
    return Fitted(fold_models, labels, residuals, scales, fences, spec.constants)


def _labels(reader: Reader, rows: int, folds: int, groups: Groups | None) -> IntArray:
    labels = reader.integers("labels", rows, below=folds)
    require_valid(len(np.unique(labels)) == folds, "a fold is empty")
    if groups:
        fold_of_group = labels[groups.representatives]
        require_valid(np.array_equal(labels, fold_of_group[groups.labels]), "a group is split")
    return labels


def _fences(reader: Reader, count: int, dataset: Dataset) -> Fences:
    inputs = dataset.x.shape[1]
    outputs = dataset.y.shape[1]
    fences = Fences(
        reader.numbers("fence_middles", count, inputs),
        reader.numbers("fence_steepness", count, inputs, least=0.0),
        reader.numbers("fence_ends", count, 2, outputs),
        reader.numbers("fence_margins", count, 2, outputs, least=0.0),
    )
    require_valid(np.all(fences.ends.sum(axis=1) >= 0), "the range of a fence is empty")
    return fences


def _marginals(spec: _Spec, variables: Variables) -> list[Sequence[Marginal]]:
    """Each fold's distributions, and last those of the whole model."""
    expected = [variables.declared.count(None)] * (len(spec.fold_models) - 1)
    require_valid(
        list(map(len, spec.marginals)) == expected, "its folds' distributions do not fit its inputs"
    )
    by_fold = []
    for specs in spec.marginals:
        inferred = map(marginal_from_spec, specs)
        by_fold.append([declared or next(inferred) for declared in variables.declared])
    return [*by_fold, variables.marginals]


def _fold_model(
    headers: list[_Header], reader: Reader, marginals: Sequence[Marginal], dataset: Dataset
) -> FoldModel:
    outputs = dataset.y.shape[1]
    require_valid(1 <= len(headers) <= outputs, "a fold model has too few or too many components")
    components = tuple(_component(header, reader, marginals, dataset) for header in headers)
    covered = np.sort(np.concatenate([component.outputs for component in components]))
    require_valid(np.array_equal(covered, np.arange(outputs)), "a fold model does not hold each output once")
    return components


def _check_sizes(header: _Header, rows: int) -> None:
    """Check the sizes against each other, before anything of those sizes is allocated."""
    agree = (
        header.directions <= header.inducing <= header.functions
        and header.latents <= header.outputs
        and header.sites <= rows
        and (header.ceiling is None or header.outputs == 1)
    )
    require_valid(agree, "the sizes of a component do not agree")


def _component(header: _Header, reader: Reader, marginals: Sequence[Marginal], dataset: Dataset) -> Component:
    _check_sizes(header, len(dataset))
    logged_inputs = np.array([marginal.coordinate.log for marginal in marginals])
    angles = AngleMap(logged_inputs, *(reader.numbers(name, len(marginals)) for name in _ANGLE_ARRAYS))
    setting = Setting(
        functions=header.functions,
        logged=header.ceiling is not None,
        marginals=marginals,
        angles=angles,
        x=dataset.x,
    )
    return Component(
        outputs=reader.integers("outputs", header.outputs, below=dataset.y.shape[1]),
        marginals=marginals,
        angles=angles,
        expansion=header.expansion.read(reader, setting),
        weights=reader.numbers("weights", header.functions, header.latents),
        loadings=reader.numbers("loadings", header.latents, header.outputs),
        offsets=reader.numbers("offsets", header.outputs),
        ceiling=header.ceiling,
        whitener=_whitener(header, reader),
        noise=header.noise,
        local_scale=_local_scale(header, reader, len(marginals) + 1),
        output_scales=reader.numbers("units", header.outputs, least=1e-200),
    )


def _whitener(header: _Header, reader: Reader) -> FloatArray:
    lower = lower_part(header.directions, header.inducing)
    whitener = np.zeros(lower.shape)
    whitener[lower] = reader.numbers("whitener", int(lower.sum()))
    return whitener


def _local_scale(header: _Header, reader: Reader, coordinates: int) -> LocalScale:
    scale = LocalScale(
        least=reader.numbers("least", coordinates),
        greatest=reader.numbers("greatest", coordinates),
        intercept=header.intercept,
        power=header.power,
        trend=reader.numbers("trend", coordinates),
        stretch=reader.numbers("stretch", coordinates),
        sites=reader.numbers("sites", header.sites, coordinates),
        totals=reader.numbers("totals", header.sites, least=0.0),
        masses=reader.numbers("masses", header.sites, least=0.0),
    )
    require_valid(np.all(scale.least <= scale.greatest), "the range of an error scale is empty")
    return scale
