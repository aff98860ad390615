"""Checks that the edges and the nodes were joined on the right columns."""

import numpy as np

from ..errors import InputError, quoted
from ..sources.table import Table
from ..store.keys import column_keys
from .edge_rows import EdgeFeed
from .inputs import NodeInput

# The search only words a message, so it is bounded: a few seconds on any table.
_SAMPLED_ENDS = 2000  # of each column of ends
_CANDIDATES = 200  # columns of the node table
_SEARCH_BATCH = 1 << 23  # bytes
_SEARCHED_BATCHES = 64  # half a gigabyte in all
_CLEARLY_BETTER = 1.2  # times as many matches as the id column has


def better_id(edges: Table, feed: EdgeFeed, nodes: NodeInput) -> str:
    """A sentence on the node column that matches the edges better than the id does, if any."""
    ends = [feed.source, feed.target]
    if feed.two_kinds:
        ends = [ends[nodes.feed.is_target]]
    if (head := edges.head(ends)) is None:
        return ""
    wanted = np.unique(
        np.concatenate([column_keys(head[end], 0, end)[0][:_SAMPLED_ENDS] for end in ends])
    )
    names = [name for name in nodes.table.names if name not in nodes.table.unusable][:_CANDIDATES]
    found = {name: np.zeros(len(wanted), bool) for name in dict.fromkeys([nodes.feed.id, *names])}
    batches = (b for piece in nodes.table.pieces for b in piece.batches(list(found), _SEARCH_BATCH))
    for _, batch in zip(range(_SEARCHED_BATCHES), batches):
        for name in list(found):
            try:
                found[name] |= np.isin(wanted, column_keys(batch[name], 0, name)[0], kind="sort")
            except InputError:
                del found[name]
    best = max(found, key=lambda name: found[name].sum())
    if (
        best == nodes.feed.id
        or found[best].sum() < _CLEARLY_BETTER * found[nodes.feed.id].sum() + 1
    ):
        return ""
    return (
        f"Column {quoted(best)} of {nodes.table.label} matches the edges better than "
        f"{quoted(nodes.feed.id)}: set id={quoted(best)} (--id {best})."
    )
