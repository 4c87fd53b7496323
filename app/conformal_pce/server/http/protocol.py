"""HTTP/1.1 for clients that offer to switch to another protocol, as Java's does with `Upgrade: h2c`.

A server may ignore the offer (RFC 9110, section 7.8). uvicorn does, but its parser has by then ended the
request at its headers, so the body is lost: https://github.com/Kludex/uvicorn/issues/2722.
"""

from types import SimpleNamespace

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_FRAMING = (b"content-length", b"transfer-encoding")


class Http1Only(HttpToolsProtocol):
    """Reads on past an offer to upgrade. Other requests cost what they cost in the base class."""

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while True:
            try:
                self.parser.feed_data(data)
            except httptools.HttpParserUpgrade as offer:
                end_of_headers = offer.args[0]
                data = self._reopen_request() + data[end_of_headers:]
                continue
            except httptools.HttpParserError:
                self.send_400_response("Invalid HTTP request received.")
            return

    def _reopen_request(self) -> bytes:
        """Start a new parser. Return a head that frames the body for it, and that starts no new request."""
        # The application has not run since the parser ended the request, so it never sees that end.
        self.cycle.more_body = True
        self.cycle.message_event.clear()
        callbacks = {name: getattr(self, name) for name in dir(self) if name.startswith("on_")}
        is_our_head = True

        def on_headers_complete() -> None:
            nonlocal is_our_head
            if is_our_head:
                is_our_head = False
            else:
                self.on_headers_complete()

        callbacks["on_headers_complete"] = on_headers_complete
        self.parser = httptools.HttpRequestParser(SimpleNamespace(**callbacks))
        framing = b"".join(b"%s: %s\r\n" % (name, value) for name, value in self.headers if name in _FRAMING)
        return b"POST / HTTP/1.1\r\n%s\r\n" % framing
