"""What users stored with any release opens in this one. `record_format.py` made the fixtures."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa

from conformal_pce.common.codes import severity_of
from conformal_pce.models.snapshot import FORMAT_VERSION
from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.migrate import migrate
from tests.calls import await_state, predict, runs, train
from tests.compatibility.record_format import FORMATS, record, recorded_versions, study_body
from tests.compatibility.releases import RELEASES
from tests.export.models import queries, training_body
from tests.servers import Server

# A format needs its fixture once a release has written it, or a later format has replaced it.
VERSIONS = sorted({*range(1, FORMAT_VERSION), *RELEASES.values(), *recorded_versions()})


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


def assert_same_description(description, recorded):
    """Later releases may add fields, to the description and to each warning."""
    assert (recorded | {"warnings": description["warnings"]}).items() <= description.items()
    assert_same_warnings(description["warnings"], recorded["warnings"])


def assert_same_warnings(warnings, recorded):
    assert len(warnings) == len(recorded)
    for warning, recorded_warning in zip(warnings, recorded, strict=True):
        assert recorded_warning.items() <= warning.items()
        assert warning["severity"] == recorded_warning.get("severity", severity_of(warning["code"]))


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    "database_url", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)], indirect=True
)
def test_a_stored_registry_gives_its_recorded_answers_after_migration(version, database_url, tmp_path):
    recorded = json.loads((FORMATS / f"{version}.json").read_text())
    lay_down(version, database_url, tmp_path)
    with Server(tmp_path, database_url=database_url) as server:
        http = server.http
        listed = {item["id"]: item for item in http.get("/surrogates").json()["items"]}
        for model in recorded["models"]:
            surrogate = model["surrogate"]
            path = f"/surrogates/{surrogate['name']}"
            assert_same_description(http.get(path).json(), surrogate)
            assert_same_description(listed[surrogate["id"]], surrogate)
            in_model = http.get(f"{path}/export").json()["surrogate"]["warnings"]
            assert_same_warnings(in_model[: len(surrogate["warnings"])], surrogate["warnings"])
            for call, answer in model["calls"]:
                assert_same_answer(predict(http, surrogate["id"], **call), answer)
        assert train(http, runs(name="ols"))["version"] == 2
        assert http.post("/surrogates/import", json=recorded["export"]).status_code == 201
        if database_url.startswith("sqlite"):
            assert await_state(http, recorded["job"], "succeeded", "failed")["state"] == "succeeded"


def test_the_current_format_gives_the_same_answers_after_a_restart_and_after_an_import(tmp_path):
    database_url = f"sqlite:///{tmp_path / 'registry.db'}"
    study = study_body() | {"folds": 3}
    with Server(tmp_path, database_url=database_url) as server:
        models = [record(server.http, "levels", study, study["x"][:4])]
        for case in ("ols-groups", "lars-groups", "auto-smooth"):
            models.append(record(server.http, case, training_body(case), queries(case)[3:8].tolist()))
    with Server(tmp_path, database_url=database_url) as server:
        for model in models:
            surrogate = model["surrogate"]
            path = f"/surrogates/{surrogate['id']}"
            assert server.http.get(path).json() == surrogate
            export = server.http.get(f"{path}/export").json()
            assert export["format_version"] == FORMAT_VERSION
            copy = server.http.post("/surrogates/import", json=export).json()
            assert copy["warnings"] == surrogate["warnings"]
            for call, answer in model["calls"]:
                assert predict(server.http, surrogate["id"], **call) == answer
                assert predict(server.http, copy["id"], **call) == answer | {"surrogate_id": copy["id"]}


def test_version_numbers_survive_every_step_of_the_migrations(database_url, tmp_path):
    with closing(Database(database_url)) as database:
        migrate(database, "0001")
        with database.write() as connection:
            connection.exec_driver_sql("INSERT INTO names (name, last_version) VALUES ('old', 4)")
    with Server(tmp_path, database_url=database_url) as server:
        assert train(server.http, runs(name="old"))["version"] == 5
