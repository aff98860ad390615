"""Filters that take out of each node's value what its neighbours predict of it.

N is the mean over tested neighbours. N₂ is that over the ends of two-step walks, without those that
return. The filter is W = I − diag(b₁) N − diag(b₂) N₂, where the slopes vary with degree, since
a mean over more neighbours is less noisy and deserves more weight.
"""

from collections.abc import Sequence

import numpy as np

from ..kernels import scale_rows
from .moments import solve_gram

_MOST_SHARE = 1.2  # of the least-squares slope; a root far beyond 1 comes from noise
_LEAST_ONWARD = 1e-3  # of two-step walks; a mean over fewer would be float32 rounding error
_FEW_GROUPS = 4  # their effects on x and on y can correlate by up to 0.98 by chance
_CRITICAL = 3.84  # the 95% point of χ²(1)


def trend(degree: np.ndarray) -> np.ndarray:
    """(n, 3): the functions of (n, 1) degrees in which a slope is linear."""
    degree = np.maximum(degree, 1)
    return np.hstack([np.ones_like(degree), np.log(degree), 1 / degree])


def hub_discount(degree: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return mask / np.sqrt(np.maximum(degree, 1))


def slope_sums(v: np.ndarray, trends: np.ndarray, *means: np.ndarray) -> tuple[np.ndarray, ...]:
    """The normal equations of V on trend × each mean of V, pooled over the columns of V."""

    def weighted(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return trends.T * np.einsum("ij,ij->i", a, b, dtype=float)

    gram = np.block([[weighted(a, b) @ trends for b in means] for a in means])
    return gram, np.concatenate([weighted(a, v).sum(axis=1) for a in means])


def fit_slopes(sums: tuple[np.ndarray, ...]) -> np.ndarray:
    """(3, means): the least-squares slopes are trend @ this."""
    return solve_gram(*sums).reshape(-1, 3).T


def mean_without_returns(twice: np.ndarray, own: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """N₂ V, from N² V, V and the (n, 1) diagonal of N². It is 0 where nearly all walks return."""
    return scale_rows(twice - scale_rows(own, returns), rescaling(returns))


def rescaling(returns: np.ndarray) -> np.ndarray:
    """1 over the share of two-step walks that do not return."""
    return 1 / np.where(returns < 1 - _LEAST_ONWARD, 1 - returns, np.inf)


def whitening_share(vv: float, mixed: float, pp: float) -> float:
    """The share s of the least-squares prediction p that leaves V − s p without autocorrelation.

    The whole prediction overshoots, because each node is a part of its neighbours' means: it
    applies the inverse of V's covariance, where whitening needs the root of that. The arguments
    are Vᵀ N V, Vᵀ N p + pᵀ N V and pᵀ N p, and s is the first root of vv − s mixed + s² pp.
    """
    if vv <= 0 or mixed <= 0:
        return 0.0
    gap = mixed**2 - 4 * vv * pp
    root = 2 * vv / (mixed + np.sqrt(gap)) if gap >= 0 else mixed / (2 * pp)
    return float(min(root, _MOST_SHARE))


def differencing_share(inflation: float) -> float:
    """θ in U − θ M U: 0 where nodes are as good as independent, and soon close to 1.

    At 1, whatever is constant over a community cancels, with nothing estimated. That costs some
    power, so it is done as far as autocorrelation has inflated the variance of the unwhitened T.
    """
    return 1 - max(inflation, 1) ** -2


def few_groups_could_explain(
    *,
    observed: float,
    variance: float,
    autocovariances: tuple[float, float],
    scatters: tuple[float, float],
    persistence: float,
    slopes: tuple[Sequence[float], Sequence[float]],
) -> bool:
    """Whether hidden groups that pass the filters could give a whitened ‖T‖² of this size.

    If a share q (the persistence) of the edges stays within groups, group effects of total
    variance a show as an autocovariance of q a, and a filter leaves 1 − b₁q − b₂q² of them.
    Effects on x and y that are drawn independently for k groups correlate by about 1 / √k.
    """
    q = max(persistence, 1e-9)
    a_u, a_v = (min(max(near, 0) / q, total) for near, total in zip(autocovariances, scatters))
    left = np.prod([1 - sum(b * q**k for k, b in enumerate(each, 1)) for each in slopes])
    added = a_u * a_v * left**2 / _FEW_GROUPS
    return bool(added > variance and observed < _CRITICAL * (variance + added))
