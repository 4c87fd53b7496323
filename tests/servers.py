"""Real `cpce` processes for tests and benchmarks."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from conformal_pce.common.codes import registry

# CPCE_TEST_PROGRAM names another installation's `cpce`, so that the same tests can check a built wheel.
CPCE = os.environ.get("CPCE_TEST_PROGRAM") or str(Path(sys.executable).with_name("cpce"))


def wait_for(condition, seconds=60, what="the condition"):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.05)
    return value


def environment(**settings):
    """This process's environment, with exactly these CPCE_* settings."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("CPCE_")}
    return kept | {f"CPCE_{name.upper()}": str(value) for name, value in settings.items()}


def require_registered(reply):
    """Every refusal that any test meets has a code and a status that the registry lists."""
    if reply.headers.get("content-type") == "application/problem+json" and reply.read():
        code = reply.json()["code"]
        assert reply.status_code in registry("errors")[code].statuses, code


class Process:
    """A `cpce` command running in `folder`. Keyword arguments are settings, such as api_keys="k"."""

    def __init__(self, folder, *arguments, program=(CPCE,), **settings):
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self._log = folder / f"cpce-{time.time_ns()}.log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*program, *arguments], cwd=folder, env=environment(**settings), stdout=log, stderr=log
            )

    @property
    def log(self):
        return self._log.read_text()

    def await_log(self, pattern):
        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.log)
            if ended and not match:
                raise RuntimeError(f"cpce ended early:\n{self.log}")
            return match

        return wait_for(found, 120, pattern)

    def descendants(self):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(self.process.pid).children(recursive=True)
        return []

    def kill(self):
        """kill -9 this process alone. Return the descendants that it had."""
        descendants = self.descendants()
        self.process.kill()
        self.process.wait()
        return descendants

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(40)
        except subprocess.TimeoutExpired:
            self.kill()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Server(Process):
    """`cpce serve` on a free loopback port, with an httpx client in `http`."""

    def __init__(self, folder, *arguments, **settings):
        super().__init__(folder, "serve", "--port", "0", *arguments, **settings)
        self.url = "http://127.0.0.1:" + self.await_log(r"serves http://\S+:(\d+)")[1]
        hooks = {"response": [require_registered]}
        self.http = httpx.Client(base_url=self.url, timeout=600, trust_env=False, event_hooks=hooks)
        self.http.get("/healthz").raise_for_status()

    def stop(self):
        self.http.close()
        return super().stop()


class Worker(Process):
    """`cpce worker`, once it is taking jobs."""

    def __init__(self, folder, **settings):
        super().__init__(folder, "worker", **settings)
        self.await_log("works on the queue")


def survivors(processes):
    """Those of these processes that are still running."""

    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    return [process for process in processes if running(process)]
