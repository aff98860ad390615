"""Corrections for many tests. Each maps (m,) p-values to (m,) adjusted ones."""

from collections.abc import Callable

import numpy as np


def holm(pvalues: np.ndarray) -> np.ndarray:
    """The k-th smallest is multiplied by m − k + 1, and none may be below an earlier one."""
    order, adjusted = np.argsort(pvalues), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


def benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    from scipy.stats import false_discovery_control

    return false_discovery_control(pvalues)


CORRECTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "holm": holm,
    "bh": benjamini_hochberg,
    "none": np.asarray,
}
