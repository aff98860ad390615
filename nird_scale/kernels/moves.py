"""The loops of a graph's partition: moving nodes between clusters, and merging rows.

Weights are multiples of `UNIT`, so their sums are exact, and no result depends on the order of a
row's entries. The Python loops give the same bits as those in C, about a hundred times more slowly.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from . import built
from .keys import GOLDEN

UNIT = 2.0**-23
_SPARES = 4
_BITS = 2**64 - 1


class Slab(NamedTuple):
    """Some rows of a sparse matrix."""

    ends: np.ndarray  # int32: 0, and where each row ends
    columns: np.ndarray  # int32
    weights: np.ndarray  # float32


class WeightTally(NamedTuple):
    """Room to add up weights by label. It is all zero between calls."""

    sums: np.ndarray
    met: np.ndarray

    @classmethod
    def of(cls, labels: int) -> "WeightTally":
        return cls(np.zeros(labels), np.zeros(labels + 1, np.int32))


class Bargain(NamedTuple):
    """What a node weighs when it chooses a cluster."""

    cap: int  # on a cluster's load
    price: float  # for each pair of nodes in one cluster
    noise: float  # each weight is raised by a random share up to this
    salt: int
    # A node that is alone may join another's cluster, and no other moves. Otherwise all others may
    # move, to a neighbour's cluster or to one of the smallest. A label of −1 means none yet.
    is_growing: bool


def _chance(salt: int, node: int, label: int) -> float:
    x = (salt + node * int(GOLDEN) + label) * 0xBF58476D1CE4E5B9 & _BITS
    return (((x ^ x >> 32) * 0x94D049BB133111EB & _BITS) >> 40) / (1 << 24)


def _moved(
    slab: Slab,
    first: int,
    labels: memoryview,
    sizes: memoryview,
    loads: memoryview,
    parts: memoryview,
    bargain: Bargain,
) -> tuple[int, float]:
    ends, columns, weights = (each.tolist() for each in slab)
    (cap, price, noise, salt, is_growing), moved, gained, spare = bargain, 0, 0.0, 0
    for node, (start, stop) in enumerate(pairwise(ends), first):
        own, size, sums = labels[node], sizes[node], dict[int, float]()
        if not size or (own >= 0 and loads[own] == size) != is_growing:
            continue
        for other, weight in zip(columns[start:stop], weights[start:stop]):
            if (label := labels[other]) >= 0 and not (parts and parts[other] != parts[node]):
                sums[label] = sums.get(label, 0) + weight
        if not is_growing:
            looked_at = (k % len(loads) for k in range(node * _SPARES, (node + 1) * _SPARES))
            sums.setdefault(spare := min(spare, *looked_at, key=loads.__getitem__), 0)
        cost, most, best, before = price * size, -1e300, own, sums.get(own, 0)
        if own >= 0:
            loads[own] -= size
            if loads[own] + size <= cap or not loads[own]:
                most = before * (1 + noise * _chance(salt, node, own)) - cost * loads[own]
        for label, weight in sums.items():
            is_full = loads[label] + size > cap and not (own < 0 and label == spare)
            if label != own and weight * (1 + noise) >= most and not is_full:
                gain = weight * (1 + noise * _chance(salt, node, label)) - cost * loads[label]
                if gain > most or (gain == most and best != own and label < best):
                    most, best = gain, label
        loads[best] += size
        labels[node] = best
        moved, gained = moved + (best != own), gained + (sums.get(best, 0) - before)
    return moved, gained


def move_nodes(
    slab: Slab,
    first: int,
    labels: np.ndarray,
    sizes: np.ndarray,
    loads: np.ndarray,
    parts: np.ndarray | None,
    tally: WeightTally,
    bargain: Bargain,
) -> tuple[int, float]:
    """Move each node of a slab in turn to the cluster that has most of its weight, less the price.

    `first` is the slab's first node. `labels` and `sizes` have an int32 for each node of the graph,
    and `loads` the sum of each cluster's sizes. With `parts`, only neighbours in a node's own part
    count. Returns how many moved, and the weight that clusters gained inside.
    """
    arrays = labels, sizes, loads, labels[:0] if parts is None else parts
    if built.loops:
        return built.loops.move_nodes(*slab, *arrays, *tally, first, *bargain)
    return _moved(slab, first, labels.data, sizes.data, loads.data, arrays[-1].data, bargain)


def merge_rows(
    slab: Slab, owners: np.ndarray, labels: np.ndarray | None, tally: WeightTally
) -> tuple[np.ndarray, Slab]:
    """Add up the rows of each owner, and the columns of each label. An owner's own column is left
    out. Returns the owners in order, and their rows."""
    order = np.argsort(owners, kind="stable").astype(np.int32)
    distinct = owners[order][np.diff(owners[order], prepend=-1) > 0]
    if built.loops:
        out = Slab(np.zeros_like(slab.ends), *(np.empty_like(each) for each in slab[1:]))
        given = b"" if labels is None else labels
        built.loops.merge_rows(*slab, order, owners[order], given, *tally, *out)
        ends = out.ends[: len(distinct) + 1]
        return distinct, Slab(ends, out.columns[: ends[-1]], out.weights[: ends[-1]])
    rows = np.repeat(owners, np.diff(slab.ends)).astype(np.int64)
    columns = slab.columns if labels is None else labels[slab.columns]
    pairs, place = np.unique((rows << 32 | columns)[rows != columns], return_inverse=True)
    weights = np.bincount(place, slab.weights[rows != columns]).astype(np.float32)
    ends = np.r_[0, np.searchsorted(pairs >> 32, distinct, "right")].astype(np.int32)
    return distinct, Slab(ends, pairs.astype(np.int32), weights)
