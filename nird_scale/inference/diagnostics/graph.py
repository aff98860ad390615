"""Graphs on which the network null is rough."""

from ...stats.network import LONG_WALKS, Covariance
from ..selection import Selection
from ..workspace import Workspace

_SMALL_GRAPH = 500  # tested nodes, below which the covariance is too noisy to find weak effects
_DENSE = 0.1  # the share of all nodes that the average node is linked to
_STILL_GROWING = 1.4  # what the longest walk may add to tr Σ without a warning


def about_network(work: Workspace, nodes: Selection, estimate: Covariance) -> list[str]:
    warnings, manifest = [], work.stored.manifest
    if nodes.count < _SMALL_GRAPH:
        warnings.append(
            f"{nodes.count} nodes are too few for the network null to be precise: on a small graph "
            "it misses weak effects. If neighbours do not resemble each other, use null='permutation'."
        )
    if (density := 2 * manifest.degrees["pairs"] / manifest.nodes**2) > _DENSE:
        warnings.append(
            f"The graph is too dense for the network null: the average node is linked to "
            f"{density:.0%} of all nodes, so few neighbourhoods are independent. Keep the "
            "strongest ties only, or treat the p-value as rough."
        )
    if estimate.degenerate:
        warnings.append(
            "The graph has only a handful of distinct neighbourhoods, as stars and cliques do, so "
            "the network null may be unable to show any dependence. If neighbours do not resemble "
            "each other, use null='permutation' with one side a node's own column."
        )
    inflations = estimate.inflations
    if len(inflations) > len(LONG_WALKS) and inflations[-1] > _STILL_GROWING * inflations[-2]:
        warnings.append(
            "Both sides vary over whole regions of the graph, further than the network null can "
            "measure, so the p-value may be too small. If you know the communities or regions, "
            "add their label to given."
        )
    return warnings
