"""The stored adjacency matrix, as the products see it in any store format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..files import Location
from .steps import Step

MISSING = "is missing (was the store replaced meanwhile?)"


class Entries(NamedTuple):
    """Part of a sparse matrix, in which each row's columns come in order.

    A tag is 2 × the relation, plus 1 if the edge points from the column to the row. A pair of
    nodes may stand under several tags, which are then next to each other.
    """

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray | None = None
    tags: np.ndarray | None = None

    def take(self, chosen: np.ndarray | slice) -> "Entries":
        return Entries(*(None if each is None else each[chosen] for each in self))  # type: ignore[arg-type]

    def along(self, step: Step) -> "Entries":
        """The pairs that a step follows, each once."""
        if self.tags is None:
            return self
        keep = np.ones(len(self.tags), bool)
        if step.relation is not None:
            keep &= self.tags >> 1 == step.relation
        if step.direction != "both":
            keep &= self.tags & 1 == (step.direction == "in")
        rows, columns, weights, _ = self._replace(tags=None).take(np.flatnonzero(keep))
        if not len(rows):
            return Entries(rows, columns, weights)
        first = np.flatnonzero(np.r_[True, (np.diff(rows) | np.diff(columns)) != 0])
        if weights is not None:  # in float64, so that the order of the tags does not matter
            weights = np.add.reduceat(weights, first, dtype=float).astype(weights.dtype)
        return Entries(rows[first], columns[first], weights)


def checksum(words: np.ndarray) -> int:
    """Of an array of uint32."""
    return int(words[: len(words) // 2 * 2].view("<u8").sum()) ^ int(words[-1:].sum())


@dataclass(frozen=True, kw_only=True, eq=False)
class Edges:
    """Block b has the nodes bounds[b] to bounds[b + 1], as rows and as columns."""

    folder: Location
    bounds: Sequence[int]
    tagged: bool
    weighted: bool
    in_column_order = False  # each part that `read` gives is sorted by column

    @property
    def blocks(self) -> int:
        return len(self.bounds) - 1

    def size(self, block: int) -> int:
        return self.bounds[block + 1] - self.bounds[block]

    def rows(self, blocks: range) -> tuple[int, int]:
        return self.bounds[blocks.start], self.bounds[blocks.stop]

    def _entry_bytes(self) -> int:
        """At the peak. Selecting entries by their tags makes copies."""
        return 88 if self.tagged else 32

    @property
    def stored_bytes(self) -> int:
        """About how much a reading of all entries takes from the store."""
        raise NotImplementedError

    @property
    def read_bytes(self) -> int:
        """The memory that `read` and the use of its entries need."""
        raise NotImplementedError

    def of_rows(self, rows: range) -> "Edges":
        """What a task needs in order to read these blocks of rows."""
        return self

    def read(self, rows: range, columns: range) -> Iterator[tuple[int, Entries]]:
        """The entries in some blocks of rows and of columns, each part with its block of rows.

        Rows count from the start of that block, and columns from that of the first block wanted.
        """
        raise NotImplementedError
