"""Sums over groups of rows."""

import numpy as np

from ..kernels import add_product
from .moments import cross


def group_sums(groups: np.ndarray, count: int, rows: np.ndarray) -> np.ndarray:
    """(count, d): the sums of (n, d) rows by (n,) group. Rows of group −1 are left out."""
    if count == 1:  # many times faster
        return cross((groups[:, None] == 0).astype(rows.dtype), rows)
    sums = np.zeros((count + 1, rows.shape[1]))
    add_product(groups + 1, np.arange(len(rows), dtype=np.int32), None, rows, sums)
    return sums[1:]


def shared_within(sums: np.ndarray) -> tuple[float, float]:
    """The part of Σ a b that is also there between different rows of one group, and its variance.

    `sums` has each group's count, Σ a, Σ b and Σ a b.
    """
    count, a, b, products = sums.T
    terms = (a * b - products) / np.maximum(count - 1, 1)
    return float(terms.sum()), float(terms @ terms)
