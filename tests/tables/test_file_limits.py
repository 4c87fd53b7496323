"""Files past a limit are refused before the memory is allocated."""

import io
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from conformal_pce.errors import LimitError
from conformal_pce.tables.text import nesting
from conformal_pce.tables.text.nesting import check_nesting
from conformal_pce.tables.writing import write_npy
from tests.tables.samples import BODY, DEFAULTS, HEADER, NAMES, ROWS, altered, read, refusal, workbook

SHEET = "xl/worksheets/sheet1.xml"


@pytest.mark.parametrize("data", [HEADER + BODY, json.dumps(ROWS), write_npy(np.array(ROWS))])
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
import pathlib, resource, sys
from conformal_pce.errors import InputError
from conformal_pce.common.limits import Limits
from conformal_pce.tables.formats import read_table
from conformal_pce.tables.options import ReadOptions

used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 150 * 2**20,) * 2)
limits = Limits(unpacked_bytes=2**23)
for path in sys.argv[1:]:
    try:
        read_table(pathlib.Path(path).read_bytes(), ReadOptions(), limits, "training_rows")
    except InputError as error:
        print(error.code)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space as Linux does")
def test_oversized_files_are_refused_under_a_memory_cap(tmp_path):
    cases = [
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
