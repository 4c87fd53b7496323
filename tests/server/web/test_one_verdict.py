"""The library, the API, a search, the pages and the exports give one verdict on the same points."""

import csv
import io
from functools import partial

import numpy as np
import pytest

from conformal_pce import Surrogate
from tests.calls import predict
from tests.export.test_sources import CFile, python_file

INPUTS = ["metal", "coolant", "mesh", "size", "speed"]
LIMITS = {"wear": {"upper": 100.0}}
# Each point, with the code of its caution and the words that the pages have for it.
POINTS = [
    (["steel", "oil", 0, 1.3, 1.5], None, "within limits"),
    (["brass", "oil", 0, 1.3, 1.5], "untried_levels", "levels never run together"),
    (["steel", "air", 1, 1.3, 1.5], "rare_level", "hardly any runs at this level"),
    (["steel", "air", 0, 1.9, 1.2], "no_results_nearby", "no results near here"),
    (["steel", "air", 0, 1.3, 2.6], "extrapolation", "outside the runs"),
]
X = [point for point, _, _ in POINTS]
DOUBTS = {code: [row] for row, (_, code, _) in enumerate(POINTS) if code}


@pytest.fixture(scope="module")
def surrogate():
    """The least wear would be at brass in oil, on the rare mesh, and where it has no results."""
    rng = np.random.default_rng(0)
    pairs = [("steel", "oil"), ("steel", "air"), ("brass", "air")]
    x = []
    y = []
    for run, (size, speed) in enumerate(rng.uniform(1, 2, (150, 2)).tolist()):
        metal, coolant = pairs[rng.integers(3)]
        mesh = int(run < 2)
        size = 1.2 + run / 10 if mesh else size
        wear = 10 - 2 * (metal == "brass") - (coolant == "oil") - mesh - 3 * size + speed
        x.append([metal, coolant, mesh, size, speed])
        y.append([size * speed, wear + rng.normal(0, 0.01) if size < 1.65 or speed > 1.6 else None])
    return Surrogate.fit(x, y, inputs=INPUTS, outputs=["mass", "wear"], degree=1)


@pytest.fixture(scope="module")
def stored(surrogate, http):
    return http.post("/surrogates/import", content=surrogate.export("json")).raise_for_status().json()["id"]


def cautioned_rows(warnings):
    cautions = [warning for warning in warnings if warning["severity"] == "caution" and "rows" in warning]
    return {warning["code"]: list(warning["rows"]) for warning in cautions}


def near(point):
    """The point as a question's `inputs`, with a little room for its speed."""
    speed = {"type": "uniform", "lower": point[-1] - 0.02, "upper": point[-1] + 0.02}
    return dict(zip(INPUTS, point, strict=True)) | {"speed": speed}


def test_the_library_and_the_api_doubt_the_same_rows_and_meet_no_limit_there(surrogate, http, stored):
    answer = surrogate.predict(X, limits=LIMITS)
    reply = predict(http, stored, X, limits=LIMITS)
    assert cautioned_rows(map(vars, answer.warnings)) == cautioned_rows(reply["warnings"]) == DOUBTS
    assert list(answer.verdicts) == reply["verdicts"] == ["met", *["undecided"] * 4]
    assert predict(http, stored, X, limits={"wear": {"upper": -100}})["verdicts"] == ["broken"] * 5
    assert predict(http, stored, X, limits={"mass": {"upper": 100}})["verdicts"][3] == "met"
    asked = {"x": X, "limits": LIMITS, "details": True}
    table = http.post(f"/surrogates/{stored}/predict", json=asked, headers={"Accept": "text/csv"}).text
    details = [(row["verdict"], row["doubts"]) for row in csv.DictReader(io.StringIO(table))]
    assert details == [("undecided", code) if code else ("met", "") for _, code, _ in POINTS]


def test_a_point_gets_the_same_verdict_alone_as_in_a_batch(surrogate):
    for point, code, _ in POINTS:
        assert cautioned_rows(map(vars, surrogate.predict([point]).warnings)) == ({code: [0]} if code else {})


def test_a_search_returns_no_doubted_design_unless_it_is_made_to(surrogate):
    designs = [list(point.x.values()) for point in surrogate.optimize(minimize="wear", count=5).points]
    assert designs[0][:3] == ["brass", "air", 0]
    assert cautioned_rows(map(vars, surrogate.predict(designs).warnings)) == {}
    for point, code, _ in POINTS[1:4]:
        forced = surrogate.optimize(minimize="wear", inputs=near(point), limits=LIMITS)
        assert forced.points[0].verdict == "undecided"
        assert cautioned_rows(map(vars, forced.warnings))[code] == [0]


def test_a_scenario_at_a_doubted_design_has_a_caution_and_no_cautious_figure(surrogate):
    for point, code, _ in POINTS[:4]:
        study = surrogate.propagate(inputs=near(point), limits=LIMITS, samples=500)
        cautions = {notice.code for notice in study.warnings if notice.severity == "caution"}
        assert cautions & DOUBTS.keys() == ({code} if code else set())
        assert (study.failure.cautious is None) == bool(code)


def test_the_exports_flag_the_same_rows(http, stored, tmp_path):
    module = python_file(http, stored, tmp_path)
    flags = module["predict"](X).flags
    assert {code: np.flatnonzero(rows).tolist() for code, rows in flags.items()} == DOUBTS
    as_numbers = partial(module["as_numbers"], inputs=module["INPUTS"], levels=module["LEVELS"])
    compiled = CFile(http, stored, tmp_path)
    codes = compiled.predict(as_numbers(X), 0.05)[-1]
    assert list(codes) == [0, 4, 4, 4, 1]

    plane = [
        ["steel", "air", 0, *point] for point in np.random.default_rng(1).uniform(1.1, 1.9, (300, 2)).tolist()
    ]
    rows = cautioned_rows(predict(http, stored, plane)["warnings"])["no_results_nearby"]
    assert np.flatnonzero(module["predict"](plane).flags["no_results_nearby"]).tolist() == rows
    codes = compiled.predict(as_numbers(plane), 0.05)[-1]
    assert np.flatnonzero(codes == 4).tolist() == rows


def test_the_pages_word_the_same_verdict(visit, stored):
    visit.open_surrogate(f"{stored}?max.wear=100#predict")
    lines = [",".join(map(str, row)) for row in (INPUTS, *X)]
    visit.choose_file("#query-drop input[type=file]", "\n".join(lines).encode())
    expected = [f"{row + 1} {words}" for row, (_, _, words) in enumerate(POINTS)]
    visit.page.get_by_role("region", name="Predictions", exact=True).wait_for()
    assert [cells[0] for cells in visit.table("Predictions")] == expected
