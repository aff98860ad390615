"""Hashing, packing and sorting the integers that stand for nodes and edges."""

import numpy as np

from ..chunking import chunks
from . import built
from .built import aligned

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as SplitMix64 has it


def mix(values: np.ndarray) -> np.ndarray:
    """The SplitMix64 finaliser: one-to-one on uint64, so distinct integers never collide."""
    if built.loops and values.dtype == np.uint64 and values.ndim:
        built.loops.mix(aligned(values, np.uint64), out := np.empty(values.shape, np.uint64))
        return out
    x = values + GOLDEN
    x ^= x >> np.uint64(30)
    x *= np.uint64(0xBF58476D1CE4E5B9)
    x ^= x >> np.uint64(27)
    x *= np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    return x


def pack(rows: np.ndarray, columns: np.ndarray, blocks: int, out: np.ndarray) -> None:
    """Write an int64 to the first column of `out` for each entry of a matrix of so many blocks a
    side. They sort in the order of the store.

    Its high half is the number of the entry's tile, which is a block of rows by a block of columns.
    Its low half is the word that `unpack` takes.
    """
    if built.loops:
        ends = aligned(rows, np.int32), aligned(columns, np.int32)
        built.loops.pack(*ends, blocks, out, out.shape[1])
    else:
        rows, columns = rows.astype(np.int64), columns.astype(np.int64)
        out[:, 0] = (rows >> 16) * (blocks << 32) + (columns << 16) + (rows & 0xFFFF)


def unpack(
    words: np.ndarray, counts: np.ndarray, first: int, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Rows and columns from words with 16 bits of each; None if any lies outside `shape`.

    The higher bits of the columns count up from `first`, and stay the same for each of `counts` words.
    """
    if built.loops:
        (rows, columns), highest = np.empty((2, len(words)), np.uint32), np.empty(2, np.uint32)
        built.loops.unpack(words, counts, first, rows, columns, highest)
    else:
        rows, columns = words & 0xFFFF, np.arange(first, first + len(counts), dtype="u4")
        columns = (columns * (1 << 16)).repeat(counts)
        columns |= words >> 16
        highest = np.array([rows.max(initial=0), columns.max(initial=0)])
    is_inside = highest[0] < shape[0] and highest[1] < shape[1]
    return (rows.view(np.int32), columns.view(np.int32)) if is_inside else None


def group(buckets: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts rows by bucket, and where each bucket starts in it."""
    order = np.argsort(buckets.astype(np.min_scalar_type(count - 1)), kind="stable")
    return order, np.concatenate([[0], np.cumsum(np.bincount(buckets, minlength=count))])


def partition(records: np.ndarray, shift: int, count: int, out: np.ndarray) -> np.ndarray:
    """Write rows of int64 by bucket, which is their first word >> shift. Returns where each bucket
    starts."""
    if built.loops:
        starts = np.empty(count + 1, np.int64)
        built.loops.partition(aligned(records, np.int64), records.shape[1], shift, starts, out)
    else:
        order, starts = group(records[:, 0] >> shift, count)
        records.take(order, axis=0, out=out, mode="clip")
    return starts


def sort_distinct(keys: np.ndarray, spare: np.ndarray) -> np.ndarray:
    """Contiguous int64 keys, none of them negative, sorted in place and each once. `spare` is as large.

    NumPy's own sort is as quick on some processors, but several times slower on AMD's Zen 4.
    """
    if built.loops and len(keys) < 2**32:
        return keys[: built.loops.sort_distinct(keys, spare)]
    keys.sort()
    kept, last = 0, -1
    for start, stop in chunks(len(keys)):
        some = keys[start:stop]
        some, last = some[np.diff(some, prepend=last) != 0], some[-1]
        keys[kept : (kept := kept + len(some))] = some
    return keys[:kept]
