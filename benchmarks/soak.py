"""kill -9 servers, workers and fits while they work, and check that nothing accepted is lost or doubled.

    python -m benchmarks.soak [KILLS] [sqlite] [postgresql]

Each database gets KILLS kills. PostgreSQL needs CPCE_TEST_POSTGRESQL. Servers and workers are forked with
their modules loaded, since importing them would take most of the time.
"""

import math
import multiprocessing
import os
import random
import socket
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from conformal_pce.cli import operation
from tests.calls import ASYNC, await_state, predict, runs
from tests.databases import KINDS, empty_database
from tests.servers import environment, survivors, wait_for

FORKS = multiprocessing.get_context("forkserver")
REQUESTS = [
    ({"solver": "ols"}, {}),
    ({"solver": "ols"}, ASYNC),
    ({"solver": "lars", "folds": 2}, ASYNC),
    ({"solver": "auto", "degree": None, "folds": 2}, {}),
    ({"solver": "auto", "degree": None, "folds": 2}, ASYNC),
]


def run_command(role: str, port: int, variables: dict[str, str], log: Path) -> None:
    os.environ.clear()
    os.environ.update(variables)
    with log.open("a") as stream:
        for descriptor in (1, 2):
            os.dup2(stream.fileno(), descriptor)
    # Otherwise each fit would import this module, as the main one.
    sys.modules["__main__"] = type(sys)("__main__")
    if role == "server":
        operation.serve(port=port)
    else:
        operation.worker()


class Site:
    """One server and one worker, each of which is replaced when it is killed."""

    def __init__(self, url: str, folder: Path, kills: int) -> None:
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.log = folder / "log"
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{self.port}", timeout=600, trust_env=False)
        # No job may fail merely for being the victim too often.
        self._settings = {"database_url": url, "worker_timeout": 2, "job_attempts": 8 + kills}
        self.processes = {role: self._start(role) for role in ("server", "worker")}
        self.orphans: list[psutil.Process] = []

    def _start(self, role: str) -> multiprocessing.process.BaseProcess:
        variables = environment(
            **self._settings, fit_processes=0 if role == "server" else 2, access_log=False
        )
        process = FORKS.Process(target=run_command, args=(role, self.port, variables, self.log))
        process.start()
        return process

    def is_up(self) -> bool:
        assert all(process.is_alive() for process in self.processes.values()), self.log.read_text()[-3000:]
        with suppress(httpx.TransportError):
            return self.http.get("/readyz").is_success
        return False

    def fits(self) -> list[psutil.Process]:
        """The children of the worker's fork server."""
        with suppress(psutil.NoSuchProcess):
            helpers = psutil.Process(self.processes["worker"].pid).children()
            return survivors([fit for helper in helpers for fit in helper.children()])
        return []

    def kill(self, victim: str) -> bool:
        """Return whether there was one to kill."""
        if victim == "fit":
            with suppress(IndexError, psutil.NoSuchProcess):
                self.fits()[0].kill()
                return True
            return False
        self.orphans += psutil.Process(self.processes[victim].pid).children(recursive=True)
        self.processes[victim].kill()
        self.processes[victim].join()
        self.processes[victim] = self._start(victim)
        return True

    def send(self, name: str, fields: dict[str, object], headers: dict[str, str]) -> tuple[str, int]:
        """Repeat a request under one key until it is accepted. Return its Location, and the repeats."""
        body = runs(30, name=name) | fields
        for repeats in range(3000):
            with suppress(httpx.TransportError):
                reply = self.http.post("/surrogates", json=body, headers=headers | {"Idempotency-Key": name})
                if reply.status_code != 503:
                    return reply.raise_for_status().headers["location"], repeats
            assert not self.http.is_closed
            time.sleep(0.2)
        raise TimeoutError(name)


def soak(site: Site, kills: int, pool: ThreadPoolExecutor) -> str:
    rng, sent, done = random.Random(0), {}, Counter[str]()

    def send() -> None:
        name = f"run-{len(sent)}"
        sent[name] = pool.submit(site.send, name, *REQUESTS[len(sent) % len(REQUESTS)])

    while done.total() < kills:
        victim = ("server", "worker", "fit")[done.total() % 3]
        wait_for(site.is_up)
        send()
        if victim == "server":
            send()
        else:
            with suppress(TimeoutError):
                wait_for(site.fits, 6)
        # From within a request or a fit's start, to the storing of its result.
        time.sleep(rng.uniform(0, rng.choice([0.03, 0.3])))
        if victim == "server" or site.fits():
            done[victim] += site.kill(victim)

    for name, reply in sent.items():
        location = reply.result()[0]
        wait_for(site.is_up)
        if location.startswith("/jobs/"):
            job = await_state(site.http, location, "succeeded", "failed", "cancelled", seconds=900)
            assert job["state"] == "succeeded", job
            location = f"/surrogates/{job['surrogate_id']}"
        (only,) = site.http.get("/surrogates", params={"name": name}).json()["items"]
        assert (f"/surrogates/{only['id']}", only["version"]) == (location, 1), only
        (value,) = predict(site.http, name, [1.5, 1.5])["prediction"]
        assert math.isclose(value, math.exp(1.5) / 1.5, rel_tol=0.03), (name, value)
    assert site.http.get("/ui/api/jobs").json() == []
    wait_for(lambda: not survivors(site.orphans), 20, "the orphans to end")
    repeated = sum(reply.result()[1] > 0 for reply in sent.values())
    return (
        f"killed {dict(done)}; {len(sent)} requests, {repeated} of them repeated, made one surrogate each; "
        f"{site.log.read_text().count('recovering a stranded job')} jobs were recovered"
    )


def main(kills: str = "200", *kinds: str) -> None:
    FORKS.set_forkserver_preload(
        ["conformal_pce.server.commands", "conformal_pce.cli", "tests.calls", "tests.databases"]
    )
    for kind in kinds or KINDS:
        with tempfile.TemporaryDirectory() as name, empty_database(kind, Path(name)) as url:
            site, start = Site(url, Path(name), int(kills)), time.monotonic()
            with ThreadPoolExecutor(32) as pool:
                try:
                    print(f"{kind}: {soak(site, int(kills), pool)}, in {time.monotonic() - start:.0f} s")
                except BaseException:
                    print(site.log.read_text()[-5000:])
                    raise
                finally:
                    site.http.close()
                    for process in site.processes.values():
                        process.terminate()
                        process.join()


if __name__ == "__main__":
    main(*sys.argv[1:])
