"""Tells a file's format from its content, and hands it to the reader for that format."""

import re
from dataclasses import replace

from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice
from conformal_pce.errors import InputError
from conformal_pce.tables.formats.archive import archive_format
from conformal_pce.tables.formats.delimited import read_delimited
from conformal_pce.tables.formats.json_tables import read_json
from conformal_pce.tables.formats.mat import read_mat
from conformal_pce.tables.formats.npy import read_npy, read_npz
from conformal_pce.tables.formats.parquet import read_parquet
from conformal_pce.tables.formats.workbook import read_workbook
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.table import Budget, Column, Table, no_rows
from conformal_pce.tables.text.encoding import find_encoding

_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "HDF5",
    b"MATLAB 7.3": "a MAT-file of version 7.3, which is HDF5 (MATLAB's `save -v7` writes one that is read)",
    b"ARROW1\0": "Arrow or Feather",
    b"%PDF-": "a PDF",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}
# A heading such as [mm] starts with a bracket too.
_JSON = re.compile(r'\s*(?:\{\s*["}/\']|\[\s*(?:[\[\]{"]|[-\d.eE+]+\s*(?:,|\]\s*$)|null|NaN|$))')
_COMMENTS = re.compile(r"(?:\s*(?://|#).*\n|\s*/\*[^*]*\*/)*")
_FENCE = re.compile(r"\s*```\w*\s*\n")
_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|html)", re.I)
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


def read_table(data: bytes, options: ReadOptions, limits: Limits, row_limit: str) -> Table:
    """Read a file in any supported format. `row_limit` is "training_rows" or "query_rows"."""
    limits.check("body_bytes", len(data), "bytes in the file")
    budget = Budget(limits, row_limit)
    if not data:
        raise no_rows("The file is empty.")
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data, budget)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        kind = archive_format(data)
        if kind == "npz":
            return read_npz(data, options, budget)
        return read_workbook(data, kind, options, budget)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(data, "xls", options, budget)
    if data[124:128] in (b"\0\1IM", b"\1\0MI") and data.startswith(b"MATLAB"):
        return read_mat(data, options, budget)
    if data.startswith(b"PAR1\x15"):
        return read_parquet(data, budget)
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise _unsupported(kind)
    return _read_text(data, options, budget)


def _read_text(data: bytes, options: ReadOptions, budget: Budget) -> Table:
    encoding = find_encoding(data, options.encoding)
    start = data[:4096].decode(encoding, "ignore").lstrip("\ufeff")
    if _MARKUP.match(start):
        raise _unsupported("XML or HTML")
    if len(_CONTROL.findall(start)) > len(start) / 50:
        raise _unsupported("binary")
    fence = _FENCE.match(start)
    unfenced = start[fence.end() :] if fence else start
    if _JSON.match(_COMMENTS.sub("", unfenced, count=1)):
        text = data.decode(encoding, "replace").lstrip("\ufeff")
        if fence:
            text = text[fence.end() :].rstrip().removesuffix("```")
        table = read_json(text, budget)
        table = replace(table, source=table.source | {"encoding": encoding.removesuffix("-sig")})
    else:
        table = read_delimited(data, encoding, options, budget)
    names = "".join(map(_names, table.columns))
    guessed = not options.encoding and not encoding.startswith("utf")
    if names.isascii() or not (guessed or "\ufffd" in names):
        return table
    message = f"The file is not valid UTF-8, and was read as {encoding}. If names look wrong, set `encoding`."
    return replace(table, notices=(*table.notices, Notice("encoding_assumed", message)))


def _names(column: Column) -> str:
    """All the text of a column that a surrogate may keep."""
    return column.heading.written + (column.heading.unit or "") + _levels(column)


def _levels(column: Column) -> str:
    """The texts that may become the levels of an input, as opposed to remarks."""
    texts = column.contents.texts
    return "".join(texts.distinct) if texts and len(texts.distinct) < len(texts.rows) else ""


def _unsupported(kind: str) -> InputError:
    return InputError(
        "unsupported_format",
        f"The file is {kind}. Send the table as CSV, a workbook, JSON, Parquet, MAT, npy or npz.",
    )
