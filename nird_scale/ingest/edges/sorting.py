"""The task that sorts a range of the spilled entries, merges repeats and writes the segments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import kernels
from ...files import Location
from ...runtime.held import Held
from ...store.segments import column_start, write_segments
from ..rounds.spills import Extent
from .rows import EdgeFeed

_LEAST_FREE = 1 / 4  # of the buffer after a merge; with less, merges would come too often


@dataclass(frozen=True)
class SortPlan:
    feed: EdgeFeed
    blocks: int
    capacity: int  # entries in memory
    relations: list[int]  # their spilled tags, in the order of their codes
    out: Location

    @property
    def buffer_words(self) -> tuple[int, int]:
        """One buffer for the entries, and one for sorting them if they are keys alone."""
        return self.capacity * (1 + self.feed.extras), 0 if self.feed.extras else self.capacity

    def merged(self, records: np.ndarray, spare: np.ndarray) -> np.ndarray:
        """Sorted, and with each repeated entry once (its weights added). This may be done in place."""
        if not self.feed.extras:
            keys = records.ravel()
            spare = spare[: len(keys)] if len(spare) >= len(keys) else np.empty_like(keys)
            return kernels.sort_distinct(keys, spare)[:, None]
        records = records.take(np.argsort(records[:, 0]), axis=0)
        keys, first = records[:, 0], np.ones(len(records), bool)
        first[1:] = keys[1:] != keys[:-1]
        if first.all():
            return records
        if self.feed.tagged:
            tied = np.flatnonzero(~first | np.r_[~first[1:], False])
            records[tied] = records[tied[np.lexsort((records[tied, 1], keys[tied]))]]
            first[1:] |= records[1:, 1] != records[:-1, 1]
        if self.feed.weight is None:
            return records.compress(first, axis=0)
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


def _lowest(
    extents: Sequence[Extent], plan: SortPlan, buffers: Sequence[np.ndarray], low: int, high: int
) -> tuple[np.ndarray, int]:
    """The merged entries from key `low` on, as far towards `high` as memory allows; and that far."""
    width = 8 * (1 + plan.feed.extras)
    count = sum(extent.size for extent in extents) // width
    buffer, filled = buffers[0].reshape(-1, width // 8), 0

    def merged(records: np.ndarray) -> np.ndarray:
        if count > plan.capacity:
            records = records.compress((low <= records[:, 0]) & (records[:, 0] < high), axis=0)
        return plan.merged(records, buffers[1])

    for extent in extents:
        done = 0
        while done < extent.size:
            if filled == len(buffer):
                kept = merged(buffer)
                if len(kept) > (1 - _LEAST_FREE) * len(buffer):
                    if (middle := column_start(int(kept[len(kept) // 2, 0]))) > kept[0, 0]:
                        high, kept = middle, kept[: np.searchsorted(kept[:, 0], middle)]
                    else:  # a single column, which is never cut
                        buffer = np.empty((2 * len(kept), width // 8), np.int64)
                filled = len(kept)
                buffer[:filled] = kept
                del kept
            room = buffer[filled:][: (extent.size - done) // width]
            extent.read_into(room, done)
            filled, done = filled + len(room), done + room.nbytes
    return merged(buffer[:filled]), high


def sort_edges(
    extents: Sequence[Extent], plan: SortPlan, buffers: Held, low: int, high: int
) -> dict[str, Any]:
    """Write the entries between two keys. If they are too many, as a great hub's may be, they are
    read again for each further range of columns."""
    index, by_relation = [], np.zeros(len(plan.relations), np.int64)
    with buffers.get().lent(*plan.buffer_words) as arrays:
        while low < high:
            records, reached = _lowest(extents, plan, arrays, low, high)
            keys, extras = np.ascontiguousarray(records[:, 0]), plan.stored_extras(records)
            if plan.relations:
                by_relation += np.bincount(extras[0] >> 1, minlength=len(by_relation))
            index += write_segments(plan.out, low, plan.blocks, keys, extras)
            del records, keys, extras
            low = reached
    return {"index": index, "by_relation": by_relation.tolist()}
