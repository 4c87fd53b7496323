import pytest

from conformal_pce import Client, InputError
from conformal_pce.client import Job


def test_waiting_raises_a_failed_jobs_error_with_its_facts(server, monkeypatch):
    error = {"code": "overflow", "detail": "Too large.", "rows": [3], "remedy": {"degree": 1}}
    monkeypatch.setattr(Job, "status", lambda job: {"state": "failed", "error": error})
    with Client(server.url) as client, pytest.raises(InputError) as raised:
        client.job("failed").wait()
    assert raised.value.facts == {"rows": (3,), "remedy": {"degree": 1}}
