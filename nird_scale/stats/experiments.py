"""The formulas of randomised experiments on a graph.

z is the treatment and p its probability, s = P z the treated share of a node's neighbours, and a
tilde marks a quantity less its expectation under the design. Every estimate is linear in sums
Σ_j z̃_j g_j over the randomised units j, which are nodes or clusters. Those terms are independent by
design, however the outcome is autocorrelated.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from .groups import group_sums
from .moments import column_sums, cross, solve_gram
from .shuffles import shuffled_crosses

_TIE = 1e-5  # what float32 scores can do to a statistic, as a share of its spread
_ROUNDING = 1e-10  # the variance that float32 leaves of a constant covariate
_IDENTIFIED = 1e-3  # a determinant that is 1 if the covariates explain nothing of z̃ and s̃


def score_sums(
    strata: np.ndarray, count: int, sizes: np.ndarray, z: np.ndarray, g: np.ndarray
) -> tuple[np.ndarray, ...]:
    """What `Scores.of` needs, for units with these strata (−1 if not randomised), z̃ and g.

    `sizes` has the number of units in each stratum.
    """
    weights = (z**2 * (sizes / np.maximum(sizes - 1, 1)).astype(z.dtype).take(strata))[:, None]
    weighted, squares = weights * g, np.square(z[:, None] * g, dtype=float)
    by_stratum = np.hstack([group_sums(strata, count, each) for each in (weights, g, weighted)])
    fourth = np.einsum("ij,ij->j", squares, squares)
    return cross(z[:, None], g)[0], cross(weighted, g), by_stratum, column_sums(squares), fourth


@dataclass(frozen=True)
class Scores:
    totals: np.ndarray  # (d,): Σ z̃ g
    covariance: np.ndarray  # (d, d)
    units: np.ndarray  # (d,): about how many units share each variance

    @classmethod
    def of(cls, sums: tuple[np.ndarray, ...], sizes: np.ndarray) -> "Scores":
        """g is centred within strata, because p is the stratum's own treated share."""
        totals, raw, by_stratum, squares, fourth = sums
        weights, (sums_of_g, weighted) = by_stratum[:, :1], np.hsplit(by_stratum[:, 1:], 2)
        means = sums_of_g / np.maximum(sizes, 1)[:, None]
        covariance = raw - weighted.T @ means - means.T @ weighted + (weights * means).T @ means
        return cls(totals, covariance, squares**2 / np.maximum(fourth, 1e-300))


@dataclass(frozen=True)
class Effects:
    """The instrumental-variable fit of y on z̃ and s̃, beside some covariates.

    Least squares would weight each node by the variance of its s, which falls with its degree.
    The instruments weight all nodes alike:

    - a₁ = z̃ / Var(z), for the own treatment;
    - a₂ = h s̃′ / Var(s′), where s′ counts only neighbours outside the node's own cluster, and h
      lets the nodes that have some stand in for those of like degree that have none;
    - a₃ = (1 − m) s̃′ / Var(s′), where m is the share of neighbours inside its own cluster.

    The total effect is the sum of the two coefficients, plus the mean of (a₁ + a₃) × the residual.
    That needs no stand-ins, since a node with all of its neighbours inside shows its total effect.
    """

    coefficients: np.ndarray  # of z̃, s̃ and the covariates
    values: np.ndarray  # the direct, indirect and total effects
    influence: np.ndarray  # (3, 3): their errors are this @ the sums of a × residual

    @classmethod
    def of(cls, moments: np.ndarray, n: int) -> "Effects | None":
        """`moments` is [a₁ a₂ a₃ covariates]ᵀ [y z̃ s̃ covariates]. None if z̃ and s̃ cannot be told
        from each other or from the covariates."""
        varies = np.diag(moments)[3:] > _ROUNDING * n
        slopes = solve_gram(moments[3:, 3:] * np.outer(varies, varies), moments[3:, :3])
        with_y, with_x = np.hsplit(moments[:3, :3] - moments[:3, 3:] @ slopes, [1])
        if abs(np.linalg.det(with_x[:2] / n)) < _IDENTIFIED:
            return None
        fit = np.hstack([np.linalg.inv(with_x[:2]), np.zeros((2, 1))])
        mean = np.array([1, 0, 1]) / n
        total = fit.sum(axis=0) + mean - mean @ with_x @ fit
        influence = np.stack([total - fit[1], fit[1], total])
        own = fit @ with_y[:, 0]
        return cls(np.r_[own, slopes @ np.r_[1, -own]], influence @ with_y[:, 0], influence)


def randomisation_draws(
    g: np.ndarray, z: np.ndarray, strata: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Σ z (g − its stratum's mean): as observed, and then with z permuted within strata."""
    order = np.argsort(strata, kind="stable")
    g, z, strata = _centred(g, strata)[order], z[order].astype(float), strata[order]
    return np.r_[z @ g, shuffled_crosses(g[:, None], z[:, None], strata, count, rng)[:, 0, 0]]


def all_draws(g: np.ndarray, z: np.ndarray, strata: np.ndarray, most: int) -> np.ndarray | None:
    """The same for every possible assignment, or None if there are more than `most`."""
    sizes, treated = np.bincount(strata), np.bincount(strata, z).round().astype(int)
    ways = sum(
        math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
        for n, k in zip(sizes, treated)
    )
    if ways > math.log(most + 0.5):
        return None
    g, draws = _centred(g, strata), np.zeros(1)
    for stratum in np.flatnonzero((treated > 0) & (treated < sizes)):
        choices = itertools.combinations(g[strata == stratum], treated[stratum])
        draws = np.add.outer(draws, [math.fsum(chosen) for chosen in choices]).ravel()
    return np.r_[z @ g, draws]


def _centred(g: np.ndarray, strata: np.ndarray) -> np.ndarray:
    return g - (np.bincount(strata, g) / np.maximum(np.bincount(strata), 1))[strata]


def share_as_extreme(observed: float, draws: np.ndarray) -> float:
    return float(np.mean(np.abs(draws) >= abs(observed) - _TIE * np.sqrt(np.mean(draws**2))))


@dataclass(frozen=True)
class Response:
    """The mean outcome of one arm in bins of the treated share of neighbours."""

    share: np.ndarray
    mean: np.ndarray
    reach: np.ndarray  # half of the 95% band
