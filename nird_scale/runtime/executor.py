"""Runs passes of tasks on Dask: on threads by default, or on a `distributed` cluster."""

import contextlib
import copy
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import dask.local
from dask.system import CPU_COUNT
from more_itertools import chunked

from ..errors import InputError, require_count
from ..files import Location
from . import cluster
from .blas import one_blas_thread
from .budget import Budget, default_memory, parse_memory
from .options import ExecutionOptions
from .progress import progress_bar
from .tasks import Call, Task, add

_FAN_IN = 4  # results that one task adds; few, because a Gram matrix can be large
_MOST_WORKERS = 1024  # on one machine; a larger number is a typing error


@contextlib.contextmanager
def connected(execution: ExecutionOptions) -> Iterator[ExecutionOptions]:
    """The same options with the cluster, if any, joined or started."""
    client, workers = execution.client, execution.workers
    if client is not None and workers is not None:
        raise InputError(
            "Set client (--scheduler) to join a cluster or workers to start one, not both."
        )
    context: Any
    if workers is not None:
        count = require_count("workers", workers, 1, _MOST_WORKERS)
        if execution.memory is not None:
            Budget(parse_memory(execution.memory), 1).threads_for(0)
        scratch = None if execution.scratch is None else execution.locate(execution.scratch)
        context = cluster.started(count, scratch)
    elif isinstance(client, str):
        context = cluster.joined(client)
    elif client is None or hasattr(client, "run_on_scheduler"):
        context = contextlib.nullcontext(client or cluster.active_client())
    else:
        raise InputError(f"client must be a distributed.Client or an address, not {client!r:.80}.")
    with context as client:
        yield replace(execution, client=client, workers=None)


class Executor:
    """The threads or the cluster of one job, with its budget and its scratch folder."""

    def __init__(self, execution: ExecutionOptions) -> None:
        self.execution, self.client = execution, execution.client
        memory = None if execution.memory is None else parse_memory(execution.memory)
        if self.client is not None:
            self.budget = cluster.survey(self.client, memory)
        elif cluster.inside_worker():
            self.budget = Budget(memory or default_memory(), threads=1, shared=memory is None)
        else:
            threads = dask.config.get("num_workers", None) or CPU_COUNT
            self.budget = Budget(memory or default_memory(), threads)
        self.budget.threads_for(0)
        self.scratch = execution.new_scratch()

    def require_shared(self, places: Sequence[Location], what: str, remedy: str) -> None:
        if self.client is not None and places:
            cluster.require_shared(self.client, places, what, remedy)

    def close(self) -> None:
        self.scratch.close()

    def compute(self, collection: Any) -> Any:
        """Evaluate a user's Dask collection where this job runs."""
        if self.client is not None:
            return self.client.compute(collection, sync=True)
        return dask.compute(collection, num_workers=self.budget.threads)

    def map(self, name: str, calls: Sequence[Call], *, task_bytes: float = 0) -> list[Any]:
        """Run calls that each need about `task_bytes` of memory, and return their results."""
        return self.sums(name, [[call] for call in calls], task_bytes=task_bytes)

    def sums(
        self,
        name: str,
        groups: Sequence[Sequence[Call]],
        *,
        task_bytes: float = 0,
        finish: Callable[[Any], Any] | None = None,
    ) -> list[Any]:
        """Add up the results of each group in a fixed tree, and apply `finish` to each total."""
        threads = self.budget.threads_for(task_bytes)
        if self.client is None and [len(calls) for calls in groups] == [1]:
            with progress_bar(name, self.execution.progress):
                total = Task(groups[0][0])()  # scheduling would be most of a small graph's time
                return [finish(total) if finish else total]
        token = uuid.uuid4().hex  # tasks touch files, so no result may be taken for another's
        graph: dict[Any, Any] = {}

        def node(label: str, call: Callable[..., Any], *inputs: Any) -> Any:
            key = (f"{label.replace(' ', '_')}-{token}", len(graph))
            graph[key] = (Task(call), *inputs)
            return key

        leaves, totals = [], []
        for calls in groups:
            keys = [node(name, call) for call in calls]
            leaves += keys
            while len(keys) > 1:
                keys = [node(f"{name} sum", add, *some) for some in chunked(keys, _FAN_IN)]
            totals.append(node(f"{name} finish", finish, keys[0]) if finish else keys[0])
        with progress_bar(name, self.execution.progress) as advance:
            if self.client is not None:
                return self._on_cluster(graph, totals, advance)
            hooks = [(None, None, None, lambda *_: advance(1 / len(graph)), None)]
            if len(leaves) < 2 or threads < 2:
                return list(dask.local.get_sync(graph, totals, callbacks=hooks))
            # Leaving the pool waits for running tasks, so none writes after a clean-up.
            with ThreadPoolExecutor(threads, "nird-scale") as pool:
                return list(
                    dask.local.get_async(pool.submit, threads, graph, totals, callbacks=hooks)
                )

    def _on_cluster(self, graph: dict[Any, Any], keys: list[Any], advance: Any) -> list[Any]:
        from distributed import as_completed, rejoin, secede

        futures = self.client.get(graph, keys, sync=False) if keys else []
        if nested := cluster.inside_worker():
            secede()  # give up this worker's thread while waiting, or nothing may be left to run
        try:
            for future in as_completed(futures, loop=self.client.loop):
                if future.status == "error":
                    future.result()
                advance(1 / len(futures))
            # Arrays arrive at any offset in a message, and NumPy sums unaligned ones in another order.
            return copy.deepcopy(self.client.gather(futures))
        except BaseException:
            with contextlib.suppress(Exception):
                self.client.cancel(futures)
                cluster.wait_until_idle(self.client, next(iter(graph))[0].rsplit("-", 1)[1])
            raise
        finally:
            if nested:
                rejoin()


@contextlib.contextmanager
def start(execution: ExecutionOptions) -> Iterator[Executor]:
    with (
        connected(execution) as live,
        one_blas_thread(),
        contextlib.closing(Executor(live)) as executor,
    ):
        if executor.client is not None:
            token = executor.scratch.folder / "shared"
            token.write(b"1")
            executor.require_shared([token], "the scratch folder", "Set scratch to a folder on")
        yield executor
