"""Numbers and users' text as a report shows them."""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

_LONGEST = 80
# Controls, format characters such as a right-to-left override, lone surrogates and line separators.
_UNSEEN = {"Cc", "Cf", "Cs", "Zl", "Zp"}
# Persian and the Indic scripts are spelt with these.
_JOINERS = "\u200c\u200d"
_MARKS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", ".": "point"}
_SOURCE = {
    "format": "{}",
    "rows": "{} rows",
    "sheet": "sheet “{}”",
    "encoding": "{}",
    "delimiter": "{} delimiter",
    "decimal": "decimal {}",
    "header_line": "names on line {}",
    "unit_line": "units on line {}",
}


def visible(value: object) -> object:
    """Spell out the characters that would hide, or reorder what follows. Markup has been through here."""
    if not isinstance(value, str) or hasattr(value, "__html__") or value.isprintable():
        return value
    return "".join(map(_spelt_out, value))


def _spelt_out(character: str) -> str:
    unseen = unicodedata.category(character) in _UNSEEN and character not in _JOINERS
    return ascii(character)[1:-1] if unseen else character


def shortened(text: str, position: int | None = None) -> str:
    """Cut the middle out of a long text. Its `position` in a list, from 0, tells it from others cut alike."""
    shown = str(visible(text))
    if len(shown) <= _LONGEST:
        return shown
    cut = f"{shown[: _LONGEST // 2]}…{shown[-_LONGEST // 4 :]}"
    return cut if position is None else f"{cut} (#{position + 1})"


def number(value: float, digits: int = 3) -> str:
    """Round to some significant digits, with an exponent only for the very large and the very small."""
    rounded = Decimal(f"{value + 0.0:.{min(digits, 17)}g}").normalize()
    plain = -5 < rounded.adjusted() < max(6, digits)
    return format(rounded, "f" if plain else "e").replace("e+", "e").replace("-", "\N{MINUS SIGN}")


def within(value: float, span: float) -> str:
    """Keep the digits that place a value within a range of this width."""
    if not (span > 0 and value):
        return number(value, 10)
    decades_above_span = Decimal(value).adjusted() - Decimal(span).adjusted()
    return number(value, max(4, decades_above_span + 3))


def interval(ends: Sequence[float]) -> str:
    """Write a range, or its one value."""
    return " to ".join(within(end, ends[1] - ends[0]) for end in dict.fromkeys(ends))


def titled(code: str) -> str:
    """Write a warning's code as the web pages do."""
    return code.replace("_", " ").capitalize()


def counted(count: int, noun: str) -> str:
    """Write, say, "1 run" or "1,200 runs"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    """Write an estimated share."""
    if share < 0.001:
        return "<0.1%"
    return f"{share:.1%}" if share < 10 else f"{number(100 * share)}%"


def coverage(share: float) -> str:
    """Write a coverage. It is rounded down, since it is a promise."""
    return f"{(100 * _rounded_down(share)).normalize():f}%"


def q2(value: float | None) -> str:
    """Write Q² rounded down, with the digits that tell 0.999 from 0.99999."""
    if value is None:
        return "constant"
    if value >= 0.9999999:
        return "> 0.999999"
    return number(value) if value < 0 else f"{_rounded_down(value):f}"


def _rounded_down(share: float) -> Decimal:
    """Keep three places, or more to show two digits of the distance from 1."""
    # The float nearest to 0.9 is below it, and must not become 0.899.
    exact = round(Decimal(share), 14)
    places = max(3, 1 - (1 - exact).adjusted()) if exact < 1 else 3
    return Decimal(math.floor(exact.scaleb(places))).scaleb(-places)


def parameters(distribution: Mapping[str, Any]) -> str:
    """Write the parameters of a distribution of numbers."""
    stated = {name: value for name, value in distribution.items() if name != "type"}
    if values := stated.get("values"):
        lowest = min(values)
        highest = max(values)
        if len(values) > 6:
            return f"{len(values):,} values from {interval((lowest, highest))}"
        return ", ".join(within(value, highest - lowest) for value in values)
    if list(stated) == ["lower", "upper"]:
        return interval(list(stated.values()))
    std = stated.get("std")
    return ", ".join(f"{name} {within(value, std or abs(value))}" for name, value in stated.items())


def source(file: Mapping[str, Any]) -> str:
    """Say how a file was read. Lines that were skipped have a warning."""
    marks = {key: _MARKS.get(str(file.get(key))) for key in ("delimiter", "decimal")}
    return ", ".join(
        form.format(marks.get(key) or shortened(str(file[key])))
        for key, form in _SOURCE.items()
        if file.get(key)
    )


FILTERS: dict[str, Callable[..., str]] = {
    write.__name__: write
    for write in (shortened, number, interval, titled, counted, percent, coverage, q2, parameters, source)
}
