"""Finds outputs that are points of one curve, such as T_0.5s, T_1s and T_2s. Only plots depend on it."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

# A hyphen after a letter or a digit is no sign, and a comma within brackets parts two indices.
_NUMBER = re.compile(r"(?:(?<![^\W_])-)?(?:\d+(?:(?:[.p]|,(?![^(\[]*[)\]]))\d+)?|\.\d+)(?:[eE][-+]?\d+)?")
_AXIS = re.compile(r"([^\W_]+)\s*=\s*$")
_UNIT = re.compile(r"\s*([^\s_()\[\]]*)[)\]]?")
_MARKS = " _-@:;,.#=(["
# Names such as y1 to y6 only count outputs, which need not belong together. So they take more to be a curve.
_FEWEST = 4
_FEWEST_COUNTED = 10


@dataclass(frozen=True, kw_only=True)
class Curve:
    """The indices of its `outputs`, which share a `unit`, in the order of their `coordinates`.

    `axis` and `axis_unit` are what the names say of the coordinate, and `log` suits its spacing.
    """

    name: str
    unit: str | None
    axis: str
    axis_unit: str | None
    outputs: list[int]
    coordinates: list[float]
    log: bool


def find_curves(names: Sequence[str], units: Sequence[str | None]) -> list[Curve]:
    """Return each set of outputs in one unit whose names differ in one number alone.

    If names have several numbers, the one that gives the longest curve is the coordinate.
    """
    families: dict[tuple[str, str, str | None], dict[int, float]] = defaultdict(dict)
    for index, (name, unit) in enumerate(zip(names, units, strict=True)):
        for number in _NUMBER.finditer(name):
            value = float(re.sub("[p,]", ".", number[0]))
            if math.isfinite(value):
                families[name[: number.start()], name[number.end() :], unit][index] = value
    taken: set[int] = set()
    curves: list[tuple[Curve, str]] = []
    for (before, after, unit), points in sorted(families.items(), key=lambda family: -len(family[1])):
        if taken.isdisjoint(points) and _is_curve(sorted(points.values())):
            taken.update(points)
            curves.append((_curve(before, after, unit, points), f"{before}…{after}"))
    uses = Counter([*names, *(curve.name for curve, _ in curves)])
    named = [curve if uses[curve.name] == 1 else replace(curve, name=pattern) for curve, pattern in curves]
    return sorted(named, key=lambda curve: min(curve.outputs))


def _is_curve(values: list[float]) -> bool:
    consecutive = all(value == values[0] + n for n, value in enumerate(values))
    only_counts = consecutive and values[0] in (0, 1)
    return len(set(values)) == len(values) >= (_FEWEST_COUNTED if only_counts else _FEWEST)


def _curve(before: str, after: str, unit: str | None, points: dict[int, float]) -> Curve:
    axis = _AXIS.search(before)
    axis_unit = _UNIT.fullmatch(after)
    words = (before[: axis.start()] if axis else before, "" if axis_unit else after)
    outputs = sorted(points, key=points.__getitem__)
    values = [points[index] for index in outputs]
    least = values[0]
    middle = values[len(values) // 2]
    most = values[-1]
    name = " ".join(word.strip(_MARKS) for word in words).strip() or "Outputs"
    return Curve(
        name=f"{before}…{after}" if {"(", "["} & set(name) else name,
        unit=unit,
        axis=axis[1] if axis else "Coordinate",
        axis_unit=(axis_unit[1] or None) if axis_unit else None,
        outputs=outputs,
        coordinates=values,
        log=0 < 30 * least <= most and middle < most / 4,
    )
