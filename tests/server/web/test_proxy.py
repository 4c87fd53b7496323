"""The pages and the API behind nginx, under a path prefix that it strips, or passes on over TLS."""

import shutil
import socket
import subprocess
from contextlib import ExitStack

import httpx
import pytest
from playwright.sync_api import expect

from conformal_pce import Client
from conformal_pce.errors import InputError
from conformal_pce.server.settings import load_settings
from tests.calls import ASYNC, await_state, predict, refusal, runs, train, unique_name
from tests.databases import unavailable
from tests.server.web.visits import Visit, assert_shown, beam, start_training
from tests.servers import Server, wait_for

pytestmark = pytest.mark.slow

KEY, PREFIX = "secret", "/user/j%C3%BCrgen@lab/proxy/8000"
CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    proxy_redirect off;
    server {{
        listen 127.0.0.1:{stripping};
        location /user/jürgen@lab/proxy/8000/ {{
            proxy_pass {url}/; proxy_set_header X-Forwarded-Host $http_host;
        }}
        location / {{ return 404; }}
    }}
    server {{
        listen 127.0.0.1:{passing} ssl; ssl_certificate own.pem; ssl_certificate_key own.pem;
        location /user/ {{ proxy_pass {url}; proxy_set_header Host $http_host; }}
        location / {{ return 404; }}
    }}
}}
"""
CERTIFICATE = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout own.pem -out own.pem"


@pytest.fixture(scope="module")
def behind(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("behind"), api_keys=KEY, root_path=f"{PREFIX}/") as server:
        server.http.headers["Authorization"] = f"Bearer {KEY}"
        yield server


@pytest.fixture(scope="module")
def urls(behind, tmp_path_factory):
    nginx = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    if not (nginx and shutil.which("openssl")):
        unavailable("nginx or openssl is not installed")
    folder = tmp_path_factory.mktemp("nginx")
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(2)]
        stripping, passing = (listener.getsockname()[1] for listener in listeners)
    subprocess.run(["openssl", *CERTIFICATE.split()], cwd=folder, check=True, capture_output=True)
    text = CONFIGURATION.format(stripping=stripping, passing=passing, url=behind.url)
    (folder / "nginx.conf").write_text(text, encoding="utf-8")
    with subprocess.Popen([nginx, "-p", folder, "-c", "nginx.conf"]) as proxy:
        try:
            wait_for((folder / "nginx.pid").exists, 30, "nginx")
            yield {
                "stripping": f"http://127.0.0.1:{stripping}{PREFIX}",
                "passing": f"https://127.0.0.1:{passing}{PREFIX}",
            }
        finally:
            proxy.terminate()


@pytest.fixture(params=["stripping", "passing"])
def url(request, urls):
    return urls[request.param]


def test_every_page_works_and_stays_under_the_prefix(browser, behind, url):
    name = unique_name()
    with Visit(browser, url) as visit:
        page, visit.refusals = visit.page, {401}

        def assert_links_stay():
            targets = page.locator("a[href]").evaluate_all("links => links.map((link) => link.href)")
            assert [target for target in targets if not target.startswith(f"{url}/")] == []

        other = {"name": "cpce-session-" + str(httpx.URL(url).port), "domain": "127.0.0.1", "path": "/"}
        visit.context.add_cookies([other | {"value": "of-a-server-at-the-root"}])
        page.goto(f"{url}/ui/")
        page.get_by_label("API key").fill(KEY)
        page.keyboard.press("Enter")
        expect(page.get_by_label("API key")).to_have_count(0)
        [cookie] = [own for own in visit.context.cookies() if own["path"] != "/"]
        assert (cookie["path"], cookie["secure"]) == (PREFIX, url.startswith("https"))

        page.get_by_role("navigation", name="Site").get_by_role("link", name="Train").click()
        page.wait_for_load_state()
        visit.choose_file("#file", beam())
        start_training(visit, name, 2)
        visit.await_surrogate()
        assert_shown(visit.numbers(), predict(behind.http, name, [visit.point()]))
        visit.view("Export")
        assert all(url in page.inner_text(call) for call in ("#curl", "#python"))
        for export in ("C source", "Runs as CSV", "Save a report"):
            visit.save(export)
        assert_links_stay()
        page.get_by_role("link", name="Surrogates").click()
        expect(page.get_by_role("link", name=name)).to_be_visible()
        assert_links_stay()
        visit.drop(beam())
        page.wait_for_url(f"{url}/ui/train")

        page.get_by_role("link", name="API").click()
        page.locator(".opblock-summary", has_text="/healthz").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table tbody .response-col_status")).to_have_text("200")
        page.get_by_role("link", name="← Surrogates").click()
        page.wait_for_load_state()
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("API key")).to_be_visible()
        assert [own["path"] for own in visit.context.cookies()] == ["/"]


def test_locations_lead_back_through_the_proxy(url):
    with httpx.Client(verify=False, trust_env=False, timeout=120) as http:
        refusal(http.get(f"{url}/surrogates/"), 401)
        assert http.head(f"{url}/readyz").status_code == 200
        http.headers["Authorization"] = f"Bearer {KEY}"
        created = http.post(f"{url}/surrogates/", json=runs())
        assert http.get(created.url.join(created.headers["location"])).json() == created.json()
        queued = http.post(f"{url}/surrogates", json=runs(), headers=ASYNC)
        assert await_state(http, queued.url.join(queued.headers["location"]), "succeeded")["surrogate_id"]


def test_the_client_takes_a_url_with_the_prefix(behind, urls):
    body = runs()
    with Client(urls["stripping"], api_key=KEY) as client:
        model = client.train(body["x"], body["y"], degree=2)
        expected = predict(behind.http, model.id, [[1.5, 1.5]])["upper"]
        assert model.predict([[1.5, 1.5]]).upper.tolist() == pytest.approx(expected)


def test_a_browser_without_fetch_metadata_is_known_by_the_forwarded_host(behind, urls):
    url = httpx.URL(f"{urls['stripping']}/surrogates/{train(behind.http, runs())['id']}")
    refusal(behind.http.delete(url, headers={"Origin": "http://127.0.0.1:1"}), 403, "cross_site")
    assert behind.http.delete(url, headers={"Origin": f"http://127.0.0.1:{url.port}"}).is_success


@pytest.mark.parametrize("prefix", ["https://example.org/cpce", "//cpce", "/a/../b"])
def test_a_prefix_that_is_no_plain_path_is_refused(prefix, monkeypatch):
    monkeypatch.setenv("CPCE_ROOT_PATH", prefix)
    with pytest.raises(InputError, match="CPCE_ROOT_PATH"):
        load_settings()
