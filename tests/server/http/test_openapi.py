import subprocess
import sys
from pathlib import Path

import pytest

from tests.calls import runs, train
from tests.servers import Server


def test_every_example_in_the_document_works_in_order(http):
    paths, tried = http.get("/openapi.json").json()["paths"], 0
    for path, operations in paths.items():
        body = (
            operations.get("post", {}).get("requestBody", {}).get("content", {}).get("application/json", {})
        )
        if "example" in body:
            reply = http.post(path.replace("{id}", "example"), json=body["example"])
            assert reply.is_success, (path, reply.text)
            tried += 1
    assert tried >= 2


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_reply_off_its_schema(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(
        '[[operations]]\nexclude-method = "DELETE"\nparameters = { "path.id" = "fuzzed" }\n'
    )
    with Server(tmp_path) as server:
        train(server.http, runs(inputs=1, name="fuzzed"))
        command = [
            *(Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"),
            *("--checks", "not_a_server_error,response_schema_conformance", "--phases", "coverage,fuzzing"),
            *("--max-examples", "25", "--seed", "1", "--generation-database", "none", "--no-color"),
            *("--suppress-health-check", "all", "--request-timeout", "300"),
        ]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
        assert "request failed" not in server.log
