"""Does the project of docs/tutorial.md through the pages alone, and holds its numbers to the API's.

With CPCE_TEST_PICTURES=docs/images, it also takes the tutorial's pictures again.
"""

import csv
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from examples import bracket
from tests.calls import predict
from tests.server.web.visits import Visit, assert_shown, figures
from tests.servers import Server

ROOT = Path(__file__).parents[3]
TUTORIAL = " ".join((ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8").split())
RUNS, NEW_RUNS = ((ROOT / "examples" / f"bracket_{name}.csv").read_bytes() for name in ("runs", "new_runs"))
LIMITS = {"stress": {"upper": 130}, "deflection": {"upper": 2}}


def uniform(lower, upper):
    return {"type": "uniform", "lower": lower, "upper": upper}


def assert_told(pattern, *values, rel=0.02):
    """The tutorial gives these values where `pattern` has a #."""
    told = re.search(re.escape(pattern).replace(r"\#", r"([\d.]+)"), TUTORIAL)
    assert [float(text) for text in told.groups()] == pytest.approx(values, rel=rel)


class Reader(Visit):
    """Remembers all the text that it has seen."""

    seen = ""

    def look(self, picture=None, selector="main"):
        self.settle()
        expect(self.page.locator(".error:visible")).to_have_count(0)
        self.seen += self.page.inner_text("main")
        if picture and (folder := os.environ.get("CPCE_TEST_PICTURES")):
            from PIL import Image

            self.page.mouse.move(0, 0)
            whole = Image.open(io.BytesIO(self.page.locator(selector).screenshot())).convert("RGB")
            whole.quantize(256, dither=Image.Dither.NONE).save(
                f"{folder}/tutorial-{picture}.png", optimize=True
            )


@pytest.fixture
def own(tmp_path):
    with Server(tmp_path) as server:
        yield server


def train(reader, http):
    page = reader.page
    page.goto("/")
    expect(page.locator("#empty")).to_be_visible()
    reader.drop(RUNS, "bracket_runs.csv")
    expect(page.locator("#roles")).to_have_text("8 inputs, 1 output, 2 skipped")
    reader.look("train", "#columns")
    reader.press("Make them outputs")
    page.locator("#fit").get_by_label("Name").fill("bracket")
    reader.look()
    reader.press("Train")
    reader.await_surrogate()
    reader.look("summary")
    stored = http.get("/surrogates/bracket").json()
    assert (stored["rows"], stored["outputs"]) == (113, ["stress", "deflection", "mass"])
    rmse = stored["accuracy"]["stress"]["rmse"]
    expect(page.locator("#verdict strong")).to_have_text(["stress", f"{rmse:.3g} MPa"])
    assert_told("typical error of stress is # MPa", rmse, rel=0.05)
    proven = predict(http, "bracket", [["steel", 30, 60, 3, 400, 2000]])["guaranteed_coverage"]
    assert_told("about #% of them", 100 * proven)
    assert 0 <= proven - float(re.search(r"≥ (.*)%", page.inner_text("#figures"))[1]) / 100 < 0.001


def validate(reader, http, content, name):
    reader.view("Validate")
    reader.drop(content, name)
    reader.look()
    reply = http.post("/surrogates/bracket/validate", content=content).json()
    expect(reader.page.locator("#validation")).to_contain_text(reply["message"])
    for name, verdict, coverage, *_ in reader.table("Validation by output"):
        own = reply["outputs"][name]
        assert (verdict, coverage) == (own["verdict"], f"{100 * own['coverage']:.3g}%")
    return reply


def explore(reader, http):
    page = reader.page
    reader.view("Profiler")
    for label, text in {"stress max": 130, "deflection max": 2, "Value of material": "aluminium"}.items():
        reader.enter(label, text)
    reader.enter("Value of length", 400)
    reader.enter("Value of load", 2000)
    for key, verdict in (("Home", "breaks a limit"), ("End", "within limits"), ("PageDown", "within limits")):
        before = len(reader.requests)
        page.get_by_role("slider", name="height").press(key)
        expected = predict(http, "bracket", [["aluminium", *reader.point()]])
        for output in range(3):
            assert_shown(reader.numbers(output), expected, output)
        expect(page.locator("#profiles .readout .tag")).to_have_text([verdict] * 2)
        expect(page.locator("#profiles xy-chart > svg")).to_have_count(3 * 6)
        assert len(reader.requests) == before + 1
    expect(page.locator("#profiles .notices")).to_contain_text("Failed runs")
    reader.look("profiler")
    reader.view("Contour")
    for label, name in {"Lines of": "mass", "Horizontal axis": "height", "Vertical axis": "wall"}.items():
        page.get_by_label(label).select_option(name)
    reader.look("contour", "#contour-view .card:last-child")
    expect(page.locator("#plane path.meets")).to_be_visible()


def optimise(reader, http, margin, picture=None):
    reader.press("Find the best design")
    reader.look(picture, "#optimise-view")
    limits = {name: {"upper": ends["upper"] - margin * ends["upper"]} for name, ends in LIMITS.items()}
    inputs = {"height": uniform(45, 80), "wall": uniform(2, 4), "length": 400, "load": 2000}
    asked = {"minimize": "mass", "limits": limits, "inputs": inputs}
    [best] = http.post("/surrogates/bracket/optimize", json=asked).json()["points"]
    shown = {row[0].split(" ")[0]: row[2].strip() for row in reader.table("Designs")}
    assert (shown["material"], shown["Limits"]) == (best["x"]["material"], "met")
    for name in ("width", "height", "wall", "length", "load"):
        assert float(shown[name].split()[-1]) == pytest.approx(best["x"][name], rel=1e-4)
    for name, value in best["outputs"].items():
        assert_shown(figures(shown[name]), {part: [own] for part, own in value.items()})
    reader.page.get_by_role("button", name="Study its tolerances").click()
    expect(reader.page.locator("#tolerances-view")).to_be_visible()
    return best["x"], best["outputs"]["mass"]["prediction"]


def study_tolerances(reader, http, design, picture=None):
    reader.press("Run the study")
    reader.look(picture, "#tolerances-view")
    scatter = {
        "wall": uniform(design["wall"] - 0.1, design["wall"] + 0.1),
        "load": {"type": "normal", "mean": 2000, "std": 80},
    }
    asked = {"inputs": design | scatter, "limits": LIMITS}
    reply = http.post("/surrogates/bracket/propagate", json=asked).json()
    for title, _, _, mean, std, *_ in reader.table("Scatter by output"):
        own = reply["outputs"][title.split(" ")[0]]
        assert float(std) == pytest.approx(own["std"], rel=0.01)
        assert float(mean) == pytest.approx(own["mean"]["value"], abs=0.01 * own["std"])
    failure, shown = reply["failure"], reader.page.locator("#failure dd").all_inner_texts()
    assert chance(shown[0]) == pytest.approx(failure["probability"], rel=0.05)
    assert 1 <= chance(shown[1]) / failure["range"][1] < 1.1
    return reply


def chance(text):
    if "%" in text:
        return float(text.split("%")[0]) / 100
    count, size = re.fullmatch(r"1 in ([\d.]+) (\w+)", text).groups()
    return 1 / float(count) / {"thousand": 1e3, "million": 1e6, "billion": 1e9}[size]


def test_the_tutorial_leads_from_a_file_to_a_design_that_meets_its_limits(browser, own, tmp_path):
    with Reader(browser, own.url) as reader:
        page, http = reader.page, own.http
        page.set_viewport_size({"width": 1200, "height": 800})
        train(reader, http)
        checked = validate(reader, http, NEW_RUNS, "bracket_new_runs.csv")
        assert checked["verdict"] == "pass"
        assert_told("stress hold #% of the new runs", 100 * checked["outputs"]["stress"]["coverage"])
        explore(reader, http)

        reader.view("Optimise")
        reader.enter("Output to optimise", "mass")
        for name, ends in {"height": (45, 80), "wall": (2, 4)}.items():
            reader.enter(f"How {name} varies", "Search a range")
            reader.enter(f"{name}, from", ends[0])
            reader.enter(f"{name}, to", ends[1])
        for name, value in {"length": 400, "load": 2000}.items():
            reader.enter(f"How {name} varies", "Hold it fixed")
            expect(reader.field(f"{name}, value")).to_have_value(str(value))
        design, mass = optimise(reader, http, 0, "optimise")
        sizes = (design[name] for name in ("height", "wall", "width"))
        assert_told(
            "aluminium, # mm high, with a wall of # mm and a width of # mm. It weighs # kg", *sizes, mass
        )

        reader.enter("How wall varies", "Uniform")
        reader.enter("wall, ±", 0.1)
        reader.enter("How load varies", "Normal")
        reader.enter("load, standard deviation", 80)
        failure = study_tolerances(reader, http, design, "tolerances")["failure"]
        shares = (100 * failure["probability"], 100 * failure["range"][1])
        assert_told("limit is #%, and the cautious figure is #%", *shares, rel=0.1)

        reader.view("Optimise")
        page.get_by_label("Margin inside each limit").fill("15")
        design, mass = optimise(reader, http, 0.15)
        assert_told("has a width of # mm, and weighs # kg", design["width"], mass)
        expect(page.locator(".cautions").locator("visible=true")).to_have_count(0)
        expect(page.get_by_text("The settings have changed").locator("visible=true")).to_have_count(1)
        study = study_tolerances(reader, http, design)
        assert study["failure"]["range"][1] < 1e-3
        assert {warning["severity"] for warning in study["warnings"]} == {"note"}
        expect(page.locator(".cautions").locator("visible=true")).to_have_count(0)
        assert_told("cautious figure is now #%", 100 * study["failure"]["range"][1], rel=0.4)

        saved = reader.save("Save the check runs")
        assert f"python3 examples/bracket.py {saved.suggested_filename} checked.csv" in TUTORIAL
        assert bracket.read(saved.path()) == [list(point.values()) for point in study["check_points"]]
        solver = [sys.executable, ROOT / "examples" / "bracket.py", saved.path(), tmp_path / "checked.csv"]
        subprocess.run(solver, check=True)
        checked = validate(reader, http, (tmp_path / "checked.csv").read_bytes(), "checked.csv")
        assert checked["verdict"] == "inconclusive" and len(checked["missed"]) <= 2
        reader.look("checked", "#validation")
        expect(page.locator("#validation")).to_contain_text("of 12 runs break a limit")
        with (tmp_path / "checked.csv").open() as file:
            for run in csv.DictReader(line for line in file if not line.startswith("#")):
                assert float(run["stress [MPa]"]) < 130 * 1.02 and float(run["deflection [mm]"]) < 2 * 1.02

        report = reader.save("Save a report").path().read_bytes()
        assert report == http.get("/surrogates/bracket/export?format=html").content
        reader.view("Versions")
        reader.press("Point it at this version")
        expect(page.locator("h1")).to_have_text("bracket v1 @production")
        assert http.get("/surrogates/bracket@production").json()["version"] == 1
        reader.look()
        reader.view("Export")
        assert "/surrogates/bracket@production/predict" in page.inner_text("#curl")
        assert [label for label in re.findall(r"\*\*(.*?)\*\*", TUTORIAL) if label not in reader.seen] == []


def test_the_tutorials_files_are_what_its_solver_writes(tmp_path):
    for content, count, seed in ((RUNS, 120, 1), (NEW_RUNS, 100, 2)):
        bracket.export(bracket.draw(count, seed), tmp_path / "runs.csv")
        assert (tmp_path / "runs.csv").read_bytes().splitlines() == content.splitlines()
    assert " ".join(b" ".join(RUNS.splitlines()[:5]).decode().split()) in TUTORIAL
