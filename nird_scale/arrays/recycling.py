"""Keeps the memory of freed arrays for the next ones, since fresh pages cost more than filling them.

In a virtual machine, the host may take back a page within seconds of its being freed. Writing to it
is then some thirty times slower. So large arrays lie in one range of addresses, in which the room
of any that were freed can serve one of another size.
"""

import contextlib
import functools
import mmap
import sys
import weakref
from collections import deque
from typing import Any

import numpy as np

from ..kernels import empty_rows

_UNIT = 1 << 16  # bytes; a whole number of pages
_LEAST = 1 << 21  # bytes; a smaller array would not fill one large page, and malloc reuses it


def _runs(flags: np.ndarray) -> np.ndarray:
    """(runs, 2): where each run of true flags starts and stops."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _reserve(size: int) -> mmap.mmap | None:
    """Addresses that cost nothing until they are written. Only Linux takes pages back at once, and
    under `ulimit -v` the addresses themselves would count."""
    if sys.platform == "linux":
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY:
            with contextlib.suppress(OSError):
                region = mmap.mmap(-1, size, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
                with contextlib.suppress(OSError):
                    region.madvise(mmap.MADV_HUGEPAGE)
                return region
    return None


class Recycler:
    """An array takes the smallest gap that it fits, within so many bytes, or else memory of its own."""

    def __init__(self, room: float) -> None:
        self._units = int(room) // _UNIT
        self._used = self._written = np.zeros(0, bool)  # of each unit, as far as any was taken
        self._freed = deque[slice]()  # any thread may append to it

    @functools.cached_property
    def _region(self) -> mmap.mmap | None:
        return _reserve(self._units * _UNIT) if self._units > 0 else None

    def _take_back(self) -> None:
        while self._freed:
            self._used[self._freed.pop()] = False

    def _idle(self) -> np.ndarray:
        self._take_back()
        return self._written & ~self._used

    @property
    def idle_bytes(self) -> int:
        return _UNIT * int(np.count_nonzero(self._idle()))

    def clear(self) -> None:
        """Hand the idle memory back to the system."""
        if self.idle_bytes and self._region is not None:
            for start, stop in _runs(self._idle()).tolist():
                self._region.madvise(mmap.MADV_DONTNEED, start * _UNIT, (stop - start) * _UNIT)
            self._written = self._used.copy()

    def _taken(self, units: int) -> slice | None:
        self._take_back()
        beyond = min(units, self._units - len(self._used))
        gaps = _runs(np.r_[~self._used, np.ones(beyond, bool)]).tolist()
        fitting = [(b > len(self._used), b - a, a) for a, b in gaps if b - a >= units]
        if not fitting:
            return None
        taken = slice(start := min(fitting)[-1], start + units)
        more = np.zeros(max(taken.stop - len(self._used), 0), bool)
        self._used, self._written = np.r_[self._used, more], np.r_[self._written, more]
        self._used[taken] = self._written[taken] = True
        return taken

    def empty_rows(self, rows: int, width: int, dtype: Any) -> np.ndarray:
        """Its memory comes back when the last view of it has gone."""
        size = rows * width * np.dtype(dtype).itemsize
        if size < _LEAST or self._region is None or not (taken := self._taken(-(-size // _UNIT))):
            return empty_rows(rows, width, dtype)
        owner = np.frombuffer(self._region, dtype, rows * width, taken.start * _UNIT)
        weakref.finalize(owner, self._freed.append, taken).atexit = False
        return owner.reshape(rows, width)
