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


def multiply(
    tiles: Tiles,
    step: Step,
    inputs: Sequence[BlockArray],
    outputs: Sequence[Place],
    partition: range,
) -> None:
    """Write A @ input to each output, for the row blocks of one partition."""
    joined = hstack(inputs)
    sums = {row: np.zeros((tiles.size(row), joined.width), joined.dtype) for row in partition}
    for column in range(tiles.blocks):
        block = joined.read(tiles.bounds[column], tiles.bounds[column + 1])
        for row in partition:
            for entries in tiles.entries(step, row, column):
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


def return_weights(tiles: Tiles, first: Step, second: Step, out: Place, partition: range) -> None:
    """Write the diagonal of A_first @ A_second: the weight of the walks that come back."""
    for row in partition:
        total = np.zeros(tiles.size(row))
        for column in range(tiles.blocks):
            there, back = (tiles.entries(step, row, column) for step in (first, second.reversed()))
            for a, b in zip(there, back):
                out_pairs, back_pairs = (e.rows.astype(np.int64) << 32 | e.columns for e in (a, b))
                _, in_a, in_b = np.intersect1d(
                    out_pairs, back_pairs, assume_unique=True, return_indices=True
                )
                weights = 1.0
                if a.weights is not None and b.weights is not None:
                    weights = a.weights[in_a].astype(float) * b.weights[in_b]
                np.add.at(total, a.rows[in_a], weights)
        out.write(row, total[:, None])
