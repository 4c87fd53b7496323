"""A file as it was read, before its columns are given roles."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import TypedDict

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.labels import Labels, as_labels, is_writable
from conformal_pce.common.lazy import cached_property
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, RowLabels, quote
from conformal_pce.errors import InputError

# A column of remarks differs in every row, and must not be held in memory as Python strings.
MOST_TEXTS = 100_000


class Subject(TypedDict):
    """The columns that a warning or an error is about, as its keywords."""

    inputs: list[str]
    outputs: list[str]


def about(names: Iterable[str], outputs: Collection[str] = ()) -> Subject:
    """Sort names by role. Any that is not among the `outputs` counts as an input, even if it has no role.

    A text that could not be a name is left out, so that a reply never echoes a large body.
    """
    usable = [name for name in dict.fromkeys(names) if name and is_writable(name)]
    output_names = set(outputs)
    return Subject(
        inputs=[name for name in usable if name not in output_names],
        outputs=[name for name in usable if name in output_names],
    )


def about_outputs(names: Collection[str]) -> Subject:
    """The subject of a warning or an error whose columns are all outputs."""
    return about(names, outputs=names)


@dataclass(frozen=True)
class Fault:
    """A cell that is no usable number. `problem` ends a sentence that starts with the cell's text."""

    row: int
    text: str
    code: str
    problem: str
    remedy: dict[str, str] | None = None


@dataclass(frozen=True)
class Texts:
    """The cells of a column that are neither empty nor numbers: row `rows[i]` holds `distinct[codes[i]]`."""

    rows: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    codes: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    distinct: tuple[str, ...] = ()


@dataclass(frozen=True)
class Contents:
    """What a column holds besides its numbers.

    A `fault` is raised only if the column is used. `is_text` marks labels and remarks, as opposed
    to numbers with dirt among them. `texts` is None if there are more than `MOST_TEXTS` distinct ones.
    `is_boolean` marks numbers that were sent as false and true.
    """

    fault: Fault | None = None
    is_text: bool = False
    notice: Notice | None = None
    texts: Texts | None = field(default_factory=Texts)
    is_boolean: bool = False


@dataclass(frozen=True)
class Heading:
    """A column's name, its unit, and the text that they were `written` as. The name may be empty.

    `is_parameter` marks a column that the file only states above its blocks of rows.
    """

    name: str = ""
    unit: str | None = None
    written: str = ""
    is_index: bool = False
    unit_in_cells: bool = False
    is_parameter: bool = False


@dataclass(frozen=True)
class Column:
    """`position` counts from 1. `values` is NaN wherever the cell is no number."""

    position: int
    heading: Heading
    values: FloatArray
    contents: Contents = field(default_factory=Contents)

    @property
    def name(self) -> str:
        """The name that the column goes by, unless its role gives it another."""
        return self.heading.name or f"column {self.position}"

    @property
    def label(self) -> str:
        """The column as messages name it."""
        return f"column {quote(self.heading.name) if self.heading.name else self.position}"

    @property
    def is_empty(self) -> bool:
        return self.contents.fault is None and bool(np.isnan(self.values).all())

    def as_labels(self) -> Labels:
        """Return every cell as text, with "" for an empty one."""
        texts = self.contents.texts
        if texts is None:
            message = f"The {self.label} has over {MOST_TEXTS:,} different texts."
            raise InputError("too_many_levels", message, **about([self.name]))
        numbers, places = np.unique(self.values, return_inverse=True)
        labels = as_labels(numbers.tolist())[places]
        labels[texts.rows] = np.array(texts.distinct, dtype=object)[texts.codes]
        return labels

    def cell_notices(self, name: str, outputs: Collection[str] = ()) -> list[Notice]:
        """Return what must be said of how the cells were read, if the column serves as `name`."""
        notice = self.contents.notice
        return [replace(notice, **about([name], outputs))] if notice else []


@dataclass(frozen=True)
class Table:
    """Columns of equal length.

    `source` says how the file was read. `short_rows` end before the last column of numbers, so their
    cells may have slipped. `gaps` are lines among the data that were left out but may be meant as rows.
    `flat` marks a plain list, which is one row or one column. `blocks` numbers each row's block from 0,
    if the file is in blocks with parameters of their own. If the results came in a file of their own, their
    columns start at the position `results_from`, and `result_rows` names the rows as that file has them.
    """

    columns: tuple[Column, ...]
    rows: RowLabels
    source: dict[str, object]
    notices: tuple[Notice, ...] = ()
    short_rows: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    gaps: tuple[int, ...] = ()
    flat: bool = False
    blocks: IntArray | None = None
    results_from: int | None = None
    result_rows: RowLabels | None = None

    @property
    def height(self) -> int:
        return len(self.columns[0].values)

    @cached_property
    def named(self) -> bool:
        return any(column.heading.name for column in self.columns)

    @cached_property
    def counted(self) -> list[Column]:
        """The columns that a user sees in the file, and counts to choose one."""
        return [column for column in self.columns if not column.heading.is_parameter]

    @cached_property
    def name_counts(self) -> Counter[str]:
        return Counter(column.heading.name for column in self.columns)

    def numbers(
        self, column: Column, name: str = "", outputs: Collection[str] = (), advice: str = ""
    ) -> FloatArray:
        """Return a column's values, or refuse the first cell that is no number.

        `name` is the one that its role gives it, and is an input's unless it is among the `outputs`.
        """
        fault = column.contents.fault
        if fault is None:
            return column.values
        in_second_file = self.results_from is not None and column.position >= self.results_from
        labels = self.result_rows if in_second_file and self.result_rows else self.rows
        place = f"{labels.name([fault.row]).capitalize()}, {column.label}"
        if self.source.get("format") == "rows":
            place = f"In x, row {fault.row}"
            if not self.flat:
                place += f", column {column.position - 1}"
        if self.rows.numbers is not None and not self.named:
            advice += " If a line holds the names, set `header` to its number."
        raise InputError(
            fault.code,
            f"{place}: {quote(fault.text)} {fault.problem}{advice}",
            rows=self.rows.indices([fault.row]),
            remedy=fault.remedy,
            **about([name or column.name], outputs),
        )

    def short_row_error(self, rows: IntArray) -> InputError:
        # Of two files, only that of the results may still have short rows.
        labels = self.result_rows or self.rows
        return InputError(
            "ragged_row",
            f"Too few cells in {labels.name(rows)}, so it is not clear which value is missing. "
            f"Give every line all {len(self.columns)} cells.",
            rows=self.rows.indices(rows),
        )

    def gap_rows(self) -> list[int]:
        """Return the index that each of the `gaps` would have, if they were all rows."""
        if self.rows.numbers is None:
            return []
        rows_above = np.searchsorted(self.rows.numbers, self.gaps).tolist()
        return [rows + gaps_above for gaps_above, rows in enumerate(rows_above)]


@dataclass(frozen=True)
class Budget:
    """The limits on one table. `row_limit` is "training_rows" or "query_rows"."""

    limits: Limits
    row_limit: str

    @property
    def for_training(self) -> bool:
        return self.row_limit == "training_rows"

    def check(self, rows: int, columns: int) -> None:
        self.limits.check("columns", columns, "columns")
        self.limits.check(self.row_limit, rows, "rows")
        self.limits.check("table_cells", rows * columns, "cells in the table")

    def check_idle(self, lines: int) -> None:
        """Lines that are passed over cost time too, so they cannot be without number."""
        self.limits.check("query_rows", lines, "lines with no data")


def no_rows(reason: str) -> InputError:
    """The error for a file with nothing to read."""
    return InputError("no_rows", f"{reason} Send a table with one row of numbers for each run or point.")
