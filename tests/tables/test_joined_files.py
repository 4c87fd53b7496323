"""Headers, summaries and padding among the rows."""

from dataclasses import replace

import pytest

from tests.tables.samples import (
    BODY,
    DEFAULTS,
    HEADER,
    ROWS,
    codes,
    lines,
    query,
    read,
    refusal,
    train,
    values,
    workbook,
)

FIRST, SECOND = "1.5 2 3\n2.5 3 4\n", "3.5 4 5\n4.5 5 6\n"
LABELLED = lines("r{n},{},{},{},{}")


@pytest.mark.parametrize(
    ("top", "later"),
    [
        ("# a b y", "# b a y"),
        ("# a b y", "# p q r"),
        ("# T t y", "# t T y"),
        ("# a[mm] b y", "# a[m] b y"),
        ("a[mW] b y", "a[MW] b y"),
        ("a b y", "% b a y"),
        ("# a b y\n# mm mm MPa", "# a b y\n# m m MPa"),
        ("# a b y", "\n# Written by the solver\n# b a y\n"),
        ("# 1: a\n# 2: b\n# 3: y", "# 1: b\n# 2: a\n# 3: y"),
    ],
)
def test_a_later_header_that_differs_is_refused(top, later):
    text = f"{top}\n{FIRST}{later}\n{SECOND}"
    assert "column 1" in refusal("header_changed", train, text)
    assert refusal("header_changed", query, text + "# the end\n")


def test_a_changed_header_is_found_far_down_a_file():
    text = "# a,b,y\n" + "1.5,2,3\n" * 40_000 + "# a,y,b\n" + "1.5,2,3\n" * 40_000
    assert "Line 40002" in refusal("header_changed", train, text)


@pytest.mark.parametrize(
    ("top", "later"),
    [
        ("# a[mm] b y", "#  A [mm]  B  Y"),
        ("# a b y", "# second batch tonight\n# a b y"),
        ("# a b y", "# restarted from checkpoint"),
        ("# a b y", "# mesh refined"),
        ("a b y", "# second batch tonight"),
    ],
)
def test_the_same_header_and_remarks_may_stand_among_the_rows(top, later):
    assert len(train(f"{top}\n{FIRST}{later}\n{SECOND}# all runs done\n").x) == 4


@pytest.mark.parametrize("labels", ["Min Max Mean", "Minimum: Maximum:", "count mean std min 25% max"])
def test_statistics_above_the_runs_are_left_out(labels):
    text = "case," + HEADER + "".join(f"{label},1,2,3,4\n" for label in labels.split()) + LABELLED
    for content in (text, workbook(S=[line.split(",") for line in text.splitlines()])):
        columns = train(content)
        assert (values(columns), codes(columns)) == (ROWS, {"lines_skipped"})
    assert len(query(text, ["flow"]).x) == len(ROWS) + len(labels.split())


def test_a_run_labelled_like_a_statistic_elsewhere_is_kept_aloud():
    columns = train(
        "case," + HEADER + LABELLED + "Mean,1,2,3,4\n" + lines("s{n},{},{},{},{}") + "max,1,2,3,4\n"
    )
    [message] = [notice.message for notice in columns.warnings if notice.code == "summary_rows_kept"]
    assert (len(columns.x), "8, 15." in message) == (14, True)


@pytest.mark.parametrize("padding", ["\n", "# note\n", ",,,\r\n"])
def test_endless_padding_is_refused_before_its_lines_are_split(padding):
    limits = replace(DEFAULTS, query_rows=1000)
    unclosed = '"1,2,3,4\n'
    text = HEADER + BODY * 100 + unclosed + padding * 7000
    assert "lines with no data" in refusal("limit_query_rows", read, text, limits=limits)
