"""What clients expect of any HTTP server: ignored upgrades, HEAD, `Allow` and trailing slashes."""

import json
import re
import shutil
import socket
import subprocess

import pytest

from tests.calls import predict, refusal, runs, train
from tests.databases import unavailable

OFFER = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"


@pytest.fixture(scope="module")
def reference(http):
    return train(http, runs())["id"]


def request(reference, value, headers=OFFER, chunked=False):
    body = json.dumps({"x": [[value, 1.5]]})
    framing = "Transfer-Encoding: chunked" if chunked else f"Content-Length: {len(body)}"
    body = f"3\r\n{body[:3]}\r\n{len(body) - 3:x}\r\n{body[3:]}\r\n0\r\n\r\n" if chunked else body
    head = f"POST /surrogates/{reference}/predict HTTP/1.1\r\nHost: localhost\r\n{headers}{framing}"
    return f"{head}\r\n\r\n{body}".encode()


def exchange(server, sent, step):
    with socket.create_connection(("127.0.0.1", server.http.base_url.port), timeout=60) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for start in range(0, len(sent), step):
            connection.sendall(sent[start : start + step])
        return connection.makefile("rb").read().decode()


@pytest.mark.parametrize("step", [1, 7, 10**6])
def test_requests_that_offer_an_upgrade_keep_their_bodies_and_their_connection(server, reference, step):
    kinds = [(OFFER, False), (OFFER, True), ("", False), (OFFER, False), ("Connection: close\r\n", True)]
    points = [1.1, 1.2, 1.3, 1.4, 1.5]
    sent = f"GET /healthz HTTP/1.1\r\nHost: localhost\r\n{OFFER}\r\n".encode()
    sent += b"".join(request(reference, value, *kind) for value, kind in zip(points, kinds, strict=True))
    replies = exchange(server, sent, step)
    assert re.findall(r"HTTP/1.1 (\d+)", replies) == ["200"] * 6
    expected = predict(server.http, reference, [[value, 1.5] for value in points])["prediction"]
    assert list(map(float, re.findall(r'"prediction":\[(.*?)\]', replies))) == pytest.approx(expected)


def test_a_broken_body_after_an_offer_is_refused(server, reference):
    broken = request(reference, 1.5, chunked=True).replace(b"0\r\n\r\n", b"zz\r\n\r\n")
    assert re.findall(r"HTTP/1.1 (\d+)", exchange(server, broken, 10**6)) == ["400"]


def test_curl_with_http2_sends_a_large_body(server, reference):
    body = json.dumps({"x": [[1.23456789, 1.5]] * 80_000})
    command = [shutil.which("curl") or unavailable("curl is not installed"), "--http2", "--noproxy", "*"]
    url = f"{server.url}/surrogates/{reference}/predict"
    reply = subprocess.check_output([*command, "-sf", "-d", "@-", url], input=body, text=True)
    assert len(json.loads(reply)["upper"]) == 80_000


@pytest.mark.parametrize(
    "path",
    ["/healthz", "/Info", "/surrogates/{}", "/surrogates/{}/export", "/surrogates/none", "/ui/static/api.js"],
)
def test_head_gives_the_headers_of_get(http, reference, path):
    head, get = (http.request(method, path.format(reference)) for method in ("HEAD", "GET"))
    assert (head.status_code, head.content) == (get.status_code, b"")
    assert all(head.headers[name] == get.headers[name] for name in ("content-type", "content-length"))


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/surrogates", "GET, HEAD, POST"),
        ("/surrogates/a", "DELETE, GET, HEAD"),
        ("/surrogates/a/predict/", "POST"),
        ("/jobs/a", "DELETE, GET, HEAD"),
        ("/ui/static/api.js", "GET, HEAD"),
    ],
)
def test_a_refused_method_lists_all_that_are_allowed(http, path, allowed):
    reply = http.patch(path)
    refusal(reply, 405)
    assert reply.headers["allow"] == allowed


def test_a_trailing_slash_is_served_with_no_redirect(http):
    created = http.post("/surrogates/", json=runs())
    assert created.status_code == 201
    assert http.post(f"{created.headers['location']}/predict/", json={"x": [[1.5, 1.5]]}).status_code == 200
    assert {http.get(path).status_code for path in ("/docs/", "/ui/", "/healthz/", "/Info/")} == {200}
    refusal(http.get("/ui/static"), 404)
