"""Values that stay on a cluster's workers as the results of tasks, and that later tasks read."""

import threading
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

_task = threading.local()  # `values`: what the running task was given, and what it has made


class Held:
    """Stands for such a value, in one or more parts. They stay for as long as this object lives.

    Dask moves them, spills them to a worker's disk, and computes them again if a worker is lost.
    """

    value: Any = None  # on threads, which share it as it is

    def __init__(self) -> None:
        self.key, self.futures = uuid.uuid4().hex, dict[int, Any]()

    def get(self, part: int = 0) -> Any:
        """For a task that was wired to need it."""
        return _task.values[self.key, part] if self.value is None else self.value

    def put(self, value: Any, part: int = 0) -> None:
        """For a task that was wired to make it."""
        _task.values[self.key, part] = value

    def __getstate__(self) -> dict[str, str]:
        return {"key": self.key}


HeldPart = tuple[Held, int]


@dataclass(frozen=True, repr=False)
class Wired:
    """A call with the held parts that it needs and makes, and the worker that should run it."""

    call: Callable[..., Any]
    needs: Sequence[HeldPart] = ()
    makes: Sequence[HeldPart] = ()
    worker: int | None = None

    def __call__(self, *given: Any) -> Any:
        """It is given what it needs, and then the call's arguments. It returns any parts that it
        makes after the call's own result."""
        values = _task.values = {(h.key, part): each for (h, part), each in zip(self.needs, given)}
        try:
            result = self.call(*given[len(self.needs) :])
        finally:
            _task.values = None
        return (result, *(values[h.key, part] for h, part in self.makes)) if self.makes else result


@dataclass(frozen=True, repr=False)
class Relay:
    """Calls of which each, but for the first, takes the result of the one before."""

    legs: Sequence[Wired]

    def __call__(self) -> Any:
        result = self.legs[0]()
        for leg in self.legs[1:]:
            result = leg(result)
        return result
