"""The Dockerfile, the compose file and the pins agree with each other and with the service."""

import ipaddress
import json
import re
import tomllib

import pytest
import sqlalchemy as sa
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

from conformal_pce.errors import AccessError, InputError
from conformal_pce.server.http.access import FULL, READ_ONLY, Access
from conformal_pce.server.http.routes import health
from conformal_pce.server.settings import Settings
from tests.deploy.recipes import CHECKOUT, compose, in_build_context, instruction, pins_for

OUR_SERVICES = [name for name, service in compose()["services"].items() if "build" in service]
IMAGE_PYTHON = re.match(r"python:(\d+\.\d+)", instruction("FROM"))[1]


def settings_of(name, **variables):
    """The settings that a container gets from the compose file, and none from this machine."""
    environment = compose(**variables)["services"][name]["environment"]
    chosen = {
        variable.removeprefix("CPCE_").lower(): value
        for variable, value in environment.items()
        if variable.startswith("CPCE_")
    }
    assert chosen.keys() <= Settings.model_fields.keys()
    return Settings(**(dict(Settings.model_construct()) | chosen))


def command_of(name):
    return compose()["services"][name].get("command") or json.loads(instruction("CMD"))


def flag_of_the_image(flag):
    command = json.loads(instruction("CMD"))
    return command[command.index(flag) + 1]


def test_the_variables_of_compose_and_their_defaults_are_those_of_the_manual():
    in_the_file = set(re.findall(r"\$\{?(\w+)(:-[^}]*)?", (CHECKOUT / "docker-compose.yml").read_text()))
    manual = (CHECKOUT / "docs" / "deployment.md").read_text()
    table = manual.partition("| Variable | Default |")[2].partition("\n\n")[0]
    in_the_manual = {
        (variable, f":-{default}")
        for variables, default in re.findall(r"^\| (`.*?`) \| (?:`(.*?)`|none) \|", table, re.MULTILINE)
        for variable in re.findall(r"\w+", variables)
    }
    assert in_the_file == in_the_manual


def test_whatever_compose_publishes_without_a_secret_stays_on_loopback():
    for name, service in compose()["services"].items():
        for mapping in service.get("ports", []):
            address = mapping.split(":")[0] if mapping.count(":") == 2 else "0.0.0.0"
            assert ipaddress.ip_address(address).is_loopback, name


def test_the_port_that_the_image_serves_is_the_one_exposed_checked_and_published():
    (mapping,) = compose(CPCE_PORT="9999")["services"]["service"]["ports"]
    published = mapping.rpartition(":")[2]
    checked = re.search(r"HTTPConnection\('[^']+', (\d+)", instruction("HEALTHCHECK"))[1]
    assert {published, checked, instruction("EXPOSE")} == {flag_of_the_image("--port")}


def test_the_image_wants_a_key_unless_compose_keeps_it_on_loopback():
    host = flag_of_the_image("--host")
    Access(settings_of("service")).check_bind(host)
    with pytest.raises(InputError, match="CPCE_API_KEYS"):
        Access(Settings.model_construct()).check_bind(host)


def test_other_containers_reach_the_service_by_its_name_and_by_no_foreign_one():
    (name,) = (name for name in OUR_SERVICES if "serve" in command_of(name))
    access = Access(settings_of(name))
    access.check("GET", "/surrogates", {b"host": name.encode()})
    with pytest.raises(AccessError):
        access.check("GET", "/surrogates", {b"host": b"elsewhere.example"})


def test_the_keys_that_a_user_sets_reach_the_service():
    access = Access(settings_of("service", CPCE_API_KEYS="full", CPCE_READ_ONLY_KEYS="reader"))
    assert access.check("GET", "/surrogates", {b"authorization": b"Bearer full"}) == FULL
    assert access.check("GET", "/surrogates", {b"authorization": b"Bearer reader"}) == READ_ONLY


def test_the_health_check_asks_a_route_that_needs_no_key():
    method, path = re.search(r"request\('(\w+)', '(.*?)'\)", instruction("HEALTHCHECK")).groups()
    assert any(route.path == path and method in route.methods for route in health.router.routes)
    Access(settings_of("service", CPCE_API_KEYS="full")).check(method, path, {})


@pytest.mark.parametrize("name", OUR_SERVICES)
def test_only_a_container_that_serves_http_keeps_the_images_health_check(name):
    is_checked = not compose()["services"][name].get("healthcheck", {}).get("disable")
    assert is_checked == ("serve" in command_of(name))


def test_some_container_runs_the_queued_fits():
    assert any(settings_of(name).fit_processes for name in OUR_SERVICES)


@pytest.mark.parametrize("name", OUR_SERVICES)
def test_a_container_has_longer_to_stop_than_the_service_takes(name):
    grace_period = compose()["services"][name].get("stop_grace_period", "10s")
    assert int(grace_period.removesuffix("s")) > settings_of(name).shutdown_seconds


@pytest.mark.parametrize("name", OUR_SERVICES)
def test_a_container_waits_for_and_can_log_in_to_the_database_that_compose_creates(name):
    services = compose(POSTGRES_PASSWORD="p@ss/word")["services"]
    environment = services[name]["environment"]
    url = sa.make_url(environment["CPCE_DATABASE_URL"])
    created = services[url.host]["environment"]
    assert services[name]["depends_on"][url.host]["condition"] == "service_healthy"
    assert url.username == created["POSTGRES_USER"]
    assert url.database == created["POSTGRES_DB"]
    assert (url.password or environment["PGPASSWORD"]) == created["POSTGRES_PASSWORD"] == "p@ss/word"


def test_a_named_volume_is_where_this_version_of_postgresql_keeps_its_data():
    database = compose()["services"]["database"]
    version = int(re.match(r"postgres:(\d+)", database["image"])[1])
    folder = "/var/lib/postgresql/data" if version < 18 else "/var/lib/postgresql"
    volumes = {target: source for source, target in (mount.split(":") for mount in database["volumes"])}
    assert volumes.get(folder) in compose()["volumes"]


def test_the_images_python_is_one_that_the_package_allows():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    assert IMAGE_PYTHON in SpecifierSet(project["requires-python"])


@pytest.mark.parametrize("path", [".env", ".git/config", "models_store/registry.db", "app/__pycache__/a.pyc"])
def test_secrets_and_data_stay_out_of_the_build_context(path):
    assert not in_build_context(CHECKOUT / path)


def test_every_dependency_is_pinned_by_name_and_version_within_its_bounds():
    lines = pins_for(IMAGE_PYTHON)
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
