"""The tasks that turn the keys at the ends of edges into node numbers, and spill the entries.

A directory of all keys is shared by the tasks of a process. If it would not fit, the edges are first
spilled by cell: a pair of key ranges whose directories do.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import kernels
from ...arrays.places import InFiles
from ...chunking import CHUNK_ROWS
from ...files import Location
from ...kernels import Directory
from ...runtime.held import Held
from ...store.keys import top_bits
from ..rounds.spills import Extent, Run, write_run
from .rows import Batch, Counts, EdgeFeed, EdgeRows

_MOST_STRANGERS = 64
_COUNTS = ("known_edges", "unknown_edges", "unknown_ends")

# A directory for the sources and one for the targets, each with the number of its first node.
Ends = Sequence[tuple[Directory, int]]


def _gathered(batches: Iterable[Batch], words: np.ndarray) -> Iterator[np.ndarray]:
    """Batches in one buffer of shape (words, edges), each time that it is full."""
    filled = 0
    for batch in batches:
        while len(batch[0]):
            room = words[:, filled : filled + len(batch[0])]
            for out, word in zip(room, batch):
                out[:] = word[: len(out)]
            batch = [word[room.shape[1] :] for word in batch]
            if not (filled := (filled + room.shape[1]) % words.shape[1]):
                yield words
    if filled:
        yield words[:, :filled]


def spill_cells(
    rows: EdgeRows, grid: int, capacity: int, folder: Location, number: int
) -> dict[str, Any]:
    counts, runs = Counts(), list[Run]()
    for words in _gathered(rows(counts), np.empty((2 + rows.feed.extras, capacity), np.uint64)):
        cells = top_bits(words[0], grid) * grid + top_bits(words[1], grid)
        order, starts = kernels.group(cells, grid * grid)
        del cells
        records = np.empty(words.shape[::-1], np.uint64)
        for column, values in zip(records.T, words):
            column[:] = values.take(order)
        runs.append(write_run(folder, f"{number}-{len(runs)}", starts * 8 * len(words), records))
        del records, order
    return {"runs": runs} | vars(counts)


@dataclass
class _Tally:
    """How many edges had both ends among the nodes, and some keys of sources and targets that were
    not."""

    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_COUNTS, 0))
    strangers: tuple[list[int], list[int]] = field(default_factory=lambda: ([], []))

    def known(self, batch: Batch, found: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The positions of the ends, and then the extras, of the edges whose ends were both found."""
        words = [*found, *batch[2:]]
        if min(at.min() for at in found) < 0:
            is_known = (found[0] | found[1]) >= 0
            self.counts["unknown_edges"] += int(np.count_nonzero(~is_known))
            for some, keys, at in zip(self.strangers, batch, found):
                self.counts["unknown_ends"] += int(np.count_nonzero(at < 0))
                if len(some) < _MOST_STRANGERS:
                    some[:] = sorted({*some, *np.unique(keys[at < 0])[:_MOST_STRANGERS].tolist()})
            words = [each[is_known] for each in words]
        self.counts["known_edges"] += len(words[0])
        return words


@dataclass(frozen=True)
class EntryPlan:
    """An entry is spilled as its sort key, then any tag, then any weight."""

    feed: EdgeFeed
    blocks: int
    shift: int  # an entry's bucket is its sort key >> this
    buckets: int
    capacity: int  # entries in a run
    folder: Location

    def _pack(self, source: np.ndarray, target: np.ndarray, extras: Batch, out: np.ndarray) -> None:
        """Both directions of each edge."""
        ahead, back = out[: len(source)], out[len(source) :]
        for entries, ends in ((ahead, (source, target)), (back, (target, source))):
            kernels.pack(*ends, self.blocks, entries)
            for column, values in zip(entries.T[1:], extras):
                column[:] = values.view(np.int64)
        if self.feed.directed:
            back[:, 1] |= 1

    def _entries(
        self, batches: Iterable[Batch], ends: Ends, counts: _Tally, out: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The buffer, each time that it is full. A chunk at a time, so that all stays in cache."""
        filled = 0
        for batch in batches:
            while size := min(len(batch[0]), CHUNK_ROWS, (len(out) - filled) // 2):
                some, batch = [each[:size] for each in batch], [each[size:] for each in batch]
                found = [directory.find(keys) for (directory, _), keys in zip(ends, some)]
                source, target, *extras = counts.known(some, found)
                source += ends[0][1]
                target += ends[1][1]
                self._pack(
                    source, target, extras, out[filled : (filled := filled + 2 * len(source))]
                )
                if len(out) - filled < 2:
                    yield out[:filled]
                    filled = 0
        if filled:
            yield out[:filled]

    def spill(
        self, batches: Iterable[Batch], ends: Ends, buffers: Held, number: int
    ) -> dict[str, Any]:
        counts, runs, width = _Tally(), list[Run](), 1 + self.feed.extras
        with buffers.get().lent(*[self.capacity * width] * 2) as (first, second):
            for entries in self._entries(batches, ends, counts, second.reshape(-1, width)):
                run = first[: entries.size].reshape(entries.shape)
                starts = kernels.partition(entries, self.shift, self.buckets, run)
                runs.append(
                    write_run(self.folder, f"{number}-{len(runs)}", starts * 8 * width, run)
                )
        return {"runs": runs} | vars(counts)


def load_directory(keys: InFiles, start: int, stop: int) -> tuple[Directory, int]:
    return Directory(keys.read(start, stop)[:, 0]), start


def number_rows(
    rows: EdgeRows, directory: Held, plan: EntryPlan, buffers: Held, number: int
) -> dict[str, Any]:
    counts = Counts()
    return plan.spill(rows(counts), [directory.get()] * 2, buffers, number) | vars(counts)


def number_cell(
    extents: Sequence[Extent],
    keys: InFiles,
    ranges: Sequence[tuple[int, int]],
    plan: EntryPlan,
    buffers: Held,
    number: int,
) -> dict[str, Any]:
    """`ranges` has the nodes of the cell's sources, and those of its targets."""
    batches = (each.read().view(np.uint64).reshape(-1, 2 + plan.feed.extras).T for each in extents)
    directories = {nodes: load_directory(keys, *nodes) for nodes in set(ranges)}
    return plan.spill(batches, [directories[nodes] for nodes in ranges], buffers, number)
