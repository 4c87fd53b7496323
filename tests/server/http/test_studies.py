"""Text inputs, missing results and two files over HTTP, and the way back to a spreadsheet."""

import csv
import io

import numpy as np
import pytest

from conformal_pce import Client
from tests.calls import ASYNC, await_state, predict, refusal, train

LEVELS = ['=HYPERLINK("x")', "a,b;=c", "<b>*/ \\ é"]
SIZE = np.random.default_rng(0).uniform(1, 2, 60).round(3).tolist()
X = [[LEVELS[m % 3], size] for m, size in enumerate(SIZE)]
Y = [[(m % 3 + 1) * size, None if m % 4 == 0 else size**2] for m, size in enumerate(SIZE)]
INPUTS = [
    {"name": "kind", "distribution": {"type": "categorical", "values": LEVELS}},
    {"name": "size", "unit": "mm"},
]
BODY = {"x": X, "y": Y, "inputs": INPUTS, "outputs": [{"name": "mass", "unit": "g"}, "area"], "degree": 2}
AS_CSV = {"Accept": "text/csv"}


def cells(reply):
    return list(csv.reader(io.StringIO(reply.raise_for_status().text)))


def npy(array):
    stream = io.BytesIO()
    np.save(stream, np.array(array))
    return stream.getvalue()


@pytest.fixture(scope="module")
def surrogate(http):
    job = http.post("/surrogates", json=BODY, headers=ASYNC).headers["location"]
    return await_state(http, job, "succeeded")["surrogate_id"]


def test_levels_are_text_in_json_and_positions_in_npy_and_umbridge(http, surrogate):
    path, expected = f"/surrogates/{surrogate}/predict", pytest.approx([3.0, 2.25])
    assert predict(http, surrogate, [[LEVELS[1], 1.5]])["prediction"] == [expected]
    assert predict(http, surrogate, {"size": 1.5, "kind": LEVELS[1]})["prediction"] == [expected]
    assert http.post(path, content=npy([[1, 1.5]])).json()["prediction"] == [expected]
    assert http.post("/Evaluate", json={"name": surrogate, "input": [[1, 1.5]]}).json()["output"] == [
        expected
    ]
    refusal(http.post(path, json={"x": [[1, 1.5]]}), code="unknown_level")
    for wrong in (3, 0.5, -1):
        refusal(http.post(path, content=npy([[wrong, 1.5]])), code="unknown_level")


def test_the_description_gives_each_outputs_own_rows(http, surrogate):
    about = http.get(f"/surrogates/{surrogate}").json()
    assert about["incomplete_outputs"] == {
        "area": {"rows": 45, "min_significance": about["min_significance"]}
    }
    assert (about["rows"], about["min_significance"]) == (60, pytest.approx(1 / 46))


def test_the_runs_come_back_as_csv_that_holds_no_formula_and_trains_the_same(http, surrogate):
    path = f"/surrogates/{surrogate}/data"
    assert http.get(path).json() == {"x": X, "y": Y}
    reply = http.get(path, headers=AS_CSV)
    assert cells(reply)[:2] == [
        ["kind", "size [mm]", "mass [g]", "area"],
        ["'" + LEVELS[0], *map(str, SIZE[:1] * 2), ""],
    ]
    again = train(http, files={"data": reply.content}, data={"outputs": "3-4", "degree": "2"})
    assert http.get(f"/surrogates/{again['id']}/data").json() == {"x": X, "y": Y}
    assert (again["inputs"][1]["unit"], again["output_units"]) == ("mm", ["g", None])


def test_suggestions_have_levels_and_units(http, surrogate):
    path = f"/surrogates/{surrogate}/suggest"
    points = http.post(path, json={"count": 4}).json()
    assert points["units"] == [None, "mm"]
    assert cells(http.post(path, json={"count": 4}, headers=AS_CSV))[0] == ["kind", "size"]
    table = http.post(path, json={"count": 4, "units": True}, headers=AS_CSV)
    assert cells(table)[0] == ["kind", "size [mm]"]
    array = http.post(path, json={"count": 4}, headers={"Accept": "application/x-npy"})
    for reply in (table, array):
        found = http.post(f"/surrogates/{surrogate}/predict", content=reply.content).json()
        assert found["prediction"] == predict(http, surrogate, points["x"])["prediction"]


def test_a_csv_of_predictions_can_carry_the_querys_columns(http, surrogate):
    path, query = (
        f"/surrogates/{surrogate}/predict?with_query=true",
        'run,note,size [mm],kind\n7,@sum,1.5,"a,b;=c"\n',
    )
    names, row = cells(http.post(path, content=query, headers=AS_CSV))
    assert names[:5] == ["run", "note", "size [mm]", "kind", "mass_prediction"]
    assert (row[:4], float(row[4])) == (["7", "'@sum", "1.5", "a,b;'=c"], pytest.approx(3))
    assert cells(http.post(path, json={"x": [LEVELS[2], 1.5]}, headers=AS_CSV))[0][:2] == ["kind", "size"]
    refusal(http.post(path, content=query), code="invalid_option")


def test_a_form_takes_two_files_marks_and_a_name_in_brackets(http):
    x = '"[seed]",size\n' + "".join(f"{size * 7 % 1},{size}\n" for size in SIZE)
    y = "".join(f"{-5 if m < 4 else 2 * size}\n" for m, size in enumerate(SIZE))
    fields = {"ignore": "[seed]", "failed_values": "-5,-6", "degree": "1"}
    about = train(http, files={"x": x, "y": y}, data=fields)
    assert (about["rows"], predict(http, about["id"], [1.5])["prediction"]) == (56, pytest.approx([3]))
    assert http.post(f"/surrogates/{about['id']}/validate", files={"x": x, "y": y}).json()["rows"] == 56
    refusal(http.post("/surrogates", files={"data": x, "y": y}), code="invalid_field")


def test_the_client_sends_and_gets_levels(server):
    with Client(server.url) as client:
        remote = client.train(X, Y, inputs=INPUTS, degree=2)
        x, y = remote.data()
        assert (x.tolist(), int(np.isnan(y).sum())) == (X, 15)
        points = remote.suggest(3)
        expected = [(LEVELS.index(kind) + 1) * size for kind, size in points.x]
        assert remote.predict(points.x).prediction[:, 0] == pytest.approx(expected)
