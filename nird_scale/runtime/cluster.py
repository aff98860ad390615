"""A job's view of a cluster: which workers it has, and whether each can run the job."""

import asyncio
import concurrent.futures
import contextlib
import copy
import errno
import logging
import queue
import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import dask
from dask.utils import key_split

from ..errors import StorageFault, Unfit, quoted
from ..files import Location
from ..version import __version__
from .budget import WORKER_SHARE, Budget, default_memory
from .launch import inside_worker
from .progress import Advance
from .task_graph import TaskGraph

_WAIT_FOR_WORKERS = 60  # seconds; enough for worker processes that are already starting
_WAIT_FOR_ADAPTIVE = 3600  # its workers may first have to wait in a batch queue
_POLL = 0.1  # seconds between looks at the workers
_WATCH = 2  # seconds without a result, after which a job looks whether any worker is left
_RETRIES = 3  # of a task that Dask has given up on, since the workers that had it were lost
_log = logging.getLogger(__name__)


class _Shared(NamedTuple):
    places: Sequence[Location]
    what: str
    remedy: str


def _describer() -> Any:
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

    return describe


def _require_version(process: str, version: str | None) -> None:
    if version != __version__:
        has = f"has nird-scale {version}" if version else "does not have nird-scale"
        raise Unfit(
            f"The Dask {process} {has}, and this process has {__version__}. Install the same "
            "version everywhere."
        )


def _first_unseen(places: Sequence[Location]) -> int | None:
    return next((number for number, place in enumerate(places) if not place.exists()), None)


def _is_executing(token: str, dask_worker: Any) -> bool:
    return any(token in str(task.key) for task in dask_worker.state.executing)


def _free_stranded(dask_scheduler: Any) -> None:
    """Moves the tasks that Dask would keep waiting for ever.

    If there was no worker for a moment, a task waits for the one that it prefers. And a task that has
    to run again does not learn that an input was given up on meanwhile. That input is tried again,
    and if it fails once more, the task fails with it.
    """
    stranded = {
        task.key: "processing" for task in dask_scheduler.unrunnable if task.loose_restrictions
    }
    if stranded and dask_scheduler.running:
        dask_scheduler.transitions(stranded, f"nird-scale-{time.time()}")
    failed = (
        t for t in dask_scheduler.tasks.values() if t.state == "erred" and t.loose_restrictions
    )
    if awaited := [t.key for t in failed if any(each.state == "waiting" for each in t.dependents)]:
        dask_scheduler.stimulus_retry(awaited)


def _kills_workers(error: Any) -> StorageFault:
    step = key_split(error.task).replace("_", " ")
    return StorageFault(
        errno.EIO,
        f"Every Dask worker that was given a task of the step {quoted(step)} died, the last at "
        f"{error.last_worker.address}. The usual cause is too little memory: give the workers a "
        "memory limit that their hosts can keep, or set a lower memory. The workers' logs say more.",
    )


class Cluster:
    """Workers may come and go. `survey` checks each new one, and gives the budget as it stands."""

    def __init__(self, client: Any, memory: int | None) -> None:
        self.client, self._memory = client, memory
        self._workers: dict[str, tuple[int, int]] = {}  # threads and memory limit, by address
        self._shared: list[_Shared] = []
        self.addresses: list[str] = []  # of those that are there, in the order in which they came
        self._refusal: Unfit | None = None  # if it has waited in vain
        # For workers without a limit. It stays as it is, since tasks already planned must still fit.
        self._default = default_memory() // max(len(client.nthreads()), 1)
        while not self._workers:
            self._wait_for_a_worker()
            self.survey()
        _require_version("scheduler", client.run_on_scheduler(_describer())[0])

    def _patience(self) -> float:
        """No public attribute says whether a cluster is adaptive, so any that has a manager may be."""
        from distributed import LocalCluster

        manager = self.client.cluster
        is_near = manager is None or type(manager) is LocalCluster  # whose workers start at once
        return _WAIT_FOR_WORKERS if is_near else _WAIT_FOR_ADAPTIVE

    def _wait_for_a_worker(self, *, has_lost: bool = False) -> None:
        if self.client.nthreads():
            return
        if self._refusal:
            raise self._refusal
        patience = self._patience()
        if has_lost:
            _log.warning("The last Dask worker was lost. Waiting %s seconds for another.", patience)
        else:
            _log.info("Waiting for a Dask worker.")
        demand = self.client.submit(int, pure=False)  # an adaptive cluster grows only for tasks
        deadline = time.monotonic() + patience
        while not self.client.nthreads():
            if time.monotonic() > deadline:
                self._refusal = Unfit(
                    f"The Dask scheduler had no workers for {patience} seconds. Start some with "
                    "`dask worker`, or wait for them with client.wait_for_workers."
                )
                raise self._refusal
            time.sleep(_POLL)
        self._demand = demand  # its result keeps that worker from being retired

    def _ask(
        self, workers: Collection[str] | None, function: Any, *arguments: Any
    ) -> dict[str, Any]:
        """A worker that is lost meanwhile is left out; its tasks will go to the others."""
        addresses = None if workers is None else list(workers)
        answers = self.client.run(function, *arguments, workers=addresses, on_error="return")
        for answer in answers.values():
            if isinstance(answer, Exception) and not _is_lost_connection(answer):
                raise answer
        return {address: a for address, a in answers.items() if not isinstance(a, Exception)}

    def survey(self) -> Budget:
        present = self.client.nthreads()
        if new := present.keys() - self._workers.keys():
            found = self._ask(new, _describer())
            for address, (version, *_) in found.items():
                _require_version(f"worker {address}", version)
            for shared in self._shared if found else ():
                self._require_seen(found, shared)
            self._workers |= {
                address: (threads, limit) for address, (_, threads, limit) in found.items()
            }
        # While there is no worker, the next is taken to be like the last.
        self.addresses = [address for address in self._workers if address in present]
        workers = [self._workers[address] for address in self.addresses]
        workers = workers or list(self._workers.values())[-1:] or [(1, 0)]
        limit = min((limit for _, limit in workers if limit), default=None)
        sizes = [size for size in (limit and int(limit * WORKER_SHARE), self._memory) if size]
        return Budget(
            min(sizes, default=self._default),
            threads=max(threads for threads, _ in workers),
            processes=len(workers),
            on_cluster=True,
            worker_limit=limit,
        )

    def _require_seen(self, workers: Collection[str] | None, shared: _Shared) -> None:
        for address, unseen in self._ask(workers, _first_unseen, shared.places).items():
            if unseen is not None:
                raise Unfit(
                    f"The Dask worker {address} cannot see {shared.what} ({shared.places[unseen]}). "
                    f"{shared.remedy} a file system or bucket that all workers share."
                )

    def require_shared(self, places: Sequence[Location], what: str, remedy: str) -> None:
        """Of the workers that there are, and of any that join later."""
        self._shared.append(_Shared(places, what, remedy))
        self._require_seen(None, self._shared[-1])

    def sees(self, place: Location) -> bool:
        return all(unseen is None for unseen in self._ask(None, _first_unseen, [place]).values())

    @contextlib.contextmanager
    def listening(self, topic: str, handler: Advance) -> Iterator[None]:
        """To the events that workers log."""
        self.client.subscribe_topic(topic, lambda event: handler(event[1]))
        try:
            yield
        finally:
            with contextlib.suppress(Exception):
                self.client.unsubscribe_topic(topic)

    def _look_after_a_pause(self) -> None:
        self._wait_for_a_worker(has_lost=True)
        self.client.run_on_scheduler(_free_stranded)

    def _wait_for(self, pending: set[Any], advance: Advance, share: float) -> None:
        from distributed import as_completed

        finished = as_completed(pending, loop=self.client.loop)
        while pending:
            try:
                future = finished.queue.get(timeout=_WATCH)
            except queue.Empty:
                self._look_after_a_pause()
                continue
            if future.status == "error":
                future.result()
            pending.discard(future)
            advance(share)

    def _wait_until_steady(self) -> None:
        """Until no more workers are being lost."""
        while True:
            before = self.client.nthreads().keys()
            time.sleep(_WATCH)
            if before <= self.client.nthreads().keys():
                return

    def _retry(self, failed: Sequence[Any]) -> None:
        """Dask's client trips over retried keys for which it has no future. The scheduler has taken
        them by then, and soon tells it of the others."""
        with contextlib.suppress(KeyError):
            self.client.retry(failed)
        deadline = time.monotonic() + _WATCH
        while any(each.status == "error" for each in failed) and time.monotonic() < deadline:
            time.sleep(_POLL / 10)

    def _values(self, futures: Sequence[Any], count: int, advance: Advance) -> list[Any]:
        """Of the first futures, once all are done.

        When a host dies, Dask hands a task from one of its workers to the next, and soon blames the
        task. So that is tried again when the losses are over. A task at fault goes on killing.
        """
        from distributed import KilledWorker

        pending, blamed = set(futures), Counter[Any]()
        while True:
            try:
                self._wait_for(pending, advance, 1 / max(len(futures), 1))
                return self._gather(list(futures[:count]))
            except KilledWorker as error:
                blamed[error.task] += 1
                if blamed[error.task] > _RETRIES:
                    raise _kills_workers(error) from None
                _log.warning("Several Dask workers were lost. Their tasks will run again.")
                self._wait_until_steady()
                failed = [each for each in futures if each.status == "error"]
                self._retry(failed)
                pending.update(failed)

    def compute(
        self, graph: TaskGraph, totals: list[Any], advance: Advance
    ) -> tuple[list[Any], list[Any]]:
        """The values of some keys, and the futures of what the graph makes."""
        from distributed import rejoin, secede

        keys = [*totals, *graph.made]
        # A task whose worker is lost goes to any other.
        with dask.annotate(workers=graph.places.__getitem__, allow_other_workers=True):
            futures = self.client.get(graph.tasks, keys, sync=False) if keys else []
        if nested := inside_worker():
            secede()  # give up this worker's thread while waiting, or nothing may be left to run
        try:
            values = self._values(futures, len(totals), advance)
            # Arrays arrive at any offset in a message, and NumPy sums unaligned ones in another order.
            return copy.deepcopy(values), futures[len(totals) :]
        except BaseException as error:
            with contextlib.suppress(Exception):
                self.client.cancel(futures)
                self._wait_until_idle(graph.token)
            if isinstance(error, Exception):  # a worker that has just joined may be the cause
                with contextlib.suppress(OSError):
                    self.survey()
            raise
        finally:
            if nested:
                rejoin()

    def _gather(self, futures: list[Any]) -> list[Any]:
        """Results that are lost on their way have to be computed again, for which a worker is needed."""
        fetching = asyncio.run_coroutine_threadsafe(
            self._fetch(futures), self.client.loop.asyncio_loop
        )
        try:
            while not concurrent.futures.wait([fetching], _WATCH).done:
                self._look_after_a_pause()
            return fetching.result()
        finally:
            fetching.cancel()

    async def _fetch(self, futures: list[Any]) -> list[Any]:
        return await self.client.gather(futures, asynchronous=True)

    def _wait_until_idle(self, token: str) -> None:
        """Cancelling does not stop a running task, and it must not write after a clean-up."""
        deadline = time.monotonic() + _WAIT_FOR_WORKERS
        while any(self._ask(None, _is_executing, token).values()) and time.monotonic() < deadline:
            time.sleep(_POLL)


def _is_lost_connection(error: Exception) -> bool:
    return isinstance(error, OSError) and not isinstance(error, StorageFault)
