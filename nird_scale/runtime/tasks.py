"""What wraps each task on its way to a thread or a worker."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .blas import one_blas_thread

Call = Callable[[], Any]
_LARGEST_REUSED = 12 << 20  # bytes; above the temporaries of a usual chunk


@functools.cache
def _reuse_freed_memory() -> None:
    """glibc maps each large array afresh, page fault by page fault, until it has seen a larger
    one freed. This one is never touched, and saves a third of the time of a pass."""
    np.empty(_LARGEST_REUSED, np.uint8)


class Task:
    """A call whose arguments stay out of Dask's logs: they may hold storage credentials."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self.call = call

    def __call__(self, *results: Any) -> Any:
        _reuse_freed_memory()
        with one_blas_thread():
            return self.call(*results)

    def __repr__(self) -> str:
        return "<nird-scale task>"


def add(*summaries: Any) -> Any:
    """Add numbers, arrays, or plain tuples and dicts of them, from left to right."""
    first = summaries[0]
    if type(first) is tuple:
        return tuple(add(*parts) for parts in zip(*summaries))
    if type(first) is dict:
        return {key: add(*(summary[key] for summary in summaries)) for key in first}
    return None if first is None else functools.reduce(lambda a, b: a + b, summaries)
