"""What wraps each task on its way to a thread or a worker."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

Call = Callable[[], Any]


class _OneBlasThread:
    """Dask supplies the parallelism, and one BLAS thread always sums in the same order."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


@functools.cache
def _reuse_freed_memory() -> None:
    """glibc maps each large array afresh, page fault by page fault, until it has seen a larger
    one freed. This one is never touched, and saves a third of the time of a pass."""
    np.empty(12 << 20, np.uint8)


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
