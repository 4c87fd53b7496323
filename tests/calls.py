"""Request bodies and checks that the tests of the HTTP API share."""

import uuid

import numpy as np

from tests.servers import wait_for

ASYNC = {"Prefer": "respond-async"}


def unique_name():
    return f"test-{uuid.uuid4().hex[:8]}"


def runs(rows=40, seed=0, inputs=2, **fields):
    """A body for POST /surrogates."""
    x = np.random.default_rng(seed).uniform(1, 2, (rows, inputs))
    return {"x": x.tolist(), "y": (np.exp(x[:, 0]) / x[:, -1]).tolist(), "degree": 2} | fields


def slow_runs(rows=5000, **fields):
    """A fit of a few seconds, which goes to the queue by its size."""
    return runs(rows, inputs=9, degree=5, **fields)


def train(http, body=None, **request):
    reply = http.post("/surrogates", json=body, **request)
    assert reply.status_code == 201, reply.text
    return reply.json()


def submit(http, body, **headers):
    """Queue a fit and return its job's path."""
    reply = http.post("/surrogates", json=body, headers=ASYNC | headers)
    assert reply.status_code == 202, reply.text
    return reply.headers["location"]


def await_state(http, job, *states, seconds=120):
    def reached():
        found = http.get(job).json()
        return found if found.get("state") in states else None

    return wait_for(reached, seconds, f"{job} to be {states}")


def predict(http, reference, x, **fields):
    reply = http.post(f"/surrogates/{reference}/predict", json={"x": x} | fields)
    assert reply.status_code == 200, reply.text
    return reply.json()


def refusal(reply, status=422, code=None):
    """Check that a reply is a problem, and return its detail."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    problem = reply.json()
    assert problem["status"] == status
    assert code in (None, problem["code"]), problem
    assert len(reply.content) < 2000
    return problem["detail"]
