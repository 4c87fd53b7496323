import json

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.calls import ASYNC, predict, slow_runs, train, unique_name
from tests.server.web.visits import assert_shown, beam, csv, start_training

A, B, C = np.random.default_rng(0).uniform(1, 2, (3, 60)).round(4)
RUN = np.arange(60) // 3 + 1


def choose(visit, **columns):
    content = csv(columns, *columns.values())
    visit.page.goto("/ui/train")
    visit.choose_file("#file", content)
    return content


def finish(visit, http):
    """Train with a degree alone, and return the stored description."""
    name = unique_name()
    visit.settle()
    visit.page.get_by_label("Name").last.fill(name)
    visit.page.get_by_label("Degree").fill("2")
    expect(visit.page.get_by_label("Solver").locator(":checked")).to_contain_text("ols")
    visit.page.get_by_role("button", name="Train").click()
    visit.await_surrogate()
    return http.get(f"/surrogates/{name}").json()


def codes(stored):
    return {warning["code"] for warning in stored["warnings"]}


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


def test_a_suggested_range_is_one_press_and_another_can_be_typed(visit, http):
    page = visit.page
    choose(visit, a=A, b=B, mass=A + B, share=np.clip(2 * (A - B) + 0.5, 0, 1))
    visit.enter("Role of mass", "output")
    visit.press("Set lower to 0 and upper to 1")
    expect(page.locator("#preview-warnings")).to_be_empty()
    expect(visit.field("upper end of share")).to_have_value("1")

    visit.press("Add a physical range")
    mass = page.locator("tr", has=page.get_by_label("Role of mass"))
    for text, fault in ("1,5", "Type numbers"), ("3", "outside its range"):
        visit.enter("lower end of mass", text)
        expect(mass.get_by_role("alert")).to_contain_text(fault)
        expect(page.locator("#start")).to_be_disabled()
    visit.enter("lower end of mass", "1.5")
    visit.assert_fits_a_narrow_window()
    stored = finish(visit, http)
    assert stored["output_ranges"] == {
        "mass": {"lower": 1.5, "upper": None},
        "share": {"lower": 0, "upper": 1},
    }
    assert (stored["solver"], stored["degree"], stored["exchangeable"]) == ("ols", 2, True)


def test_notes_are_folded_and_stay_open_once_opened(visit):
    warnings = visit.page.locator("#preview-warnings")
    repeated = np.r_[0, 0:59]
    choose(visit, a=A[repeated], b=B[repeated], mass=np.r_[(A * B)[repeated][:-2], -777, -777])
    note = warnings.get_by_role("listitem").filter(has_text="Duplicate runs")
    expect(warnings.get_by_role("listitem").filter(has_text="Diverged runs")).to_be_visible()
    expect(note).to_have_count(0)
    warnings.get_by_text("1 note: Duplicate runs").click()
    expect(note).to_be_visible()
    visit.enter("Distribution of a", "uniform")
    expect(note).to_be_visible()


def test_a_remedy_is_one_press_for_a_role_and_for_an_option(visit, http):
    page = visit.page
    mass = np.r_[-777, -777, (A * B)[2:]]
    choose(visit, a=A, order=np.arange(60) + 1, b=B, mass=mass)
    visit.press("Set the role of order to skipped")
    expect(visit.field("Role of order")).to_have_value("skipped")
    visit.press("Set “Results that mean a failed run” to -777")
    expect(page.locator("#preview-warnings")).not_to_contain_text("Diverged runs")
    stored = finish(visit, http)
    assert [item["name"] for item in stored["inputs"]] == ["a", "b"]
    assert stored["rows"] == 58


def test_a_remedy_for_a_file_with_no_names_finds_its_column(visit):
    visit.page.goto("/ui/train")
    visit.choose_file("#file", csv([], A, B, np.maximum(A - B, 0)))
    visit.press("Set lower to 0")
    expect(visit.field("lower end of y")).to_have_value("0")
    expect(visit.page.locator("#preview-warnings")).not_to_contain_text("Output at limit")


def test_a_refusal_offers_the_reading_option_that_mends_it(visit):
    visit.page.goto("/ui/train")
    visit.choose_file("#file", csv(["a", "b", "mass"], A, B, A * B).replace(b",", b";").replace(b".", b","))
    visit.page.get_by_text("Read it another way").click()
    visit.page.get_by_label("Decimal mark").select_option("point")
    expect(visit.page.locator("#start")).to_be_disabled()
    visit.press("Set “Decimal mark” to comma")
    expect(visit.page.locator("#start")).to_be_enabled()
    expect(visit.page.get_by_label("Decimal mark")).to_have_value("comma")


def test_a_refused_fit_offers_the_degree_that_fits(visit):
    visit.refusals = {422}
    choose(visit, a=A, b=B, mass=A * B)
    start_training(visit, unique_name(), 30)
    visit.press("Set “Degree” to 9")
    expect(visit.page.get_by_label("Degree")).to_have_value("9")
    expect(visit.page.locator("#fit-error")).to_be_empty()
    expect(visit.page.locator("#start")).to_be_focused()


def test_a_refusal_marks_its_own_column_and_not_one_that_it_quotes(http):
    rows = [f"{a},{b},{a * b}" for a, b in zip(A, B, strict=True)]
    rows[3] = "1.5,a,2.5"
    files = {"data": "\n".join(["a,b,mass", *rows]).encode()}
    refusal = http.post("/ui/api/preview", files=files, data={"inputs": "a,b"}).json()["refusal"]
    assert "'a'" in refusal["detail"]
    assert (refusal["code"], refusal["columns"]) == ("not_a_number", [1])


def test_a_refusal_marks_a_column_by_the_name_that_the_chosen_roles_give_it(http):
    outputs = json.dumps([{"name": "3", "lower": 0}, "4"])
    files = {"data": csv([], A, B, A - B, A * B)}
    refusal = http.post("/ui/api/preview", files=files, data={"outputs": outputs}).json()["refusal"]
    assert (refusal["code"], refusal["columns"]) == ("outside_range", [2])


def test_run_numbers_make_the_same_groups_as_through_the_api(visit, http):
    content = choose(visit, run=RUN, a=A, b=B, mass=A * B)
    expect(visit.page.locator("#preview-warnings")).to_contain_text("give a column the role group")
    bare = train(http, files={"data": content}, data={"degree": 2})
    assert finish(visit, http)["groups"] == bare["groups"]
    assert bare["groups"]["count"] == 20


def test_groups_can_be_denied_and_the_runs_called_not_random(visit, http):
    choose(visit, run=RUN, a=A, b=B, mass=A * B)
    visit.page.get_by_label("These runs form no groups").check()
    expect(visit.page.locator("#preview-warnings")).not_to_contain_text("Grouped runs")
    visit.page.get_by_label("These runs were not drawn at random").check()
    stored = finish(visit, http)
    assert (stored["groups"], stored["exchangeable"]) == (None, False)


def test_one_column_names_the_groups(visit, http):
    page = visit.page
    choose(visit, run=RUN, batch=np.arange(60) % 30 + 0.5, a=A, b=B, mass=A * B)
    page.get_by_label("These runs form no groups").check()
    visit.enter("Role of run", "group")
    expect(page.locator("#grouping")).to_be_hidden()
    visit.enter("Role of batch", "group")
    expect(page.locator("#roles")).to_have_text("2 inputs, 1 output, 1 skipped, grouped by batch")
    stored = finish(visit, http)
    assert (stored["groups"]["count"], len(stored["inputs"])) == (30, 2)
    assert not codes(stored) & {"grouped_runs", "columns_ignored"}


@pytest.mark.parametrize("edited", [False, True])
def test_a_model_keeps_the_warning_of_an_offer_that_was_left_open(visit, http, edited):
    choose(visit, spare=C, a=A, b=B, work=A * B, mass=A + np.sin(9 * B))
    if edited:
        visit.enter("Role of spare", "skipped")
        visit.enter("Distribution of b", "uniform")
    expect(visit.page.get_by_role("button", name="Make it an output")).to_be_visible()
    stored = finish(visit, http)
    assert "input_looks_like_result" in codes(stored)
    inferred = {item["name"]: item["inferred"] for item in stored["inputs"]}
    assert inferred == {"a": True, "b": not edited, "work": True} | ({} if edited else {"spare": True})


def test_an_open_offer_says_when_the_model_will_not_keep_it(visit):
    choose(visit, a=A, b=B, work=A * B, mass=A + np.sin(9 * B))
    expect(visit.page.locator("#likely-results")).not_to_contain_text("will not repeat")
    visit.press("Add a physical range")
    visit.enter("lower end of mass", "0")
    expect(visit.page.locator("#likely-results")).to_contain_text("will not repeat")


def test_a_misread_status_can_be_ignored(visit, http):
    choose(visit, a=A, b=B, mass=A * B, exit_code=np.arange(60) < 5)
    expect(visit.page.locator("#reading")).to_contain_text("55 can be used")
    visit.enter("Role of exit_code", "ignored")
    assert finish(visit, http)["rows"] == 60


def test_a_comma_between_digits_is_refused_in_every_list(visit, http):
    page = visit.page
    choose(visit, mesh=np.arange(60) % 2 + 1, a=A, mass=np.r_[-999.9, 9, A[2:]])
    visit.enter("Results that mean a failed run", "-999,9")
    expect(page.locator("#options-error")).to_contain_text("Type a point for decimals")
    expect(page.locator("#start")).to_be_disabled()
    visit.enter("Results that mean a failed run", "-999.9, -1")
    visit.enter("Distribution of mesh", "discrete")
    visit.enter("values of mesh", "1,2")
    expect(page.locator("#column-rows .error").first).to_contain_text("a space after each comma")
    expect(page.locator("#start")).to_be_disabled()
    visit.enter("values of mesh", "1, 2")
    stored = finish(visit, http)
    assert (stored["rows"], stored["inputs"][0]["distribution"]["values"]) == (59, [1, 2])
