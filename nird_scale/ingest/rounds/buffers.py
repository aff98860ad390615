"""Large arrays that the tasks of a pass hand on, since fresh memory costs more than filling it."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np


class Buffers:
    """A process has as many sets of them as it runs tasks at once. They go when this object does."""

    def __init__(self, *words: int) -> None:
        self._words, self._free = words, list[list[np.ndarray]]()

    @contextlib.contextmanager
    def lent(self) -> Iterator[list[np.ndarray]]:
        """An int64 array of each size, with any content."""
        try:
            arrays = self._free.pop()
        except IndexError:
            arrays = [np.empty(size, np.int64) for size in self._words]
        yield arrays
        self._free.append(arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffers, self._words  # another worker makes its own
