"""A graph as slabs of whole rows, which lie in memory or in scratch files, and its contraction.

An edge weighs its share in the neighbours' mean of one end plus that in the other's. The weight
inside clusters is then their purity times the number of nodes. The slabs follow from the data alone.
"""

import itertools
import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..files import Location
from ..kernels.moves import Slab, WeightTally, merge_rows
from ..runtime.scratch import Scratch

SLAB_ENTRIES = 1 << 20  # about; a row counts for one more than it has
Piece = tuple[np.ndarray, Slab]  # some nodes in order, and part of the row of each


class Kept:
    """Arrays that are written once and read many times."""

    def __init__(self, arrays: Sequence[np.ndarray], file: Location | None) -> None:
        self._arrays = [] if file else [each.copy() for each in arrays]
        self._file, self._layout = file, [(each.dtype, len(each)) for each in arrays]
        if file:
            file.write(*arrays)

    def read(self) -> Sequence[np.ndarray]:
        if not self._file:
            return self._arrays
        words = np.empty(sum(count for _, count in self._layout), np.int32)
        self._file.read_into(words.data.cast("B"))
        ends = np.cumsum([count for _, count in self._layout])
        return [each.view(dtype) for each, (dtype, _) in zip(np.split(words, ends), self._layout)]


class Shelf:
    """Keeps arrays of 4-byte items in memory while there is room, and else in files."""

    def __init__(self, scratch: Scratch, room: float) -> None:
        self._scratch, self._room, self._numbers = scratch, room, itertools.count()

    def _free(self, size: int) -> None:
        self._room += size

    def keep(self, *arrays: np.ndarray) -> Kept:
        if (size := sum(each.nbytes for each in arrays)) <= self._room:
            self._room -= size
            weakref.finalize(kept := Kept(arrays, None), self._free, size).atexit = False
        else:
            file = self._scratch.folder / f"slab-{next(self._numbers)}"
            weakref.finalize(kept := Kept(arrays, file), file.discard).atexit = False
        return kept


def _some_rows(piece: Piece, start: int, stop: int) -> list[np.ndarray]:
    nodes, (ends, columns, weights) = piece
    entries = slice(ends[start], ends[stop])
    return [nodes[start:stop], np.diff(ends[start : stop + 1]), columns[entries], weights[entries]]


def _with_ends(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], counts.cumsum()], dtype=np.int32)


def slab_bounds(counts: np.ndarray) -> np.ndarray:
    """Of the slabs, for rows with up to so many entries."""
    ends = np.cumsum(counts + 1, dtype=np.int64)
    cuts = np.searchsorted(ends, np.arange(SLAB_ENTRIES, ends[-1], SLAB_ENTRIES))
    return np.unique([0, *cuts, len(counts)])


@dataclass(frozen=True)
class Level:
    sizes: np.ndarray  # how many of the graph's nodes each node stands for
    bounds: np.ndarray
    kept: list[Kept]
    entries: int

    def slabs(self) -> Iterator[tuple[int, Slab]]:
        """Each with its first node."""
        return ((int(first), Slab(*each.read())) for first, each in zip(self.bounds, self.kept))

    @classmethod
    def of(
        cls,
        sizes: np.ndarray,
        bounds: np.ndarray,
        pieces: Iterable[Piece],
        shelf: Shelf,
        *,
        in_order: bool = False,
    ) -> "Level":
        """If the pieces come `in_order` of their first nodes, a slab is made as soon as it can be."""
        waiting: list[list[Kept]] = [[] for _ in bounds[1:]]
        kept, entries, tally = list[Kept](), 0, WeightTally.of(len(sizes))

        def finish(below: int) -> None:
            nonlocal entries
            while len(kept) < len(waiting) and bounds[len(kept) + 1] <= below:
                start, stop = bounds[len(kept) : len(kept) + 2]
                every = np.arange(start, stop, dtype=np.int32)
                parts = [(every, 0 * every, every[:0], np.zeros(0, np.float32))]
                parts += [each.read() for each in waiting[len(kept)]]  # type: ignore[misc]
                waiting[len(kept)].clear()
                owners, counts, *rest = map(np.concatenate, zip(*parts))
                del parts
                _, slab = merge_rows(Slab(_with_ends(counts), *rest), owners, None, tally)
                kept.append(shelf.keep(*slab))
                entries += len(slab.columns)

        for piece in pieces:
            if in_order and len(piece[0]):
                finish(piece[0][0])
            cuts = np.searchsorted(piece[0], bounds)
            for number in np.flatnonzero(np.diff(cuts)):
                waiting[number].append(shelf.keep(*_some_rows(piece, *cuts[number : number + 2])))
        finish(len(sizes))
        return cls(sizes, bounds, kept, entries)

    def contracted(self, groups: np.ndarray, sizes: np.ndarray, shelf: Shelf) -> "Level":
        """With a node for each group, which has these sizes."""
        counts, tally = np.zeros(len(sizes), np.int64), WeightTally.of(len(sizes))

        def owners(first: int, slab: Slab) -> np.ndarray:
            return groups[first : first + len(slab.ends) - 1]

        for first, slab in self.slabs():
            np.add.at(counts, owners(first, slab), np.diff(slab.ends).astype(np.int64))
        pieces = (
            merge_rows(slab, owners(first, slab), groups, tally) for first, slab in self.slabs()
        )
        return Level.of(sizes, slab_bounds(counts), pieces, shelf)
