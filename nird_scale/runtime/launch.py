"""Join a `distributed` cluster, or start one on this machine."""

import atexit
import contextlib
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

import dask

from ..errors import InputError
from ..files import Location, redact
from .budget import RESIDENT, Budget, default_memory
from .scratch import Scratch

_WAIT_FOR_SCHEDULER = 15  # seconds; one that runs answers at once
_WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": 1,
    "MKL_NUM_THREADS": 1,
    "OPENBLAS_NUM_THREADS": 1,
    "POLARS_MAX_THREADS": 1,
    "MALLOC_TRIM_THRESHOLD_": None,  # Dask's setting makes every array a fresh mapping
}


def inside_worker() -> bool:
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            return sys.modules["distributed"].get_worker() is not None
    return False


def active_client() -> Any:
    """The default Client, if there is one. A task on a worker gets none, and runs in place."""
    if "distributed" in sys.modules and not inside_worker():
        with contextlib.suppress(ValueError):
            client = sys.modules["distributed"].default_client()
            return client if client.status == "running" else None
    return None


def require_blocking(client: Any) -> None:
    if getattr(client, "asynchronous", False):
        raise InputError(
            "The Dask client is asynchronous, and this call would block its event loop. Make the "
            "call on another thread, as in `await asyncio.to_thread(ns.independence_test, ...)`."
        )


@contextlib.contextmanager
def joined(address: str) -> Iterator[Any]:
    from distributed import Client

    try:
        client = Client(address, set_as_default=False, timeout=_WAIT_FOR_SCHEDULER)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot join a Dask scheduler at {redact(address)}: {redact(str(error))}. "
            "Is `dask scheduler` running there?"
        ) from None
    with client:
        yield client


class _Environment:
    """Dask's nannies write their workers' settings into this process's environment, whenever they
    start a worker. This undoes that, for any number of clusters on any number of threads."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._clusters, self._saved = threading.Lock(), 0, dict[str, str]()

    @staticmethod
    def _affected() -> dict[str, str]:
        names = {*_WORKER_ENVIRONMENT, "PYTHONHASHSEED"}
        return {n: value for n, value in os.environ.copy().items() if n in names or "DASK_" in n}

    def _restore(self) -> None:
        for name in self._affected().keys() - self._saved.keys():
            os.environ.pop(name, None)
        os.environ.update(self._saved)

    @contextlib.contextmanager
    def starting(self, stack: contextlib.ExitStack) -> Iterator[None]:
        """Clusters start one at a time. The environment is restored again when `stack` closes."""
        with self._lock:
            self._saved = self._saved if self._clusters else self._affected()
            self._clusters += 1
            stack.callback(self._stopped)
            try:
                yield
            finally:
                self._restore()

    def _stopped(self) -> None:
        with self._lock:
            self._clusters -= 1
            self._restore()


_environment = _Environment()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_environment.reset)


def _spilling(worker_local_directory: str, target: int) -> Any:
    from distributed.spill import SpillBuffer

    return SpillBuffer(os.path.join(worker_local_directory, "storage"), target)


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads and processes that start meanwhile stay so. A terminal sends Ctrl-C to the workers
    too, but it is for this process to stop them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # its start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def started(workers: int, scratch: Location | None, memory: int | None = None) -> Iterator[Any]:
    """Worker processes of one thread each, on loopback. Each has this budget, or an equal share."""
    from distributed import Client, LocalCluster

    held = Budget(max(memory or default_memory() // workers, 2 * RESIDENT), 1).spare(0)
    with contextlib.ExitStack() as stack:
        own = Scratch(scratch if scratch and scratch.local else None)
        stack.callback(own.close)
        settings = {
            "distributed.nanny.pre-spawn-environ": _WORKER_ENVIRONMENT,
            "distributed.worker.profile.enabled": False,
            # At their usual rates, these take a twentieth of a core from the workers.
            "distributed.admin.tick.interval": "500ms",
            "distributed.admin.system-monitor.interval": "2s",
            "temporary-directory": own.folder.url,
        }
        with _environment.starting(stack), dask.config.set(settings), _deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,  # tasks are planned to fit, so none needs pausing or killing
                data=(_spilling, {"target": int(held)}),
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
            stack.callback(_close, cluster)
        client = Client(cluster, set_as_default=False)
        stack.callback(_close, client)
        # A worker's last garbage collections would only delay its exit.
        client.run(atexit.register, gc.freeze, on_error="ignore")
        yield client


def _close(resource: Any) -> None:
    """A cluster that is slow to stop must not cost the job its result."""
    try:
        resource.close()
    except (OSError, RuntimeError) as error:
        logging.getLogger(__name__).warning("The local cluster did not stop cleanly: %s", error)
