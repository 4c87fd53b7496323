from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

from tests.calls import ASYNC, await_state, predict, refusal, runs, slow_runs, submit, train, unique_name
from tests.servers import Server, Worker, survivors, wait_for


def fit_processes(worker):
    """The fits are the children of the worker's fork server."""
    found = []
    for process in survivors(worker.descendants()):
        with suppress(psutil.NoSuchProcess):
            found += [process] if process.ppid() != worker.process.pid else []
    return found


def test_a_queued_fit_makes_the_same_surrogate_as_a_direct_one(http):
    body = runs(name=unique_name())
    body["y"][3] = None
    job = await_state(http, submit(http, body), "succeeded", "failed")
    assert (job["state"], job["progress"], job["error"]) == ("succeeded", 1, None)
    queued, direct = http.get(f"/surrogates/{job['surrogate_id']}").json(), train(http, body)
    assert {key for key in direct if direct[key] != queued[key]} == {"id", "version", "created_at"}
    assert predict(http, queued["id"], [1, 2])["upper"] == predict(http, direct["id"], [1, 2])["upper"]
    refusal(http.delete(f"/jobs/{job['id']}"), 409, "job_finished")


def test_a_long_fit_with_no_preference_waits_and_answers_201(http):
    assert train(http, slow_runs(2100))["terms"] == 2002


def test_bad_input_is_refused_at_once_rather_than_queued(http):
    refusal(http.post("/surrogates", json=runs(degree=20), headers=ASYNC), code="too_few_rows")
    refusal(http.get("/jobs/nothing"), 404, "job_not_found")


def test_a_fit_that_refuses_its_input_fails_its_job_with_the_reason(http):
    marginal = {"type": "normal", "mean": 0, "std": 1}
    body = {
        "x": [-1, 0, 1, 2, 1e100],
        "y": [1, 2, 3, 4, 6],
        "degree": 3,
        "inputs": [{"distribution": marginal}],
    }
    assert await_state(http, submit(http, body), "failed", "succeeded")["error"]["code"] == "overflow"


def test_a_retry_finds_the_first_job(http):
    body, key = runs(name=unique_name()), {"Idempotency-Key": unique_name()}
    assert submit(http, body, **key) == submit(http, body, **key)
    assert train(http, body, headers=key)["version"] == 1


def test_cancelling_ends_the_fits_process_and_stores_nothing(database_url, tmp_path):
    with Server(tmp_path, database_url=database_url, fit_processes=1, queued_jobs=2) as server:
        running, waiting = submit(server.http, slow_runs(20_000)), submit(server.http, runs())
        full = server.http.post("/surrogates", json=runs(), headers=ASYNC)
        refusal(full, 503, "queue_full")
        assert full.headers["retry-after"]
        fits = wait_for(lambda: fit_processes(server))
        assert [server.http.delete(job).json()["state"] for job in (waiting, running)] == ["cancelled"] * 2
        wait_for(lambda: not survivors(fits), 10)
        last = await_state(server.http, submit(server.http, runs()), "succeeded")
        assert [item["id"] for item in server.http.get("/surrogates").json()["items"]] == [
            last["surrogate_id"]
        ]


@pytest.mark.slow
def test_a_job_that_keeps_killing_its_process_ends_as_failed(database_url, tmp_path):
    with Server(tmp_path, database_url=database_url, job_attempts=3) as server:
        job, killed = submit(server.http, slow_runs(20_000)), set()

        def kill_fits():
            for process in fit_processes(server):
                process.kill()
                killed.add(process.pid)
            return server.http.get(job).json()["error"]

        assert wait_for(kill_fits)["code"] == "job_crashed"
        assert len(killed) == 3


@pytest.mark.slow
def test_a_job_that_keeps_killing_its_worker_ends_as_failed(database_url, tmp_path):
    settings = {"database_url": database_url, "job_attempts": 2, "worker_timeout": 2}
    with Server(tmp_path, database_url=database_url, fit_processes=0) as server:
        job = submit(server.http, slow_runs(20_000))
        for _ in range(2):
            with Worker(tmp_path, **settings) as worker:
                worker.await_log("job started")
                worker.kill()
        with Worker(tmp_path, **settings):
            assert await_state(server.http, job, "failed", "succeeded")["error"]["code"] == "job_crashed"


@pytest.mark.slow
def test_a_worker_that_is_stopped_hands_its_job_back_at_no_cost(database_url, tmp_path):
    settings = {"database_url": database_url, "job_attempts": 1, "worker_timeout": 600}
    with Server(tmp_path, database_url=database_url, fit_processes=0) as server:
        job = submit(server.http, slow_runs())
        with Worker(tmp_path, **settings) as worker:
            wait_for(lambda: fit_processes(worker))
            assert worker.stop() == 0
        assert server.http.get(job).json()["state"] == "queued"
        with Worker(tmp_path, **settings):
            assert await_state(server.http, job, "failed", "succeeded")["state"] == "succeeded"


@pytest.mark.slow
def test_two_replicas_and_two_workers_act_as_one_service(database_url, tmp_path):
    replica = {"database_url": database_url, "fit_processes": 0}
    settings = {"database_url": database_url, "worker_timeout": 3}
    with Server(tmp_path, **replica) as one, Server(tmp_path, **replica) as other:
        with Worker(tmp_path, **settings) as doomed, Worker(tmp_path, **settings) as spare:

            def train_somewhere(number):
                http, body = (one, other)[number % 2].http, runs(seed=number, name="shared")
                if number % 4 < 2:
                    return train(http, body)["version"]
                made = await_state(http, submit(http, body), "succeeded")["surrogate_id"]
                return http.get(f"/surrogates/{made}").json()["version"]

            with ThreadPoolExecutor(20) as pool:
                assert sorted(pool.map(train_somewhere, range(20))) == list(range(1, 21))

            job = submit(one.http, slow_runs())
            started = f'"job started".*{job[-32:]}'
            wait_for(lambda: job[-32:] in doomed.log + spare.log)
            if job[-32:] in spare.log:
                doomed, spare = spare, doomed
            wait_for(lambda: fit_processes(doomed))
            orphans = doomed.kill()
            made = await_state(other.http, job, "succeeded", "failed")["surrogate_id"]
            assert spare.await_log(started)
            assert predict(one.http, made, [1.5] * 9) == predict(other.http, made, [1.5] * 9)
            assert not survivors(orphans)

        old = predict(other.http, "shared", [1, 1])["surrogate_id"]
        new = train(one.http, runs(name="shared"))["id"]
        wait_for(lambda: predict(other.http, "shared", [1, 1])["surrogate_id"] == new, 2)
        one.http.delete(f"/surrogates/{new}")
        wait_for(lambda: predict(other.http, "shared", [1, 1])["surrogate_id"] == old, 2)
