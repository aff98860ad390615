"""Runs passes of tasks on Dask: on threads by default, or on a `distributed` cluster."""

import contextlib
import functools
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import dask.local
from dask.system import CPU_COUNT

from ..errors import InputError, Unfit, require_count
from ..files import Location
from . import launch
from .blas import one_blas_thread
from .budget import Budget, default_memory, parse_memory
from .held import Held, Wired
from .options import ExecutionOptions
from .progress import Advance, progress
from .scratch import Scratch
from .task_graph import TaskGraph
from .tasks import Call, Task

if TYPE_CHECKING:
    from .cluster import Cluster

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
        memory = None if execution.memory is None else parse_memory(execution.memory)
        if memory is not None:
            Budget(memory, 1).threads_for(0)
        scratch = None if execution.scratch is None else execution.locate(execution.scratch)
        context = launch.started(count, scratch, memory)
    elif isinstance(client, str):
        context = launch.joined(client)
    elif client is None or hasattr(client, "run_on_scheduler"):
        context = contextlib.nullcontext(client or launch.active_client())
    else:
        raise InputError(f"client must be a distributed.Client or an address, not {client!r:.80}.")
    with context as client:
        launch.require_blocking(client)
        yield replace(execution, client=client, workers=None)


def _cluster_of(client: Any, memory: int | None) -> "Cluster":
    from .cluster import Cluster  # it loads asyncio, which a run on threads does without

    return Cluster(client, memory)


def _put(held: Held, call: Call) -> None:
    held.put(call())


def _marked(scratch: Scratch) -> Location:
    (token := scratch.folder / "shared").write(b"1")
    return token


def _on_this_worker(call: Callable[["Executor", Advance], Any], memory: int, topic: str) -> Any:
    from distributed import get_worker

    worker = get_worker()
    execution = ExecutionOptions(scratch=worker.local_directory, progress=False)
    with contextlib.closing(Executor(execution, Budget(memory, worker.state.nthreads))) as executor:
        return call(executor, partial(worker.log_event, topic))


class Executor:
    """The threads or the cluster of one job, with its budget and its scratch folder."""

    def __init__(self, execution: ExecutionOptions, budget: Budget | None = None) -> None:
        self.execution, self.client = execution, execution.client
        memory = None if execution.memory is None else parse_memory(execution.memory)
        self._cluster = None if self.client is None else _cluster_of(self.client, memory)
        self._held: weakref.WeakSet[Held] = weakref.WeakSet()
        if budget:
            self.budget = budget
        elif self._cluster:
            self.budget = self._cluster.survey()
        elif launch.inside_worker():
            self.budget = Budget(memory or default_memory(), threads=1, shared=memory is None)
        else:
            threads = dask.config.get("num_workers", None) or CPU_COUNT
            self.budget = Budget(memory or default_memory(), threads)
        self.budget.threads_for(0)
        self.unplanned = 0  # bytes that libraries were last seen to hold, beyond the allowance
        self.scratch = execution.new_scratch()
        self.store: Location | None = None  # stands in for a scratch folder that workers cannot see

    def require_shared(self, places: Sequence[Location], what: str, remedy: str) -> None:
        if self._cluster and places:
            self._cluster.require_shared(places, what, remedy)

    def new_shared_scratch(self, need: str) -> Scratch:
        """One that every worker can see. `need` is a sentence that says why they must."""
        scratch = self.execution.new_scratch()
        if not self._cluster:
            return scratch
        token = _marked(scratch)
        if self.store and self.execution.scratch is None and not self._cluster.sees(token):
            with contextlib.suppress(InputError, OSError):  # the store may be read-only
                token = _marked(inside := Scratch(self.store))
                scratch.close()
                scratch = inside
        try:
            self.require_shared([token], "the scratch folder", f"{need} Set scratch to a folder on")
        except Unfit:
            scratch.close()
            raise
        return scratch

    @functools.cached_property
    def shared_scratch(self) -> Scratch:
        """For as long as this job runs."""
        need = "A table in memory, or one that is added to a graph, reaches the workers through it."
        return self.new_shared_scratch(need) if self._cluster else self.scratch

    def close(self) -> None:
        for held in list(self._held):
            held.futures.clear()
        self.scratch.close()
        vars(self).get("shared_scratch", self.scratch).close()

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
            self.map(name, [Wired(partial(_put, held, call), makes=[(held, 0)])])
        else:
            (held.value,) = self.map(name, [call])
        return held

    def apart(
        self, name: str, calls: Sequence[Callable[["Executor", Advance], Any]], needed: float
    ) -> list[Any]:
        """Run each call on a worker of the cluster, which should have `needed` bytes free.

        It gets an executor of that worker's threads, memory and disk, and a function by which to
        report each share of all the work that it has done.
        """
        assert self._cluster
        wrap = partial(Task, at_once=1, beside=self.budget.held_beside(needed))
        graph, workers = TaskGraph(name, wrap, self._cluster.addresses), self.budget.processes
        topic, totals = f"nird-scale-{graph.token}", []
        for number, call in enumerate(calls):
            task = partial(_on_this_worker, call, self.budget.memory, topic)
            # Dask finds the idlest worker for a lone task.
            worker = number % workers if len(calls) > 1 else None
            totals.append(graph.total([Wired(task, worker=worker)], None))
        with (
            progress(name, self.execution.progress) as advance,
            self._cluster.listening(topic, advance),
        ):
            return self._on_cluster(self._cluster, graph, totals, lambda share: None)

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
        budget, cluster = self.budget, self._cluster
        threads = max(budget.threads_for(task_bytes, self.unplanned) // team, 1)
        if not cluster and [len(calls) for calls in groups] == [1]:
            with progress(name, self.execution.progress):
                total = Task(groups[0][0])()  # scheduling would be most of a small graph's time
                return [finish(total) if finish else total]
        wrap = partial(
            Task,
            at_once=threads if cluster and threads < budget.threads else None,
            beside=budget.held_beside(budget.running(task_bytes)) if cluster else None,
        )
        graph = TaskGraph(name, wrap, cluster.addresses if cluster else ())
        totals = [graph.total(calls, finish) for calls in groups]
        with progress(name, self.execution.progress) as advance:
            if cluster:
                return self._on_cluster(cluster, graph, totals, advance)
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
        self, cluster: "Cluster", graph: TaskGraph, totals: list[Any], advance: Advance
    ) -> list[Any]:
        results, futures = cluster.compute(graph, totals, advance)
        for (held, part), future in zip(graph.made.values(), futures):
            held.futures[part] = future
            self._held.add(held)
        self.budget = cluster.survey()  # no result of an unfit worker is used
        return results


@contextlib.contextmanager
def start(execution: ExecutionOptions, store: Location | None = None) -> Iterator[Executor]:
    """On a cluster, a job may keep temporary files in its `store`, if it has no other shared place."""
    with (
        connected(execution) as live,
        one_blas_thread(),
        contextlib.closing(Executor(live)) as executor,
    ):
        executor.store = store
        yield executor
