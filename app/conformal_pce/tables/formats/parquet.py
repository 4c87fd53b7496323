"""Reads Parquet through pyarrow, which is an optional dependency."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.messages import RowLabels, quote
from conformal_pce.errors import InputError
from conformal_pce.tables.formats.arrays import array_column
from conformal_pce.tables.formats.damage import damage_refused
from conformal_pce.tables.formats.sizes.parquet import ParquetSurvey
from conformal_pce.tables.names import headings_of
from conformal_pce.tables.table import Budget, Heading, Table, no_rows

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def read_parquet(data: bytes, budget: Budget) -> Table:
    try:
        import pyarrow
    except ImportError as error:
        raise InputError(
            "unsupported_format",
            "The file is Parquet, which needs the extra `parquet`. Install conformal-pce[parquet] where the "
            "file is read, or send the table as CSV.",
        ) from error
    with damage_refused("Parquet file", pyarrow.ArrowException):
        table = _load(data, budget)
        names = table.column_names
        # pandas stores its index last, where the result is expected.
        index = dict(table.schema.pandas_metadata or {}).get("index_columns", [])
        order = sorted(range(len(names)), key=lambda place: names[place] not in index)
        unnamed = sum(_UNNAMED_INDEX.fullmatch(name) is not None for name in names)
        order.sort(key=lambda place: not _UNNAMED_INDEX.fullmatch(names[place]))
        stated_names = [names[place] for place in order[unnamed:]]
        headings = [Heading(is_index=True)] * unnamed + headings_of(stated_names)
        size = sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks)
        budget.limits.check("unpacked_bytes", size, "bytes of text in the cells")
        vectors = (np.concatenate(list(map(_values, table.column(place).chunks))) for place in order)
        columns = tuple(map(array_column, range(1, len(order) + 1), headings, vectors))
    return Table(columns, RowLabels(), {"format": "parquet"})


def _load(data: bytes, budget: Budget) -> Any:
    import pyarrow.parquet

    survey = ParquetSurvey(data, budget.limits)
    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
    rows = survey.rows
    columns = list(file.schema)
    budget.check(max(rows, file.metadata.num_rows), len(columns))
    if not rows or not columns:
        raise no_rows("The Parquet file has no rows.")
    budget.limits.check("unpacked_bytes", 8 * rows * len(columns), "bytes once unpacked")
    for field in file.schema_arrow:
        if pyarrow.types.is_nested(getattr(field.type, "storage_type", field.type)):
            raise InputError(
                "not_a_number",
                f"The column {quote(field.name)} holds lists or records. Give each value its own column.",
            )
    deltas = survey.check_pages([max(column.length, 8) for column in columns])
    # A text in a dictionary stays there, or it would be copied into every row before it could be counted.
    texts = {index for index, column in enumerate(columns) if column.physical_type == "BYTE_ARRAY"}
    shared = sorted(texts - deltas)
    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=shared, pre_buffer=False)
    table = file.read(use_threads=False)
    table.validate(full=True)
    if table.num_rows != rows:
        raise ValueError("the pages and the footer disagree")
    return table


def _text_bytes(chunk: Any) -> int:
    """The size of a dictionary's texts once each row has its copy."""
    if not hasattr(chunk, "dictionary"):
        return 0
    lengths = np.array([len(str(text)) for text in chunk.dictionary.to_pylist()], dtype=np.int64)
    return int(lengths[chunk.indices.drop_null().to_numpy()].sum())


def _values(chunk: Any) -> NDArray[Any]:
    """A null becomes NaN among numbers, and None among other values."""
    if hasattr(chunk, "dictionary"):
        texts = np.array([*chunk.dictionary.to_pylist(), None], dtype=object)
        return np.asarray(texts[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
    return np.asarray(chunk.to_numpy(zero_copy_only=False))
