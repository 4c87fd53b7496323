"""The image's steps and commands, with the compose file's settings, on a real PostgreSQL server."""

import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import psutil
import pytest

from tests.databases import empty_database
from tests.deploy import main_job
from tests.deploy.recipes import compose
from tests.deploy.replay import Image

pytestmark = pytest.mark.replay


@pytest.fixture(scope="module")
def image():
    # Not under pytest's own folder, which the image's user cannot enter.
    with tempfile.TemporaryDirectory(prefix="cpce-image-") as root:
        Path(root).chmod(0o755)
        yield Image(Path(root))


def services(database_url, **variables):
    """The compose services, with the test's database in place of the database container."""
    found = compose(**variables)["services"]
    for name in ("service", "worker"):
        found[name]["environment"]["CPCE_DATABASE_URL"] = database_url
    return found


@contextmanager
def serving(image, service, folder):
    with image.start(service, folder) as process:
        url = process.await_log(r"serves (http://127\.0\.0\.1:\d+)")[1]
        with httpx.Client(base_url=url, timeout=120, trust_env=False) as http:
            http.get("/healthz").raise_for_status()
            yield process, http


def test_compose_serves_as_a_plain_user_and_keeps_surrogates_when_restarted(image, postgresql_url, tmp_path):
    service = services(postgresql_url)["service"]
    with serving(image, service, tmp_path) as (process, http):
        assert psutil.Process(process.process.pid).uids().effective != 0
        main_job.train(http)
        assert http.get("/surrogates", headers={"Host": "service:8000"}).status_code == 200
        assert process.stop() == 0
    with serving(image, service, tmp_path) as (_, http):
        main_job.check_predictions(http)


def test_queued_fits_wait_for_workers_of_which_there_can_be_several(image, postgresql_url, tmp_path):
    stack = services(postgresql_url)
    with serving(image, stack["service"], tmp_path) as (_, http):
        job = main_job.queue(http, name="heat-sink", degree=3)
        with image.start(stack["worker"], tmp_path) as one, image.start(stack["worker"], tmp_path) as other:
            for worker in (one, other):
                worker.await_log("works on the queue")
            main_job.await_success(http, job)
            assert (one.log + other.log).count("job started") == 1
            assert (one.stop(), other.stop()) == (0, 0)
        main_job.check_predictions(http)


def test_keys_pass_through_and_the_health_check_follows_the_database(image, tmp_path):
    with ExitStack() as database:
        url = database.enter_context(empty_database("postgresql", tmp_path))
        service = services(url, CPCE_API_KEYS="full", CPCE_READ_ONLY_KEYS="reader")["service"]
        with serving(image, service, tmp_path) as (_, http):
            statuses = [
                http.delete("/surrogates/none", headers={"Authorization": f"Bearer {key}"}).status_code
                for key in ("wrong", "reader", "full")
            ]
            assert statuses == [401, 403, 404]
            assert image.is_healthy(http.base_url.port)
            database.close()
            assert not image.is_healthy(http.base_url.port)


def test_the_image_alone_keeps_a_sqlite_registry_in_its_own_folder(image, tmp_path):
    with serving(image, {"environment": {}}, tmp_path) as (_, http):
        main_job.train(http)
        main_job.check_predictions(http)
    assert (image.workdir / "models_store" / "registry.db").is_file()
