"""Reads columns of text and booleans as categorical inputs."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.labels import LONGEST_NAME, factorise, is_writable
from conformal_pce.common.messages import Notice, listing, quote, quote_all
from conformal_pce.distributions.categorical import MOST_LEVELS, TRUTH, Categorical, Level, level_key
from conformal_pce.errors import InputError
from conformal_pce.tables.names import clean
from conformal_pce.tables.table import Column, Table, about

# In a symbol this short, case carries meaning: Co is not CO.
_LONGEST_SYMBOL = 2
_WORDS = ("on", "no", "up", "in", "ok", "ja")
# Spellings of one level are merged, but a column with this many is not read to find out.
_MOST_SPELLINGS = 8 * MOST_LEVELS
_GRADE = re.compile(r"[^\W\d][\w /+-]*|\d+-?[A-Z][\w/+-]*|\d(?:\.5)?[Dd]")


def spellings(column: Column) -> Counter[str] | None:
    """Count each text of a column, with "" for the empty cells. None means far too many for levels."""
    texts = column.contents.texts
    if texts is None or len(texts.distinct) + len(np.unique(column.values)) > _MOST_SPELLINGS:
        return None
    counts = Counter[str]()
    for label, count in Counter(column.as_labels().tolist()).items():
        counts[clean(label)] += count
    return counts


def rows_spelt(column: Column, wanted: Collection[str]) -> list[int]:
    """Return the rows that hold any of these `spellings`."""
    codes, labels = factorise(column.as_labels())
    is_wanted = np.array([clean(label) in wanted for label in labels])
    return [int(row) for row in np.flatnonzero(is_wanted[codes])]


def holds_labels(column: Column) -> bool:
    """Whether a column is text, or else grades such as 304, 316L and 6061-T6, which look like bad numbers."""
    fault = column.contents.fault
    texts = column.contents.texts
    if column.contents.is_text or not fault or not texts:
        return column.contents.is_text
    if fault.code != "not_a_number" or column.heading.unit or (column.values % 1 > 0).any():
        return False
    are_common = 4 * len(texts.rows) >= len(column.values)
    recur = len(texts.distinct) <= MOST_LEVELS and 3 * len(texts.distinct) <= len(texts.rows)
    return are_common and recur and all(map(_GRADE.fullmatch, texts.distinct))


def find_levels(counts: Mapping[str, int]) -> dict[Level, list[str]]:
    """Return each level with its spellings, in an order that the order of the rows cannot change."""
    alike = defaultdict(list)
    commonest_first = sorted(filter(None, counts), key=lambda name: (-counts[name], name))
    for name in commonest_first:
        is_symbol = len(name) <= _LONGEST_SYMBOL and name.lower() not in _WORDS
        key = name if is_symbol else level_key(name)
        alike[key].append(name)
    if alike.keys() <= TRUTH.keys():
        by_truth: defaultdict[bool, list[str]] = defaultdict(list)
        for key, names in alike.items():
            by_truth[TRUTH[key]] += names
        return {truth: by_truth[truth] for truth in sorted(by_truth)}
    return {names[0]: names for _, names in sorted(alike.items())}


def detect(column: Column, name: str, known: Iterable[Level] = ()) -> tuple[Categorical, list[Notice]]:
    """Return the levels in the column of input `name`. Any that are already `known` keep their positions."""
    values = list(known)
    counts = spellings(column)
    if counts and values:
        earlier = Categorical(values)
        counts = Counter({text: count for text, count in counts.items() if earlier.position(text) is None})
    new_levels = {} if counts is None else find_levels(counts)
    if counts is None or len(values) + len(new_levels) > MOST_LEVELS:
        raise InputError(
            "too_many_levels",
            f"The {column.label} has over {MOST_LEVELS} different values, which is the most for a "
            "categorical input. Describe its levels by numbers, such as their properties, or leave it out.",
            **about([name]),
        )
    if not all(is_writable(level) for level in new_levels if isinstance(level, str)):
        message = f"The {column.label} holds a text of over {LONGEST_NAME} characters, too long for a level."
        raise InputError("invalid_name", message, **about([name]))
    notices = _level_notices(column, name, new_levels, counts)
    return Categorical([*values, *new_levels]), notices


def _level_notices(
    column: Column, name: str, levels: Mapping[Level, list[str]], counts: Mapping[str, int]
) -> list[Notice]:
    """`levels` has the spellings of each level, and `counts` how many runs have each spelling."""
    notices = []
    subject = about([name])
    merged = [
        " = ".join(map(quote, texts))
        for level, texts in levels.items()
        if len(texts) > 1 and isinstance(level, str)
    ]
    if merged:
        message = (
            f"In {column.label}, spellings that differ only in case or spaces were taken as one level: "
            f"{listing(merged)}. To keep them apart, declare the input's `values`."
        )
        notices.append(Notice("levels_merged", message, **subject))
    bare_counts = Counter(map(_bare, levels))
    alike = [level for level in levels if bare_counts[_bare(level)] > 1]
    if alike:
        message = (
            f"In {column.label}, {quote_all(alike)} differ only in case or punctuation, and were kept apart. "
            "If they are one level, write them alike."
        )
        notices.append(Notice("levels_alike", message, **subject))
    lone = [level for level, texts in levels.items() if sum(counts[text] for text in texts) == 1]
    if lone:
        message = (
            f"In {column.label}, only one run has {quote_all(lone)}, so no other run checks the model there. "
            "Correct any that are misspelt."
        )
        rows = rows_spelt(column, {levels[level][0] for level in lone})
        notices.append(Notice("rare_level", message, rows=rows, **subject))
    return notices


def positions(column: Column, table: Table, name: str, levels: Categorical) -> FloatArray:
    """Return each cell's position among the levels, or NaN if it is empty."""
    contents = column.contents
    has_labels = contents.fault or contents.is_boolean or (contents.texts and len(contents.texts.rows))
    if table.source.get("format") == "npy" and not has_labels:
        return require_positions(column.values, name, levels)
    codes, labels = factorise(column.as_labels())
    by_code = np.full(len(labels), np.nan)
    for code, label in enumerate(labels):
        position = levels.position(label) if label in levels.names else _forgiven(levels, label)
        if position is not None:
            by_code[code] = position
        elif clean(label):
            rows = np.flatnonzero(codes == code)
            shown = f"{quote(label)} in {table.rows.name(rows)}"
            raise _unknown(name, shown, levels, table.rows.indices(rows))
    return np.asarray(by_code[codes])


def require_positions(values: FloatArray, name: str, levels: Categorical) -> FloatArray:
    """Check numbers that stand for levels, where a format has no room for text."""
    rows = np.flatnonzero(~np.isin(values, levels.levels) & ~np.isnan(values))
    if len(rows):
        shown = f"{values[rows[0]]:g}, where a position from 0 to {levels.max_degree} is due"
        raise _unknown(name, shown, levels, rows.tolist())
    return values


def _bare(level: Level) -> str:
    return re.sub(r"""['"\u2018-\u201e]|(?<=\w)[-_](?=\w)|\.$""", "", level_key(str(level)))


def _forgiven(levels: Categorical, label: str) -> int | None:
    """A declared level may itself have the spaces, or the apostrophe, that reading a file takes off."""
    alike = [position for position, name in enumerate(levels.names) if clean(name) == clean(label)]
    return alike[0] if len(alike) == 1 else levels.position(clean(label))


def _unknown(name: str, shown: str, levels: Categorical, rows: Sequence[int]) -> InputError:
    known = ", ".join(map(quote, levels.names))
    message = f"Input {quote(name)} is {shown}. Its levels are {known}."
    return InputError("unknown_level", message, rows=rows, **about([name]))
