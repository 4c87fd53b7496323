"""Blocks with parameters, runs in columns, units in cells, and tables of text."""

import numpy as np
import pandas as pd
import pytest

from conformal_pce import Surrogate
from conformal_pce.analysis.curves import find_curves
from tests.tables.samples import (
    BODY,
    HEADER,
    NAMES,
    ROWS,
    cells_of,
    codes,
    headings_in,
    lines,
    query,
    read,
    refusal,
    train,
    workbook,
)


def numbers(table):
    return np.column_stack(list(map(table.numbers, table.columns))).tolist()


def units_in(table):
    return [column.heading.unit for column in table.columns]


def as_sheet(text):
    return workbook(S=[line.split(",") for line in text.splitlines()])


def blocks(top):
    return "".join(
        top.format(fins=fins, n=n) + f"\n0.5\t{n}.25\n1.5\t{n}.75\n" for n, fins in enumerate([4, 9])
    )


@pytest.mark.parametrize(
    "top",
    [
        '#Sweep = {{tubes=12; fins={fins}}}\n#"flow / kg/s"\t"duty [W]"\n#-----',
        '#Sweep = {{tubes=12; fins={fins}}}\n#"flow / kg/s"\t"duty ({n}) [W]"\n#-----',
        "\n% fins = {fins} mm, tubes = 12\n% flow\tduty",
        "# fins: {fins}\nflow\tduty",
        "# tubes=12,fins={fins}\nflow\tduty",
        "flow\tduty\nStep Information: fins={fins}  (Run: {n}/2)",
    ],
)
def test_parameters_that_change_between_blocks_are_columns(top):
    for limit in ("training_rows", "query_rows"):
        table = read(blocks(top), limit)
        assert (headings_in(table), table.blocks.tolist()) == (["fins", "flow", "duty"], [0, 0, 1, 1])
        assert numbers(table) == [[4, 0.5, 0.25], [4, 1.5, 0.75], [9, 0.5, 1.25], [9, 1.5, 1.75]]
        assert [column.position for column in table.columns] == [1, 2, 3]


def test_a_parameter_holds_until_it_is_stated_again():
    rows = "1.5,2\n" * 30_000
    table = read(f"# fluid=oil\n# fins=4\na,b\n{rows}# fins=9\n{rows}# fluid=brine\n1,2\n# fins=1\n")
    fluid, fins, *_ = (cells[::30_000] for cells in cells_of(table))
    assert (fluid, fins, table.blocks[::30_000].tolist()) == (["oil", "oil", "brine"], list("499"), [0, 1, 2])


def test_settings_that_do_not_change_make_no_blocks():
    table = read(f"# tol=1\n# tol=2\n{HEADER}{BODY}# tol=2\n# note: restarted\n{BODY}")
    assert (headings_in(table), table.blocks, table.notices) == (list(NAMES), None, ())


def test_parameters_below_their_blocks_are_left_out_aloud():
    table = read(f"{HEADER}{BODY}# fins=4\n{BODY}# fins=9\n")
    assert ([notice.code for notice in table.notices], table.blocks) == (["block_parameters_ignored"], None)


def test_numbered_names_must_agree_where_no_parameter_changes():
    assert refusal("header_changed", read, blocks('# tubes=12\n#"flow"\t"mode ({n})"'))


def test_a_step_log_is_refused_by_name():
    text = ".step r=1\n.step r=2\n\nMeasurement: top\n step\tv\tAT\n 1\t0.5\t0\n 2\t0.7\t0\n"
    assert "SPICE step log" in refusal("unsupported_layout", read, text)


def turned(corner, label, leads):
    top = corner + "".join("," + label.format(n) for n in range(1, 7)) + "\n"
    columns = zip(leads, zip(*ROWS, strict=True), strict=True)
    return top + "".join(f"{lead},{','.join(map(str, cells))}\n" for lead, cells in columns)


@pytest.mark.parametrize(
    "text",
    [
        turned("Name,Units", "Case {}", ["flow,kg/s", "inlet,K", "pitch,mm", "duty,W"]),
        "Exchanger\n" + turned("", "run_{}", ["flow [kg/s]", "inlet [K]", "pitch [mm]", "duty [W]"]),
        turned("Variable,Unit,Low", "{}", ["flow,kg/s,0", "inlet,K,0", "pitch,mm,0", "duty,W,0"]),
    ],
)
def test_runs_may_be_in_columns(text):
    for content in (text, as_sheet(text), text.replace(",", ";").replace(".", ",")):
        table = read(content)
        assert (headings_in(table), units_in(table)) == (list(NAMES), ["kg/s", "K", "mm", "W"])
        assert numbers(table) == ROWS


def test_runs_in_columns_keep_text_and_are_refused_by_column():
    text = "Parameter,Run 1,Run 2\nfluid,oil,brine\na,1,x\n"
    assert cells_of(read(text))[0] == ["oil", "brine"]
    assert "Column 3, column 'a'" in refusal("not_a_number", query, text, ["a"])
    assert "Line 4" in refusal("ragged_row", read, text + "b,1\n")


def test_numbered_outputs_are_not_runs():
    assert read("part,Test 1,Test 2,Test 3\np1,1,2,3\np2,4,5,6\n").height == 2
    assert read("part,gap,Test 1,Test 2,Test 3\nleft,1,1,2,3\nright,2,4,5,6\n").height == 2


def test_runs_in_columns_with_no_labels_are_refused_by_name():
    text = "flow,1,2,3,4,5,6\nduty,2,4,6,8,10,12\n"
    assert "in columns" in refusal("unsupported_layout", read, text)
    assert read(text, header=0).height == 2


@pytest.mark.parametrize(
    "text",
    [
        HEADER + lines("{}kg/s,{}K,{}mm,{}"),
        HEADER.replace("duty", "duty [W]") + lines("{} kg/s,{} K,{} mm,{} W"),
        (HEADER + lines("{} kg/s,{}K,{} [mm],{}W")).replace(",", ";").replace(".", ","),
        lines("{}kg/s {}K {}mm {}"),
    ],
)
def test_a_unit_in_every_cell_is_the_unit_of_the_column(text):
    table = read(text)
    assert (numbers(table), units_in(table)[:3]) == (ROWS, ["kg/s", "K", "mm"])


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("a,b\n1 mm,2\n3 m,4\n", "mixed_units"),
        ("a,b\n1 mW,2\n3 MW,4\n", "mixed_units"),
        ("a [mm],b\n1 m,2\n3 m,4\n", "mixed_units"),
        ("a,b\n1 mm,2\n3,4\n", "not_a_number"),
        ("a;b\n1,250 mm;2\n3,500 mm;4\n", "ambiguous_decimal"),
        ("a,b\n1 m,2\n3 m,4\n", "unit_mismatch"),
        ("a\n1 m\n3 m\n", "unit_mismatch"),
    ],
)
def test_units_in_cells_must_agree(text, code):
    assert refusal(code, query, text, ["a"], ["mm"])


def test_cells_with_units_may_have_their_names_in_a_comment():
    assert query("# b a\n1mm 2kg\n3mm 4kg\n", units=["kg", "mm"]).x.tolist() == [[2, 1], [4, 3]]


def test_a_date_above_one_column_of_numbers_is_no_level():
    assert headings_in(read("Study,fins\nDate,2026-03-01\nfluid,gap\noil,1\nbrine,2\n")) == ["fluid", "gap"]


def test_plain_numbers_settle_the_decimal_mark_before_cells_with_units():
    assert query("p;q;a\n0.5mm;1.5mm;2,5\n", ["a"]).x.tolist() == [[2.5]]


def test_categories_in_a_guessed_encoding_are_announced():
    table = read("fluid,gap\nÖl,1\nÖl,2\nSole,3\n".encode("cp1252"))
    assert [notice.code for notice in table.notices] == ["encoding_assumed"]


def test_units_in_cells_need_a_trained_unit():
    assert "no unit" in refusal("unit_mismatch", query, "a,b\n20%,1\n")


@pytest.mark.parametrize(("heading", "unit"), [("Power [MW]", "mW"), ("POWER [mW/m2]", "MW/m2")])
def test_a_retyped_name_does_not_turn_milli_into_mega(heading, unit):
    assert refusal("unit_mismatch", query, f"{heading}\n3\n", ["power"], [unit])


@pytest.mark.parametrize(
    "top",
    [
        HEADER + "float,double,float64,REAL\n",
        HEADER + "DATA,DATA,DATA,DATA\nkg/s,K,mm,W\n",
        HEADER + "kg/s,K,mm,W\nreal,real,real,real\n",
        '"Exchanger"\nlow,high,step\n0,10,2\n' + HEADER,
        "Exchanger,,,\nlow,high,step,\n0,10,2,\n" + HEADER,
    ],
)
@pytest.mark.parametrize("limit", ["training_rows", "query_rows"])
def test_types_and_settings_are_neither_names_nor_rows(top, limit):
    table = read(top + BODY, limit)
    assert (headings_in(table), numbers(table)) == (list(NAMES), ROWS)


TEXT_TABLES = [
    {"fluid": ["oil", "sea water", "oil"]},
    {"fluid": ["oil"], "finned": ["True"]},
    {"class": ["A", "C", "A"], "finned": ["True", "False", "False"]},
    {"finish": ["as cast", "as cast"], "alloy": ["grade 5", "grade 2"]},
    {"alloy": ["6061-T6", "316L", "304", "316L"]},
    {"alloy": ["316L", "304", "304", "304"], "finish": ["rough", "fine", "fine", "rough"]},
    {"alloy": ["brass", "304", "nylon", "304", "brass"]},
    {"alloy": ["316L", "304L", "316L"], "gap": ["1.5", "2", "3"]},
    {"alloy": ["316L", "304", "304", "6061-T6"], "gap": ["1.5", "2", "3", "4"], "duty": list("5678")},
    {"tube": ["K1", "K2", "K1"], "shell": ["Z-9", "Z-9", "Q"], "duty": list("567")},
]


@pytest.mark.parametrize("columns", TEXT_TABLES)
@pytest.mark.parametrize("limit", ["training_rows", "query_rows"])
def test_a_table_of_text_keeps_its_names_and_every_cell(columns, limit):
    frame = pd.DataFrame(columns)
    text = frame.to_csv(index=False)
    for content in (text, text.replace(",", ";"), text.replace(",", "\t"), as_sheet(text), frame.to_csv()):
        table = read(content, limit)
        assert dict(list(zip(headings_in(table), cells_of(table), strict=True))[-len(columns) :]) == columns
        assert not any(units_in(table))


def test_a_table_of_text_may_have_a_title_or_no_names():
    assert headings_in(read("Exchanger,\n,\nfluid,finish\noil,rough\n")) == ["fluid", "finish"]
    assert cells_of(read("oil,rough\nbrine,fine\n", header=0)) == [["oil", "brine"], ["rough", "fine"]]


POINTS = np.random.default_rng(0).random((12, 6)).round(4).tolist()
SIX = lines("{},{},{},{},{},{}", POINTS)


@pytest.mark.parametrize(
    "form",
    ["T (t={} s)", "S11(f={}GHz)", "T_{}s [K]", "{}", "T ({} s)", "T [{} s]", "T[{}]", "T [t={}]", "T ({})"],
)
@pytest.mark.parametrize("turned", [False, True])
def test_the_headings_of_a_curve_keep_its_coordinates(form, turned):
    headings = ["a", "b", *map(form.format, [0.5, 1, 2, 4])]
    frame = pd.DataFrame(POINTS, columns=headings, index=[f"Run {n}" for n in range(12)])
    if turned and form == "{}":
        frame = frame.add_suffix(" nm")
    table = read(frame.T.to_csv(index_label="Parameter") if turned else frame.to_csv(index=False))
    [curve] = find_curves(headings_in(table)[2:], units_in(table)[2:])
    assert (curve.coordinates, numbers(table)) == ([0.5, 1, 2, 4], POINTS)


def test_a_name_that_was_trained_without_its_brackets_still_finds_its_column():
    assert query("x (2),x (1)\n5,7\n", ["x", "x (2)"], ["1", None]).x.tolist() == [[7, 5]]


@pytest.mark.parametrize(
    "text",
    [
        "a,b,400,450,500,550\n" + SIX,
        "# a b 400 450 500 550\n" + SIX.replace(",", " "),
        "in,in,out,out,out,out\na,b,400,450,500,550\n" + SIX,
        "a,b,400,450,500,550\nmm,kg,dB,dB,dB,dB\n" + SIX,
        ",a,b,400,450,500,550\n" + lines("{n},{},{},{},{},{},{}", POINTS),
    ],
)
@pytest.mark.parametrize("limit", ["training_rows", "query_rows"])
def test_bare_numbers_after_the_names_of_inputs_are_names(text, limit):
    table = read(text, limit)
    assert headings_in(table)[-6:] == ["a", "b", "400", "450", "500", "550"]
    assert [row[-6:] for row in numbers(table)] == POINTS
    assert units_in(table)[-1] == ("dB" if "dB" in text else None)


def test_bare_numbers_after_the_name_of_a_category_are_no_run():
    rows = "".join(f"{'tin' if n % 2 else 'zinc'},{n}.5,{n + 20},{n + 40}\n" for n in range(12))
    table = read("metal,400,450,500\n" + rows)
    assert (headings_in(table), table.height) == (["metal", "400", "450", "500"], 12)
    assert (read(rows).named, read(rows).height) == (False, 12)
    nominal = read("nominal,5,25,45\n" + rows)
    assert (nominal.named, nominal.height) == (False, 13)


def test_a_bad_first_row_below_the_names_is_not_taken_for_them():
    assert "'low'" in refusal("not_a_number", numbers, read(HEADER + "low,1,2,3\n" + BODY))


def zones(top):
    return 'TITLE="wing"\nVARIABLES="x","cp"\n' + blocks(top).replace("\t", " ")


@pytest.mark.parametrize(
    ("top", "name"),
    [
        ('ZONE T="fins={fins}", I=2, F=POINT', "fins"),
        ('ZONE T="N = {fins}"\n I=2, J=1, K=1, ZONETYPE=Ordered', "N"),
        ('ZONE T="z{n}"\n STRANDID={n}, SOLUTIONTIME={fins}\n DATAPACKING=POINT', "SOLUTIONTIME"),
        ('ZONE I=2\nAUXDATA fins="{fins}"', "fins"),
    ],
)
def test_the_parameters_of_tecplot_zones_are_columns(top, name):
    table = read(zones(top))
    assert (headings_in(table), table.columns[0].values.tolist()) == ([name, "x", "cp"], [4, 4, 9, 9])


def test_zone_titles_that_state_no_parameter_are_left_out_aloud():
    table = read(zones('ZONE T="case {n}", I=2'))
    assert headings_in(table) == ["x", "cp"]
    assert "block_parameters_ignored" in {notice.code for notice in table.notices}


@pytest.mark.parametrize("zone", ["I=6, DATAPACKING=BLOCK", "N=4, E=2, F=FEPOINT"])
def test_zones_whose_lines_are_not_points_are_refused(zone):
    text = f'VARIABLES="a","b","c"\nZONE {zone}\n' + lines("{} {} {}")
    assert "Line 2" in refusal("unsupported_layout", read, text)


def test_classes_that_look_like_currents_are_levels_or_get_a_warning():
    def trained(*classes):
        return train("class,a,y\n" + "".join(f"{classes[n % 3]},{n}.5,{n}.1\n" for n in range(12)))

    assert trained("1A", "2A", "1C").inputs[0].distribution["values"] == ["1A", "1C", "2A"]
    assert codes(trained("1A", "2A", "3A")) == {"categorical_column"}
    assert not codes(trained("5A", "10A", "1.5A"))


def test_a_spacer_may_part_the_names_from_the_coordinates():
    table = read("a,b,,400,450,500,550\n" + lines("{},{},,{},{},{},{}", POINTS))
    assert (headings_in(table), table.height) == (["a", "b", "", "400", "450", "500", "550"], 12)


def test_a_title_is_no_keyword_of_its_zone():
    assert read('VARIABLES="a","b","c"\nZONE T="f=feed", F=POINT\n' + lines("{} {} {}")).height == 6


@pytest.mark.parametrize("top", ['ZONE T="fins={fins}"', "# fins={fins}"])
@pytest.mark.parametrize("inputs", [["1"], ["1-1"]])
def test_positions_count_only_the_columns_that_the_file_shows(top, inputs):
    fitted = Surrogate.fit(zones(top).encode(), inputs=inputs, outputs=["2"], degree=0, groups=False)
    assert ([own.name for own in fitted.inputs], fitted.outputs) == (["x"], ("cp",))
