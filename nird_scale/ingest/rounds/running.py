"""Runs the passes of an ingest, so that an interrupted one can be taken up again."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from ...errors import Unfit
from ...files import Location
from ...runtime.budget import LEAST_TASK
from ...runtime.executor import Executor
from ...runtime.held import Held, Wired
from ...runtime.tasks import Call
from ...sources.table import Piece, Table

T = TypeVar("T")

_MEASURING_TASKS = 4  # for each thread; measuring a piece is mostly too quick for a task of its own
_MEASURING_BYTES = 1 << 25  # a block of text, or the first pages of some columns
LARGEST_BATCH = 16 << 20  # bytes of a table at a time; larger ones only miss the cache


def power_of_two(least: float) -> int:
    return 1 << max(math.ceil(math.log2(max(least, 1))), 0)


def in_groups(items: Sequence[T], sizes: Sequence[float], size: float) -> list[Sequence[T]]:
    """Consecutive items in even groups of about this size. A large item is a group by itself."""
    ends = np.cumsum([0, *sizes])
    count = math.ceil(ends[-1] / size)
    count += count % 2 * (count > 1)  # most machines have an even number of cores
    middles = (ends[:-1] + ends[1:]) / 2
    cuts = {0, len(items), *np.searchsorted(middles, np.linspace(0, ends[-1], count + 1)[1:-1])}
    return [items[low:high] for low, high in zip(sorted(cuts), sorted(cuts)[1:])]


def _with_receipt(call: Call, receipt: Location) -> Any:
    result = call()
    receipt.write_json(result)
    return result


def _tidily(call: Call) -> Any:
    """Arrow's allocator keeps what was freed, which NumPy's could not then use."""
    try:
        return call()
    finally:
        pa.default_memory_pool().release_unused()


def _measure(pieces: Sequence[tuple[Piece, list[str]]]) -> list[tuple[int, int]]:
    return [piece.measure(names) for piece, names in pieces]


@dataclass(frozen=True)
class Ingest:
    executor: Executor
    work: Location  # for spills and receipts
    salt: int
    task_bytes: int  # fixed for the whole job, since the cuts of its files follow from it
    threads: int  # that share what one process holds
    resumable: bool = False
    check: Callable[[], None] = lambda: None  # raises if the job may no longer write

    @classmethod
    def of(cls, executor: Executor, work: Location, salt: int, **more: Any) -> "Ingest":
        budget = executor.budget
        return cls(executor, work, salt, budget.task_bytes, budget.usual_threads, **more)

    def reading(self, *tables: tuple[Table, Iterable[str]]) -> "Ingest":
        """With tasks that leave room for what the readers of some columns of these tables hold."""
        budget = self.executor.budget
        held, label = max((table.held_by(columns), table.label) for table, columns in tables)
        if not held:
            return self
        try:
            threads = budget.threads_for(LEAST_TASK + held)
        except Unfit as error:
            raise Unfit(
                f"{label} has large stripes or row groups, which are held whole. {error}"
            ) from None
        room = budget.task_bytes_beside(held * min(threads, self.threads))
        return replace(self, task_bytes=min(self.task_bytes, max(room, LEAST_TASK)))

    def run(
        self, name: str, calls: Sequence[Call], task_bytes: float, needs: Sequence[Held] = ()
    ) -> list[Any]:
        """Run the tasks, but for those that an interrupted run has left a receipt of."""
        self.check()
        folder, tasks = self.work / "done" / name.replace(" ", "-"), []
        done = set(folder.children()) if self.resumable else set()
        for number, call in enumerate(calls):
            if self.resumable:
                receipt = folder / str(number)
                call = (
                    receipt.read_json
                    if receipt.name in done
                    else partial(_with_receipt, call, receipt)
                )
            tasks.append(Wired(partial(_tidily, call), [(held, 0) for held in needs]))
        return self.executor.map(name, tasks, task_bytes=min(task_bytes, self.task_bytes))

    def measure(self, name: str, tables: Sequence[tuple[Table, list[str]]]) -> np.ndarray:
        """(pieces, 2): about how many rows and bytes these columns of each piece come to."""
        pieces = [(piece, names) for table, names in tables for piece in table.pieces]
        tasks = _MEASURING_TASKS * self.executor.budget.total_threads
        groups = in_groups(pieces, [1] * len(pieces), max(len(pieces) / tasks, 1))
        calls = [partial(_tidily, partial(_measure, group)) for group in groups]
        measured = self.executor.map(name, calls, task_bytes=_MEASURING_BYTES)
        return np.array([each for group in measured for each in group], np.int64).reshape(-1, 2)
