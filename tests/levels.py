"""The bound that every test of a false positive rate uses."""

import numpy as np
from scipy import stats

TRIALS = 80
FLAKE_RATE = 0.001  # how often a test whose level is exactly 0.05 fails


def most_rejections(trials):
    """Refuses so few trials that a level of 0.25 would often pass."""
    bound = stats.binom.ppf(1 - FLAKE_RATE, trials, 0.05)
    assert stats.binom.cdf(bound, trials, 0.25) < 0.02, f"{trials} trials are too few"
    return bound


def rejections(pvalues):
    return int(np.sum(np.array(list(pvalues)) <= 0.05))


def assert_level(pvalues):
    pvalues = list(pvalues)
    assert rejections(pvalues) <= most_rejections(len(pvalues))
