"""Keeps the memory of freed arrays for the next ones, since fresh pages cost more than filling them.

In a virtual machine, the host may take back a page within seconds of its being freed. Writing to it
is then some thirty times slower.
"""

import weakref
from collections import deque
from typing import Any

import numpy as np

from ..kernels import empty_rows

_ROOMY = 4 / 3  # of the size wanted, at most; a number has six to eight features


class Recycler:
    """For an array that none of its memory fits, it first lets as much go, so the peak hardly rises."""

    def __init__(self) -> None:
        self._idle = deque[np.ndarray]()  # any thread may append to it

    @property
    def idle_bytes(self) -> int:
        return sum(each.nbytes for each in self._idle.copy())

    def clear(self) -> None:
        self._idle.clear()

    def _taken(self, size: int) -> np.ndarray:
        sizes = [each.nbytes for each in self._idle.copy()]
        if fitting := [each for each in sizes if size <= each <= _ROOMY * size]:
            memory = self._idle[place := sizes.index(min(fitting))]
            del self._idle[place]
            return memory
        released = 0
        while self._idle and released < size:
            released += self._idle.popleft().nbytes
        return empty_rows(size, 1, np.uint8)

    def empty_rows(self, rows: int, width: int, dtype: Any) -> np.ndarray:
        """Its memory comes back when the last view of it has gone."""
        memory = self._taken(rows * width * np.dtype(dtype).itemsize)
        owner = np.frombuffer(memory.data, dtype, rows * width)
        weakref.finalize(owner, _give_back, weakref.ref(self._idle), memory).atexit = False
        return owner.reshape(rows, width)


def _give_back(idle: "weakref.ref[deque[np.ndarray]]", memory: np.ndarray) -> None:
    if (kept := idle()) is not None:
        kept.append(memory)
