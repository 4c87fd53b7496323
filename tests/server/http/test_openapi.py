"""The OpenAPI document is true of the server."""

import copy
import itertools
import subprocess
import sys
from pathlib import Path

import pytest
import schemathesis

from conformal_pce.errors import FACTS
from conformal_pce.server.app import create_app
from conformal_pce.server.settings import Settings
from tests.calls import runs, submit, train
from tests.servers import Server

JSON = "application/json"
DOCUMENT = create_app(Settings.model_construct()).app.openapi()
ROUTES = [(method, path) for path, operations in DOCUMENT["paths"].items() for method in operations]


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    """The examples have names of their own. With no worker, a job stays open to be cancelled."""
    with Server(tmp_path_factory.mktemp("examples"), fit_processes=0) as server:
        server.http.timeout = 60
        yield server.http


@pytest.fixture(scope="module")
def schemas():
    """The document's schemas, closed so that a field which they do not describe is a fault."""
    document = copy.deepcopy(DOCUMENT)
    for shape in document["components"]["schemas"].values():
        if "properties" in shape:
            shape.setdefault("additionalProperties", False)
    return schemathesis.openapi.from_dict(document)


@pytest.fixture
def example_surrogate(http):
    """Two versions of the example. The older has the alias, so that both that and the newer can go."""
    training = ("post", "/surrogates")
    for route in (training, ("put", "/surrogates/{id}/aliases/{alias}"), training):
        next(replies_to_examples(http, *route)).raise_for_status()


def examples_in(holder):
    """Return the examples of a parameter or a body, in either of OpenAPI's two spellings."""
    named = [example["value"] for example in holder.get("examples", {}).values()]
    return [holder["example"], *named] if "example" in holder else named


def linked_bodies(http, method, path):
    """Return the replies that the document gives as bodies for this route."""
    target = f"#/paths/{path.replace('/', '~1')}/{method}"
    bodies = []
    for source_method, source_path in ROUTES:
        responses = DOCUMENT["paths"][source_path][source_method]["responses"].values()
        links = [link for response in responses for link in response.get("links", {}).values()]
        if any(link["operationRef"] == target and link["requestBody"] == "$response.body" for link in links):
            bodies += [reply.json() for reply in replies_to_examples(http, source_method, source_path)]
    return bodies


def example_bodies(http, method, path):
    operation = DOCUMENT["paths"][path][method]
    if "requestBody" not in operation:
        return [None]
    content = operation["requestBody"]["content"]
    with_examples = {media_type for media_type, body in content.items() if examples_in(body)}
    assert with_examples <= {JSON}, "This test sends only JSON, and must learn the other types."
    bodies = examples_in(content[JSON]) + linked_bodies(http, method, path)
    assert bodies, f"{method} {path} takes a body, but has no example of one."
    return bodies


def example_urls(http, method, path):
    if path.startswith("/jobs/"):
        # Only the server can make up a job's id.
        return [submit(http, runs())]
    urls = [path]
    for parameter in DOCUMENT["paths"][path][method].get("parameters", []):
        name = parameter["name"]
        values = examples_in(parameter)
        if parameter["in"] == "path":
            assert values, f"{method} {path} has no example of {name}."
            urls = [url.replace(f"{{{name}}}", value) for url in urls for value in values]
        else:
            assert not values, "This test fills in only paths, and must learn the other parameters."
    return urls


def replies_to_examples(http, method, path):
    for url, body in itertools.product(example_urls(http, method, path), example_bodies(http, method, path)):
        yield http.request(method, url, json=body)


def test_the_server_gives_the_document_that_is_tested_here(http):
    assert http.get("/openapi.json").json() == DOCUMENT


@pytest.mark.usefixtures("example_surrogate")
@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_every_example_of_a_route_gets_a_reply_that_the_document_describes(http, schemas, method, path):
    responses = DOCUMENT["paths"][path][method]["responses"]
    for reply in replies_to_examples(http, method, path):
        assert reply.is_success, reply.text
        media_types = responses[str(reply.status_code)].get("content", {})
        if reply.content or media_types:
            assert reply.headers["content-type"].partition(";")[0] in media_types
        schemas[path][method].validate_response(reply)


def test_a_problem_with_facts_is_one_that_the_document_describes(http, schemas):
    reply = http.post("/surrogates", json={"x": [[1, 2], [3]], "y": [1, 2]})
    assert reply.json()["rows"] == [1]
    schemas["/surrogates"]["post"].validate_response(reply)


@pytest.mark.parametrize("name", ["Notice", "Problem", "JobError"])
def test_the_facts_are_described_as_fields_that_may_be_absent(name):
    shape = DOCUMENT["components"]["schemas"][name]
    assert all(shape["properties"][fact]["description"] for fact in FACTS)
    assert {"severity", *FACTS}.isdisjoint(shape["required"])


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
