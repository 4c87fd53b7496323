"""kill -9 at random moments. CPCE_TEST_KILLS=50 runs the long form."""

import math
import os
import random
import threading
import time
from contextlib import suppress

import httpx
import pytest

from tests.calls import ASYNC, await_state, predict, runs
from tests.servers import Server, Worker, survivors, wait_for

KILLS = int(os.environ.get("CPCE_TEST_KILLS", "4"))
BODIES = [
    (runs(), {}),
    (runs(), ASYNC),
    (runs(2500, inputs=6, degree=6), {}),
    (runs(2500, inputs=6, degree=6), ASYNC),
]


def send_work(url, turn, accepted):
    def send(number, body, headers):
        name = f"run-{turn}-{number}"
        with suppress(httpx.TransportError):
            reply = httpx.post(
                f"{url}/surrogates", json=body | {"name": name}, headers=headers, timeout=600, trust_env=False
            )
            accepted[name] = reply.status_code, reply.headers.get("location")

    threads = [threading.Thread(target=send, args=(number, *pair)) for number, pair in enumerate(BODIES)]
    for thread in threads:
        thread.start()
    return threads


@pytest.mark.slow
def test_every_accepted_request_ends_as_exactly_one_whole_surrogate(database_url, tmp_path):
    rng, accepted, senders, children = random.Random(0), {}, [], []
    settings = {"database_url": database_url, "worker_timeout": 3}
    running = {kind: kind(tmp_path, **settings) for kind in (Server, Worker)}
    try:
        for turn in range(KILLS):
            senders += send_work(running[Server].url, turn, accepted)
            time.sleep(rng.uniform(0, rng.choice([0.3, 4])))
            victim = (Server, Worker)[turn % 2]
            children += running[victim].kill()
            running[victim] = victim(tmp_path, **settings)
        for sender in senders:
            sender.join()
        http = running[Server].http
        assert {status for status, _ in accepted.values()} == {201, 202}
        for status, location in accepted.values():
            assert (
                status == 201
                or await_state(http, location, "succeeded", "failed", seconds=900)["error"] is None
            )
        stored = http.get("/surrogates", params={"limit": 1000}).json()["items"]
        assert set(accepted) <= {item["name"] for item in stored}
        assert {item["version"] for item in stored} == {1}
        for item in stored:
            answer = predict(http, item["id"], [1.5] * len(item["inputs"]))
            assert answer["prediction"] == pytest.approx([math.exp(1.5) / 1.5], rel=0.03)
        wait_for(lambda: not survivors(children), 20, "the orphans to end")
    finally:
        for process in running.values():
            process.stop()
