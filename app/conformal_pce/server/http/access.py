"""Who may call: API keys, and the checks that keep other sites' pages out."""

import base64
import hashlib
import hmac
import ipaddress
import re
from collections.abc import Mapping
from functools import lru_cache

from pydantic import SecretStr

from conformal_pce.analysis.questions import QUESTIONS
from conformal_pce.common.messages import quote
from conformal_pce.errors import AccessError, InputError
from conformal_pce.server.http import sessions, umbridge_protocol
from conformal_pce.server.settings import Settings, split_list

HEALTH_PATHS = frozenset({"/healthz", "/readyz"})
_OPEN_PATHS = HEALTH_PATHS | {"/docs", "/openapi.json"}
DOCS_ASSETS = "/docs/assets"
OPEN = "open"
FULL = "full"
READ_ONLY = "read-only"
# A list of what is allowed, so that a new route is closed to read-only keys until it is named here.
# A question only reads its surrogate.
_POSTS_THAT_CHANGE_NOTHING = re.compile(
    "|".join(
        [
            "/surrogates/[^/]+/(predict|gradient|validate)",
            *(f"/surrogates/[^/]+/{question.name}" for question in QUESTIONS),
            "/designs",
            "/ui/api/session(/end)?",
            "/ui/api/surrogates/[^/]+/(sweep|points|checks)",
            *umbridge_protocol.PATHS,
        ]
    )
)


class Access:
    """The policy that the settings give."""

    def __init__(self, settings: Settings) -> None:
        self._full = _digests(settings.api_keys)
        self._read_only = _digests(settings.read_only_keys)
        self._hosts = {host.lower() for host in split_list(settings.allowed_hosts)}
        self._allow_no_key = settings.allow_no_key
        self.needs_key = bool(self._full or self._read_only)

    def check_bind(self, host: str) -> None:
        """Refuse to listen beyond this machine with no key, unless the operator has said so."""
        address = _address(host)
        loopback = address.is_loopback if address else host == "localhost"
        if not (loopback or self.needs_key or self._allow_no_key):
            raise InputError(
                "key_required",
                f"Listening on {quote(host)} would let anyone on the network use and delete the surrogates. "
                "Set CPCE_API_KEYS, or set CPCE_ALLOW_NO_KEY=true if something else guards the port.",
            )

    def check(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> str:
        """Refuse a request that this policy does not allow. Return the access that its key gives."""
        if b"origin" in headers or b"sec-fetch-site" in headers:
            self._check_site(method, headers)
        if not self.needs_key:
            self._check_host(headers.get(b"host", b"localhost"))
            return OPEN
        if path in _OPEN_PATHS or path.rpartition("/")[0] == DOCS_ASSETS:
            return OPEN
        if b"authorization" in headers:
            digest = key_digest(headers)
        else:
            digest = sessions.signer(headers, self._full + self._read_only)
        return self._check_key(digest, _may_change(method, path))

    def _check_site(self, method: str, headers: Mapping[bytes, bytes]) -> None:
        site = headers.get(b"sec-fetch-site")
        origin = headers.get(b"origin")
        if site in (b"same-origin", b"none"):
            return
        if origin is None:
            # Following a link is the one thing that another site's page may do.
            allowed = method == "GET" and headers.get(b"sec-fetch-dest") == b"document"
        else:
            # Another site's page cannot add X-Forwarded-Host without a preflight, which is refused here.
            host_lists = [headers.get(name, b"?") for name in (b"host", b"x-forwarded-host")]
            hosts = [host_list.split(b",")[0].lower() for host_list in host_lists]
            origins_host = origin.partition(b"://")[2].lower()
            allowed = site is None and origins_host in hosts
        if not allowed:
            message = "Requests from another site's page are refused."
            raise AccessError("cross_site", f"{message} A proxy must keep the Host header, with its port.")

    def _check_host(self, header: bytes) -> None:
        """A page can point a DNS name of its own at this machine. With no key, only the name betrays it."""
        name = _foreign_name(header)
        if name is not None and name not in self._hosts and "*" not in self._hosts:
            raise AccessError(
                "host_not_allowed",
                f"This server has no key, so it does not answer to the host name {quote(name)}. "
                "Set CPCE_API_KEYS, or list the name in CPCE_ALLOWED_HOSTS.",
            )

    def _check_key(self, digest: bytes, changes: bool) -> str:
        full = _is_among(digest, self._full)
        read_only = _is_among(digest, self._read_only)
        if not (full or read_only):
            message = "Send a valid API key, as `Authorization: Bearer KEY`. cpce reads it from CPCE_API_KEY."
            raise AccessError("key_required", message)
        if changes and not full:
            raise AccessError(
                "read_only_key", "This key is read-only. It can predict, but not change anything."
            )
        return FULL if full else READ_ONLY


def key_digest(headers: Mapping[bytes, bytes]) -> bytes:
    """Return the digest of the key in a request's Authorization header."""
    return _digest(_presented_key(headers.get(b"authorization", b"")))


def _may_change(method: str, path: str) -> bool:
    if method == "POST":
        return not _POSTS_THAT_CHANGE_NOTHING.fullmatch(path)
    return method not in ("GET", "HEAD")


def _is_among(digest: bytes, key_digests: list[bytes]) -> bool:
    """Every key is compared, so that the time taken does not tell which one matched."""
    return sum(hmac.compare_digest(digest, known) for known in key_digests) > 0


def _digests(keys: SecretStr) -> list[bytes]:
    return [_digest(key.encode()) for key in split_list(keys.get_secret_value())]


def _digest(key: bytes) -> bytes:
    """Digests have one length, so that comparing them does not reveal a key's."""
    return hashlib.sha256(key).digest()


def _presented_key(authorization: bytes) -> bytes:
    scheme, _, credentials = authorization.partition(b" ")
    if scheme.lower() == b"basic":
        try:
            user, _, password = base64.b64decode(credentials).partition(b":")
        except ValueError:
            return b""
        return password or user
    return credentials.strip() if scheme.lower() == b"bearer" else b""


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None


@lru_cache(maxsize=64)
def _foreign_name(header: bytes) -> str | None:
    """The name in a Host header, unless it is localhost or an address, which no site can own."""
    host = header.decode("latin-1").lower()
    name_ends_at = "]" if host.startswith("[") else ":"
    name = host.removeprefix("[").partition(name_ends_at)[0]
    return None if name == "localhost" or _address(name) else name
