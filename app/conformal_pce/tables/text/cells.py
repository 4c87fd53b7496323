"""What the text of one cell means."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from conformal_pce.tables.units import is_unit

FAILURES = frozenset(
    {"fail", "failed", "failure", "error", "err", "diverged", "crashed", "aborted", "timeout"}
    | {"not converged", "unconverged"}
)
_MISSING = FAILURES | {"", "na", "n/a", "n.a.", "<na>", "null", "none", "missing", "undefined"}
_MISSING_MARK = re.compile(
    r"[-.?]{1,3}|\*+|#{2,}|[-+]?[qs]?nan[qs]?(?:\(\w*\))?|[-+]?1[.,]#(?:ind|[qs]nan)\d*(?:e[-+]\d+)?"
    r"|indeterminate|err:\d{3}|#(?:n/[ad]|nv|name\?|nom\?|div/0!|[a-z]{3,8}!)"
)
_INFINITE = re.compile(r"([-+]?)(?:inf|infinity|∞|1[.,]#inf\d*(?:e[-+]\d+)?)")
# Fortran drops the E of a three-digit exponent; Mathematica writes *^.
_NUMBER = re.compile(r"([-+]?)([\d.,' ]*\d[.]?)(?:(?:[edq]|\*\^)([-+]?\d+)|([-+]\d{3}))?", re.ASCII)
# NumPy 2 prints its scalars like this, so they end up in files that scripts write.
_NUMPY_SCALAR = re.compile(r"(?:np|numpy)\.(?:float|u?int)\d+\(([^()]+)\)")
_MANTISSA = {
    ".": re.compile(r"\d*\.?\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"\d*,?\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+(?:,\d*)?"),
}
_QUANTITY = re.compile(r"([-+\u2212]?[\d.,']*\d\.?(?:[eE][-+]?\d+)?+)\s?\[?((?:[^\W\d_]|[%‰°€$])[^\[\]]*)\]?")
_LONGEST_QUANTITY = 80
_is_unit = lru_cache(maxsize=256)(is_unit)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TYPOGRAPHY: dict[int, str | None] = {
    **dict.fromkeys((0x2212, 0x2010, 0x2012, 0x2013, 0x2014), "-"),
    0x2019: "'",
    **dict.fromkeys((0, 0x1A, 0x200B, 0x200E, 0x200F, 0xFEFF)),
}
_SUPERSCRIPT = re.compile("[\u00b2\u00b3\u00b9\u2070-\u209f]")
# This holds the largest double written out in full, and spares the patterns from long texts.
_LONGEST_NUMBER = 400
# More cells outvote a few with the wrong decimal mark, and take longer to read.
_ENOUGH_VOTES = 200


def tidy(text: str) -> str:
    """Lower-case a cell, and replace typographic signs, digits and spaces by plain ones."""
    # Normalising would turn ten squared into 102.
    if not text.isascii() and not _SUPERSCRIPT.search(text):
        text = unicodedata.normalize("NFKC", text)
    if not (text.isascii() and text.isprintable()):
        text = text.translate(_TYPOGRAPHY)
    return text.strip().lower()


def parse_cell(text: str, decimal: str) -> float | None:
    """Return the cell's number, NaN if it marks a missing one, or None if it is other text."""
    text = tidy(text)
    if len(text) > _LONGEST_NUMBER:
        return None
    if match := _NUMBER.fullmatch(text):
        sign, mantissa, exponent, bare_exponent = match.groups()
        if not _MANTISSA[decimal].fullmatch(mantissa) or (bare_exponent and decimal not in mantissa):
            return None
        whole, _, fraction = mantissa.partition(decimal)
        digits = whole if whole.isdigit() else "".join(filter(str.isdigit, whole))
        return float(f"{sign}{digits}.{fraction}e{exponent or bare_exponent or 0}")
    if text in _MISSING or _MISSING_MARK.fullmatch(text):
        return math.nan
    if match := _INFINITE.fullmatch(text):
        return float(f"{match[1]}inf")
    if match := _NUMPY_SCALAR.fullmatch(text):
        return parse_cell(match[1], decimal)
    return None


def is_number(text: str) -> bool:
    """Whether the cell is a finite number with either decimal mark."""
    value = parse_cell(text, ".")
    if value is None and "," in text:
        value = parse_cell(text, ",")
    return value is not None and math.isfinite(value)


def is_word(text: str) -> bool:
    """Whether the cell is neither a number nor the mark of a missing one."""
    return parse_cell(text, ".") is None and ("," not in text or parse_cell(text, ",") is None)


def split_quantity(text: str) -> tuple[str, str] | None:
    """Split a cell such as "12.5 mm" into its number and its unit."""
    if len(text) > _LONGEST_QUANTITY:
        return None
    match = _QUANTITY.fullmatch(text.strip())
    if match and _is_unit(match[2]) and is_number(match[1]):
        return match[1], match[2]
    return None


def reads_either_way(text: str) -> bool:
    """Whether the cell is like 1,234, whose mark may be decimal or group the thousands."""
    return _EITHER_WAY.fullmatch(tidy(text)) is not None


def find_decimal(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cells that can be read only one way, if there are any."""
    plain: Counter[str] = Counter()
    with_units: Counter[str] = Counter()
    for cell in cells:
        if "." in cell or "," in cell:
            number, unit = split_quantity(cell) or (cell, "")
            marks = [mark for mark in ".," if parse_cell(number, mark) is not None]
            if len(marks) == 1:
                votes = with_units if unit else plain
                votes[marks[0]] += 1
                if votes.total() == _ENOUGH_VOTES:
                    break
    # A spreadsheet writes its numbers in its own locale, but leaves "0.5 mm" as it was typed.
    votes = plain or with_units
    return max(".,", key=votes.__getitem__) if votes else None
