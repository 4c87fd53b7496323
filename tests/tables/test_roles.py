"""Which columns become inputs and outputs."""

import numpy as np
import pytest

from tests.tables.samples import BODY, HEADER, ROWS, codes, lines, names_of, refusal, train, values


def test_the_last_column_is_assumed_and_announced():
    assert [notice.code for notice in train(HEADER + BODY).warnings] == ["output_assumed"]
    assert train(HEADER + BODY, outputs=["duty"]).warnings == ()


def test_columns_are_chosen_by_name_or_position():
    columns = train(HEADER + BODY, inputs=["4", " PITCH"], outputs=["flow"])
    assert values(columns) == [[row[3], row[2], row[0]] for row in ROWS]
    assert columns.source["columns"][1]["reason"] == "not chosen"
    assert names_of(train(HEADER + BODY, ignore=["duty", "flow"]).outputs) == ("pitch",)


@pytest.mark.parametrize(
    ("inputs", "outputs", "names", "order"),
    [
        (None, ["1"], "x1 x2 x3 y", [1, 2, 3, 0]),
        (None, ["3", "4"], "x1 x2 y1 y2", [0, 1, 2, 3]),
        (None, ["y1", "y2"], "x1 x2 y1 y2", [0, 1, 2, 3]),
        (["x3", "x1"], ["y"], "x3 x1 y", [2, 0, 3]),
        (["a", "b", "c"], None, "a b c y", [0, 1, 2, 3]),
        (["a", "b"], ["p", "q"], "a b p q", [0, 1, 2, 3]),
        (["x0", "x1", "x2"], ["f"], "x0 x1 x2 f", [0, 1, 2, 3]),
    ],
)
def test_a_file_with_no_names_is_labelled_in_order(inputs, outputs, names, order):
    columns = train(BODY, inputs, outputs)
    assert names_of(columns.inputs) + names_of(columns.outputs) == tuple(names.split())
    assert values(columns) == np.array(ROWS)[:, order].tolist()


@pytest.mark.parametrize(
    ("text", "choice", "code"),
    [
        (HEADER + BODY, {"outputs": ["power"]}, "unknown_column"),
        (BODY, {"inputs": ["a", "b"]}, "unknown_column"),
        (HEADER + BODY, {"inputs": ["flow"], "outputs": ["flow"]}, "duplicate_column"),
        ("a,a,b\n1,2,3\n", {}, "duplicate_column"),
        ("a\n1\n2\n", {}, "too_few_columns"),
        ("a,b,kind\n1,2,x\n", {"outputs": ["kind"]}, "not_a_number"),
    ],
)
def test_a_choice_that_does_not_fit_is_refused(text, choice, code):
    assert refusal(code, train, text, **choice)


@pytest.mark.parametrize("name", ["run", "Run No.", "case_id", "SampleID", "index", "Nr", "RunOrder"])
def test_run_numbers_are_no_inputs_unless_named(name):
    text = f"{name}," + HEADER + lines("{n},{},{},{},{}")
    assert values(train(text)) == ROWS
    assert train(text, inputs=[name]).x[:, 0].tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("name", ["blades", "n", "ID [mm]"])
def test_a_swept_input_that_counts_up_is_kept_with_a_notice(name):
    columns = train(f"{name}," + HEADER + lines("{n},{},{},{},{}"))
    assert (columns.x.shape[1], codes(columns)) == (4, {"input_counts_rows"})


def test_a_refractive_index_is_an_input():
    assert names_of(train("index,b\n1.45,2\n1.52,3\n").inputs) == ("index",)


def test_an_unnamed_counter_is_dropped_with_a_notice_unless_it_is_the_only_input():
    assert codes(train(lines("{n},{},{},{},{}"))) == {"column_skipped"}
    assert train(lines("{n},{}")).x[:, 0].tolist() == [1, 2, 3, 4, 5, 6]
    assert train(lines("{n},{},{}"), inputs=["turns", "flow"]).x[0].tolist() == [1, 0.42]


@pytest.mark.parametrize(
    ("name", "cells", "code"),
    [
        ("material", "steel,brass,steel", "categorical_column"),
        ("check", "pass,fail,pass", "runs_marked_failed"),
        ("date", "46023,46024,46024", "column_skipped"),
        ("gap", ",,", "column_empty"),
    ],
)
def test_a_column_that_may_matter_is_skipped_aloud(name, cells, code):
    columns = train(f"a,{name},b\n" + "".join(f"0.5,{cell},2\n" for cell in cells.split(",")))
    assert (names_of(columns.inputs), codes(columns)) == (("a",), {code})


@pytest.mark.parametrize("cell", ["<3 MPa", "=A2*2", "c=3", "tensor(2.1)", "array([0.5])", "Decimal('2.1')"])
def test_a_column_that_was_meant_as_numbers_is_never_skipped(cell):
    message = refusal("not_a_number", train, f"a,b,c\n1,2,{cell}\n2,3,{cell}\n")
    assert repr(cell) in message
    assert "`ignore`" in message


@pytest.mark.parametrize("text", ["a,b,c\n1,2,\n3,4,\n", "a,b,c\n1,2\n3,4\n", "1,2,NaN\n3,4,NaN\n"])
def test_an_empty_result_column_does_not_make_an_input_the_output(text):
    assert "`outputs`" in refusal("empty_output", train, text)


def test_an_empty_column_for_notes_is_harmless():
    assert names_of(train("a,b,Notes\n1,2,\n3,4,\n").outputs) == ("b",)


def test_numbers_that_the_chosen_inputs_leave_out_are_named():
    text = "run," + HEADER + lines("{n},{},{},{},{}")
    [notice] = train(text, ["flow"], ["duty"]).warnings
    assert (notice.code, "'inlet', 'pitch'." in notice.message) == ("columns_ignored", True)
    assert train(text, ["flow"], ["duty"], ignore=["inlet", "pitch"]).warnings == ()
    assert codes(train(BODY, ["1"], ["4"])) == {"columns_ignored"}


@pytest.mark.parametrize(
    ("outputs", "late"),
    [
        ("pitch", "'duty'"),
        ("inlet duty", "'pitch'"),
        ("flow pitch", "'duty'"),
        ("flow", ""),
        ("flow inlet", ""),
    ],
)
def test_an_input_that_stands_among_the_results_is_doubted(outputs, late):
    columns = train("run," + HEADER + lines("{n},{},{},{},{}"), outputs=outputs.split())
    assert codes(columns) == ({"input_after_output"} if late else set())
    assert all(f"inputs: {late}." in notice.message for notice in columns.warnings)


def test_inputs_that_were_chosen_may_stand_anywhere():
    assert train(HEADER + BODY, ["flow", "inlet", "duty"], ["pitch"]).warnings == ()


def test_numpy_scalars_are_numbers():
    text = "a,b,c\nnp.int64(1),2,np.float64(2.1)\nnp.int64(3),4,np.float32(-1e-05)\n5,6,np.float64(nan)\n"
    np.testing.assert_array_equal(values(train(text)), [[1, 2, 2.1], [3, 4, -1e-5], [5, 6, np.nan]])


def test_columns_skipped_after_the_assumed_output_are_named():
    [notice] = train("tag,a,b,time,case\np,1,2,00:01:10,run(1)\nq,2,3,00:01:12,run(2)\n").warnings
    assert "skipped: 'time', 'case'." in notice.message


@pytest.mark.parametrize("option", ["inputs", "outputs", "ignore"])
def test_a_name_that_was_split_at_its_comma_is_explained(option):
    text = 'a,"U, max",b\n1,2,3\n4,5,6\n'
    assert "JSON list" in refusal("unknown_column", train, text, **{option: ["a", "U", "max"]})
    assert "JSON list" not in refusal("unknown_column", train, text, **{option: ["U, max", "V"]})
    assert train(text, outputs=["U, max"]).y.tolist() == [[2], [5]]


def test_failed_runs_stay_in_place():
    columns = train("a,b,c\n1,2,\n3,,5\n6,7,inf\n8,9,10\n11,1")
    np.testing.assert_array_equal(columns.y[:, 0], [np.nan, 5, np.inf, 10, np.nan])
    assert np.isnan(columns.x[1, 1])


def test_a_short_line_whose_cells_may_have_slipped_is_refused():
    text = "y a b\n1 2 3\n4 5\n6 7 8\n"
    assert "line 3" in refusal("ragged_row", train, text, inputs=["a"], outputs=["y"])
