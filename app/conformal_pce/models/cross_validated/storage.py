"""The stored form of a cross-validated model, and the checks on one that is read back.

`spec["members"]` lists each fold model's components, as the sizes and single numbers of `_Header`. Each array
of the state joins the field of that name over all components, in order and row by row. The whitener is stored
as its lower part, and the output scales as `units`. `labels`, `residuals` and `scales` belong to the
training rows.

`spec["marginals"]` lists, for each fold, the distributions that it inferred for the undeclared inputs.
If `spec["fenced"]`, the arrays whose names start with `fence_` hold the fold models' `Fences`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from conformal_pce.bayesian.kernel import Kernel, Sections
from conformal_pce.bayesian.modes import Modes
from conformal_pce.bayesian.posterior import MOST_FUNCTIONS
from conformal_pce.bayesian.tuning import HIGHEST_DEGREE
from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.conformal.fences import Fences
from conformal_pce.conformal.local_scale import LocalScale
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.groups import Groups
from conformal_pce.data.variables import Variables
from conformal_pce.distributions import Marginal, marginal_from_spec
from conformal_pce.errors import InputError
from conformal_pce.models.base import State
from conformal_pce.models.cross_validated.component import Component, FoldModel, evaluate
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.expansion import Expansion, lower_part
from conformal_pce.pce.solution import MOST_INDUCING

_MAP = ("origin", "rate", "gain", "phase")
_SCALE = ("least", "greatest", "trend", "stretch", "sites", "totals", "masses")


@dataclass(frozen=True)
class Fitted:
    """The fold models, the fold of each row, and the (M, Q) held-out residuals with their adaptive scales."""

    fold_models: tuple[FoldModel, ...]
    labels: IntArray
    residuals: FloatArray
    scales: FloatArray
    fences: Fences | None


_Size = Annotated[int, msgspec.Meta(ge=0, le=2**31)]
_Count = Annotated[int, msgspec.Meta(ge=1, le=2**31)]
_Number = Annotated[float, msgspec.Meta(gt=-1e300, lt=1e300)]


class _Header(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """`degree` is J, or None for terms. `modes` is the number of shapes per input, or None if not modes.

    The whitener is `directions` by `inducing`, and square if the first is None.
    """

    outputs: _Count
    functions: _Count
    latents: _Count
    inducing: Annotated[int, msgspec.Meta(ge=1, le=MOST_INDUCING)] = msgspec.field(name="anchors")
    directions: _Count | None = None
    sites: _Size
    degree: Annotated[int, msgspec.Meta(ge=0, le=HIGHEST_DEGREE)] | None = None
    modes: _Size | None = None
    ceiling: Annotated[float, msgspec.Meta(gt=-700, lt=700)] | None
    noise: Annotated[float, msgspec.Meta(gt=0, lt=1e300)]
    level: _Number
    power: _Number


class _Spec(msgspec.Struct, forbid_unknown_fields=True):
    kind: Literal["cross-validated"]
    fold_models: list[list[_Header]] = msgspec.field(name="members")
    marginals: list[list[dict[str, Any]]] | None = None
    fenced: bool = False


def write(fitted: Fitted, variables: Variables) -> State:
    """Return the state."""
    pieces: dict[str, list[NDArray[Any]]] = defaultdict(list)
    for component in (component for fold_model in fitted.fold_models for component in fold_model):
        for name, array in _arrays(component).items():
            pieces[name].append(array.ravel())
    arrays = {name: np.concatenate(own) for name, own in pieces.items()}
    arrays |= {"labels": fitted.labels, "residuals": fitted.residuals, "scales": fitted.scales}
    if fitted.fences:
        arrays |= {f"fence_{name}": array.ravel() for name, array in vars(fitted.fences).items()}
    headers = [list(map(_header, fold_model)) for fold_model in fitted.fold_models]
    marginals = [
        [
            own.spec()
            for own, given in zip(fold_model[0].marginals, variables.declared, strict=True)
            if not given
        ]
        for fold_model in fitted.fold_models[:-1]
    ]
    return State(
        msgspec.to_builtins(_Spec("cross-validated", headers, marginals, bool(fitted.fences))), arrays
    )


def _header(component: Component) -> _Header:
    scale, sizes = component.local_scale, component.expansion.state()[0]
    return _Header(
        outputs=len(component.outputs),
        functions=len(component.expansion),
        latents=len(component.loadings),
        inducing=component.whitener.shape[1],
        directions=len(component.whitener),
        sites=len(scale.sites),
        degree=sizes.get("degree"),
        modes=sizes.get("modes"),
        ceiling=component.ceiling,
        noise=float(component.noise),
        level=scale.level,
        power=scale.power,
    )


def _arrays(component: Component) -> dict[str, NDArray[Any]]:
    arrays = {name: getattr(component, name) for name in ("outputs", "weights", "loadings", "offsets")}
    arrays |= {name: getattr(component.angles, name) for name in _MAP}
    arrays |= {name: getattr(component.local_scale, name) for name in _SCALE}
    arrays |= {"units": component.output_scales, "whitener": component.packed_whitener}
    return arrays | component.expansion.state()[1]


class _Reader:
    """Hands out the next numbers of each array."""

    def __init__(self, arrays: dict[str, NDArray[Any]]) -> None:
        self._left = {name: np.asarray(array).ravel() for name, array in arrays.items()}

    def numbers(self, name: str, *shape: int, least: float = -np.inf) -> FloatArray:
        values = self._take(name, shape, "fi").astype(np.float64)
        _require(bool(np.all(np.isfinite(values) & (values >= least))), f"a value in {name} is out of range")
        return values

    def integers(self, name: str, *shape: int, below: int | IntArray) -> IntArray:
        values = self._take(name, shape, "i").astype(np.int64)
        _require(bool(np.all((values >= 0) & (values < below))), f"an index in {name} is out of range")
        return values

    def finish(self) -> None:
        _require(not any(len(left) for left in self._left.values()), "it has numbers that no component uses")

    def _take(self, name: str, shape: tuple[int, ...], kinds: str) -> NDArray[Any]:
        left, count = self._left.get(name, np.empty(0)), prod(shape)
        _require(len(left) >= count, f"{name} is missing or too short")
        _require(left.dtype.kind in kinds, f"{name} holds the wrong type of number")
        self._left[name] = left[count:]
        return left[:count].reshape(shape)


def read(state: State, dataset: Dataset, groups: Groups | None) -> Fitted:
    """Check a state and rebuild what it holds."""
    x, y = dataset.x, dataset.y
    try:
        spec = msgspec.convert(state.spec, _Spec)
    except msgspec.ValidationError as error:
        raise _invalid(str(error)[:200]) from None
    listed = spec.fold_models
    _require(3 <= len(listed) <= len(y) + 1, "it needs from 2 folds to one for each row, and one of all rows")
    reader = _Reader(state.arrays)
    labels = reader.integers("labels", len(y), below=len(listed) - 1)
    _require(len(np.unique(labels)) == len(listed) - 1, "a fold is empty")
    _require(
        not groups or np.array_equal(labels, labels[groups.representatives][groups.labels]),
        "a group is split",
    )
    residuals, scales = (
        reader.numbers("residuals", *y.shape),
        reader.numbers("scales", *y.shape, least=1e-305),
    )
    fold_models = tuple(
        _fold_model(own, reader, marginals, x, y.shape[1])
        for own, marginals in zip(listed, _marginals(spec, dataset.variables), strict=True)
    )
    fences = _fences(reader, len(listed), x.shape[1], y.shape[1]) if spec.fenced else None
    reader.finish()
    for fold, fold_model in enumerate(fold_models):
        with np.errstate(all="ignore"):
            probe = evaluate(fold_model, x[[(labels != fold).argmax()]], adaptive=True)
        _require(bool(np.isfinite(probe).all()), "it overflows at its own training rows")
    return Fitted(fold_models, labels, residuals, scales, fences)


def _fences(reader: _Reader, count: int, inputs: int, outputs: int) -> Fences:
    fences = Fences(
        reader.numbers("fence_middles", count, inputs),
        reader.numbers("fence_steepness", count, inputs, least=0.0),
        reader.numbers("fence_ends", count, 2, outputs),
        reader.numbers("fence_margins", count, 2, outputs, least=0.0),
    )
    _require(bool(np.all(fences.ends.sum(axis=1) >= 0)), "the range of a fence is empty")
    return fences


def _marginals(spec: _Spec, variables: Variables) -> list[Sequence[Marginal]]:
    """In format 1, every fold had the distributions that were inferred from all the rows."""
    if spec.marginals is None:
        return [variables.marginals] * len(spec.fold_models)
    sizes = [variables.declared.count(None)] * (len(spec.fold_models) - 1)
    _require(list(map(len, spec.marginals)) == sizes, "its folds' distributions do not fit its inputs")
    inferred = [map(marginal_from_spec, own) for own in spec.marginals]
    return [*([given or next(own) for given in variables.declared] for own in inferred), variables.marginals]


def _fold_model(
    headers: list[_Header], reader: _Reader, marginals: Sequence[Marginal], x: FloatArray, outputs: int
) -> FoldModel:
    _require(1 <= len(headers) <= outputs, "a fold model has too few or too many components")
    components = tuple(_component(_checked(own, len(x)), reader, marginals, x, outputs) for own in headers)
    covered = np.sort(np.concatenate([component.outputs for component in components]))
    _require(np.array_equal(covered, np.arange(outputs)), "a fold model does not hold each output once")
    return components


def _checked(head: _Header, rows: int) -> _Header:
    """Check the sizes against each other, before anything of those sizes is allocated."""
    agree = (
        (head.directions or 0) <= head.inducing <= head.functions
        and head.latents <= head.outputs
        and head.sites <= rows
    )
    if head.degree is None:
        agree = agree and head.functions <= rows and head.modes is None and head.ceiling is None
    else:
        agree = agree and head.functions <= MOST_FUNCTIONS and (head.modes or 0) <= 2 * head.degree + 3
    _require(agree and (head.ceiling is None or head.outputs == 1), "the sizes of a component do not agree")
    return head


def _component(
    head: _Header, reader: _Reader, marginals: Sequence[Marginal], x: FloatArray, outputs: int
) -> Component:
    logged = np.array([marginal.coordinate.log for marginal in marginals])
    angles = AngleMap(logged, *(reader.numbers(name, len(marginals)) for name in _MAP))
    lower = lower_part(head.directions or head.inducing, head.inducing)
    whitener = np.zeros(lower.shape)
    whitener[lower] = reader.numbers("whitener", int(lower.sum()))
    return Component(
        outputs=reader.integers("outputs", head.outputs, below=outputs),
        marginals=marginals,
        angles=angles,
        expansion=_terms(head, reader, marginals)
        if head.degree is None
        else _bayesian(head, reader, angles, x),
        weights=reader.numbers("weights", head.functions, head.latents),
        loadings=reader.numbers("loadings", head.latents, head.outputs),
        offsets=reader.numbers("offsets", head.outputs),
        ceiling=head.ceiling,
        whitener=whitener,
        noise=head.noise,
        local_scale=_scale(head, reader, len(marginals) + 1),
        output_scales=reader.numbers("units", head.outputs, least=1e-200),
    )


def _terms(head: _Header, reader: _Reader, marginals: Sequence[Marginal]) -> Basis:
    past_highest = np.array([marginal.max_degree + 1 for marginal in marginals])
    indices = reader.integers("indices", head.functions, len(marginals), below=past_highest)
    distinct = len(np.unique(indices, axis=0)) == len(indices)
    _require(distinct and not indices[0].any(), "its terms are not a basis that starts with the constant")
    return Basis(marginals, indices)


def _bayesian(head: _Header, reader: _Reader, angles: AngleMap, x: FloatArray) -> Expansion:
    shape = x.shape[1], (head.degree or 0) + 1
    if head.modes is not None:
        shapes = reader.numbers("shapes", shape[0], head.modes, shape[1])
        return Modes(angles, shapes, reader.integers("indices", head.functions, shape[0], below=head.modes))
    product, additive = (reader.numbers(name, *shape, least=0.0) for name in ("product", "additive"))
    _require(bool(np.all(product[:, 0] == 1)), "the prior variance of the constant is not 1")
    rows = reader.integers("rows", head.functions, below=len(x))
    return Sections(Kernel(angles, product, additive), x[rows], rows)


def _scale(head: _Header, reader: _Reader, size: int) -> LocalScale:
    least, greatest, trend, stretch = (reader.numbers(name, size) for name in _SCALE[:4])
    _require(bool(np.all(least <= greatest)), "the range of an error scale is empty")
    sites = reader.numbers("sites", head.sites, size)
    totals, masses = (reader.numbers(name, head.sites, least=0.0) for name in ("totals", "masses"))
    return LocalScale(
        least=least,
        greatest=greatest,
        level=head.level,
        power=head.power,
        trend=trend,
        stretch=stretch,
        sites=sites,
        totals=totals,
        masses=masses,
    )


def _invalid(fault: str) -> InputError:
    return InputError("invalid_model", f"This is not a valid cross-validated model: {fault}.")


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise _invalid(fault)
