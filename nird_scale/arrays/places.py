"""The places where computed rows lie: this process's memory, files, or a cluster's workers."""

import bisect
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..chunking import CHUNK_ROWS, Rows, overlaps
from ..files import Location
from ..files.local import Local
from ..kernels import Copy, contiguous, copy_rows, copy_together
from ..runtime.held import Held, HeldPart, Wired
from ..runtime.tasks import Call
from .blocks import BlockArray, Place, Seen
from .lineage import ancestors

_FILE_ROWS = 16 * CHUNK_ROWS  # as many as a task takes on a large graph


class InMemory(Place):
    """One array that all threads share."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def write(self, start: int, rows: np.ndarray) -> None:
        copy_together(self.copies_from(start, rows))

    def copies_from(self, start: int, rows: np.ndarray) -> list[Copy]:
        return [Copy(rows, self.values[start : start + len(rows)])]

    def keep(self, array: BlockArray, start: int, stop: int, seen: Seen) -> None:
        array.read_into(self.values[start:stop], start, seen)
        seen[id(array), start, stop] = self.read(start, stop)

    def read(self, start: int, stop: int, seen: Seen | None = None) -> np.ndarray:
        rows = self.values[start:stop]
        rows.flags.writeable = False
        return rows


class InParts(Place):
    """Part p has the rows bounds[p] to bounds[p + 1]. One task writes all of them, in order."""

    def __init__(self, bounds: Sequence[int], width: int, dtype: Any) -> None:
        self.bounds, self.width, self.dtype = bounds, width, dtype
        self._unfinished: dict[int, np.ndarray] = {}

    def put(self, part: int, rows: np.ndarray) -> None:
        raise NotImplementedError

    def write(self, start: int, rows: np.ndarray) -> None:
        if not len(rows):
            return
        part = bisect.bisect_right(self.bounds, start) - 1
        first, last = self.bounds[part], self.bounds[part + 1]
        if len(rows) == last - first:
            self.put(part, contiguous(rows, self.dtype))
            return
        if start == first:
            self._unfinished[part] = np.empty((last - first, self.width), self.dtype)
        copy_rows(rows, self._unfinished[part][start - first : start - first + len(rows)])
        if start + len(rows) == last:
            self.put(part, self._unfinished.pop(part))


class InFiles(InParts):
    """Each part is a raw row-major file."""

    def __init__(self, prefix: Location, bounds: Sequence[int], width: int, dtype: Any) -> None:
        super().__init__(bounds, width, dtype)
        self.prefix, self.batched = prefix, not prefix.local

    def file(self, part: int) -> Location:
        """A lone part is spared a folder, which would be much of a small graph's cost."""
        return self.prefix if len(self.bounds) == 2 else self.prefix / str(part)

    def put(self, part: int, rows: np.ndarray) -> None:
        self.file(part).write(rows)

    def fill(self, out: np.ndarray, start: int) -> None:
        row_bytes = self.width * out.itemsize
        for part, low, high in overlaps(self.bounds, start, start + len(out)):
            file, buffer = self.file(part), out[low - start : high - start].data.cast("B")
            if file.read_into(buffer, (low - self.bounds[part]) * row_bytes) < len(buffer):
                raise OSError(f"The scratch file {file} was cut short during the run.")

    def read(self, start: int, stop: int, seen: Seen | None = None) -> np.ndarray:
        self.fill(rows := np.empty((stop - start, self.width), self.dtype), start)
        return rows


class InLocalFiles(InFiles):
    """Files that the threads of one process write in any order.

    Large files are read ahead by the system and are quick to remove. But a file takes one writer at
    a time, so an array has several.
    """

    def __init__(self, prefix: Location, rows: int, width: int, dtype: Any) -> None:
        super().__init__(prefix, [*range(0, rows, _FILE_ROWS), rows], width, dtype)

    def write(self, start: int, rows: np.ndarray) -> None:
        rows = contiguous(rows, self.dtype)
        for part, low, high in overlaps(self.bounds, start, start + len(rows)):
            data, before = rows[low - start : high - start].data.cast("B"), low - self.bounds[part]
            Local(self.file(part).url).write_at(data, before * rows[0].nbytes)


class OnWorkers(InParts):
    """Each part is the result of a task on a cluster."""

    def __init__(self, bounds: Sequence[int], width: int, dtype: Any) -> None:
        super().__init__(bounds, width, dtype)
        self._held = Held()

    def put(self, part: int, rows: np.ndarray) -> None:
        self._held.put(
            np.require(rows, requirements="O"), part
        )  # a view would keep all of its base

    def pieces(self, start: int, stop: int) -> list[np.ndarray]:
        """These rows as they lie, with no copy."""
        return [
            self._held.get(part)[low - self.bounds[part] : high - self.bounds[part]]
            for part, low, high in overlaps(self.bounds, start, stop)
        ]

    def read(self, start: int, stop: int, seen: Seen | None = None) -> np.ndarray:
        pieces = self.pieces(start, stop)
        if len(pieces) == 1 and pieces[0].flags.aligned:  # NumPy sums others in another order
            return pieces[0]
        return np.concatenate([np.empty((0, self.width), self.dtype), *pieces])

    def holding(self, rows: Rows) -> list[HeldPart]:
        return [(self._held, part) for part, _, _ in overlaps(self.bounds, *rows)]


def places_of(arrays: Iterable[BlockArray]) -> list[Place]:
    """Where reading these arrays leads."""
    return [array.source for array in ancestors(arrays) if isinstance(array.source, Place)]


class Wiring:
    """Tells Dask which parts on the workers each task of a pass reads and writes."""

    def __init__(self, reads: Iterable[BlockArray], writes: Iterable[Place] = ()) -> None:
        self._reads = [place for place in places_of(reads) if isinstance(place, OnWorkers)]
        self._writes = [place for place in writes if isinstance(place, OnWorkers)]

    @property
    def row_bytes(self) -> int:
        """Of those parts."""
        return sum(p.width * p.dtype.itemsize for p in self._reads)

    def needs(self, rows: Rows) -> list[HeldPart]:
        return [part for place in self._reads for part in place.holding(rows)]

    def __call__(self, call: Call, rows: Rows, worker: int | None = None) -> Wired:
        makes = [part for place in self._writes for part in place.holding(rows)]
        return Wired(call, self.needs(rows), makes, worker)
