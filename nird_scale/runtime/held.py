"""Values that stay on a cluster's workers as the results of tasks, and that later tasks read."""

import threading
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

_task = threading.local()  # `values`: what the running task was given, and what it has made


class Held:
    """Stands for such a value. It stays on the workers for as long as this object lives."""

    future: Any = None  # on a cluster, once the value has been made
    value: Any = None  # on threads, which share it as it is

    def __init__(self) -> None:
        self.key = uuid.uuid4().hex

    def get(self) -> Any:
        """For a task that was wired to need it."""
        return _task.values[self.key] if self.value is None else self.value

    def put(self, value: Any) -> None:
        """For a task that was wired to make it."""
        _task.values[self.key] = value

    def __getstate__(self) -> dict[str, str]:
        return {"key": self.key}


@dataclass(frozen=True, repr=False)
class Wired:
    """A call with the held values that it needs and makes."""

    call: Callable[[], Any]
    needs: Sequence[Held] = ()
    makes: Sequence[Held] = ()

    def __call__(self, *needed: Any) -> Any:
        """If it makes any values, it returns them after the call's own result."""
        values = _task.values = {held.key: value for held, value in zip(self.needs, needed)}
        try:
            result = self.call()
        finally:
            _task.values = None
        return (result, *(values[held.key] for held in self.makes)) if self.makes else result
