import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.databases import unavailable
from tests.server.web.visits import PATIENCE_MS, Visit


# Playwright keeps an event loop running on this thread, so it must not outlive these modules.
@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        unavailable("chromium is not on the PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser, server):
    with Visit(browser, server.url) as started:
        yield started
