"""The report in a real browser, opened from a file with no network."""

import unicodedata
from dataclasses import replace

import numpy as np
import pytest

from conformal_pce import Surrogate
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice
from conformal_pce.export import document
from tests.calls import train
from tests.export.reports import HOSTILE, UNSEEN, hostile_runs
from tests.server.web.visits import Visit

LINES = """cells => cells.map(cell => {
  const range = document.createRange();
  range.selectNodeContents(cell);
  return new Set([...range.getClientRects()].map(box => box.top)).size;
})"""


@pytest.fixture(scope="module")
def report(http, tmp_path_factory):
    """It goes through an import, since only there can a warning hold any text at all."""
    exported = http.get(f"/surrogates/{train(http, hostile_runs())['id']}/export").content
    trained, _ = document.read(exported, Limits())
    dataset = trained.dataset.warned(*(Notice(text, text) for text in [*HOSTILE, *UNSEEN]))
    fits = tuple(replace(fit, dataset=dataset) for fit in trained.fits)
    content = document.write(replace(trained, dataset=dataset, fits=fits), None)
    stored = http.post("/surrogates/import", content=content, headers={"Content-Type": "application/json"})
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_bytes(http.get(f"/surrogates/{stored.json()['id']}/export?format=html").content)
    return path


def test_hostile_text_stays_text_and_nothing_is_fetched(browser, report):
    with Visit(browser, report.parent.as_uri()) as visit:
        visit.context.set_offline(True)
        page = visit.page
        page.goto(report.as_uri())
        for part in (".inputs tbody th", ".inputs .unit", ".level", ".outputs tbody th", "#cautions span"):
            shown = " ".join(page.locator(part).all_inner_texts())
            assert [text for text in [*HOSTILE, *UNSEEN.values()] if text not in shown] == [], part
        assert HOSTILE[1] in page.inner_text(".curve")
        assert r"<i>\u202eT" in page.inner_text(".curve h2")
        assert page.locator("script, img, i, u, [onload], [onerror], [src], [style]").count() == 0
        assert {own for own in report.read_text("utf-8") if unicodedata.category(own)[0] == "C"} == {"\n"}
        assert page.locator(".figures").evaluate("own => getComputedStyle(own).display") == "flex"
        assert page.pdf().startswith(b"%PDF")
        visit.assert_fits_a_narrow_window()
        assert [request.url for request in visit.requests] == [report.as_uri()]


def test_the_policy_would_stop_a_script_that_got_in(browser, report):
    spoilt = report.with_name("spoilt.html")
    spoilt.write_bytes(report.read_bytes().replace(b"<body>", b"<body><script>window.ran = true</script>"))
    with Visit(browser, report.parent.as_uri()) as visit:
        visit.page.goto(spoilt.as_uri())
        assert visit.page.evaluate("window.ran") is None
        assert "Content Security Policy" in visit.errors.pop()


def test_a_printed_table_keeps_a_name_on_one_line(browser, tmp_path):
    x, levels = (
        np.random.default_rng(0).random(80),
        [f"fibre {'abcdefghijklmnop'[n % 16]}" for n in range(80)],
    )
    surrogate = Surrogate.fit({"Carbon_fibre_grade": levels, "Vc": x}, np.exp(x), degree=1)
    (path := tmp_path / "report.html").write_bytes(surrogate.export("html"))
    with Visit(browser, tmp_path.as_uri()) as visit:
        visit.page.emulate_media(media="print")
        visit.page.set_viewport_size({"width": 680, "height": 1000})
        visit.page.goto(path.as_uri())
        lines = visit.page.locator("tbody th", has_text="Carbon_fibre").evaluate_all(LINES)
        assert lines == [1, 1]
