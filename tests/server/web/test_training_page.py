import numpy as np
from playwright.sync_api import expect

from tests.calls import ASYNC, predict, slow_runs, unique_name
from tests.server.web.visits import assert_shown, beam, csv, start_training


def test_a_file_becomes_a_surrogate_whose_sliders_show_the_numbers_of_the_api(visit, http):
    page, name = visit.page, unique_name()
    page.goto("/")
    visit.choose_file("#first-file", beam())
    expect(page.locator("#reading")).to_contain_text("80 runs")
    page.go_back()
    expect(page.locator("#first-drop")).to_be_visible()
    page.go_forward()
    expect(page.locator("#reading")).to_contain_text("80 runs")
    expect(page.get_by_label("Role of run")).to_have_value("skipped")
    page.get_by_label("Role of stress").select_option("output")
    page.get_by_label("Distribution of load").select_option("uniform")
    page.get_by_label("lower of load").fill("1")
    page.get_by_label("upper of load").fill("5")
    start_training(visit, name, 3)
    visit.await_surrogate()

    stored = http.get(f"/surrogates/{name}").json()
    assert page.url.endswith(stored["id"])
    assert (stored["outputs"], stored["degree"]) == (["stress", "sag"], 3)
    assert stored["inputs"][0]["distribution"] == {"type": "uniform", "lower": 1, "upper": 5}
    assert [item["inferred"] for item in stored["inputs"]] == [False, True]
    before = visit.point()
    assert_shown(visit.numbers(), predict(http, name, [before]), 0)

    page.get_by_role("slider", name="depth").focus()
    page.keyboard.press("PageUp")
    after = visit.point()
    assert after[0] == before[0] and after[1] > before[1]
    assert_shown(visit.numbers(), predict(http, name, [after]), 0)
    expect(page.get_by_role("img", name="stress against depth")).to_be_visible()

    page.select_option("#significance", "0.2")
    assert_shown(visit.numbers(1), predict(http, name, [after], significance=0.2), 1)
    expect(page.locator("#profiles xy-chart > svg")).to_have_count(4)
    expect(page.locator(".error:visible")).to_have_count(0)

    page.goto(f"/?name={name}")
    expect(page.locator("#entries tr")).to_have_count(1)
    expect(page.locator("#entries")).to_contain_text(f"{name} v1")
    visit.assert_fits_a_narrow_window()


def test_each_error_appears_beside_its_cause(visit):
    page = visit.page
    visit.refusals = {422}
    page.goto("/ui/train")
    visit.choose_file("#file", b"\x89HDF\r\n\x1a\n" + bytes(64))
    expect(page.locator("#file-error")).to_contain_text("HDF5")

    lines = beam().split(b"\n")
    lines[3] = b"3,2.5,15,12 MPa,3"
    visit.choose_file("#file", b"\n".join(lines))
    stress, load = (page.locator("tr", has=page.get_by_label(f"Role of {n}")) for n in ("stress", "load"))
    expect(stress.get_by_role("alert")).to_contain_text("Line 4")
    expect(page.locator("#start")).to_be_disabled()
    page.get_by_label("Role of stress").select_option("skipped")
    expect(page.locator("#start")).to_be_enabled()

    page.get_by_label("Distribution of load").select_option("uniform")
    page.get_by_label("upper of load").fill("2")
    page.keyboard.press("Enter")
    expect(load.get_by_role("alert")).to_contain_text("outside its uniform distribution")
    visit.assert_fits_a_narrow_window()
    page.get_by_label("Distribution of load").select_option("")

    start_training(visit, "a/b", 2)
    expect(page.locator("#name-error")).to_contain_text("cannot be 'a/b'")
    start_training(visit, "fine", 30)
    expect(page.locator("#fit-error")).to_contain_text("The highest degree that fits is 11")


def test_a_dropped_file_with_no_names_gets_its_many_outputs_in_one_step(visit, http):
    page, name = visit.page, unique_name()
    x = np.random.default_rng(0).uniform(1, 2, (30, 2))
    y = np.sin(np.outer(x.sum(axis=1), np.linspace(1, 2, 300)))
    page.goto("/ui/train")
    visit.drop(csv([], x, y), "a.txt", "#drop")
    expect(page.locator("#columns-error")).to_contain_text("CPCE_MAX_INPUTS")
    page.get_by_label("columns are outputs").fill("300")
    page.keyboard.press("Enter")
    expect(page.locator("#roles")).to_have_text("2 inputs, 300 outputs")
    start_training(visit, name, 2)
    visit.await_surrogate()
    assert np.allclose(http.get(f"/surrogates/{name}/data").json()["y"], y)
    expect(page.get_by_role("img", name="along its curve")).to_be_visible()


def test_the_registry_shows_a_running_fit_and_cancels_it(visit, http):
    name, body = unique_name(), slow_runs()
    del body["degree"]
    job = http.post("/surrogates", json=body | {"name": name}, headers=ASYNC).headers["location"]
    visit.page.goto("/")
    row = visit.page.locator(".job", has_text=name)
    row.get_by_role("button", name="Cancel").click()
    expect(row).to_have_count(0)
    assert http.get(job).json()["state"] == "cancelled"


def test_reading_options_are_sent_and_do_not_outlive_their_file(visit):
    page, visit.refusals = visit.page, {422}
    page.goto("/ui/train")
    visit.choose_file("#file", beam())
    page.get_by_text("Read it another way").click()
    page.get_by_label("Delimiter").select_option("pipe")
    expect(page.locator(".error:visible").first).not_to_be_empty()
    expect(page.locator("#start")).to_be_disabled()
    visit.choose_file("#file", beam(), "other.csv")
    expect(page.locator("#reading")).to_contain_text("comma delimiter")
    expect(page.get_by_label("Delimiter")).to_have_value("")
