"""Holds BLAS to one thread: Dask supplies the parallelism, and one thread always sums alike."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _limit() -> contextlib.AbstractContextManager[object]:
    return _controller().limit(limits=1, user_api="blas")


class _ProcessLimit:
    """OpenBLAS has one limit for the process, which only the thread that set it may change.

    Jobs start and end on any thread, so a thread of its own holds the limit while any of them runs.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @staticmethod
    def _hold(is_set: threading.Event, released: threading.Event) -> None:
        try:
            with _limit():
                is_set.set()
                released.wait()
        finally:
            is_set.set()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                is_set, self._released = threading.Event(), threading.Event()
                self._holder = threading.Thread(
                    target=self._hold, args=(is_set, self._released), daemon=True
                )
                self._holder.start()
                is_set.wait()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._released.set()
                self._holder.join()


_process_limit, _this_thread = _ProcessLimit(), threading.local()
if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_process_limit.reset)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    if getattr(_this_thread, "is_limited", False):
        yield
        return
    with _process_limit, _limit():  # MKL and OpenMP builds have a limit for each thread
        _this_thread.is_limited = True
        try:
            yield
        finally:
            _this_thread.is_limited = False
