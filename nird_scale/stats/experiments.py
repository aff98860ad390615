"""The redraws of an experiment's focal test."""

import itertools
import math

import numpy as np

from .shuffles import shuffled_crosses

_TIE = 1e-5  # what float32 scores can do to a statistic, as a share of its spread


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
