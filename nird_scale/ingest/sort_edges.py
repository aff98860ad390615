"""The task that sorts a range of the spilled entries, merges repeats and writes the segments."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..chunking import CHUNK_ROWS
from ..files import Location
from ..store.segments import sort_keys, write_segments
from .edge_rows import EdgeFeed
from .numbering import in_key_order
from .spills import Extent

_LEAST_FREE = 1 / 4  # of the buffer after a merge; with less, merges would come too often


def key_cuts(positions: np.ndarray, nodes: int) -> np.ndarray:
    """The sort key at each position, which counts the columns of one block of rows after another."""
    block, column = np.divmod(positions, nodes)
    return sort_keys(block * CHUNK_ROWS, column, -(-nodes // CHUNK_ROWS))


@dataclass(frozen=True)
class SortPlan:
    feed: EdgeFeed
    nodes: int
    capacity: int  # entries in memory
    relations: list[int]  # their spilled tags, in the order of their codes
    out: Location

    def merged(self, records: np.ndarray) -> np.ndarray:
        """Sorted, and with each repeated entry once (its weights added)."""
        records = in_key_order(records)
        keys, first = records[:, 0], np.ones(len(records), bool)
        first[1:] = keys[1:] != keys[:-1]
        if first.all():
            return records
        if self.feed.tagged:
            tied = np.flatnonzero(~first | np.r_[~first[1:], False])
            records[tied] = records[tied[np.lexsort((records[tied, 1], keys[tied]))]]
            first[1:] |= records[1:, 1] != records[:-1, 1]
        if self.feed.weight is None:
            return records[first] if self.feed.tagged else records.ravel()[first][:, None]
        weights = np.add.reduceat(records[:, -1].view(float), np.flatnonzero(first))
        records = records.compress(first, axis=0)
        records[:, -1] = weights.view(np.int64)
        return records

    def stored_extras(self, records: np.ndarray) -> list[np.ndarray]:
        extras = []
        if self.feed.tagged:
            tags = records[:, 1] & 1
            if self.relations:
                known = np.array(self.relations, np.uint64).view(np.int64)
                codes = np.argsort(known)
                tags |= codes[np.searchsorted(known[codes], records[:, 1] & ~1)] << 1
            extras.append(tags.astype("<i4"))
        if self.feed.weight is not None:
            extras.append(records[:, -1].view(float).astype("<f4"))
        return extras


def _entries(
    extents: Sequence[Extent], plan: SortPlan, count: int, keys: tuple[int, int] | None
) -> np.ndarray:
    """The merged entries of the extents, or those in a range of keys."""

    def wanted(records: np.ndarray) -> np.ndarray:
        if keys is not None:
            records = records.compress((keys[0] <= records[:, 0]) & (records[:, 0] < keys[1]), 0)
        return plan.merged(records)

    buffer, filled = np.empty((min(count, plan.capacity), 1 + plan.feed.extras), np.int64), 0
    width = buffer[0].nbytes
    for extent in extents:
        done = 0
        while done < extent.size:
            if filled == len(buffer):
                kept = wanted(buffer)
                if (filled := len(kept)) > (1 - _LEAST_FREE) * len(buffer):
                    buffer = np.empty((2 * filled, buffer.shape[1]), np.int64)
                buffer[:filled] = kept
                del kept
            room = buffer[filled:][: (extent.size - done) // width]
            extent.read_into(room, done)
            filled, done = filled + len(room), done + room.nbytes
    return wanted(buffer[:filled])


def sort_edges(extents: Sequence[Extent], plan: SortPlan, start: int, stop: int) -> dict[str, Any]:
    """Write the entries between two positions. If they are too many, as a great hub's are, they are
    read several times over, for one range of columns at a time."""
    count = sum(extent.size for extent in extents) // (8 * (1 + plan.feed.extras))
    rounds = 1 if count <= plan.capacity else -(-2 * count // plan.capacity)
    positions = np.unique(start + (stop - start) * np.arange(rounds + 1) // rounds)
    ranges = itertools.pairwise(key_cuts(positions, plan.nodes).tolist())
    index, by_relation = [], np.zeros(len(plan.relations), np.int64)
    for position, keys in zip(positions.tolist(), ranges):
        records = _entries(extents, plan, count, keys if rounds > 1 else None)
        extras, blocks = plan.stored_extras(records), -(-plan.nodes // CHUNK_ROWS)
        if plan.relations:
            by_relation += np.bincount(extras[0] >> 1, minlength=len(by_relation))
        index += write_segments(
            plan.out, position, blocks, np.ascontiguousarray(records[:, 0]), extras
        )
    return {"index": index, "by_relation": by_relation.tolist()}
