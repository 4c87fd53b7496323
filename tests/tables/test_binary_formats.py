"""Parquet, MAT, npz, xls, xlsb and ods."""

import contextlib
import datetime
import decimal
import io
import random
import struct
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xlsxwriter

from conformal_pce.errors import InputError
from tests.tables.samples import NAMES, ROWS, cells_of, headings_in, query, read, refusal, train, values
from tests.tables.writers import mat, npz, ods, ods_cell, ods_of, ods_row, parquet, xls, xlsb, zipped

MATRIX = np.array(ROWS)
X, Y = MATRIX[:, :3], MATRIX[:, 3]
VECTORS = dict(zip(NAMES, MATRIX.T, strict=True))


def by_rows(write):
    return lambda columns: write([list(columns), *zip(*(c.tolist() for c in columns.values()), strict=True)])


WRITERS = {"parquet": parquet, "mat": mat, "npz": npz} | {w.__name__: by_rows(w) for w in (xls, xlsb, ods)}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_named_runs(kind):
    data = WRITERS[kind](VECTORS)
    runs = train(data)
    assert (values(runs), runs.source["format"]) == (ROWS, kind)
    assert query(data, NAMES[::-1]).x.tolist() == MATRIX[:, ::-1].tolist()


@pytest.mark.parametrize("kind", WRITERS)
def test_text_and_booleans_are_kept_as_text(kind):
    columns = {"fluid": ["oil", "brine", "oil"], "finned": [True, False, True], "duty": [1.5, 2.5, 3.5]}
    table = read(WRITERS[kind]({name: np.array(cells) for name, cells in columns.items()}))
    fluid, finned, _ = cells_of(table)
    assert (fluid, [cell.lower() for cell in finned]) == (columns["fluid"], ["true", "false", "true"])
    assert [column.contents.is_text for column in table.columns] == [True, True, False]


@pytest.mark.parametrize("kind", WRITERS)
def test_a_damaged_file_is_read_or_refused_and_nothing_else(kind):
    whole = mat(VECTORS, compressed=False) if kind == "mat" else WRITERS[kind](VECTORS)
    assert refusal("unreadable_file", read, whole[: len(whole) // 2 + 3])
    rng = random.Random(0)
    for _ in range(100):
        data = bytearray(whole)
        data[rng.randrange(len(data))] = rng.choice([0, 1, 127, 255])
        with contextlib.suppress(InputError):
            read(bytes(data))


@pytest.mark.parametrize("write", [mat, npz])
@pytest.mark.parametrize(
    ("variables", "names"),
    [
        ({"X": X, "y": Y}, ["X1", "X2", "X3", "y"]),
        ({"y": Y[None], "X": X.T}, ["X1", "X2", "X3", "y"]),
        ({"duty": Y, "params": X}, ["params1", "params2", "params3", "duty"]),
        (dict(zip("xyzT", MATRIX.T, strict=True)), list("xyzT")),
        ({"runs": MATRIX}, [""] * 4),
        ({"runs": pd.DataFrame(VECTORS).to_records(index=False)}, list(NAMES)),
    ],
)
def test_variables_are_lined_up_with_the_results_last(write, variables, names):
    table = read(write(variables))
    assert (np.column_stack(list(map(table.numbers, table.columns))).tolist(), headings_in(table)) == (
        ROWS,
        names,
    )


@pytest.mark.parametrize("write", [mat, npz])
def test_variables_that_do_not_fit_must_be_chosen(write):
    data = write({"X": X, "y": Y, "grid": np.arange(9.0), "seed": 7})
    assert "'grid' is" in refusal("ragged_columns", read, data)
    assert values(train(data, sheet="X, y")) == ROWS
    assert "'grid'" in refusal("unknown_sheet", read, data, sheet="Z")
    assert [notice.code for notice in read(data, sheet="X,y,seed").notices] == ["variables_skipped"]


@pytest.mark.parametrize("write", [mat, npz])
def test_one_point_may_be_scalars_or_a_vector(write):
    for variables in ({"b": 2, "a": 1}, {"X": [[1, 2]]}):
        assert query(write(variables)).x.tolist() == [[1, 2]]
    assert refusal("missing_column", query, write({"a": [1, 2]}))


def test_a_mat_file_may_hold_a_struct_and_cells():
    table = read(mat({"study": {"fluid": np.array(["oil", "", "brine"], object), "duty": [1, 2, 3]}}))
    assert (headings_in(table), cells_of(table)) == (["fluid", "duty"], [["oil", "", "brine"], list("123")])


@pytest.mark.parametrize(
    ("data", "code", "said"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "unsupported_format", "save -v7"),
        (mat({"K": scipy.sparse.eye(3)}), "unsupported_format", "'K'"),
        (mat({"z": Y * 1j}), "complex_number", "'z'"),
        (mat({"field": np.ones((2, 3, 4))}), "ragged_columns", "2 by 3 by 4"),
        (npz({"a": np.array([{}, {}])}), "not_a_number", "'a' holds 'object'"),
        (parquet({"a": [[1, 2], [3]]}), "not_a_number", "lists"),
        (parquet({"a": np.empty(0)}), "no_rows", "no rows"),
        (zipped({"runs.csv": "1,2"}), "unsupported_format", "zip archive"),
        (zipped({"content.xml": b"\x93\x07"}), "unsupported_format", "password"),
    ],
    ids=range(9),
)
def test_what_is_no_table_is_refused_with_its_cause(data, code, said):
    assert said in refusal(code, read, data)


def test_a_mat_text_with_no_shape_does_not_reach_scipy():
    shape = struct.pack("<4I", 5, 8, 1, 2)
    data = mat({"c": "hi"}, compressed=False).replace(shape, struct.pack("<4I", 5, 0, 1, 2))
    assert refusal("unreadable_file", read, data)


def test_no_byte_of_a_parquet_footer_can_end_the_process():
    whole = parquet({"fluid": ["oil", None]}, store_schema=False)
    for place in range(len(whole)):
        with contextlib.suppress(InputError):
            read(whole[:place] + b"\0" + whole[place + 1 :])


def test_parquet_without_pyarrow_names_the_extra(monkeypatch):
    data = parquet(VECTORS)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "conformal-pce[parquet]" in refusal("unsupported_format", read, data)


@pytest.mark.parametrize("name", [None, "case"])
def test_the_index_of_pandas_is_not_the_result(name):
    frame = pd.DataFrame(VECTORS, index=pd.Index([7, 2, 9, 4, 0, 5], name=name))
    assert headings_in(read(frame.to_parquet())) == [name or "", *NAMES]


@pytest.mark.parametrize(
    "options",
    [
        {"row_group_size": 2, "write_page_checksum": True},
        {"data_page_version": "2.0", "compression": "zstd", "use_dictionary": False},
        {"use_dictionary": False, "column_encoding": {"fluid": "DELTA_BYTE_ARRAY"}},
    ],
)
def test_parquet_nulls_are_missing_in_every_type(options):
    columns = {
        "fluid": ["oil", None, "brine"],
        "finned": [None, True, False],
        "tubes": [3, None, 5],
        "cost": [decimal.Decimal("1.25"), None, decimal.Decimal(2)],
        "took": [datetime.timedelta(minutes=1), None, datetime.timedelta(seconds=1.5)],
    }
    assert cells_of(read(parquet(columns, **options))) == [
        ["oil", "", "brine"],
        ["", "true", "false"],
        ["3", "", "5"],
        ["1.25", "", "2"],
        ["60", "", "1.5"],
    ]


def test_ods_repeats_are_cells_and_its_empty_margins_are_not():
    margin = ods_cell(None, 16_000)
    rows = ods_row(ods_cell("a") + ods_cell("b") + margin) + ods_row(ods_cell(2, 2) + margin, 3)
    assert values(train(ods_of(rows + ods_row(margin, 1_048_000)))) == [[2, 2]] * 3


def test_xls_texts_may_run_over_many_records():
    notes = [f"{index} " + "aΩ"[index % 2] * 3000 for index in range(20)]
    assert cells_of(read(xls([["note", "a"], *([note, 1.5] for note in notes)])))[0] == notes


def test_an_npy_file_may_have_hundreds_of_fields():
    stream = io.BytesIO()
    np.save(stream, np.ones(3, [(f"wall_temperature_{index}", float) for index in range(600)]))
    assert headings_in(read(stream.getvalue()))[599] == "wall_temperature_599"


@pytest.mark.parametrize("style", ["hh:mm:ss", "[h]:mm:ss"])
def test_a_column_of_times_is_read_in_seconds(style):
    seconds, stream = [0, 5430, 86_400, 129_600], io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["soak", "depth"])
        sheet.write_column(1, 0, [time / 86_400 for time in seconds], book.add_format({"num_format": style}))
        sheet.write_column(1, 1, [0.5, 1.5, 2.5, 3.5])
    soak = read(stream.getvalue()).columns[0]
    assert (soak.heading.name, soak.heading.unit, soak.values.tolist()) == ("soak", "s", seconds)


def test_ods_times_are_read_in_seconds():
    cell = '<table:table-cell office:value-type="time" office:time-value="PT{}H30M00S"/>'
    rows = [ods_cell("soak"), cell.format("01"), cell.format("36")]
    assert read(ods_of("".join(map(ods_row, rows)))).columns[0].values.tolist() == [5400, 131_400]
