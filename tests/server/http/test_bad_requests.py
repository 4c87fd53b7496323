import json

import pytest

from tests.calls import refusal, runs, train, unique_name


def with_row(row):
    return {"x": [*runs()["x"][:7], row, *runs()["x"][8:]]}


@pytest.mark.parametrize(
    ("change", "code", "cause"),
    [
        (with_row([1.0]), "ragged_rows", "Row 7"),
        (with_row(1.0), "ragged_rows", "row 7"),
        (with_row([1.0, [2.0]]), "ragged_rows", "row 7"),
        (with_row([1.0, float("nan")]), "not_finite", "row 7"),
        (with_row([1.0, None]), "not_finite", "'x2'"),
        (with_row([1.0, "1.5"]), "not_a_number", "row 7, column 1"),
        (with_row([True, 1.0]), "not_a_number", "'true' is not a number"),
        ({"y": runs()["y"][1:]}, "length_mismatch", "39"),
        ({"y": [None] * 40}, "no_results", "Every run"),
        ({"x": []}, "invalid_shape", "x"),
        ({"inputs": ["a"]}, "wrong_width", "`inputs` lists 1"),
        ({"inputs": ["a", "a"]}, "duplicate_name", "'a'"),
        ({"inputs": ["a", {"name": "b", "marginal": 1}]}, "unknown_field", "inputs[1].marginal"),
        ({"inputs": ["a", {"name": "b", "distribution": {"type": "normal"}}]}, "invalid_distribution", "'b'"),
        ({"degre": 2}, "unknown_field", "`degree`"),
        ({"degree": "2"}, "invalid_field", "degree"),
        ({"degree": 10**30}, "invalid_option", "degree"),
        ({"degree": 9}, "too_few_rows", "56 rows"),
        ({"name": "a/b"}, "invalid_name", "a/b"),
        ({"outputs": ["a\0"]}, "invalid_name", "a\\x00"),
        ({"z" * 10**5: 1}, "unknown_field", "zzz"),
    ],
)
def test_bad_training_input_names_its_cause_and_stores_nothing(http, change, code, cause):
    name = unique_name()
    assert cause in refusal(http.post("/surrogates", content=json.dumps(runs(name=name) | change)), code=code)
    assert http.get("/surrogates", params={"name": name}).json()["items"] == []


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"x": [[1, 2, 3]]}, "needs 2"),
        ({"x": [[1, 2], [1]]}, "Row 1"),
        ({"x": [[1, 2], [float("inf"), 1]]}, "row 1"),
        ({"x": "1,2"}, "text"),
        ({"x": [{"x1": 1}]}, "x2"),
        ({"significance": 0.1}, "`x`"),
        ({"x": [1, 2], "significance": 0}, "between 0 and 1"),
        ({"x": [1, 2], "significance": 95}, "between 0 and 1"),
        ({"x": [1, 2], "significance": float("nan")}, "significance"),
        ({"x": [1, 2], "significance": 0.01}, "needs 99"),
        ({"x": [1, 2], "method": "bootstrap"}, "jackknife+"),
        ({"x": [1, 2], "alpha": 0.1}, "alpha"),
    ],
)
def test_a_bad_query_names_its_cause(http, body, cause):
    surrogate = train(http, runs())["id"]
    assert cause in refusal(http.post(f"/surrogates/{surrogate}/predict", content=json.dumps(body)))


@pytest.mark.parametrize(
    "body", [b'{"x": [1, 2', b"nonsense", b'{"x": [1,], "y": [1]}', b'{"x": "\xff"', b"7"]
)
def test_a_body_that_is_not_json_is_refused(http, body):
    refusal(
        http.post("/surrogates", content=body, headers={"Content-Type": "application/json"}),
        400,
        "invalid_json",
    )


def test_forms_that_lack_the_file_or_are_cut_short_are_refused(http):
    assert "`data`" in refusal(http.post("/surrogates", files={"file": b"1,2\n"}))
    cut = b'--b\r\nContent-Disposition: form-data; name="data"\r\n\r\n1,2\n3,4\n5,6'
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    refusal(http.post("/surrogates", content=cut, headers=headers), 400, "invalid_form")


def test_a_field_sent_twice_is_refused_rather_than_overridden(http):
    assert "degree" in refusal(http.post("/surrogates?degree=1", json=runs()))


@pytest.mark.parametrize("reference", ["0" * 32, "nothing", "nothing@2", "a%00b", "x@99999999999999999999"])
def test_an_unknown_surrogate_is_not_found(http, reference):
    for method, suffix in (("GET", ""), ("DELETE", ""), ("GET", "/data"), ("POST", "/predict")):
        refusal(
            http.request(method, f"/surrogates/{reference}{suffix}", json={"x": [1]}),
            404,
            "surrogate_not_found",
        )


def test_unknown_routes_methods_and_parameters_are_problems_too(http):
    refusal(http.get("/nowhere"), 404)
    refusal(http.put("/surrogates"), 405)
    assert "limit" in refusal(http.get("/surrogates?limit=0"))
    refusal(http.get("/surrogates?cursor=-1"), code="invalid_cursor")


def test_a_parameter_that_would_be_ignored_is_refused(http):
    name = train(http, runs(name=unique_name()))["name"]
    assert "name@3" in refusal(http.delete(f"/surrogates/{name}?version=7"), code="unknown_field")
    refusal(http.get("/surrogates?nam=x"), code="unknown_field")
    assert http.get(f"/surrogates/{name}").is_success


def test_an_option_among_columns_is_refused_rather_than_read_as_one(http):
    path = f"/surrogates/{train(http, runs())['id']}/predict"
    assert "under `x`" in refusal(http.post(path, json={"x1": [1.5], "x2": [1.2], "significance": 0.2}))


def test_a_file_whose_line_ends_curl_dropped_says_so(http):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    reply = http.post("/surrogates", content="a,y1.5,2.252.5,6.253.5,12.25", headers=headers)
    assert "--data-binary" in refusal(reply, 400)


def test_keyed_json_gets_the_checks_of_a_file(http):
    body = runs()
    records = [{"run": row, "a [m]": a, "b": b} for row, (a, b) in enumerate(body["x"])]
    surrogate = train(http, body | {"x": records})
    assert [(i["name"], i["unit"]) for i in surrogate["inputs"]] == [("a", "m"), ("b", None)]
    assert "'run'" in surrogate["warnings"][0]["message"]
    declared = body | {"x": records, "inputs": [{"name": "a", "unit": "mm"}, "b"]}
    refusal(http.post("/surrogates", json=declared), code="unit_mismatch")
