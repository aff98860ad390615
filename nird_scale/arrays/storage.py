"""Finds room for computed arrays: in memory while the budget allows, and else in scratch files.

On a cluster that memory is the workers'. A product brings all of its input to every worker, so
the arrays that they hold must fit on each one of them.
"""

import itertools
import weakref
from collections.abc import Iterable, Sequence
from functools import partial

from ..chunking import CHUNK_ROWS, chunk_bounds
from ..files import Location
from ..runtime.budget import LEAST_TASK
from ..runtime.executor import Executor
from ..runtime.tasks import release_freed_memory
from .blocks import BlockArray, Place, Reader
from .lineage import ancestors
from .places import InFiles, InLocalFiles, InMemory, OnWorkers, Wiring, places_of

_PART_BYTES = 1 << 24  # at most, where each part costs a request or a message


def _size(array: BlockArray) -> int:
    return array.rows * array.row_bytes


def _copy(source: Place, target: InFiles, start: int, stop: int) -> None:
    target.write(start, source.read(start, stop, {}))


class Storage:
    """An array's room is freed with the array."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._numbers = executor, itertools.count()
        self._in_memory: weakref.WeakKeyDictionary[BlockArray, int] = weakref.WeakKeyDictionary()
        # The files that must stay for as long as Dask may have to compute a place again.
        self._made_from: weakref.WeakKeyDictionary[Place, set[Place]] = weakref.WeakKeyDictionary()
        # Of arrays that can be read from the store again, and so need no spilling.
        self._readers: weakref.WeakKeyDictionary[BlockArray, Reader] = weakref.WeakKeyDictionary()
        self._unused_files: list[Location] = []

    @property
    def has_large_parts(self) -> bool:
        return self._executor.budget.on_cluster or not self._executor.scratch.local

    def _bounds(self, array: BlockArray, blocks: Sequence[int], ends: Sequence[int]) -> list[int]:
        """Parts are whole blocks, and end where the rows of a task do."""
        if not self.has_large_parts:
            return list(blocks)
        bounds, cuts = [0], set(ends)
        for start, stop in itertools.pairwise(blocks):
            is_full = (stop - bounds[-1]) * array.row_bytes > _PART_BYTES
            bounds += [start] if start > bounds[-1] and (is_full or start in cuts) else []
        return [*bounds, array.rows]

    def unfinished_bytes(self, arrays: Sequence[BlockArray]) -> int:
        """The memory in which a task gathers the parts of these arrays, and a copy to send."""
        sizes = [min(_size(array), _PART_BYTES) for array in arrays if array.rows > CHUNK_ROWS]
        is_remote = not self._executor.scratch.local
        return self.has_large_parts * (sum(sizes) + is_remote * max(sizes, default=0))

    def _files(self, array: BlockArray, bounds: Sequence[int]) -> InFiles:
        prefix = self._executor.scratch.folder / f"array-{next(self._numbers)}"
        files = (
            InFiles(prefix, bounds, array.width, array.dtype)
            if self.has_large_parts
            else InLocalFiles(prefix, array.rows, array.width, array.dtype)
        )
        weakref.finalize(files, self._unused_files.append, prefix).atexit = False
        return files

    def _spill(self, array: BlockArray) -> None:
        held = array.source
        assert isinstance(held, Place)
        bounds = getattr(held, "bounds", None) or self._bounds(array, chunk_bounds(array.rows), ())
        files, wiring = self._files(array, bounds), Wiring([array])
        calls = [
            wiring(partial(_copy, held, files, *rows), rows)
            for rows in itertools.pairwise(files.bounds)
        ]
        self._executor.map("spill", calls)
        array.source = files

    def require_room(self, size: float) -> None:
        """Refuse a job whose arrays will plainly fit neither in memory nor on the scratch disk."""
        self._executor.scratch.require_space(size - self._executor.budget.spare(0))

    def task_bytes(self) -> int:
        """What a task may plan for without driving any array out of memory."""
        return self._executor.budget.task_bytes_beside(sum(self._in_memory.values()))

    def could_share(self, array: BlockArray) -> bool:
        """Whether threads could share this array, and a result of its size, with nothing spilled."""
        budget, kept = self._executor.budget, sum(self._in_memory.values())
        return not budget.on_cluster and 2 * _size(array) <= budget.spare(0) - kept

    def stays_shared(self, array: BlockArray, task_bytes: float) -> bool:
        """Whether an array is in this process's memory, and can stay there beside such tasks."""
        is_shared = isinstance(array.source, InMemory)
        return is_shared and _size(array) <= self._executor.budget.spare(task_bytes)

    def make_room(self, task_bytes: float, reads: Iterable[BlockArray] = ()) -> float:
        """Spill the arrays that were read longest ago, until tasks of this size fit. Returns the
        memory left over."""
        while self._unused_files:
            self._unused_files.pop().discard()
        for array in (needed := ancestors(reads)):
            if array in self._in_memory:
                self._in_memory[array] = self._in_memory.pop(array)
        spare = self._executor.budget.spare(task_bytes) - sum(self._in_memory.values())
        for array in list(self._in_memory):
            if spare >= 0:
                break
            if array in self._readers and array not in needed:
                array.source, array.persistent = self._readers.pop(array), False
            else:
                self._spill(array)
            spare += self._in_memory.pop(array)
        if spare < task_bytes / 2 and task_bytes > LEAST_TASK:
            release_freed_memory()
        return spare

    def allocate(
        self,
        arrays: Sequence[BlockArray],
        *,
        blocks: Sequence[int],
        ends: Sequence[int],
        task_bytes: float,
        reads: Sequence[BlockArray],
    ) -> list[Place]:
        """A place for each array of a pass, whose tasks write `blocks` of rows between `ends`."""
        spare, places = self.make_room(task_bytes, reads), list[Place]()
        for array in arrays:
            if _size(array) > spare:
                places.append(self._files(array, self._bounds(array, blocks, ends)))
                continue
            spare -= _size(array)
            if self._executor.budget.on_cluster:
                bounds = self._bounds(array, blocks, ends)
                places.append(OnWorkers(bounds, array.width, array.dtype))
            else:
                places.append(InMemory(array.rows, array.width, array.dtype))
        return places

    def commit(
        self, arrays: Sequence[BlockArray], places: Sequence[Place], reads: Sequence[BlockArray]
    ) -> None:
        """From now on the arrays are read from their places, and let go of their inputs."""
        if any(isinstance(place, OnWorkers) for place in places):
            files = {
                file
                for place in places_of(reads)
                for file in self._made_from.get(place, [place])
                if isinstance(file, InFiles)
            }
            self._made_from.update({p: set(files) for p in places if isinstance(p, OnWorkers)})
        for array, place in zip(arrays, places):
            if isinstance(array.source, Reader) and isinstance(place, InMemory):
                self._readers[array] = array.source
            array.source = place
            if not isinstance(place, InFiles):
                self._in_memory[array] = _size(array)
