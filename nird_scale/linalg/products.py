"""Tasks that multiply by the adjacency matrix, with one tile and one input block in memory."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..arrays.blocks import BlockArray, Place, hstack
from ..store.tiles import Entries, Step, Tiles

try:
    # SciPy's public product makes a new array for each tile. This routine, which it calls, adds
    # in place: a row's terms are then summed in one order, however the tiles are cut.
    from scipy.sparse._sparsetools import coo_matmat_dense, coo_matvec
except ImportError:
    coo_matmat_dense = coo_matvec = None


def add_product(entries: Entries, block: np.ndarray, out: np.ndarray) -> None:
    """out += A @ block, for contiguous arrays of one dtype."""
    rows, columns, weights = entries
    if not len(rows):
        return
    weights = np.ones(len(rows), out.dtype) if weights is None else weights.astype(out.dtype)
    if coo_matmat_dense is None:
        out += sparse.coo_array((weights, (rows, columns)), (len(out), len(block))) @ block
    elif out.shape[1] == 1:
        coo_matvec(len(rows), rows, columns, weights, block.ravel(), out.ravel())
    else:
        coo_matmat_dense(len(rows), out.shape[1], rows, columns, weights, block, out)


def _shared(a: Entries, b: Entries) -> Entries:
    """The entries that both have, with the products of their weights."""
    if a is not b:
        of_a, of_b = (each.rows.astype(np.int64) << 32 | each.columns for each in (a, b))
        _, in_a, in_b = np.intersect1d(of_a, of_b, assume_unique=True, return_indices=True)
        a, b = a.take(in_a), b.take(in_b)
    if a.weights is None or b.weights is None:
        return a
    return a._replace(weights=a.weights.astype(float) * b.weights)


def _entries(
    tiles: Tiles, step: Step, partner: Step | None, row: int, column: int
) -> list[Entries]:
    own = tiles.entries(step, row, column)
    if partner is None:
        return own
    return list(map(_shared, own, own if partner == step else tiles.entries(partner, row, column)))


def multiply(
    tiles: Tiles,
    step: Step,
    partner: Step | None,
    groups: BlockArray | None,
    inputs: Sequence[BlockArray],
    outputs: Sequence[Place],
    partition: range,
) -> None:
    """Write A @ input to each output, for the row blocks of one partition.

    With a `partner`, A is first multiplied entry by entry with that step's matrix. With
    `groups`, one number for each node, edges within a group are left out.
    """
    joined = hstack(inputs)
    sums = {row: np.zeros((tiles.size(row), joined.width), joined.dtype) for row in partition}

    def groups_of(block: int) -> np.ndarray | None:
        return groups.read(tiles.bounds[block], tiles.bounds[block + 1])[:, 0] if groups else None

    row_groups = {row: groups_of(row) for row in partition}
    for column in range(tiles.blocks):
        column_groups = groups_of(column)
        block = joined.read(tiles.bounds[column], tiles.bounds[column + 1])
        for row in partition:
            for entries in _entries(tiles, step, partner, row, column):
                if (own := row_groups[row]) is not None and column_groups is not None:
                    entries = entries.take(own[entries.rows] != column_groups[entries.columns])
                add_product(entries, block, sums[row])
    cuts = np.cumsum([array.width for array in inputs])[:-1]
    for row in partition:
        for output, part in zip(outputs, np.hsplit(sums.pop(row), cuts)):
            output.write(row, part)


def row_sums(tiles: Tiles, step: Step, weighted: bool, out: Place, partition: range) -> None:
    """Write each node's number of neighbours, or the total weight of its edges."""
    ones = np.ones((1, 1))
    for row in partition:
        total = np.zeros((tiles.size(row), 1))
        for column in range(tiles.blocks):
            for rows, _, weights in tiles.entries(step, row, column, weighted):
                add_product(Entries(rows, np.zeros_like(rows), weights), ones, total)
        out.write(row, total)
