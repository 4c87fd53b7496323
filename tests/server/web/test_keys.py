import time

import httpx
import pytest
from playwright.sync_api import expect

from conformal_pce.server.http import sessions
from conformal_pce.server.http.access import key_digest
from tests.calls import predict, refusal, runs, train
from tests.server.web.visits import Visit, assert_shown
from tests.servers import Server

FULL, READ_ONLY = "full-secret", "reader-secret"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("keys"), api_keys=FULL, read_only_keys=READ_ONLY) as server:
        server.http.headers["Authorization"] = f"Bearer {FULL}"
        yield server


@pytest.fixture
def visit(browser, guarded):
    with Visit(browser, guarded.url) as started:
        yield started


@pytest.fixture
def stranger(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False) as client:
        yield client


def sign_in(visit, key):
    visit.refusals.add(401)
    visit.page.get_by_label("API key").fill(key)
    visit.page.keyboard.press("Enter")


@pytest.mark.slow
def test_signing_in_leads_to_the_example_in_one_click(visit, guarded):
    page = visit.page
    for item in guarded.http.get("/surrogates").json()["items"]:
        guarded.http.delete(f"/surrogates/{item['id']}")
    assert page.goto("/").status == 401
    sign_in(visit, "wrong-ключ")
    expect(page.get_by_role("alert")).to_contain_text("does not know that key")
    sign_in(visit, FULL)
    page.get_by_role("button", name="Train the heat-sink example").click()
    visit.await_surrogate()
    assert_shown(visit.numbers(), predict(guarded.http, "heat-sink", [visit.point()]))
    visit.view("Export")
    assert "$CPCE_API_KEY" in page.inner_text("#curl")
    kept = [page.content(), str(visit.context.storage_state()), *(request.url for request in visit.requests)]
    assert not any(FULL in text for text in kept)

    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("API key")).to_be_visible()
    assert visit.context.cookies() == []


def test_a_read_only_key_looks_and_predicts_but_cannot_train(visit, guarded):
    page, reference = visit.page, train(guarded.http, runs())["id"]
    page.goto(f"/ui/surrogates/{reference}")
    sign_in(visit, READ_ONLY)
    visit.await_surrogate()
    assert_shown(visit.numbers(), predict(guarded.http, reference, [visit.point()]))
    visit.view("Next runs")
    visit.press("Suggest runs")
    assert len(visit.save("Save these runs").path().read_text().splitlines()) == 11
    for view, changes in (("Next runs", "#add-runs"), ("Versions", "#alias"), ("Export", "#delete")):
        visit.view(view)
        expect(page.locator(changes)).to_be_hidden()
    page.goto("/")
    expect(page.locator("#list")).to_be_visible()
    expect(page.locator("#first-drop")).to_be_hidden()
    page.goto("/ui/train")
    expect(page.locator("#training")).to_be_hidden()
    for path in ("/surrogates", "/ui/api/example"):
        assert visit.context.request.post(path, data=runs()).json()["code"] == "read_only_key"


def test_the_api_docs_need_no_key_and_no_other_host(visit):
    visit.page.goto("/docs")
    visit.page.locator(".opblock-summary", has_text="/healthz").click()
    visit.page.get_by_role("button", name="Try it out").click()
    visit.page.get_by_role("button", name="Execute").click()
    expect(visit.page.locator(".live-responses-table tbody .response-col_status")).to_have_text("200")


def test_every_page_and_its_data_need_a_key(stranger):
    for path in (
        "/",
        "/ui/train",
        "/ui/static/train.js",
        "/ui/api/registry",
        "/ui/api/jobs",
        "/docs/assets/a/b",
    ):
        refusal(stranger.get(path), 401, "key_required")
    for path in ("/ui/api/session", "/ui/api/example", "/ui/api/preview"):
        refusal(stranger.post(path), 401, "key_required")
    refusal(stranger.get("/surrogates", headers={"Accept": "text/html"}), 401)


def test_a_cookie_serves_our_pages_alone_and_cannot_renew_itself(stranger):
    issued = stranger.post("/ui/api/session", headers={"Authorization": f"Bearer {FULL}"})
    assert {"httponly", "samesite=lax"} <= set(issued.headers["set-cookie"].lower().split("; "))
    assert stranger.get("/surrogates").status_code == 200
    refusal(
        stranger.post("/surrogates", json=runs(), headers={"Origin": "http://127.0.0.1:1"}), 403, "cross_site"
    )
    refusal(stranger.get("/surrogates", headers={"Authorization": "Bearer wrong"}), 401)
    stranger.post("/ui/api/session")
    refusal(stranger.get("/surrogates"), 401)


def test_a_session_ends_with_its_time_or_its_key(monkeypatch):
    key, other = (key_digest({b"authorization": b"Bearer " + text}) for text in (b"one", b"two"))
    token = sessions.issue(key)

    def signer(value, *keys):
        return sessions.signer({b"cookie": f"a=b; cpce-session={value}".encode()}, keys)

    assert signer(token, other, key) == key
    assert signer(token, other) == b""
    assert all(signer(altered, key) == b"" for altered in ("9" + token, token[:-1], "", "².é"))
    later = time.time() + sessions.LIFETIME_SECONDS + 1
    monkeypatch.setattr(time, "time", lambda: later)
    assert signer(token, key) == b""
