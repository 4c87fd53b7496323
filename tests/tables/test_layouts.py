"""The same six runs, as different tools write them."""

import pandas as pd
import pytest

from tests.tables.samples import (
    BODY,
    GERMAN,
    HEADER,
    NAMES,
    ROWS,
    SPACED,
    codes,
    lines,
    names_of,
    query,
    refusal,
    train,
    units_of,
    values,
)

FRAME = pd.DataFrame(ROWS, columns=NAMES)
UNITS = ("kg/s", "K", "mm", "W")
FORTRAN = lines("{:16.7E}{:16.7E}{:16.7E}{:16.7E}").replace("E", "D")

NAMED = {
    "plain": HEADER + BODY,
    "no final line end": HEADER + BODY.rstrip(),
    "windows": (HEADER + BODY).replace("\n", "\r\n"),
    "old mac": (HEADER + BODY).replace("\n", "\r"),
    "doubled carriage returns": (HEADER + BODY).replace("\n", "\r\r\n"),
    "dos end mark": HEADER + BODY + "\x1a",
    "spaces after commas": (HEADER + BODY).replace(",", ", "),
    "tabs after commas": (HEADER + BODY).replace(",", ",\t"),
    "trailing delimiter": (HEADER + BODY).replace("\n", ",\n"),
    "trailing delimiter in rows only": HEADER + BODY.replace("\n", ",\n"),
    "margin": ",,,,\n," + HEADER + lines(",{},{},{},{}"),
    "separator line": "sep=;\n" + (HEADER + BODY).replace(",", ";"),
    "code fence": "```csv\n" + HEADER + BODY + "```\n",
    "title and details": "Exchanger study, second pass\nRuns,6\nDate,2026-03-01\n\n" + HEADER + BODY,
    "long preamble": "# setting = 1\n" * 900 + HEADER + BODY,
    "group names": "Inputs,,,Results\n" + HEADER + BODY,
    "decimal commas": "flow;inlet;pitch;duty\n" + GERMAN,
    "decimal commas and tabs": ("flow;inlet;pitch;duty\n" + GERMAN).replace(";", "\t"),
    "decimal commas and spaces": ("flow;inlet;pitch;duty\n" + GERMAN).replace(";", " "),
    "quoted decimal commas": HEADER + lines('"{}";"{}";"{}";"{}"').replace(".", ",").replace(";", ","),
    "quoted thousands": HEADER + lines('{},{},{},"{:,}"'),
    "typographic minus": HEADER + BODY.replace("-", "\u2212"),
    "aligned with tabs": "flow\tinlet\tpitch\tduty\n" + lines("{}\t\t{}\t{}\t\t{}"),
    "remarks after rows": "flow inlet pitch duty\n" + SPACED.replace("\n", "  # checked\n", 2),
    "single quotes": "'flow','inlet','pitch','duty'\n" + BODY,
    "alloy codes": "alloy," + HEADER + lines("606{n}-T6,{},{},{},{}"),
    "hash column": "#," + HEADER + lines("{n},{},{},{},{}"),
    "hash column and tabs": ("#," + HEADER + lines("{n}0,{},{},{},{}")).replace(",", "\t"),
    "hash labels": "run," + HEADER + lines("#{n},{},{},{},{}"),
    "pandas index": FRAME.to_csv(),
    "pandas index and tabs": FRAME.to_csv(sep="\t"),
    "pandas shuffled index": FRAME.set_axis([7, 2, 9, 4, 0, 5]).to_csv(),
    "pandas saved twice": ",Unnamed: 0," + HEADER + lines("{n},{n},{},{},{},{}", start=0),
    "pandas printed": FRAME.to_string(),
    "r write.csv": '"","flow","inlet","pitch","duty"\n' + lines('"{n}",{},{},{},{}'),
    "r write.table": '"flow" "inlet" "pitch" "duty"\n' + lines('"{n}" {} {} {} {}'),
    "cst": '" 3D Run ID"\t"flow"\t"inlet"\t"pitch"\t"duty"\n' + lines('"{n}"\t"{}"\t"{}"\t"{}"\t"{}"'),
    "dakota": "%eval_id interface  flow  inlet  pitch  duty \n" + lines("{n}   NO_ID  {}  {}  {}  {} "),
    "fortran": "     flow     inlet     pitch     duty\n" + FORTRAN,
    "numpy": "# flow, inlet, pitch, duty\n" + lines("{:.18e} {:.18e} {:.18e} {:.18e}"),
    "gnuplot": "# written by the solver\n# Columns: flow inlet pitch duty\n" + SPACED,
    "numbered comments": "".join(f"# Column {n}: {name}\n" for n, name in enumerate(NAMES, 1)) + SPACED,
    "openfoam": "# Heat transfer\n# flow    \tinlet   \tpitch   \tduty\n" + lines("{}    \t{}\t{}\t{}"),
    "fluent": '"duty-rfile"\n"Iteration" "duty etc.."\n("Iteration" "flow" "inlet" "pitch" "duty")\n'
    + lines("{n} {} {} {} {}"),
    "tecplot": 'TITLE = "a study"\nVARIABLES = "flow", "inlet", "pitch", "duty"\nZONE I=6, F=POINT\n'
    + SPACED,
    "tecplot 360": 'VARIABLES = "flow"\n"inlet"\n"pitch"\n"duty"\nZONE T="all"\n'
    " I=6, J=1, K=1, ZONETYPE=Ordered\n DATAPACKING=POINT\n DT=(SINGLE SINGLE SINGLE SINGLE )\n" + SPACED,
    "abaqus": "\n\n     flow      inlet      pitch      duty\n\n" + lines("  {}   {}   {}   {}") + "\n\n",
    "ltspice": "flow\tinlet\tpitch\tduty\nStep Information: R=1K  (Run: 1/1)\n" + lines("{}\t{}\t{}\t{}"),
    "matlab display": "    flow    inlet    pitch    duty\n    ____    _____    _____    ____\n\n" + SPACED,
    "markdown": "| flow | inlet | pitch | duty |\n|---:|:--|---|---|\n" + lines("| {} | {} | {} | {} |"),
    "labels with spaces and numbers": "Name\tflow\tinlet\tpitch\tduty\n" + lines("DP {n}\t{}\t{}\t{}\t{}"),
    "dates and paths": "when,flow,inlet,pitch,duty,file\n" + lines("2026-03-0{n} 10:15,{},{},{},{},r{n}.odb"),
    "remark over two lines": "flow,inlet,pitch,duty,note\n" + lines('{},{},{},{},"mesh {n},\nrefined"'),
    "inch marks": "flow,inlet,pitch,duty,note\n" + lines('{},{},{},{},pipe {n}" wide'),
}

WITH_UNITS = {
    "square brackets": "flow [kg/s],inlet[K],pitch [mm],duty [W]\n" + BODY,
    "slashes": "flow / kg/s,inlet / K,pitch / mm,duty / W\n" + BODY,
    "spaced brackets": "flow [kg/s] inlet (K) pitch [mm] duty [W]\n" + SPACED,
    "unit row": HEADER + "kg/s,K,mm,W\n" + BODY,
    "unit row in brackets": "flow inlet pitch duty\n[kg/s] [K] [mm] [W]\n" + SPACED,
    "unit comment": "# flow inlet pitch duty\n# kg/s K mm W\n" + SPACED,
    "unit row with a label": "case," + HEADER + "Units,kg/s,K,mm,W\n" + lines("c{n},{},{},{},{}"),
    "german excel": "Wärmetauscher;;;\n;;;\nflow;inlet;pitch;duty\nkg/s;K;mm;W\n" + GERMAN + ";;;\n",
    "comsol": '% Model,hx.mph\n% Date,"May 4 2026, 11:02"\n% flow (kg/s),inlet (K),pitch (mm),duty (W)\n'
    + BODY,
    "comsol text": "% Model:  hx.mph\n% flow (kg/s)     inlet (K)     pitch (mm)     duty (W)\n" + SPACED,
    "ansys": "# \n# 05/04/2026 11:02:00\n# ,P1 - flow [kg/s],P7 - inlet [K],P2 - pitch [mm],P3 - duty [W]\n"
    "# \nName,P1,P7,P2,P3\n" + lines("DP {n},{},{},{},{}", start=0),
}

UNNAMED = {
    "matlab": BODY,
    "spaces": SPACED,
    "fortran": FORTRAN,
    "decimal commas": GERMAN,
    "title": "Exchanger study\n\n" + BODY,
    "prose comment": "# written by the solver\n" + SPACED,
    "labels": lines("case {n},{},{},{},{}"),
    "run numbers": lines("{n} {} {} {} {}"),
    "pandas": pd.DataFrame(ROWS).to_csv(index=False),
    "pandas index": pd.DataFrame(ROWS).to_csv(),
}


@pytest.mark.parametrize("name", NAMED | WITH_UNITS)
def test_every_layout_gives_the_same_named_runs(name):
    text = (NAMED | WITH_UNITS)[name]
    columns = train(text)
    assert values(columns) == ROWS
    assert names_of(columns.inputs) + names_of(columns.outputs) == NAMES
    assert units_of(columns.inputs) + units_of(columns.outputs) == (
        UNITS if name in WITH_UNITS else (None,) * 4
    )
    assert query(text, NAMES[::-1], UNITS[::-1]).x.tolist() == [row[::-1] for row in ROWS]


@pytest.mark.parametrize("name", UNNAMED)
def test_a_file_with_no_names_gets_default_ones(name):
    columns = train(UNNAMED[name])
    assert values(columns) == ROWS
    assert names_of(columns.inputs) + names_of(columns.outputs) == ("x1", "x2", "x3", "y")


@pytest.mark.parametrize(
    "text",
    [
        HEADER + BODY + "Mean,301,2.5,1368\nMax,330,3.5,2710\n",
        "run," + HEADER + lines("{n},{},{},{},{}") + "\nTotal,3.16,1807,15,8212\n",
        "case," + HEADER + lines("c{n},{},{},{},{}") + "min,0,1,2,3\nAverage,1,2,3,4\nmax,2,3,4,5\n",
        "flow inlet pitch duty\n" + SPACED + "Elapsed time 12.5 s\n",
        HEADER + BODY + "End of data\n",
        HEADER + lines("{},{},{},{}", ROWS[:3]) + HEADER + lines("{},{},{},{}", ROWS[3:]),
        HEADER + "#0.5,300,2,1000\n" + BODY,
    ],
)
def test_footers_and_repeated_headers_are_left_out_with_a_notice(text):
    columns = train(text)
    assert values(columns) == ROWS
    assert "lines_skipped" in codes(columns)


def test_settings_that_look_like_data_may_precede_the_names():
    columns = train("mesh,0.5,0.7,0.9\n" + HEADER + BODY)
    assert (values(columns), names_of(columns.outputs), codes(columns)) == (
        ROWS,
        ("duty",),
        {"header_assumed"},
    )


def test_runs_labelled_min_and_max_are_runs():
    assert len(train("case,a,b\nnominal,2,20\nmin,1,10\nmax,3,30\n").x) == 3


def test_a_first_row_of_ones_and_a_letter_is_no_unit_row():
    assert values(train("a,b,grade\n1,1,A\n2,4,B\n3,9,C\n")) == [[1, 1], [2, 4], [3, 9]]


def test_names_that_are_also_units_stay_names():
    assert names_of(train("m,g,h\n1.5,9.8,2\n2.5,9.8,3\n").inputs) == ("m", "g")
    assert units_of(train("m,g,h\nkg,m/s^2,m\n1.5,9.8,2\n2.5,9.8,3\n").inputs) == ("kg", "m/s^2")


def test_brackets_that_hold_no_unit_stay_in_the_name():
    names = ("x[0]", "V(in)", "S(1,1)", "stress (max)", "T [K]", "T [°C]")
    columns = train(";".join(names) + "\n1;2;3;4;5;6\n")
    assert names_of(columns.inputs) + names_of(columns.outputs) == names


def test_outputs_may_be_named_by_numbers():
    columns = train("gap,100,200,400\n0.5,1.5,2.5,3.5\n0.7,1.6,2.6,3.6\n", outputs=["100", "200", "400"])
    assert (columns.x.tolist(), codes(columns)) == ([[0.5], [0.7]], {"header_assumed"})


def test_the_report_says_how_the_file_was_read():
    report = train(("Studie März;;\nrun;gap;loss\n;mm;W\n1;0,5;7\n2;0,25;8\n").encode("cp1252")).source
    assert report == {
        "format": "csv",
        "encoding": "cp1252",
        "delimiter": ";",
        "decimal": ",",
        "sheet": None,
        "header_line": 2,
        "unit_line": 3,
        "rows": 2,
        "skipped_lines": [1],
        "suggested_outputs": None,
        "columns": [
            {"name": "run", "unit": None, "role": "skipped", "reason": "run number"},
            {"name": "gap", "unit": "mm", "role": "input", "reason": None},
            {"name": "loss", "unit": "W", "role": "output", "reason": None},
        ],
    }


def test_rows_keep_the_numbers_of_their_lines():
    columns = train('title\n\na,b,note\n1,2,"two\nlines"\n\n# remark\n3,4,x\n')
    assert columns.labels.name([0, 1]) == "lines 4, 8"


def test_options_settle_what_cannot_be_guessed():
    assert values(train("a:b\n1:2\n", delimiter=":")) == [[1, 2]]
    assert names_of(train("5,6\na,b\n1,2\n", header=2).inputs) == ("a",)
    assert names_of(train("a title here\n1 2\n3 4\n", header=0).inputs) == ("x1",)


@pytest.mark.parametrize(
    ("text", "code", "said"),
    [
        ("", "no_rows", "empty"),
        (HEADER, "no_rows", "no rows"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "header_mismatch", "`header` to 0"),
        ("inlet temp flow duty\n1 2 3\n4 5 6\n", "header_mismatch", "4 names"),
        (HEADER + BODY + "0.5,300,2,1,234.5\n", "ragged_row", "Line 8"),
        ('a,b,note\n1,2,"open\n3,4,x\n', "unclosed_quote", "Line 2"),
        ('a,b,note\n1,2,"open\n3,4,x\n5,6,shut"\n', "unclosed_quote", "Line 2"),
        (HEADER + BODY + "inlet,flow,pitch,duty\n" + BODY, "not_a_number", "Line 8"),
        ("<html><table></table></html>", "unsupported_format", "HTML"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "unreadable_file", "workbook"),
        ("a:b\n1:2\n3:4\n", "no_rows", "`delimiter`"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(text, code, said):
    assert said in refusal(code, train, text)


@pytest.mark.parametrize(
    "option",
    [{"delimiter": "ab"}, {"decimal": ";"}, {"header": -1}, {"encoding": "zlib"}, {"encoding": "\0"}],
)
def test_a_bad_option_is_refused_by_name(option):
    assert next(iter(option)) in refusal("invalid_option", train, HEADER + BODY, **option)
