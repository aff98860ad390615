"""Adds the slope's own test to the network null, as far as the kernel cannot see the line.

Kernel features are bounded, so they give little weight to what a few large values carry. The less
weight the raw columns have in them, the more of the level goes to the slope, up to half.
"""

from dataclasses import replace

import numpy as np

from ...stats.tail import least_pvalue
from ..slope.estimate import Slope
from .base import NullResult, placed

_MOST_SHARE = 0.5
_LEAST_UNSEEN = 0.3  # normal values have 0.2 to 0.26; the two tests then find the same lines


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
