import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from conformal_pce.errors import Error
from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.schema import metadata, ours
from conformal_pce.server.service.maintenance import back_up, prepare
from tests.calls import runs, train
from tests.servers import Process, Server


def test_the_migrations_build_exactly_the_tables_that_the_code_uses(database_url):
    with closing(Database(database_url)) as database:
        prepare(database)
        with database.read() as connection:
            context = MigrationContext.configure(connection, opts={"include_name": ours})
            assert compare_metadata(context, metadata) == []


@pytest.mark.slow
def test_servers_that_start_together_on_a_new_database_all_come_up(database_url, tmp_path):
    with ExitStack() as stack, ThreadPoolExecutor(3) as pool:
        servers = list(
            pool.map(lambda _: stack.enter_context(Server(tmp_path, database_url=database_url)), range(3))
        )
        assert [train(server.http, runs(name="shared"))["version"] for server in servers] == [1, 2, 3]


def test_a_database_from_a_newer_release_is_refused_untouched(database_url, tmp_path):
    with closing(Database(database_url)) as database:
        with database.write() as connection:
            connection.exec_driver_sql("CREATE TABLE alembic_version (version_num VARCHAR(32) PRIMARY KEY)")
            connection.exec_driver_sql("INSERT INTO alembic_version VALUES ('9999')")
        files = {path: path.read_bytes() for path in tmp_path.glob("*.db")}
        refused = Process(tmp_path, "serve", "--port", "0", database_url=database_url)
        assert refused.process.wait(120) == 1
        assert "newer release" in refused.log
        assert sa.inspect(database.engine).get_table_names() == ["alembic_version"]
        assert files == {path: path.read_bytes() for path in tmp_path.glob("*.db")}


def test_the_default_registry_is_a_fully_synced_file_with_a_rollback_journal(tmp_path):
    with Server(tmp_path) as server:
        path = tmp_path / "models_store" / "registry.db"
        assert str(path) in server.log
        train(server.http, runs())
    with closing(sqlite3.connect(path)) as plain:
        assert plain.execute("PRAGMA journal_mode").fetchone() == ("delete",)
    with closing(Database(f"sqlite:///{path}")) as database, database.read() as connection:
        assert connection.exec_driver_sql("PRAGMA synchronous").scalar() >= 2
        assert connection.exec_driver_sql("PRAGMA fullfsync").scalar() == 1


@pytest.mark.parametrize(("target", "code"), [("copy.db", "no_registry"), ("empty.db/copy", "backup_failed")])
def test_a_backup_that_would_hold_no_registry_is_refused(tmp_path, target, code):
    (source := tmp_path / "empty.db").touch()
    with closing(Database(f"sqlite:///{source}")) as database, pytest.raises(Error) as refused:
        back_up(database, tmp_path / target)
    assert (refused.value.code, list(tmp_path.iterdir())) == (code, [source])
