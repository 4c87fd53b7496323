from contextlib import closing

import pytest

from conformal_pce import Surrogate
from conformal_pce.common.limits import Limits
from conformal_pce.server.registry.cache import ModelCache
from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.migrate import migrate
from conformal_pce.server.registry.references import new_id
from conformal_pce.server.registry.store import Record, Store
from tests.calls import runs


@pytest.fixture
def stored(tmp_path):
    trained, ids = Surrogate.fit(**runs())._trained, [new_id() for _ in range(4)]
    with closing(Database(f"sqlite:///{tmp_path}/registry.db")) as database:
        migrate(database)
        with database.write() as connection:
            for identifier in ids:
                Store(database).insert(connection, Record.encode(identifier, None, trained))
        yield Store(database), ids, trained.nbytes


def test_the_oldest_models_make_room_within_the_bound(stored):
    store, ids, size = stored
    cache = ModelCache(store, int(2.5 * size), Limits())
    for identifier in ids:
        assert cache.load(identifier).id == identifier
        assert cache.nbytes <= 2.5 * size
    assert cache.nbytes == 2 * size
    assert [cache.last_known(own) is not None for own in ids] == [False, False, True, True]


def test_a_model_larger_than_the_cache_is_served_but_not_kept(stored):
    store, ids, _ = stored
    cache = ModelCache(store, 10, Limits())
    assert cache.load(ids[0]).id == ids[0]
    assert cache.nbytes == 0
