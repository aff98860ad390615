"""Filters that take out of each node's value what its neighbours predict of it.

N is the mean over tested neighbours. N₂ is that over the ends of two-step walks, without those that
return. The filter is W = I − diag(b₁) N − diag(b₂) N₂, where the slopes vary with degree, since
a mean over more neighbours is less noisy and deserves more weight.
"""

from collections.abc import Sequence

import numpy as np

from ..kernels import product_cross, scale_rows
from .moments import solve_gram

_LEAST_ONWARD = 1e-3  # of two-step walks; a mean over fewer would be float32 rounding error
_CRITICAL = 3.84  # the 95% point of χ²(1)


def trend(degree: np.ndarray) -> np.ndarray:
    """(n, 3): the functions of (n, 1) degrees in which a slope is linear."""
    degree = np.maximum(degree, 1)
    return np.hstack([np.ones_like(degree), np.log(degree), 1 / degree])


def slope_sums(v: np.ndarray, trends: np.ndarray, *means: np.ndarray) -> tuple[np.ndarray, ...]:
    """The normal equations of V on trend × each mean of V, pooled over the columns of V."""
    parts, width = [trends.astype(v.dtype), *means, v], v.shape[1]
    columns = 3 + np.arange((len(means) + 1) * width).reshape(-1, width)
    pairs = np.concatenate([np.column_stack([a, b]) for a in columns[:-1] for b in columns])
    sums, _ = product_cross(parts, pairs, np.indices((3, 3)).reshape(2, -1).T)
    sums = sums.reshape(len(means), -1, width, 3, 3).sum(axis=2)
    sums = sums.swapaxes(1, 2).reshape(3 * len(means), -1)
    return sums[:, :-3], sums[:, -3]


def fit_slopes(sums: tuple[np.ndarray, ...]) -> np.ndarray:
    """(3, means): the least-squares slopes are trend @ this."""
    return solve_gram(*sums).reshape(-1, 3).T


def mean_without_returns(twice: np.ndarray, own: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """N₂ V, from N² V, V and the (n, 1) diagonal of N². It is 0 where nearly all walks return."""
    return scale_rows(twice - scale_rows(own, returns), rescaling(returns))


def rescaling(returns: np.ndarray) -> np.ndarray:
    """1 over the share of two-step walks that do not return."""
    return 1 / np.where(returns < 1 - _LEAST_ONWARD, 1 - returns, np.inf)


def differencing_share(inflation: float) -> float:
    """θ in I − θ N: 0 where nodes are as good as independent, and soon close to 1.

    At 1, whatever is constant over a community cancels, with nothing estimated. That costs some
    power, so it is done as far as autocorrelation has inflated the variance of the unwhitened T.
    """
    return 1 - max(inflation, 1) ** -2


def few_groups_could_explain(
    count: int,
    *,
    observed: float,
    variance: float,
    autocovariances: Sequence[float],
    scatters: tuple[float, float],
    persistence: float,
    polynomials: Sequence[Sequence[float]],
) -> bool:
    """Whether so many hidden groups that pass the filters could give a whitened ‖T‖² of this size.

    If a share q (the persistence) of the edges stays within groups, group effects of total
    variance a show as an autocovariance of q a, and a polynomial in N leaves its value at q of them.
    Effects on x and y that are drawn independently for k groups correlate by about 1 / √k.
    """
    q = max(persistence, 1e-9)
    a_u, a_v = (min(max(near, 0) / q, total) for near, total in zip(autocovariances, scatters))
    left = np.prod([sum(b * q**k for k, b in enumerate(each)) for each in polynomials])
    added = a_u * a_v * left**2 / count
    return bool(added > variance and observed < _CRITICAL * (variance + added))
