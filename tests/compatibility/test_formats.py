"""What users stored with any release opens in this one. `record_format.py` made the fixtures."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa

from conformal_pce.models.snapshot import FORMAT_VERSION
from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.migrate import migrate
from tests.calls import await_state, predict, runs, train
from tests.compatibility.record_format import FORMATS
from tests.servers import Server

VERSIONS = range(1, FORMAT_VERSION + 1)


def lay_down(version, url, folder):
    """On PostgreSQL, build the fixture's schema revision and copy the registry's rows into it."""
    fixture = shutil.copy(FORMATS / f"{version}.sqlite", folder / "registry.db")
    if url.startswith("sqlite"):
        return
    with closing(Database(f"sqlite:///{fixture}")) as source, closing(Database(url)) as target:
        with source.read() as old:
            migrate(target, old.exec_driver_sql("SELECT version_num FROM alembic_version").scalar_one())
            tables = [sa.Table(name, sa.MetaData(), autoload_with=old) for name in ("names", "surrogates")]
            rows = {table: [row._asdict() for row in old.execute(table.select())] for table in tables}
        with target.write() as new:
            for table, own in rows.items():
                new.execute(
                    table.insert(), [{k: v for k, v in row.items() if k != "position"} for row in own]
                )


def assert_same_answer(answer, recorded):
    for part in ("prediction", "lower", "upper"):
        size = np.abs(recorded[part]).max(axis=0)
        size = np.where(size > 0, size, 1.0)
        np.testing.assert_allclose(answer[part] / size, recorded[part] / size, rtol=0, atol=1e-9)
    for field in ("outputs", "score", "calibration", "extrapolated"):
        assert answer[field] == recorded[field]
    assert answer["guaranteed_coverage"] == pytest.approx(recorded["guaranteed_coverage"], abs=1e-15)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    "database_url", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)], indirect=True
)
def test_a_stored_registry_gives_its_recorded_answers_after_migration(version, database_url, tmp_path):
    recorded = json.loads((FORMATS / f"{version}.json").read_text())
    lay_down(version, database_url, tmp_path)
    with Server(tmp_path, database_url=database_url) as server:
        http = server.http
        for model in recorded["models"]:
            surrogate = model["surrogate"]
            assert surrogate.items() <= http.get(f"/surrogates/{surrogate['name']}").json().items()
            for call, answer in model["calls"]:
                assert_same_answer(predict(http, surrogate["id"], **call), answer)
        assert train(http, runs(name="ols"))["version"] == 2
        assert http.post("/surrogates/import", json=recorded["export"]).status_code == 201
        if database_url.startswith("sqlite"):
            assert await_state(http, recorded["job"], "succeeded", "failed")["state"] == "succeeded"


def test_version_numbers_survive_every_step_of_the_migrations(database_url, tmp_path):
    with closing(Database(database_url)) as database:
        migrate(database, "0001")
        with database.write() as connection:
            connection.exec_driver_sql("INSERT INTO names (name, last_version) VALUES ('old', 4)")
    with Server(tmp_path, database_url=database_url) as server:
        assert train(server.http, runs(name="old"))["version"] == 5
