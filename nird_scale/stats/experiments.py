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

from ..kernels import crosses, scale_rows, side_by_side
from .groups import group_sums
from .moments import column_sums
from .shuffles import shuffled_crosses

_TIE = 1e-5  # what float32 scores can do to a statistic, as a share of its spread
_NO_VARIANCE = 1e-6  # what float32 leaves of none, where g is of about unit size


def score_sums(
    strata: np.ndarray, count: int, sizes: np.ndarray, z: np.ndarray, g: np.ndarray
) -> tuple[np.ndarray, ...]:
    """What `Scores.of` needs, for units with these strata (−1 if not randomised), z̃ and g.

    `sizes` has the number of units in each stratum.
    """
    unbiased, squared = (sizes / np.maximum(sizes - 1, 1)).astype(z.dtype).take(strata), z * z
    weights = [
        (each * unbiased)[:, None] for each in (squared, np.abs(z) - squared)
    ]  # z̃², its mean
    parts, width = [*weights, g, *(scale_rows(g, each) for each in weights)], g.shape[1]
    if count == 1:  # one product then gives all
        (sums,) = crosses([*parts, z[:, None]], [g, (strata[:, None] == 0).astype(g.dtype)])
        by_stratum, with_g = sums[:-1, -1][None], sums[2 + width :, :-1]
    else:
        by_stratum = group_sums(strata, count, side_by_side(parts))
        (with_g,) = crosses([*parts[3:], z[:, None]], [g])
    squares = np.square(scale_rows(g, z[:, None]), dtype=float)
    return (
        with_g[-1],
        with_g[:-1].reshape(2, width, width),
        by_stratum.T[:2, :, None],
        by_stratum[:, 2:].reshape(count, 3, width).swapaxes(0, 1),
        column_sums(squares),
        column_sums(np.square(squares, out=squares)),
    )


@dataclass(frozen=True)
class Scores:
    """There are two estimates of the covariance, and the more cautious one counts.

    The first weighs each unit by the z̃² that it drew, and so allows for arms of unlike spread. But
    it is far too small if a rare arm happened to get none of the few large g. The second weighs
    each by the mean of z̃², and is exact if the treatment does nothing.
    """

    totals: np.ndarray  # (d,): Σ z̃ g
    covariances: np.ndarray  # (2, d, d)
    units: np.ndarray  # (d,): about how many units share each variance

    @classmethod
    def of(cls, sums: tuple[np.ndarray, ...], sizes: np.ndarray) -> "Scores":
        """g is centred within strata, because p is the stratum's own treated share."""
        totals, raw, weights, by_stratum, squares, fourth = sums
        means = by_stratum[0] / np.maximum(sizes, 1)[:, None]
        shift = means.T @ (by_stratum[1:] - weights * means / 2)
        return cls(
            totals, raw - shift - shift.swapaxes(1, 2), squares**2 / np.maximum(fourth, 1e-300)
        )

    @property
    def variances(self) -> np.ndarray:
        return np.einsum("kii->ki", self.covariances).max(axis=0).clip(0)

    def standardised(self, added: np.ndarray | float = 0) -> np.ndarray:
        """The totals in standard errors, with further variance `added`."""
        variances = self.variances + np.maximum(added, 0)
        return self.totals / np.sqrt(np.where(variances > _NO_VARIANCE, variances, np.inf))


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
