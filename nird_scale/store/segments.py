"""The edges from store format 2 on: both directions of every edge, sorted, in a few large files.

Entries are ordered by block of rows, then column, then row. A product therefore streams through
its input while the sums of one block stay in cache, and any range of blocks is a range of bytes.
An index says where each segment lies. docs/store.md has the layout.
"""

import functools
import hashlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xxhash

from .. import kernels
from ..chunking import CHUNK_ROWS
from ..files import Location
from .edges import MISSING, Edges, Entries, checksum
from .manifest import damaged

MAX_NODES = 2**31 - 1  # a column is an int32 in the products
_BITS = CHUNK_ROWS.bit_length() - 1  # of a row or a column within its block
_IN_BLOCK = CHUNK_ROWS - 1
SEGMENT_ENTRIES = 1 << 17  # about; so many stay in cache while they are checked and unpacked
_LOCAL_READ, _REMOTE_READ = 1 << 20, 1 << 24  # bytes in one read; on a URL each is a request
_INDEX = "index"
_FIELDS = ("block", "first", "tiles", "count", "file", "offset", "size", "checksum")
_SEGMENT = np.dtype([(name, "<i8") for name in _FIELDS])


def column_start(keys: Any) -> Any:
    """The lowest sort key of the same column in the same block. Entries are only ever cut there.

    Sort keys are made by `kernels.pack`.
    """
    return keys & ~_IN_BLOCK


def bucket_bits(nodes: int, most: int) -> tuple[int, int]:
    """Buckets of sort keys: how many low bits the keys of one may differ in, and their number.

    They are no more than `most`, and none splits a column.
    """
    last, key = np.array([nodes - 1]), np.empty((1, 1), np.int64)
    kernels.pack(last, last, -(-nodes // CHUNK_ROWS), key)
    highest = key.item()
    shift = max((highest // most).bit_length(), _BITS)
    return shift, (highest >> shift) + 1


def _cuts(keys: np.ndarray, blocks: int) -> list[int]:
    """Where segments start: with each block, and in between where a column does."""
    stride = blocks << 2 * _BITS
    of_blocks = np.arange(keys[0] // stride, keys[-1] // stride + 2) * stride
    cuts = set(ends := np.searchsorted(keys, of_blocks).tolist())
    for start, stop in itertools.pairwise(ends):
        even = np.linspace(start, stop, -(-(stop - start) // SEGMENT_ENTRIES), False, dtype=int)
        cuts.update(np.searchsorted(keys, column_start(keys[even])).tolist())
    return sorted(cuts)


def _digest(words: np.ndarray) -> int:
    """As an int64. Unlike the functions that take all at once, `update` lets other threads run."""
    (hasher := xxhash.xxh3_64()).update(words.data)
    return int.from_bytes(hasher.digest(), "big", signed=True)


def write_segments(
    folder: Location, number: int, blocks: int, keys: np.ndarray, more: Sequence[np.ndarray]
) -> list[list[int]]:
    """Write a file of sorted entries, and return its rows of the index.

    `more` has any tags and then any weights, in 4-byte items.
    """
    index: list[list[int]] = []

    def segments() -> Iterator[np.ndarray]:
        offset = 0
        for start, stop in itertools.pairwise(_cuts(keys, blocks)):
            part = keys[start:stop]
            low, high = int(part[0]) >> 2 * _BITS, int(part[-1]) >> 2 * _BITS
            counts = np.diff(np.searchsorted(part, np.arange(low, high + 2) << 2 * _BITS))
            arrays = [counts, part, *(array[start:stop].view("<u4") for array in more)]
            padding = np.zeros(sum(map(len, arrays)) % 2, int)  # to whole words of 8 bytes
            words = np.concatenate([*arrays, padding], dtype="<u4", casting="unsafe")
            place = number, offset, words.nbytes, _digest(words)
            index.append([*divmod(low, blocks), len(counts), len(part), *place])
            offset += words.nbytes
            yield words

    if len(keys):
        (folder / str(number)).write_each(segments())
    return index


def count_entries(rows: list[list[int]]) -> int:
    return sum(row[_FIELDS.index("count")] for row in rows)


def write_index(folder: Location, rows: list[list[int]]) -> str:
    """Returns the digest by which the manifest vouches for it."""
    index = np.array(rows, "<i8")
    (folder / _INDEX).write(index)
    return hashlib.sha256(index.tobytes()).hexdigest()


@dataclass(frozen=True, kw_only=True, eq=False)
class Segments(Edges):
    digest: str
    summed: bool = False  # its checksums are the weak sums of formats 2 and 3
    part: np.ndarray | None = None  # of the index, in the copy that a task gets
    in_column_order = True

    @functools.cached_property
    def _index(self) -> np.ndarray:
        if self.part is not None:
            return self.part
        file = self.folder / _INDEX
        try:
            data = file.read()
        except FileNotFoundError:
            raise damaged(file, MISSING) from None
        if hashlib.sha256(data).hexdigest() != self.digest:
            raise damaged(file, "does not match its checksum")
        return np.frombuffer(data, _SEGMENT)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_index"}

    @property
    def _read_size(self) -> int:
        return _LOCAL_READ if self.folder.local else _REMOTE_READ

    @property
    def stored_bytes(self) -> int:
        return int(self._index["size"].sum())

    @functools.cached_property
    def read_bytes(self) -> int:
        buffers = 2 * min(self._read_size, self.stored_bytes)
        return buffers + int(self._index["count"].max()) * self._entry_bytes()

    def _of_blocks(self, rows: range) -> np.ndarray:
        return self._index[slice(*np.searchsorted(self._index["block"], [rows.start, rows.stop]))]

    def of_rows(self, rows: range) -> "Segments":
        return replace(self, part=self._of_blocks(rows))

    def _reads(self, segments: np.ndarray) -> Iterator[list[list[int]]]:
        """Segments that lie one after another, as many as one read takes."""
        run: list[list[int]] = []
        end, first = None, 0
        for segment in segments.tolist():
            file, offset, size = segment[4:7]
            if (file, offset) != end or offset + size - first > self._read_size:
                yield from [run] if run else []
                run, first = [], offset
            run.append(segment)
            end = file, offset + size
        yield from [run] if run else []

    def _entries(self, segment: list[int], words: np.ndarray, columns: range) -> Entries | None:
        """None if the words are not what was written."""
        block, first, tiles, count, *_, size, expected = segment
        if (
            words.nbytes != size
            or (checksum(words) >> 1 if self.summed else _digest(words)) != expected
        ):
            return None
        low, high = max(columns.start - first, 0), min(columns.stop - first, tiles)
        counts, arrays = words[:tiles], 1 + self.tagged + self.weighted
        if counts.sum() != count:
            return None
        chosen = slice(int(counts[:low].sum()), int(counts[:high].sum()))
        packed, *more = words[tiles : tiles + arrays * count].reshape(arrays, count)[:, chosen]
        # SciPy trusts these indices, so they are checked whatever the checksum says.
        shape = self.size(block), self.bounds[columns.stop] - self.bounds[columns.start]
        found = kernels.unpack(packed, counts[low:high], first + low - columns.start, shape)
        if found is None:
            return None
        weights = more[-1].view("<f4") if self.weighted else None
        return Entries(*found, weights, more[0].view("<i4") if self.tagged else None)

    def read(self, rows: range, columns: range) -> Iterator[tuple[int, Entries]]:
        index = self._of_blocks(rows)
        wanted = (index["first"] < columns.stop) & (index["first"] + index["tiles"] > columns.start)
        for run in self._reads(index[wanted]):
            file, start = self.folder / str(run[0][4]), run[0][5]
            try:
                data = file.read(start, run[-1][5] + run[-1][6] - start)
            except FileNotFoundError:
                raise damaged(file, MISSING) from None
            words = np.frombuffer(data, "<u4", len(data) // 4)
            for segment in run:
                at = (segment[5] - start) // 4
                entries = self._entries(segment, words[at : at + segment[6] // 4], columns)
                if entries is None:
                    raise damaged(file, "does not match its checksum")
                yield segment[0], entries
