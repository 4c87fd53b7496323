"""The stored form of a cross-validated model, and the checks on one that is read back.

`spec["members"]` lists each member's parts, as the sizes and single numbers of `_Header`. Each array of
the state joins the field of that name over all parts, in order and row by row. The whitener is stored
as its lower triangle. `labels`, `residuals` and `scales` belong to the training rows.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformal_pce.bayesian.kernel import Kernel, Sections
from conformal_pce.bayesian.modes import Modes
from conformal_pce.bayesian.posterior import MOST_FUNCTIONS
from conformal_pce.bayesian.tuning import HIGHEST_DEGREE
from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.conformal.local_scale import LocalScale
from conformal_pce.distributions import Marginal
from conformal_pce.errors import InputError
from conformal_pce.models.base import State
from conformal_pce.models.cross_validated.component import Component, FoldModel, evaluate
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.solution import MOST_INDUCING, Functions

KIND = "cross-validated"
_MAP = ("origin", "rate", "gain", "phase")
_SCALE = ("least", "greatest", "trend", "stretch", "sites", "totals", "masses")


@dataclass(frozen=True)
class Fitted:
    """The members, the fold of each row, and the (M, Q) held-out residuals with their adaptive scales."""

    fold_models: tuple[FoldModel, ...]
    labels: IntArray
    residuals: FloatArray
    scales: FloatArray


@dataclass(frozen=True)
class _Header:
    """`degree` is J, or None for terms. `modes` is the number of shapes per input, or None if not modes."""

    outputs: int
    functions: int
    latents: int
    inducing: int
    sites: int
    degree: int | None
    modes: int | None
    ceiling: float | None
    noise: float
    level: float
    power: float


def write(fitted: Fitted) -> State:
    """Return the state."""
    pieces: dict[str, list[NDArray[Any]]] = defaultdict(list)
    for component in (component for fold_model in fitted.fold_models for component in fold_model):
        for name, array in _arrays(component).items():
            pieces[name].append(array.ravel())
    arrays = {name: np.concatenate(own) for name, own in pieces.items()}
    arrays |= {"labels": fitted.labels, "residuals": fitted.residuals, "scales": fitted.scales}
    fold_models = [
        [asdict(_header(component)) for component in fold_model] for fold_model in fitted.fold_models
    ]
    return State({"kind": KIND, "members": fold_models}, arrays)


def _header(component: Component) -> _Header:
    degree = None if isinstance(component.functions, Basis) else component.functions.degree
    modes = component.functions.shapes.shape[1] if isinstance(component.functions, Modes) else None
    sizes = len(component.outputs), len(component.functions), len(component.loadings), len(component.whitener)
    scale = component.scale
    return _Header(
        *sizes, len(scale.sites), degree, modes, component.ceiling, component.noise, scale.level, scale.power
    )


def _arrays(component: Component) -> dict[str, NDArray[Any]]:
    arrays = {
        name: getattr(component, name) for name in ("outputs", "weights", "loadings", "offsets", "units")
    }
    arrays |= {name: getattr(component.angles, name) for name in _MAP}
    arrays |= {name: getattr(component.scale, name) for name in _SCALE}
    arrays["whitener"] = component.whitener[np.tri(len(component.whitener), dtype=bool)]
    if isinstance(component.functions, Basis):
        return arrays | {"indices": component.functions.indices}
    if isinstance(component.functions, Modes):
        return arrays | {"indices": component.functions.indices, "shapes": component.functions.shapes}
    kernel = component.functions.kernel
    return arrays | {"rows": component.functions.rows, "product": kernel.product, "additive": kernel.additive}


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
        _require(not any(len(left) for left in self._left.values()), "it has numbers that no part uses")

    def _take(self, name: str, shape: tuple[int, ...], kinds: str) -> NDArray[Any]:
        left, count = self._left.get(name, np.empty(0)), prod(shape)
        _require(len(left) >= count, f"{name} is missing or too short")
        _require(left.dtype.kind in kinds, f"{name} holds the wrong type of number")
        self._left[name] = left[count:]
        return left[:count].reshape(shape)


def read(state: State, marginals: Sequence[Marginal], x: FloatArray, y: FloatArray) -> Fitted:
    """Check a state and rebuild what it holds."""
    listed = state.spec.get("members")
    _require(state.spec.get("kind") == KIND and len(state.spec) == 2, "its kind or its fields are unknown")
    if not isinstance(listed, list) or not 3 <= len(listed) <= len(y) + 1:
        raise _invalid("it needs from 2 folds to one for each row, and a model of all rows")
    reader = _Reader(state.arrays)
    labels = reader.integers("labels", len(y), below=len(listed) - 1)
    _require(len(np.unique(labels)) == len(listed) - 1, "a fold is empty")
    residuals, scales = (
        reader.numbers("residuals", *y.shape),
        reader.numbers("scales", *y.shape, least=1e-305),
    )
    fold_models = tuple(_fold_model(own, reader, marginals, x, y.shape[1]) for own in listed)
    reader.finish()
    for fold, fold_model in enumerate(fold_models):
        with np.errstate(all="ignore"):
            probe = evaluate(fold_model, x[[(labels != fold).argmax()]], adaptive=True)
        _require(bool(np.isfinite(probe).all()), "it overflows at its own training rows")
    return Fitted(fold_models, labels, residuals, scales)


def _fold_model(
    listed: Any, reader: _Reader, marginals: Sequence[Marginal], x: FloatArray, outputs: int
) -> FoldModel:
    _require(isinstance(listed, list) and 1 <= len(listed) <= outputs, "a member has no list of parts")
    components = tuple(
        _component(_checked_header(own, len(x)), reader, marginals, x, outputs) for own in listed
    )
    covered = np.sort(np.concatenate([component.outputs for component in components]))
    _require(np.array_equal(covered, np.arange(outputs)), "a member does not hold each output once")
    return components


def _checked_header(own: Any, rows: int) -> _Header:
    names = {field.name for field in fields(_Header)}
    _require(isinstance(own, dict) and own.keys() == names, "a part has missing or unknown fields")
    head = _Header(**own)
    sizes = head.outputs, head.functions, head.latents, head.inducing, head.sites
    optional = [size for size in (head.degree, head.modes) if size is not None]
    _require(
        all(type(size) is int and size >= 0 for size in (*sizes, *optional)), "a size is not a whole number"
    )
    numbers = head.noise, head.level, head.power, 0.0 if head.ceiling is None else head.ceiling
    usable = all(type(number) in (int, float) and abs(number) < 1e300 for number in numbers)
    _require(usable and head.noise > 0 and abs(head.ceiling or 0) < 700, "a number is out of range")
    fits = 1 <= head.inducing <= min(head.functions, MOST_INDUCING) and 1 <= head.latents <= head.outputs
    _require(fits and head.sites <= rows, "the sizes of a part do not agree")
    if head.degree is None:
        _require(head.functions <= rows and head.modes is None, "the sizes of a part do not agree")
    else:
        _require(head.degree <= HIGHEST_DEGREE and head.functions <= MOST_FUNCTIONS, "a tensor is too large")
        _require((head.modes or 0) <= 2 * head.degree + 3, "a tensor has more modes than degrees")
    lone_bayesian = head.degree is not None and head.outputs == 1
    _require(head.ceiling is None or lone_bayesian, "only a tensor with one output can be logged")
    return head


def _component(
    head: _Header, reader: _Reader, marginals: Sequence[Marginal], x: FloatArray, outputs: int
) -> Component:
    logged = np.array([marginal.coordinate.log for marginal in marginals])
    angles = AngleMap(logged, *(reader.numbers(name, len(marginals)) for name in _MAP))
    whitener = np.zeros((head.inducing, head.inducing))
    whitener[np.tri(head.inducing, dtype=bool)] = reader.numbers(
        "whitener", head.inducing * (head.inducing + 1) // 2
    )
    return Component(
        outputs=reader.integers("outputs", head.outputs, below=outputs),
        angles=angles,
        functions=_terms(head, reader, marginals)
        if head.degree is None
        else _bayesian(head, reader, angles, x),
        weights=reader.numbers("weights", head.functions, head.latents),
        loadings=reader.numbers("loadings", head.latents, head.outputs),
        offsets=reader.numbers("offsets", head.outputs),
        ceiling=None if head.ceiling is None else float(head.ceiling),
        whitener=whitener,
        noise=float(head.noise),
        scale=_scale(head, reader, len(marginals) + 1),
        units=reader.numbers("units", head.outputs, least=1e-200),
    )


def _terms(head: _Header, reader: _Reader, marginals: Sequence[Marginal]) -> Basis:
    past_highest = np.array([marginal.max_degree + 1 for marginal in marginals])
    indices = reader.integers("indices", head.functions, len(marginals), below=past_highest)
    distinct = len(np.unique(indices, axis=0)) == len(indices)
    _require(distinct and not indices[0].any(), "its terms are not a basis that starts with the constant")
    return Basis(marginals, indices)


def _bayesian(head: _Header, reader: _Reader, angles: AngleMap, x: FloatArray) -> Functions:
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
        least, greatest, float(head.level), float(head.power), trend, stretch, sites, totals, masses
    )


def _invalid(fault: str) -> InputError:
    return InputError("invalid_model", f"This is not a valid cross-validated model: {fault}.")


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise _invalid(fault)
