"""One build of a store: from the inputs to its files and its manifest."""

import uuid
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..arrays.blocks import BlockArray
from ..arrays.passes import Passes
from ..chunking import chunk_bounds
from ..errors import InputError, quoted
from ..files import Location
from ..linalg.graph import GraphOperators
from ..runtime.executor import Executor
from ..runtime.scratch import require_disk
from ..sources.table import Table
from ..store.cache import Cache
from ..store.manifest import (
    FINGERPRINT_LENGTH,
    FORMAT_VERSION,
    Manifest,
    fingerprint,
)
from ..store.segments import Segments
from ..store.steps import Step
from ..version import __version__
from .edges.loading import load_edges
from .edges.rows import EdgeFeed
from .inputs.opening import NodeInput, Opener, endpoint_inputs
from .inputs.whole_graphs import as_tables, open_edges
from .join.columns import better_id
from .join.edges import Joined
from .nodes.loading import load_nodes, measure_nodes
from .nodes.parts import RepeatedId
from .options import ReadOptions
from .rounds.running import Ingest

_SALTS = 8  # a billion text ids collide under one salt with probability 0.03
_DEGREE_CLASSES = 41  # powers of two, up to a degree of 10¹²
_EDGE_WORD_BYTES = 24  # on disk at the peak: twice 8 in the spills, and twice 4 in the store


@dataclass(frozen=True)
class Tables:
    """All that a build reads."""

    edges: Table
    feed: EdgeFeed
    nodes: list[NodeInput]
    derived: bool  # the nodes are the ends of the edges
    opener: Opener

    @property
    def unread(self) -> list[str]:
        """The columns of the node tables that were not asked for."""
        inputs = [] if self.derived else self.nodes
        return [name for each in inputs for name in each.unread]

    def recipe(self) -> str:
        """Equal for two sets of tables only if they would build the same store."""
        if not self.opener.repeatable:
            return uuid.uuid4().hex[:FINGERPRINT_LENGTH]
        nodes = [(n.table.stamps, n.feed.id, n.feed.stored, sorted(n.labels)) for n in self.nodes]
        return fingerprint(
            [__version__, FORMAT_VERSION, self.edges.stamps, asdict(self.feed), nodes]
        )


def open_tables(
    executor: Executor, edges: Any, nodes: Any, target_nodes: Any, reading: ReadOptions
) -> Tables:
    opener = Opener(executor, reading)
    if nodes is None and target_nodes is not None:
        raise InputError("target_nodes needs nodes as well: the table of the edges' sources.")
    table, directed = open_edges(opener, edges), reading.directed
    own = None if nodes is None else opener.table(nodes, "the node table", False)
    if not isinstance(table, Table):
        directed = table.directed if directed is None else directed
        table, own = as_tables(opener, table, own, both_ways=not directed and target_nodes is None)
    table, feed = opener.edge_feed(table, bool(directed), target_nodes is not None)
    if own is None:
        return Tables(table, feed, endpoint_inputs(table, feed), True, opener)
    targets = (
        None if target_nodes is None else opener.table(target_nodes, "the target nodes", False)
    )
    ends = [(feed.source,), (feed.target,)] if targets else [(), ()]
    return Tables(table, feed, opener.node_inputs([own, targets], ends), False, opener)


def _degree_summary(degrees: np.ndarray) -> tuple[np.ndarray, float, list[int]]:
    whole = degrees[:, 0]
    classes = np.bincount(np.frexp(whole)[1], minlength=_DEGREE_CLASSES)
    return classes, whole.sum(), [int(whole.max())]


def _describe_degrees(passes: Passes, degrees: BlockArray) -> dict[str, Any]:
    """This also leaves the degrees in the store's cache, for the tests to come."""
    classes, total, largest = passes.reduce("count degrees", _degree_summary, degrees)
    counts = np.trim_zeros(classes, "b").tolist()
    return {"pairs": int(total) // 2, "max": max(largest), "classes": counts}


def build_store(first: Ingest, tables: Tables, build: Location, recipe: str) -> Manifest:
    """`first` is the ingest under the first salt, with the folder for the work of all."""
    first = first.reading(
        (tables.edges, tables.feed.columns), *(each.read for each in tables.nodes)
    )
    executor, resumable = first.executor, first.resumable
    for salt in range(_SALTS):
        ingest = replace(first, work=first.work / str(salt), salt=salt)
        measured = measure_nodes(ingest, tables.nodes)
        rows = ingest.measure("measure edges", [(tables.edges, tables.feed.columns)])[:, 0]
        if not rows.any():
            raise InputError(f"{tables.edges.label} has no edges.")
        if not measured[:, 0].any():
            raise InputError(f"{tables.nodes[0].table.label} has no nodes.")
        need = _EDGE_WORD_BYTES * (1 + tables.feed.extras) * rows.sum() + measured[:, 1].sum()
        spent = sum(build.sizes().values()) if resumable and build.local else 0
        require_disk(build, need - spent, "the store" if resumable else "scratch")
        try:
            nodes = load_nodes(ingest, tables.nodes, measured, build / "nodes")
        except RepeatedId as error:
            raise InputError(
                f"{error} {better_id(tables.edges, tables.feed, tables.nodes[0])}".strip()
            ) from None
        if nodes is not None and not nodes.layer.bounds[-1]:
            raise InputError(
                f"No row of {tables.nodes[0].table.label} has an id in column {quoted(tables.nodes[0].feed.id)}."
            )
        if nodes is not None:
            break
    else:
        raise RuntimeError("Node ids collided under every salt of the hash.")
    edges = load_edges(ingest, tables.edges, tables.feed, rows, nodes, build / "edges")
    stored = Segments(
        folder=build / "edges",
        bounds=chunk_bounds(nodes.layer.bounds[-1]),
        tagged=tables.feed.tagged,
        weighted=tables.feed.weight is not None,
        digest=edges.index,
    )
    passes = Passes(executor, stored.bounds[-1])
    degrees = GraphOperators(passes, stored, Cache(build)).degree(Step()) if edges.edges else None
    joined = Joined(
        table=tables.edges,
        feed=tables.feed,
        inputs=tables.nodes,
        nodes=nodes,
        edges=edges,
        salt=salt,
    )
    mismatches = joined.judge(passes, degrees)
    assert degrees is not None  # without edges, the judgement has raised
    read = [tables.edges, *(each.table for each in tables.nodes)]
    dropped = edges.dropped | ({} if tables.derived else nodes.dropped)
    return Manifest(
        build=build.name,
        recipe=recipe,
        written_by=__version__,
        salt=salt,
        nodes=nodes.layer.bounds[-1],
        target_nodes=nodes.targets,
        edges=edges.edges,
        directed=tables.feed.directed,
        weighted=stored.weighted,
        relations=edges.relations,
        edge_where=tables.feed.where,
        id=[] if tables.derived else [each.feed.id for each in tables.nodes],
        columns=nodes.columns,
        unusable={name: why for each in tables.nodes for name, why in each.unusable.items()}
        | nodes.unusable,
        part_bounds=list(nodes.layer.bounds),
        block_bounds=list(stored.bounds),
        edge_index=edges.index,
        had_storage_options=bool(executor.execution.storage_options),
        degrees=_describe_degrees(passes, degrees),
        dropped={reason: count for reason, count in dropped.items() if count},
        warnings=[
            *mismatches,
            *dict.fromkeys(n for table in read for n in table.warnings),
            *nodes.warnings,
        ],
        unread=tables.unread,
        inputs={name: list(stamp) for name, stamp in tables.opener.stamps.items()},
        input_folders=tables.opener.folders,
    )
