"""Adds the columns of a new node table to a prepared graph, by id."""

from dataclasses import replace
from typing import Any

from ..errors import InputError, matching_name, quoted
from ..runtime.executor import start
from ..runtime.options import ExecutionOptions
from ..store.stored import StoredGraph
from ..warning import CodedWarning
from .inputs.opening import Opener
from .join.added import Meeting, judge_added
from .nodes.loading import load_nodes, measure_nodes
from .options import ReadOptions
from .rounds.running import Ingest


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
    with start(execution, stored.store) as executor:
        executor.require_shared(stored.places(), "the store", "Put the store on")
        own = executor.new_shared_scratch("An added table lies there, if the store is read-only.")
        opener = Opener(executor, reading)
        tables = [
            None if table is None else opener.table(table, "the added table", is_edges=False)
            for table in (nodes, target_nodes)
        ]
        taken = [name for name, column in stored.columns.items() if not column.of_targets]
        inputs = opener.node_inputs(tables, [tuple(manifest.id[:1]), tuple(manifest.id[1:])], taken)
        ingest = Ingest.of(executor, executor.shared_scratch.folder, manifest.salt)
        ingest = ingest.reading(*(each.read for each in inputs))
        loaded = load_nodes(ingest, inputs, measure_nodes(ingest, inputs), own.folder, stored.base)
        if loaded is None:
            raise InputError(
                f"Two ids of {inputs[0].table.label} have one hash. Pass it to read_graph as the "
                "node table."
            )
        met = Meeting(loaded.layer, loaded.matched, loaded.dropped["unknown_ids"], loaded.strangers)
        mismatches = judge_added(executor, stored, inputs, met)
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
                CodedWarning(
                    "twin_columns",
                    f"The new column {quoted(name)} did not replace {quoted(twin)}, since their names "
                    "differ in case. The graph now has both.",
                )
            )
        if old and old.kind == "label" and old.type == column.type:  # it was declared categorical
            column = replace(column, kind="label", looks_like_codes=False)
        if old and old.length and column.length and old.length != column.length:
            change = f"its vectors have {column.length} numbers, and those that it replaced had {old.length}"
            column = replace(column, doubt="; also, ".join(filter(None, [change, column.doubt])))
        size = stored.manifest.nodes_of_kind(column.of_targets)
        counted = loaded.targets if column.of_targets else manifest.nodes - loaded.targets
        added[name] = replace(column, missing=column.missing + size - counted), loaded.layer
    unusable = {name: why for each in inputs for name, why in each.unusable.items()}
    unusable |= loaded.unusable
    # Otherwise the old values would pass for the new.
    if clashing := [name for name in loaded.unusable if name in stored.columns]:
        raise InputError(
            f"Column {quoted(clashing[0])} cannot be replaced: {unusable[clashing[0]]}."
        )
    return replace(
        stored.with_layers(added, own),
        manifest=replace(manifest, unusable=manifest.unusable | unusable),
        execution=execution,
        unread=[*stored.unread, *(name for each in inputs for name in each.unread)],
        inputs=stored.inputs | {name: list(stamp) for name, stamp in opener.stamps.items()},
        warnings=[
            *stored.warnings,
            *mismatches,
            *(warning for each in inputs for warning in each.table.warnings),
            *loaded.warnings,
        ],
        dropped=stored.dropped | {f"attached_{why}": n for why, n in loaded.dropped.items() if n},
    )
