"""Graphs on which the network null is rough."""

from ..selection import Selection
from ..workspace import Workspace
from . import REJECTED_BELOW

_SMALL_GRAPH = 500  # tested nodes, below which the covariance is too noisy to find weak effects
_DENSE = 0.1  # the share of all nodes that the average node is linked to


def about_network(work: Workspace, nodes: Selection, *, degenerate: bool) -> list[str]:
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
    if degenerate:
        warnings.append(
            "The graph has only a handful of distinct neighbourhoods, as stars and cliques do, so "
            "the network null may be unable to show any dependence. If neighbours do not resemble "
            "each other, use null='permutation' with one side a node's own column."
        )
    return warnings


def about_groups(pvalue: float) -> list[str]:
    """For a dependence that is no larger than a few hidden groups could make it."""
    if pvalue > REJECTED_BELOW:
        return []
    return [
        "Both x and y cluster in the graph, and a few groups that affect both could explain a "
        "dependence of this size without any effect of neighbours. Add the label of any "
        "communities, regions or other groups that you know of to given, or randomise x."
    ]
