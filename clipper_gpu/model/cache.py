"""A small cache for what is built from a city and comes in many variants."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


class Recent(Generic[Key, Value]):
    """The values that were used last. Threads may share it, and may then build one value twice."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._values: dict[Key, Value] = {}

    def get(self, key: Key, build: Callable[[], Value]) -> Value:
        """The value of a key, built if it is not kept."""
        value = self._values.get(key)
        if value is None:
            value = build()
        with self._lock:
            self._values.pop(key, None)
            self._values[key] = value
            if len(self._values) > self._size:
                del self._values[next(iter(self._values))]
        return value


class Identity:
    """A key that stands for one object, for a long tuple that would be slow to hash.

    It holds the object, so that no other can come to have its `id`.
    """

    def __init__(self, thing: object) -> None:
        self._thing = thing

    def __hash__(self) -> int:
        return id(self._thing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity) and other._thing is self._thing
