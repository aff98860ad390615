"""Adds the slope's own test to the network null, as far as the kernel cannot see the line.

Kernel features are bounded, so they miss what a few large values carry. The slope gets half of the
level times the share of the line that they miss, which for normal values is next to nothing.
"""

from dataclasses import replace

import numpy as np

from ...stats.tail import least_pvalue
from ..slope.estimate import Slope
from .base import NullResult, placed

_MOST_SHARE = 0.5
_LEAST_UNSEEN = 0.1  # with less, the two tests differ only by their noise


def with_slope(found: NullResult, slope: Slope, cross: np.ndarray) -> NullResult:
    """A shuffling null stays as it is, since it is exact."""
    if found.permutations or slope.evidence is None or slope.unseen < _LEAST_UNSEEN:
        return found
    share = _MOST_SHARE * slope.unseen
    pvalue = least_pvalue([(found.pvalue, 1 - share), (slope.pvalue, share)])
    return replace(
        found,
        pvalue=pvalue,
        draws=placed(found.draws, float((cross**2).sum()), pvalue),
        evidence=slope.evidence if slope.pvalue < found.pvalue else found.evidence,
    )
