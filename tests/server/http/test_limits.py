import json
import socket
import sys

import numpy as np
import psutil
import pytest

from conformal_pce.common.limits import Limits
from tests.calls import predict, refusal, runs, train
from tests.servers import Server

MEMORY_CAP = 600 * 2**20


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    """Default limits, in a process that may grow by less than any of these requests would need."""
    with Server(tmp_path_factory.mktemp("capped")) as server:
        predict(server.http, train(server.http, runs(name="small"))["id"], [1, 1])
        if sys.platform == "linux":
            process = psutil.Process(server.process.pid)
            process.rlimit(psutil.RLIMIT_DATA, (process.memory_info().data + MEMORY_CAP,) * 2)
        yield server


def test_the_default_limits_are_above_real_use():
    limits = Limits()
    assert limits.inputs >= 100
    assert limits.outputs >= 1000
    assert limits.training_rows >= 200_000
    assert limits.query_rows >= 10**6


def matrix(rows, columns):
    return b"[" + b",".join([b"[" + b",".join([b"1"] * columns) + b"]"] * rows) + b"]"


def random_runs(rows, inputs, degree, **fields):
    x = np.random.default_rng(0).random((rows, inputs)).round(4)
    return json.dumps({"x": x.tolist(), "y": x[:, 0].tolist(), "degree": degree} | fields)


@pytest.mark.parametrize(
    ("limit", "body"),
    [
        ("training_rows", lambda: b'{"x":' + matrix(10_000_000, 1) + b',"y":[1]}'),
        ("columns", lambda: b'{"x":' + matrix(1, 25_000_000) + b',"y":[1]}'),
        ("table_cells", lambda: b'{"x":' + matrix(400_000, 100) + b',"y":[1]}'),
        ("inputs", lambda: b'{"x":' + matrix(3, 201) + b',"y":[1,2,3]}'),
        ("outputs", lambda: b'{"x":[1,2,3],"y":' + matrix(3, 2001) + b"}"),
        ("nesting", lambda: b'{"x":' + b"[" * 10**6 + b"]" * 10**6 + b"}"),
        ("nesting", lambda: b'{"x":[1],"inputs":' + b"[" * 50 + b"]" * 50 + b"}"),
        ("terms", lambda: random_runs(20_000, 10, 7)),
        ("design_cells", lambda: random_runs(60_000, 10, 5)),
        ("design_cells", lambda: random_runs(20_000, 2, 1, folds=10_000)),
    ],
)
def test_training_input_past_a_limit_is_refused_under_a_memory_cap(capped, limit, body):
    detail = refusal(capped.http.post("/surrogates", content=body()), code=f"limit_{limit}")
    assert f"CPCE_MAX_{limit.upper()}" in detail


def test_queries_past_a_limit_are_refused_under_a_memory_cap(capped):
    many_rows = b'{"x":' + matrix(10_000_000, 2) + b"}"
    refusal(capped.http.post("/surrogates/small/predict", content=many_rows), code="limit_query_rows")
    wide = train(capped.http, runs(y=np.random.default_rng(0).random((40, 1000)).tolist()))["id"]
    reply = capped.http.post(f"/surrogates/{wide}/predict", content=b'{"x":' + matrix(100_000, 2) + b"}")
    refusal(reply, code="limit_reply_cells")


def test_a_declared_length_past_the_limit_is_refused_before_the_body_is_sent(capped):
    with socket.create_connection(("127.0.0.1", capped.http.base_url.port), 10) as connection:
        connection.sendall(
            b"POST /surrogates HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999999999\r\n\r\n"
        )
        assert connection.recv(4096).startswith(b"HTTP/1.1 413")


def test_limits_are_settings_and_hold_for_a_chunked_body(tmp_path):
    with Server(tmp_path, max_body_bytes=10_000) as server:
        chunks = (b" " * 1000 for _ in range(50))
        refusal(server.http.post("/surrogates", content=chunks), 413, "limit_body_bytes")
        train(server.http, runs())
