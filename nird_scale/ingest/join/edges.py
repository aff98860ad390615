"""Judges how well the edges of a new build met its nodes."""

from dataclasses import dataclass

from ...arrays.blocks import BlockArray
from ...arrays.passes import Passes
from ...errors import InputError, listed, quoted
from ...phrases import left_out, percent
from ...sources.table import Table
from ...warning import CodedWarning
from ..edges.loading import LoadedEdges
from ..edges.rows import EdgeFeed
from ..inputs.opening import NodeInput
from ..nodes.loading import LoadedNodes
from .columns import better_id, rival_id, strangers_of
from .ids import MANY_LOST, Join, poor_join

_MOST_UNKNOWN = 0.5  # of the endpoints; more means that the wrong columns were joined


@dataclass(frozen=True, kw_only=True)
class Joined:
    table: Table
    feed: EdgeFeed
    inputs: list[NodeInput]
    nodes: LoadedNodes
    edges: LoadedEdges
    salt: int

    def _strangers(self, of_targets: bool) -> list[str]:
        ends = zip((self.feed.source, self.feed.target), self.edges.strangers)
        chosen = [list(ends)[of_targets]] if self.feed.two_kinds else ends
        found = (strangers_of(self.table, *each, self.salt, of_targets) for each in chosen)
        return list(dict.fromkeys(each for some in found for each in some))

    def _causes(self, passes: Passes, degrees: BlockArray | None) -> tuple[list[str], list[str]]:
        """Sentences on why some endpoints are no nodes, and some of those endpoints."""
        causes, examples = list[str](), list[str]()
        for each in self.inputs:
            name, strangers = each.feed.stored[each.feed.id], self._strangers(each.feed.is_target)
            join = Join(
                passes=passes,
                nodes=self.nodes.layer,
                salt=self.salt,
                of_targets=each.feed.is_target,
                numbers=name if self.nodes.columns[name].type == "integer" else None,
                met=degrees,
                theirs=self.table.label,
                ours=each.table.label,
            )
            causes += filter(None, [join.explain(strangers)])
            examples += strangers
        return causes, examples

    def _better_ids(self) -> list[str]:
        return list(filter(None, (better_id(self.table, self.feed, each) for each in self.inputs)))

    def judge(self, passes: Passes, degrees: BlockArray | None) -> list[CodedWarning]:
        """Warnings. It raises if most endpoints are no nodes, or if no edge is left."""
        edges, first = self.edges, self.inputs[0]
        causes, examples = self._causes(passes, degrees) if edges.lost_share else ([], [])
        such_as = f", such as {listed(examples[:3])}," if examples else ""
        if edges.unknown_share > _MOST_UNKNOWN or (edges.unknown_share and not edges.edges):
            advice = self._better_ids() or [f"It seems that {cause}" for cause in causes]
            raise InputError(
                f"{edges.unknown_share:.0%} of the endpoints in {self.table.label}{such_as} are not "
                f"in column {quoted(first.feed.id)} of {first.table.label}. "
                + (
                    " ".join(advice)
                    or "Check source, target and id. If the node table covers only part of the "
                    "graph, list every node in it and leave the unknown values empty."
                )
            )
        if not edges.edges:
            reasons = left_out({why: count for why, count in edges.dropped.items() if count})
            raise InputError(
                f"No edges are left of {self.table.label} after leaving out {reasons}."
            )
        if edges.lost_share > MANY_LOST:
            lost = (
                f"{percent(edges.lost_share)} of the edges were left out, because an end of each"
                f"{such_as} is not in {first.table.label}."
            )
            remedy = (
                "If it covers only part of the graph, list every node and leave the values empty."
            )
            causes = [
                " ".join([lost, *(self._better_ids() or ([] if causes else [remedy]))]),
                *causes,
            ]
        causes += filter(None, (rival_id(self.table, self.feed, each) for each in self.inputs))
        return list(map(poor_join, causes))
