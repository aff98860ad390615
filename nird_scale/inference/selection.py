"""Which nodes are tested, and why the others are not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays.blocks import BlockArray, arange, map_blocks
from ..arrays.passes import Future, Passes, Ranged
from ..chunking import CHUNK_ROWS, Rows, chunk_bounds, chunks, overlaps
from ..hashing import mix
from ..kernels import take_rows


@dataclass(frozen=True, eq=False)
class Selection:
    mask: BlockArray  # one boolean for each node
    bounds: Sequence[int]  # how many selected nodes come before each chunk
    dropped: dict[str, int]
    fingerprint: str

    @property
    def count(self) -> int:
        return self.bounds[-1]

    def read(self, array: BlockArray, start: int, stop: int) -> np.ndarray:
        """Rows of the selected nodes alone, which are numbered without gaps."""
        if self.count == array.rows:
            return array.read(start, stop)
        parts = []
        for chunk, low, high in overlaps(self.bounds, start, stop):
            span = chunk * CHUNK_ROWS, min((chunk + 1) * CHUNK_ROWS, array.rows)
            rows = np.flatnonzero(self.mask.read(*span))
            rows = rows[low - self.bounds[chunk] : high - self.bounds[chunk]]
            parts.append(take_rows(array.read(*span), rows))
        return np.concatenate(parts)

    def rows(self, start: int, stop: int) -> Rows:
        """The whole chunks in which these selected nodes lie."""
        parts = overlaps(self.bounds, start, min(stop, self.count))
        found = [chunk for chunk, _, _ in parts] or [0]
        return found[0] * CHUNK_ROWS, min((found[-1] + 1) * CHUNK_ROWS, self.mask.rows)

    def tasks(self, function: Callable[[int, int], Any], most: int | None = None) -> list[Ranged]:
        """One for each chunk's worth of selected nodes, or for the first few."""
        return [(partial(function, *each), self.rows(*each)) for each in chunks(self.count)[:most]]

    def total(self, passes: Passes, column: BlockArray) -> Future[float]:
        return passes.submit("add up", _total, self.mask, column)

    def head(self, array: BlockArray, count: int) -> np.ndarray:
        """The first selected rows, which are a random sample, since nodes are in hash order."""
        return self.read(array, 0, min(count, self.count))


def _total(mask: np.ndarray, values: np.ndarray) -> float:
    return float(values[mask].sum(dtype=float))


def spread_out(rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Rows for the chosen nodes, with zeros between them for the others."""
    if len(rows) == len(chosen):
        return rows
    padded = np.concatenate([np.zeros((1, rows.shape[1]), rows.dtype), rows])
    return padded.take(np.cumsum(chosen) * chosen, axis=0)


def _hash_zeros(numbers: np.ndarray, flags: np.ndarray) -> int:
    return int(mix(numbers[flags <= 0]).sum())


def fingerprint_of_zeros(passes: Passes, name: str, flags: BlockArray) -> Future[int]:
    """A number that stands for the set of nodes whose flag is 0; it is 0 if there are none."""
    return passes.submit(name, _hash_zeros, arange(passes.rows), flags)


def _meets_all(numbers: np.ndarray, *flags: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce([np.ones(numbers.shape, bool), *(flag > 0 for flag in flags)])


def _count(
    reasons: Sequence[str], mask: np.ndarray, *flags: np.ndarray
) -> tuple[list[int], dict[str, int]]:
    left, dropped = np.ones(mask.shape, bool), dict.fromkeys(reasons, 0)
    for reason, flag in zip(reasons, flags):
        dropped[reason] += int(np.count_nonzero(left & (flag <= 0)))
        left &= flag > 0
    return [int(mask.sum())], dropped


def select(passes: Passes, conditions: Sequence[tuple[str, BlockArray]]) -> Selection:
    """Each condition is a reason, and rows that are positive where it is met.

    A node is counted under the first reason that it fails.
    """
    flags = [flag for _, flag in conditions]
    mask = map_blocks(_meets_all, arange(passes.rows), *flags, dtype=bool).persist()
    if not conditions:
        return Selection(mask, chunk_bounds(passes.rows), {}, f"{passes.rows}-0")
    left_out = fingerprint_of_zeros(passes, "select nodes", mask)
    count = partial(_count, [reason for reason, _ in conditions])
    counts, dropped = passes.reduce("select nodes", count, mask, *flags)
    bounds = np.cumsum([0, *counts]).tolist()
    dropped = {reason: number for reason, number in dropped.items() if number}
    return Selection(mask, bounds, dropped, f"{bounds[-1]}-{left_out.result():x}")
