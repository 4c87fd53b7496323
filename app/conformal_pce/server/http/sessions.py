"""A browser's stand-in for a key: a cookie with an expiry, signed by that key.

Nothing is stored, so every process accepts it, and it ends when its key is withdrawn.
"""

import hmac
import time
from collections.abc import Iterable, Mapping

from starlette.requests import cookie_parser

LIFETIME_SECONDS = 12 * 3600


def cookie_name(headers: Mapping[bytes, bytes]) -> str:
    """Browsers share cookies among a host's ports, so two servers on one machine need two names."""
    port = headers.get(b"host", b"").rpartition(b":")[2]
    return f"cpce-session-{port.decode()}" if port.isdigit() else "cpce-session"


def issue(key_digest: bytes) -> str:
    """Return the value of a new cookie."""
    return _token(key_digest, str(int(time.time()) + LIFETIME_SECONDS))


def signer(headers: Mapping[bytes, bytes], key_digests: Iterable[bytes]) -> bytes:
    """Return the one of these keys that signed the request's cookie, or b"" if none did or it has expired."""
    # A server at a shorter path of this host may have set one of the same name. Browsers send ours first.
    cookies = reversed(headers.get(b"cookie", b"").decode("latin-1").split(";"))
    token = cookie_parser(";".join(cookies)).get(cookie_name(headers), "")
    expiry = token.partition(".")[0]
    is_well_formed = token.isascii() and expiry.isdigit() and len(expiry) < 20
    if not is_well_formed or int(expiry) <= time.time():
        return b""
    return next((key for key in key_digests if hmac.compare_digest(_token(key, expiry), token)), b"")


def _token(key_digest: bytes, expiry: str) -> str:
    signature = hmac.new(key_digest, b"session " + expiry.encode(), "sha256")
    return f"{expiry}.{signature.hexdigest()}"
