"""Which nodes are tested, and why the others are not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays.files import CHUNK_ROWS, FileArray, Rows, overlaps
from ..arrays.passes import Passes
from .features.embedding import Numbering, mark


@dataclass(frozen=True)
class Selection:
    mask: FileArray  # one boolean for each node
    nodes: int
    bounds: Sequence[int]  # how many tested nodes come before each chunk
    dropped: dict[str, int]
    fingerprint: str

    @property
    def count(self) -> int:
        return self.bounds[-1]


@dataclass(frozen=True)
class Compacted:
    """The rows of the tested nodes alone, numbered without gaps."""

    source: Rows
    tested: Selection

    @property
    def row_bytes(self) -> int:
        return self.source.row_bytes

    def read(self, start: int, stop: int) -> np.ndarray:
        tested, parts = self.tested, []
        if tested.count == tested.nodes:
            return np.ascontiguousarray(self.source.read(start, stop))
        for chunk, low, high in overlaps(tested.bounds, start, stop):
            span = chunk * CHUNK_ROWS, min((chunk + 1) * CHUNK_ROWS, tested.nodes)
            rows = np.flatnonzero(tested.mask.read(*span))
            rows = rows[low - tested.bounds[chunk] : high - tested.bounds[chunk]]
            parts.append(self.source.read(*span).take(rows, axis=0))
        return np.concatenate(parts)


def _select(
    reasons: Sequence[str], numbers: np.ndarray, *flags: np.ndarray
) -> tuple[np.ndarray, Any]:
    keep, dropped = np.ones(len(numbers), bool), dict.fromkeys(reasons, 0)
    for reason, flag in zip(reasons, flags):
        passes = flag[:, 0] > 0
        dropped[reason] += int(np.count_nonzero(keep & ~passes))
        keep &= passes
    return keep[:, None], ([int(keep.sum())], dropped, mark(numbers, ~keep))


def select(passes: Passes, conditions: Sequence[tuple[str, Rows]]) -> Selection:
    """Each condition is a reason and rows that are positive where it is met.

    A node is counted under the first reason that it fails.
    """
    mask, (counts, dropped, absent) = passes.scan(
        "select nodes",
        partial(_select, [reason for reason, _ in conditions]),
        [Numbering(), *(rows for _, rows in conditions)],
        passes.sheet(1, bool),
    )
    bounds = np.cumsum([0, *counts]).tolist()
    dropped = {reason: count for reason, count in dropped.items() if count}
    return Selection(mask, passes.nodes, bounds, dropped, f"{bounds[-1]}-{absent:x}")
