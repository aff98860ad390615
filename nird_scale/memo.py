"""Remembers results by what they were made from."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo(dict[Hashable, Any]):
    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self:
            self[key] = compute()
        return self[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()  # what holds a memo may travel to a task, which needs none of it
