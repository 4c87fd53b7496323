"""Warnings and errors keep their facts in the queue and the registry, and older ones still open."""

import json
import multiprocessing
from contextlib import closing
from ctypes import c_double
from dataclasses import replace

import numpy as np
import pytest

from conformal_pce.common.messages import Notice
from conformal_pce.common.npz import pack, unpack
from conformal_pce.errors import InputError
from conformal_pce.models.options import Options
from conformal_pce.server.http.replies import dumps
from conformal_pce.server.jobs.attempt import run_attempt
from conformal_pce.server.jobs.task import Task
from conformal_pce.server.registry.references import new_id
from conformal_pce.server.registry.schema import jobs, surrogates
from conformal_pce.server.service import training
from conformal_pce.server.service.context import Service
from conformal_pce.server.service.maintenance import prepare
from conformal_pce.server.settings import Settings
from conformal_pce.tables.datasets import as_runs
from conformal_pce.tables.roles.request import Roles
from tests.calls import ASYNC, await_state, runs

EVERY_FACT = {"rows": [3, 7], "inputs": ["Träger"], "outputs": ["mass"], "remedy": {"failed_values": [-1.0]}}


@pytest.fixture
def service(database_url):
    """A registry with no worker, so that a test can play that part."""
    service = Service(Settings(database_url=database_url))
    with closing(service.database), closing(service.models):
        prepare(service.database)
        yield service


def claim_of(service, *warnings, failed_row=None):
    """Queue a fit, and start an attempt at it."""
    body = runs()
    y = np.array(body["y"])
    if failed_row is not None:
        y[failed_row] = np.nan
    sent = replace(as_runs(np.array(body["x"]), y, Roles()), warnings=warnings)
    job = training.train(service, sent, True, Options(degree=2), None, training.Delivery(queued=True))
    return service.jobs.claim(job.id, 1, None)


def as_replied(value):
    return json.loads(dumps(value))


def test_a_failed_job_has_the_facts_of_its_error_and_raises_them_for_a_waiting_request(service):
    claim = claim_of(service)
    service.jobs.fail(claim, InputError("overflow", "Too large.", **EVERY_FACT))
    job = service.jobs.get(claim.job_id)
    assert as_replied(job)["error"] == {"code": "overflow", "detail": "Too large."} | EVERY_FACT
    with pytest.raises(InputError) as raised:
        training.conclude(service, job)
    assert as_replied(raised.value.facts) == EVERY_FACT


def test_text_that_cannot_be_stored_does_not_keep_a_job_from_failing(service):
    claim = claim_of(service)
    service.jobs.fail(claim, InputError("overflow", "It is \ud83d.", rows=[1], inputs=["\ud83d"]))
    error = as_replied(service.jobs.get(claim.job_id))["error"]
    assert error == {"code": "overflow", "detail": "It is ?.", "rows": [1]}


def test_a_job_that_failed_before_errors_had_facts_still_opens(service):
    job_id = claim_of(service).job_id
    with service.database.write() as connection:
        connection.execute(jobs.update().values(state="failed", error='["InputError","overflow","Large."]'))
    job = service.jobs.get(job_id)
    assert as_replied(job)["error"] == {"code": "overflow", "detail": "Large."}
    with pytest.raises(InputError, match="Large"):
        training.conclude(service, job)


def test_a_warning_keeps_its_severity_and_facts_through_the_queue_and_the_registry(service):
    facts = EVERY_FACT | {"remedy": {"failed_values": [np.float64(-1)]}}
    notice = Notice("extrapolation", "Far out.", severity="note", **facts)
    claim = claim_of(service, notice)
    record = service.jobs.task(claim).run(lambda _: None)
    service.jobs.succeed(claim, record)
    expected = {"code": "extrapolation", "message": "Far out.", "severity": "note"} | EVERY_FACT
    assert expected in service.store.describe(record.id)["warnings"]
    assert notice in service.store.load(record.id).warnings


def test_a_warning_that_was_stored_without_a_severity_gets_that_of_its_code(service):
    claim = claim_of(service)
    record = service.jobs.task(claim).run(lambda _: None)
    service.jobs.succeed(claim, record)
    stored = {"code": "extrapolation", "message": "Far out."}
    summary = json.loads(record.summary) | {"warnings": [stored]}
    with service.database.write() as connection:
        connection.execute(surrogates.update().values(summary=json.dumps(summary)))
    assert service.store.describe(record.id)["warnings"] == [stored | {"severity": "caution"}]


def test_a_queued_fit_counts_rows_among_those_that_were_sent_also_if_it_was_queued_without_positions(service):
    task = service.jobs.task(claim_of(service, failed_row=3))
    text, blob = task.encode()
    arrays = unpack(blob)
    del arrays["row_positions"]
    for decoded in (task, Task.decode(text, pack(arrays))):
        assert decoded.recipe.dataset.labels.indices([2, 3]) == (2, 4)


def test_an_error_brings_its_facts_out_of_the_process_of_its_fit(service, database_url):
    """A request would be refused for these folds. Queued unchecked, they are refused by the fit itself."""
    task = service.jobs.task(claim_of(service))
    task = replace(task, recipe=replace(task.recipe, options=Options(solver="lars", folds=41)))
    with service.database.write() as connection:
        job = service.jobs.add(connection, new_id(), task, task.encode())
    progress = multiprocessing.RawValue(c_double)
    arguments = (database_url, service.jobs.claim(job.id, 1, None), progress)
    attempt = multiprocessing.get_context("spawn").Process(target=run_attempt, args=arguments, daemon=True)
    attempt.start()
    attempt.join(120)
    error = service.jobs.get(job.id).error
    assert (error.code, error.remedy) == ("invalid_folds", {"folds": None})


def test_queued_runs_from_a_file_get_the_warnings_of_the_same_runs_in_a_request(http):
    rng = np.random.default_rng(0)
    lines = [",".join(map(str, run)) for run in rng.uniform(1, 2, (80, 3))]
    for failed, diverged in ((2, 5), (42, 47)):
        lines[failed] = lines[failed].rpartition(",")[0] + ","
        lines[diverged] = lines[diverged].rpartition(",")[0] + ",1e9"
    first = "\n".join(["a,b,y", *lines[:40]])
    added = "\n".join(["a,b,y", *lines[40:]])

    def warnings_both_ways(path, file):
        direct = http.post(path, content=file).json()
        job = http.post(path, content=file, headers=ASYNC).headers["location"]
        queued = await_state(http, job, "succeeded", "failed")["surrogate_id"]
        assert http.get(f"/surrogates/{queued}").json()["warnings"] == direct["warnings"]
        return direct["id"], {warning["code"]: warning.get("rows") for warning in direct["warnings"]}

    parent, rows = warnings_both_ways("/surrogates?degree=1", first)
    assert (rows["failed_runs"], rows["diverged_runs"]) == ([2], [5])
    _, rows = warnings_both_ways(f"/surrogates/{parent}/runs", added)
    assert (rows["failed_runs"], rows["diverged_runs"]) == ([2], [7])
