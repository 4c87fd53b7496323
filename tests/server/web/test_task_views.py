"""The views that the tutorial leaves out, and the corners of those that it visits, against the API."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.calls import predict, train, unique_name
from tests.server.web.visits import assert_shown, beam, csv, figures

pytestmark = pytest.mark.slow

INPUTS = ["load [kN]", "depth [mm]"]


@pytest.fixture
def name(http):
    fields = {"name": unique_name(), "outputs": "stress,sag", "degree": "3"}
    return train(http, files={"data": beam()}, data=fields)["name"]


def test_a_file_of_points_is_predicted_judged_and_saved(visit, http, name):
    x = [[2, 18], [4.5, 11], [9, 15]]
    content = csv(INPUTS[::-1], np.fliplr(x))
    visit.open_surrogate(f"{name}?max.stress [MPa]=100&significance=0.1#predict")
    visit.drop(content, "points.csv")
    expected, rows = predict(http, name, x, significance=0.1), visit.table("Predictions")
    labels = ["1 within limits", "2 breaks a limit", "3 breaks a limit outside the runs"]
    assert [row[0] for row in rows] == labels
    for n, (_, stress, sag, *point) in enumerate(rows):
        assert_shown(figures(stress), expected, 0, n)
        assert_shown(figures(sag), expected, 1, n)
        assert list(map(float, point)) == x[n]
    expect(visit.page.locator("#predictions")).to_contain_text("keep within the limits at 1 of them")
    whole = http.post(
        f"/surrogates/{name}/predict",
        params={
            "with_query": True,
            "significance": 0.1,
            "details": True,
            "limits": '{"stress":{"upper":100}}',
        },
        content=content,
        headers={"Accept": "text/csv"},
    )
    assert visit.save("Save the predictions").path().read_bytes() == whole.content

    visit.refusals = {422}
    visit.drop(csv(["load [kN]", "width"], x))
    expect(visit.page.locator("#predictions .error")).to_contain_text("depth")


def test_a_tolerance_study_takes_percentages_and_correlations(visit, http, name):
    page = visit.page
    visit.open_surrogate(f"{name}?x.load [kN]=3&x.depth [mm]=14&max.stress [MPa]=100#tolerances")
    visit.press("Run the study")
    expect(page.locator("#scatter .error")).to_contain_text("Every input is exact")
    visit.enter("How load varies", "Normal")
    visit.enter("load, standard deviation", "10%")
    visit.enter("How depth varies", "Uniform")
    visit.enter("depth, ±", "5 %")
    visit.press("Correlate two inputs")
    visit.enter("Correlation of pair 1", -0.7)
    visit.view("Summary")
    page.go_back()
    page.reload()
    visit.await_surrogate()
    visit.press("Run the study")
    inputs = {
        "load": {"type": "normal", "mean": 3, "std": 0.3},
        "depth": {"type": "uniform", "lower": 13.3, "upper": 14.7},
    }
    asked = {
        "inputs": inputs,
        "correlations": [["load", "depth", -0.7]],
        "limits": {"stress": {"upper": 100}},
    }
    failure = http.post(f"/surrogates/{name}/propagate", json=asked).json()["failure"]
    plain, cautious = (float(text[:-1]) / 100 for text in page.locator("#failure dd").all_inner_texts())
    assert plain == pytest.approx(failure["probability"], abs=0.0051)
    assert 0 <= cautious - failure["range"][1] < 0.01

    reminder = page.locator("#tolerances-view .reminder")
    expect(reminder).to_be_hidden()
    visit.enter("stress max", 120)
    expect(reminder).to_be_visible()

    visit.enter("stress max", 200)
    visit.enter("Nominal load", 3.4)
    visit.press("Run the study")
    expect(page.locator("#scatter .notices")).to_contain_text("likeliest failures, 'load' is outside")
    expect(page.locator("#failure dd").last).to_contain_text("0.016% (1 in 6.6 thousand)")

    visit.enter("Nominal load", 7)
    visit.press("Run the study")
    expect(page.locator("#failure dd").last).to_have_text("unknown outside the runs")
    visit.enter("Nominal load", 0)
    visit.press("Run the study")
    expect(page.locator("#scatter .error")).to_contain_text("cannot be a percentage of 0")


def test_a_measurement_gives_the_posterior_of_the_api_or_says_that_nothing_fits(visit, http, name):
    page = visit.page
    visit.open_surrogate(f"{name}#measurement")
    for label, text in {
        "Measured stress": 80,
        "Noise of stress": "2%",
        "How depth varies": "Known exactly",
    }.items():
        visit.enter(label, text)
    visit.enter("depth, value", 15)
    visit.press("Find the inputs")
    asked = {"observations": {"stress": {"value": 80, "std": 1.6}}, "inputs": {"depth": 15}}
    load = http.post(f"/surrogates/{name}/infer", json=asked).json()["inputs"]["load"]
    [[title, mean, _, interval]] = visit.table("Inferred inputs")
    assert title == INPUTS[0]
    assert [float(mean), *figures(interval)] == pytest.approx([load["mean"], *load["interval"]], abs=0.002)
    assert load["interval"][0] < 3 < load["interval"][1]

    visit.enter("Measured stress", 8000)
    visit.press("Find the inputs")
    expect(page.locator("#posterior h2")).to_have_text("No inputs explain this measurement")
    expect(page.locator("#posterior table")).to_have_count(0)


def test_a_measured_curve_can_be_pasted_whole_or_by_coordinate(visit, http):
    x, times = np.random.default_rng(0).uniform(1, 2, (40, 2)), np.array([4, 0.5, 1, 2])
    content = csv(["a", "b", *(f"T_{time:g}s" for time in times)], x, x[:, :1] + x[:, 1:] * times)
    visit.open_surrogate(train(http, files={"data": content}, data={"outputs": "3-6", "degree": "1"})["id"])
    visit.view("Fit a measurement")
    visit.enter("Noise of T", 0.001)
    for text in ("2.05\n2.9\n4.6\n8", "4\t8\n1\t2.9"):
        visit.enter("Measured T", text)
        visit.press("Find the inputs")
        assert [float(row[1]) for row in visit.table("Inferred inputs")] == pytest.approx(
            [1.2, 1.7], abs=0.01
        )
    for text, fault in {
        "2,05\n2,9\n4,6\n8,0": "with a point",
        "3 5": "no point at 3",
        "2\n3": "4 values",
    }.items():
        visit.enter("Measured T", text)
        visit.press("Find the inputs")
        expect(visit.page.locator("#posterior .error")).to_contain_text(fault)


def test_suggested_runs_make_a_version_that_can_be_compared_and_promoted(visit, http, name):
    page = visit.page
    visit.open_surrogate(f"{name}?max.stress [MPa]=100&best.output=sag&best.sense=maximize#next-runs")
    page.get_by_label("They should improve").select_option("goal")
    page.get_by_label("Number of runs").fill("4")
    visit.press("Suggest runs")
    asked = {"count": 4, "maximize": "sag", "limits": {"stress": {"upper": 100}}, "units": True}
    expected = http.post(f"/surrogates/{name}/suggest", json=asked, headers={"Accept": "text/csv"})
    saved = visit.save("Save these runs").path()
    assert saved.read_bytes() == expected.content

    load, depth = np.loadtxt(saved, delimiter=",", skiprows=1).T
    visit.drop(csv([*INPUTS, "stress", "sag"], load, depth, 6e3 * load / depth**2, 4e3 * load / depth**3))
    visit.press("Add them and fit again")
    expect(page.locator("h1")).to_have_text(f"{name} v2")
    visit.await_surrogate()
    versions = {f"v{n}": http.get(f"/surrogates/{name}@{n}").json() for n in (1, 2)}
    assert (versions["v2"]["rows"], versions["v2"]["exchangeable"]) == (84, False)
    assert "max.stress+%5BMPa%5D=100" in page.url

    for title, version, _, rmse, at_point in visit.table("Comparison"):
        stored, output = versions[version], title.split()[0]
        assert float(rmse) == pytest.approx(stored["accuracy"][output]["rmse"], rel=0.01)
        assert_shown(
            figures(at_point), predict(http, stored["id"], [visit.point()]), stored["outputs"].index(output)
        )
    visit.drop(beam(50, seed=1))
    rows = visit.table("Comparison on new runs")
    assert len(rows) == 4
    for title, version, verdict, *_, rmse in rows:
        reply = http.post(f"/surrogates/{versions[version]['id']}/validate", content=beam(50, seed=1)).json()
        own = reply["outputs"][title.split()[0]]
        assert (verdict, float(rmse)) == (own["verdict"], pytest.approx(own["rmse"], rel=0.01))

    visit.refusals = {422}
    page.get_by_label("Alias").fill("latest")
    visit.press("Point it at this version")
    expect(page.locator("#alias-result .error")).to_contain_text("latest")
    page.get_by_label("Alias").fill("checked")
    visit.press("Point it at this version")
    expect(page.locator("h1")).to_contain_text("@checked")
    assert http.get(f"/surrogates/{name}@checked").json()["version"] == 2
    visit.press("Remove the alias checked")
    expect(page.locator("h1")).to_have_text(f"{name} v2")
    assert http.get(f"/surrogates/{name}@checked").status_code == 404


def test_a_version_in_other_units_gives_no_number_for_this_point(visit, http, name):
    train(
        http,
        files={"data": beam().replace(b"[kN]", b"[N]")},
        data={"name": name, "outputs": "4-5", "degree": "2"},
    )
    visit.refusals = {422}
    visit.open_surrogate(f"{name}@1#versions")
    assert [row[-1] for row in visit.table("Comparison") if row[1] == "v2"] == ["no answer"] * 2


def test_new_runs_are_held_against_the_limits_too(visit, http, name):
    content = beam(40, seed=2)
    stress = np.loadtxt(content.splitlines(), delimiter=",", skiprows=1)[:, 3]
    visit.open_surrogate(f"{name}?max.stress [MPa]=150#validate")
    visit.drop(content)
    lines = {f"line {row + 2}" for row in np.flatnonzero(stress > 150)}
    expect(visit.page.locator("#validation")).to_contain_text(f"{len(lines)} of 40 runs break a limit")
    rows = visit.table("New runs")
    assert lines and {row[0] for row in rows[: len(lines)]} == lines
    assert [row[0] for row in rows if "breaks a limit" in row[1]] == [row[0] for row in rows[: len(lines)]]
    missed = http.post(f"/surrogates/{name}/validate", content=content).json()["missed"]
    assert {row[0] for row in rows if "its bounds" in "".join(row)} == {f"line {row + 2}" for row in missed}

    visit.drop(content + b"41,2,15,,3\n42,3,15,,\n")
    expect(visit.page.locator("#validation .reminder")).to_contain_text("2 runs failed or gave no result")


def test_an_ambiguous_file_can_be_read_another_way(visit, name):
    page, visit.refusals = visit.page, {422}
    visit.open_surrogate(f"{name}#predict")
    visit.drop(b"load\tdepth\n2,500\t15,000\n", "points.txt")
    expect(page.locator("#predictions .error")).to_contain_text("decimal")
    page.get_by_text("Read it another way").locator("visible=true").click()
    page.locator("#predict-view").get_by_label("Decimal mark").select_option("comma")
    visit.settle()
    assert visit.table("Predictions")[0][-2:] == ["2.5", "15"]


def test_nothing_is_green_between_the_values_of_a_grid(visit, http):
    page, x = (
        visit.page,
        np.array([[a, b] for a in (1.0, 2.5, 4.0, 5.5, 7.0) for b in (0.1, 0.2, 0.4, 0.6, 0.9)]),
    )
    reference = train(http, {"x": x.tolist(), "y": (x[:, 0] * x[:, 1]).tolist(), "degree": 2})["id"]
    visit.open_surrogate(f"{reference}?max.y=2.1#contour")
    expect(page.locator("#plane path.meets")).to_have_count(0)
    expect(page.locator("#plane circle.meets")).to_have_count(int((x.prod(axis=1) <= 2.1).sum()))
    expect(page.locator("#plane .standing .tag")).to_have_text("within limits")
    visit.enter("Value of x1", 3)
    expect(page.locator("#plane .standing .tag")).to_have_text("between tested values")


def test_a_limit_on_an_output_that_is_not_plotted_is_still_judged(visit, http):
    x = np.random.default_rng(0).uniform(1, 2, (40, 2))
    names = [f"bolt{n}" for n in range(2, 8)]
    body = {"x": x.tolist(), "y": np.outer(x.sum(axis=1), range(6)).tolist(), "outputs": names, "degree": 1}
    visit.open_surrogate(f"{train(http, body)['id']}#profiler")
    with visit.page.expect_navigation():
        visit.press("as separate outputs")
    visit.await_surrogate()
    visit.enter("bolt7 max", 1)
    expect(visit.page.locator("#profiles .standing")).to_have_text("At the point:bolt7 breaks a limit")


def test_a_late_reply_keeps_the_level_that_it_was_asked_at(visit, name):
    page, held = visit.page, []
    visit.open_surrogate(f"{name}#profiler")
    page.route("**/sweep", lambda route: held.append(route))
    with page.expect_request("**/sweep"):
        page.select_option("#significance", "0.5")
    page.select_option("#significance", "0.02")
    for level in ("50% bounds", "98% bounds"):
        while not held:
            page.wait_for_timeout(20)
        held.pop().continue_()
        expect(page.locator("#profiles .readout").first).to_contain_text(level)


def test_a_chance_near_to_certain_is_not_shown_as_certain(visit, http):
    x = np.random.default_rng(0).uniform(0, 1, (40, 1))
    reference = train(http, {"x": x.tolist(), "y": x[:, 0].tolist(), "degree": 1})["id"]
    scatter = "x.x1=0.5&scatter.kind.x1=uniform&scatter.reach.x1=0.25"
    visit.open_surrogate(f"{reference}?{scatter}&max.y=0.2515#tolerances")
    visit.press("Run the study")
    expect(visit.page.locator("#failure dd").first).to_have_text("99.7%")
