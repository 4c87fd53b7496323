import json
import re
import subprocess
import sys
from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.calls import predict, runs, train, unique_name
from tests.server.web.visits import assert_shown, beam, csv

AWKWARD = ["<img src=x onerror=alert(1)>", 'it\'s "$(echo no)" `x` \\n', "Ø\u202eend"]
TASKS = {
    "Contour": None,
    "Optimise": "Find the best design",
    "Tolerances": "Run the study",
    "Fit a measurement": "Find the inputs",
    "Next runs": "Suggest runs",
    "Profiler": "Reset",
    "Versions": None,
    "Export": None,
}


def train_beam(http):
    fields = {"degree": "3", "outputs": "stress", "ignore": "sag"}
    return train(http, files={"data": beam()}, data=fields)["id"]


def test_the_indices_the_verdict_and_the_exports_are_those_of_the_api(visit, http):
    page, reference = visit.page, train_beam(http)
    path = f"/surrogates/{reference}"
    visit.open_surrogate(reference)
    statistics = http.get(f"{path}/statistics").json()["outputs"]["stress"]
    for name in ("load", "depth"):
        shares = [f"{statistics[kind][name]:.1%}" for kind in ("sobol_first", "sobol_total")]
        expect(page.locator("#sobol tr", has_text=name).locator(".number")).to_have_text(shares)
        least, most = statistics["sobol_total_range"][name]
        expect(page.locator("#sobol tr", has_text=name).locator("td[title]")).to_have_attribute(
            "title", re.compile(f"{least:.1%} to {most:.1%}")
        )

    visit.view("Validate")
    visit.choose_file("#validation-file", beam(200, seed=1))
    verdict = http.post(f"{path}/validate", content=beam(200, seed=1)).json()
    expect(page.locator("#validation")).to_contain_text(verdict["message"])
    expect(page.locator("#validation td").nth(2)).to_have_text(f"{100 * verdict['joint_coverage']:.3g}%")

    visit.view("Export")
    page.select_option("#significance", "0.1")
    for label, kind in (("JSON, to", "json"), ("Python module", "python"), ("C source", "c")):
        expected = http.get(f"{path}/export", params={"format": kind, "significance": 0.1})
        assert visit.save(label).path().read_bytes() == expected.content


def test_a_typed_value_beyond_the_runs_is_flagged_and_a_bad_one_leaves_no_number(visit, http):
    page, reference = visit.page, train_beam(http)
    visit.open_surrogate(f"{reference}?max.stress [MPa]=1e9#profiler")
    expect(page.locator("#profiles .readout .tag")).to_have_text("within limits")
    visit.enter("Value of load", 9)
    expect(page.locator("#profiles .notices")).to_contain_text("outside the runs (load)")
    expect(page.locator("#profiles .readout .tag")).to_have_text("outside the runs")
    assert_shown(visit.numbers(), predict(http, reference, [visit.point()]))
    for label, error in (("stress max", "The limit on stress needs"), ("Value of load", "load needs")):
        visit.enter(label, "1,5")
        expect(page.locator("#profiles .error")).to_contain_text(f"{error} a number. Write it with no comma")
        expect(page.locator(".prediction")).to_have_count(0)


def test_the_address_keeps_the_point_the_limits_and_the_view(visit, http):
    page, reference = visit.page, train_beam(http)
    visit.open_surrogate(reference)
    visit.view("Profiler")
    visit.enter("stress min", 20)
    page.get_by_role("slider", name="depth").press("End")
    page.get_by_text("Choose what to plot").click()
    page.get_by_role("checkbox", name="load").uncheck()
    shown, point = visit.numbers(), visit.point()
    page.wait_for_url(re.compile(r"plot\.x\.load=false"))
    page.reload()
    visit.await_surrogate()
    assert (visit.numbers(), visit.point(), visit.field("stress min").input_value()) == (shown, point, "20")
    expect(page.locator("#profiles xy-chart")).to_have_count(1)
    page.go_back()
    expect(page.locator("#verdict")).to_be_visible()

    sound = {"x.load [kN]": 2, "best.count": 2, "scatter.causes": "false", "next.count": 3}
    strays = {"max.stress [ksi]": "3", "x.width": "2", "significance": "0.001", "best.sense": "maximise"}
    visit.open_surrogate(f"{reference}?{urlencode(strays | sound)}")
    listed = "; ".join(f"{key} = {text}" for key, text in strays.items())
    expect(page.locator("#page-error")).to_contain_text(f"are not used: {listed}.")
    visit.press("Forget them")
    expect(page.locator("#page-error")).to_be_empty()


def test_the_green_region_of_the_contour_is_where_the_bounds_meet_the_limits(visit, http):
    page, reference = (
        visit.page,
        train(http, files={"data": beam()}, data={"outputs": "4-5", "degree": "4"})["id"],
    )
    visit.open_surrogate(f"{reference}?max.stress [MPa]=130&min.sag [mm]=2#contour")
    plot, met = page.get_by_role("img", name="Contour of stress"), []
    box = plot.bounding_box()
    is_green = """(path) => {
        const { cx, cy } = path.ownerSVGElement.querySelector(".here");
        return path.isPointInFill(new DOMPoint(cx.baseVal.value, cy.baseVal.value));
    }"""
    for across, up in np.random.default_rng(0).uniform(0.12, 0.82, (14, 2)):
        plot.click(position={"x": across * box["width"], "y": up * box["height"]})
        visit.settle()
        at = predict(http, reference, [visit.point()])
        met.append(at["upper"][0][0] <= 130 and at["lower"][0][1] >= 2)
        assert page.locator("#plane path.meets").evaluate(is_green) == met[-1]
    assert any(met) and not all(met)


def test_a_curve_has_its_worst_point_in_the_headline_and_its_coordinate_as_the_axis(visit, http):
    page, times = visit.page, np.array([0.01, 40, 5, 20, 10])
    x = np.random.default_rng(0).uniform(1, 2, (60, 2))
    y = x[:, :1] + np.sin(x[:, 1:] * times / 8)
    names = [f"T_t={time:g}s [K]" for time in times]
    stored = train(
        http, files={"data": csv(["a", "b", *names], x, y)}, data={"outputs": "3-7", "degree": "2"}
    )
    visit.open_surrogate(stored["id"])
    worst = min(stored["outputs"], key=lambda name: stored["accuracy"][name]["q2"])
    expect(page.locator("#verdict strong").first).to_have_text(worst)
    assert worst != stored["outputs"][0]
    shown = float(page.locator("#figures dd").first.inner_text().split()[0])
    assert shown == pytest.approx(stored["accuracy"][worst]["q2"], abs=0.001)

    expect(page.locator("#curve .title", has_text="t [s]")).to_have_count(3)
    corners = page.locator("#curve-prediction polyline").get_attribute("points").split()
    pixels = np.array([float(corner.split(",")[0]) for corner in corners])
    assert np.corrcoef(pixels, np.sort(times))[0, 1] > 0.9999
    along = http.get(f"/ui/api/surrogates/{stored['id']}/sensitivity-along?curve=0").json()
    statistics = http.get(f"/surrogates/{stored['id']}/statistics").json()["outputs"]
    for name, shares in zip(along["inputs"], along["first"], strict=True):
        expected = [statistics[stored["outputs"][q]]["sobol_first"][name] for q in np.argsort(times)]
        assert shares == pytest.approx(expected)
    expect(page.locator("#curve-sobol polygon")).to_have_count(2)


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (-1e12, 0), (1, 1e9)])
def test_numbers_and_ticks_stay_distinct_at_any_scale(visit, http, scale, offset):
    body = runs()
    x, y = (offset + scale * np.array(body[field]) for field in "xy")
    reference = train(http, body | {"x": x.tolist(), "y": y.tolist()})["id"]
    visit.open_surrogate(reference)
    assert_shown(visit.numbers(), predict(http, reference, [visit.point()]))
    ticks = (
        visit.page.locator("#profiles xy-chart").first.locator("text[text-anchor=end]").all_text_contents()
    )
    assert len(ticks) >= 2 and np.all(np.diff([float(tick) for tick in ticks]) > 0)
    assert "NaN" not in visit.page.inner_html("main")


def test_names_stay_text_in_the_page_and_in_the_ready_calls(visit, http):
    page, name = visit.page, f"<b>'{unique_name()}\"?#%"
    stored = train(http, runs(inputs=3, name=name) | {"inputs": AWKWARD, "outputs": ["<i>y</i>"]})
    visit.open_surrogate(stored["id"])
    assert page.locator(".slider .clamped").all_text_contents() == [*AWKWARD[:2], "Ø\\u202eend"]
    for view, button in TASKS.items():
        visit.view(view)
        if view == "Tolerances":
            visit.press("Let all vary")
        if view == "Fit a measurement":
            visit.enter("Measured <i>y</i>", 3)
            visit.enter("Noise of <i>y</i>", 0.1)
        if button:
            visit.press(button)
        expect(page.locator(".error:visible")).to_have_count(0)
        visit.assert_fits_a_narrow_window()
    expect(page.locator("h1")).to_contain_text(name)
    expect(page.locator("main img, main b, main i:not(:empty)")).to_have_count(0)

    expected = predict(http, stored["id"], [visit.point()])
    shell = subprocess.run(["sh", "-c", page.text_content("#curl")], capture_output=True, check=True)
    assert json.loads(shell.stdout)["upper"] == expected["upper"]
    script = page.text_content("#python") + "\nprint(float(result.upper[0]))"
    python = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert float(python.stdout.split()[-1]) == pytest.approx(expected["upper"][0], rel=1e-12)

    page.get_by_role("link", name="Surrogates").click()
    expect(page.get_by_role("link", name=name)).to_have_text(name)


def test_the_page_of_100_000_runs_takes_under_2_mb(visit, http):
    reference = train(http, runs(100_000, inputs=4))["id"]
    visit.open_surrogate(reference)
    expect(visit.page.locator("#parity xy-chart > svg")).to_be_visible()
    visit.view("Profiler")
    visit.page.get_by_role("slider").last.press("End")
    assert_shown(visit.numbers(), predict(http, reference, [visit.point()]))
    expect(visit.page.locator("#profiles xy-chart > svg")).to_have_count(4)
    assert visit.page.locator("#parity circle").count() < 1_100
    assert sum(len(request.response().body()) for request in visit.requests) < 2_000_000


def test_a_hundred_inputs_can_be_filtered_in_a_narrow_window(visit, http):
    page, reference = visit.page, train(http, runs(250, inputs=100, degree=1))["id"]
    visit.assert_fits_a_narrow_window()
    visit.open_surrogate(reference)
    page.get_by_role("button", name="Show all 100 inputs").press("Enter")
    expect(page.locator("#sobol tbody tr")).to_have_count(100)
    visit.assert_fits_a_narrow_window()
    visit.view("Profiler")
    page.get_by_label("Filter inputs").fill("x100")
    page.get_by_role("slider").press("Home")
    assert_shown(visit.numbers(), predict(http, reference, [visit.point()]))
    expect(page.get_by_role("img", name="y against x100")).to_be_visible()
    visit.assert_fits_a_narrow_window()


def test_a_deleted_surrogate_has_a_page_that_says_so(visit, http):
    page, reference = visit.page, train(http, runs(3, inputs=1, degree=1))["id"]
    visit.refusals = {404}
    visit.open_surrogate(f"{reference}#export")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete").click()
    page.wait_for_url(f"{visit.url}/")
    assert page.goto(f"/ui/surrogates/{reference}").status == 404
    expect(page.locator("h1")).to_have_text("No such surrogate")
