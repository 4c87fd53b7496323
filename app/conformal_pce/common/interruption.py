"""Lets whoever starts a long computation end it early. A thread cannot be stopped from outside."""

from collections.abc import Callable
from contextvars import ContextVar

supervisor: ContextVar[Callable[[], None] | None] = ContextVar("supervisor", default=None)
"""Called at each checkpoint, from any thread that shares the context. It raises to end the work."""


def checkpoint() -> None:
    """Mark a place where work may end: nothing that outlives the call may be half changed."""
    if check := supervisor.get():
        check()
