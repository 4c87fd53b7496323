import numpy as np
import pytest

from tests.calls import ASYNC, await_state, predict, refusal, runs, train, unique_name
from tests.servers import Server, Worker

UNIFORM = {"type": "uniform", "lower": 1, "upper": 2}
INPUTS = [{"name": "a", "unit": "mm", "distribution": UNIFORM}, {"name": "=b"}]
DESIGN = {
    "inputs": [{"name": "a", "distribution": UNIFORM}, {"name": "=b", "distribution": UNIFORM}],
    "count": 5,
}


def more(rows=10, seed=1, **fields):
    return {name: runs(rows, seed)[name] for name in "xy"} | fields


def add(http, reference, body, **request):
    reply = http.post(f"/surrogates/{reference}/runs", json=body, **request)
    assert reply.status_code == 201, reply.text
    return reply.json()


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


def test_a_design_is_fresh_unless_its_seed_is_sent_back(http):
    first, second = (http.post("/designs", json=DESIGN).json() for _ in range(2))
    assert first["x"] != second["x"]
    table = http.post("/designs", json=DESIGN | {"seed": first["seed"]}, headers={"Accept": "text/csv"})
    heading, *lines = table.text.splitlines()
    assert (heading, first["inputs"]) == ("a,'=b", ["a", "=b"])
    assert np.loadtxt(lines, delimiter=",").tolist() == first["x"]


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"count": 10**15}, "limit_training_rows"),
        ({"count": 0}, "invalid_field"),
        ({"inputs": []}, "invalid_field"),
        ({"inputs": [{"distribution": UNIFORM}] * 201}, "limit_inputs"),
        ({"inputs": [{"distribution": UNIFORM}] * 200, "count": 500_000}, "limit_reply_cells"),
        ({"inputs": [{"name": "a", "distribution": UNIFORM}] * 2}, "duplicate_name"),
        ({"inputs": [{"distribution": UNIFORM | {"upper": 0}}]}, "invalid_distribution"),
        (
            {"inputs": [{"distribution": {"type": "normal", "mean": 1e150, "std": 1e150}}], "count": 99},
            "invalid_distribution",
        ),
        ({"method": "grid"}, "invalid_field"),
    ],
)
def test_a_bad_design_is_refused(http, change, code):
    refusal(http.post("/designs", json=DESIGN | change), 422, code)


def test_a_table_of_suggestions_comes_back_with_results_and_loses_the_guarantee(http):
    parent = train(http, runs(name=unique_name(), inputs=2) | {"inputs": INPUTS, "q_norm": 0.8, "seed": 4})
    path = f"/surrogates/{parent['name']}"
    heading, *lines = http.post(f"{path}/suggest?count=6", headers={"Accept": "text/csv"}).text.splitlines()
    table = "\n".join([f"{heading},y", *(f"{line},3" for line in lines)])
    child = http.post(f"{path}/runs", files={"data": table}).json()
    assert (child["version"], child["rows"], child["parent_id"]) == (2, 46, parent["id"])
    assert all(child[field] == parent[field] for field in ("name", "solver", "degree", "q_norm", "seed"))
    assert (child["exchangeable"], codes(child)[0]) == (False, "guarantee_lost")
    after = predict(http, parent["name"], [[1.5, 1.5]])
    assert (after["guaranteed_coverage"], codes(after)) == (None, ["guarantee_lost"])
    assert predict(http, parent["id"], [[1.5, 1.5]])["guaranteed_coverage"] == 0.9


def test_random_runs_keep_the_guarantee_but_cannot_bring_it_back(http):
    kept = add(http, train(http, runs())["id"], more(exchangeable=True))
    assert (kept["name"], kept["exchangeable"]) == (None, True)
    lost = add(http, kept["id"], more(seed=2))
    assert not add(http, lost["id"], more(seed=3, exchangeable=True))["exchangeable"]


def test_declared_distributions_stay_and_inferred_ones_follow_the_runs(http):
    parent = train(http, runs() | {"inputs": INPUTS})
    declared, inferred = add(http, parent["id"], {"x": [[1.5, 2.05]], "y": [2.2]})["inputs"]
    assert declared == parent["inputs"][0]
    assert (inferred["inferred"], inferred["distribution"]["upper"]) == (True, 2.05)
    outside = http.post(f"/surrogates/{parent['id']}/runs", content="a,=b,y\n1.5,1,2\n7,1,2\n")
    assert "line 3" in refusal(outside, 422, "outside_support")


def test_failed_runs_are_named_as_they_were_sent(http):
    child = add(http, train(http, runs())["id"], {"x": [[1.1, 1.2], [1.3, 1.4]], "y": [2.5, None]})
    assert child["rows"] == 41
    assert child["warnings"][0]["message"].startswith("Left out row 1:")


def test_runs_sent_again_make_no_version_but_a_retry_gets_its_answer(http):
    name = train(http, runs(name=unique_name()))["name"]
    first = add(http, name, more(), headers={"Idempotency-Key": name})
    assert add(http, name, more(), headers={"Idempotency-Key": name}) == first
    refusal(http.post(f"/surrogates/{name}/runs", json=more()), 422, "no_new_runs")


def test_extending_an_old_version_says_what_is_left_behind(http):
    name = train(http, runs(name=unique_name()))["name"]
    assert "parent_not_newest" not in codes(add(http, name, more()))
    branch = add(http, f"{name}@1", more(seed=2))
    assert (branch["version"], branch["rows"]) == (3, 50)
    assert "parent_not_newest" in codes(branch)


def test_a_batch_that_another_overtakes_says_what_is_left_behind(database_url, tmp_path):
    with Server(tmp_path, database_url=database_url, fit_processes=0) as server:
        http = server.http
        train(http, runs(name="beam"))
        job = http.post("/surrogates/beam/runs", json=more(), headers=ASYNC).headers["location"]
        add(http, "beam", more(seed=2))
        with Worker(tmp_path, database_url=database_url):
            late = await_state(http, job, "succeeded", "failed")["surrogate_id"]
        described = http.get(f"/surrogates/{late}").json()
        assert (described["version"], described["rows"]) == (3, 50)
        assert codes(described)[-1] == "parent_not_newest"
        assert "version 2," in described["warnings"][-1]["message"]
        assert predict(http, "beam", [1, 1])["surrogate_id"] == late


@pytest.mark.parametrize("solver", ["lars", "auto"])
def test_the_loop_runs_through_the_queue_for_several_outputs(http, solver):
    def results(x):
        return [[a / b, a * b] for a, b in x]

    x = runs(20)["x"]
    parent = train(http, {"x": x, "y": results(x), "solver": solver, "folds": 2})
    x = http.post(f"/surrogates/{parent['id']}/suggest", json={"count": 4}).json()["x"]
    job = http.post(f"/surrogates/{parent['id']}/runs", json={"x": x, "y": results(x)}, headers=ASYNC)
    child = http.get(
        "/surrogates/" + await_state(http, job.headers["location"], "succeeded")["surrogate_id"]
    ).json()
    assert (child["solver"], child["calibration"], child["rows"]) == (solver, parent["calibration"], 24)
    assert (child["parent_id"], child["exchangeable"]) == (parent["id"], False)


@pytest.mark.parametrize("count", [0, 501, 10**30, 2.5])
def test_a_bad_count_of_suggestions_is_refused(http, count):
    reply = http.post(f"/surrogates/{train(http, runs())['id']}/suggest", json={"count": count})
    assert "count" in refusal(reply)
