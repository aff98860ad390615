"""Where computed block arrays lie: in memory while the budget allows, and else in scratch files."""

import itertools
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..chunking import overlaps
from ..files import Location
from ..runtime.executor import Executor
from .blocks import BlockArray, Place, Seen


class InMemory(Place):
    """Part p is the rows bounds[p] to bounds[p + 1] of one array that all threads share."""

    def __init__(self, bounds: Sequence[int], width: int, dtype: Any) -> None:
        self.bounds, self.values = bounds, np.empty((bounds[-1], width), dtype)

    def write(self, part: int, rows: np.ndarray) -> None:
        self.values[self.bounds[part] : self.bounds[part + 1]] = rows

    def read(self, start: int, stop: int, seen: Seen | None = None) -> np.ndarray:
        rows = self.values[start:stop]
        rows.flags.writeable = False
        return rows


@dataclass(frozen=True, eq=False)
class InFiles(Place):
    """Part p is a raw row-major file with the rows bounds[p] to bounds[p + 1]."""

    prefix: Location
    bounds: Sequence[int]
    width: int
    dtype: Any

    def file(self, part: int) -> Location:
        """A lone part is spared a folder, which would be much of a small graph's cost."""
        return self.prefix if len(self.bounds) == 2 else self.prefix / str(part)

    def write(self, part: int, rows: np.ndarray) -> None:
        self.file(part).write(np.ascontiguousarray(rows, self.dtype))

    def read(self, start: int, stop: int, seen: Seen | None = None) -> np.ndarray:
        rows = np.empty((stop - start, self.width), self.dtype)
        row_bytes = self.width * rows.itemsize
        for part, low, high in overlaps(self.bounds, start, stop):
            file, buffer = self.file(part), rows[low - start : high - start].data.cast("B")
            if file.read_into(buffer, (low - self.bounds[part]) * row_bytes) < len(buffer):
                raise OSError(f"The scratch file {file} was cut short during the run.")
        return rows


class Storage:
    """Finds room for the results of each pass. An array's room is freed with the array."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._numbers = executor, itertools.count()
        self._in_memory: weakref.WeakKeyDictionary[BlockArray, int] = weakref.WeakKeyDictionary()
        self._unused_files: list[Location] = []

    def _files(self, array: BlockArray, bounds: Sequence[int]) -> InFiles:
        prefix = self._executor.scratch.folder / f"array-{next(self._numbers)}"
        files = InFiles(prefix, bounds, array.width, array.dtype)
        weakref.finalize(files, self._unused_files.append, prefix).atexit = False
        return files

    def _spill(self, array: BlockArray) -> None:
        held = array.source
        assert isinstance(held, InMemory)
        files = self._files(array, held.bounds)
        for part, (start, stop) in enumerate(itertools.pairwise(held.bounds)):
            files.write(part, held.read(start, stop))
        array.source = files

    def require_room(self, size: float) -> None:
        """Refuse a job whose arrays will plainly fit neither in memory nor on the scratch disk."""
        self._executor.scratch.require_space(size - self._executor.budget.spare(0))

    def make_room(self, task_bytes: float) -> float:
        """Spill the oldest arrays until tasks of this size fit. Returns the memory left over."""
        while self._unused_files:
            self._unused_files.pop().remove()
        spare = self._executor.budget.spare(task_bytes) - sum(self._in_memory.values())
        for array in list(self._in_memory):
            if spare < 0:
                self._spill(array)
                spare += self._in_memory.pop(array)
        return spare

    def allocate(
        self, arrays: Sequence[BlockArray], bounds: Sequence[int], task_bytes: float
    ) -> list[Place]:
        """A place for each array, for a pass whose tasks are of this size."""
        spare, places = self.make_room(task_bytes), list[Place]()
        for array in arrays:
            if (size := array.rows * array.row_bytes) <= spare:
                places.append(InMemory(bounds, array.width, array.dtype))
                spare -= size
            else:
                places.append(self._files(array, bounds))
        return places

    def commit(self, arrays: Sequence[BlockArray], places: Sequence[Place]) -> None:
        """From now on the arrays are read from their places, and let go of their inputs."""
        for array, place in zip(arrays, places):
            array.source = place
            if isinstance(place, InMemory):
                self._in_memory[array] = place.values.nbytes
