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
from ...chunking import chunks
from ...files import Location
from ...runtime.held import Held
from ...store.keys import Directory, top_bits
from ..rounds.spills import Extent, Run, write_run
from .rows import Batch, Counts, EdgeFeed, EdgeRows

_MOST_STRANGERS = 64
_COUNTS = ("known_edges", "unknown_edges", "unknown_ends")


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

    def known(self, words: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The extras and the positions of the edges whose ends were both found."""
        extras = words[2:]
        if found.min() < 0:
            is_known = (found[0] | found[1]) >= 0
            self.counts["unknown_edges"] += int(np.count_nonzero(~is_known))
            self.counts["unknown_ends"] += int(np.count_nonzero(found < 0))
            for some, keys, at in zip(self.strangers, words, found):
                if len(some) < _MOST_STRANGERS:
                    some[:] = sorted({*some, *np.unique(keys[at < 0])[:_MOST_STRANGERS].tolist()})
            extras, found = extras.compress(is_known, axis=1), found.compress(is_known, axis=1)
        self.counts["known_edges"] += found.shape[1]
        return extras, found


@dataclass(frozen=True)
class EntryPlan:
    """An entry is spilled as its sort key, then any tag, then any weight."""

    feed: EdgeFeed
    blocks: int
    shift: int  # an entry's bucket is its sort key >> this
    buckets: int
    capacity: int  # entries in a run
    folder: Location

    @property
    def buffer_words(self) -> tuple[int, int, int]:
        """Two buffers for a run, and one for the positions of its edges' ends."""
        run = self.capacity * (1 + self.feed.extras)
        return run, run, self.capacity // 2

    def _entries(
        self,
        words: np.ndarray,
        found: np.ndarray,
        firsts: Sequence[int],
        counts: _Tally,
        out: np.ndarray,
    ) -> np.ndarray:
        """Both directions of each edge. A chunk at a time, so that temporaries stay in cache."""
        filled = 0
        for start, stop in chunks(words.shape[1]):
            extras, ends = counts.known(words[:, start:stop], found[:, start:stop])
            source, target = (at + first for at, first in zip(ends, firsts))
            for is_back, pair in enumerate([(source, target), (target, source)]):
                entries, filled = out[filled : filled + len(source)], filled + len(source)
                kernels.pack(*pair, self.blocks, entries)
                entries[:, 1:] = extras.view(np.int64).T
                if is_back and self.feed.directed:
                    entries[:, 1] |= 1
        return out[:filled]

    def spill(
        self,
        batches: Iterable[Batch],
        ends: Sequence[tuple[Directory, int]],
        buffers: Held,
        number: int,
    ) -> dict[str, Any]:
        """`ends` has a directory for the sources and one for the targets, each with the number of
        its first node. A whole run is looked up at once, which is quicker for each key."""
        (directories, firsts), counts, runs = zip(*ends), _Tally(), list[Run]()
        edges, width = self.capacity // 2, 1 + self.feed.extras
        with buffers.get().lent(*self.buffer_words) as (first, second, positions):
            room = first[: (1 + width) * edges].view(np.uint64).reshape(-1, edges)
            for words in _gathered(batches, room):
                found = positions.view(np.int32).reshape(2, -1)[:, : words.shape[1]]
                for directory, keys, out in zip(directories, words, found):
                    directory.find(keys, out, spare=second)
                entries = self._entries(words, found, firsts, counts, second.reshape(-1, width))
                if len(entries):
                    run = first[: entries.size].reshape(entries.shape)
                    starts = kernels.partition(entries, self.shift, self.buckets, run)
                    name = f"{number}-{len(runs)}"
                    runs.append(write_run(self.folder, name, starts * 8 * width, run))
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
