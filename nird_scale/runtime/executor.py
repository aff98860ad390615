"""Runs passes of tasks on Dask: on threads by default, or on a `distributed` cluster."""

import contextlib
import copy
import operator
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import dask.local
from dask.system import CPU_COUNT

from ..errors import InputError, require_count
from ..files import Location
from . import launch
from .blas import one_blas_thread
from .budget import Budget, default_memory, parse_memory
from .cluster import Cluster
from .held import Held, Wired
from .options import ExecutionOptions
from .progress import progress
from .tasks import Call, Task, add, in_a_tree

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
        context = launch.started(count, scratch)
    elif isinstance(client, str):
        context = launch.joined(client)
    elif client is None or hasattr(client, "run_on_scheduler"):
        context = contextlib.nullcontext(client or launch.active_client())
    else:
        raise InputError(f"client must be a distributed.Client or an address, not {client!r:.80}.")
    with context as client:
        launch.require_blocking(client)
        yield replace(execution, client=client, workers=None)


def _put(held: Held, call: Call) -> None:
    held.put(call())


class _TaskGraph:
    """The Dask graph of one pass."""

    def __init__(self, name: str, at_once: int | None) -> None:
        self.name, self.at_once = name, at_once
        self.token = uuid.uuid4().hex  # tasks touch files, so no result may pass for another's
        self.tasks: dict[Any, Any] = {}
        self.made: dict[Any, Held] = {}

    def _node(self, label: str, task: Any, *inputs: Any) -> Any:
        key = (f"{self.name}{label}-{self.token}".replace(" ", "_"), len(self.tasks))
        self.tasks[key] = (task, *inputs)
        return key

    def _leaf(self, call: Call) -> Any:
        needs, makes = (call.needs, call.makes) if isinstance(call, Wired) else ((), ())
        futures = [held.future for held in needs if held.value is None]
        key = self._node("", Task(call, self.at_once), *futures)
        for position, held in enumerate(makes, 1):
            self.made[self._node(" block", operator.itemgetter(position), key)] = held
        return self._node(" result", operator.itemgetter(0), key) if makes else key

    def total(self, calls: Sequence[Call], finish: Callable[[Any], Any] | None) -> Any:
        key = in_a_tree(partial(self._node, " sum", Task(add)), [self._leaf(c) for c in calls])
        return self._node(" finish", Task(finish), key) if finish else key


class Executor:
    """The threads or the cluster of one job, with its budget and its scratch folder."""

    def __init__(self, execution: ExecutionOptions) -> None:
        self.execution, self.client = execution, execution.client
        memory = None if execution.memory is None else parse_memory(execution.memory)
        self._cluster = None if self.client is None else Cluster(self.client, memory)
        self._held: weakref.WeakSet[Held] = weakref.WeakSet()
        if self._cluster:
            self.budget = self._cluster.survey()
        elif launch.inside_worker():
            self.budget = Budget(memory or default_memory(), threads=1, shared=memory is None)
        else:
            threads = dask.config.get("num_workers", None) or CPU_COUNT
            self.budget = Budget(memory or default_memory(), threads)
        self.budget.threads_for(0)
        self.scratch = execution.new_scratch()

    def require_shared(self, places: Sequence[Location], what: str, remedy: str) -> None:
        if self._cluster and places:
            self._cluster.require_shared(places, what, remedy)

    def close(self) -> None:
        for held in list(self._held):
            held.future = None
        self.scratch.close()

    def compute(self, collection: Any) -> Any:
        """Evaluate a user's Dask collection where this job runs."""
        if self.client is not None:
            return self.client.compute(collection, sync=True)
        return dask.compute(collection, num_workers=self.budget.threads)

    def map(
        self, name: str, calls: Sequence[Call], *, task_bytes: float = 0, team: int = 1
    ) -> list[Any]:
        """Run calls and return their results. Each keeps `team` threads busy, and needs about
        `task_bytes` of memory for each of them."""
        return self.sums(name, [[call] for call in calls], task_bytes=task_bytes, team=team)

    def hold(self, name: str, call: Call) -> Held:
        """A value that is computed once, and that all the tasks of a process share."""
        held = Held()
        if self._cluster:
            self.map(name, [Wired(partial(_put, held, call), makes=[held])])
        else:
            (held.value,) = self.map(name, [call])
        return held

    def sums(
        self,
        name: str,
        groups: Sequence[Sequence[Call]],
        *,
        task_bytes: float = 0,
        team: int = 1,
        finish: Callable[[Any], Any] | None = None,
    ) -> list[Any]:
        """Add up the results of each group in a fixed tree, and apply `finish` to each total."""
        threads = max(self.budget.threads_for(task_bytes) // team, 1)
        if self.client is None and [len(calls) for calls in groups] == [1]:
            with progress(name, self.execution.progress):
                total = Task(groups[0][0])()  # scheduling would be most of a small graph's time
                return [finish(total) if finish else total]
        is_gated = self._cluster and threads < self.budget.threads
        graph = _TaskGraph(name, threads if is_gated else None)
        totals = [graph.total(calls, finish) for calls in groups]
        with progress(name, self.execution.progress) as advance:
            if self._cluster:
                return self._on_cluster(self._cluster, graph, totals, advance)
            tasks = graph.tasks
            hooks = [(None, None, None, lambda *_: advance(1 / len(tasks)), None)]
            if sum(map(len, groups)) < 2 or threads < 2:
                return list(dask.local.get_sync(tasks, totals, callbacks=hooks))
            # Leaving the pool waits for running tasks, so none writes after a clean-up.
            with ThreadPoolExecutor(threads, "nird-scale") as pool:
                return list(
                    dask.local.get_async(pool.submit, threads, tasks, totals, callbacks=hooks)
                )

    def _on_cluster(
        self, cluster: Cluster, graph: "_TaskGraph", totals: list[Any], advance: Any
    ) -> list[Any]:
        from distributed import as_completed, rejoin, secede

        keys = [*totals, *graph.made]
        futures = self.client.get(graph.tasks, keys, sync=False) if keys else []
        if nested := launch.inside_worker():
            secede()  # give up this worker's thread while waiting, or nothing may be left to run
        try:
            for future in as_completed(futures, loop=self.client.loop):
                if future.status == "error":
                    future.result()
                advance(1 / len(futures))
            # Arrays arrive at any offset in a message, and NumPy sums unaligned ones in another order.
            results = copy.deepcopy(self.client.gather(futures[: len(totals)]))
        except BaseException as error:
            with contextlib.suppress(Exception):
                self.client.cancel(futures)
                cluster.wait_until_idle(graph.token)
            if isinstance(error, Exception):  # a worker that has just joined may be the cause
                with contextlib.suppress(OSError):
                    cluster.survey()
            raise
        finally:
            if nested:
                rejoin()
        for held, future in zip(graph.made.values(), futures[len(totals) :]):
            held.future = future
            self._held.add(held)
        self.budget = cluster.survey()  # no result of an unfit worker is used
        return results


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
