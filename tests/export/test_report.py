"""The HTML report: its numbers are those of the API, and it claims no more than holds."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from conformal_pce import Input, Output, Surrogate
from conformal_pce.analysis.widths import typical_widths
from conformal_pce.client import Client
from conformal_pce.export.report import text
from tests.calls import predict, refusal, runs, train, unique_name
from tests.compatibility.record_format import FORMATS, recorded_versions
from tests.export.reports import Page, text_of, value
from tests.servers import CPCE, Server, environment


def report(http, surrogate, **query):
    reply = http.get(f"/surrogates/{surrogate['id']}/export", params={"format": "html", **query})
    assert reply.status_code == 200, reply.text
    return Page(reply.content)


def points(rows, inputs=2):
    return np.random.default_rng(0).uniform(1, 2, (rows, inputs))


def three_outputs(x):
    return np.c_[np.exp(x[:, 0]) / x[:, 1], np.sin(5 * x[:, 0]) * x[:, 1], x[:, 0] ** 3 + x[:, 1]]


def left_out_lines(x, y):
    """Each run's prediction by a plane that was fitted without it."""
    design = np.c_[np.ones(len(x)), x]
    fits = (np.linalg.lstsq(np.delete(design, m, 0), np.delete(y, m, 0))[0] for m in range(len(x)))
    return np.array([row @ fit for row, fit in zip(design, fits, strict=True)])


def drawn(figure, kind):
    """The points of a path, read off the labelled ticks."""
    path = figure.find(f"div//path[@class='{kind}']").get("d")
    found = np.array(re.findall(r"(-?\d+),(-?\d+)", path), dtype=float) / 10
    for n, axis in enumerate("xy"):
        ticks = [
            (value(own.get(axis)), value(own.text)) for own in figure.findall(f".//text[@class='{axis}']")
        ]
        found[:, n] = np.polyval(np.polyfit(*np.transpose(ticks), 1), found[:, n])
    return found.T


def assert_drawn(found, expected, span=None):
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.002 * (span or np.ptp(expected)))


@pytest.mark.parametrize("options", [{"degree": 2}, {"solver": "lars", "degree": 3}, {}], ids=str)
def test_the_numbers_are_those_of_the_api(http, options):
    x = points(60)
    y = three_outputs(x) + np.random.default_rng(1).normal(0, 0.02, (60, 3))
    about = train(http, {"x": x.tolist(), "y": y.tolist(), "name": unique_name(), **options})
    page, accuracy = report(http, about, significance=0.1), about["accuracy"]
    at = predict(
        http, about["id"], np.random.default_rng(2).uniform(1, 2, (200, 2)).tolist(), significance=0.1
    )
    widths = np.median(np.subtract(at["upper"], at["lower"]), axis=0)
    order = sorted(accuracy, key=lambda name: accuracy[name]["q2"])

    assert all(part in page.text for part in (about["name"], "v1", about["id"], about["created_at"][:10]))
    assert f"predicts worst is {order[0]}." in page["summary"]
    assert page["aim"] == "90%"
    assert -1e-9 <= 100 * at["guaranteed_coverage"] - value(page["proven"]) < 0.1
    assert [row[0] for row in page.rows("outputs")] == order
    assert [page["q2"], page["width"]] == page.rows("outputs")[0][1:4:2]
    for name, q2, rmse, width, span in page.rows("outputs"):
        q = about["outputs"].index(name)
        assert 0 <= accuracy[name]["q2"] - value(q2) < 0.001
        assert value(rmse) == pytest.approx(accuracy[name]["rmse"], rel=0.005)
        assert value(width) == pytest.approx(widths[q], rel=0.2)
        assert list(map(value, span.split(" to "))) == pytest.approx([y[:, q].min(), y[:, q].max()], rel=1e-3)

    statistics = http.get(f"/surrogates/{about['id']}/statistics").json()["outputs"]
    for name, (source, _, first, total, span) in zip(np.repeat(order, 2), page.rows("sobol"), strict=True):
        own, (lower, upper) = statistics[name], map(value, span.split("\N{EN DASH}"))
        assert value(first) == pytest.approx(100 * own["sobol_first"][source], abs=0.1)
        assert value(total) == pytest.approx(100 * own["sobol_total"][source], abs=0.1)
        least, most = 100 * np.array(own["sobol_total_range"][source])
        assert 0 <= least - lower < 1
        assert 0 <= upper - most < 1


def test_a_parity_plot_shows_real_refits_in_the_bounds_that_it_names():
    x = points(39)
    y = three_outputs(x)[:, 0]
    page, predicted = Page(Surrogate.fit(x, y, degree=1).export("html", 0.2)), left_out_lines(x, y)
    (figure,), radius = page.all("figure", "parity"), np.sort(np.abs(y - predicted))[31]
    assert_drawn(drawn(figure, "dot"), [y, predicted])
    assert_drawn(drawn(figure, "bar")[1], np.c_[predicted - radius, predicted + radius].ravel())
    assert_drawn(drawn(figure, "miss")[0], y[np.abs(y - predicted) > radius], np.ptp(y))
    assert "80% bounds 32 of 39 runs lie inside" in text_of(figure)
    assert value(page["width"]) == pytest.approx(2 * radius, rel=0.005)


def test_a_curve_is_drawn_along_its_coordinate():
    x, times = points(39), np.array([0.5, 1, 2, 3, 5])
    y = x[:, :1] * np.exp(-times / x[:, 1:])
    shuffled = [3, 0, 4, 1, 2]
    surrogate = Surrogate.fit(x, y[:, shuffled], degree=1, outputs=[f"T_{times[q]:g}s" for q in shuffled])
    page, predicted = Page(surrogate.export("html")), left_out_lines(x, y)
    run, error, q2, sobol = page.all("section", "curve")[0].iter("figure")
    row, radius = np.argsort(((y - predicted) ** 2).sum(axis=1))[19], np.sort(np.abs(y - predicted), 0)[37]
    assert_drawn(drawn(run, "simulated")[0], times)
    assert_drawn(drawn(run, "simulated")[1], y[row])
    assert_drawn(drawn(run, "line0")[1], predicted[row])
    assert_drawn(drawn(run, "band")[1], np.r_[predicted[row] - radius, (predicted[row] + radius)[::-1]])
    widths = np.median(typical_widths(surrogate._trained.fits[0], 0.05), axis=0)[np.argsort(shuffled)]
    assert_drawn(drawn(error, "line1")[1], widths, widths.max())
    assert widths == pytest.approx(2 * radius, rel=0.03)
    assert_drawn(drawn(q2, "line0")[1], 1 - ((y - predicted) ** 2).mean(axis=0) / y.var(axis=0), 0.2)
    statistics = surrogate.statistics().outputs
    assert text_of(sobol.find("figcaption/p")) == "x2 x1"
    assert_drawn(
        drawn(sobol, "line0")[1], [100 * statistics[f"T_{t:g}s"].sobol_total["x2"] for t in times], 100
    )
    assert "only 1 of the 5 outputs" in page["plots"]


def test_a_curve_may_have_a_constant_point_and_missing_results():
    x, times = points(40), np.array([0, 0.5, 1, 2, 4])
    y = x[:, :1] * (1 - np.exp(-times / x[:, 1:]))
    y[:20, 2] = y[20:, 4] = np.nan
    content = Surrogate.fit(x, y, degree=2, outputs=[f"T_{t:g}s" for t in times]).export("html")
    run, _, q2, _ = Page(content).all("section", "curve")[0].iter("figure")
    assert len(drawn(run, "simulated")[0]) == 4
    assert_drawn(drawn(q2, "line0")[0], times[1:])


def test_too_few_runs_get_the_widest_bounds_under_their_true_coverage():
    x = points(11)
    y = three_outputs(x)[:, 0]
    surrogate = Surrogate.fit(x, y, degree=1)
    page = Page(surrogate.export("html"))
    (figure,) = page.all("figure", "parity")

    predicted = left_out_lines(x, y)
    widest = np.abs(y - predicted).max()
    assert_drawn(drawn(figure, "bar")[1], np.c_[predicted - widest, predicted + widest].ravel())
    clipped = surrogate.predict(points(200), clip=True)
    assert value(page["width"]) == pytest.approx(np.median(clipped.upper - clipped.lower), rel=0.05)
    assert clipped.guaranteed_coverage == pytest.approx(10 / 12)
    assert page["proven"] == "≥ 83.3%"

    # The widest bounds of 11 runs aim at 11/12, and every label of theirs must say so.
    assert page["aim"] == "91.6%"
    assert "These bounds aim at 91.6%" in page["guarantee"]
    assert "Typical width at 91.6%" in page["accuracy"]
    assert "91.6% bounds 11 of 11 runs" in text_of(figure)
    assert "too few for the 95% bounds" in page["clipped"]


def test_cautions_follow_the_summary_and_notes_come_last():
    x = points(40)
    x[1] = x[0]
    y = three_outputs(x)[:, 0]
    y[x[:, 1] > 1.7] = np.nan
    surrogate = Surrogate.fit(x, y, degree=2)
    messages = {notice.code: notice.message for notice in surrogate.warnings}
    page = Page(surrogate.export("html"))
    sections = [section.get("id") for section in page.root.iter("section")]
    assert sections[:2] == ["summary", "cautions"]
    assert sections[-1] == "notes"
    assert list(map(text_of, page.all("li", "caution"))) == [f"Failed runs. {messages['failed_runs']}"]
    assert f"Duplicate runs. {messages['duplicate_runs']}" in page["notes"]
    assert "Duplicate runs" not in page["cautions"]
    assert "Read the caution before you rely on it" in page["summary"]
    assert {link.get("href") for link in page.root.find(".//*[@id='runs']").iter("a")} == {
        "#cautions",
        "#notes",
    }


def test_notes_alone_raise_no_alarm():
    x = points(40)
    x[1] = x[0]
    page = Page(Surrogate.fit(x, three_outputs(x)[:, 0], degree=2).export("html"))
    assert "Duplicate runs" in page["notes"]
    assert page["cautions"] is None
    assert "Training gave no caution" in page["summary"]


def test_an_output_with_few_results_has_its_own_coverage():
    x = points(50)
    y = three_outputs(x)
    y[9:, 2] = y[49] = np.nan
    page = Page(Surrogate.fit(x, y, degree=1).export("html"))
    assert (page["aim"], page["proven"]) == ("90% to 95%", "≥ 80%")
    rows = {row[0]: row[4:7] for row in page.rows("outputs")}
    assert rows == {"y1": ["95%", "90%", "49"], "y2": ["95%", "90%", "49"], "y3": ["90%", "80%", "9"]}
    assert "“Failed runs”" in page["runs"]
    assert "Failed runs. Left out row 49" in page.text


@pytest.mark.parametrize(("groups", "aim", "proven"), [(25, "95%", "≥ 90%"), (9, "90%", "≥ 80%")])
def test_grouped_runs_are_judged_by_their_groups(groups, aim, proven):
    x = np.repeat(points(groups), 4, axis=0)
    y = three_outputs(x)[:, 0] + np.random.default_rng(1).normal(0, 0.1, len(x))
    page = Page(Surrogate.fit(x, y, degree=1, groups=np.repeat(range(groups), 4).tolist()).export("html"))
    assert (page["aim"], page["proven"]) == (aim, proven)
    assert f"{4 * groups} runs in {groups} groups" in page["summary"]
    assert "for a new group" in page["guarantee"]


def test_a_grid_is_proven_only_at_its_own_values():
    x = np.array([(a, b) for a in np.linspace(1, 2, 6) for b in np.linspace(1, 2, 6)])
    page = Page(Surrogate.fit(x, three_outputs(x), degree=2, groups=False).export("html"))
    assert page["proven"] == "≥ 90% only at tested values"
    assert "Between those, no coverage is guaranteed" in page["guarantee"]
    assert "usually near the aim" not in page["guarantee"]


@pytest.mark.parametrize(
    ("exchangeable", "significance", "reason"),
    [(False, 0.05, "The warning “Guarantee lost”"), (True, 0.6, "so low an aim")],
)
def test_where_nothing_is_proven_it_says_why(exchangeable, significance, reason):
    x = points(40)
    page = Page(
        Surrogate.fit(x, three_outputs(x), degree=2, exchangeable=exchangeable).export("html", significance)
    )
    assert page["proven"] == "none"
    assert reason in page["guarantee"]
    assert "It is proven" not in page["guarantee"]


def test_a_constant_output_comes_last_and_has_no_plot():
    x = points(30)
    page = Page(Surrogate.fit(x, np.c_[np.full(30, 4.2), three_outputs(x)[:, 0]], degree=1).export("html"))
    assert [page.rows("outputs")[1][n] for n in (0, 1, 4)] == ["y1", "constant", "4.2"]
    assert len(page.all("figure", "parity")) == 1
    assert (
        "same value in every run" in Page(Surrogate.fit(x, np.zeros(30), degree=1).export("html"))["summary"]
    )


@pytest.mark.parametrize(("scale", "offset"), [(1e-120, 0), (1e120, 0), (1, 1e9), (-1, 0)])
def test_plots_can_be_read_at_any_scale(scale, offset):
    x = points(30)
    y = offset + scale * three_outputs(x)[:, 0]
    (figure,) = Page(Surrogate.fit(x, y, degree=1).export("html")).all("figure", "parity")
    assert_drawn(drawn(figure, "dot")[0], y)


def test_the_inputs_and_the_file_are_described(tmp_path):
    lines = [f"{a:.4f};{b:.4f};{'AB'[n % 2]};{a / b + n % 2:.6f}" for n, (a, b) in enumerate(points(30))]
    (tmp_path / "runs.csv").write_text("\n".join(["load [kN];gap;alloy;sag [mm]", *lines]))
    inputs = [Input("load", {"type": "normal", "mean": 1.5, "std": 0.3}), "gap", "alloy"]
    surrogate = Surrogate.fit(
        tmp_path / "runs.csv", inputs=inputs, outputs=[Output("sag", lower=0)], degree=1
    )
    page = Page(surrogate.export("html"))
    load, gap, alloy = page.rows("inputs")
    assert load[::2] == ["load kN", "normal, mean 1.5, std 0.3 declared"]
    assert list(map(value, gap[1].split(" to "))) == pytest.approx(
        np.sort(points(30)[:, 1])[[0, -1]], abs=1e-3
    )
    assert gap[2].endswith("inferred")
    assert alloy == ["alloy", "A B", "categorical, 2 levels inferred"]
    assert "csv, 30 rows, utf-8, semicolon delimiter, decimal point, names on line 1" in page["runs"]
    assert "never below 0" in page["accuracy"]


def test_a_stored_surrogate_says_how_its_file_was_read_and_what_it_extends(http, server):
    lines = "".join(f"{a}\t{b}\t{a / b}\n" for a, b in points(30))
    first = train(http, files={"data": ("runs.txt", f"a\tb\ty\n{lines}")}, data={"degree": 1})
    assert "30 rows, utf-8, tab delimiter" in report(http, first)["runs"]
    second = Client(server.url).get(first["id"]).add_runs([[1.5, 1.5]], [1.0])
    assert f"Extends{first['id']}" in report(http, second.description)["runs"]


def test_a_curve_over_decades_has_a_logarithmic_axis():
    x, frequencies = points(30), np.array([2, 5, 10, 30, 80])
    outputs = [f"gain_{f}Hz" for f in frequencies]
    page = Page(
        Surrogate.fit(x, x[:, :1] / (x[:, 1:] + frequencies), degree=1, outputs=outputs).export("html")
    )
    figure = next(page.all("section", "curve")[0].iter("figure"))
    ticks = {own.text: value(own.get("x")) for own in figure.findall(".//text[@class='x']")}
    assert list(ticks) == ["3", "10", "30"]
    across = re.findall(r"M(\d+)", figure.find("div//path[@class='simulated']").get("d"))
    expected = ticks["10"] + (ticks["30"] - ticks["10"]) * np.log(frequencies / 10) / np.log(3)
    assert_drawn(np.array(across, dtype=float) / 10, expected)


def test_every_kind_of_model_has_a_report(http, trained):
    _, about = trained
    page = report(http, about)
    assert len(page.rows("outputs")) == len(about["outputs"])
    assert len(page.rows("inputs")) == len(about["inputs"])
    assert not re.search(r"\b(nan|inf|None)\b", page.text)


@pytest.mark.slow
@pytest.mark.parametrize("version", recorded_versions())
def test_every_stored_format_has_a_report(version, tmp_path):
    shutil.copy(FORMATS / f"{version}.sqlite", tmp_path / "registry.db")
    with Server(tmp_path, database_url=f"sqlite:///{tmp_path / 'registry.db'}") as server:
        for model in json.loads((FORMATS / f"{version}.json").read_text())["models"]:
            about = model["surrogate"]
            errors = sorted(value(row[2]) for row in report(server.http, about).rows("outputs"))
            assert errors == pytest.approx(
                sorted(own["rmse"] for own in about["accuracy"].values()), rel=0.005
            )


def test_bounds_that_it_would_not_show_are_refused(http):
    about = train(http, runs())
    path = f"/surrogates/{about['id']}/export?format=html"
    for option in ("method=jackknife", "method=none", "score=adaptive", "joint=true"):
        assert "default bounds" in refusal(http.get(f"{path}&{option}"), code="invalid_option")
    refusal(http.get(f"{path}&significance=1"), code="invalid_significance")
    assert http.get(f"{path}&method=jackknife+&score=absolute&clip=true").content == http.get(path).content


def test_past_the_limit_on_indices_the_rest_is_still_reported(tmp_path):
    with Server(tmp_path, max_reply_cells=3) as server:
        page = report(server.http, train(server.http, runs()))
    assert "There are no Sobol indices. Too many" in page["plots"]
    assert len(page.all("figure", "parity")) == 1


def test_the_route_the_client_and_the_command_give_one_attachment(server, http, tmp_path):
    about = train(http, runs())
    reply = http.get(f"/surrogates/{about['id']}/export?format=html&significance=0.1")
    assert reply.headers["content-type"] == "text/html; charset=utf-8"
    assert reply.headers["content-disposition"] == f'attachment; filename="surrogate_{about["id"][:8]}.html"'
    assert Client(server.url).get(about["id"]).export("html", 0.1) == reply.content
    command = [CPCE, "export", about["id"], "--significance", "0.1", "-o", tmp_path / "report.html"]
    subprocess.run(command, env=environment(url=server.url), check=True)
    assert (tmp_path / "report.html").read_bytes() == reply.content
    local = Surrogate.load(http.get(f"/surrogates/{about['id']}/export").content).export("html", 0.1)
    assert local.partition(b"</header>")[2] == reply.content.partition(b"</header>")[2]


def test_the_template_engine_is_loaded_only_for_a_report():
    code = "import sys, conformal_pce.surrogate; sys.exit('jinja2' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def long_name(label):
    """As long as a name may be, in the character that grows most when it is escaped."""
    return label.center(256, '"')


def many_rows():
    x = points(100_000)
    return Surrogate.fit(x, np.c_[three_outputs(x), np.cos(4 * x)], degree=2)


def many_outputs():
    x = points(60)
    outputs = [Output(long_name(f"a{q % 4}b {q // 4}"), long_name("u"), -9, 9) for q in range(1_000)]
    return Surrogate.fit(x, np.sin(x[:, :1] * np.linspace(1, 5, 1_000)), degree=2, outputs=outputs)


def many_inputs():
    x = points(250, 100)
    inputs = [Input(long_name(str(n)), unit=long_name("u")) for n in range(100)]
    return Surrogate.fit(x, x[:, :6] ** 2, degree=1, inputs=inputs)


def many_levels():
    codes = np.random.default_rng(0).integers(0, 64, (1_500, 12))
    levels = [long_name(str(level)) for level in range(64)]
    inputs = [Input(long_name(f"x{n}"), {"type": "categorical", "values": levels}) for n in range(12)]
    return Surrogate.fit(
        np.array(levels, dtype=object)[codes], np.sin(codes).sum(axis=1), degree=1, inputs=inputs
    )


@pytest.mark.parametrize(
    ("make", "cut"),
    [
        (many_rows, "the 20 largest errors"),
        (many_outputs, "only the 3 with the worst outputs"),
        (many_inputs, "90 inputs left out"),
        (many_levels, "and 11 more"),
    ],
)
def test_a_large_model_has_a_small_report_that_says_what_it_leaves_out(make, cut):
    surrogate = make()
    page = Page(content := surrogate.export("html"))
    assert len(content) < 2_000_000
    assert cut in page.text
    assert len({row[0] for row in page.rows("outputs")}) == len(surrogate.outputs)
    assert len({row[0] for row in page.rows("inputs")}) == len(surrogate.inputs)


@pytest.mark.parametrize(
    ("write", "share", "shown"),
    [
        (text.coverage, 1 - 0.1, "90%"),
        (text.coverage, 1 - 0.07, "93%"),
        (text.coverage, 0.86899, "86.8%"),
        (text.coverage, 0.99998, "99.998%"),
        (text.q2, 0.89999, "0.899"),
        (text.q2, 0.9999678, "0.999967"),
        (text.q2, 1.0, "> 0.999999"),
    ],
)
def test_a_promise_is_never_rounded_up(write, share, shown):
    assert write(share) == shown
