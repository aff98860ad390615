"""Adds the columns of a new node table to a prepared graph, by id."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays.blocks import BlockArray, Reader
from ..arrays.passes import Passes
from ..errors import InputError, matching_name, quoted
from ..query.plan import Resolver
from ..runtime.executor import Executor, start
from ..runtime.options import ExecutionOptions
from ..store.keys import KEY
from ..store.nodes import Layer
from ..store.stored import StoredGraph
from ..views.losses import POOR_MATCH
from .inputs import NodeInput, Opener
from .job import Ingest
from .mismatch import MANY_LOST, Join
from .nodes import LoadedNodes, load_nodes, measure_nodes
from .options import ReadOptions


def _has_row(layer: Layer, start: int, stop: int) -> np.ndarray:
    return layer.read(KEY, start, stop).is_valid().to_numpy(zero_copy_only=False)[:, None]


def _cause(
    executor: Executor, stored: StoredGraph, table: NodeInput, loaded: LoadedNodes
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


def _judge(
    executor: Executor, stored: StoredGraph, inputs: list[NodeInput], loaded: LoadedNodes
) -> list[str]:
    """Warnings. A table may cover part of the graph, or far more than the graph, but not neither."""
    matched, unknown = loaded.matched, loaded.dropped["unknown_ids"]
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
    return [f"{POOR_MATCH}: {cause}" for cause in causes]


def attach(
    stored: StoredGraph,
    nodes: Any,
    *,
    target_nodes: Any = None,
    reading: ReadOptions,
    execution: ExecutionOptions,
) -> StoredGraph:
    manifest, execution = stored.manifest, stored.execution.overridden(execution)
    if nodes is None and target_nodes is None:
        raise InputError("with_attributes needs a table of node attributes.")
    if target_nodes is not None and not manifest.target_nodes:
        raise InputError("This graph has one kind of node, so it takes no target_nodes.")
    own = execution.new_scratch()
    with start(execution) as executor:
        executor.require_shared(stored.places(), "the store", "Put the store on")
        opener = Opener(executor, reading)
        tables = [
            None if table is None else opener.table(table, "the added table", is_edges=False)
            for table in (nodes, target_nodes)
        ]
        taken = [name for name, column in stored.columns.items() if not column.of_targets]
        inputs = opener.node_inputs(tables, [tuple(manifest.id[:1]), tuple(manifest.id[1:])], taken)
        ingest = Ingest.of(executor, executor.scratch.folder, manifest.salt)
        loaded = load_nodes(ingest, inputs, measure_nodes(ingest, inputs), own.folder, stored.base)
        if loaded is None:
            raise InputError(
                f"Two ids of {inputs[0].table.label} have one hash. Pass it to read_graph as the "
                "node table."
            )
        mismatches = _judge(executor, stored, inputs, loaded)
    ids = {each.feed.stored[each.feed.id] for each in inputs}
    added = {}
    for name, column in loaded.columns.items():
        if name in ids:
            continue
        if (old := stored.columns.get(name)) and old.of_targets and not column.of_targets:
            raise InputError(
                f"{quoted(name)} is already a column of the target nodes. Pass the table as "
                "target_nodes to replace it, or else rename it."
            )
        if not old and (twin := matching_name(name, stored.columns)) != name:
            mismatches.append(
                f"The new column {quoted(name)} did not replace {quoted(twin)}, since their names "
                "differ in case. The graph now has both."
            )
        if old and old.kind == "label" and old.type == column.type:  # it was declared categorical
            column = replace(column, kind="label", looks_like_codes=False)
        size = stored.manifest.nodes_of_kind(column.of_targets)
        counted = loaded.targets if column.of_targets else manifest.nodes - loaded.targets
        added[name] = replace(column, missing=column.missing + size - counted), loaded.layer
    return replace(
        stored.with_layers(added, own),
        execution=execution,
        unread=[*stored.unread, *(name for each in inputs for name in each.unread)],
        inputs=stored.inputs | {name: list(stamp) for name, stamp in opener.stamps.items()},
        notes=[
            *stored.notes,
            *mismatches,
            *(note for each in inputs for note in each.table.notes),
            *loaded.notes,
        ],
        dropped=stored.dropped | {f"attached_{why}": n for why, n in loaded.dropped.items() if n},
    )
