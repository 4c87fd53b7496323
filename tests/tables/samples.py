"""One small study of a heat exchanger, and shorthands for reading it."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest

from conformal_pce.common.limits import Limits
from conformal_pce.data.variables import Input, Output
from conformal_pce.errors import InputError
from conformal_pce.tables.formats import read_table
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.queries import query_columns
from conformal_pce.tables.roles import training_runs
from conformal_pce.tables.roles.request import Roles

NAMES = ("flow", "inlet", "pitch", "duty")
ROWS = [
    [0.42, 301.5, 2.25, 1180.5],
    [0.77, 288.25, 1.5, 2044.75],
    [0.15, 330.0, 3.125, -96.5],
    [0.93, 295.75, 2.75, 2710.25],
    [0.58, 312.5, 1.875, 1502.0],
    [0.31, 279.0, 3.5, 871.125],
]
DEFAULTS = Limits()


def lines(template, rows=ROWS, start=1):
    """Fill the template with each row's values, and its number as `n`."""
    return "".join(template.format(*row, n=n) + "\n" for n, row in enumerate(rows, start))


HEADER = "flow,inlet,pitch,duty\n"
BODY = lines("{},{},{},{}")
SPACED = lines("{} {} {} {}")
GERMAN = lines("{};{};{};{}").replace(".", ",")


def read(content, row_limit="training_rows", limits=DEFAULTS, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_table(data, ReadOptions(**options), limits, row_limit)


def train(content, inputs=None, outputs=None, ignore=(), **options):
    roles = Roles(inputs and list(map(Input, inputs)), outputs and list(map(Output, outputs)), ignore)
    return training_runs(read(content, **options), roles)


def query(content, names=("a", "b"), units=None, **options):
    return query_columns(read(content, "query_rows", **options), names, units or [None] * len(names))


def values(columns):
    return np.hstack([columns.x, columns.y]).tolist()


def names_of(variables):
    return tuple(variable.name for variable in variables)


def headings_in(table):
    return [column.heading.name for column in table.columns]


def cells_of(table):
    return [column.as_labels().tolist() for column in table.columns]


def units_of(variables):
    return tuple(variable.unit for variable in variables)


def codes(columns):
    return {notice.code for notice in columns.warnings} - {"output_assumed"}


def refusal(code, function, *args, **kwargs):
    """Return the message of the error, which must have this code."""
    with pytest.raises(InputError) as caught:
        function(*args, **kwargs)
    assert caught.value.code == code, caught.value.message
    return caught.value.message


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def altered(change, data=None):
    """A workbook whose parts have been through `change(name, content)`."""
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data or workbook(S=[NAMES, *ROWS]))) as source,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            target.writestr(name, change(name, source.read(name)))
    return stream.getvalue()
