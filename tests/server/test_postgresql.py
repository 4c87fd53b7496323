"""PostgreSQL as a company runs it: behind a pooler, shared with others, and with few rights."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import psycopg
import pytest
import sqlalchemy as sa

from conformal_pce.errors import StorageError
from conformal_pce.server.registry.database import Database
from conformal_pce.server.service.maintenance import back_up
from tests.calls import await_state, predict, refusal, runs, submit, train
from tests.databases import empty_database, unavailable
from tests.servers import Process, Server, environment, wait_for

PASSWORD = "s3cret"


def execute(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def changed(url, **parts):
    return sa.make_url(url)._replace(**parts).render_as_string(hide_password=False)


def backup(url, folder):
    if not shutil.which("pg_restore"):
        unavailable("the PostgreSQL client is not installed")
    with closing(Database(url)) as database:
        back_up(database, folder / "copy")
    return folder / "copy"


@contextmanager
def plain_role(url):
    """Yield a role with no rights of its own, and its URL."""
    role = f"cpce_test_{uuid.uuid4().hex}"
    execute(url, f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'")
    try:
        yield role, changed(url, username=role, password=PASSWORD)
    finally:
        execute(url, f"DROP OWNED BY {role} CASCADE; DROP ROLE {role}")


@contextmanager
def pgbouncer(url):
    """Yield the URL of a pooler that gives each transaction another session."""
    if not (program := shutil.which("pgbouncer", path=os.environ["PATH"] + ":/usr/sbin")):
        unavailable("PgBouncer is not installed")
    target = sa.make_url(url)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile("w+") as log:
        (folder := Path(name)).chmod(0o755)
        (folder / "users").write_text(f'"{target.username}" "{target.password or PASSWORD}"\n')
        (folder / "ini").write_text(
            f"[databases]\n{target.database} = host={target.host} port={target.port or 5432}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"pool_mode = transaction\nserver_round_robin = 1\nauth_type = md5\nauth_file = {folder}/users\n"
        )
        user = ["--user", "nobody"] if os.geteuid() == 0 else []
        with subprocess.Popen([program, *user, folder / "ini"], stderr=log) as pooler:
            try:
                wait_for(lambda: b"process up" in os.pread(log.fileno(), 10_000, 0), 10, "PgBouncer")
                yield changed(url, host="127.0.0.1", port=port, password=target.password or PASSWORD)
            finally:
                pooler.kill()


@pytest.fixture(scope="module")
def company(tmp_path_factory):
    """A server and a worker that start together, behind PgBouncer, beside another program's tables."""
    folder = tmp_path_factory.mktemp("company")
    with ExitStack() as stack:
        url = stack.enter_context(empty_database("postgresql", folder))
        execute(url, "CREATE TABLE notifications AS SELECT 'theirs' AS text; CREATE TABLE queues ()")
        pooled = stack.enter_context(pgbouncer(url))
        worker = stack.enter_context(Process(folder, "worker", database_url=pooled))
        server = stack.enter_context(Server(folder, database_url=pooled, fit_processes=0))
        worker.await_log("works on the queue")
        yield SimpleNamespace(server=server, worker=worker, url=url, pooled=pooled)


def test_requests_and_jobs_work_behind_pgbouncer(company):
    http = company.server.http
    with ThreadPoolExecutor(4) as pool:
        versions = pool.map(lambda _: train(http, runs(name="pooled"))["version"], range(30))
        assert sorted(versions) == list(range(1, 31))
    for job in [submit(http, runs()) for _ in range(6)]:
        assert await_state(http, job, "succeeded", "failed", seconds=60)["error"] is None
    assert "prepared statement" not in company.server.log + company.worker.log


def test_the_queue_and_a_backup_leave_other_programs_tables_and_sessions_alone(company, tmp_path):
    assert execute(company.url, "SELECT * FROM notifications") == [("theirs",)]
    listing = subprocess.check_output(["pg_restore", "--list", backup(company.url, tmp_path)], text=True)
    assert "surrogates" in listing
    assert "notifications" not in listing
    with pytest.raises(StorageError, match="pooler in transaction mode"):
        backup(company.pooled, tmp_path / "pooled")


def test_a_wrong_url_or_a_missing_right_is_named_at_the_start(postgresql_url, monkeypatch):
    # pg_virtualenv sets this, and it would stand in for the name that one URL lacks.
    monkeypatch.delenv("PGDATABASE", raising=False)
    program = (
        "import os, sys\nfrom conformal_pce.cli import main\nurls, sys.argv[1:] = sys.argv[1:], ['worker']\n"
        "for os.environ['CPCE_DATABASE_URL'] in urls:\n"
        "    try: main()\n    except SystemExit as end: print(end.code)"
    )
    execute(postgresql_url, "REVOKE CREATE ON SCHEMA public FROM PUBLIC; CREATE TABLE jobs (title text)")
    with pgbouncer(postgresql_url) as pooled, plain_role(postgresql_url) as (_, limited):
        cases = {
            changed(pooled, password=f"not-{PASSWORD}"): "refused the user or the password",
            f"{pooled}?options=-csearch_path%3Down": "ALTER ROLE",
            changed(limited, username="cpce_test_nobody"): "refused the user or the password",
            changed(limited, database="cpce_test_absent"): "database does not exist",
            changed(limited, database=None): "lacks the database's name",
            limited: "permission denied for schema public. The registry's user lacks a right",
            f"{limited}?options=-csearch_path%3Dabsent": "a schema in its search path",
            postgresql_url: '"jobs" already exists. Another program',
        }
        command = [sys.executable, "-c", program, *cases]
        done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=120)
    assert "Traceback" not in done.stderr
    assert PASSWORD not in done.stdout + done.stderr
    for line, expected in zip(done.stdout.splitlines(), cases.values(), strict=True):
        assert expected in line


@pytest.fixture(scope="module")
def tenant(tmp_path_factory):
    """A server whose role has one schema of a WIN1252 database, with others' tables that it cannot read."""
    folder = tmp_path_factory.mktemp("tenant")
    options = "ENCODING 'WIN1252' LOCALE 'C' TEMPLATE template0"
    with empty_database("postgresql", folder, options) as url, plain_role(url) as (role, limited):
        execute(url, f"CREATE SCHEMA AUTHORIZATION {role}; CREATE TABLE wages (id serial)")
        execute(url, f"CREATE TABLE {role}.secrets (id serial)")
        with Server(folder, database_url=limited) as server:
            yield server.http, limited, role


def test_a_win1252_database_keeps_any_column_name(tenant):
    http = tenant[0]
    inputs = ["ΔT", "\N{MATHEMATICAL ITALIC SMALL SIGMA}"]
    body = runs(name="Träger", outputs=["温度"]) | {"inputs": inputs}
    queued = await_state(http, submit(http, body), "succeeded", "failed")["surrogate_id"]
    for identifier in (queued, train(http, body)["id"]):
        assert [own["name"] for own in http.get(f"/surrogates/{identifier}").json()["inputs"]] == inputs
        assert predict(http, identifier, {name: [1] for name in inputs})["outputs"] == ["温度"]
    assert "encoding" in refusal(http.post("/surrogates", json=runs(name="Δp")), 422, "invalid_name")


def test_a_backup_needs_no_right_to_others_tables(tenant, postgresql_url, tmp_path):
    http, url, schema = tenant
    kept = train(http, runs())["id"]
    subprocess.run(
        ["pg_restore", "--no-owner", f"--dbname={postgresql_url}", backup(url, tmp_path)], check=True
    )
    assert (kept,) in execute(postgresql_url, f"SELECT id FROM {schema}.surrogates")
    assert not execute(postgresql_url, "SELECT FROM pg_tables WHERE tablename IN ('wages', 'secrets')")
