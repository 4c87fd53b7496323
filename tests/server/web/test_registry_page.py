import sqlite3
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.calls import runs, train
from tests.server.web.visits import Visit
from tests.servers import Server


@pytest.mark.slow
def test_a_damaged_surrogate_does_not_take_the_registry_page_down(browser, tmp_path):
    with Server(tmp_path) as server:
        for name in ("sound", "broken"):
            train(server.http, runs(name=name))
            server.http.put(f"/surrogates/{name}/aliases/production")
        with closing(sqlite3.connect(tmp_path / "models_store" / "registry.db")) as database, database:
            database.execute("UPDATE surrogates SET summary = '{cut' WHERE name = 'broken'")
        assert server.http.get("/ui/api/registry").status_code == 200
        with Visit(browser, server.url) as visit:
            visit.page.goto("/")
            expect(visit.page.locator("tr", has_text="sound")).to_contain_text("40")
            expect(visit.page.locator("tr", has_text="broken")).to_contain_text("damaged")
            expect(visit.page.locator("tr", has_text="sound")).to_contain_text("@production")
            visit.page.goto("/ui/surrogates/sound@production")
            expect(visit.page.locator("#name")).to_have_text("sound v1 @production")
