"""Evaluates a surrogate exported from conformal-pce, with its bounds. It needs only NumPy.

Call `predict(x, significance)`, which is at the end of an exported file with the names and the numbers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Marks = NDArray[np.bool_]
# The kinds of expansion, as the table tags them.
_TERMS = 0
_MODES = 1
_SECTIONS = 2
_MATERN = 3


class _Arrays(NamedTuple):
    prediction: Array
    lower: Array
    upper: Array
    extrapolated: NDArray[np.bool_]


class Result(_Arrays):
    """It unpacks to its four arrays. The first three are (n,) for one output and (n, Q) for several.

    `extrapolated` flags each row outside the runs. `warnings` has the codes that the service would give, and
    `flags` marks the rows of each that is about points. `guaranteed_coverage` is None if no proof applies to
    some row.
    """

    guaranteed_coverage: float | None = None
    warnings: tuple[str, ...] = ()
    flags: dict[str, Marks]

    def __repr__(self) -> str:
        caveats = f"guaranteed_coverage={self.guaranteed_coverage}, warnings={self.warnings}"
        return f"{super().__repr__()[:-1]}, {caveats})"


class _FenceConstants(NamedTuple):
    """How far a fence gives way to a model that is sure of a greater result, and outside the runs."""

    doubt: float
    give: float
    flare: float
    reach: float


class _Cursor:
    """Reads the table from front to back."""

    def __init__(self, table: Array) -> None:
        self.rest = table

    def array(self, *shape: int) -> Array:
        size = int(np.prod(shape))
        taken = self.rest[:size]
        self.rest = self.rest[size:]
        return taken.reshape(shape)

    def indices(self, *shape: int) -> NDArray[np.int64]:
        return self.array(*shape).astype(np.int64)

    def count(self) -> int:
        return int(self.array())

    def block(self) -> _Cursor:
        """Read a block that follows its length."""
        return _Cursor(self.array(self.count()))


def as_numbers(x: Any, inputs: Sequence[str], levels: Mapping[str, Sequence[Any]]) -> Array:
    """Return rows in the order of the inputs, with each level as its position.

    A data frame or a dictionary goes by its names. A number is a level's position, unless levels are numbers.
    """
    names = list(x) if isinstance(x, Mapping) else list(getattr(x, "columns", ()))
    if any(isinstance(name, str) for name in names):
        if missing := [name for name in inputs if name not in names]:
            raise ValueError(f"x has no column named {missing}.")
        x = np.column_stack([np.array(x[name], dtype=object) for name in inputs])
    points = np.array(x, dtype=object if levels else np.float64)
    points = points.reshape((-1, 1) if len(inputs) == 1 else (1, -1)) if points.ndim < 2 else points
    for n, name in enumerate(inputs):
        if name in levels and points.shape[1:] == (len(inputs),):
            points[:, n] = [_position(cell, name, levels[name]) for cell in points[:, n]]
    return points.astype(np.float64, copy=False)


def _position(cell: Any, name: str, levels: Sequence[Any]) -> float:
    def key(value: Any) -> Any:
        try:
            return float(value)
        except (TypeError, ValueError):
            text = "".join(str(value).casefold().split())
            return {"true": 1.0, "false": 0.0}.get(text, text)

    keys = list(map(key, levels))
    fitting = [place for place, level in enumerate(levels) if level == cell]
    fitting = fitting or [place for place, level in enumerate(keys) if level == key(cell)]
    if len(fitting) == 1:
        return fitting[0]
    if isinstance(cell, (str, bool)) or not all(isinstance(level, str) for level in keys):
        raise ValueError(f"Input {name!r} is {cell!r}. Its levels are {list(levels)}.")
    return float(cell)


def evaluate(table: Array, points: Array, significance: float, unproven: tuple[str, ...]) -> Result:
    """Predict each row. Raises ValueError where the service would refuse."""
    cursor = _Cursor(table)
    inputs, outputs, fits = cursor.indices(3).tolist()
    share, least = cursor.array(2)
    if points.shape[1:] != (inputs,) or not points.size or not np.all(np.abs(points) <= 1e150):
        raise ValueError(f"x must be rows of {inputs} finite numbers.")
    if not significance < 1:
        raise ValueError("The significance must be below 1.")
    results = np.empty((3, len(points), outputs))
    coverages = []
    flagged: dict[str, Marks] = {}
    for _ in range(fits):
        fit = cursor.block()
        chosen = fit.indices(fit.indices(2)[1])
        results[:, :, chosen], flags, coverage = _fit(
            fit, points, len(chosen), significance * share, significance >= least
        )
        for code, rows in flags.items():
            flagged[code] = flagged.get(code, rows) | rows
        coverages.append(coverage)
    prediction, lower, upper = results[:, :, 0] if outputs == 1 else results
    result = Result(prediction, lower, upper, flagged["extrapolation"])
    result.flags = {code: rows for code, rows in flagged.items() if rows.any()}
    if not np.isnan(coverages).any():
        result.guaranteed_coverage = min(coverages) if share == 1 else max(sum(coverages) - fits + 1, 0.0)
    result.warnings = (*result.flags, *unproven)
    return result


def _fit(
    cursor: _Cursor, points: Array, outputs: int, significance: float, clips: bool
) -> tuple[Array, dict[str, NDArray[np.bool_]], float]:
    """Return the (3, n, Q) results of some outputs, the rows for each warning, and the coverage or NaN."""
    plus, widths, provable = cursor.indices(3).tolist()
    ends = cursor.array(2, outputs)
    flags, void = _domain(cursor, points)
    known = _known_groups(cursor, points)
    results = np.empty((3, len(points), outputs))
    coverage = 1.0
    calibrations = cursor.count()
    flags["rank_clipped"] = np.zeros(len(points), dtype=bool)
    for chosen in (known, ~known) if calibrations > 1 else (known | True,):
        calibration = cursor.block()
        if chosen.any():
            rows, tail, proven, flags["rank_clipped"][chosen] = _ranking(calibration, significance, clips)
            coverage = min(coverage, proven)
            weights = calibration.array(rows)
            scores = calibration.array(rows, outputs)
            size = int(chosen.sum()) * rows * max(outputs, points.shape[1])
            with np.errstate(all="ignore"):
                blocks = [
                    _bounds(_Cursor(calibration.rest), block, scores, weights, tail, plus, widths)
                    for block in np.array_split(points[chosen], min(size // 2_000_000 + 1, chosen.sum()))
                ]
            results[:, chosen] = np.concatenate(blocks, axis=1)
    if not np.isfinite(results).all():
        raise ValueError("The model overflows, far outside the training runs.")
    results[1:] = np.where(results[1] > results[2], (results[1] + results[2]) / 2, results[1:])
    return np.clip(results, *ends), flags, coverage if provable and plus and not void else np.nan


def _ranking(cursor: _Cursor, significance: float, clips: bool) -> tuple[int, float, float, bool]:
    """Return the rows, the weight that may lie beyond a bound, the coverage, and whether it was clipped."""
    rows, units, grouped = cursor.indices(3).tolist()
    steps = cursor.array(units)
    slopes, intercepts = cursor.array(2, cursor.count())
    clipped = bool(significance < steps[0])
    if clipped and not clips:
        raise ValueError(
            f"With {units} {'groups' if grouped else 'runs'}, the significance must be at least {steps[0]}."
        )
    significance = max(significance, steps[0])
    tail = significance * (units + 1) - 1 if grouped else float(np.count_nonzero(steps <= significance) - 1)
    cost = max(1 - 2 * (tail + 1) / (units + 1), 0) - max((slopes * (units - tail) + intercepts).max(), 0)
    return rows, tail, float(max(1 - 2 * significance - max(cost, 0), 0)), clipped


def _domain(cursor: _Cursor, x: Array) -> tuple[dict[str, Marks], bool]:
    """Mark the rows that the runs do not speak for, by code. Say whether that voids the proof."""
    outside, between, unseen = np.zeros((3, len(x)), dtype=bool)
    moved = np.zeros(len(x), dtype=np.int64)
    for n, column in enumerate(x.T):
        logged, lower, upper, anchored, baseline, strict, size = cursor.array(7)
        if logged and column.min() <= 0:
            raise ValueError(f"Column {n} of x must be above 0.")
        if size and not np.isin(column, np.arange(size)).all():
            raise ValueError(f"Column {n} of x must hold levels, or their positions from 0 to {size - 1:g}.")
        away = (column < lower) | (column > upper) | (_places(cursor, column)[0] < 0)
        outside |= away
        unseen |= away & (strict > 0)
        between |= _places(cursor, column)[0] < 0
        moved += (anchored > 0) & (abs(column - baseline) > 1e-7 * abs(baseline))
    untested = cursor.array(cursor.count())[moved] == 0
    parted = _off_bands(cursor, x)
    off_band = _off_bands(cursor, x)
    flags = {
        "extrapolation": outside | parted | off_band,
        "between_levels": between,
        "untested_combination": untested,
        "rare_level": _at_rare_levels(cursor, x),
        "untried_levels": _at_untried_pairs(cursor, x),
        "no_results_nearby": _in_gaps(cursor, x),
    }
    return flags, bool((unseen | parted | between | untested).any())


def _places(cursor: _Cursor, column: Array) -> tuple[NDArray[np.int64], int]:
    """Return each value's place among some levels, or -1, and their count. Without a list, a place is 0."""
    width = cursor.array()
    count = cursor.count()
    places = np.zeros(len(column), dtype=np.int64)
    if not count:
        return places, count
    nearest = np.round(column)
    if count > 0:
        levels = cursor.array(count)
        places = np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, column)
        nearest = levels[places]
    rounding = np.minimum(5.0001e-5 * abs(nearest), 0.02 * width + 1e-12 * abs(nearest))
    return np.where(abs(column - nearest) > rounding, -1, places), count


def _off_bands(cursor: _Cursor, x: Array) -> Marks:
    """Mark the rows that part inputs which moved together in the runs."""
    count = cursor.count()
    centre = cursor.array(x.shape[1])
    middles = cursor.array(count)
    offsets = (x - centre) @ cursor.array(count, x.shape[1]).T - middles
    return np.asarray((abs(offsets) > 1).any(axis=1))


def _at_rare_levels(cursor: _Cursor, x: Array) -> Marks:
    marks = np.zeros(len(x), dtype=bool)
    for _ in range(cursor.count()):
        places, count = _places(cursor, x[:, cursor.count()])
        marks |= (cursor.array(count)[places] > 0) & (places >= 0)
    return marks


def _at_untried_pairs(cursor: _Cursor, x: Array) -> Marks:
    marks = np.zeros(len(x), dtype=bool)
    for _ in range(cursor.count()):
        rows, height = _places(cursor, x[:, cursor.count()])
        columns, width = _places(cursor, x[:, cursor.count()])
        marks |= (cursor.array(height, width)[rows, columns] > 0) & (rows >= 0) & (columns >= 0)
    return marks


def _in_gaps(cursor: _Cursor, x: Array) -> Marks:
    """Mark the rows to which enough runs without a result are nearer than any run with one."""
    needed = cursor.count()
    marks = np.zeros(len(x), dtype=bool)
    if not needed:
        return marks
    in_box = min(cursor.count(), needed)
    categories, lower, upper, scales, box_lower, box_upper = cursor.array(6, x.shape[1])
    present = cursor.array(cursor.count(), x.shape[1])
    lacking = cursor.array(cursor.count(), x.shape[1])

    def distances(point: Array, runs: Array) -> Array:
        differences = np.where(categories > 0, runs != point, runs - point)
        return np.asarray(((differences * scales) ** 2).sum(axis=1))

    for row, point in enumerate(np.clip(x, lower, upper)):
        nearer = (distances(point, lacking) < distances(point, present).min()).sum()
        inside = ((point >= box_lower) & (point <= box_upper)).all()
        marks[row] = nearer >= (in_box if inside else needed)
    return marks


def _known_groups(cursor: _Cursor, x: Array) -> NDArray[np.bool_]:
    """Say which rows repeat the inputs that the runs of a training group share."""
    shared, groups = cursor.indices(2).tolist()
    columns = cursor.indices(shared)
    known = set(map(tuple, cursor.array(groups, shared).tolist()))
    return np.array([tuple(row) in known for row in x[:, columns].tolist()])


def _bounds(
    cursor: _Cursor, x: Array, scores: Array, weights: Array, tail: float, plus: int, widths: int
) -> Array:
    """Each bound is an order statistic over the training rows of a centre plus or minus a radius."""
    rows, outputs = scores.shape
    escapes = np.zeros_like(scores)
    if cursor.count():
        folds = cursor.count()
        labels = (1 + cursor.indices(rows)) * plus
        fence_constants = None
        if cursor.count():
            fence_constants = _FenceConstants(*cursor.array(4))
            escapes = cursor.array(rows, outputs)
        fold_models: list[Array] = []
        for _ in range(folds + 1):
            fold = cursor.block()
            fold_models.append(_fold_model(fold, x, outputs, widths))
            if fence_constants:
                fold_models[-1][2:] = _fences(fold, x, fold_models[-1], fold_models[0][0], fence_constants)
        prediction = fold_models[0][0]
        centres, scales, *fences = np.stack(fold_models, axis=2)[:, :, labels]
    else:
        t = _logarithms(cursor, x)
        values = _functions(cursor, t, t)[0]
        prediction = values @ cursor.array(values.shape[1], outputs)
        centres = prediction[:, None]
        scales = 1.0
        fences = [np.inf]
        if plus:
            labels = cursor.indices(rows)
            influences = cursor.array(rows, values.shape[1])
            shifts = np.zeros((labels.max() + 1, values.shape[1], outputs))
            np.add.at(shifts, labels, influences[:, :, None] * cursor.array(rows, 1, outputs))
            centres = centres - np.tensordot(values, shifts, (1, 1))[:, labels]
    ends = np.minimum(np.array([-centres, centres]) + scales * scores, fences) + escapes
    below, above = (_quantile(side, weights, tail) for side in ends)
    return np.array([prediction, -below, above])


def _quantile(values: Array, weights: Array, tail: float) -> Array:
    """The smallest of the (n, M, Q) values that has at most `tail` of the weight above it."""
    reach = min(int(tail / weights.min()) + 2, len(weights))
    top = np.argpartition(values, -reach, axis=1)[:, -reach:]
    order = np.take_along_axis(top, np.argsort(np.take_along_axis(values, top, 1), axis=1)[:, ::-1], 1)
    place = np.minimum(
        (np.cumsum(weights[order], axis=1) <= tail + 1e-9).sum(axis=1, keepdims=True), reach - 1
    )
    return np.take_along_axis(values, np.take_along_axis(order, place, 1), 1)[:, 0]


def _logarithms(cursor: _Cursor, x: Array) -> Array:
    """Take the logarithms of the inputs whose polynomials are in ln x."""
    return np.where(cursor.array(x.shape[1]) > 0, np.log(np.maximum(x, np.finfo(float).tiny)), x)


def _terms(cursor: _Cursor, t: Array, count: int) -> Array:
    """Products of orthonormal polynomials, by their three-term recurrence, and of levels' contrasts."""
    degree = cursor.count()
    inputs = t.shape[1]
    u = (t - cursor.array(inputs)) / cursor.array(inputs)
    a, b = cursor.array(2, inputs, degree)
    psi = [np.ones_like(u)]
    for j in range(degree):
        psi.append(((u - a[:, j]) * psi[j] - (b[:, j - 1] * psi[j - 1] if j else 0)) / b[:, j])
    factors = np.stack(psi, axis=2)
    for n in range(inputs):
        if len(contrasts := cursor.array(*cursor.indices(2))):
            factors[:, n, : len(contrasts)] = contrasts.T[t[:, n].astype(np.int64)]
    return _products(factors, cursor.indices(count, inputs))


def _products(factors: Array, indices: NDArray[np.int64]) -> Array:
    values = np.ones((len(factors), len(indices)))
    for n, column in enumerate(indices.T):
        values *= factors[:, n, column]
    return values


def _fold_model(cursor: _Cursor, x: Array, outputs: int, widths: int) -> Array:
    """Return one fold model's (4, n, Q) predictions, widths, and fences of -y and y, as yet infinite."""
    result = np.full((4, len(x), outputs), np.inf)
    for _ in range(cursor.count()):
        t = _logarithms(cursor, x)
        origin, rate, gain, phase = cursor.array(4, t.shape[1])
        angles = np.clip(phase + gain * np.log1p(np.clip(rate * (t - origin), -0.8, 1e300)), 0, np.pi)
        values, prior = _functions(cursor, t, angles)
        latents, count, logged = cursor.indices(3).tolist()
        ceiling = cursor.array()
        z = values @ cursor.array(values.shape[1], latents)
        linked = np.exp(np.clip(z, -300, ceiling)) if logged else z
        places = cursor.indices(count)
        result[0][:, places] = cursor.array(count) + linked @ cursor.array(latents, count)
        output_scales = cursor.array(count)
        scale = _scale(cursor, values, prior, np.column_stack([angles, z[:, 0]]))[:, None]
        scale = np.clip(scale * linked if logged else scale, 1e-100, 1e100)
        result[1][:, places] = (1.0, output_scales, output_scales * scale)[widths]
    result[1] = np.maximum(result[1] * cursor.array(outputs), cursor.array(outputs))
    return result


def _fences(
    cursor: _Cursor, x: Array, fold_model: Array, prediction: Array, constants: _FenceConstants
) -> Array:
    """The limits on a fold model's intervals give way to it, to the prediction, and outside its runs."""
    middles, steepness = cursor.array(2, x.shape[1])
    ends, margins = cursor.array(2, 2, 1, prediction.shape[1])
    outside = np.clip((abs(x - middles) * steepness).max(axis=1, keepdims=True) - 1, 0, constants.reach)
    signs = np.array([-1, 1])[:, None, None]
    sure = np.maximum(signs * fold_model[0] - constants.doubt * fold_model[1], signs * prediction) - ends
    flare = constants.flare * ends.sum(axis=0)
    return np.asarray(ends + margins + constants.give * np.maximum(sure, 0) + flare * outside)


def _functions(cursor: _Cursor, t: Array, angles: Array) -> tuple[Array, Array | None]:
    """Return the values of a component's functions and, if they are sections of a kernel, its diagonal."""
    count = cursor.count()
    kind = cursor.count()
    if kind == _TERMS:
        return _terms(cursor, t, count), None
    if kind == _MODES:
        return _modes(cursor, angles, count), None
    if kind == _SECTIONS:
        return _sections(cursor, angles, count)
    if kind == _MATERN:
        return _matern(cursor, angles, count), np.ones(len(angles))
    raise ValueError(f"The table has an expansion of the unknown kind {kind}.")


def _modes(cursor: _Cursor, angles: Array, count: int) -> Array:
    """Products of one shape for each input. A shape is a sum of cosines of its angle."""
    inputs = angles.shape[1]
    degrees = np.arange(cursor.count() + 1)
    here = np.cos(angles[:, :, None] * degrees)
    shapes = cursor.array(inputs, cursor.count(), len(degrees))
    return _products(np.einsum("pnj,nlj->pnl", here, shapes), cursor.indices(count, inputs))


def _sections(cursor: _Cursor, angles: Array, count: int) -> tuple[Array, Array]:
    """The kernel between each point and some training runs, and between each point and itself."""
    points, inputs = angles.shape
    degrees = np.arange(cursor.count() + 1)
    here = np.cos(angles[:, :, None] * degrees)
    product, additive = cursor.array(2, inputs, len(degrees))
    there = np.cos(cursor.array(count, inputs)[:, :, None] * degrees)
    values = np.ones((points, count))
    for n in range(inputs):
        values *= here[:, n] @ (there[:, n] * product[n]).T
    values += here.reshape(points, -1) @ (there * additive).reshape(count, -1).T
    return values, (here**2 * product).sum(axis=2).prod(axis=1) + (here**2 * additive).sum(axis=(1, 2))


def _matern(cursor: _Cursor, angles: Array, count: int) -> Array:
    """The Matern 5/2 kernel between each point and some training runs."""
    rates, steps = cursor.array(2, angles.shape[1])
    centres = cursor.array(count, angles.shape[1])
    squares = np.zeros((len(angles), count))
    for n in range(angles.shape[1]):
        squares += (rates[n] * np.minimum(abs(angles[:, n, None] - centres[:, n]), steps[n])) ** 2
    distances = np.sqrt(squares)
    return np.asarray((1 + distances + squares / 3) * np.exp(-distances))


def _scale(cursor: _Cursor, values: Array, prior: Array | None, points: Array) -> Array:
    """How large the error tends to be at each point."""
    directions, inducing = cursor.indices(2).tolist()
    whitener = np.zeros((directions, inducing))
    lower = np.tri(directions, inducing, inducing - directions) > 0
    whitener[lower] = cursor.array(int(lower.sum()))
    known = ((values[:, :inducing] @ whitener.T) ** 2).sum(axis=1)
    noise, intercept, power = cursor.array(3)
    count = cursor.count()
    variance = noise + (known if prior is None else np.maximum(prior - known, 0))
    least, greatest, trend, stretch = cursor.array(4, points.shape[1])
    points = np.clip(points, least, greatest)
    distances = (((points * stretch)[:, None] - cursor.array(count, points.shape[1])) ** 2).sum(axis=2)
    total, mass = cursor.array(2, count) @ np.exp(-np.minimum(distances, 60)).T
    return np.asarray(
        np.exp(intercept + power * np.log(variance) + points @ trend) * (1 + total) / (1 + mass)
    )
