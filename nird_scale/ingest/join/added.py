"""Judges how well a new node table met the nodes of a prepared graph."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays.blocks import BlockArray, Reader
from ...arrays.passes import Passes
from ...errors import InputError, quoted
from ...query.plan import Resolver
from ...runtime.executor import Executor
from ...store.keys import KEY
from ...store.nodes import Layer
from ...store.stored import StoredGraph
from ...warning import CodedWarning
from ..inputs.opening import NodeInput
from .ids import MANY_LOST, Join, poor_join


class Meeting(NamedTuple):
    """Of a table's ids with the graph's."""

    layer: Layer  # its keys are null for the nodes without a row
    matched: int
    unknown: int
    strangers: list[list[str]]  # for each kind of node, some of the unknown ids


def _has_row(layer: Layer, start: int, stop: int) -> np.ndarray:
    return layer.read(KEY, start, stop).is_valid().to_numpy(zero_copy_only=False)[:, None]


def _cause(
    executor: Executor, stored: StoredGraph, table: NodeInput, loaded: Meeting
) -> str | None:
    of_targets, rows = table.feed.is_target, stored.manifest.nodes
    name = (stored.manifest.id or ["id"])[-of_targets]
    name = Resolver(stored, of_targets).column(name, of_targets)
    is_number = stored.columns[name].type == "integer" and stored.layers[name] == stored.base
    return Join(
        passes=Passes(executor, rows),
        nodes=stored.base,
        salt=stored.manifest.salt,
        of_targets=of_targets,
        numbers=name if is_number else None,
        met=BlockArray(Reader(partial(_has_row, loaded.layer)), rows, 1, bool),
        theirs=table.table.label,
        ours="the graph",
    ).explain(loaded.strangers[of_targets])


def judge_added(
    executor: Executor, stored: StoredGraph, inputs: list[NodeInput], loaded: Meeting
) -> list[CodedWarning]:
    """Warnings. A table may cover part of the graph, or far more than the graph, but not neither."""
    matched, unknown = loaded.matched, loaded.unknown
    size = sum(stored.manifest.nodes_of_kind(each.feed.is_target) for each in inputs)
    found = (_cause(executor, stored, each, loaded) for each in inputs if matched < size)
    causes, first = list(filter(None, found)), inputs[0]
    if not matched or (unknown > matched and 2 * matched < size):
        raise InputError(
            f"Only {matched:,} of the {matched + unknown:,} ids in column {quoted(first.feed.id)} of "
            f"{first.table.label} are nodes of the graph. "
            + (
                f"It seems that {causes[0]}"
                if causes
                else "Set id to the column that holds the node ids."
            )
        )
    if not causes and min(unknown, size - matched) > MANY_LOST * size:
        causes = [
            f"{size - matched:,} nodes have no row in {first.table.label}, while {unknown:,} of its "
            "rows are not nodes. Check that both use the same ids."
        ]
    return list(map(poor_join, causes))
