"""`make test-deploy` runs these again, with `cpce` installed from the wheel."""

import subprocess

import pytest

from tests.deploy import main_job
from tests.servers import CPCE, Server


def test_with_no_settings_it_makes_a_registry_that_outlives_a_restart(tmp_path):
    with Server(tmp_path) as server:
        main_job.train(server.http)
        for page in ("/docs", "/openapi.json", "/metrics"):
            assert server.http.get(page).status_code == 200, page
    assert (tmp_path / "models_store" / "registry.db").is_file()
    with Server(tmp_path) as server:
        main_job.check_predictions(server.http)


@pytest.mark.slow
def test_it_migrates_a_new_database_and_fits_from_the_queue(tmp_path, database_url):
    with Server(tmp_path, database_url=database_url) as server:
        job = main_job.queue(server.http, name="heat-sink", degree=3)
        main_job.await_success(server.http, job)
        main_job.check_predictions(server.http)


@pytest.mark.parametrize("solver", ["auto", "lars"])
def test_the_other_solvers_fit(http, solver):
    main_job.await_success(http, main_job.queue(http, rows=40, solver=solver))


def test_the_study_runs(tmp_path):
    subprocess.run([CPCE, "study", "meromorphic", "--seeds", "2"], cwd=tmp_path, check=True)
    assert (tmp_path / "study-results" / "meromorphic-summary.csv").is_file()
