"""Reads one sheet of an xlsx, xlsb, xls or ods workbook."""

import datetime
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.errors import InputError
from conformal_pce.tables.formats.damage import damage_refused
from conformal_pce.tables.formats.sizes.ods import check_ods
from conformal_pce.tables.formats.sizes.xls import check_xls
from conformal_pce.tables.formats.sizes.xlsb import check_xlsb
from conformal_pce.tables.formats.sizes.xlsx import check_xlsx
from conformal_pce.tables.names import fold
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.table import Budget, Table, no_rows
from conformal_pce.tables.text.body import Body
from conformal_pce.tables.text.cells import find_decimal, is_number
from conformal_pce.tables.text.column_parser import Decimal
from conformal_pce.tables.text.layout import HEAD_LINES, find_layout
from conformal_pce.tables.text.lines import Line
from conformal_pce.tables.text.turned import find_runs_across, read_turned

# Larger batches hold more cells as Python objects, and smaller ones take more calls.
_BATCH_CELLS = 20_000
# Each sheet is loaded to find the table. With more than this the user must name one, which bounds the time.
_MOST_SHEETS = 20
# A sheet with more numbers may be a second table. A higher bound passes over real data, and a lower one asks
# the user about every cover sheet.
_COVER_NUMBERS = 20
_CHECKS = {"xlsx": check_xlsx, "xlsb": check_xlsb, "xls": check_xls, "ods": check_ods}
# A time of a day or more arrives as a date just after this one, or from ods as text.
_DAY_ZERO = datetime.datetime(1899, 12, 31)
_LONGEST_TIME = datetime.timedelta(days=59)
_ISO_TIME = re.compile(r"PT(\d{1,9})H(\d\d?)M(\d\d?(?:\.\d+)?)S")


def read_workbook(data: bytes, kind: str, options: ReadOptions, budget: Budget) -> Table:
    """Read the sheet that `options` names, or else the one that holds the table."""
    with damage_refused("workbook", CalamineError, ExpatError), _opened(data, kind, budget) as book:
        notices: list[Notice] = []
        if options.sheet:
            name = _named_sheet(book, options.sheet)
        else:
            name, notices = _find_sheet(book, budget)
        sheet = book.get_sheet_by_name(name)
        if sheet.start is None:
            raise no_rows(f"The sheet {quote(name)} is empty.")
        budget.check(0, sheet.width)
        texts = (cell for _, row in _rows(sheet) for cell in row if isinstance(cell, str))
        decimal = Decimal.of(options.decimal, None if options.decimal else find_decimal(texts))
        lines = (Line(number, [_as_text(cell, decimal.mark) for cell in row]) for number, row in _rows(sheet))
        head_rows = _head_rows(sheet) + (options.header or 0)
        head = list(islice(lines, min(head_rows, sheet.height)))
        source: dict[str, object] = {"format": kind, "sheet": name, "decimal": decimal.mark}
        if across := find_runs_across(head):
            return read_turned(across, chain(head, lines), decimal, budget, source, notices)
        layout = find_layout(head, None, options.header, budget.for_training)
        body = Body(layout, decimal, budget)
        body.add_lines(line for line in head if line.number >= layout.start)
        batch_rows = _BATCH_CELLS // sheet.width + 1
        while batch := list(islice(lines, batch_rows)):
            body.add_lines(batch)
    return body.finish(source, notices)


@contextmanager
def _opened(data: bytes, kind: str, budget: Budget) -> Iterator[CalamineWorkbook]:
    _CHECKS[kind](data, budget.limits)
    if kind != "xls":
        yield CalamineWorkbook.from_filelike(io.BytesIO(data))
        return
    # Without a name to go by, calamine would go on to read an unmeasured archive inside a damaged file.
    with TemporaryDirectory() as folder:
        path = Path(folder, "book.xls")
        path.write_bytes(data)
        with CalamineWorkbook.from_path(path) as book:
            yield book


def _head_rows(sheet: CalamineSheet) -> int:
    return min(HEAD_LINES, 10 * _BATCH_CELLS // max(sheet.width, 1) + 10)


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[object]]]:
    """The rows from the first that is used, with the numbers that a spreadsheet shows."""
    if sheet.start is not None:
        for number, row in islice(enumerate(sheet.iter_rows(), 1), sheet.start[0], None):
            yield number, list(row)


def _as_text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    seconds = _seconds(cell)
    return str(cell) if seconds is None else f"{_as_text(round(seconds, 6), decimal)} s"


def _seconds(cell: object) -> float | None:
    """The length of a cell that is formatted as a time."""
    match = _ISO_TIME.fullmatch(cell) if isinstance(cell, str) else None
    if match:
        return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(_DAY_ZERO, cell)
    if isinstance(cell, datetime.date):
        since = datetime.datetime.fromisoformat(cell.isoformat()).replace(tzinfo=None) - _DAY_ZERO
        return since.total_seconds() if datetime.timedelta() <= since <= _LONGEST_TIME else None
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else None


def _named_sheet(book: CalamineWorkbook, wanted: str) -> str:
    names = book.sheet_names
    matches = [name for name in names if name == wanted]
    matches = matches or [name for name in names if fold(name) == fold(wanted)]
    matches = matches or [name for position, name in enumerate(names, 1) if str(position) == wanted]
    if len(matches) != 1:
        raise InputError(
            "unknown_sheet", f"The workbook has no sheet {quote(wanted)}. Choose one of {quote_all(names)}."
        )
    return matches[0]


def _find_sheet(book: CalamineWorkbook, budget: Budget) -> tuple[str, list[Notice]]:
    visible = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if len(visible) == 1:
        return visible[0], []
    sizes = {name: _count_numbers(book, name, budget) for name in visible[:_MOST_SHEETS]}
    filled = sorted((name for name in sizes if sizes[name]), key=sizes.__getitem__, reverse=True)
    if not filled:
        raise no_rows("No visible sheet of the workbook holds numbers.")
    if len(filled) == 1 and len(visible) <= _MOST_SHEETS:
        return filled[0], []
    # A cover sheet has a few numbers. So may a sheet of query points, beside the training runs.
    cover = _COVER_NUMBERS if budget.for_training else 1
    if len(visible) > _MOST_SHEETS or sizes[filled[1]] > min(cover, sizes[filled[0]] / 3):
        raise InputError(
            "ambiguous_sheet",
            f"Several sheets may hold the table: {quote_all(filled)}. Set `sheet` to the name of one.",
        )
    message = f"The sheet {quote(filled[0])} was read, not {quote_all(filled[1:])}. Set `sheet` to choose."
    return filled[0], [Notice("sheet_assumed", message)]


def _count_numbers(book: CalamineWorkbook, name: str, budget: Budget) -> int:
    sheet = book.get_sheet_by_name(name)
    budget.check(0, sheet.width)
    rows = islice(_rows(sheet), _head_rows(sheet))
    return sum(is_number(str(cell)) for _, row in rows for cell in row if cell != "")
