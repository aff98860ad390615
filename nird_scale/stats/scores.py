"""Sums Σ z̃ g over units whose z is drawn independently, and their covariance under that design.

A tilde marks a value less its mean in the unit's stratum. The units are nodes or clusters.
"""

from dataclasses import dataclass

import numpy as np

from ..kernels import product_cross, scale_rows, side_by_side
from .groups import group_sums

_NO_VARIANCE = 1e-6  # what float32 leaves of none, where g is of about unit size


def score_weights(
    strata: np.ndarray, sizes: np.ndarray, z: np.ndarray, variance: np.ndarray | float | None = None
) -> np.ndarray:
    """(n, 3): 1, z̃² and the mean of z̃², for units with these strata (−1 if not randomised) and z̃.

    `sizes` has the number of units in each stratum. Without its `variance`, z is 0 or 1.
    """
    unbiased, squared = (sizes / np.maximum(sizes - 1, 1)).astype(z.dtype), z * z
    drawn = (strata >= 0).astype(z.dtype)
    unbiased = drawn * (unbiased.take(strata) if len(sizes) > 1 else unbiased[0])
    mean = np.abs(z) - squared if variance is None else np.asarray(variance, z.dtype)
    return side_by_side([each[:, None] for each in (drawn, squared * unbiased, mean * unbiased)])


def score_sums(
    count: int, strata: np.ndarray, weights: np.ndarray, z: np.ndarray, g: np.ndarray
) -> tuple[np.ndarray, ...]:
    """What `Scores.of` needs, for so many strata. With h for g beside a 1, the first of the
    `score_weights`, most of it is in Σ weight × h hᵀ."""
    width = g.shape[1]
    pairs = np.array([(width + k, j) for k in range(3) for j in range(width + 1)])
    sums = product_cross([g, weights], pairs, pairs[: width + 1])[0].reshape(3, width + 1, -1)
    by_stratum = sums[None, :, :, -1]
    if count > 1:
        h = side_by_side([g, weights[:, :1]])
        rows = side_by_side([scale_rows(h, each[:, None]) for each in weights.T])
        by_stratum = group_sums(strata, count, rows).reshape(count, 3, -1)
    terms = scale_rows(g, z[:, None]).astype(float)
    ones = np.ones(len(g))
    totals, squares, fourth = (
        ones @ (np.square(terms, out=terms) if k else terms) for k in range(3)
    )
    return totals, sums[1:, :-1, :-1], by_stratum.swapaxes(0, 1), squares, fourth


@dataclass(frozen=True)
class Scores:
    """There are two estimates of the covariance, and the more cautious one counts.

    The first weighs each unit by the z̃² that it drew, and so allows for arms of unlike spread. But
    it is far too small if a rare arm, or the few large z, got none of the few large g. The second weighs
    each by the mean of z̃², and is exact if the treatment does nothing.
    """

    totals: np.ndarray  # (d,): Σ z̃ g
    covariances: np.ndarray  # (2, d, d)
    units: np.ndarray  # (d,): about how many units share each variance

    @classmethod
    def of(cls, sums: tuple[np.ndarray, ...], sizes: np.ndarray) -> "Scores":
        """g is centred within strata, because p is the stratum's own treated share."""
        totals, raw, by_stratum, squares, fourth = sums
        weights, by_stratum = by_stratum[1:, :, -1:], by_stratum[:, :, :-1]
        means = by_stratum[0] / np.maximum(sizes, 1)[:, None]
        shift = means.T @ (by_stratum[1:] - weights * means / 2)
        return cls(
            totals, raw - shift - shift.swapaxes(1, 2), squares**2 / np.maximum(fourth, 1e-300)
        )

    def __add__(self, other: "Scores") -> "Scores":
        """Of an uncorrelated part of the same sums."""
        a, b = self.variances(), other.variances()
        inverse = a**2 / np.maximum(self.units, 1) + b**2 / np.maximum(other.units, 1)
        units = (a + b) ** 2 / np.maximum(inverse, 1e-300)
        return Scores(self.totals + other.totals, self.covariances + other.covariances, units)

    @property
    def leverage(self) -> float:
        """The units' squared shares in the last sum, on average over the design."""
        return float(self.covariances[1, -1, -1] / (self.totals[-1] ** 2 + 1e-300))

    def variances(self, pairs: np.ndarray | float = 0) -> np.ndarray:
        """`pairs` is the covariance between units' terms. A negative one is taken for noise."""
        return np.einsum("kii->ki", self.covariances).max(axis=0).clip(0) + np.maximum(pairs, 0)

    def standardised(self, pairs: np.ndarray | float = 0) -> np.ndarray:
        """The totals in standard errors."""
        variances = self.variances(pairs)
        return self.totals / np.sqrt(np.where(variances > _NO_VARIANCE, variances, np.inf))
