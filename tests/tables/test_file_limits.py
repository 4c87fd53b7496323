"""Files past a limit are refused before the memory is allocated."""

import io
import json
import struct
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pyarrow
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from conformal_pce.errors import LimitError
from conformal_pce.tables.text import nesting
from conformal_pce.tables.text.nesting import check_nesting
from conformal_pce.tables.writing import write_npy
from tests.tables.samples import BODY, DEFAULTS, HEADER, NAMES, ROWS, altered, read, refusal, workbook
from tests.tables.writers import mat, npz, ods, ods_cell, ods_of, ods_row, parquet, xls, xlsb, zipped

SHEET = "xl/worksheets/sheet1.xml"


@pytest.mark.parametrize(
    "data",
    [
        *(HEADER + BODY, json.dumps(ROWS), write_npy(np.array(ROWS))),
        *(write(dict(zip(NAMES, np.array(ROWS).T, strict=True))) for write in (parquet, mat, npz)),
        *(write(ROWS) for write in (xls, xlsb, ods)),
    ],
    ids=["csv", "json", "npy", "parquet", "mat", "npz", "xls", "xlsb", "ods"],
)
@pytest.mark.parametrize(("limit", "size"), [("training_rows", 6), ("columns", 4), ("table_cells", 24)])
def test_a_limit_admits_its_value_and_no_more(data, limit, size):
    assert read(data, limits=replace(DEFAULTS, **{limit: size})).height == 6
    assert limit.upper() in refusal(
        f"limit_{limit}", read, data, limits=replace(DEFAULTS, **{limit: size - 1})
    )


def test_queries_have_their_own_row_limit():
    data, limits = workbook(S=[NAMES, *ROWS]), replace(DEFAULTS, query_rows=5)
    assert read(data, limits=limits).height == 6
    assert refusal("limit_query_rows", read, data, "query_rows", limits)


def with_cell_at(reference):
    return altered(lambda _, xml: xml.replace(b'r="D7"', b"r='%b'" % reference))


def one_long_text_in_every_cell():
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        book.add_worksheet().write_column(0, 0, ["TEXT"] * 3000)
    return altered(lambda _, xml: xml.replace(b"TEXT", b"x" * 10**6), stream.getvalue())


def false_size():
    data = bytearray(altered(lambda name, xml: xml + b" " * 10**7 * (name == SHEET)))
    entry = data.rindex(SHEET.encode()) - 46
    data[entry + 24 : entry + 28] = (1000).to_bytes(4, "little")
    return bytes(data)


def npy_claiming(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


CAPPED_READER = """
import pathlib, resource, sys, time
import pyarrow.compute, pyarrow.parquet
from conformal_pce.errors import InputError
from conformal_pce.common.limits import Limits
from conformal_pce.tables.formats import read_table
from conformal_pce.tables.options import ReadOptions

pyarrow.set_memory_pool(pyarrow.system_memory_pool())
pyarrow.array([1]).to_numpy()
used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 150 * 2**20,) * 2)
limits = Limits(unpacked_bytes=2**23)
for path in sys.argv[1:]:
    start = time.process_time()
    try:
        read_table(pathlib.Path(path).read_bytes(), ReadOptions(), limits, "training_rows")
    except InputError as error:
        print(error.code if time.process_time() - start < 10 else "slow")
"""


def oversized_text_npy_and_xlsx():
    return [
        ("limit_table_cells", with_cell_at(b"XFD1048576")),
        ("sparse_sheet", with_cell_at(b"Z1000000")),
        ("limit_unpacked_bytes", altered(lambda name, xml: xml + b" " * 10**7 * (name == SHEET))),
        ("limit_unpacked_bytes", one_long_text_in_every_cell()),
        ("unreadable_file", false_size()),
        ("limit_training_rows", npy_claiming((10**12, 8))),
        ("limit_columns", npy_claiming((1, 10**12))),
        ("limit_table_cells", npy_claiming((400_000, 4000))),
        ("unreadable_file", npy_claiming((400_000, 70))),
        ("limit_columns", b"1," * 10**7),
        ("limit_training_rows", b"1,2\n" * 10**7),
        ("limit_training_rows", b"[" + b"[1]," * 5 * 10**6 + b"[1]]"),
        ("limit_nesting", b"[" * 10**7),
        ("limit_table_cells", json.dumps([{f"k{index % 4000}": 1} for index in range(10**5)]).encode()),
    ]


def oversized_workbooks():
    one, spaces = ods_cell(1), ods_cell("TEXT").replace("TEXT", '<text:s text:c="2000000000"/>')
    declared = struct.pack("<2H2I", 0x200, 14, 0, 6)
    return [
        ("limit_table_cells", ods_of(ods_row(ods_cell(1, 16_000), 10**6))),
        ("limit_unpacked_bytes", ods_of(ods_row(ods_cell(1, 70), 400_000))),
        ("limit_unpacked_bytes", ods_of(ods_row(ods_cell("x" * 10**6), 3000))),
        ("limit_unpacked_bytes", ods_of(ods_row(ods_cell(None, 10**9) + one))),
        ("limit_unpacked_bytes", ods_of(ods_row(spaces))),
        ("unreadable_file", ods_of(ods_row(ods_cell(None), 10**9) + ods_row(one))),
        ("limit_table_cells", xlsb(ROWS, (10**6, 16_000))),
        ("sparse_sheet", xlsb(ROWS, (10**6, 25))),
        ("limit_unpacked_bytes", xlsb([["x" * 10**6]] * 3000)),
        ("sparse_sheet", xls(ROWS, far=(65_535, 255))),
        ("limit_unpacked_bytes", xls(ROWS, **{f"s{index}": (7000, 255) for index in range(20)})),
        ("limit_unpacked_bytes", xls([["a" * 9000], *[["x" * 30_000]] * 10_000])),
        ("limit_table_cells", xls(ROWS).replace(declared, declared[:-4] + struct.pack("<I", 2**31))),
        ("unreadable_file", xls(ROWS)[:44] + struct.pack("<I", 2**30) + xls(ROWS)[48:]),
    ]


def mat_claiming(value, rows):
    shape = struct.pack("<4I", 5, 8, 1, 1)
    return mat({"a": value}, compressed=False).replace(shape, struct.pack("<4I", 5, 8, rows, 1), 1)


def oversized_arrays():
    nested = {"a": 1}
    for _ in range(30):
        nested = {"a": nested}
    long_text = pyarrow.DictionaryArray.from_arrays(np.zeros(3000, np.int32), ["x" * 10**6])
    deltas = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY", "compression": "zstd"}
    return [
        ("limit_unpacked_bytes", npz({"a": np.zeros(2 * 10**6)})),
        ("limit_training_rows", npz({"a": np.zeros(10**6, np.uint8)})),
        ("unreadable_file", zipped({"a.npy": npy_claiming((10**12, 8))})),
        ("limit_unpacked_bytes", mat({"a": np.zeros(2 * 10**6)})),
        ("limit_table_cells", mat_claiming(np.array([1.0], object), 2**30)),
        ("limit_unpacked_bytes", mat_claiming({"b": 1}, 25 * 10**6)),
        ("limit_unpacked_bytes", mat_claiming("x", 2**30)),
        ("limit_nesting", mat(nested)),
        ("limit_training_rows", parquet({"a": np.zeros(10**6, np.int8)})),
        ("limit_unpacked_bytes", parquet({f"c{index}": pyarrow.nulls(400_000) for index in range(70)})),
        ("limit_unpacked_bytes", parquet({"a": long_text}, store_schema=False)),
        ("limit_unpacked_bytes", parquet({"a": ["x" * 10**7]}, compression="zstd")),
        ("limit_unpacked_bytes", parquet({"a": ["x" * 10**4] * 3000}, **deltas)),
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space as Linux does")
@pytest.mark.parametrize("files", [oversized_text_npy_and_xlsx, oversized_workbooks, oversized_arrays])
def test_oversized_files_are_refused_quickly_under_a_memory_cap(tmp_path, files):
    cases = files()
    paths = [tmp_path / str(index) for index in range(len(cases))]
    for path, (_, data) in zip(paths, cases, strict=True):
        path.write_bytes(data)
    done = subprocess.run(
        [sys.executable, "-c", CAPPED_READER, *paths], capture_output=True, text=True, timeout=120
    )
    assert done.stdout.split() == [code for code, _ in cases], done.stderr


def depth(value):
    children = list(value.values()) if isinstance(value, dict) else value
    return 1 + max(map(depth, children), default=0) if isinstance(children, list) else 0


TEXTS = st.text('[]{}"\\a', max_size=6)
DOCUMENTS = st.recursive(
    TEXTS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3)
)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(DOCUMENTS, max_size=3), st.integers(1, 9))
def test_nesting_is_the_depth_of_the_parsed_value_wherever_the_chunks_end(value, chunk):
    data = json.dumps(value).encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nesting, "_CHUNK", chunk)
        check_nesting(data, replace(DEFAULTS, nesting=depth(value)))
        with pytest.raises(LimitError):
            check_nesting(data, replace(DEFAULTS, nesting=depth(value) - 1))
