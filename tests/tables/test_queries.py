"""Query columns are matched by name, and rows keep their place."""

import numpy as np
import pandas as pd
import pytest

from conformal_pce import Input, Surrogate
from conformal_pce.tables.writing import write_npy
from tests.tables.samples import codes, query, refusal


def test_order_case_and_spaces_are_forgiven():
    columns = query("note, B ,Inlet Temp\nx,2,1\n", ["inlet_temp", "b"])
    assert (columns.x.tolist(), codes(columns)) == ([[1, 2]], {"columns_ignored"})


def test_exact_names_come_first():
    assert query("t,T\n1,2\n", ["T", "t"]).x.tolist() == [[2, 1]]
    assert "'t'" in refusal("missing_column", query, "T,u\n1,2\n", ["T", "t"])
    assert refusal("duplicate_column", query, "AB,Ab\n1,2\n", ["ab"])


def test_a_trained_name_may_contain_its_unit():
    assert query("gap,b [N]\n1,2\n", ["gap [mm]", "b [N]"]).x.tolist() == [[1, 2]]
    assert refusal("unit_mismatch", query, "gap [m]\n1\n", ["gap [mm]"])


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("a", "mm"),
        ("a [mm]", None),
        ("A [MM]", "mm"),
        ("a [Mpa]", "MPa"),
        ("a (um)", "µm"),
        ("a [m^2]", "m²"),
    ],
)
def test_a_unit_may_be_spelled_differently_or_left_out(heading, unit):
    assert query(f"{heading}\n3\n", ["a"], [unit]).x.tolist() == [[3]]


@pytest.mark.parametrize(("stated", "trained"), [("m", "mm"), ("MW", "mW"), ("K", "°C"), ("%", "-")])
def test_another_unit_is_refused(stated, trained):
    assert repr(trained) in refusal("unit_mismatch", query, f"a [{stated}]\n3\n", ["a"], [trained])


def test_columns_with_no_names_go_by_position_if_they_fit():
    assert query("1,2\n3,4\n").x.tolist() == [[1, 2], [3, 4]]
    assert query("p,1,2\nq,3,4\n").x.tolist() == [[1, 2], [3, 4]]
    assert "3 columns" in refusal("column_count", query, "1,2,3\n")


def test_names_that_do_not_match_never_fall_back_to_position():
    assert "`header` to 0" in refusal("missing_column", query, "p,q\n1,2\n")
    assert refusal("header_mismatch", query, "b a\n1 2 3\n")


@pytest.mark.parametrize("row", ["NaN,NaN", "#N/A,#N/A", "---,---", ",NA"])
@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("header", ["a,b\n", ""])
def test_a_row_of_missing_values_keeps_its_place(row, place, header):
    rows = ["1,2", "3,4"]
    rows.insert(place, row)
    x = query(header + "\n".join(rows)).x
    assert np.isnan(x).all(axis=1).tolist() == [index == place for index in range(3)]


@pytest.mark.parametrize(
    ("text", "names", "code"),
    [
        ("a,b\n1,2\n,\n3,4\n", "ab", "empty_row"),
        ("a,b\n\n,\n3,4\n", "ab", "empty_row"),
        ("a\n1\n\n3\n4\n", "a", "empty_row"),
        ("a,b\n1,2\noops\n3,4\n", "ab", "empty_row"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "ab", "ragged_row"),
        ("a,b\n1,2\nMean,2\n", "ab", "not_a_number"),
    ],
)
def test_a_row_is_refused_rather_than_dropped(text, names, code):
    assert "ine 3" in refusal(code, query, text, list(names))


def test_a_row_labelled_mean_is_a_query():
    assert len(query("case,a,b\nlow,1,2\nmean,3,4\n").x) == 2


def test_blank_lines_are_no_rows_and_are_announced():
    columns = query("a,b\n1,2\n\n3,4\n,\n")
    assert (columns.x.tolist(), codes(columns)) == ([[1, 2], [3, 4]], {"rows_not_adjacent"})


def test_the_column_numbers_of_pandas_are_not_guessed_at():
    text = "0,1,2\n0.5,0.6,0.7\n"
    assert "or to 1" in refusal("ambiguous_header", query, text, list("abc"))
    assert len(query(text, list("abc"), header=1).x) == 1
    assert len(query(text, list("abc"), header=0).x) == 2


def test_booleans_in_npy_are_levels_and_not_their_positions():
    ribbed = Input("ribbed", {"type": "categorical", "values": [True, False]})
    x = [[n % 2 == 0, n / 10] for n in range(30)]
    surrogate = Surrogate.fit(x, [5.0 * flag + a for flag, a in x], inputs=[ribbed, "a"], degree=1)
    content = write_npy(np.array([(True, 1.0), (False, 1.0)], dtype=[("ribbed", bool), ("a", float)]))
    assert surrogate.predict(content).prediction == pytest.approx([6, 1])


def test_a_frame_with_numbers_among_its_labels_goes_by_name():
    a, b = np.random.default_rng(0).random((2, 30))
    frame = pd.DataFrame({"a": a, "b": b, 400: a + 3 * b, 450: a - b})
    surrogate = Surrogate.fit(frame, outputs=["400", "450"], degree=1)
    shuffled = frame[["b", 400, "a"]]
    assert surrogate.predict(shuffled).prediction == pytest.approx(frame[[400, 450]].to_numpy())
    assert surrogate.predict(shuffled.iloc[3]).prediction[0] == pytest.approx(
        frame.loc[3, [400, 450]].tolist()
    )


def test_mixed_labels_go_by_position_unless_they_speak_against_it():
    x = np.random.default_rng(0).random((30, 3))
    frame, y = pd.DataFrame(x, columns=["a", 400, 450]), x @ [1, 2, 3]
    assert Surrogate.fit(x, y, degree=1).predict(frame).prediction == pytest.approx(y)
    renamed = Surrogate.fit(frame, y, inputs=["a", "low", "high"], degree=1)
    assert renamed.predict(frame).prediction == pytest.approx(y)
    for swapped in (frame[[400, "a", 450]], frame[[400, "a", 450]].iloc[0]):
        assert "'low'" in refusal("missing_column", renamed.predict, swapped)
    assert renamed.predict(pd.Series({"High": 1.0, "A": 0.0, "Low": 0.0})).prediction == pytest.approx([3])
    other = frame.set_axis(["a", 500, 550], axis=1)
    assert "'400'" in refusal("missing_column", Surrogate.fit(frame, y, degree=1).predict, other)
