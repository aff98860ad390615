"""Variances of sums over nodes. Tests, slopes and experiments share them.

independent   heteroskedasticity-robust, for terms that are independent between nodes
design_based  for values that are drawn independently, whatever they are multiplied by
hac           network HAC, for two sides that may both be autocorrelated
clustered     cluster-robust, for treatments that are drawn by cluster
"""

import math
from typing import NamedTuple

from ...stats.tail import student_tail
from ..policy import MOST_LEVERAGE


class Variance(NamedTuple):
    value: float
    dof: float = math.inf
    inflation: float = 1.0  # the design effect: over what it would be among independent nodes

    def pvalue(self, estimate: float) -> float:
        """Of the two-sided t test against 0."""
        return student_tail(estimate / math.sqrt(self.value + 1e-300), max(self.dof, 1))

    def beside(self, known: float) -> "Variance":
        """With another that is well known, by Satterthwaite's formula."""
        value = self.value + known
        return Variance(value, self.dof * (value / self.value) ** 2 if self.value else math.inf)

    def with_leverage(self, leverage: float, most_dof: float) -> "Variance":
        """For residuals from a fit that hides this share of the variance, as in HC2."""
        leverage = min(max(leverage, 1 / max(most_dof, 1)), MOST_LEVERAGE)
        return Variance(self.value / (1 - leverage), 1 / leverage, self.inflation / (1 - leverage))
