"""Reuse of what is dear to build."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class LRUCache(Generic[T]):
    """Keeps the things most recently built, by structure."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._held: dict[Hashable, T] = {}

    def get(self, structure: Hashable, build: Callable[[], T]) -> T:
        held = self._held.pop(structure, None)
        self._held[structure] = held = build() if held is None else held
        if len(self._held) > self._size:
            self._held.pop(next(iter(self._held)), None)
        return held
