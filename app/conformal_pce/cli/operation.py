"""Commands for whoever runs the service. Their settings are `CPCE_*` environment variables."""

import os
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer


def serve(
    host: Annotated[
        str, typer.Option(help="Address to listen on. Beyond loopback it needs a key.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Port to listen on. 0 picks a free one.")
    ] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Processes that answer requests.")] = 1,
) -> None:
    """Migrate the database and serve the API."""
    _use_one_blas_thread()
    with ExitStack() as stack:
        if workers > 1:
            # The metrics library reads this when it is imported.
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="cpce-metrics-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        from conformal_pce.server import commands, settings

        commands.serve(settings.load_settings(), host, port, workers)


def worker() -> None:
    """Run fits from the queue, on any host that reaches the database."""
    _use_one_blas_thread()
    from conformal_pce.server import commands, settings

    commands.work(settings.load_settings())


def backup(target: Annotated[Path, typer.Argument(help="The file to create.")]) -> None:
    """Copy the registry to a file, while it is in use."""
    from conformal_pce.server.registry.database import Database
    from conformal_pce.server.service.maintenance import back_up
    from conformal_pce.server.settings import load_settings

    with closing(Database(load_settings().database_url)) as database:
        back_up(database, target)
        print(f"Backed up {database.location} to {target}")


def _use_one_blas_thread() -> None:
    """Requests and fits already run side by side. This must come before NumPy is imported."""
    for library in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(library, "1")
