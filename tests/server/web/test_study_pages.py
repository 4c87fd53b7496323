"""Categories, failed runs, missing results and two files, in the browser."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.calls import predict, train, unique_name
from tests.server.web.visits import assert_shown, start_training

pytestmark = pytest.mark.slow

HOSTILE = ["<img src=x onerror=alert(1)>", 'it\'s "$(echo no)", `x` \\n', "</textarea></option><b>&amp;"]
ROWS = np.arange(60)
SIZE, LOAD = np.random.default_rng(0).uniform(1, 2, (2, 60)).round(4)
MASS = (ROWS % 3 + 1) * SIZE + np.sin(9 * LOAD) / 9


def table(**columns):
    text = io.StringIO()
    csv.writer(text).writerows([columns, *zip(*columns.values(), strict=True)])
    return text.getvalue().encode()


def choose(visit, content):
    visit.page.goto("/ui/train")
    visit.choose_file("#file", content)


def finish(visit, http):
    name = unique_name()
    visit.settle()
    start_training(visit, name, 2)
    visit.await_surrogate()
    return http.get(f"/surrogates/{name}").json()


def assert_no_markup(page):
    expect(page.locator("main img, main b")).to_have_count(0)


def test_text_is_an_undeclared_input_codes_can_be_levels_and_the_status_still_counts(visit, http):
    page, kinds = visit.page, np.resize(HOSTILE, 60)
    columns = {"kind": kinds, "coated": ROWS % 2 == 0, "mesh": ROWS % 5 * 10, "size": SIZE}
    choose(visit, table(**columns, mass=np.where(ROWS == 9, -7, MASS), converged=ROWS >= 4))
    expect(page.locator("#column-rows tr").first.locator(".level")).to_have_text(sorted(HOSTILE))
    expect(page.get_by_label("Role of kind").locator("option")).to_have_text(["input", "group", "skipped"])
    page.get_by_label("Role of kind").select_option("skipped")
    expect(page.locator("#roles")).to_have_text("3 inputs, 1 output, 2 skipped")
    page.get_by_label("Role of kind").select_option("input")
    page.get_by_label("Distribution of mesh").select_option("categorical")
    page.get_by_label("Distribution of coated").select_option("categorical")
    page.get_by_label("probabilities of coated").fill("0.4, 0.6")

    page.get_by_label("Results that mean a failed run").fill("none")
    page.keyboard.press("Enter")
    expect(page.locator("#options-error")).to_contain_text("Type numbers")
    page.get_by_label("Results that mean a failed run").fill("-7, 9999")
    page.keyboard.press("Enter")
    expect(page.locator("#reading")).to_contain_text("of which 55 can be used")
    assert_no_markup(page)
    visit.assert_fits_a_narrow_window()

    stored = finish(visit, http)
    kind, coated, mesh, _ = stored["inputs"]
    assert (stored["rows"], kind["inferred"], kind["distribution"]["values"]) == (55, True, sorted(HOSTILE))
    assert coated["distribution"]["probabilities"] == [0.4, 0.6]
    assert json.dumps(coated["distribution"]["values"]) == "[false, true]"
    assert (mesh["distribution"]["type"], mesh["distribution"]["values"]) == (
        "categorical",
        [0, 10, 20, 30, 40],
    )


def test_declared_levels_survive_their_text_box(visit, http):
    choose(visit, table(kind=np.resize(HOSTILE, 60), size=SIZE, mass=MASS))
    visit.page.get_by_label("Distribution of kind").select_option("categorical")
    expect(visit.page.get_by_label("values of kind")).to_have_value("\n".join(sorted(HOSTILE)))
    assert_no_markup(visit.page)
    visit.page.get_by_label("values of kind").fill("\n".join(HOSTILE))
    kind = finish(visit, http)["inputs"][0]
    assert (kind["inferred"], kind["distribution"]["values"]) == (False, HOSTILE)


def test_one_click_makes_outputs_of_likely_results_even_after_another_edit(visit, http):
    page = visit.page
    choose(visit, table(size=SIZE, load=LOAD, area=SIZE**2, work=SIZE * LOAD, mass=MASS))
    page.get_by_label("Distribution of size").select_option("uniform")
    visit.settle()
    page.get_by_role("button", name="Make them outputs").click()
    expect(page.locator("#likely-results")).to_be_empty()
    assert finish(visit, http)["outputs"] == ["area", "work", "mass"]


@pytest.mark.parametrize("dirty", [False, True])
def test_marked_roles_and_a_status_are_kept_even_if_the_first_check_refuses(visit, http, dirty):
    load = ["1.5 or so" if dirty else 1.5, *LOAD[1:]]
    columns = {"out:mass": MASS, "in:size": SIZE, "in:load": load, "out:area": SIZE**2, "spare": LOAD**2}
    choose(visit, table(**columns, exit_code=1 * (ROWS > 56)))
    expect(visit.page.locator("#roles")).to_have_text("2 inputs, 2 outputs, 2 skipped")
    expect(visit.page.locator("#start")).to_be_enabled(enabled=not dirty)
    visit.page.get_by_label("Role of in:load").select_option("skipped")
    stored = finish(visit, http)
    assert (stored["rows"], stored["outputs"], len(stored["inputs"])) == (57, ["out:mass", "out:area"], 1)


def test_results_can_come_in_a_second_file(visit, http):
    page, visit.refusals = visit.page, {422}
    choose(visit, table(run=ROWS, size=SIZE, load=LOAD))
    visit.choose_file("#results-file", table(mass=MASS[:50]), "short.csv")
    expect(page.locator("#file-error")).to_contain_text("60 rows and y has 50")
    page.get_by_role("button", name="Remove the second file").click()
    expect(page.locator("#roles")).to_have_text("1 input, 1 output, 1 skipped")
    results = table(run=ROWS, mass=MASS, area=SIZE**2, status=np.where(ROWS < 2, "failed", "ok"))
    visit.choose_file("#results-file", results, "results.csv")
    expect(page.locator("#reading")).to_contain_text("runs.csv and results.csv: 60 runs")
    stored = finish(visit, http)
    assert (stored["rows"], stored["outputs"], len(stored["inputs"])) == (58, ["mass", "area"], 2)


def test_hostile_levels_stay_text_and_the_ready_calls_run(visit, http):
    page, levels = visit.page, [*HOSTILE, "two\nlines\u202e '''"]
    x = [[levels[m % 4], m % 3 == 0, [7, 0][m % 5 > 1], size] for m, size in enumerate(SIZE.tolist())]
    inputs = [
        {"name": name, "distribution": {"type": "categorical", "values": values}}
        for name, values in {"kind": levels, "coated": [True, False], "mesh": [7, 0]}.items()
    ]
    body = {"x": x, "y": (MASS + ROWS % 4).tolist(), "inputs": [*inputs, "size"], "degree": 1}
    reference = train(http, body)["id"]
    shown = [level.replace("\u202e", "\\u202e") for level in levels]
    visit.open_surrogate(reference)
    visit.view("Profiler")
    assert visit.field("Value of kind").locator("option").all_text_contents() == shown
    assert page.locator("#input-table .level").all_text_contents() == [*shown, "true", "false", "7", "0"]
    plot = page.get_by_role("img", name="y against kind")
    assert plot.locator(".dot title").all_text_contents() == shown
    expect(plot.locator(".whisker")).to_have_count(4)
    expect(plot.locator("polyline")).to_have_count(0)

    for position in (1, 3):
        visit.view("Profiler")
        visit.field("Value of kind").select_option(index=position)
        expected = predict(http, reference, [[levels[position], False, 0, *visit.point()]])
        assert_shown(visit.numbers(), expected)
        visit.view("Export")
        shell = subprocess.run(["sh", "-c", page.text_content("#curl")], capture_output=True, check=True)
        assert json.loads(shell.stdout)["upper"] == expected["upper"]
        script = page.text_content("#python") + "\nprint(float(result.upper[0]))"
        python = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
        assert float(python.stdout.split()[-1]) == pytest.approx(expected["upper"][0], rel=1e-12)
    assert_no_markup(page)
    expect(page.locator(".error:visible")).to_have_count(0)
    visit.assert_fits_a_narrow_window()


def test_an_output_with_missing_results_is_shown_with_its_own_runs(visit, http):
    page, sparse = visit.page, np.where(ROWS < 12, SIZE * np.sin(LOAD), np.nan)
    content = table(size=SIZE, load=LOAD, sparse=sparse, mass=MASS)
    reference = train(http, files={"data": content}, data={"outputs": "3-4", "degree": "1"})["id"]
    statistics = http.get(f"/surrogates/{reference}/statistics").json()["outputs"]
    visit.open_surrogate(reference)
    expect(page.locator("#verdict")).to_contain_text("learnt from 60 runs")
    proven = predict(http, reference, [visit.point()])["guaranteed_coverage"]
    expect(page.locator("#figures")).to_contain_text(f"≥ {np.floor(1000 * proven) / 10:g}%")
    expect(page.locator("#figures")).to_contain_text("92.3% to 95%")
    page.get_by_text("More about the model").click()
    for name, rows, level in [("sparse", 12, "90%"), ("mass", 60, "95%")]:
        page.select_option("#output", label=name)
        expect(page.locator("#parity .legend")).to_contain_text(f"{level} bounds")
        expect(page.locator("#output-table tr", has_text=name).locator("td").last).to_have_text(str(rows))
        expect(page.locator("#parity circle")).to_have_count(rows)
        expect(page.locator("#parity")).to_contain_text(f"of {rows} lie inside")
        expect(page.locator("#widths")).to_contain_text(
            f"{rows} runs support a significance down to 1 / {rows + 1}"
        )
        expect(page.locator("#sobol tr", has_text="size")).to_contain_text(
            f"{statistics[name]['sobol_first']['size']:.1%}"
        )
        assert not any("NaN" in chart.inner_html() for chart in page.locator("xy-chart").all())

    for index in range(2):
        assert_shown(visit.numbers(index), predict(http, reference, [visit.point()]), index)
    expect(page.locator("#profiles .notices")).to_contain_text("sparse")
    expect(page.locator("#profiles .readout")).to_contain_text(["92.3% bounds", "95% bounds"])

    visit.view("Export")
    saved = visit.save("Runs as CSV")
    expected = http.get(f"/surrogates/{reference}/data", headers={"Accept": "text/csv"})
    assert saved.path().read_bytes() == expected.content
    assert saved.suggested_filename.endswith("-runs.csv")
