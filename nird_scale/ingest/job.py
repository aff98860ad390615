"""Runs the passes of an ingest, so that an interrupted one can be taken up again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from ..files import Location
from ..runtime.executor import Executor
from ..runtime.tasks import Call, add
from ..sources.table import Table

_LARGEST_TASK = 256_000_000  # more brings no speed, and a store must suit smaller machines too
LARGEST_BATCH = 16 << 20  # bytes of a table at a time; larger ones only miss the cache


def power_of_two(least: float) -> int:
    return 1 << max(math.ceil(math.log2(max(least, 1))), 0)


def _remembered(call: Call, receipt: Location) -> Any:
    """Run a task unless an earlier, interrupted run has left its receipt."""
    if receipt.exists():
        return receipt.read_json()
    result = call()
    receipt.write_json(result)
    return result


def _tidily(call: Call) -> Any:
    """Arrow's allocator keeps what was freed, which NumPy's could not then use."""
    try:
        return call()
    finally:
        pa.default_memory_pool().release_unused()


@dataclass(frozen=True)
class Ingest:
    executor: Executor
    work: Location  # for spills and receipts
    salt: int
    resumable: bool = False

    @property
    def task_bytes(self) -> int:
        return task_bytes(self.executor)

    def run(self, name: str, calls: Sequence[Call]) -> list[Any]:
        if self.resumable:
            folder = self.work / "done" / name.replace(" ", "-")
            calls = [partial(_remembered, call, folder / str(i)) for i, call in enumerate(calls)]
        return self.executor.map(
            name, [partial(_tidily, call) for call in calls], task_bytes=self.task_bytes
        )

    def measure(self, name: str, tables: Sequence[tuple[Table, list[str]]]) -> tuple[int, int]:
        """About how many rows and bytes these columns of these tables come to."""
        calls = [partial(piece.measure, names) for table, names in tables for piece in table.pieces]
        return add((0, 0), *map(tuple, self.run(name, calls)))


def task_bytes(executor: Executor) -> int:
    return min(executor.budget.task_bytes, _LARGEST_TASK)
