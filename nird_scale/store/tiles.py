"""The edges of store format 1, which is only read: a file for each pair of blocks.

Each pair of nodes is stored once, lower number first, so swapping the two index arrays of a tile
transposes it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .edges import MISSING, Edges, Entries, checksum
from .manifest import damaged


@dataclass(frozen=True, kw_only=True, eq=False)
class Tiles(Edges):
    largest: int  # entries in one tile

    @property
    def stored_bytes(self) -> int:
        return self.blocks**2 * self.largest * 4 * (2 + self.tagged + self.weighted)

    @property
    def read_bytes(self) -> int:
        return self.largest * self._entry_bytes()

    def _load(self, low: int, high: int) -> np.ndarray:
        file = self.folder / f"{low}-{high}"
        try:
            data = file.read()
        except FileNotFoundError:
            raise damaged(file, MISSING) from None
        arrays = 2 + self.tagged + self.weighted
        count, expected = (int.from_bytes(data[at : at + 8], "little") for at in (0, 8))
        if len(data) == 16 + 4 * arrays * count:
            words = np.frombuffer(data, "<u4", offset=16)
            tile = words.reshape(arrays, count)
            # The products trust these indices, so they are checked whatever the checksum says.
            inside = not count or (
                tile[0].max() < self.size(low) and tile[1].max() < self.size(high)
            )
            if inside and checksum(words) == expected:
                return tile.view("<i4")
        raise damaged(file, "does not match its checksum")

    def read(self, rows: range, columns: range) -> Iterator[tuple[int, Entries]]:
        for row, column in itertools.product(rows, columns):
            tile = self._load(min(row, column), max(row, column))
            weights = tile[-1].view("<f4") if self.weighted else None
            offset = self.bounds[column] - self.bounds[columns.start]
            for downward in [True, False] if row == column else [row > column]:
                own, other = tile[1::-1] if downward else tile[:2]
                tags = tile[2] ^ downward if self.tagged else None
                yield row, Entries(own, other + offset, weights, tags)
