"""Sums Σ z̃ g over units whose z is drawn independently, and their covariance under that design.

A tilde marks a value less its mean in the unit's stratum. The units are nodes or clusters.
"""

from dataclasses import dataclass

import numpy as np

from ..kernels import crosses, scale_rows, side_by_side
from .groups import group_sums
from .moments import column_sums

_NO_VARIANCE = 1e-6  # what float32 leaves of none, where g is of about unit size


def score_sums(
    strata: np.ndarray,
    sizes: np.ndarray,
    z: np.ndarray,
    g: np.ndarray,
    variance: np.ndarray | float | None = None,
) -> tuple[np.ndarray, ...]:
    """What `Scores.of` needs, for units with these strata (−1 if not randomised), z̃ and g.

    `sizes` has the number of units in each stratum. Without its `variance`, z is 0 or 1.
    """
    unbiased, squared = (sizes / np.maximum(sizes - 1, 1)).astype(z.dtype), z * z
    unbiased = unbiased.take(strata) if len(sizes) > 1 else unbiased[0]
    mean = (
        np.abs(z) - squared if variance is None else np.asarray(variance, z.dtype) * (strata >= 0)
    )
    weights, count = [(each * unbiased)[:, None] for each in (squared, mean)], len(sizes)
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
    it is far too small if a rare arm, or the few large z, got none of the few large g. The second weighs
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
