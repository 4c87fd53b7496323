"""Workbooks, npy and JSON."""

import datetime
import io
import json

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from conformal_pce.tables.formats.json_tables import table_from_json
from conformal_pce.tables.queries import query_columns
from conformal_pce.tables.writing import write_npy
from tests.tables.samples import (
    DEFAULTS,
    NAMES,
    ROWS,
    codes,
    names_of,
    query,
    refusal,
    train,
    units_of,
    values,
    workbook,
)

FRAME = pd.DataFrame(ROWS, columns=NAMES)
RECORDS = FRAME.to_dict("records")
SHEET = [NAMES, *ROWS]


def test_a_sheet_may_start_anywhere_and_keeps_its_row_numbers():
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        sheet = book.add_worksheet("Runs")
        sheet.merge_range("C3:F3", "Exchanger study")
        for index, row in enumerate([NAMES, ["kg/s", "K", "mm", "W"], *ROWS]):
            sheet.write_row(4 + index, 2, row)
        sheet.write_row(12, 2, ["Mean", 1, 2, 3])
        sheet.write_blank(900_000, 9000, None, book.add_format({"bold": True}))
    columns = train(stream.getvalue())
    assert (values(columns), units_of(columns.outputs)) == (ROWS, ("W",))
    assert (columns.labels.name([0]), columns.source["sheet"]) == ("line 7", "Runs")


def test_cells_of_every_type_are_read():
    day = datetime.datetime(2026, 5, 4)
    rows = [["when", "ok", "a", "b"], [day, True, "1,5", 0.125], [day, False, 1.375, "#DIV/0!"]]
    np.testing.assert_array_equal(values(train(workbook(S=rows))), [[1.5, 0.125], [1.375, np.nan]])


def test_the_sheet_with_the_table_is_found():
    assert values(train(workbook(Empty=[], Notes=[["read me"]], Runs=SHEET))) == ROWS
    assert codes(train(workbook(Cover=[["version", 2]], Runs=SHEET))) == {"sheet_assumed"}


def test_two_tables_need_the_sheet_option():
    data = workbook(Old=SHEET[:5], New=SHEET)
    assert "`sheet`" in refusal("ambiguous_sheet", train, data)
    assert values(train(data, sheet="new")) == values(train(data, sheet="2")) == ROWS
    assert "'Old'" in refusal("unknown_sheet", train, data, sheet="Other")


def test_a_damaged_or_empty_workbook_is_refused():
    assert refusal("unreadable_file", train, workbook(S=SHEET)[:-40])
    assert refusal("no_rows", train, workbook(S=[]))


def saved(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize("array", [np.array(ROWS), np.asfortranarray(ROWS), np.array(ROWS, ">f8")])
def test_npy_is_read_in_either_order(array):
    assert values(train(saved(array))) == ROWS


def test_npy_records_have_names():
    assert names_of(train(saved(FRAME.to_records(index=False))).inputs) == NAMES[:3]


def test_a_vector_is_a_column_for_one_input_and_otherwise_a_row():
    data = write_npy(np.array([1, 2]))
    assert query(data, ["a"]).x.tolist() == [[1], [2]]
    assert query(data).x.tolist() == [[1, 2]]
    assert "2 values" in refusal("column_count", query, data, list("abc"))


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (saved(np.ones((2, 2), complex)), "complex_number"),
        (saved(np.array([{}], object)), "not_a_number"),
        (saved(np.ones((2, 2, 2))), "unreadable_file"),
        (saved(np.ones((2, 2)))[:-1], "unreadable_file"),
        (saved(np.ones((0, 2))), "no_rows"),
    ],
)
def test_an_unusable_npy_is_refused(data, code):
    assert refusal(code, train, data)


@pytest.mark.parametrize(
    "text",
    [
        *(FRAME.to_json(orient=orient) for orient in ("records", "columns", "index", "split", "table")),
        FRAME.to_json(orient="records", lines=True),
        json.dumps(FRAME.to_dict("list")),
        json.dumps({"title": "study", **FRAME.to_dict("list")}),
        json.dumps({"version": 2, "runs": RECORDS}),
        json.dumps(SHEET),
        json.dumps(
            [{"in": dict(zip(NAMES[:3], row, strict=False)), "out": {"duty": row[3]}} for row in ROWS]
        ),
        json.dumps(RECORDS, indent=2).encode("utf-16"),
    ],
)
def test_every_json_layout_gives_the_same_named_runs(text):
    columns = train(text)
    assert (values(columns), names_of(columns.inputs) + names_of(columns.outputs)) == (ROWS, NAMES)


def test_json_rows_need_no_names():
    assert values(train(FRAME.to_json(orient="values"))) == ROWS
    assert values(train(json.dumps({"x": [row[:3] for row in ROWS], "y": [row[3] for row in ROWS]}))) == ROWS


def parsed(value, names="ab"):
    return query_columns(table_from_json(value, DEFAULTS, "query_rows"), list(names), [None] * len(names)).x


@pytest.mark.parametrize(
    "value", [{"b": 2, "a": 1}, {"a": [1], "b": 2}, [{"a": 1, "b": [2]}], [1, 2], [[1, 2]]]
)
def test_the_shapes_that_matlab_writes_are_one_row(value):
    assert parsed(value).tolist() == [[1, 2]]


def test_a_bare_number_is_one_point():
    assert parsed(3, "a").tolist() == [[3]]


def test_null_and_absent_keys_are_missing_values():
    np.testing.assert_array_equal(parsed([{"a": None, "b": 1}, {"a": 2}]), [[np.nan, 1], [2, np.nan]])


@pytest.mark.parametrize("cell", ["2.5", True, [1, 2], "many"])
def test_what_is_no_json_number_is_refused_by_name(cell):
    assert "Row 1, column 'b'" in refusal("not_a_number", parsed, [{"a": 1, "b": 2}, {"a": 1, "b": cell}])


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ('[{"a": 1, "b": 2, "c": "3.5"}]', "not_a_number"),
        ('{"a": [1, 2], "b": [1]}', "ragged_columns"),
        ("[[1, 2], [3]]", "ragged_row"),
        ('[{"a": 1, "a": 2}]', "duplicate_column"),
        ('[{"a": 1, "b": 2},]', "invalid_json"),
        ('// runs\n[{"a": 1, "b": 2}]', "invalid_json"),
        ("[]", "no_rows"),
    ],
)
def test_unusable_json_is_refused(text, code):
    assert refusal(code, train, text)
