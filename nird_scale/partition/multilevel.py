"""The search for clusters: it raises their purity, less a price on the sum of their squared sizes.

A cycle grows small groups of neighbours, contracts each to one node, and repeats that until nothing
more joins. On the way back, the nodes of each level move to the cluster that suits them best. Later
cycles grow their groups within the clusters, as Leiden's method does, so that whole groups can move.
The price follows the sizes, until they are as uneven as is allowed.
"""

from collections.abc import Callable

import numpy as np

from ..kernels.moves import Bargain, WeightTally, move_nodes
from .levels import Level, Shelf

# The effective number of clusters, n² / Σ nₖ², as a share of their count.
_AIM, _LEAST = 0.9, 0.85
_LARGEST = 2  # times the mean size
_FIRST_PRICE, _LEAST_PRICE = 0.1, 0.04  # in purity, for the sum of squares at equal sizes
_WORK = 6_000_000  # entries × cycles, which a small graph spends on further cycles
_MOST_CYCLES = 12
_ROUNDS = 4  # of moves on one level
_SETTLED = 0.002  # of the nodes; if fewer move, a further round gains nothing
_SHRUNK = 0.9  # of the nodes; a level that keeps more is not worth making
_NOISE = 0.3  # in the weights while groups grow, so that each cycle finds others


def effective_count(sizes: np.ndarray) -> float:
    return float(sizes.sum()) ** 2 / float(np.square(sizes, dtype=float).sum())


class _Search:
    def __init__(self, nodes: int, count: int, shelf: Shelf, rng: np.random.Generator) -> None:
        self.count, self.shelf, self.rng = count, shelf, rng
        self.cap, self.scale = max(_LARGEST * nodes // count, 1), 2 * count / nodes
        self.loads, self.price = np.zeros(count, np.int32), _FIRST_PRICE
        self.inside = 0.0  # the weight within clusters, less a constant

    @property
    def evenness(self) -> float:
        return effective_count(self.loads) / self.count

    def _sweep(
        self,
        level: Level,
        labels: np.ndarray,
        loads: np.ndarray,
        parts: np.ndarray | None,
        cap: int,
        noise: float,
    ) -> tuple[int, float]:
        salt, tally = int(self.rng.integers(2**63)), WeightTally.of(len(loads))
        bargain = Bargain(cap, self.price * self.scale, noise, salt, loads is not self.loads)
        found = [
            move_nodes(slab, first, labels, level.sizes, loads, parts, tally, bargain)
            for first, slab in level.slabs()
        ]
        return sum(moved for moved, _ in found), sum(gained for _, gained in found)

    def refine(
        self, level: Level, labels: np.ndarray, noise: float = 0, rounds: int = _ROUNDS
    ) -> None:
        for _ in range(rounds):
            moved, gained = self._sweep(level, labels, self.loads, None, self.cap, noise)
            self.inside += gained
            if moved <= _SETTLED * len(labels):
                break

    def adjust_price(self) -> None:
        excess = (1 / self.evenness - 1) / (1 / _AIM - 1)
        self.price = max(self.price * float(np.clip(excess, 0.5, 4)) ** 0.5, _LEAST_PRICE)

    def _groups(self, level: Level, parts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Each node's group and their sizes. They are numbered at random, or the largest first."""
        groups, loads = np.arange(len(level.sizes), dtype=np.int32), level.sizes.copy()
        self._sweep(
            level,
            groups,
            loads,
            parts,
            self.cap if parts is not None else self.cap * 2 // 3,
            _NOISE,
        )
        kept = self.rng.permutation(np.flatnonzero(loads).astype(np.int32))
        if parts is None:
            kept = kept[np.argsort(-loads[kept], kind="stable")]
        numbers = np.zeros(len(loads), np.int32)
        numbers[kept] = np.arange(len(kept), dtype=np.int32)
        return numbers.take(groups), loads[kept]

    def cycle(self, level: Level, labels: np.ndarray | None) -> np.ndarray:
        groups, sizes = self._groups(level, labels)
        if len(sizes) < _SHRUNK * len(groups) or (len(sizes) < len(groups) < 5000):
            coarse = None
            if labels is not None:
                coarse = np.empty(len(sizes), np.int32)
                coarse[groups[level.sizes > 0]] = labels[level.sizes > 0]
            labels = self.cycle(level.contracted(groups, sizes, self.shelf), coarse).take(groups)
        elif labels is None:
            labels = np.full(len(groups), -1, np.int32)
        del groups
        self.refine(level, labels)
        return labels


def partition(
    level: Level,
    count: int,
    shelf: Shelf,
    rng: np.random.Generator,
    advance: Callable[[float], object],
) -> np.ndarray:
    """Each node's cluster, numbered from the largest on, or −1 for a node of size 0."""
    search = _Search(int(level.sizes.sum()), count, shelf, rng)
    cycles = int(np.clip(_WORK // (level.entries + len(level.sizes)), 1, _MOST_CYCLES))
    labels, best, most = None, None, -np.inf
    for number in range(cycles):
        labels = search.cycle(level, labels)
        while search.evenness < _LEAST and number == cycles - 1 and best is None:
            search.adjust_price()
            search.refine(level, labels, rounds=1)
        if search.evenness >= _LEAST and search.inside > most:
            best, most = labels.copy(), search.inside
        search.adjust_price()
        advance(1 / cycles)
    assert best is not None
    order = np.argsort(-np.bincount(best[level.sizes > 0], minlength=count), kind="stable")
    return np.where(level.sizes > 0, np.argsort(order).astype(np.int32).take(best), -1)
