"""The two shuffling nulls. Both work on one group of rows at a time, and add up over groups."""

import numpy as np

from ..kernels import stacked_cross

_AT_ONCE = 1 << 17  # values gathered in one go, which then stay in cache
_TIE = 1e-5  # what float32 features can do to the root of a statistic, as a share of its scale
_ROWS_A_BIN = 16  # from here on, the rows that are left over are too few to matter
_BIN_ORDERS_AT_ONCE = 256  # each gives a whole cross-covariance


def orders(rng: np.random.Generator, count: int, strata: np.ndarray) -> np.ndarray:
    """`count` random permutations that keep each row in its stratum. `strata` must ascend."""
    if strata[0] != strata[-1]:
        return np.argsort(strata + rng.random((count, len(strata))) / 2, axis=1)
    order = np.tile(np.arange(len(strata)), (count, 1))
    return rng.permuted(order, axis=1, out=order)


def shuffled_crosses(
    u: np.ndarray, v: np.ndarray, strata: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(count, a, b): Uᵀ V with the rows of V shuffled."""
    crosses = np.empty((count, u.shape[1], v.shape[1]))
    step = max(_AT_ONCE // v.size, 1)
    for start in range(0, count, step):
        order = orders(rng, min(step, count - start), strata)
        crosses[start : start + step] = stacked_cross(u, v.take(order, axis=0, mode="clip"))
    return crosses


def bin_count(rows: int, most: int) -> int:
    """At most `most` bins; on few rows, a number that leaves few of them over."""
    return most if rows >= _ROWS_A_BIN * most else rows // -(-rows // most)


def binned_crosses(u: np.ndarray, v: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Row i is in bin i mod `bins`. Returns M, (bins × a, bins × b), and Uᵀ V of the rows over."""
    used = len(u) // bins * bins
    by_bin = u[:used].reshape(-1, bins * u.shape[1]).T @ v[:used].reshape(-1, bins * v.shape[1])
    return by_bin.astype(float), (u[used:].T @ v[used:]).astype(float)


def binned_null(
    by_bin: np.ndarray, rest: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """‖Σᵢ M[i, π(i)] + rest‖² for `count` permutations π of the bins."""
    from scipy import sparse

    a, b = rest.shape
    bins = len(by_bin) // a
    pairs = by_bin.reshape(bins, a, bins, b).transpose(0, 2, 1, 3).reshape(bins * bins, a * b)
    null = np.empty(count)
    for start in range(0, count, _BIN_ORDERS_AT_ONCE):
        batch = min(_BIN_ORDERS_AT_ONCE, count - start)
        chosen = (orders(rng, batch, np.zeros(bins, int)) + bins * np.arange(bins)).ravel()
        picks = sparse.csr_array(
            (np.ones(len(chosen)), chosen, bins * np.arange(batch + 1)), (batch, bins * bins)
        )
        null[start : start + batch] = ((picks @ pairs + rest.ravel()) ** 2).sum(axis=1)
    return null


def squared_norms(crosses: np.ndarray) -> np.ndarray:
    return np.einsum("kab,kab->k", crosses, crosses)


def shuffle_pvalue(observed: float, null: np.ndarray, scale: float) -> float:
    """Counts the observed value itself and near-ties. `scale` is a typical statistic."""
    cutoff = np.sqrt(observed) - _TIE * np.sqrt(max(observed, scale))
    return float(1 + np.count_nonzero(np.sqrt(null) >= cutoff)) / (1 + len(null))
