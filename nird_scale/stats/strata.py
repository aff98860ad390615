"""Small groups of rows that lie close together, for shuffling locally and checking a fit."""

import numpy as np

from ..kernels import add_product, side_by_side, transform

_STRATUM = 12  # rows, at least; smaller strata would leave a shuffle much of the true pairing
_NEIGHBOURHOOD = 4  # rows that count as close in checking a fit; the fewer, the finer the check
STRATIFY_ROW_BYTES = 200  # for the orders and the copies that `stratify` makes


def stable_order(values: np.ndarray) -> np.ndarray:
    """Ties stay in their order, as they must for every machine to agree. NumPy has vector
    instructions only for its unstable sorts, and two of those are quicker than a stable one."""
    ordered = values[order := np.argsort(values)]
    if (rises := ordered[1:] != ordered[:-1]).all():
        return order
    return np.sort(np.r_[0, np.cumsum(rises)] << 32 | order) & 0xFFFFFFFF


def stratify(points: np.ndarray, least: int = _STRATUM) -> tuple[np.ndarray, np.ndarray]:
    """Halve the rows along their widest coordinate, again and again.

    Returns an order of the rows, and the stratum of each row in that order.
    """
    n, depth = len(points), max((len(points) // least).bit_length() - 1, 0)
    order = stable_order(points[:, 0])
    for level in range(depth if points.shape[1] > 1 else 0):
        leaf, rows = (np.arange(n) << level) // n, points[order].astype(float)
        starts = np.flatnonzero(np.diff(leaf, prepend=-1))
        sums, squares = np.add.reduceat(rows, starts), np.add.reduceat(rows**2, starts)
        widest = (squares - sums**2 / np.bincount(leaf)[:, None]).argmax(axis=1)
        order = order[np.lexsort((rows[np.arange(n), widest[leaf]], leaf))]
    return order, (np.arange(n) << depth) // n


def shared_misfit(
    u: np.ndarray, v: np.ndarray, points: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    """How much of Uᵀ V, along a direction, is also there between *different* rows that are close.

    Residuals of distinct nodes are unrelated unless the regression left something of Z in both.
    Returns the estimate, its variance, and the number of rows.
    """
    order, leaf = stratify(points, _NEIGHBOURHOOD)
    u = transform(u, direction)
    rows = side_by_side([u, v, np.einsum("ij,ij->i", u, v, dtype=float)[:, None]])
    add_product(leaf, order, None, rows, sums := np.zeros((leaf[-1] + 1, rows.shape[1])))
    across = np.einsum("ij,ij->i", *np.hsplit(sums[:, :-1], 2)) - sums[:, -1]
    terms = across / np.maximum(np.bincount(leaf) - 1, 1)
    return np.array([terms.sum(), terms @ terms, len(u)])
