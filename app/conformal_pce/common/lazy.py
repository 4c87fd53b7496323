"""Values that are built when they are first needed."""

import functools
import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class cached_property(functools.cached_property[_Value]):  # noqa: TID251
    """As in Python 3.12. In 3.11 all instances share one lock, so one model's work holds up every other's."""

    def __init__(self, build: Callable[[Any], _Value]) -> None:
        super().__init__(build)
        self.lock = nullcontext()


class Lazy(Generic[_Value]):
    """A costly value that one thread builds for all. A copy or a pickle starts empty, so it can travel."""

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
