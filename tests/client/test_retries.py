"""The client behind a loopback proxy that refuses requests or loses replies."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from conformal_pce import Client, errors
from conformal_pce.client import transport
from tests.calls import runs, unique_name

LOSE_THE_REPLY = object()


@pytest.fixture
def proxy(http, monkeypatch):
    """Each request meets the next of `faults`: a status with headers, a lost reply, or None."""
    state = SimpleNamespace(faults=[], requests=[], paths=[], pauses=[])

    class Handler(BaseHTTPRequestHandler):
        def serve(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            state.requests.append(self.headers)
            state.paths.append(self.path)
            fault = state.faults.pop(0) if state.faults else None
            if isinstance(fault, tuple):
                (status, headers), content = fault, b"<html>"
            else:
                reply = http.request(self.command, self.path, content=body, headers=dict(self.headers))
                status, headers, content = reply.status_code, {}, reply.content
            if fault is not LOSE_THE_REPLY:
                self.send_response_only(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(content)

        do_GET = do_POST = do_DELETE = serve

    monkeypatch.setattr(transport, "time", SimpleNamespace(sleep=state.pauses.append))
    with HTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=(0.01,)).start()
        with Client(f"http://127.0.0.1:{listener.server_port}", "secret", retries=3) as state.client:
            yield state
        listener.shutdown()


def test_lost_replies_make_one_surrogate_and_delete_one(proxy):
    name = unique_name()
    proxy.client.train(**runs(name=name))
    proxy.faults += [LOSE_THE_REPLY] * 2
    second = proxy.client.train(**runs(name=name))
    proxy.faults += [LOSE_THE_REPLY]
    third = second.add_runs([[1.5, 1.5]], [3.0])
    proxy.faults += [LOSE_THE_REPLY]
    third.delete()
    assert [found.version for found in proxy.client.surrogates(name)] == [2, 1]
    assert len({request["idempotency-key"] for request in proxy.requests[:6]}) == 3


def test_a_retry_waits_as_long_as_the_server_asks(proxy):
    proxy.faults += [(429, {"Retry-After": "7"}), (503, {"Retry-After": "Wed, 21 Oct 2015 07:28:00 GMT"})]
    assert list(proxy.client.surrogates(unique_name())) == []
    assert proxy.pauses == [7, pytest.approx(0.5, rel=0.25)]
    assert proxy.requests[-1]["authorization"] == "Bearer secret"


@pytest.mark.parametrize(
    ("fault", "kind", "tries"),
    [
        ((502, {}), errors.UnavailableError, 4),
        (LOSE_THE_REPLY, errors.UnavailableError, 4),
        ((503, {"Retry-After": "3600"}), errors.UnavailableError, 1),
        ((401, {}), errors.AccessError, 1),
        ((500, {}), errors.Error, 1),
        ((200, {}), errors.Error, 1),
    ],
)
def test_only_passing_faults_are_retried_and_only_so_often(proxy, fault, kind, tries):
    proxy.faults += [fault] * 9
    with pytest.raises(kind) as raised:
        proxy.client.get("anything")
    assert (type(raised.value), len(proxy.requests)) == (kind, tries)


def test_an_interrupt_cancels_the_fit(proxy, http):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        proxy.client.train(**runs(300, inputs=6, degree=None), progress=interrupt)
    assert http.get(proxy.paths[-1]).json()["state"] == "cancelled"


def test_a_bad_address_or_key_is_refused_and_no_secret_is_shown():
    with pytest.raises(errors.InputError, match="URL"):
        Client("127.0.0.1:8000")
    with pytest.raises(errors.InputError, match="control character"):
        Client("http://127.0.0.1", "two\nlines")
    assert "secret" not in repr(Client("http://user:secret@127.0.0.1", "secret"))
