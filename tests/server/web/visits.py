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
        """`reference` may go on with a query and a view."""
        self.page.goto(f"/ui/surrogates/{reference}")
        self.await_surrogate()

    def await_surrogate(self):
        expect(self.page.locator("#views [aria-current]")).to_be_visible()
        self.settle()

    def view(self, name):
        link = self.page.locator("#views").get_by_role("link", name=name)
        link.click()
        expect(link).to_have_attribute("aria-current", "page")
        self.settle()

    def field(self, label):
        return self.page.get_by_label(label, exact=True).locator("visible=true")

    def enter(self, label, text):
        """Type in a box or choose in a select, as a user would."""
        if self.field(label).evaluate("control => control.tagName") == "SELECT":
            self.field(label).select_option(label=text)
        else:
            self.field(label).fill(str(text))
            self.field(label).blur()
        self.settle()

    def press(self, name):
        self.page.get_by_role("button", name=name).click()
        self.settle()

    def save(self, name):
        """Press a button that saves a file, and return the download."""
        with self.page.expect_download() as saved:
            self.press(name)
        return saved.value

    def drop(self, content, name="runs.csv", selector="body"):
        carry = "([a, b]) => { const t = new DataTransfer(); t.items.add(new File([a], b)); return t; }"
        carried = self.page.evaluate_handle(carry, [content.decode(), name])
        self.page.dispatch_event(selector, "drop", {"dataTransfer": carried})
        self.settle()

    def table(self, label):
        """The texts of a table's cells, by row."""
        rows = self.page.get_by_role("region", name=label, exact=True).locator("tbody tr")
        return rows.evaluate_all("rows => rows.map((row) => [...row.cells].map((cell) => cell.textContent))")

    def settle(self):
        expect(self.page.locator("[aria-busy=true]")).to_have_count(0)

    def choose_file(self, selector, content, name="runs.csv"):
        self.page.set_input_files(selector, {"name": name, "mimeType": "text/csv", "buffer": content})
        self.settle()

    def numbers(self, output=0):
        """The prediction and the bounds that the profiler shows."""
        if not self.page.url.endswith("#profiler"):
            self.view("Profiler")
        self.settle()
        readout = self.page.locator(f'#profiles [data-output="{output}"]')
        return [float(readout.locator(f".{name}").inner_text()) for name in ("prediction", "lower", "upper")]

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


def figures(text):
    """The numbers in a cell, such as a prediction and its bounds."""
    return [float(word) for word in text.split() if word != "to"]


def assert_shown(shown, reply, output=None, row=0):
    """The page may round, but only by a hundredth of the width, and its bounds only outwards."""
    exact = [reply[field][row] for field in ("prediction", "lower", "upper")]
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
