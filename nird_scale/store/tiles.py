"""Adjacency tiles. Each pair of nodes is stored once, lower number first.

A tile is a list of entries and has no row pointers, so a nearly empty one costs nearly nothing,
and swapping its two index arrays transposes it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..files import Location
from .manifest import damaged

Direction = Literal["out", "in", "both"]
_REVERSED: dict[Direction, Direction] = {"out": "in", "in": "out", "both": "both"}


class Step(NamedTuple):
    """One move along the edges: of one relation (by its code) or of any."""

    relation: int | None = None
    direction: Direction = "both"

    def reversed(self) -> "Step":
        return Step(self.relation, _REVERSED[self.direction])


Path = tuple[Step, ...]
WHOLE_GRAPH: Path = (Step(),)  # one step along any edge, in either direction


class Entries(NamedTuple):
    """Part of a sparse matrix, with rows and columns counted from the start of their blocks."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray | None

    def take(self, chosen: np.ndarray) -> "Entries":
        weights = None if self.weights is None else self.weights[chosen]
        return Entries(self.rows[chosen], self.columns[chosen], weights)


def _checksum(words: np.ndarray) -> int:
    return int(words[: len(words) // 2 * 2].view("<u8").sum()) ^ int(words[-1:].sum())


def write_tile(folder: Location, low: int, high: int, arrays: list[np.ndarray]) -> None:
    """`arrays` have 4-byte items: lower ends, higher ends, then any tags, then any weights."""
    words = np.concatenate([array.view("<u4") for array in arrays])
    (folder / f"{low}-{high}").write(np.array([len(arrays[0]), _checksum(words)], "<u8"), words)


@dataclass(frozen=True)
class Tiles:
    """An entry's tag is 2 × its relation, plus 1 if the edge points from higher to lower."""

    folder: Location
    bounds: Sequence[int]
    tagged: bool
    weighted: bool
    largest: int

    @property
    def blocks(self) -> int:
        return len(self.bounds) - 1

    def size(self, block: int) -> int:
        return self.bounds[block + 1] - self.bounds[block]

    def _load(self, low: int, high: int) -> np.ndarray:
        file = self.folder / f"{low}-{high}"
        try:
            data = file.read()
        except FileNotFoundError:
            raise damaged(file, "is missing (was the store replaced meanwhile?)") from None
        arrays = 2 + self.tagged + self.weighted
        count, checksum = (int.from_bytes(data[at : at + 8], "little") for at in (0, 8))
        if len(data) == 16 + 4 * arrays * count:
            words = np.frombuffer(data, "<u4", offset=16)
            tile = words.reshape(arrays, count)
            # The products trust these indices, so they are checked whatever the checksum says.
            inside = not count or (
                tile[0].max() < self.size(low) and tile[1].max() < self.size(high)
            )
            if inside and _checksum(words) == checksum:
                return tile.view("<i4")
        raise damaged(file, "does not match its checksum")

    def _select(self, tile: np.ndarray, step: Step, upward: bool, weighted: bool) -> Entries:
        """The entries that a step follows, from lower ends to higher ones or the other way."""
        if self.tagged:
            keep = np.ones(tile.shape[1], bool)
            if step.relation is not None:
                keep &= tile[2] >> 1 == step.relation
            if step.direction != "both":
                keep &= tile[2] & 1 == (upward != (step.direction == "out"))
            tile = tile.compress(keep, axis=1)
        lower, higher = tile[0], tile[1]
        weights = tile[-1].view("<f4") if self.weighted and weighted else None
        if self.tagged and len(lower):  # one pair may stand under several tags
            first = np.flatnonzero(np.r_[True, (np.diff(lower) | np.diff(higher)) != 0])
            lower, higher = lower[first], higher[first]
            weights = None if weights is None else np.add.reduceat(weights, first)
        return Entries(lower, higher, weights) if upward else Entries(higher, lower, weights)

    def entries(self, step: Step, row: int, column: int, weighted: bool = True) -> list[Entries]:
        """Block (row, column) of a step's adjacency matrix. Each row's columns come in order."""
        tile = self._load(min(row, column), max(row, column))
        ways = [False, True] if row == column else [row < column]
        return [self._select(tile, step, upward, weighted) for upward in ways]
