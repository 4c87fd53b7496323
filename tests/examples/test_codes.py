"""The registry of codes, against the index and the source. `tests/servers.py` checks errors' statuses."""

import re
import runpy
from dataclasses import fields
from pathlib import Path

from conformal_pce.common.codes import registry
from conformal_pce.common.limits import Limits

ROOT = Path(__file__).parents[2]
SOURCE = "\n".join(path.read_text("utf-8") for path in (ROOT / "app").rglob("*.py"))
# These are put together from a setting's name, or from the name of an HTTP status.
COMPOSED = {"not_found", "method_not_allowed", *(f"limit_{field.name}" for field in fields(Limits))}


def test_the_index_is_what_the_registry_gives():
    written = runpy.run_path(str(ROOT / "docs" / "write_codes.py"))["index"]()
    assert (ROOT / "docs" / "codes.md").read_text("utf-8") == written, "Run `make codes`."


def test_every_code_that_the_source_spells_out_is_registered():
    warnings = set(re.findall(r'\b(?:Notice|Reason)\(\s*"(\w+)"', SOURCE))
    errors = set(re.findall(r'(?<!Custom)Error\(\s*"(\w+)",', SOURCE))
    assert warnings and errors
    assert warnings - registry("warnings").keys() == set()
    assert (errors | COMPOSED) - registry("errors").keys() == set()


def test_every_registered_code_is_in_use():
    codes = registry("warnings").keys() | registry("errors").keys()
    assert [code for code in codes - COMPOSED if f'"{code}"' not in SOURCE] == []
