"""Structured logs: one JSON object to a line, on standard error."""

import io
import logging
import sys
import time
from contextvars import ContextVar
from typing import Any

import orjson

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_STANDARD = frozenset(vars(logging.makeLogRecord({}))) | {"message", "color_message"}


def line(level: str, event: str, fields: dict[str, Any]) -> str:
    """Format one entry."""
    entry = {"time": round(time.time(), 3), "level": level, "event": event, "request_id": request_id.get()}
    return orjson.dumps(entry | fields, default=str, option=orjson.OPT_APPEND_NEWLINE).decode()


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        event = record.getMessage().encode(errors="replace").decode()
        return line(record.levelname.lower(), event, fields).rstrip()


def configure() -> None:
    """Send this process's logs to standard error: our own from INFO up, and libraries' from WARNING."""
    if isinstance(sys.stderr, io.TextIOWrapper):
        # JSON is UTF-8, whatever code page Windows gives a pipe.
        sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("conformal_pce").setLevel(logging.INFO)
    # The queue's library prints plain text unless its logger already has a handler.
    logging.getLogger("dbos").handlers = [handler]
    logging.getLogger("dbos").propagate = False
