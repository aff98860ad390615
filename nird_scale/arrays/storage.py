"""Finds room for computed arrays, and cuts the passes that compute them into tasks.

On threads they are in memory while the budget allows, and else in scratch files. On a cluster each
worker holds its own rows of every array, and Dask spills them to that worker's disk.
"""

import itertools
import weakref
from collections.abc import Iterable, Sequence
from functools import partial

from ..chunking import CHUNK_ROWS, Rows, chunk_bounds, chunks, within
from ..files import Location
from ..runtime.budget import GROWTH, resident
from ..runtime.executor import Executor
from ..runtime.grid import Grid
from ..runtime.tasks import release_freed_memory
from .blocks import BlockArray, Place, Reader, Source
from .lineage import ancestors, batched_inputs
from .places import InFiles, InLocalFiles, InMemory, OnWorkers, Wiring
from .recycling import Recycler

_PART_BYTES = 1 << 24  # at most, where each part costs a request or a message
_SPANS = (16, 4)  # chunks in one task, at most; with one, scheduling takes a tenth of a pass
_LEAST_ROUNDS = 2  # of tasks on each thread, so that one slow task leaves no thread idle for long
_MOST_CHUNKS = 64  # in a task on a cluster; a lost worker then costs seconds

Share = tuple[Rows, int | None]  # the rows of a task, and its worker


def _size(array: BlockArray) -> int:
    return array.rows * array.row_bytes


def _rows_of(some_chunks: range, rows: int) -> Rows:
    return some_chunks.start * CHUNK_ROWS, min(some_chunks.stop * CHUNK_ROWS, rows)


def _copy(source: Place, target: InFiles, start: int, stop: int) -> None:
    target.write(start, source.read(start, stop, {}))


class Storage:
    """An array's room is freed with the array."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._numbers = executor, itertools.count()
        self._in_memory: weakref.WeakKeyDictionary[BlockArray, int] = weakref.WeakKeyDictionary()
        # Of arrays that can be read from the store again, and so need no spilling.
        self._readers: weakref.WeakKeyDictionary[BlockArray, Reader] = weakref.WeakKeyDictionary()
        # Of arrays that are quickly computed again, which `shed` frees.
        self._origins: weakref.WeakKeyDictionary[BlockArray, Source] = weakref.WeakKeyDictionary()
        self._unused_files: list[Location] = []
        self._resident_at_first, self.recycler = resident(), Recycler(executor.budget.spare(0))

    @property
    def has_large_parts(self) -> bool:
        return not self._executor.scratch.local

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
        return self.has_large_parts * (sum(sizes) + max(sizes, default=0))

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
        files = self._files(array, self._bounds(array, chunk_bounds(array.rows), ()))
        calls = [partial(_copy, held, files, *rows) for rows in itertools.pairwise(files.bounds)]
        self._executor.map("spill", calls)
        array.source = files

    def keep_origin(self, array: BlockArray) -> None:
        """Let `shed` free an array. Its inputs then live as long as it does."""
        self._origins[array] = array.source

    def shed(self, needed: Iterable[BlockArray]) -> None:
        """Free the arrays in memory that can be made again, but for those that these read."""
        for array in set(self._in_memory).intersection(self._origins) - set(ancestors(needed)):
            array.source = self._origins[array]
            del self._in_memory[array]

    def require_room(self, size: float) -> None:
        """Refuse a job whose arrays will plainly fit neither in memory nor on the scratch disk."""
        self._executor.scratch.require_space(size - self._executor.budget.spare(0))

    def task_bytes(self) -> int:
        """What a task may plan for without driving any array out of memory."""
        return self._executor.budget.task_bytes_beside(sum(self._in_memory.values()))

    def could_share(self, array: BlockArray) -> bool:
        """Whether threads could share this array, and a result of its size, with nothing spilled."""
        budget, kept = self._executor.budget, sum(self._in_memory.values())
        return 2 * _size(array) <= budget.spare(0) - kept

    def stays_shared(self, array: BlockArray, task_bytes: float) -> bool:
        """Whether an array is in this process's memory, and can stay there beside such tasks."""
        is_shared = isinstance(array.source, InMemory)
        return is_shared and _size(array) <= self._executor.budget.spare(task_bytes)

    def is_ample(self, task_bytes: float) -> bool:
        """Whether tasks of this size leave every array where it is."""
        budget, kept = self._executor.budget, sum(self._in_memory.values())
        if task_bytes > budget.task_bytes or kept > budget.spare(task_bytes):
            return False
        return not budget.is_tight(task_bytes, budget.spare(task_bytes), self._unplanned(kept))

    def tasks(
        self,
        rows: int,
        reads: Sequence[BlockArray],
        outputs: Sequence[BlockArray],
        task_bytes: float,
        sums_bytes: float,
    ) -> tuple[list[Share], float]:
        """The tasks of a pass over all chunks, and the memory that each then needs. One chunk needs
        `task_bytes`, and leaves `sums_bytes` for its task to keep."""
        budget, batched = self._executor.budget, batched_inputs(reads)
        a_chunk = CHUNK_ROWS * sum(array.row_bytes for array in batched) + sums_bytes
        for span in _SPANS:
            parts = within(range(-(-rows // CHUNK_ROWS)), span, budget.total_threads, _LEAST_ROUNDS)
            if (longest := max(map(len, parts))) == 1:
                break
            needed = task_bytes + longest * a_chunk + self.unfinished_bytes(outputs)
            if needed <= self.task_bytes():
                return [(_rows_of(part, rows), None) for part in parts], needed
        return [(each, None) for each in chunks(rows)], task_bytes

    def _unplanned(self, kept: int) -> int:
        """What the process holds beyond its arrays and the allowance for the libraries."""
        return resident() - self._resident_at_first - kept - GROWTH

    def make_room(self, task_bytes: float, reads: Iterable[BlockArray] = (), new: int = 0) -> float:
        """Spill the arrays that were read longest ago, until tasks of this size fit. Returns the
        memory left over, of which `new` arrays would like so much."""
        while self._unused_files:
            self._unused_files.pop().discard()
        for array in (needed := ancestors(reads)):
            if array in self._in_memory:
                self._in_memory[array] = self._in_memory.pop(array)
        budget, kept = self._executor.budget, sum(self._in_memory.values())
        spare, unplanned = budget.spare(task_bytes) - kept, 0
        if self.recycler.idle_bytes > spare:
            self.recycler.clear()
        if budget.is_tight(task_bytes, kept + min(new, max(spare, 0)), self._unplanned(kept)):
            self.recycler.clear()
            release_freed_memory()
            unplanned = self._unplanned(kept)
            spare = min(spare, budget.usable - budget.running(task_bytes) - kept - unplanned)
        for array in list(self._in_memory):
            if spare >= 0:
                break
            if array in self._readers and array not in needed:
                array.source, array.persistent = self._readers.pop(array), False
            else:
                self._spill(array)
            spare += self._in_memory.pop(array)
        self._executor.unplanned = unplanned
        if sum(self._in_memory.values()) < kept:
            self.recycler.clear()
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
        spare, places = self.make_room(task_bytes, reads, sum(map(_size, arrays))), list[Place]()
        for array in arrays:
            if _size(array) > spare:
                places.append(self._files(array, self._bounds(array, blocks, ends)))
                continue
            spare -= _size(array)
            places.append(InMemory(self.recycler.empty_rows(array.rows, array.width, array.dtype)))
        if self.recycler.idle_bytes > spare:
            self.recycler.clear()
        return places

    def commit(self, arrays: Sequence[BlockArray], places: Sequence[Place]) -> None:
        """From now on the arrays are read from their places, and let go of their inputs."""
        for array, place in zip(arrays, places):
            if isinstance(array.source, Reader) and isinstance(place, InMemory):
                self._readers[array] = array.source
            array.source = place
            if isinstance(place, InMemory):
                self._in_memory[array] = _size(array)


class WorkerStorage(Storage):
    has_large_parts = True

    def unfinished_bytes(self, arrays: Sequence[BlockArray]) -> int:
        """A task keeps all of its parts until it ends, which `tasks` counts."""
        return 0

    def require_room(self, size: float) -> None:
        """The workers' disks are unknown."""

    def could_share(self, array: BlockArray) -> bool:
        return False

    def tasks(
        self,
        rows: int,
        reads: Sequence[BlockArray],
        outputs: Sequence[BlockArray],
        task_bytes: float,
        sums_bytes: float,
    ) -> tuple[list[Share], float]:
        budget, grid = self._executor.budget, Grid.of(self._executor.budget.processes, rows)
        made = (
            CHUNK_ROWS * sum(a.row_bytes for a in (*batched_inputs(reads), *outputs)) + sums_bytes
        )
        room = min(budget.spare(task_bytes) / budget.threads, budget.task_bytes - task_bytes)
        most = min(max(room // (made + CHUNK_ROWS * Wiring(reads).row_bytes + 1), 1), _MOST_CHUNKS)
        shares: list[Share] = []
        for worker, (start, stop) in enumerate(itertools.pairwise(grid.bounds)):
            own = range(start // CHUNK_ROWS, -(-stop // CHUNK_ROWS))
            shares += [(_rows_of(part, rows), worker) for part in within(own, most, budget.threads)]
        longest = max(stop - start for (start, stop), _ in shares)
        return shares, task_bytes + made * ((longest - 1) // CHUNK_ROWS)

    def make_room(self, task_bytes: float, reads: Iterable[BlockArray] = (), new: int = 0) -> float:
        """Each task does so on its own worker."""
        return 0

    def allocate(
        self,
        arrays: Sequence[BlockArray],
        *,
        blocks: Sequence[int],
        ends: Sequence[int],
        task_bytes: float,
        reads: Sequence[BlockArray],
    ) -> list[Place]:
        return [OnWorkers(self._bounds(a, blocks, ends), a.width, a.dtype) for a in arrays]
