"""The tasks that turn the keys at the ends of edges into node numbers, and spill the entries.

A directory of all keys is shared by the tasks of a process. If it would not fit, the edges are first
spilled by cell: a pair of key ranges whose directories do.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import kernels
from ..arrays.places import InFiles
from ..files import Location
from ..runtime.held import Held
from ..store.keys import Directory, top_bits
from .edge_rows import EdgeFeed, EdgeRows, Notes
from .spills import Extent, Run, write_run

_MOST_STRANGERS = 64
_BATCH_EDGES = 1 << 16  # of a cell at a time, so that their temporaries stay in cache


class _Runs:
    """Gathers records of some words each, and writes a run whenever there is no room for more."""

    def __init__(
        self,
        folder: Location,
        number: int,
        shape: tuple[int, int],
        arrange: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    ) -> None:
        """`arrange` puts records in the order of their buckets, and says where each one starts."""
        self._folder, self._number, self._arrange = folder, number, arrange
        self._records, self._count, self._runs = np.empty(shape, np.int64), 0, list[Run]()

    def add(self, words: Sequence[np.ndarray]) -> None:
        while len(words[0]):
            room = self._records[self._count :][: len(words[0])]
            for column, values in zip(room.T, words):
                column[:] = values[: len(room)].view(np.int64)
            self._count, words = self._count + len(room), [each[len(room) :] for each in words]
            if self._count == len(self._records):
                self.written()

    def written(self) -> list[Run]:
        if self._count:
            records, starts = self._arrange(self._records[: self._count])
            name, self._count = f"{self._number}-{len(self._runs)}", 0
            self._runs.append(write_run(self._folder, name, starts * records[0].nbytes, records))
        return self._runs


def spill_cells(
    rows: EdgeRows, grid: int, capacity: int, folder: Location, number: int
) -> dict[str, Any]:
    def by_cell(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        source, target = (top_bits(keys, grid) for keys in records.view(np.uint64).T[:2])
        order, starts = kernels.group(source * grid + target, grid * grid)
        return records.take(order, axis=0), starts

    notes, runs = Notes(), _Runs(folder, number, (capacity, 2 + rows.feed.extras), by_cell)
    for words in rows(notes):
        runs.add(list(words))
    return {"runs": runs.written()} | vars(notes)


@dataclass(frozen=True)
class EntryPlan:
    """An entry is spilled as its sort key, then any tag, then any weight."""

    feed: EdgeFeed
    blocks: int
    shift: int  # an entry's bucket is its sort key >> this
    buckets: int
    capacity: int  # entries in a run
    folder: Location

    def spill(
        self, batches: Iterator[np.ndarray], ends: Sequence[tuple[Directory, int]], number: int
    ) -> dict[str, Any]:
        """`ends` has a directory for the sources and one for the targets, each with the number of
        its first node."""
        by_bucket = partial(kernels.partition, shift=self.shift, count=self.buckets)
        runs = _Runs(self.folder, number, (self.capacity, 1 + self.feed.extras), by_bucket)
        counts = dict.fromkeys(["known_edges", "unknown_edges", "unknown_ends"], 0)
        strangers: list[list[int]] = [[], []]  # some keys of sources and targets that are no nodes
        for words in batches:
            source, target = (directory.find(keys) for (directory, _), keys in zip(ends, words))
            extras = words[2:]
            if not (known := (source | target) >= 0).all():
                counts["unknown_edges"] += int(np.count_nonzero(~known))
                counts["unknown_ends"] += int((source < 0).sum() + (target < 0).sum())
                for some, keys, found in zip(strangers, words, (source, target)):
                    if len(some) < _MOST_STRANGERS:
                        some[:] = sorted(
                            {*some, *np.unique(keys[found < 0])[:_MOST_STRANGERS].tolist()}
                        )
                source, target, extras = source[known], target[known], extras[:, known]
            counts["known_edges"] += len(source)
            source += ends[0][1]
            target += ends[1][1]
            runs.add([kernels.pack(source, target, self.blocks), *extras])
            if self.feed.directed:
                extras[0] |= np.uint64(1)
            runs.add([kernels.pack(target, source, self.blocks), *extras])
        return {"runs": runs.written(), "counts": counts, "strangers": strangers}


def load_directory(keys: InFiles, start: int, stop: int) -> tuple[Directory, int]:
    return Directory(keys.read(start, stop)[:, 0]), start


def number_rows(rows: EdgeRows, directory: Held, plan: EntryPlan, number: int) -> dict[str, Any]:
    notes = Notes()
    return plan.spill(rows(notes), [directory.get()] * 2, number) | vars(notes)


def number_cell(
    extents: Sequence[Extent],
    keys: InFiles,
    ranges: Sequence[tuple[int, int]],
    plan: EntryPlan,
    number: int,
) -> dict[str, Any]:
    """`ranges` has the nodes of the cell's sources, and those of its targets."""

    def batches() -> Iterator[np.ndarray]:
        for extent in extents:
            records = extent.read().view(np.uint64).reshape(-1, 2 + plan.feed.extras)
            for start in range(0, len(records), _BATCH_EDGES):
                yield np.ascontiguousarray(records[start : start + _BATCH_EDGES].T)

    directories = {nodes: load_directory(keys, *nodes) for nodes in set(ranges)}
    return plan.spill(batches(), [directories[nodes] for nodes in ranges], number)
