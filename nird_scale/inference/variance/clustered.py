"""The cluster-robust variance of Σ z̃ g, for the part of z̃ that whole clusters share."""

from dataclasses import dataclass

import numpy as np

from ...stats.groups import group_sums
from ...stats.scores import Scores, score_sums, score_weights
from ..groups import Groups
from . import Variance


@dataclass(frozen=True, kw_only=True)
class Clusters:
    groups: Groups
    strata: np.ndarray  # of each cluster; −1 if it was not randomised
    sizes: np.ndarray  # randomised clusters in each stratum
    z: np.ndarray  # each cluster's treated share, less the mean of its stratum

    def scores(self, g: np.ndarray) -> Scores:
        """From the sums of g by cluster."""
        squares = group_sums(self.strata, len(self.sizes), self.z[:, None] ** 2)[:, 0]
        variance = (squares / np.maximum(self.sizes, 1))[self.strata]
        weights = score_weights(self.strata, self.sizes, self.z, variance)
        return Scores.of(score_sums(len(self.sizes), self.strata, weights, self.z, g), self.sizes)


def cr2_variance(
    clusters: Clusters, weights: np.ndarray, g: np.ndarray, g_of_ones: np.ndarray
) -> tuple[list[Variance], float]:
    """Of each column of g, and the effective number of clusters behind the first.

    The arrays are sums by cluster: of the nodes' weights in the fit, of g, and of g for a residual
    of 1 everywhere. The fit pulls a large cluster's residuals towards zero, which is undone as in
    Bell and McCaffrey's CR2. The degrees of freedom are the larger of two cautious counts:
    Satterthwaite's for noise that a cluster wholly shares, and the effective number of clusters in
    the variance that was found.
    """
    z, count = clusters.z, clusters.sizes.sum()
    arms = np.stack([z < 0, z > 0]) * weights
    leverage = (arms / np.maximum(arms.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
    scores = clusters.scores(g / np.sqrt(np.maximum(1 - leverage, 1 / count))[:, None])
    shared = (g_of_ones * z[:, None]) ** 2
    satterthwaite = shared.sum(axis=0) ** 2 / np.maximum((shared**2).sum(axis=0), 1e-300)
    most = count - np.count_nonzero(clusters.sizes) - 1
    dofs = np.minimum(np.maximum(satterthwaite, scores.units), most)
    return list(map(Variance, scores.variances(), dofs)), min(satterthwaite[0], scores.units[0])
