"""What wraps each task on its way to a thread or a worker, and how results add up."""

import contextlib
import ctypes
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
from more_itertools import chunked

from .blas import one_blas_thread

Call = Callable[[], Any]
FAN_IN = 4  # results that one task adds; few, because a Gram matrix can be large
_LARGEST_REUSED = 12 << 20  # bytes; above the temporaries of a usual chunk
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these settings


@functools.cache
def _reuse_freed_memory() -> None:
    """glibc maps each large array afresh, page fault by page fault, until it has seen a larger
    one freed. This one is never touched, and saves a third of the time of a pass. A setting
    that Dask gives its workers turns that learning off, so there the same is set outright."""
    np.empty(_LARGEST_REUSED, np.uint8)
    if "MALLOC_TRIM_THRESHOLD_" in os.environ:
        with contextlib.suppress(AttributeError, OSError, TypeError):
            ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 2 * _LARGEST_REUSED)
            ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 4 * _LARGEST_REUSED)


def release_freed_memory() -> None:
    """Arrow and glibc keep what was freed, but a large array cannot go there. Other systems lack glibc's call."""
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


class _Room:
    """A worker's memory. Its threads wait here if their tasks would not fit together."""

    def __init__(self) -> None:
        self._free, self._changed = Fraction(1), threading.Condition()

    @contextlib.contextmanager
    def one_of(self, tasks: int) -> Iterator[None]:
        share = Fraction(1, tasks)
        with self._changed:
            self._changed.wait_for(lambda: self._free >= share)
            self._free -= share
        try:
            yield
        finally:
            with self._changed:
                self._free += share
                self._changed.notify_all()


_room = _Room()


def _spill_down_to(size: float) -> None:
    """Dask spills a worker's results only once its memory has run short. A task knows beforehand."""
    from distributed import get_worker
    from distributed.utils import sync

    worker: Any = get_worker()
    in_memory = getattr(worker.data, "fast", None)

    async def spill() -> None:
        while getattr(in_memory, "total_weight", 0) > size and worker.data.evict() != -1:
            pass

    if getattr(in_memory, "total_weight", 0) > size:
        sync(worker.loop, spill)  # its data belongs to the event loop
        release_freed_memory()


class Task:
    """A call whose arguments stay out of Dask's logs: they may hold storage credentials."""

    def __init__(
        self, call: Callable[..., Any], at_once: int | None = None, beside: float | None = None
    ) -> None:
        """So many such tasks fit in one worker, if it holds no more bytes `beside` them."""
        self.call, self.at_once, self.beside = call, at_once, beside

    def __call__(self, *results: Any) -> Any:
        _reuse_freed_memory()
        room = _room.one_of(self.at_once) if self.at_once else contextlib.nullcontext()
        with room, one_blas_thread():
            if self.beside is not None:
                _spill_down_to(self.beside)
            return self.call(*results)

    def __repr__(self) -> str:
        return "<nird-scale task>"


def together(calls: Sequence[Call], threads: int) -> None:
    """Run parts of one task, on the threads that `Executor.map` has set aside for it."""
    if min(len(calls), threads) < 2:
        for call in calls:
            call()
        return
    with ThreadPoolExecutor(threads, "nird-scale") as pool:
        list(pool.map(lambda call: Task(call)(), calls))


def add(*summaries: Any) -> Any:
    """Add numbers, arrays, or plain tuples and dicts of them, from left to right."""
    first = summaries[0]
    if type(first) is tuple:
        return tuple(add(*parts) for parts in zip(*summaries))
    if type(first) is dict:
        return {key: add(*(summary[key] for summary in summaries)) for key in first}
    return None if first is None else functools.reduce(lambda a, b: a + b, summaries)


def in_a_tree(combine: Callable[..., Any], leaves: Sequence[Any]) -> Any:
    """Combine results in a fixed tree, so that a sum does not depend on who computed its parts."""
    while len(leaves) > 1:
        leaves = [combine(*some) for some in chunked(leaves, FAN_IN)]
    return leaves[0]


@dataclass(frozen=True)
class Branches:
    """Some leaves of the tree of `in_a_tree`, added up as far as they make whole branches.

    However the leaves are shared out among tasks, adding their branches gives that tree's sum.
    """

    leaves: int  # of the whole tree
    sums: dict[tuple[int, int], Any]  # by level, and number within it

    def __add__(self, other: "Branches") -> "Branches":
        sums, level, count = self.sums | other.sums, 0, self.leaves
        while count > 1:
            for parent in {number // FAN_IN for at, number in sums if at == level}:
                numbers = range(parent * FAN_IN, min((parent + 1) * FAN_IN, count))
                if all((level, number) in sums for number in numbers):
                    sums[level + 1, parent] = add(*(sums.pop((level, k)) for k in numbers))
            level, count = level + 1, -(-count // FAN_IN)
        return Branches(self.leaves, sums)

    @property
    def total(self) -> Any:
        (value,) = self.sums.values()
        return value
