"""Matrices on disk with a row for each node, read by row range."""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..files import Location

CHUNK_ROWS = 1 << 16  # rows that a dense task takes; fixed, so that sums never depend on the budget


class Rows(Protocol):
    @property
    def row_bytes(self) -> int: ...

    def read(self, start: int, stop: int) -> np.ndarray: ...


def chunks(rows: int) -> list[tuple[int, int]]:
    return [(start, min(start + CHUNK_ROWS, rows)) for start in range(0, rows, CHUNK_ROWS)]


def chunk_bounds(rows: int) -> range:
    return range(0, rows + CHUNK_ROWS, CHUNK_ROWS)


def overlaps(bounds: Sequence[int], start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """The parts that hold rows start to stop, each with the rows that it contributes."""
    part = bisect.bisect_right(bounds, start) - 1
    while start < stop:
        end = min(bounds[part + 1], stop)
        if end > start:
            yield part, start, end
        start, part = end, part + 1


@dataclass(frozen=True)
class FileArray:
    """Part p is a raw row-major file with the rows bounds[p] to bounds[p + 1]."""

    prefix: Location
    bounds: Sequence[int]
    width: int
    dtype: str

    @property
    def row_bytes(self) -> int:
        return self.width * np.dtype(self.dtype).itemsize

    def file(self, part: int) -> Location:
        """A lone part is spared a folder, which is much of what a small graph's pass costs."""
        return self.prefix if len(self.bounds) == 2 else self.prefix / str(part)

    def write(self, part: int, rows: np.ndarray) -> None:
        assert rows.shape[1:] == (self.width,), (rows.shape, self.width)
        self.file(part).write(np.ascontiguousarray(rows, self.dtype))

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = np.empty((stop - start, self.width), self.dtype)
        for part, low, high in overlaps(self.bounds, start, stop):
            file, buffer = self.file(part), rows[low - start : high - start].data.cast("B")
            if file.read_into(buffer, (low - self.bounds[part]) * self.row_bytes) < len(buffer):
                raise OSError(f"The scratch file {file} was cut short during the run.")
        return rows


@dataclass(frozen=True)
class Columns:
    """Some adjacent columns of other rows."""

    source: Rows
    first: int
    width: int

    @property
    def row_bytes(self) -> int:
        return self.source.row_bytes

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.source.read(start, stop)[:, self.first : self.first + self.width]
