"""An error states its rows, columns and remedy as data, whether it ends a request or a job."""

import json

import numpy as np
import pytest

from conformal_pce.common.codes import registry
from conformal_pce.errors import FACTS, Error, InputError, LimitError, NotFoundError
from conformal_pce.server.http.problems import problem, status_of
from tests.calls import runs
from tests.servers import Server

EVERY_FACT = {"rows": [3, 7], "inputs": ["Träger"], "outputs": ["mass"], "remedy": {"outputs": ["stress"]}}


def reply_to(error, path="/surrogates"):
    return json.loads(problem(path, error).body)


def facts_in(reply):
    return {name: reply[name] for name in FACTS if name in reply}


def test_a_problem_has_every_fact_of_its_error():
    assert facts_in(reply_to(InputError("overflow", "Too large.", **EVERY_FACT))) == EVERY_FACT


def test_a_problem_has_no_key_for_a_fact_that_does_not_apply(http):
    assert list(http.get("/surrogates/absent").json()) == ["type", "title", "status", "code", "detail"]


def test_numpy_values_in_facts_are_written_as_plain_ones():
    error = InputError("overflow", "Too large.", rows=list(np.arange(2)), remedy={"q_norm": np.float64(0.5)})
    assert facts_in(reply_to(error)) == {"rows": [0, 1], "remedy": {"q_norm": 0.5}}


@pytest.mark.parametrize("name", ["half \ud83d", "long" * 10_000], ids=["lone surrogate", "huge"])
@pytest.mark.parametrize("place", ["inputs", "value", "key"])
def test_a_fact_with_text_that_cannot_be_a_name_is_left_out_whole(name, place):
    spoilt = {
        "inputs": {"inputs": ["sound", name]},
        "value": {"remedy": {"inputs": [{"name": name}]}},
        "key": {"remedy": {"limits": {name: {"upper": 1}}}},
    }[place]
    reply = reply_to(InputError("overflow", "It is \ud83d.", rows=[1], outputs=["mass"], **spoilt))
    assert (reply["status"], reply["detail"]) == (422, "It is ?.")
    assert facts_in(reply) == {"rows": [1], "outputs": ["mass"]}


def test_um_bridge_errors_keep_to_the_protocols_keys():
    reply = reply_to(InputError("overflow", "Too large.", **EVERY_FACT), "/Evaluate")
    assert reply == {"error": {"type": "InvalidInput", "message": "Too large."}}


@pytest.mark.parametrize(
    ("field", "value", "code"),
    [
        ("x", "[1.5]", "ragged_rows"),
        ("y", '"text"', "not_a_number"),
        ("y", "[1.5]", "ragged_rows"),
        ("y", "1e999", "not_finite"),
    ],
)
def test_a_fault_in_the_json_of_the_runs_has_its_row(http, field, value, code):
    body = runs()
    body[field][7] = "FAULT"
    reply = http.post("/surrogates", content=json.dumps(body).replace('"FAULT"', value)).json()
    assert (reply["code"], reply["rows"]) == (code, [7])


def test_the_status_is_that_of_the_code_or_else_of_the_kind():
    assert status_of(LimitError("limit_body_bytes", "")) in registry("errors")["limit_body_bytes"].statuses
    assert status_of(LimitError("limit_terms", "")) == 422
    assert status_of(NotFoundError("job_not_found", "")) == 404
    assert status_of(Error("internal_error", "")) == 500


def test_a_fit_too_long_to_wait_for_has_a_remedy_only_if_that_lets_it_run(tmp_path):
    body = runs(200, inputs=1, solver="lars", folds=200)
    with Server(tmp_path, max_wait_seconds=20) as server:
        refused = server.http.post("/surrogates", json=body).json()
        assert refused["code"] == "limit_wait_seconds"
        assert server.http.post("/surrogates", json=body | refused["remedy"]).status_code == 201
        refused = server.http.post("/surrogates", json=runs(2000, degree=None, folds=40)).json()
        assert (refused["code"], refused.get("remedy")) == ("limit_wait_seconds", None)
