"""Chooses the grain of the work: whole analyses on single workers, or each one across all of them."""

import contextlib
import functools
import itertools
import logging
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from more_itertools import chunked

from ..arrays.passes import Future
from ..errors import InputError
from ..files import redact
from ..phrases import plural
from ..query.plan import Field
from ..runtime.budget import Budget, megabytes
from ..runtime.executor import Executor, start
from ..runtime.grid import Grid
from ..runtime.options import ExecutionOptions
from ..runtime.progress import Advance, progress
from ..store.stored import StoredGraph
from .workspace import Workspace, require_store

T = TypeVar("T")

_NODE_BYTES = 400  # that a usual analysis keeps at its peak; more spill to the worker's disk
_TASKS_BYTES = 100_000_000  # beside those
_GRID_COST = 2.5  # its CPU time, against that of one process
_SPILLED_ALONE = 8  # times a worker's memory; up to here one worker beats a grid of two
_QUICK_NODES = 2_000_000  # for each thread: a few seconds, as the grid's round trips take
_QUICK_SHUFFLED = 100_000_000  # rows × permutations: likewise
_MOST_TOGETHER = 16  # tests in one pass; a wider sweep would save little more
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job(Generic[T]):
    """An analysis, a segment or a placebo. It can travel to a worker, and so can its result."""

    run: Callable[[Workspace], T | Future[T]]  # a future lets several share their passes
    sides: tuple[Hashable, Hashable] = ((), ())  # jobs with an equal x, or y, share its features
    permutations: int = 0  # that each need a pass over all nodes
    fields: Sequence[Field] = ()  # what was made of them is freed after the last job that has them
    on_error: Callable[[Exception], T] | None = None  # its result if it fails; else that raises

    def submit(self, work: Workspace) -> Future[T]:
        found = self.run(work)
        return found if isinstance(found, Future) else Future(lambda: found)

    def alone(self, work: Workspace) -> T:
        work.cancel()  # another may have failed half-way
        try:
            return self.submit(work).result()
        except Exception as error:
            if self.on_error is None:
                raise
            return self.on_error(error)


def _in_batches(numbers: list[int], jobs: Sequence[Job], count: int) -> list[list[int]]:
    """Equal batches with few distinct sides in each: a screen is cut into tiles."""
    if count == 1:
        return [sorted(numbers)]
    ranks = [dict.fromkeys(jobs[k].sides[side] for k in numbers) for side in (0, 1)]
    side = int(len(ranks[1]) > len(ranks[0]))
    rank = {value: place for place, value in enumerate(ranks[side])}
    numbers, half = sorted(numbers, key=lambda k: (rank[jobs[k].sides[side]], k)), count // 2
    middle = round(len(numbers) * half / count)
    return _in_batches(numbers[:middle], jobs, half) + _in_batches(
        numbers[middle:], jobs, count - half
    )


def _against_whole(budget: Budget, nodes: int, jobs: Sequence[Job]) -> str | None:
    """Why each job should run across the workers, if it should."""
    size = Grid.of(budget.processes, nodes).size
    room = budget.usable * (_SPILLED_ALONE if size < _GRID_COST else 1)
    if (needed := nodes * _NODE_BYTES) > room:
        return f"it needs about {megabytes(needed)}, and a worker has {megabytes(budget.usable)}"
    shuffled = nodes * max(job.permutations for job in jobs)
    if shuffled > _QUICK_SHUFFLED and budget.processes >= 2 * len(jobs):
        return "its permutations are most of the work, and go to all workers in batches"
    if nodes > _QUICK_NODES * budget.threads and size > _GRID_COST * len(jobs):
        return "one worker could hold it, but would take longer"
    return None


def _together(work: Workspace, jobs: Sequence[Job]) -> list[Any]:
    """A fault in a shared pass could be any job's, so then each runs again by itself."""
    if len(jobs) > 1:
        work.cancel()
        try:
            return [future.result() for future in [job.submit(work) for job in jobs]]
        except Exception as error:
            _log.log(
                logging.INFO if isinstance(error, InputError) else logging.WARNING,
                "A pass that %d analyses shared has failed, so each runs by itself. %s: %s",
                len(jobs),
                type(error).__name__,
                redact(str(error)),
            )
    return [job.alone(work) for job in jobs]


def _run_each(work: Workspace, jobs: Sequence[Job], advance: Advance) -> list[Any]:
    """Those with the same x run together, as far as memory allows. `advance` takes their number."""
    budget, results = work.passes.executor.budget, list[Any]()
    room = budget.spare(0) * budget.processes // (_NODE_BYTES * work.passes.rows)
    last_use = {field: number for number, job in enumerate(jobs) for field in job.fields}
    for side, alike in itertools.groupby(jobs, lambda job: job.sides[0]):
        for some in chunked(alike, int(min(max(room, 1), _MOST_TOGETHER)) if side else 1):
            work.is_reused = len(jobs) > len(results) + 1
            results += _together(work, some)
            if len(results) < len(jobs):  # else placebos may follow
                work.forget({f for job in some for f in job.fields if last_use[f] < len(results)})
            advance(len(some))
    return results


def _run_batch(
    stored: StoredGraph, jobs: Sequence[Job], share: float, executor: Executor, advance: Advance
) -> list[Any]:
    with contextlib.closing(Workspace(executor, stored)) as work:
        return _run_each(work, jobs, lambda count: advance(count * share))


class Jobs:
    """Runs jobs on one graph. Where they run never changes their results."""

    def __init__(self, executor: Executor, stored: StoredGraph) -> None:
        self.executor, self.stored = executor, stored

    @classmethod
    @contextlib.contextmanager
    def open(cls, stored: StoredGraph, execution: ExecutionOptions) -> Iterator["Jobs"]:
        """`execution` overrides the graph's own options."""
        with start(stored.execution.overridden(execution)) as executor:
            require_store(executor, stored)
            with cls.on(executor, stored) as jobs:
                yield jobs

    @classmethod
    @contextlib.contextmanager
    def on(cls, executor: Executor, stored: StoredGraph) -> Iterator["Jobs"]:
        jobs = cls(executor, stored)
        try:
            yield jobs
        finally:
            if "_work" in vars(jobs):
                jobs._work.close()

    @functools.cached_property
    def _work(self) -> Workspace:
        return Workspace(self.executor, self.stored)

    def _apart(self, noun: str, jobs: Sequence[Job]) -> list[Any]:
        budget, nodes = self.executor.budget, self.stored.manifest.nodes
        batches = _in_batches(list(range(len(jobs))), jobs, min(budget.processes, len(jobs)))
        _log.info(
            "Running %s whole, on %d of %s, since cutting %s up would not pay.",
            plural(len(jobs), noun),
            len(batches),
            plural(budget.processes, "worker"),
            "each" if len(jobs) > 1 else "it",
        )
        calls = [
            partial(_run_batch, self.stored, [jobs[k] for k in b], 1 / len(jobs)) for b in batches
        ]
        needed = _TASKS_BYTES + nodes * _NODE_BYTES * max(map(len, batches))
        found = self.executor.apart(f"{noun}s", calls, min(needed, budget.usable))
        by_number = {k: each for batch, some in zip(batches, found) for k, each in zip(batch, some)}
        return [by_number[number] for number in range(len(jobs))]

    def run(self, noun: str, jobs: Sequence[Job[T]]) -> list[T]:
        """Their results, in order. `noun` says what each job is."""
        budget, nodes = self.executor.budget, self.stored.manifest.nodes
        if budget.on_cluster and jobs:
            if (reason := _against_whole(budget, nodes, jobs)) is None:
                return self._apart(noun, jobs)
            grid = Grid.of(budget.processes, nodes)
            _log.info(
                "Running %s across the cluster, since %s. The arrays lie on a grid of %d × %d of its %s.",
                f"the {noun}" if len(jobs) == 1 else f"each of {plural(len(jobs), noun)}",
                reason,
                grid.height,
                grid.width,
                plural(budget.processes, "worker"),
            )
        if len(jobs) < 2:
            return _run_each(self._work, jobs, lambda count: None) if jobs else []
        with progress(f"{noun}s", self.executor.execution.progress) as advance:
            return _run_each(self._work, jobs, lambda count: advance(count / len(jobs)))


@dataclass(frozen=True)
class Analysis(Generic[T]):
    """A first job, and how its result leads to the answer, which may take further jobs."""

    job: Job[Any]
    finish: Callable[[Jobs, Any], T]

    def run(self, stored: StoredGraph, execution: ExecutionOptions) -> T:
        with Jobs.open(stored, execution) as jobs:
            return self.finish(jobs, *jobs.run("test", [self.job]))
