"""Runs the `sh` and `python` blocks of each page, in order, against a fresh server.

A page runs in an empty folder with a copy of examples/, and `runs.csv` to stand for the reader's own table.
Python blocks share their names, and shell blocks their variables. An HTTP error fails a curl command,
unless the next block of the page shows an error. Blocks in any other language are not run.
"""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests.databases import unavailable
from tests.servers import CPCE, Server

ROOT = Path(__file__).parents[2]
DOCUMENTED_URL = "http://127.0.0.1:8000"
_FENCE = re.compile(r"^([ \t]*)```(\w*)[^\n]*\n(.*?)^\1```", re.M | re.S)
# These would change the machine or never end, so a page shows them as `console`.
_NOT_FOR_A_TEST = re.compile(
    r"^\s*(\w+=\S*\s+)*(\S*/)?(sudo|docker|make|pytest|uv|pipx?|python3? -m (pip|venv)|git"
    r"|cpce (serve|worker))\s",
    re.M,
)


def blocks(page):
    """Return the line, the language and the text of each fenced block."""
    text = page.read_text()
    return [
        (text.count("\n", 0, found.start()) + 2, found[2], textwrap.dedent(found[3]))
        for found in _FENCE.finditer(text)
    ]


PAGES = [
    pytest.param(page, marks=() if page.parent == ROOT else pytest.mark.slow)
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if any(language in ("sh", "python") for _, language, _ in blocks(page))
]


def run_shell(code, place, variables, shows_error):
    """Run a block, and return the variables that it leaves."""
    assert not _NOT_FOR_A_TEST.search(code), f"{place} must be fenced as console"
    # curl refuses to be told twice, in different ways, how to fail.
    has_own_flag = re.search(r"\bcurl\b.*\s(--fail|-[sSL]*f)", code)
    Path(".curlrc").write_text("" if shows_error or has_own_flag else "fail-with-body\n")
    done = subprocess.run(
        ["bash", "-aeo", "pipefail", "-c", f'{code}\nenv -0 > "$CURL_HOME/.variables"'],
        env=variables,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, f"{place} failed:\n{code}\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}"
    return dict(entry.split("=", 1) for entry in Path(".variables").read_text().split("\0") if entry)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    shell = "\n".join(text for _, language, text in blocks(page) if language == "sh")
    for tool in ("curl", "cc", "gfortran", "octave"):
        if re.search(rf"\b{tool} ", shell) and not shutil.which(tool):
            unavailable(f"{tool} is not installed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(ROOT / "examples" / "heat_sink.csv", tmp_path / "runs.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name in [name for name in os.environ if name.startswith("CPCE_")]:
        monkeypatch.delenv(name)
    programs = [str(Path(CPCE).parent), str(Path(sys.executable).parent), os.environ["PATH"]]
    with Server(tmp_path) as server:
        monkeypatch.setenv("CPCE_URL", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        variables = os.environ | {"PATH": os.pathsep.join(programs), "CURL_HOME": str(tmp_path)}
        found, names = blocks(page), {"__name__": "__main__"}
        for (line, language, text), (_, _, following) in zip(found, [*found[1:], (0, "", "")], strict=True):
            code = text.replace(DOCUMENTED_URL, server.url)
            if language == "python":
                exec(compile("\n" * (line - 1) + code, page, "exec"), names)
            elif language == "sh":
                shows_error = '"detail"' in following or '"error": {' in following
                variables = run_shell(code, f"{page.name}, line {line},", variables, shows_error)


def test_every_link_between_pages_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            assert not anchor or anchor in anchors(target), (page.name, path, anchor)


def test_the_readme_has_a_way_in_for_a_shell_without_make_or_single_quotes():
    commands = [text for _, language, text in blocks(ROOT / "README.md") if language in ("sh", "console")]
    assert any("cpce serve" in text and "make" not in text for text in commands)
    assert [text for text in commands if "'" in text] == []
