"""Column names: apart from their units, compared forgivingly, and safe in a spreadsheet."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from conformal_pce.tables.table import Heading
from conformal_pce.tables.units import is_dimensionless, is_unit, unbracket

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0-\x08\x0e-\x1f\x7f\u200b\u200e\u200f\ufeff\ud800-\udfff]")
_SQUARE = re.compile(r"(.*\S)( ?)\[([^\[\]]*)\]")
_ROUND = re.compile(r"(.*?\S)( ?)\(((?:[^()]|\([^()]*\))*)\)")
_SLASHED = re.compile(r"(.*?\S)(?: / |, | in )(\S+)")
_COORDINATE = re.compile(r"(.*[\[(](?:\w+ ?= ?)?)[-+]?[\d.,]+(?:[eE][-+]?\d+)?([^\[\]()]*[\])])")
_LONGEST_SPLIT = 200
# A spreadsheet whose locale splits at semicolons starts a new cell there, whatever the quotes say.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = r"""(?=[\s"']*[-=+@\uff1d\uff0b\uff0d\uff20])"""


def escape_formula(name: str) -> str:
    """Put an apostrophe wherever a spreadsheet could start a formula."""
    return re.sub(_CELL_START + _FORMULA, r"\1'", name)


def clean(text: str) -> str:
    """A heading without escapes, invisible characters and surplus spaces."""
    start = text[:_LONGEST_SPLIT]
    if "'" in start:
        unescaped = re.sub(f"{_CELL_START}'{_FORMULA}", r"\1", start)
        text = unescaped + text[_LONGEST_SPLIT:]
    visible = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(visible.split())


def fold(name: str) -> str:
    """The form in which names are compared when they do not match exactly."""
    return re.sub(r"^[#%](?=.)|[\s_]", "", unicodedata.normalize("NFKC", clean(name)).casefold())


def words(name: str) -> str:
    """A name in lower case, with a space between its words and no brackets around it."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:100])).lower()
    return " ".join(re.split(r"[\s_.:\[\]-]+", parted)).strip()


def split_heading(text: str) -> Heading:
    """Split "width [mm]", but leave "x[0]", "V(out)" and "stress (max)" whole."""
    text = clean(text)
    if len(text) > _LONGEST_SPLIT:
        return Heading(text, None, text)
    if re.fullmatch("'[^']+'", text):
        return replace(split_heading(text[1:-1]), written=text)
    if match := _SQUARE.fullmatch(text):
        name, space, inside = match.groups()
        is_subscript = re.fullmatch(r"[\d, ]+", inside)
        if not is_subscript or (space and inside == "1"):
            return Heading(name, inside.strip() or None, text)
    if match := _ROUND.fullmatch(text):
        name, space, inside = match.groups()
        is_argument = not space and inside in ("in", "t")
        if (is_unit(inside) and not is_argument) or (space and is_dimensionless(inside)):
            return Heading(name, inside.strip() or None, text)
    match = _SLASHED.fullmatch(text)
    if match and is_unit(match[2]):
        return Heading(match[1], match[2], text)
    return Heading(text, None, text)


def headings_of(names: Sequence[str], units: Sequence[str] = ()) -> list[Heading]:
    """The headings of one table. Names that differ only in their brackets keep them."""
    # pandas numbers the columns that have no names, and writes nothing above its index.
    numbers = [str(index) for index in range(len(names))]
    if len(names) > 1 and list(names) == numbers:
        return [Heading()] * len(names)
    if len(names) > 1 and list(names) == ["", *numbers[:-1]]:
        return [Heading(is_index=True)] + [Heading()] * (len(names) - 1)
    headings = _with_coordinates([split_heading(name) for name in names])
    counts = Counter(heading.name for heading in headings)
    for index, heading in enumerate(headings):
        if counts[heading.name] > 1:
            headings[index] = replace(heading, name=heading.written)
    for index, unit in enumerate(units[: len(headings)]):
        if stated := unbracket(clean(unit)):
            headings[index] = replace(headings[index], unit=stated)
    return headings


def _with_coordinates(headings: Sequence[Heading]) -> list[Heading]:
    """Brackets that differ only in a number, as in "T [1 s]" and "T [2 s]", hold no unit."""
    matches = [_COORDINATE.fullmatch(heading.written[:_LONGEST_SPLIT]) for heading in headings]
    curves = Counter(match.groups() for match in matches if match)
    return [
        Heading(heading.written, None, heading.written) if match and curves[match.groups()] > 1 else heading
        for heading, match in zip(headings, matches, strict=True)
    ]
