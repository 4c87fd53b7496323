"""Reads a report as a person would, and makes surrogates with awkward names."""

from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import numpy as np

HOSTILE = [
    "<script>alert(1)</script>",
    "</svg></title></style><img src=x onerror=alert(1)>",
    '" onload="alert(1)\' &amp; <!--',
    r"$\frac{1}{$ {{ 7 * 7 }} {% raw %}",
    "温度 עומס",
]
UNSEEN = {"abc\u202egnp.exe": r"abc\u202egnp.exe", "a\x1b[31m\x07\r\nb": r"a\x1b[31m\x07\r\nb"}


class Page(HTMLParser):
    """It fails on a tag that is closed out of turn."""

    def __init__(self, content):
        super().__init__()
        self._tree, self._open = TreeBuilder(), []
        self.feed(content.decode())
        self.root = self._tree.close()
        self.text = text_of(self.root.find("body"))

    def handle_starttag(self, tag, attributes):
        self._tree.start(tag, dict(attributes))
        self._open.append(tag)
        if tag == "meta":
            self.handle_endtag(tag)

    def handle_endtag(self, tag):
        assert self._open.pop() == tag
        self._tree.end(tag)

    def handle_data(self, data):
        if self._open:
            self._tree.data(data)

    def __getitem__(self, identifier):
        found = self.root.find(f".//*[@id='{identifier}']")
        return None if found is None else text_of(found)

    def all(self, tag, kind):
        return self.root.findall(f".//{tag}[@class='{kind}']")

    def rows(self, kind):
        return [list(map(text_of, row)) for table in self.all("table", kind) for row in table.find("tbody")]


def text_of(element):
    return " ".join("".join(element.itertext()).split())


def value(text):
    return float(text.replace("\N{MINUS SIGN}", "-").strip("≥<>% "))


def hostile_runs():
    """A body for POST /surrogates with such text in every name, unit and level, and in a curve."""
    texts = [*HOSTILE, *UNSEEN, "W" * 240]
    x = np.random.default_rng(0).uniform(1, 2, (80, len(texts)))
    outputs = [{"name": f"y {text}", "unit": text} for text in texts]
    outputs += [{"name": f"<i>\u202eT t={n}<u>", "unit": HOSTILE[1]} for n in (2, 4, 6, 8)]
    y = np.sin(9 * x[:, :1] * np.arange(1, len(outputs) + 1)) + x[:, 1:2]
    return {
        "x": [[*row, texts[n % len(texts)]] for n, row in enumerate(x.tolist())],
        "y": y.tolist(),
        "inputs": [
            *({"name": text, "unit": text} for text in texts),
            {"name": "level", "distribution": {"type": "categorical", "values": texts}},
        ],
        "outputs": outputs,
        "degree": 1,
    }
