"""A costly value that is built once, by the first thread that needs it."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Lazy(Generic[_Value]):
    """A copy or a pickle starts empty, so its owner can be sent to another process."""

    def __init__(self) -> None:
        self.value: _Value | None = None
        self._lock = threading.Lock()

    def get(self, build: Callable[[], _Value]) -> _Value:
        """Return the value, building it if no thread has."""
        if self.value is None:
            with self._lock:
                if self.value is None:
                    self.value = build()
        return self.value

    def __reduce__(self) -> tuple[type["Lazy[_Value]"], tuple[()]]:
        return type(self), ()
