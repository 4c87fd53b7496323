"""Writes tables in the binary formats, for the tests and the benchmark."""

import io
import struct
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pyarrow
import pyarrow.parquet
import scipy.io
import xlwt


def zipped(parts):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return stream.getvalue()


def npz(variables):
    stream = io.BytesIO()
    np.savez_compressed(stream, **variables)
    return stream.getvalue()


def mat(variables, compressed=True):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, do_compression=compressed)
    return stream.getvalue()


def parquet(columns, **options):
    stream = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), stream, **options)
    return stream.getvalue()


def xls(rows, **far_cells):
    """Each of `far_cells` is a further sheet, with a value in the first cell and in the one given."""
    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Runs")
    for index, row in enumerate(rows):
        for column, cell in enumerate(row):
            sheet.write(index, column, cell)
    for name, place in far_cells.items():
        sheet = book.add_sheet(name)
        sheet.write(0, 0, 1)
        sheet.write(*place, 1)
    book.save(stream)
    return stream.getvalue()


def ods_cell(cell, repeats=1):
    start = f'<table:table-cell table:number-columns-repeated="{repeats}"'
    if cell is None:
        return f"{start}/>"
    if isinstance(cell, str):
        return f'{start} office:value-type="string"><text:p>{escape(cell)}</text:p></table:table-cell>'
    if isinstance(cell, bool):
        return f'{start} office:value-type="boolean" office:boolean-value="{str(cell).lower()}"/>'
    return f'{start} office:value-type="float" office:value="{cell}"/>'


def ods_row(cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'


def ods_of(xml):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Runs">'
        f"{xml}</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def ods(rows):
    return ods_of("".join(ods_row("".join(map(ods_cell, row))) for row in rows))


def _packed(number):
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _packed(number // 128)


def _record(kind, body=b""):
    return _packed(kind) + _packed(len(body)) + body


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(rows, last_cell=None):
    """`last_cell` is the row and the column of one more number."""
    strings, records = {}, []
    placed = [(index, enumerate(row)) for index, row in enumerate(rows)]
    for index, cells in placed + ([(last_cell[0], [(last_cell[1], 1)])] if last_cell else []):
        records.append(_record(0, struct.pack("<I13x", index)))
        for column, cell in cells:
            if isinstance(cell, str):
                records.append(
                    _record(7, struct.pack("<I4xI", column, strings.setdefault(cell, len(strings))))
                )
            else:
                kind, code = (4, "?") if isinstance(cell, bool) else (5, "d")
                records.append(_record(kind, struct.pack(f"<I4x{code}", column, cell)))
    start = _record(0x81) + _record(0x94, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1))
    sheet = _record(0x9C, bytes(8) + _wide("rId1") + _wide("Runs"))
    relations = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationships><Relationship Id="rId1" Type="{}/{}" Target="{}"/></Relationships>'
    return zipped(
        {
            "_rels/.rels": link.format(relations, "officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": _record(0x83) + sheet + _record(0x90) + _record(0x84),
            "xl/_rels/workbook.bin.rels": link.format(relations, "worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": start + _record(0x91) + b"".join(records) + _record(0x92),
            "xl/sharedStrings.bin": _record(0x9F, struct.pack("<II", len(strings), len(strings)))
            + b"".join(_record(0x13, b"\0" + _wide(text)) for text in strings),
        }
    )
