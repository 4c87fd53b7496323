"""Limits on the size of a request. Each is checked before the memory it guards is allocated."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, fields

from conformal_pce.errors import InputError, LimitError

# The limits on what a small input can unfold into.
_AMPLIFIED = ("unpacked_bytes", "nesting", "terms", "design_cells")
_UNLIMITED = 10**12


@dataclass(frozen=True)
class Limits:
    """Each field has the setting `CPCE_MAX_<FIELD>`."""

    body_bytes: int = 256 * 2**20
    unpacked_bytes: int = 256 * 2**20
    nesting: int = 16
    training_rows: int = 500_000
    query_rows: int = 2_000_000
    inputs: int = 200
    outputs: int = 2_000
    columns: int = 4_096
    terms: int = 5_000
    table_cells: int = 30_000_000
    design_cells: int = 100_000_000
    reply_cells: int = 20_000_000
    wait_seconds: int = 600

    @classmethod
    def for_service(cls) -> "Limits":
        """The defaults, as the environment changes them."""
        return cls(**_from_environment(field.name for field in fields(cls)))

    @classmethod
    def for_library(cls) -> "Limits":
        """A caller's own arrays are already in memory, so only what grows out of them is limited."""
        lifted = {field.name: _UNLIMITED for field in fields(cls) if field.name not in _AMPLIFIED}
        return cls(**lifted, **_from_environment(_AMPLIFIED))

    def check(self, limit: str, count: int, what: str) -> None:
        """Refuse `count` of `what` if it is past the field named `limit`."""
        most = getattr(self, limit)
        if count > most:
            shown = f"{count:,}" if count < 10**18 else "more than 10^18"
            raise LimitError(
                f"limit_{limit}",
                f"Too many {what}: {shown}, and the limit is {most:,}. "
                f"Ask for less, or raise CPCE_MAX_{limit.upper()}.",
            )


def _from_environment(names: Iterable[str]) -> dict[str, int]:
    chosen = {}
    for name in names:
        variable = f"CPCE_MAX_{name.upper()}"
        if text := os.environ.get(variable):
            if not text.isdecimal():
                raise InputError("invalid_setting", f"{variable} must be a whole number.")
            chosen[name] = int(text)
    return chosen
