"""Recognising units in headings, and telling whether two spellings mean the same one."""

import re
import unicodedata

_PREFIXED = (
    "m|g|s|A|K|mol|Hz|N|Pa|J|W|Wh|Ah|C|V|VA|F|S|Wb|T|H|L|l|eV|bar|rad|Ω|[Oo]hms?|Nm|Nmm|Ns|Pas|cal|Gy|Sv"
)
_PLAIN = (
    "%|‰|°|°[CFR]|deg ?[CFK]?|degrees?|grad|radians?|min|h|hr|hours?|sec|seconds?|d|days?|yr|years?|t|in|inch"
    "|inches|ft|yd|mil|lb[fms]?|kips?|oz|psi[ag]?|ksi|atm|torr|rpm|rev|U|dB[a-z]?|pp[mb]|mph|kph|hp|BTU|gal"
    "|cfm|gpm|cP|cSt|kgf|cycles|met(?:er|re)s?|kelvin|celsius|EUR|USD|€|\\$|cd|lm|lx|sr|Å|pcs|wt%"
)
_FACTOR = re.compile(rf"(?:[fpnuμmcdhkMGT]?(?:{_PREFIXED})|(?i:{_PLAIN}|[kmg]pa|[kmg]?hz|kn|mm|kg))(?:-?\d)?")
_DIMENSIONLESS = {"", "-", "--", "1", "none", "unitless", "dimensionless", "n/a"}
_SYNONYMS = {
    **dict.fromkeys(("degree", "degrees", "°"), "deg"),
    **dict.fromkeys(("degC", "celsius"), "°C"),
    **dict.fromkeys(("ohm", "Ohm", "ohms", "Ohms"), "Ω"),
    "degF": "°F",
    "sec": "s",
    "hr": "h",
    "inch": "in",
    "N/mm2": "MPa",
}
_LONGEST_UNIT = 40


def unbracket(text: str) -> str:
    """Take off the brackets that enclose a unit."""
    match = re.fullmatch(r"\[(.*)\]|\(([^()]*|[^()]*\([^()]*\)[^()]*)\)|\{(.*)\}", text.strip())
    return (match[match.lastindex or 0] if match else text).strip()


def is_dimensionless(text: str) -> bool:
    return _plain(text).lower() in _DIMENSIONLESS


def is_unit(text: str) -> bool:
    """Whether the text is a product or ratio of common units, such as W/(m^2 K)."""
    if len(text) > _LONGEST_UNIT:
        return False
    pieces = re.split(r"[\s/*.()]+|-(?!\d)", _plain(text))
    factors = [piece for piece in pieces if piece not in ("", "1")]
    return bool(factors) and all(_FACTOR.fullmatch(factor) for factor in factors)


def same_unit(stated: str, trained: str, retyped: bool) -> bool:
    """Compare two units. Letter case tells milli from mega, and ms from mS unless the name was `retyped`."""
    first = _canonical(stated)
    second = _canonical(trained)
    if first == second:
        return True
    if not first or not second:  # A dash often stands for a unit that nobody filled in.
        return (first or second) not in ("%", "‰", "ppm", "ppb")
    if first.casefold() != second.casefold():
        return False
    if any(map(_only_prefix_differs, first.split("/"), second.split("/"))):
        return False
    if retyped or not (is_unit(first) and is_unit(second)):
        return True
    return not _prefix_differs(first, second)


def _only_prefix_differs(first: str, second: str) -> bool:
    """Whether the units are as mW and MW, which no change of the heading's case can excuse."""
    prefixes = {first[:1], second[:1]}
    base = first[1:]
    return prefixes == {"m", "M"} and base == second[1:] and is_unit(base)


def _prefix_differs(first: str, second: str) -> bool:
    """Whether the units differ as mW and MW do, or mS and ms, rather than as MPa and Mpa."""
    strict = rf"[fpnuμmcdhkMGT]?(?:{_PREFIXED})\d?"
    pairs = zip(first.split("/"), second.split("/"), strict=True)
    return any(a != b and re.fullmatch(strict, a) and re.fullmatch(strict, b) for a, b in pairs)


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    text = text.replace("**", "").replace("^", "")
    text = re.sub("[\u00b7\u22c5]", "*", text)
    return re.sub("[\u2212\u2013\u2014]", "-", text).strip()


def _canonical(unit: str) -> str:
    text = re.sub(r"[\s*.]|-(?!\d)", "", _plain(unit)).replace("μ", "u")
    return "" if is_dimensionless(unit) else _SYNONYMS.get(text, text)
