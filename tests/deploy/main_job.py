"""What a newcomer does first, for checking an installation."""

import json

import numpy as np

from conformal_pce import Input, Surrogate
from tests.deploy.recipes import CHECKOUT
from tests.servers import wait_for

EXAMPLES = CHECKOUT / "examples"


def train(http):
    reply = http.post("/surrogates", content=(EXAMPLES / "heat_sink.json").read_bytes())
    assert reply.status_code == 201, reply.text


def queue(http, rows=300, **fields):
    """Queue a fit of the example's file, and return where its job is."""
    lines = (EXAMPLES / "heat_sink.csv").read_bytes().splitlines(keepends=True)
    files = {"data": b"".join(lines[: rows + 1])}
    reply = http.post("/surrogates", files=files, data=fields, headers={"Prefer": "respond-async"})
    assert reply.status_code == 202, reply.text
    return reply.headers["location"]


def await_success(http, job):
    wait_for(lambda: http.get(job).json()["state"] not in ("queued", "running"), 300, job)
    assert http.get(job).json()["state"] == "succeeded", http.get(job).text


def check_predictions(http):
    """The served bounds are those of the library in this process."""
    query = EXAMPLES / "heat_sink_query.csv"
    reply = http.post("/surrogates/heat-sink/predict", files={"data": query.read_bytes()})
    assert reply.status_code == 200, reply.text
    body = json.loads((EXAMPLES / "heat_sink.json").read_text())
    inputs = [Input(**fields) for fields in body["inputs"]]
    surrogate = Surrogate.fit(body["x"], body["y"], inputs=inputs, degree=body["degree"])
    expected = surrogate.predict(np.loadtxt(query, delimiter=",", skiprows=1))
    for field in ("prediction", "lower", "upper"):
        np.testing.assert_allclose(reply.json()[field], getattr(expected, field), rtol=1e-8)
