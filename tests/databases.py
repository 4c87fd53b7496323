"""Empty databases of both kinds. CPCE_TEST_POSTGRESQL is the URL of a server on which to create them."""

import os
import uuid
from contextlib import contextmanager

import pytest
import sqlalchemy as sa

KINDS = ("sqlite", "postgresql")


def unavailable(reason):
    """Skip a test that needs something this machine lacks. In CI nothing may be lacking."""
    if os.environ.get("CPCE_TEST_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


@contextmanager
def empty_database(kind, folder, options=""):
    if kind == "sqlite":
        yield f"sqlite:///{folder / 'registry.db'}"
        return
    if not (server := os.environ.get("CPCE_TEST_POSTGRESQL")):
        unavailable("CPCE_TEST_POSTGRESQL names no PostgreSQL server")
    url, name = sa.make_url(server), f"cpce_test_{uuid.uuid4().hex}"
    admin = sa.create_engine(url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT")
    with admin.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name} {options}")
    try:
        yield url.set(database=name).render_as_string(hide_password=False)
    finally:
        with admin.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
        admin.dispose()
