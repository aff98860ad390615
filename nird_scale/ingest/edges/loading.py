"""The passes that load an edge table, sized to the memory budget."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...chunking import CHUNK_ROWS
from ...errors import InputError, Unfit
from ...files import Location
from ...kernels import DIRECTORY_BYTES
from ...runtime.budget import LEAST_TASK
from ...runtime.held import Held
from ...runtime.tasks import Call, add
from ...sources.table import Table
from ...store import segments
from ..nodes.loading import LoadedNodes
from ..rounds.buffers import Buffers
from ..rounds.running import Ingest, in_groups, power_of_two
from ..rounds.spills import Spills, run_bytes
from . import numbering, sorting
from .numbering import EntryPlan
from .page_cache import sparing_the_cache
from .rows import MAX_RELATIONS, EdgeFeed, EdgeRows, too_many_relations
from .sorting import SortPlan

_BATCH_BYTES = 1 << 21  # of the table at a time, so that its temporaries stay in cache
_READING_BYTES = 16 * _BATCH_BYTES  # at the peak
_RUN_COPIES = 4  # of a run at the peak, while it is sorted, merged and encoded
_DIRECTORY_SHARE = 0.45  # of the memory of a process, or of a task that has its own
_MOST_RANGES = 128  # of keys; the cells are their square
_BUCKETS_A_TASK = 24  # at most; so that tasks can be evened out once the buckets' sizes are known
_MOST_BUCKETS = 1 << 13  # each run lists them all
_HEADROOM = 1.25  # of a task's capacity over its usual load, which is only estimated


@dataclass(frozen=True)
class LoadedEdges:
    index: str  # its digest
    edges: int
    relations: dict[str, int]
    dropped: dict[str, int]
    unknown_share: float  # of the endpoints
    lost_share: float  # of the edges, for an unknown endpoint
    strangers: list[list[int]]  # some keys of unknown sources, and of unknown targets


def _key_ranges(ingest: Ingest, nodes: int) -> tuple[int, float]:
    """Into how many ranges the keys are cut, and the memory that a task has beside its directories."""
    size, task = DIRECTORY_BYTES * nodes, ingest.task_bytes
    copies = 2 if ingest.executor.budget.on_cluster else 1  # one may be on its way to a worker
    if copies * size <= _DIRECTORY_SHARE * task * ingest.threads:
        return 1, task - copies * size / ingest.threads
    ranges = max(power_of_two(2 * size / (_DIRECTORY_SHARE * task)), 2)
    if ranges > _MOST_RANGES:
        raise Unfit(
            f"{nodes:,} nodes are too many for this memory budget. Set memory to at least "
            f"{ranges // _MOST_RANGES} times as much."
        )
    return ranges, task - 2 * size / ranges


class _EdgeRounds:
    """The rounds from the rows of an edge table to the store's segments."""

    def __init__(self, ingest: Ingest, feed: EdgeFeed, rows: int, nodes: LoadedNodes) -> None:
        self.ingest, self.feed, self.keys, self.nodes = (
            ingest,
            feed,
            nodes.keys,
            nodes.keys.bounds[-1],
        )
        self.ranges, room = _key_ranges(ingest, self.nodes)
        self.ranges = min(self.ranges, len(self.keys.bounds) - 1)
        self.entry_bytes = 8 * (1 + feed.extras)
        self.total = total = 2 * rows * self.entry_bytes
        most = max(room - _READING_BYTES, LEAST_TASK / 2) / _RUN_COPIES
        self.run_bytes = run_bytes(total, most / _HEADROOM)
        self.capacity = max(int(_HEADROOM * min(self.run_bytes, total) / self.entry_bytes), 2)
        blocks = -(-self.nodes // CHUNK_ROWS)
        buckets = min(_BUCKETS_A_TASK * -(-total // self.run_bytes), _MOST_BUCKETS)
        shift, buckets = segments.bucket_bits(self.nodes, buckets)
        self.plan = EntryPlan(feed, blocks, shift, buckets, self.capacity, ingest.work / "entries")
        self.buffers = ingest.executor.hold("set up buffers", Buffers)  # for numbering and sorting

    def _read(self, calls: Sequence[Call], parts: Sequence[EdgeRows], *needs: Held) -> list[Any]:
        if not self.ingest.executor.budget.on_cluster:  # the workers' machines are unknown
            calls = sparing_the_cache(calls, [part.pieces for part in parts], self.total)
        return self.ingest.run("read edges", calls, self.ingest.task_bytes, needs)

    def _numbered_by_cell(self, parts: Sequence[EdgeRows]) -> tuple[list[Any], list[Any]]:
        ingest, grid, folder = self.ingest, self.ranges, self.ingest.work / "cells"
        spill = partial(
            numbering.spill_cells, grid=grid, capacity=self.capacity // 2, folder=folder
        )
        calls = [partial(spill, rows, number=number) for number, rows in enumerate(parts)]
        read = self._read(calls, parts)
        cells = [range(cell, cell + 1) for cell in range(grid * grid)]
        spills = Spills.of(folder, read, len(cells)).for_readers(ingest, cells, self.run_bytes)
        ends = self.keys.bounds[:: (len(self.keys.bounds) - 1) // grid]
        # A task takes enough edges to be worth the reading of its directories.
        size, calls = max(self.run_bytes, 4 * DIRECTORY_BYTES * self.nodes / grid), []
        for cell in cells:
            extents = spills.extents(cell)
            ranges = [(ends[side], ends[side + 1]) for side in divmod(cell.start, grid)]
            for some in in_groups(extents, [extent.size for extent in extents], size):
                task = partial(
                    numbering.number_cell, some, self.keys, ranges, self.plan, self.buffers
                )
                calls.append(partial(task, number=len(calls)))
        numbered = ingest.run("number edges", calls, ingest.task_bytes, [self.buffers])
        spills.discard(ingest)
        return read, numbered

    def numbered(self, table: Table, rows: np.ndarray) -> tuple[list[Any], list[Any]]:
        """The results of the tasks that read the table, and of those that spilled the entries."""
        ingest, sizes = self.ingest, 2 * self.entry_bytes * rows
        groups = in_groups(table.pieces, sizes.tolist(), self.run_bytes)
        parts = [EdgeRows(pieces, self.feed, ingest.salt, _BATCH_BYTES) for pieces in groups]
        if self.ranges > 1:
            return self._numbered_by_cell(parts)
        load = partial(numbering.load_directory, self.keys, 0, self.nodes)
        directory, buffers = ingest.executor.hold("index ids", load), self.buffers
        calls = [
            partial(numbering.number_rows, part, directory, self.plan, buffers, number)
            for number, part in enumerate(parts)
        ]
        read = self._read(calls, parts, directory, buffers)
        return read, read

    def sorted(self, numbered: list[Any], relations: list[int], out: Location) -> list[Any]:
        ingest, shift = self.ingest, self.plan.shift
        spills = Spills.of(self.plan.folder, numbered, self.plan.buckets)
        sizes = spills.sizes()
        readers: Any = in_groups(range(spills.buckets), sizes.tolist(), self.run_bytes)
        spills = spills.for_readers(ingest, readers, self.run_bytes)
        capacity = max(self.capacity, int(ingest.task_bytes / _RUN_COPIES / self.entry_bytes))
        largest = max(int(sizes[r.start : r.stop].sum()) for r in readers) // self.entry_bytes
        plan = SortPlan(self.feed, self.plan.blocks, min(capacity, largest), relations, out)
        buffers = self.buffers
        calls = [
            partial(sorting.sort_edges, extents, plan, buffers, r.start << shift, r.stop << shift)
            for r in readers
            if (extents := spills.extents(r))
        ]
        written = ingest.run("sort edges", calls, ingest.task_bytes, [buffers])
        spills.discard(ingest)
        return written


def load_edges(
    ingest: Ingest,
    table: Table,
    feed: EdgeFeed,
    rows: np.ndarray,
    nodes: LoadedNodes,
    out: Location,
) -> LoadedEdges:
    """`rows` says about how many each piece of the table has."""
    if (count := nodes.layer.bounds[-1]) > segments.MAX_NODES:
        raise InputError(f"The graph has {count:,} nodes; the limit is {segments.MAX_NODES:,}.")
    rounds = _EdgeRounds(ingest, feed, int(rows.sum()), nodes)
    read, numbered = rounds.numbered(table, rows)
    tags = dict(sorted({k: v for each in read for k, v in each["relations"].items()}.items()))
    if len(tags) > MAX_RELATIONS:
        raise too_many_relations(str(feed.relation))
    written = rounds.sorted(numbered, list(tags.values()), out)
    index = [segment for each in written for segment in each["index"]]
    known, unknown, unknown_ends = (
        sum(each["counts"][name] for each in numbered)
        for name in ("known_edges", "unknown_edges", "unknown_ends")
    )
    edges = segments.count_entries(index) // 2
    by_relation = [sum(counts) // 2 for counts in zip(*(each["by_relation"] for each in written))]
    dropped = add(*(each["dropped"] for each in read))
    return LoadedEdges(
        segments.write_index(out, index),
        edges,
        dict(zip(tags, by_relation)),
        dropped | {"unknown_endpoints": unknown, "repeated_edges": known - edges},
        unknown_ends / max(2 * (known + unknown), 1),
        unknown / max(known + unknown, 1),
        [sorted({key for each in numbered for key in each["strangers"][end]}) for end in (0, 1)],
    )
