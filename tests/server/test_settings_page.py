import re
from dataclasses import fields
from pathlib import Path

from conformal_pce.common.limits import Limits
from conformal_pce.server.settings import Settings


def test_the_operations_page_lists_exactly_the_settings_that_exist():
    page = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    existing = {*Settings.model_fields, *(f"max_{field.name}" for field in fields(Limits))}
    assert set(re.findall(r"^\| `CPCE_(\w+)`", page, re.MULTILINE)) == {name.upper() for name in existing}
