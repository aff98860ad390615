"""What wraps each task on its way to a thread or a worker, and how results add up."""

import contextlib
import ctypes
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from typing import Any

import numpy as np
from more_itertools import chunked

from .blas import one_blas_thread

Call = Callable[[], Any]
FAN_IN = 4  # results that one task adds; few, because a Gram matrix can be large
_LARGEST_REUSED = 12 << 20  # bytes; above the temporaries of a usual chunk


@functools.cache
def _reuse_freed_memory() -> None:
    """glibc maps each large array afresh, page fault by page fault, until it has seen a larger
    one freed. This one is never touched, and saves a third of the time of a pass."""
    np.empty(_LARGEST_REUSED, np.uint8)


def release_freed_memory() -> None:
    """glibc keeps what was freed, but cannot put a large array there. Other systems lack this call."""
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


class Task:
    """A call whose arguments stay out of Dask's logs: they may hold storage credentials."""

    def __init__(self, call: Callable[..., Any], at_once: int | None = None) -> None:
        self.call, self.at_once = call, at_once  # how many such tasks fit in one process

    def __call__(self, *results: Any) -> Any:
        _reuse_freed_memory()
        room = _room.one_of(self.at_once) if self.at_once else contextlib.nullcontext()
        with room, one_blas_thread():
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
