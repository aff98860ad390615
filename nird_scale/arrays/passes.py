"""Passes over block arrays. Work is submitted first, so that whatever is ready shares one pass."""

import itertools
import math
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from ..chunking import CHUNK_ROWS, Rows, chunk_bounds
from ..runtime.executor import Executor
from ..runtime.tasks import FAN_IN, Branches, Call
from .blocks import TEMPORARIES, Barrier, BlockArray, Place, Source
from .lineage import ancestors, costly_inputs, each_chunk, forget, last_uses, read_bytes
from .places import Wiring
from .storage import Storage, WorkerStorage

T = TypeVar("T")
U = TypeVar("U")

Ranged = tuple[Call, Rows]  # a task, and the rows of the arrays that it may read


class Future(Generic[T]):
    """A value that is computed when it is first asked for."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute: Callable[[], T] | None = compute

    def result(self) -> T:
        if self._compute is not None:
            self._value, self._compute = self._compute(), None
        return self._value

    def then(self, function: Callable[[T], U]) -> "Future[U]":
        return Future(lambda: function(self.result()))


@dataclass(eq=False)
class _Request:
    """A reduction over all chunks, or a single task."""

    function: Callable[..., Any]
    inputs: Sequence[BlockArray]
    extra_bytes: float
    rows: Rows | None = None  # of the single task
    finish: Callable[[Any], Any] | None = None
    copies: float = TEMPORARIES
    as_views: bool = False
    done: bool = False
    value: Any = None

    @property
    def chunked(self) -> bool:
        return self.rows is None


def _chunks_task(
    reductions: Sequence[tuple[Callable[..., Any], Sequence[BlockArray], bool]],
    outputs: Sequence[tuple[BlockArray, Place]],
    leaves: int,
    start: int,
    stop: int,
) -> Branches:
    steps = [*([array] for array, _ in outputs), *(inputs for _, inputs, _ in reductions)]
    reads, last = [*itertools.chain(*steps)], last_uses(steps)
    span, sums = -(-(stop - start) // CHUNK_ROWS), Branches(leaves, {})
    for low, high, seen in each_chunk(reads if span > 1 else (), start, stop, span):
        for step, (array, place) in enumerate(outputs):
            place.keep(array, low, high, seen)
            forget(seen, last[step])
        found = []
        for step, (function, inputs, as_views) in enumerate(reductions, len(outputs)):
            read = BlockArray.view if as_views else BlockArray.read
            found.append(function(*(read(array, low, high, seen) for array in inputs)))
            forget(seen, last[step])
        sums += Branches(leaves, {(0, low // CHUNK_ROWS): tuple(found)})
    return sums


def _finish_each(finishes: Sequence[Any], sums: Branches) -> tuple[Any, ...]:
    return tuple(finish(total) if finish else total for finish, total in zip(finishes, sums.total))


def _inputs(requests: Iterable[_Request]) -> list[BlockArray]:
    return [array for request in requests for array in request.inputs]


def _barriers(arrays: Sequence[BlockArray]) -> list[BlockArray]:
    return [array for array in ancestors(arrays) if isinstance(array.source, Barrier)]


def _unstored(arrays: Sequence[BlockArray]) -> list[BlockArray]:
    return [array for array in ancestors(arrays) if array.persistent and not array.is_stored]


class Passes:
    """Runs the passes of one job, over arrays with a row for each of `rows` nodes."""

    def __init__(self, executor: Executor, rows: int) -> None:
        self.executor, self.rows = executor, rows
        self.storage = (WorkerStorage if executor.budget.on_cluster else Storage)(executor)
        self.chunk_rows = min(rows, CHUNK_ROWS)
        self._queue: list[_Request] = []
        self._expected: weakref.WeakKeyDictionary[BlockArray, None] = weakref.WeakKeyDictionary()
        self._read_once: weakref.WeakSet[BlockArray] = weakref.WeakSet()

    @property
    def copies_of_sums(self) -> int:
        """Of a reduction's result: those that wait at each level of the tree, and three at work."""
        return 3 + (FAN_IN - 1) * math.ceil(math.log(-(-self.rows // CHUNK_ROWS) or 1, FAN_IN))

    def submit(
        self,
        name: str,
        function: Callable[..., Any],
        *inputs: BlockArray,
        extra_bytes: float = 0,
        copies: float = TEMPORARIES,
        finish: Callable[[Any], Any] | None = None,
        as_views: bool = False,
    ) -> Future[Any]:
        """The sum over chunks of `function` of the inputs' rows.

        `extra_bytes` is the memory that it needs beyond so many `copies` of its inputs. `finish` is
        applied to the sum where that lies, which on a cluster is a worker. `as_views` is as in
        `map_blocks`.
        """
        request = _Request(function, inputs, extra_bytes, None, finish, copies, as_views)
        return self._enqueue(name, request)

    def submit_task(
        self,
        name: str,
        call: Call,
        rows: Rows,
        *,
        reads: Sequence[BlockArray],
        extra_bytes: float = 0,
    ) -> Future[Any]:
        """The result of one task, which may read these rows of `reads`, a chunk at a time."""
        return self._enqueue(name, _Request(call, reads, extra_bytes, rows))

    def reduce(
        self, name: str, function: Callable[..., Any], *inputs: BlockArray, **options: Any
    ) -> Any:
        """`submit`, and wait for the result."""
        return self.submit(name, function, *inputs, **options).result()

    def store(self, name: str, arrays: Sequence[BlockArray]) -> None:
        """Compute and keep the arrays now. Submitted reductions that are ready come along."""
        self.compute_products(arrays)
        if unstored := [array.persist() for array in arrays if not array.is_stored]:
            ready, self._queue = self._ready_and_waiting()
            self._reduce_chunks(name, ready, unstored)

    def _ready_and_waiting(self) -> tuple[list[_Request], list[_Request]]:
        ready = [each for each in self._queue if each.chunked and not _barriers(each.inputs)]
        return ready, [each for each in self._queue if each not in ready]

    def read_once(self, *arrays: BlockArray) -> None:
        """Only what is submitted will read these, so a product among them need not be stored."""
        self._read_once.update(arrays)

    def stream(self, name: str, sources: Mapping[BlockArray, Source]) -> bool:
        """Evaluate barriers from these row-wise sources, in one pass with the reductions that are
        then ready. It does so only if memory is ample, and if some need then not be stored."""
        barriers = {array: array.source for array in sources}
        for array, source in sources.items():
            array.source = source
        try:
            ready, waiting = self._ready_and_waiting()
            spent = set(ancestors(_inputs(ready))) - set(ancestors(_inputs(waiting)))
            kept = [a for a in sources if a not in spent or a not in self._read_once]
            if kept == list(sources) or not self.storage.is_ample(self._task_bytes(ready, kept)):
                return False
            self._queue = waiting
            self._read_once -= sources.keys()
            self._fused_pass(name, ready, [array.persist() for array in kept])
            return True
        finally:
            for array, barrier in barriers.items():
                array.source = array.source if array.is_stored else barrier

    def shed(self) -> None:
        """Free what is quickly made again, unless submitted work reads it."""
        self.storage.shed(_inputs(self._queue))

    def expect(self, *arrays: BlockArray) -> None:
        """These will be read later, so their products join any sweep that is made meanwhile."""
        self._expected.update(dict.fromkeys(_barriers(arrays)))

    def run(
        self,
        name: str,
        groups: Sequence[Sequence[Ranged]],
        *,
        reads: Sequence[BlockArray],
        extra_bytes: float,
        finish: Callable[[Any], Any] | None = None,
    ) -> list[Any]:
        """The sum of each group of tasks, which read `reads` a chunk at a time."""
        self.compute_products(reads)
        self.store(name, _unstored(reads))
        task_bytes = read_bytes(reads, self.chunk_rows, extra_bytes)
        self.storage.make_room(task_bytes, reads)
        wiring = Wiring(reads)
        wired = [[wiring(*task) for task in tasks] for tasks in groups]
        return self.executor.sums(name, wired, task_bytes=task_bytes, finish=finish)

    def cancel(self) -> None:
        """Forget what was submitted. Whatever is asked for later is submitted again."""
        self._queue = []
        self._expected.clear()

    def _enqueue(self, name: str, request: _Request) -> Future[Any]:
        self._queue.append(request)
        return Future(partial(self._wait, name, request))

    def _wait(self, name: str, request: _Request) -> Any:
        if not request.done:
            self._queue += [] if request in self._queue else [request]
            while group := self._next_group(
                _inputs(each for each in self._queue if each.chunked == request.chunked)
            ):
                group[0].source.evaluate(self, group)
        if not request.done:  # else it came along with a barrier, or with an input of one
            requests = [each for each in self._queue if each.chunked == request.chunked]
            self._queue = [each for each in self._queue if each not in requests]
            if request.chunked:
                self._reduce_chunks(name, requests, [])
            else:
                calls = [[(each.function, each.rows)] for each in requests if each.rows]
                reads = _inputs(requests)
                extra_bytes = max(each.extra_bytes for each in requests)
                self._record(requests, self.run(name, calls, reads=reads, extra_bytes=extra_bytes))
        return request.value

    @staticmethod
    def _record(requests: Sequence[_Request], values: Sequence[Any]) -> None:
        for request, value in zip(requests, values):
            request.value, request.done, request.inputs = value, True, ()

    def compute_products(self, arrays: Sequence[BlockArray]) -> None:
        """Evaluate the barriers that these arrays wait for, in as few passes as possible."""
        while group := self._next_group(arrays):
            group[0].source.evaluate(self, group)

    def _next_group(self, arrays: Sequence[BlockArray]) -> list[Any]:
        """Barriers that wait for no other, and that can share a pass. Those that most others wait
        for come first, so that what a pass leaves over can join the later ones."""
        before = {array: _barriers(array.source.inputs) for array in _barriers(arrays)}
        awaited = Counter(itertools.chain.from_iterable(before.values()))
        ready: list[Any] = [array for array, others in before.items() if not others]
        if not ready:
            return []
        later = (array for array in _barriers(list(self._expected)) if array not in before)
        ready += [array for array in later if not _barriers(array.source.inputs)]
        group = [array for array in ready if array.source.group == ready[0].source.group]
        return sorted(group, key=lambda array: (array not in before, -awaited[array], -array.width))

    def _task_bytes(self, requests: Sequence[_Request], arrays: Sequence[BlockArray]) -> float:
        temporaries = (
            request.copies * self.chunk_rows * sum(array.row_bytes for array in request.inputs)
            + request.extra_bytes
            for request in requests
        )
        reads = [*arrays, *_inputs(requests)]
        return read_bytes(reads, self.chunk_rows, max(temporaries, default=0))

    def _reduce_chunks(
        self, name: str, requests: Sequence[_Request], arrays: Sequence[BlockArray]
    ) -> None:
        """One pass for the requests and the arrays or, if that would not fit, one for each step."""
        arrays = [array for array in arrays if not array.is_stored]
        if self._task_bytes(requests, arrays) > self.executor.budget.task_bytes:
            if len(requests) + len(arrays) > 1:
                for array in arrays:
                    self._reduce_chunks(name, [], [array])
                for request in requests:
                    self._reduce_chunks(name, [request], [])
                return
            for array in costly_inputs(requests[0].inputs if requests else arrays[0].source.inputs):
                if array.dtype is not None:
                    self._reduce_chunks(name, [], [array.persist()])
        if requests or arrays:
            self._fused_pass(name, requests, arrays)

    def _fused_pass(
        self, name: str, requests: Sequence[_Request], arrays: Sequence[BlockArray]
    ) -> None:
        reads = [*arrays, *_inputs(requests)]
        outputs, bounds = _unstored(reads), chunk_bounds(self.rows)
        # A chunk's sums are no larger than the memory in which they are made.
        needs = self._task_bytes(requests, arrays), sum(each.extra_bytes for each in requests)
        shares, task_bytes = self.storage.tasks(self.rows, reads, outputs, *needs)
        ends = [0, *(stop for (_, stop), _ in shares)]
        places = self.storage.allocate(
            outputs, blocks=bounds, ends=ends, task_bytes=task_bytes, reads=reads
        )
        reductions = [(each.function, each.inputs, each.as_views) for each in requests]
        task = partial(_chunks_task, reductions, list(zip(outputs, places)), len(bounds) - 1)
        wiring, finishes = Wiring(reads, places), [request.finish for request in requests]
        finish = partial(_finish_each, finishes)
        (values,) = self.executor.sums(
            name,
            [[wiring(partial(task, *rows), rows, worker) for rows, worker in shares]],
            task_bytes=task_bytes,
            finish=finish if any(finishes) else None,
        )
        self.storage.commit(outputs, places)
        self._record(requests, values if any(finishes) else values.total)
