"""Limits on the size of a request. Each is checked before the memory it guards is allocated."""

from dataclasses import dataclass

from conformal_pce.errors import LimitError


@dataclass(frozen=True)
class Limits:
    """The service reads each field from the setting `CPCE_MAX_<FIELD>`."""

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
