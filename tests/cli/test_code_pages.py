"""Output through a pipe that has a Windows code page."""

import subprocess

import pytest

from tests.calls import runs, unique_name
from tests.servers import CPCE, environment


@pytest.fixture
def table(tmp_path):
    body = runs()
    rows = "".join(f"{a},{b},{y}\n" for (a, b), y in zip(body["x"], body["y"], strict=True))
    (tmp_path / "runs.csv").write_text(f"ΔT [°C],b,Δp\n{rows}", encoding="utf-8")
    return tmp_path / "runs.csv"


def test_names_beyond_the_code_page_are_spelt_out_and_csv_stays_utf8(server, table):
    def piped(*arguments):
        settings = environment(url=server.url) | {"PYTHONIOENCODING": "cp1252"}
        return subprocess.check_output([CPCE, *arguments], env=settings)

    name = unique_name()
    shown = piped("train", table, "--name", name, "--degree", "2").decode("cp1252")
    assert r"\u0394p" in shown
    assert piped("data", name).decode().startswith("ΔT")
