"""Runs the processes of a deployment: the HTTP server, and workers for the queue."""

import gc
import signal
import socket
import threading
import time
from contextlib import ExitStack, closing
from typing import Any

import uvicorn
from starlette.types import ASGIApp
from uvicorn.supervisors import Multiprocess

from conformal_pce.common.processes import exit_soon, exit_with_parent
from conformal_pce.errors import InputError
from conformal_pce.server import logs
from conformal_pce.server.app import create_app
from conformal_pce.server.http.access import Access
from conformal_pce.server.http.protocol import Http1Only
from conformal_pce.server.jobs.worker import Worker
from conformal_pce.server.registry.database import Database
from conformal_pce.server.service.maintenance import prepare
from conformal_pce.server.settings import Settings, load_settings

UVICORN_SETTINGS: dict[str, Any] = {
    "http": Http1Only,
    "ws": "none",
    "log_config": None,
    "access_log": False,
    "server_header": False,
    "proxy_headers": False,
    "timeout_keep_alive": 75,
    # Importing SciPy from a cluster's network file system can outlast the default.
    "timeout_worker_healthcheck": 60,
}


def serve(settings: Settings, host: str, port: int, workers: int) -> None:
    """Migrate, then serve until a signal says to stop. Requests in hand are finished first."""
    Access(settings).check_bind(host)
    logs.configure()
    location = _prepare(settings)
    config = uvicorn.Config(
        f"{__name__}:{application.__name__}",
        factory=True,
        workers=workers,
        timeout_graceful_shutdown=settings.shutdown_seconds,
        **UVICORN_SETTINGS,
    )
    # Once it has drained, uvicorn raises the signal again. By default that would skip the worker's exit.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(host, port))
        if settings.fit_processes:
            stack.enter_context(Worker(settings))
            stack.callback(exit_soon)
        address = f"[{host}]" if ":" in host else host
        bound_port = listener.getsockname()[1]
        print(f"conformal-pce serves http://{address}:{bound_port}", flush=True)
        print(f"The registry is {location}", flush=True)
        if workers == 1:
            uvicorn.Server(config).run([listener])
        else:
            Multiprocess(config, sockets=[listener]).run()


def work(settings: Settings) -> None:
    """Migrate, then run fits from the queue until a signal says to stop."""
    if not settings.fit_processes:
        raise InputError("invalid_setting", "A worker needs CPCE_FIT_PROCESSES of at least 1.")
    logs.configure()
    location = _prepare(settings)
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    with Worker(settings):
        print(f"conformal-pce works on the queue of {location}", flush=True)
        # On Windows, Ctrl-C interrupts a sleep but not a wait for an event.
        while not stopping.is_set():
            time.sleep(0.2)
        exit_soon()


def application() -> ASGIApp:
    """Build the app in a serving process."""
    exit_with_parent()
    logs.configure()
    app = create_app(load_settings(), exit_soon)
    # Collections would otherwise walk every imported module, which stalls requests for tens of ms.
    gc.freeze()
    return app


def _stop(*_: object) -> None:
    raise SystemExit(0)


def _prepare(settings: Settings) -> str:
    with closing(Database(settings.database_url)) as database:
        prepare(database)
        return database.location


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        message = f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another --host or --port."
        raise InputError("cannot_listen", message) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
