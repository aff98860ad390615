"""The bounds that every test of an error rate uses."""

import numpy as np
from scipy import stats

TRIALS = 80
POOL = 522  # trials, from which a rate of 0.10 passes less than once in ten
FLAKE_RATE = 0.001  # how often a test whose level is exactly 0.05 fails


def most_rejections(trials, caught=0.25, missed=0.02):
    """Refuses so few trials that a rate of `caught` would pass more often than `missed`."""
    bound = stats.binom.ppf(1 - FLAKE_RATE, trials, 0.05)
    assert stats.binom.cdf(bound, trials, caught) < missed, f"{trials} trials are too few"
    return bound


def rejections(pvalues):
    return int(np.sum(np.array(list(pvalues)) <= 0.05))


def assert_rate(cells):
    """`cells` maps names to flags of errors. A gross fault fails its cell, and a rate of 0.10 fails
    the pool, which must have `POOL` trials."""
    counts = {name: (int(sum(flags)), len(flags)) for name, flags in cells.items()}
    for name, (errors, trials) in counts.items():
        assert errors <= most_rejections(trials), (name, counts)
    errors, trials = np.sum(list(counts.values()), axis=0)
    assert errors <= most_rejections(trials, caught=0.1, missed=0.1), counts


def assert_level(cells):
    """The same for p-values."""
    assert_rate({name: np.array(list(pvalues)) <= 0.05 for name, pvalues in cells.items()})
