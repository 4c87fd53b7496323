"""Headers for what a bare table, array or protocol has no room for. None of it is a user's text."""

from collections.abc import Iterable

from conformal_pce.common.messages import Notice


def bare_headers(warnings: Iterable[Notice], **facts: object) -> dict[str, str]:
    """Return the warnings' codes, and each fact that is not None, as CPCE-* headers."""
    named = {f"CPCE-{name.replace('_', '-')}": str(fact) for name, fact in facts.items() if fact is not None}
    return named | {"CPCE-Warnings": ",".join(dict.fromkeys(notice.code for notice in warnings))}
