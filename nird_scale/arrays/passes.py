"""Passes over block arrays. Work is submitted first, so that whatever is ready shares one pass."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from ..chunking import CHUNK_ROWS, chunk_bounds
from ..runtime.executor import Executor
from ..runtime.tasks import FAN_IN, Call, add, in_a_tree
from .blocks import TEMPORARIES, Barrier, BlockArray, Place
from .lineage import ancestors, batched_inputs, costly_inputs, each_chunk, read_bytes
from .places import Wiring
from .storage import Storage

T = TypeVar("T")
U = TypeVar("U")

# Chunks in one task. These are whole branches of the tree of sums.
_SPANS = (FAN_IN**2, FAN_IN)
_LEAST_ROUNDS = 2  # of tasks on each thread, where tasks or reads are costly
_EVEN_ROUNDS = 16  # elsewhere, so that the threads finish together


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
    """A reduction over all chunks or, if not `chunked`, a single task."""

    function: Callable[..., Any]
    inputs: Sequence[BlockArray]
    extra_bytes: float
    chunked: bool = True
    finish: Callable[[Any], Any] | None = None
    done: bool = False
    value: Any = None


def _chunks_task(
    reductions: Sequence[tuple[Callable[..., Any], Sequence[BlockArray]]],
    outputs: Sequence[tuple[BlockArray, Place]],
    span: int,
    start: int,
    stop: int,
) -> tuple[Any, ...]:
    reads = [*(array for array, _ in outputs), *(a for _, inputs in reductions for a in inputs)]
    sums = []
    for low, high, seen in each_chunk(reads if span > 1 else (), start, stop, span):
        for array, place in outputs:
            place.keep(array, low, high, seen)
        sums.append(
            tuple(
                function(*(array.read(low, high, seen) for array in inputs))
                for function, inputs in reductions
            )
        )
        seen.clear()
    return in_a_tree(add, sums)


def _finish_each(finishes: Sequence[Any], totals: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(finish(total) if finish else total for finish, total in zip(finishes, totals))


def _barriers(arrays: Sequence[BlockArray]) -> list[BlockArray]:
    return [array for array in ancestors(arrays) if isinstance(array.source, Barrier)]


def _unstored(arrays: Sequence[BlockArray]) -> list[BlockArray]:
    return [array for array in ancestors(arrays) if array.persistent and not array.is_stored]


class Passes:
    """Runs the passes of one job, over arrays with a row for each of `rows` nodes."""

    def __init__(self, executor: Executor, rows: int) -> None:
        self.executor, self.rows, self.storage = executor, rows, Storage(executor)
        self.chunk_rows = min(rows, CHUNK_ROWS)
        self._queue: list[_Request] = []

    def submit(
        self,
        name: str,
        function: Callable[..., Any],
        *inputs: BlockArray,
        extra_bytes: float = 0,
        finish: Callable[[Any], Any] | None = None,
    ) -> Future[Any]:
        """The sum over chunks of `function` of the inputs' rows.

        `extra_bytes` is the memory that it needs beyond a few copies of its inputs. `finish` is
        applied to the sum where that lies, which on a cluster is a worker.
        """
        return self._enqueue(name, _Request(function, inputs, extra_bytes, finish=finish))

    def submit_task(
        self, name: str, call: Call, *, reads: Sequence[BlockArray], extra_bytes: float = 0
    ) -> Future[Any]:
        """The result of one task, which may read a chunk at a time of the arrays in `reads`."""
        return self._enqueue(name, _Request(call, reads, extra_bytes, chunked=False))

    def reduce(
        self, name: str, function: Callable[..., Any], *inputs: BlockArray, **options: Any
    ) -> Any:
        """`submit`, and wait for the result."""
        return self.submit(name, function, *inputs, **options).result()

    def store(self, name: str, arrays: Sequence[BlockArray]) -> None:
        """Compute and keep the arrays now. Submitted reductions that are ready come along."""
        self.compute_products(arrays)
        if unstored := [array.persist() for array in arrays if not array.is_stored]:
            ready = [
                request
                for request in self._queue
                if request.chunked and not _barriers(request.inputs)
            ]
            self._queue = [request for request in self._queue if request not in ready]
            self._reduce_chunks(name, ready, unstored)

    def run(
        self,
        name: str,
        groups: Sequence[Sequence[Call]],
        *,
        reads: Sequence[BlockArray],
        extra_bytes: float,
        finish: Callable[[Any], Any] | None = None,
    ) -> list[Any]:
        """The sum of each group of tasks, which may read a chunk at a time of `reads`."""
        self.compute_products(reads)
        self.store(name, _unstored(reads))
        task_bytes = read_bytes(reads, self.chunk_rows, extra_bytes)
        self.storage.make_room(task_bytes, reads)
        wiring = Wiring(reads)
        groups = [[wiring(call) for call in calls] for calls in groups]
        return self.executor.sums(name, groups, task_bytes=task_bytes, finish=finish)

    def cancel(self) -> None:
        """Forget what was submitted. Whatever is asked for later is submitted again."""
        self._queue = []

    def _enqueue(self, name: str, request: _Request) -> Future[Any]:
        self._queue.append(request)
        return Future(partial(self._wait, name, request))

    def _wait(self, name: str, request: _Request) -> Any:
        if not request.done:
            self._queue += [] if request in self._queue else [request]
            self.compute_products(
                [a for each in self._queue if each.chunked == request.chunked for a in each.inputs]
            )
        if not request.done:  # else it came along with an input of a barrier
            requests = [each for each in self._queue if each.chunked == request.chunked]
            self._queue = [each for each in self._queue if each not in requests]
            if request.chunked:
                self._reduce_chunks(name, requests, [])
            else:
                calls = [[each.function] for each in requests]
                reads = [array for each in requests for array in each.inputs]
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

    @staticmethod
    def _next_group(arrays: Sequence[BlockArray]) -> list[Any]:
        """Barriers that wait for no other, and that can share a pass. Those that most others wait
        for come first, so that what a pass leaves over can join the later ones."""
        before = {array: _barriers(array.source.inputs) for array in _barriers(arrays)}
        awaited = Counter(itertools.chain.from_iterable(before.values()))
        ready: list[Any] = [array for array, others in before.items() if not others]
        group = [array for array in ready if array.source.group == ready[0].source.group]
        return sorted(group, key=lambda array: (-awaited[array], -array.width))

    def _task_bytes(self, requests: Sequence[_Request], arrays: Sequence[BlockArray]) -> float:
        temporaries = (
            TEMPORARIES * self.chunk_rows * sum(array.row_bytes for array in request.inputs)
            + request.extra_bytes
            for request in requests
        )
        reads = [*arrays, *(array for request in requests for array in request.inputs)]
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

    def _span(
        self,
        requests: Sequence[_Request],
        reads: Sequence[BlockArray],
        outputs: Sequence[BlockArray],
        task_bytes: float,
    ) -> tuple[int, float]:
        """How many chunks a task takes, and the memory that it then needs."""
        budget, batched = self.executor.budget, batched_inputs(reads)
        # A chunk's sums are no larger than the memory in which they are made.
        a_chunk = CHUNK_ROWS * sum(a.row_bytes for a in batched) + sum(
            r.extra_bytes for r in requests
        )
        rounds = _LEAST_ROUNDS if batched or self.storage.has_large_parts else _EVEN_ROUNDS
        for span in _SPANS:
            needed = task_bytes + span * a_chunk + self.storage.unfinished_bytes(outputs)
            tasks = -(-self.rows // (span * CHUNK_ROWS))
            if tasks >= rounds * budget.total_threads and needed <= self.storage.task_bytes():
                return span, needed
        return 1, task_bytes

    def _fused_pass(
        self, name: str, requests: Sequence[_Request], arrays: Sequence[BlockArray]
    ) -> None:
        reads = [*arrays, *(array for request in requests for array in request.inputs)]
        outputs = _unstored(reads)
        span, task_bytes = self._span(requests, reads, outputs, self._task_bytes(requests, arrays))
        ends = [*range(0, self.rows, span * CHUNK_ROWS), self.rows]
        places = self.storage.allocate(
            outputs, blocks=chunk_bounds(self.rows), ends=ends, task_bytes=task_bytes, reads=reads
        )
        reductions, wiring = (
            [(request.function, request.inputs) for request in requests],
            Wiring(reads, places),
        )
        task = partial(_chunks_task, reductions, list(zip(outputs, places)), span)
        finishes = [request.finish for request in requests]
        (values,) = self.executor.sums(
            name,
            [[wiring(partial(task, *rows), rows, rows) for rows in itertools.pairwise(ends)]],
            task_bytes=task_bytes,
            finish=partial(_finish_each, finishes) if any(finishes) else None,
        )
        self.storage.commit(outputs, places, reads)
        self._record(requests, values)
