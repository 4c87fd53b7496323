"""Numbers, missing values and encodings."""

import math

import numpy as np
import pytest

from conformal_pce.tables.text.encoding import decode_text
from tests.tables.samples import codes, names_of, query, refusal, train


def result(cell):
    return train(f"a\tb\n0.25\t0.5\n0.75\t{cell}\n").y[1, 0]


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("2.5D-02", 0.025),
        ("1.5d+3", 1500),
        ("7.25-120", 7.25e-120),
        ("-.5+101", -0.5e101),
        ("3.", 3),
        ("2.*^-3", 0.002),
        ("\u22121.5e\u22122", -0.015),
        ("\uff11\uff12\uff0e\uff15", 12.5),
        ("1,234.5", 1234.5),
        ("1'234.5", 1234.5),
        ("1\u202f234\u00a0567", 1234567),
        ("Inf", math.inf),
        ("-1.#INF00e+000", -math.inf),
    ],
)
def test_numbers_are_read_as_their_tools_mean_them(cell, number):
    assert result(cell) == number


@pytest.mark.parametrize(
    "cell",
    [
        "",
        "NaN",
        "-nan(ind)",
        "-1.#IND",
        "1.#QNAN0",
        "#N/A",
        "#DIV/0!",
        "#WERT!",
        "*******",
        "NA",
        "FAILED",
        "-",
    ],
)
def test_marks_of_failure_are_missing_values(cell):
    assert math.isnan(result(cell))


@pytest.mark.parametrize(
    "cell", ["1_000", "0x1A", "12 mm", "<0.1", "(0.5)", "5-", "10\u00b2", "10-200", "1,5", "3k", "7%"]
)
def test_a_dirty_cell_is_refused_by_line_column_and_value(cell):
    assert f"Line 3, column 'b': '{cell}'" in refusal("not_a_number", result, cell)


@pytest.mark.parametrize("cell", ["1.5+0.2i", "(1.5-2e-3j)", "(1.5,0.2)", "2i"])
def test_a_complex_cell_is_refused_by_name(cell):
    assert cell in refusal("complex_number", result, cell)
    assert cell in refusal("complex_number", train, f"a\tb\tc\n1\t2\t{cell}\n3\t4\t{cell}\n")


def test_a_mark_that_reads_either_way_needs_the_option():
    text = "a;b\n1,250;2,500\n3,750;4,125\n"
    assert "`decimal`" in refusal("ambiguous_decimal", train, text)
    assert train(text, decimal=",").x.tolist() == [[1.25], [3.75]]
    assert train(text, decimal="point").x.tolist() == [[1250], [3750]]


def test_other_cells_settle_the_mark_however_late_they_come():
    columns = train("a;b\n" + "1,250;2\n" * 3000 + "0,5;3\n")
    assert (columns.x[0, 0], columns.x[-1, 0]) == (1.25, 0.5)


def test_thousands_are_announced_and_never_guessed_among_fractions():
    columns = train("a;b\n0,5;1.200\n0,75;850\n")
    assert (columns.y.tolist(), codes(columns)) == ([[1200], [850]], {"thousands_assumed"})
    assert "Line 3" in refusal("ambiguous_decimal", train, "a;b\n0,5;1,25\n0,75;1.375\n")
    assert codes(train("a;b\n1.200;850\n")) == {"decimal_assumed"}


def test_one_column_may_have_decimal_commas():
    assert query("a\n1,5\n2\n3,25\n", ["a"]).x.tolist() == [[1.5], [2], [3.25]]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *[(encoding, "Größe") for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")],
        ("cp1252", "Größe"),
        ("cp1252", "température"),
        ("cp1251", "Температура"),
        ("cp932", "入口の温度"),
    ],
)
def test_names_survive_their_encoding(encoding, name):
    columns = train(f"{name},b\n1.5,2\n2.5,3\n".encode(encoding))
    assert names_of(columns.inputs) == (name,)
    assert codes(columns) == (set() if encoding.startswith("utf") else {"encoding_assumed"})


def test_a_stated_encoding_is_used_and_checked():
    data = "długość,b\n1,2\n".encode("cp1250")
    assert names_of(train(data, encoding="cp1250").inputs) == ("długość",)
    assert "utf-8" in refusal("unreadable_encoding", train, data, encoding="utf-8")


def test_a_stray_byte_does_not_garble_the_names():
    data = "Größe,b,note\n1,2,caf".encode() + b"\xe9\n"
    assert names_of(train(data).inputs) == ("Größe",)
    assert "line 2" in refusal("unreadable_encoding", decode_text, data, None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_text_is_decoded_without_its_mark(encoding):
    assert decode_text('{"name": "Maß"}'.encode(encoding), None) == '{"name": "Maß"}'


def test_accents_match_however_they_are_composed():
    np.testing.assert_array_equal(query("e\u0301paisseur\n2\n", ["épaisseur"]).x, [[2]])
