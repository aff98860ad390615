"""Runs passes of tasks on Dask: on threads by default, or on a `distributed` cluster."""

import contextlib
import copy
import os
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import dask.local
from dask.system import CPU_COUNT

from ..errors import InputError, require_count
from ..files import Location
from . import cluster
from .budget import Budget, default_memory, parse_memory
from .scratch import Scratch
from .tasks import Call, Task, add, one_blas_thread

PathLike = str | os.PathLike[str]
_FAN_IN = 4
_QUIET_SECONDS = 0.5  # a pass that ends sooner shows no bar


@dataclass(frozen=True)
class ExecutionOptions:
    """Where and how a job runs. Nothing here can change its answer."""

    client: Any = None
    workers: int | None = None
    memory: str | int | None = None
    scratch: PathLike | None = None
    progress: bool | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)

    def overridden(self, other: "ExecutionOptions") -> "ExecutionOptions":
        given = {name: value for name, value in vars(other).items() if value is not None}
        if given.keys() & {"client", "workers"} or getattr(self.client, "status", "") == "closed":
            given = {"client": None, "workers": None} | given
        return replace(self, **given)

    def locate(self, path: Any) -> Location:
        return Location.of(path, self.storage_options)

    def new_scratch(self) -> Scratch:
        return Scratch(None if self.scratch is None else self.locate(self.scratch))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"client": None, "workers": None}  # a copy runs where it lands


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
        count = require_count("workers", workers, 1, 1024)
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


class Runner:
    def __init__(self, execution: ExecutionOptions) -> None:
        self.execution, self.client = execution, execution.client
        memory = None if execution.memory is None else parse_memory(execution.memory)
        if self.client is not None:
            self.budget = cluster.survey(self.client, memory)
        else:
            threads = dask.config.get("num_workers", None) or CPU_COUNT
            self.budget = Budget(
                memory or default_memory(), 1 if cluster.inside_worker() else threads
            )
        self.budget.threads_for(0)
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._shows_progress = on_terminal if execution.progress is None else execution.progress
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

    def map(self, name: str, calls: Sequence[Call], need: float = 0) -> list[Any]:
        """Run calls that each need about `need` bytes, and return their results."""
        return self.sums(name, [[call] for call in calls], need)

    def sum(self, name: str, calls: Sequence[Call], need: float = 0) -> Any:
        return self.sums(name, [calls], need)[0]

    def sums(
        self,
        name: str,
        groups: Sequence[Sequence[Call]],
        need: float = 0,
        finish: Callable[[Any], Any] | None = None,
    ) -> list[Any]:
        """Add up the results of each group in a fixed tree, and apply `finish` to each total."""
        threads = self.budget.threads_for(need)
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
                starts = range(0, len(keys), _FAN_IN)
                keys = [node(f"{name} sum", add, *keys[at : at + _FAN_IN]) for at in starts]
            totals.append(node(f"{name} finish", finish, keys[0]) if finish else keys[0])
        with self._bar(name, len(graph)) as advance:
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
    def _bar(self, name: str, tasks: int) -> Iterator[Callable[[float], Any]]:
        if not self._shows_progress or not tasks:
            yield lambda share: None
            return
        from tqdm import tqdm

        layout = "{desc:<22} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
        with tqdm(
            desc=name, total=1.0 + 1e-9, delay=_QUIET_SECONDS, leave=False, bar_format=layout
        ) as bar:
            yield bar.update


@contextlib.contextmanager
def start(execution: ExecutionOptions) -> Iterator[Runner]:
    with (
        connected(execution) as live,
        one_blas_thread(),
        contextlib.closing(Runner(live)) as runner,
    ):
        if runner.client is not None:
            token = runner.scratch.folder / "shared"
            token.write(b"1")
            runner.require_shared([token], "the scratch folder", "Set scratch to a folder on")
        yield runner
