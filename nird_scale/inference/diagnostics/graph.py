"""Graphs on which the network null is rough."""

from ...warning import Doubt
from .. import policy
from ..selection import Selection
from ..workspace import Workspace


def about_network(work: Workspace, nodes: Selection, neighbourhoods: float) -> list[Doubt]:
    doubts, manifest = [], work.stored.manifest
    if nodes.count < policy.NETWORK_FROM / 2:
        doubts.append(Doubt("small_graph", nodes=nodes.count))
    if (density := 2 * manifest.degrees["pairs"] / manifest.nodes**2) > policy.DENSE:
        doubts.append(Doubt("dense_graph", density=density))
    if neighbourhoods < policy.LEAST_NEIGHBOURHOODS:
        doubts.append(Doubt("few_neighborhoods"))
    return doubts
