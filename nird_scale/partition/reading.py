"""The finest level of a partition, from the store's edges."""

from collections.abc import Iterator

import numpy as np

from ..kernels import add_product
from ..kernels.moves import UNIT, Slab
from ..store.edges import Edges, Entries
from ..store.steps import Step
from .levels import SLAB_ENTRIES, Level, Piece, Shelf, slab_bounds


def _among(entries: Entries, first: int, chosen: np.ndarray | None) -> Entries:
    if chosen is None:
        return entries
    return entries.take(
        np.flatnonzero(chosen[first:].take(entries.rows) & chosen.take(entries.columns))
    )


def _along(
    edges: Edges, steps: list[Step], chosen: np.ndarray | None
) -> Iterator[tuple[int, list[Entries]]]:
    """Parts of the matrix of each step, with their block of rows."""
    for block, stored in edges.read(range(edges.blocks), range(edges.blocks)):
        yield block, [_among(stored.along(step), edges.bounds[block], chosen) for step in steps]


def _totals(
    edges: Edges, steps: list[Step], chosen: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """1 over each node's weight along the first step, and the bounds of the slabs."""
    totals, counts = np.zeros((edges.bounds[-1], 1)), np.zeros(edges.bounds[-1], np.int32)
    for block, parts in _along(edges, steps, chosen):
        rows = slice(*edges.bounds[block : block + 2])
        add_product(
            parts[0].rows, 0 * parts[0].rows, parts[0].weights, np.ones((1, 1)), totals[rows]
        )
        for each in parts:
            counts[rows] += np.bincount(each.rows, minlength=edges.size(block))
    return np.divide(1, totals, out=totals, where=totals > 0)[:, 0], slab_bounds(counts)


def _by_row(edges: Edges, block: int, parts: list[tuple[np.ndarray, ...]]) -> Piece:
    from scipy import sparse

    rows, columns, weights = map(np.concatenate, zip(*parts))
    matrix = sparse.coo_array(
        (weights, (rows, columns)), (edges.size(block), edges.bounds[-1])
    ).tocsr()
    slab = Slab(
        matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32, copy=False), matrix.data
    )
    return np.arange(*edges.bounds[block : block + 2], dtype=np.int32), slab


def _pieces(
    edges: Edges, steps: list[Step], chosen: np.ndarray | None, shares: np.ndarray
) -> Iterator[Piece]:
    waiting, last = list[tuple[np.ndarray, ...]](), 0
    for block, parts in _along(edges, steps, chosen):
        if waiting and (block != last or sum(len(each[0]) for each in waiting) > 2 * SLAB_ENTRIES):
            yield _by_row(edges, last, waiting)
            waiting = []
        own, last = shares[edges.bounds[block] :], block
        for number, (rows, columns, weights, _) in enumerate(parts):
            share = own.take(rows) * (number == 0) + shares.take(columns) * (
                number == len(parts) - 1
            )
            units = np.ceil(share * (1 / UNIT if weights is None else weights / np.float64(UNIT)))
            waiting.append((rows, columns, (units * UNIT).astype(np.float32)))
    if waiting:
        yield _by_row(edges, last, waiting)


def finest_level(edges: Edges, step: Step, chosen: np.ndarray | None, shelf: Shelf) -> Level:
    """Among the `chosen` nodes. The others have no edges, and a size of 0."""
    steps = list(dict.fromkeys([step, step.reversed()]))
    shares, bounds = _totals(edges, steps, chosen)
    sizes = np.ones(len(shares), np.int32) if chosen is None else chosen.astype(np.int32)
    return Level.of(sizes, bounds, _pieces(edges, steps, chosen, shares), shelf, in_order=True)
