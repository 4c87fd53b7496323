import json
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.calls import predict, runs, train, unique_name
from tests.server.web.visits import assert_shown, beam

AWKWARD = ["<img src=x onerror=alert(1)>", 'it\'s "$(echo no)" `x` \\n', "Ø\u202eend"]


def train_beam(http):
    fields = {"degree": "3", "outputs": "stress", "ignore": "sag"}
    return train(http, files={"data": beam()}, data=fields)["id"]


def test_the_indices_the_chance_and_the_verdict_are_those_of_the_api(visit, http):
    page, reference = visit.page, train_beam(http)
    path = f"/surrogates/{reference}"
    visit.open_surrogate(reference)
    statistics = http.get(f"{path}/statistics").json()["outputs"]["stress"]
    for name in ("load", "depth"):
        shares = [f"{statistics[kind][name]:.1%}" for kind in ("sobol_first", "sobol_total")]
        expect(page.locator("#sobol tr", has_text=name).locator(".number")).to_have_text(shares)

    page.get_by_label("Chance of a value above").fill("120")
    page.keyboard.press("Enter")
    chance = http.post(f"{path}/propagate", json={"threshold": 120}).json()["outputs"]["stress"]["exceedance"]
    shown = float(page.inner_text("#chance strong").rstrip("%"))
    assert shown == pytest.approx(100 * chance["probability"], abs=0.051)

    visit.choose_file("#validation-file", beam(200, seed=1))
    verdict = http.post(f"{path}/validate", content=beam(200, seed=1)).json()
    expect(page.locator("#validation")).to_contain_text(verdict["message"])
    expect(page.locator("#validation td").nth(2)).to_have_text(f"{100 * verdict['joint_coverage']:.3g}%")

    for label, query in (("JSON, to", "json"), ("Python module", "python"), ("C source", "c")):
        with page.expect_download() as saved:
            page.locator("#exports").get_by_role("link", name=label).click()
        assert saved.value.path().read_bytes() == http.get(f"{path}/export", params={"format": query}).content


def test_a_typed_value_beyond_the_runs_is_flagged_and_a_bad_one_leaves_no_number(visit, http):
    page, reference = visit.page, train_beam(http)
    visit.open_surrogate(reference)
    page.get_by_label("Value of load").fill("9")
    page.keyboard.press("Enter")
    expect(page.locator("#point-notes")).to_contain_text("no guarantee")
    assert_shown(visit.numbers(), predict(http, reference, [visit.point()]))
    page.get_by_label("Value of load").fill("1,5")
    page.keyboard.press("Enter")
    expect(page.locator("#point-notes")).to_contain_text("load needs a number")
    expect(page.locator("#prediction")).to_have_count(0)


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (-1e12, 0), (1, 1e9)])
def test_numbers_and_ticks_stay_distinct_at_any_scale(visit, http, scale, offset):
    body = runs()
    x, y = (offset + scale * np.array(body[field]) for field in "xy")
    reference = train(http, body | {"x": x.tolist(), "y": y.tolist()})["id"]
    visit.open_surrogate(reference)
    assert_shown(visit.numbers(), predict(http, reference, [visit.point()]))
    ticks = visit.page.locator("#curve text[text-anchor=end]").all_text_contents()
    assert len(ticks) >= 2 and np.all(np.diff([float(tick) for tick in ticks]) > 0)
    assert "NaN" not in visit.page.inner_html("main")


def test_names_stay_text_in_the_page_and_in_the_ready_calls(visit, http):
    page, name = visit.page, f"<b>'{unique_name()}\"?#%"
    stored = train(http, runs(inputs=3, name=name) | {"inputs": AWKWARD, "outputs": ["<i>y</i>"]})
    visit.open_surrogate(stored["id"])
    expect(page.locator(".slider label")).to_have_text(AWKWARD)
    expect(page.locator("h1")).to_contain_text(name)
    expect(page.locator("main img, main b, main i:not(:empty)")).to_have_count(0)

    expected = predict(http, stored["id"], [visit.point()])
    shell = subprocess.run(["sh", "-c", page.text_content("#curl")], capture_output=True, check=True)
    assert json.loads(shell.stdout)["upper"] == expected["upper"]
    script = page.text_content("#python") + "\nprint(float(result.upper[0]))"
    python = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert float(python.stdout.split()[-1]) == pytest.approx(expected["upper"][0], rel=1e-12)

    page.get_by_role("link", name="All versions").click()
    expect(page.locator("#entries a")).to_have_text(name)


def test_the_page_of_100_000_runs_takes_under_2_mb(visit, http):
    reference = train(http, runs(100_000, inputs=4))["id"]
    visit.open_surrogate(reference)
    visit.page.get_by_role("slider").last.press("End")
    assert_shown(visit.numbers(), predict(http, reference, [visit.point()]))
    expect(visit.page.locator("xy-chart > svg")).to_have_count(4)
    assert visit.page.locator("#parity circle").count() < 1_100
    assert sum(len(request.response().body()) for request in visit.requests) < 2_000_000


def test_a_hundred_inputs_can_be_filtered_in_a_narrow_window(visit, http):
    page, reference = visit.page, train(http, runs(250, inputs=100, degree=1))["id"]
    visit.assert_fits_a_narrow_window()
    visit.open_surrogate(reference)
    page.get_by_label("Filter inputs").fill("x100")
    page.get_by_role("slider").press("Home")
    assert_shown(visit.numbers(), predict(http, reference, [visit.point()]))
    page.get_by_role("button", name="Show all 100 inputs").press("Enter")
    expect(page.locator("#sobol tbody tr")).to_have_count(100)
    visit.assert_fits_a_narrow_window()


def test_a_deleted_surrogate_has_a_page_that_says_so(visit, http):
    page, reference = visit.page, train(http, runs(3, inputs=1, degree=1))["id"]
    visit.refusals = {404}
    visit.open_surrogate(reference)
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete").click()
    page.wait_for_url(f"{visit.url}/")
    assert page.goto(f"/ui/surrogates/{reference}").status == 404
    expect(page.locator("h1")).to_have_text("No such surrogate")
