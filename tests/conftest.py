import os
import sys

# Set before NumPy loads: tests run side by side, and the service computes on one thread too.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")

import pytest

from tests.databases import KINDS, empty_database
from tests.servers import Server

# Container images often set this, and each process that a test starts would then compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server on SQLite, shared by all tests. Use names of your own."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture(scope="session")
def http(server):
    return server.http


@pytest.fixture(params=KINDS)
def database_url(request, tmp_path):
    """An empty database of each kind."""
    with empty_database(request.param, tmp_path) as url:
        yield url


@pytest.fixture
def postgresql_url(tmp_path):
    with empty_database("postgresql", tmp_path) as url:
        yield url
