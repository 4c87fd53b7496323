"""A browser tab that remembers what went wrong in it, and the files that the tests drop on it."""

import io

import numpy as np
from playwright.sync_api import expect

PATIENCE_MS = 90_000


class Visit:
    """On leaving, it checks that the console showed no error and that no other host was called."""

    def __init__(self, browser, url):
        self.url, self.context = url, browser.new_context(base_url=url, ignore_https_errors=True)
        self.context.set_default_timeout(PATIENCE_MS)
        self.page = self.context.new_page()
        self.errors, self.requests, self.refusals = [], [], set()
        self.page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.context.on("request", lambda request: self.requests.append(request))

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self.context.close()
        if kind is None:
            expected = [f"responded with a status of {status}" for status in self.refusals]
            assert [error for error in self.errors if not any(text in error for text in expected)] == []
            own = (f"{self.url}/", "blob:", "data:")
            assert [request.url for request in self.requests if not request.url.startswith(own)] == []

    def open_surrogate(self, reference):
        self.page.goto(f"/ui/surrogates/{reference}")
        self.await_surrogate()

    def await_surrogate(self):
        expect(self.page.locator("#prediction")).to_be_visible()
        self.settle()

    def settle(self):
        expect(self.page.locator("[aria-busy=true]")).to_have_count(0)

    def choose_file(self, selector, content, name="runs.csv"):
        self.page.set_input_files(selector, {"name": name, "mimeType": "text/csv", "buffer": content})
        self.settle()

    def numbers(self):
        """The prediction and the bounds that the page shows."""
        self.settle()
        return [float(self.page.inner_text(f"#{name}")) for name in ("prediction", "lower", "upper")]

    def point(self):
        return [float(box.input_value()) for box in self.page.locator(".slider [inputmode]").all()]

    def assert_fits_a_narrow_window(self):
        self.page.set_viewport_size({"width": 380, "height": 700})
        assert self.page.evaluate("document.documentElement.scrollWidth") <= 380


def start_training(visit, name, degree):
    page = visit.page
    page.get_by_label("Name").last.fill(name)
    page.get_by_label("Solver").select_option("ols")
    page.get_by_label("Degree").fill(str(degree))
    page.get_by_role("button", name="Train").click()


def assert_shown(shown, reply, output=None):
    """The page may round, but only by a hundredth of the width, and its bounds only outwards."""
    exact = [reply[field][0] for field in ("prediction", "lower", "upper")]
    prediction, lower, upper = exact if output is None else [values[output] for values in exact]
    assert np.abs(np.subtract(shown, [prediction, lower, upper])).max() <= 0.0101 * (upper - lower)
    assert shown[1] <= lower < upper <= shown[2]


def csv(headings, *columns):
    text = io.BytesIO()
    np.savetxt(text, np.column_stack(columns), "%.10g", ",", header=",".join(headings), comments="")
    return text.getvalue()


def beam(rows=80, seed=0):
    """A table with a run number, two inputs and two results."""
    load, depth = np.random.default_rng(seed).uniform([1, 10], [5, 20], (rows, 2)).T
    headings = ["run", "load [kN]", "depth [mm]", "stress [MPa]", "sag [mm]"]
    return csv(headings, np.arange(rows) + 1, load, depth, 6e3 * load / depth**2, 4e3 * load / depth**3)
