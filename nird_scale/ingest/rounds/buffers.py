"""Large arrays that tasks hand on, since fresh memory costs more than filling it."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np


class Buffers:
    """A process has as many sets of them as it runs tasks at once. They go when this object does."""

    def __init__(self) -> None:
        self._free = list[list[np.ndarray]]()

    @contextlib.contextmanager
    def lent(self, *words: int) -> Iterator[list[np.ndarray]]:
        """An int64 array of each size, with any content. Those of a set that do not serve are freed."""
        try:
            old = self._free.pop()
        except IndexError:
            old = []
        kept = {k: each for k, (each, size) in enumerate(zip(old, words)) if 0 < size <= len(each)}
        del old
        arrays = [kept[k] if k in kept else np.empty(n, np.int64) for k, n in enumerate(words)]
        yield [array[:size] for array, size in zip(arrays, words)]
        self._free.append(arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffers, ()  # another worker makes its own
