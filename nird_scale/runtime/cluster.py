"""Join or start a `distributed` cluster, and check early that it can run the job."""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

import dask

from ..errors import InputError
from ..files import Location, redact
from ..version import __version__
from .budget import Budget, default_memory
from .scratch import Scratch

_WAIT_FOR_SCHEDULER = 15  # seconds; one that runs answers at once
_WAIT_FOR_WORKERS = 60  # seconds; enough for worker processes that are already starting
_POLL = 0.1  # seconds between looks at the workers
_USABLE = 0.75  # of a worker's limit: Dask pauses it at 0.8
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


@contextlib.contextmanager
def started(workers: int, scratch: Location | None) -> Iterator[Any]:
    """Worker processes of one thread each, on loopback."""
    from distributed import Client, LocalCluster

    environment = dict(os.environ)
    own = Scratch(scratch if scratch and scratch.local else None)
    settings = {
        "distributed.nanny.pre-spawn-environ": _WORKER_ENVIRONMENT,
        "distributed.worker.profile.enabled": False,
        "temporary-directory": own.folder.url,
    }
    try:
        with (
            dask.config.set(settings),
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,  # tasks are planned to fit, and Dask could not spill them
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client
    finally:
        own.close()
        # The nanny writes its settings into this process's environment too.
        for name in (
            *_WORKER_ENVIRONMENT,
            "PYTHONHASHSEED",
            *(n for n in os.environ if "DASK_" in n),
        ):
            os.environ.pop(name, None)
            os.environ.update({name: environment[name]} if name in environment else {})


def survey(client: Any, memory: int | None) -> Budget:
    """Check that every process has this version, and read the budget off the workers."""

    # Nested, so that it travels by value and runs where the package is missing.
    def describe(dask_worker: Any = None) -> tuple[str | None, int, int]:
        import os

        is_worker = hasattr(dask_worker, "memory_manager")  # the scheduler is passed here too
        if is_worker:
            os.environ.setdefault("POLARS_MAX_THREADS", "1")  # read when Polars is imported
        try:
            import nird_scale
        except ImportError:
            return None, 0, 0
        if not is_worker:
            return nird_scale.__version__, 0, 0
        limit = dask_worker.memory_manager.memory_limit or 0
        return nird_scale.__version__, dask_worker.state.nthreads, limit

    try:
        if not client.nthreads():
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS)
    except TimeoutError:
        raise InputError(
            f"The Dask scheduler had no workers for {_WAIT_FOR_WORKERS} seconds. Start some with "
            "`dask worker`, or wait for them with client.wait_for_workers."
        ) from None
    workers = _on_workers(client, describe)
    processes = {f"worker {address}": found for address, found in workers.items()}
    for name, (version, _, _) in (
        processes | {"scheduler": client.run_on_scheduler(describe)}
    ).items():
        if version != __version__:
            has = f"has nird-scale {version}" if version else "does not have nird-scale"
            raise InputError(
                f"The Dask {name} {has}, and this process has {__version__}. Install the same "
                "version everywhere."
            )
    limits = [int(limit * _USABLE) for _, _, limit in workers.values() if limit]
    limits += [memory] if memory else []
    threads = max((threads for _, threads, _ in workers.values()), default=1)
    processes_count = max(len(workers), 1)
    size = min(limits, default=default_memory() // processes_count)
    return Budget(size, threads, processes_count, on_cluster=True)


def _on_workers(client: Any, function: Any, *arguments: Any) -> dict[str, Any]:
    """A worker that is lost meanwhile is left out; its tasks will go to the others."""
    answers = client.run(function, *arguments, on_error="return")
    for answer in answers.values():
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            raise answer
    return {address: a for address, a in answers.items() if not isinstance(a, Exception)}


def _is_executing(token: str, dask_worker: Any) -> bool:
    return any(token in str(task.key) for task in dask_worker.state.executing)


def wait_until_idle(client: Any, token: str) -> None:
    """Cancelling does not stop a running task, and it must not write after a clean-up."""
    deadline = time.monotonic() + _WAIT_FOR_WORKERS
    while any(_on_workers(client, _is_executing, token).values()) and time.monotonic() < deadline:
        time.sleep(_POLL)


def _first_unseen(places: Sequence[Location]) -> int | None:
    for number, place in enumerate(places):
        with contextlib.suppress(OSError):
            if place.exists():
                continue
        return number
    return None


def require_shared(client: Any, places: Sequence[Location], what: str, remedy: str) -> None:
    for address, unseen in _on_workers(client, _first_unseen, places).items():
        if unseen is not None:
            raise InputError(
                f"The Dask worker {address} cannot see {what} ({places[unseen]}). {remedy} a "
                "file system or bucket that all workers share."
            )
