"""A queue that runs for months, on a host that is not ours."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.calls import await_state, runs, submit, train
from tests.servers import Server, wait_for

LONG_AGO = "2001-01-01T00:00:00.000Z"
HOME = "Δ"


def finished(http, job):
    return await_state(http, job, "succeeded", "failed", seconds=60)


@pytest.fixture(scope="module")
def folder():
    """Not pytest's own, whose path can be too long for a socket."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


@pytest.fixture(scope="module")
def server(folder):
    with pytest.MonkeyPatch.context() as patch:
        (folder / "tmp").mkdir()
        patch.setenv("TMPDIR", str(folder / "tmp"))
        patch.setenv("PYTHONIOENCODING", "cp1252")
        running = Server(folder / HOME, worker_timeout=2, retention_days=30)
    with running:
        yield running


@pytest.fixture
def http(server):
    return server.http


@pytest.fixture
def sql(http, folder):
    with closing(
        sqlite3.connect(folder / HOME / "models_store" / "registry.db", 30, isolation_level=None)
    ) as plain:
        yield lambda *statement: plain.execute(*statement).fetchall()


def test_a_job_whose_workflow_ended_in_error_is_run_again(http, sql):
    sql(
        "CREATE TRIGGER fault AFTER INSERT ON workflow_status WHEN (SELECT max(beats) FROM jobs WHERE "
        "name = 'stranded') = 0 BEGIN UPDATE workflow_status SET status = 'ERROR' WHERE rowid = NEW.rowid; "
        "UPDATE jobs SET state = 'running', beats = 1, attempts = 1 WHERE name = 'stranded'; END"
    )
    assert finished(http, submit(http, runs(name="stranded")))["error"] is None
    assert sql("SELECT attempts FROM jobs WHERE name = 'stranded'") == [(2,)]


def test_the_queues_rows_are_pruned_and_the_jobs_record_stays(http, sql):
    job = submit(http, runs())
    finished(http, job)
    tables = ("workflow_status", "workflow_input", "workflow_output", "operation_outputs")
    wait_for(lambda: not any(sql(f"SELECT * FROM {table}") for table in tables), 30)
    assert http.get(job).json()["state"] == "succeeded"


def test_only_records_and_keys_older_than_the_retention_expire(http, sql):
    keys = {age: {"Idempotency-Key": age} for age in ("old", "new")}
    jobs = {age: submit(http, runs(), **{"Idempotency-Key": f"{age}-job"}) for age in keys}
    made = {age: train(http, runs(), headers=keys[age])["id"] for age in keys}
    kept, _ = (finished(http, job)["surrogate_id"] for job in jobs.values())
    sql("UPDATE idempotency_keys SET created_at = ? WHERE surrogate_id <> ?", (LONG_AGO, made["new"]))
    sql("UPDATE jobs SET closed_at = ? WHERE surrogate_id = ?", (LONG_AGO, kept))
    wait_for(lambda: http.get(jobs["old"]).status_code == 404, 30)
    assert [train(http, runs(), headers=keys[age])["id"] == made[age] for age in keys] == [False, True]
    assert submit(http, runs(), **{"Idempotency-Key": "new-job"}) == jobs["new"]
    assert http.get(f"/surrogates/{kept}").is_success


def test_the_log_stays_utf8_whatever_the_code_page(server):
    server.http.get("/é😀")
    assert server.await_log("/é😀")


def test_fits_go_on_after_the_temporary_folder_is_cleaned(http, folder):
    assert finished(http, submit(http, runs()))["error"] is None
    shutil.rmtree(folder / "tmp")
    assert finished(http, submit(http, runs()))["error"] is None


def test_fits_run_in_a_folder_with_url_escapes_and_under_a_long_tmpdir(tmp_path, monkeypatch):
    home, temporary = tmp_path / "my%20project ?#", tmp_path / ("long" * 30)
    temporary.mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    with Server(home) as server:
        assert finished(server.http, submit(server.http, runs()))["error"] is None
    assert list(tmp_path.rglob("*.db")) == [home / "models_store" / "registry.db"]
