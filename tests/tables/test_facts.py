"""Warnings and errors about a table state their rows, columns and remedy as data."""

import numpy as np
import pytest

from conformal_pce.common.limits import Limits
from conformal_pce.data.screening import screen
from conformal_pce.data.variables import Input, Output
from conformal_pce.errors import InputError
from conformal_pce.tables.datasets import as_new_runs, as_runs
from conformal_pce.tables.queries import as_query
from conformal_pce.tables.roles.request import Roles
from tests.tables.samples import BODY, GERMAN, HEADER, NAMES, ROWS, lines, names_of, read, values, workbook

STEELS = ("mild", "cast", "cast", "mild", "forged", "mild")


def runs_of(content, results=None, inputs=None, outputs=None, ignore=(), groups=None, **options):
    """Take the fields as a request has them, so that a remedy can be passed as it is."""
    roles = Roles(inputs and list(map(Input, inputs)), outputs and list(map(Output, outputs)), ignore, groups)
    return as_runs(read(content, **options), results and read(results, **options), roles)


def with_column(name, cells, header=HEADER, body=BODY):
    """Put a column before those of the study."""
    rows = zip(cells, body.splitlines(), strict=True)
    return f"{name},{header}" + "".join(f"{cell},{row}\n" for cell, row in rows)


def warning(rows, code):
    [notice] = [notice for notice in rows.warnings if notice.code == code]
    return notice


def error(code, function, *args, **kwargs):
    with pytest.raises(InputError) as caught:
        function(*args, **kwargs)
    assert caught.value.code == code, caught.value.message
    return caught.value


@pytest.fixture(scope="module")
def dataset():
    header = "flow [kg/s],inlet,pitch,duty [W]\n"
    return screen(runs_of(with_column("steel", STEELS, header)), Limits())


def turned(rows):
    labels = ",".join(f"Run {n}" for n in range(1, len(rows) + 1))
    variables = zip(NAMES, *rows, strict=True)
    return f"Parameter,{labels}\n" + "".join(",".join(map(str, cells)) + "\n" for cells in variables)


def spread_out(rows):
    return "Exchanger\n\n" + HEADER + "kg/s,K,mm,W\n" + lines("{},{},{},{}\n\n# checked\n", rows)


LAYOUTS = {
    "header": lambda rows: [HEADER + lines("{},{},{},{}", rows)],
    "comments and blank lines": lambda rows: [spread_out(rows)],
    "repeated headers": lambda rows: [lines(HEADER + "{},{},{},{}", rows)],
    "statistics above": lambda rows: [f"tag,{HEADER}Mean,1,2,3,4\n" + lines("r{n},{},{},{},{}", rows)],
    "turned": lambda rows: [turned(rows)],
    "sheet": lambda rows: [workbook(S=[["Exchanger"], [], NAMES, *rows])],
    "two files": lambda rows: [
        "# plan\n# of runs\nrun,flow,inlet,pitch\n" + lines("{n},{},{},{}", rows),
        "run,duty\n" + lines("{n},{3}\n# done", rows),
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("place", "subject"), [(1, {"inputs": ("inlet",)}), (3, {"outputs": ("duty",)})])
def test_a_bad_cell_is_placed_among_the_rows_of_data(layout, place, subject):
    rows = [list(row) for row in ROWS]
    rows[3][place] = "<0.1"
    assert error("not_a_number", runs_of, *LAYOUTS[layout](rows)).facts == {"rows": (3,), **subject}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_runs_keep_their_indices_when_others_are_left_out(layout):
    runs = runs_of(*LAYOUTS[layout](ROWS))
    kept = runs.take(np.array([0, 2, 3, 5])).take(np.array([1, 3]))
    assert kept.labels.indices([0, 1]) == (2, 5)
    assert values(kept) == [ROWS[2], ROWS[5]]


def test_a_fault_in_a_file_of_results_is_on_a_line_of_that_file():
    points = "# plan\n# of runs\nflow,inlet\n" + lines("{},{}")
    results = "pitch,duty\n" + lines("{2},{3}")
    bad_cell = error("not_a_number", runs_of, points, results.replace("-96.5", "<0.1"))
    short = error("ragged_row", runs_of, points, results.replace("3.125,", ""), outputs=["pitch"])
    assert bad_cell.message.startswith("Line 4, column 'duty'")
    assert "in line 4," in short.message


def test_a_column_with_no_heading_is_blamed_by_the_name_of_its_role():
    content = BODY.replace("295.75", "<0.1")
    assert error("not_a_number", runs_of, content).inputs == ("x2",)
    assert error("not_a_number", runs_of, content, inputs=NAMES[:3], outputs=["duty"]).inputs == ("inlet",)


@pytest.mark.parametrize(
    ("code", "content", "fields", "facts"),
    [
        ("ragged_row", HEADER + "\n" + BODY.replace("-96.5", "-96,5"), {}, {"rows": (2,)}),
        ("ragged_row", HEADER + BODY.replace("330.0,", ""), {"outputs": ["flow"]}, {"rows": (2,)}),
        ("ragged_row", turned(ROWS).replace(",330.0", ""), {}, {"inputs": ("inlet",)}),
        ("header_changed", f"# {HEADER}{BODY}# flow,gap,pitch,duty\n{BODY}", {}, {"inputs": ("inlet",)}),
        ("empty_output", HEADER + lines("{},{},{},"), {}, {"outputs": ("duty",)}),
        ("duplicate_column", "flow,flow,pitch,duty\n" + BODY, {}, {"inputs": ("flow",)}),
        ("duplicate_column", HEADER + BODY, {"inputs": ["duty"], "outputs": ["duty"]}, {"inputs": ("duty",)}),
        ("unknown_column", HEADER + BODY, {"outputs": ["duty", "heat"]}, {"outputs": ("heat",)}),
        ("unknown_column", HEADER + BODY, {"ignore": ["h" * 5000]}, {}),
        ("invalid_groups", HEADER + BODY, {"groups": "duty"}, {"outputs": ("duty",)}),
        (
            "mixed_units",
            with_column("gap", ["1.5 mm"] * 4 + ["2.5 cm"] * 2),
            {},
            {"rows": (4,), "inputs": ("gap",)},
        ),
        ("empty_row", "flow\n1.5\n\n\n2.5\n3.5\n", {"results": "duty\n1\n2\n4\n"}, {"rows": (1, 2)}),
        (
            "rows_differ",
            "run,flow\n1,0.5\n2,0.7\n3,0.1\n",
            {"results": "run,duty\n1,4.5\n3,1.5\n2,2.5\n"},
            {"rows": (1, 2), "inputs": ("run",)},
        ),
    ],
)
def test_a_refused_table_says_what_is_at_fault(code, content, fields, facts):
    assert error(code, runs_of, content, **fields).facts == facts


@pytest.mark.parametrize(
    ("code", "content", "facts"),
    [
        ("output_assumed", HEADER + BODY, {"outputs": ("duty",)}),
        ("column_empty", with_column("gap", [""] * 6), {"inputs": ("gap",)}),
        ("rare_level", with_column("steel", STEELS), {"rows": (4,), "inputs": ("steel",)}),
        ("levels_merged", with_column("steel", ["mild", "Mild", "cast"] * 2), {"inputs": ("steel",)}),
        ("levels_alike", with_column("steel", ["hot-rolled", "hotrolled"] * 3), {"inputs": ("steel",)}),
        ("categorical_column", with_column("duct", ["1A", "2A"] * 3), {"inputs": ("duct",)}),
        ("summary_rows_kept", with_column("tag", ["a", "b", "Max", "c", "d", "e"]), {"rows": (2,)}),
        ("block_parameters", f"# fins = 4\n{HEADER}{BODY}# fins = 9\n{BODY}", {"inputs": ("fins",)}),
        (
            "runs_marked_failed",
            with_column("check", ["pass", "fail", "pass", "pass", "fail", "pass"]),
            {"rows": (1, 4), "inputs": ("check",)},
        ),
        (
            "thousands_assumed",
            'flow,duty\n0.5,900\n0.7,"1,250"\n0.1,300\n',
            {"rows": (1,), "outputs": ("duty",)},
        ),
    ],
)
def test_a_warning_says_what_it_is_about(code, content, facts):
    assert warning(runs_of(content), code).facts == facts


def test_inputs_beyond_an_output_are_named():
    runs = runs_of(HEADER + BODY, outputs=["inlet"])
    assert warning(runs, "input_after_output").facts == {"inputs": ("pitch", "duty")}


@pytest.mark.parametrize(
    ("code", "name", "cells"),
    [
        ("input_counts_rows", "blades", range(1, 7)),
        ("input_named_like_id", "pipe id", [80, 25, 150, 300, 50, 200]),
    ],
)
def test_a_remedy_adds_to_the_columns_that_are_ignored_already(code, name, cells):
    content = with_column(name, cells)
    notice = warning(runs_of(content, ignore=["pitch"]), code)
    assert notice.inputs == (name,)
    cured = runs_of(content, **notice.remedy)
    assert names_of(cured.inputs) == ("flow", "inlet")
    assert code not in {notice.code for notice in cured.warnings}


def test_no_column_is_offered_for_ignoring_if_the_inputs_were_declared_in_order():
    runs = runs_of(with_column("blades", range(1, 7)), inputs=[None] * 4)
    assert warning(runs, "input_counts_rows").remedy is None


@pytest.mark.parametrize("results", [2, 30])
def test_the_remedy_for_results_among_the_inputs_makes_them_outputs(results):
    x = np.random.default_rng(0).uniform(1, 2, (80, 2))
    y = np.column_stack([x[:, 0] ** 2 + n * x[:, 0] * x[:, 1] for n in range(results)])
    names = tuple(f"T, {n}" for n in range(results))
    rows = np.hstack([x, y]).tolist()
    content = "".join(";".join(map(str, row)) + "\n" for row in [("a", "b", *names), *rows])
    notice = warning(runs_of(content), "input_looks_like_result")
    assert notice.inputs == names[:-1]
    cured = runs_of(content, **notice.remedy)
    assert names_of(cured.outputs) == names
    assert not cured.warnings


@pytest.mark.parametrize(
    ("code", "content", "fields"),
    [
        ("not_a_number", HEADER.replace(",", ";") + GERMAN, {"decimal": "point"}),
        ("not_a_number", HEADER + BODY, {"decimal": "comma"}),
        ("unreadable_encoding", ("Maß,inlet,pitch,duty\n" + BODY).encode("cp1252"), {"encoding": "utf-8"}),
        ("unknown_column", 'flow,inlet,"U, max","T, min"\n' + BODY, {"outputs": ["U", "max", "T", "min"]}),
        ("unknown_column", 'flow,inlet,pitch,"U, max"\n' + BODY, {"outputs": ["pitch", "U", " max"]}),
    ],
)
def test_the_remedy_of_a_refusal_has_the_file_read_rightly(code, content, fields):
    remedy = error(code, runs_of, content, **fields).remedy
    assert values(runs_of(content, **remedy)) == ROWS


@pytest.mark.parametrize(
    ("code", "content", "fields"),
    [
        ("ambiguous_decimal", 'flow,duty\n1,"1,250"\n2,"2,500"\n', {}),
        ("not_a_number", HEADER.replace(",", ";") + GERMAN.replace("0,77", "0.77"), {"decimal": "comma"}),
        ("unknown_column", 'flow,inlet,pitch,"U, max"\n' + BODY, {"outputs": ["heat", "U", "max"]}),
    ],
)
def test_no_remedy_is_offered_where_it_would_be_a_guess_or_no_cure(code, content, fields):
    assert error(code, runs_of, content, **fields).remedy is None


def test_columns_that_the_user_left_out_are_a_note():
    notice = warning(runs_of(HEADER + BODY, inputs=["flow", "inlet"], outputs=["duty"]), "columns_ignored")
    assert (notice.severity, notice.inputs) == ("note", ("pitch",))


def test_numbers_that_the_marks_of_a_file_leave_out_are_a_caution():
    notice = warning(runs_of("in:flow,in:inlet,pitch,out:duty\n" + BODY), "columns_ignored")
    assert (notice.severity, notice.inputs) == ("caution", ("pitch",))


@pytest.mark.parametrize(
    ("name", "cells", "severity"),
    [
        ("date", [45001, 45001, 45002, 45007, 45007, 45009], "note"),
        ("seed", [8121, 77, 90210, 4, 555, 31337], "note"),
        ("case", [1, 2, 3, 1, 2, 3], "caution"),
        ("pipe id", [12, 10, 16, 14, 11, 15], "caution"),
        ("steel", ["mild", "cast", "", "mild", "cast", "mild"], "caution"),
    ],
)
def test_a_skipped_column_is_a_caution_if_it_may_be_an_input(name, cells, severity):
    in_one_file = runs_of(with_column(name, cells))
    x = read(with_column(name, cells, "flow,inlet,pitch\n", lines("{},{},{}")))
    apart = as_runs(x, np.array(ROWS)[:, 3], Roles())
    for runs in (in_one_file, apart):
        assert [notice.severity for notice in runs.warnings if notice.inputs == (name,)] == [severity]


def test_a_name_beside_the_number_that_it_stands_for_is_a_note():
    content = with_column("steel,density", ["mild,7.8", "cast,7.2"] * 3)
    assert warning(runs_of(content), "categorical_column").severity == "note"


def test_a_query_is_blamed_by_the_names_of_the_surrogate(dataset):
    def ask(content):
        return as_query(read(content, "query_rows"), dataset.variables)

    header = "Steel,Flow,Inlet,Pitch\n"
    row = "mild,0.5,300,2\n"
    unknown = error("unknown_level", ask, header + (row + "\nalloy,0.5,300,2\n") * 2)
    assert unknown.facts == {"rows": (1, 3), "inputs": ("steel",)}
    assert error("missing_column", ask, "steel,flow\nmild,0.5\n").inputs == ("inlet", "pitch")
    assert error("unit_mismatch", ask, header.replace("Flow", "Flow [g/s]") + row).inputs == ("flow",)
    assert error("empty_row", ask, header + row * 2 + ",,,\n" + row).rows == (2,)
    spaced = ask("gap," + header + f"1,{row}\n\n2,{row}")
    assert warning(spaced, "rows_not_adjacent").rows == (1,)
    assert warning(spaced, "columns_ignored").inputs == ("gap",)


def test_new_runs_tell_their_inputs_from_their_outputs(dataset):
    def add(content, results=None):
        return as_new_runs(read(content), results and read(results), dataset, None)

    points = "steel,flow,inlet,pitch\n" + "mild,0.5,300,2\n" * 2
    assert error("missing_column", add, points).facts == {"outputs": ("duty",)}
    assert error("unit_mismatch", add, points, "duty [kW]\n1.5\n2.5\n").facts == {"outputs": ("duty",)}
    assert error("missing_column", add, "flow,pitch,duty\n0.5,2,900\n").facts == {"inputs": ("inlet",)}
    bad_result = error("not_a_number", add, HEADER + BODY.replace("-96.5", "<0.1"))
    assert bad_result.facts == {"rows": (2,), "outputs": ("duty",)}


def test_a_declared_unit_that_contradicts_its_column_is_blamed_in_its_role():
    table = read("flow [kg/s],inlet,pitch,duty [W]\n" + BODY)
    wrong_input = Roles(inputs=[Input("flow", unit="g/s")])
    wrong_output = Roles(outputs=[Output("duty", "kW")])
    assert error("unit_mismatch", as_runs, table, None, wrong_input).facts == {"inputs": ("flow",)}
    assert error("unit_mismatch", as_runs, table, None, wrong_output).facts == {"outputs": ("duty",)}
