"""Remembers results by what they were made from."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo(dict[Hashable, Any]):
    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self:
            self[key] = compute()
        return self[key]

    def latest(self, slot: str, key: Hashable, compute: Callable[[], T]) -> T:
        """Like `once`, but a slot keeps only its latest result."""
        if slot not in self or self[slot][0] != key:
            self.pop(slot, None)
            self[slot] = key, compute()
        return self[slot][1]

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()  # what holds a memo may travel to a task, which needs none of it
