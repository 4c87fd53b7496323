"""The Dockerfile, the compose file and the pins agree with each other and with the service."""

import json
import re
import tomllib

import pytest
import sqlalchemy as sa
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from conformal_pce.errors import InputError
from conformal_pce.server.http.access import Access
from conformal_pce.server.settings import Settings
from tests.deploy.recipes import CHECKOUT, compose, in_build_context, instruction, pins_for


def settings_of(service):
    environment = compose()["services"][service]["environment"]
    chosen = {name[5:].lower(): value for name, value in environment.items() if name.startswith("CPCE_")}
    assert chosen.keys() <= Settings.model_fields.keys()
    return Settings(**chosen)


def test_compose_needs_no_variable():
    assert "$" not in json.dumps(compose())


def test_only_the_service_is_published_and_only_on_loopback():
    published = {
        name: service["ports"] for name, service in compose()["services"].items() if "ports" in service
    }
    assert published == {"service": [f"127.0.0.1:8000:{instruction('EXPOSE')}"]}


def test_the_image_wants_a_key_unless_compose_keeps_it_on_loopback():
    command = json.loads(instruction("CMD"))
    host = command[command.index("--host") + 1]
    Access(settings_of("service")).check_bind(host)
    with pytest.raises(InputError, match="CPCE_API_KEYS"):
        Access(Settings.model_construct()).check_bind(host)


@pytest.mark.parametrize("name", ["service", "worker"])
def test_a_container_has_longer_to_stop_than_the_service_takes(name):
    service = compose()["services"][name]
    assert service["init"]
    assert int(service["stop_grace_period"].removesuffix("s")) > settings_of(name).shutdown_seconds


@pytest.mark.parametrize("name", ["service", "worker"])
def test_a_container_is_told_of_the_database_that_compose_creates(name):
    services = compose(POSTGRES_PASSWORD="p@ss/word")["services"]
    environment = services[name]["environment"]
    url = sa.make_url(environment["CPCE_DATABASE_URL"])
    assert services[name]["depends_on"] == {url.host: {"condition": "service_healthy"}}
    assert services[url.host]["environment"] == {
        "POSTGRES_USER": url.username,
        "POSTGRES_PASSWORD": environment["PGPASSWORD"],
        "POSTGRES_DB": url.database,
    }


def test_the_database_is_kept_in_a_named_volume():
    (mount,) = compose()["services"]["database"]["volumes"]
    assert mount.partition(":")[0] in compose()["volumes"]


@pytest.mark.parametrize("path", [".env", ".git/config", "models_store/registry.db", "app/__pycache__/a.pyc"])
def test_secrets_and_data_stay_out_of_the_build_context(path):
    assert not in_build_context(CHECKOUT / path)


def test_every_dependency_is_pinned_by_name_and_version_within_its_bounds():
    lines = pins_for("3.11")
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    document = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    project = document["project"]
    lists = [
        project["dependencies"],
        *project["optional-dependencies"].values(),
        *document["dependency-groups"].values(),
    ]
    for requirement in (Requirement(text) for texts in lists for text in texts):
        pin = pins.get(canonicalize_name(requirement.name))
        assert pin and pin in requirement.specifier, f"{requirement} needs `make pins`"
