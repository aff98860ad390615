"""Graphs on which the network null is rough."""

from ...warning import Doubt
from ..selection import Selection
from ..workspace import Workspace
from . import REJECTED_BELOW

_SMALL_GRAPH = 500  # tested nodes, below which the covariance is too noisy to find weak effects
_DENSE = 0.1  # the share of all nodes that the average node is linked to


def about_network(work: Workspace, nodes: Selection, *, degenerate: bool) -> list[Doubt]:
    doubts, manifest = [], work.stored.manifest
    if nodes.count < _SMALL_GRAPH:
        doubts.append(Doubt("small_graph", nodes=nodes.count))
    if (density := 2 * manifest.degrees["pairs"] / manifest.nodes**2) > _DENSE:
        doubts.append(Doubt("dense_graph", density=density))
    if degenerate:
        doubts.append(Doubt("few_neighborhoods"))
    return doubts


def about_groups(pvalue: float) -> list[Doubt]:
    """For a dependence that is no larger than a few hidden groups could make it."""
    return [Doubt("hidden_groups")] if pvalue <= REJECTED_BELOW else []
