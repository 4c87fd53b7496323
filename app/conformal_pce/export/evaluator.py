"""Evaluates a surrogate exported from conformal-pce, with its bounds. It needs only NumPy.

Call `predict(x, significance)`, which is at the end of an exported file with the names and the numbers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


class Result(NamedTuple):
    """The first three are (n,) for one output and (n, Q) for several. `extrapolated` flags each row."""

    prediction: Array
    lower: Array
    upper: Array
    extrapolated: NDArray[np.bool_]


class _Cursor:
    """Reads the table from front to back."""

    def __init__(self, table: Array) -> None:
        self.rest = table

    def array(self, *shape: int) -> Array:
        size = int(np.prod(shape))
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken.reshape(shape)

    def indices(self, *shape: int) -> NDArray[np.int64]:
        return self.array(*shape).astype(np.int64)

    def count(self) -> int:
        return int(self.array())


def evaluate(table: Array, x: ArrayLike, significance: float) -> Result:
    """Predict each row of `x`. Raises ValueError where the service would refuse."""
    cursor = _Cursor(table)
    inputs, outputs, rows, *options = cursor.indices(5).tolist()
    points = np.asarray(x, dtype=np.float64)
    points = points.reshape((-1, 1) if inputs == 1 else (1, -1)) if points.ndim < 2 else points
    if points.shape[1:] != (inputs,) or not points.size or not np.all(np.abs(points) <= 1e150):
        raise ValueError(f"x must be rows of {inputs} finite numbers.")
    steps = cursor.array(rows)
    if not steps[0] <= significance < 1:
        raise ValueError(f"The significance must be at least {steps[0]} and below 1.")
    rank = rows + 1 - int(np.count_nonzero(steps <= significance))
    t, extrapolated = _domain(cursor, points)
    scores, step = cursor.array(rows, outputs), max(1, 2_000_000 // (rows * max(outputs, inputs)))
    with np.errstate(all="ignore"):
        blocks = [
            _bounds(_Cursor(cursor.rest), t[i : i + step], scores, rank, *options)
            for i in range(0, len(t), step)
        ]
    results = np.concatenate(blocks, axis=1)
    if not np.isfinite(results).all():
        raise ValueError("The model overflows, far outside the training runs.")
    results[1:] = np.where(results[1] > results[2], (results[1] + results[2]) / 2, results[1:])
    prediction, lower, upper = results[:, :, 0] if outputs == 1 else results
    return Result(prediction, lower, upper, extrapolated)


def _domain(cursor: _Cursor, x: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return x with logarithms taken where the distributions ask for them, and which rows extrapolate."""
    t, outside = x.copy(), np.zeros(len(x), dtype=bool)
    for n, column in enumerate(x.T):
        logged, lower, upper, width, count = cursor.array(5)
        outside |= (column < lower) | (column > upper)
        if count:
            levels = cursor.array(max(int(count), 0))
            nearest = (
                np.round(column)
                if count < 0
                else levels[np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, column)]
            )
            outside |= abs(column - nearest) > np.minimum(
                5.0001e-5 * abs(nearest), 0.02 * width + 1e-12 * abs(nearest)
            )
        if logged:
            if column.min() <= 0:
                raise ValueError(f"Column {n} of x must be above 0.")
            t[:, n] = np.log(column)
    collinear, centre = cursor.count(), cursor.array(x.shape[1])
    return t, outside | (abs((x - centre) @ cursor.array(collinear, x.shape[1]).T) > 1).any(axis=1)


def _bounds(cursor: _Cursor, t: Array, scores: Array, rank: int, plus: int, widths: int) -> Array:
    """Each bound is an order statistic over the training rows of a centre plus or minus a radius."""
    rows, outputs = scores.shape
    if cursor.count():
        folds, labels = cursor.count(), cursor.indices(rows) * plus
        fold_models = [
            _fold_model(_Cursor(cursor.array(cursor.count())), t, outputs, widths) for _ in range(folds + 1)
        ]
        prediction, (centres, scales) = fold_models[-1][0], np.stack(fold_models, axis=2)[:, :, labels]
    else:
        values = _functions(cursor, t, t)[0]
        prediction = values @ cursor.array(values.shape[1], outputs)
        centres, scales = prediction[:, None], 1.0
        if plus:
            centres = centres - (values @ cursor.array(rows, values.shape[1]).T)[:, :, None] * cursor.array(
                rows, outputs
            )
    lower = np.partition(centres - scales * scores, rows - rank, axis=1)[:, rows - rank]
    return np.array(
        [prediction, lower, np.partition(centres + scales * scores, rank - 1, axis=1)[:, rank - 1]]
    )


def _terms(cursor: _Cursor, t: Array, count: int) -> Array:
    """Products of orthonormal polynomials, by their three-term recurrence."""
    degree, inputs = cursor.count(), t.shape[1]
    u = (t - cursor.array(inputs)) / cursor.array(inputs)
    a, b = cursor.array(2, inputs, degree)
    psi = [np.ones_like(u)]
    for j in range(degree):
        psi.append(((u - a[:, j]) * psi[j] - (b[:, j - 1] * psi[j - 1] if j else 0)) / b[:, j])
    return _products(np.stack(psi, axis=2), cursor.indices(count, inputs))


def _products(factors: Array, indices: NDArray[np.int64]) -> Array:
    values = np.ones((len(factors), len(indices)))
    for n, column in enumerate(indices.T):
        values *= factors[:, n, column]
    return values


def _fold_model(cursor: _Cursor, t: Array, outputs: int, widths: int) -> Array:
    """Return one fold model's (2, n, Q) predictions and widths."""
    result = np.ones((2, len(t), outputs))
    for _ in range(cursor.count()):
        origin, rate, gain, phase = cursor.array(4, t.shape[1])
        angles = np.clip(phase + gain * np.log1p(np.clip(rate * (t - origin), -0.8, 1e300)), 0, np.pi)
        values, prior = _functions(cursor, t, angles)
        latents, count, logged, ceiling = cursor.count(), cursor.count(), cursor.count(), cursor.array()
        z = values @ cursor.array(values.shape[1], latents)
        linked, own = np.exp(np.clip(z, -300, ceiling)) if logged else z, cursor.indices(count)
        result[0][:, own] = cursor.array(count) + linked @ cursor.array(latents, count)
        output_scales = cursor.array(count)
        scale = _scale(cursor, values, prior, np.column_stack([angles, z[:, 0]]))[:, None]
        scale = np.clip(scale * linked if logged else scale, 1e-100, 1e100)
        result[1][:, own] = (1.0, output_scales, output_scales * scale)[widths]
    return result


def _functions(cursor: _Cursor, t: Array, angles: Array) -> tuple[Array, Array | None]:
    """Return the values of a component's functions and, if they are sections of a kernel, its diagonal."""
    count, form, inputs = cursor.count(), cursor.count(), t.shape[1]
    if form == 0:
        return _terms(cursor, t, count), None
    degrees = np.arange(cursor.count() + 1)
    here = np.cos(angles[:, :, None] * degrees)
    if form == 1:
        shapes = cursor.array(inputs, cursor.count(), len(degrees))
        return _products(np.einsum("pnj,nlj->pnl", here, shapes), cursor.indices(count, inputs)), None
    product, additive = cursor.array(2, inputs, len(degrees))
    there = np.cos(cursor.array(count, inputs)[:, :, None] * degrees)
    values = np.ones((len(t), count))
    for n in range(inputs):
        values *= here[:, n] @ (there[:, n] * product[n]).T
    values += here.reshape(len(t), -1) @ (there * additive).reshape(count, -1).T
    return values, (here**2 * product).sum(axis=2).prod(axis=1) + (here**2 * additive).sum(axis=(1, 2))


def _scale(cursor: _Cursor, values: Array, prior: Array | None, points: Array) -> Array:
    """How large the error tends to be at each point."""
    inducing = cursor.count()
    whitener = np.zeros((inducing, inducing))
    whitener[np.tri(inducing, dtype=bool)] = cursor.array(inducing * (inducing + 1) // 2)
    known = ((values[:, :inducing] @ whitener.T) ** 2).sum(axis=1)
    (noise, level, power), count = cursor.array(3), cursor.count()
    variance = noise + (known if prior is None else np.maximum(prior - known, 0))
    least, greatest, trend, stretch = cursor.array(4, points.shape[1])
    points = np.clip(points, least, greatest)
    distances = (((points * stretch)[:, None] - cursor.array(count, points.shape[1])) ** 2).sum(axis=2)
    total, mass = cursor.array(2, count) @ np.exp(-np.minimum(distances, 60)).T
    return np.asarray(np.exp(level + power * np.log(variance) + points @ trend) * (1 + total) / (1 + mass))
