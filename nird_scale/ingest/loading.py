"""The passes that load node tables and edge tables, each sized to the memory budget."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ..arrays.files import CHUNK_ROWS, FileArray
from ..errors import InputError, quoted
from ..files import Location
from ..runtime.runner import Runner
from ..runtime.tasks import Call, add
from ..sources.cells import TYPE_NAMES, CellFormat, Evidence, decide
from ..sources.table import Table
from ..store.manifest import Column
from ..store.nodes import Layer
from ..store.tiles import Tiles
from . import build_edges, build_nodes
from .build_edges import EdgeFeed, TilePlan
from .build_nodes import FINEST, NodePlan
from .inputs import NodeInput
from .spills import Runs

_LARGEST_TASK = 256_000_000  # more brings no speed, and a store must suit smaller machines too
_NODE_COPIES = 12  # peak bytes for each byte of a node batch or part
_EDGE_COPIES = 16
_CELL_EDGE_BYTES = 24  # for each word of an edge in a cell
_CELL_NODE_BYTES = 130  # for each node along one side of a cell
_BLOCK_NODE_BYTES = 700  # what a product needs for each node of a block, at a usual width
_CACHE_BLOCKS = 64  # beyond this, smaller blocks cost more in cell_format than they save in cache


def _power_of_two(least: float) -> int:
    return 1 << max(math.ceil(math.log2(max(least, 1))), 0)


def _remembered(call: Call, receipt: Location) -> Any:
    """Run a task unless an earlier, interrupted run has left its receipt."""
    if receipt.exists():
        return receipt.read_json()
    result = call()
    receipt.write_json(result)
    return result


def _tidily(call: Call) -> Any:
    """Arrow's allocator keeps what was freed, which NumPy's could not then use."""
    try:
        return call()
    finally:
        pa.default_memory_pool().release_unused()


@dataclass(frozen=True)
class Ingest:
    runner: Runner
    work: Location  # for spills and receipts
    salt: int
    resumable: bool = False

    @property
    def task_bytes(self) -> int:
        return task_bytes(self.runner)

    def run(self, name: str, calls: Sequence[Call]) -> list[Any]:
        if self.resumable:
            folder = self.work / "done" / name.replace(" ", "-")
            calls = [partial(_remembered, call, folder / str(i)) for i, call in enumerate(calls)]
        return self.runner.map(name, [partial(_tidily, call) for call in calls], self.task_bytes)

    def measure(self, name: str, tables: Sequence[tuple[Table, list[str]]]) -> tuple[int, int]:
        """About how many rows and bytes these columns of these tables come to."""
        calls = [partial(piece.measure, names) for table, names in tables for piece in table.pieces]
        return add((0, 0), *map(tuple, self.run(name, calls)))


def task_bytes(runner: Runner) -> int:
    return min(runner.budget.task, _LARGEST_TASK)


@dataclass(frozen=True)
class LoadedNodes:
    layer: Layer
    keys: FileArray
    columns: dict[str, Column]
    targets: int
    ranges: np.ndarray  # how many nodes there are in each of the finest key ranges
    dropped: dict[str, int]
    notes: list[str]


def measure_nodes(ingest: Ingest, inputs: Sequence[NodeInput]) -> tuple[int, int]:
    tables = [(each.table, list(each.feed.stored)) for each in inputs]
    rows, size = ingest.measure("measure nodes", tables)
    return rows, size + 16 * rows


def _looks_like_codes(parts: list[list[int] | None]) -> bool:
    """A few whole numbers in a row, each on several nodes, may well be names of groups."""
    if any(part is None for part in parts):
        return False
    values = {value for part in parts for value in part or []}
    return 3 <= len(values) <= 64 and max(values) - min(values) < 2 * len(values)


def load_nodes(
    ingest: Ingest,
    inputs: Sequence[NodeInput],
    measured: tuple[int, int],
    out: Location,
    onto: Layer | None = None,
) -> LoadedNodes | None:
    """Write node parts, lined up with `onto` if given. None if two ids collided on one key."""
    rows, size = measured
    if onto:
        rows, size = max(rows, onto.bounds[-1]), size * max(onto.bounds[-1] // max(rows, 1), 1)
    batch = min(ingest.task_bytes // _NODE_COPIES, 16 << 20)
    parts = _power_of_two(max(size / batch, rows / (2 * CHUNK_ROWS)))
    spills = ingest.work / "node-spills"
    pieces = [(piece, each.feed) for each in inputs for piece in each.table.pieces]
    spill = build_nodes.spill_nodes
    spilled = ingest.run(
        "read nodes",
        [partial(spill, *p, ingest.salt, parts, batch, spills, i) for i, p in enumerate(pieces)],
    )
    owners = {name: each for each in inputs for name in each.feed.stored.values()}
    ids = list(dict.fromkeys(each.feed.stored[each.feed.id] for each in inputs))
    decided = {}
    for name, owner in owners.items():
        seen = add(
            Evidence(), *(Evidence(*s["evidence"][name]) for s in spilled if name in s["evidence"])
        )
        if name in ids:
            seen = Evidence(seen.formats & CellFormat.INTEGER)
        decided[name] = decide(seen, owner.table.semicolons)
    untyped = {each.feed.stored.get(name, "") for each in inputs for name in each.feed.untyped}
    plan = NodePlan(
        formats={name: int(cell_format) for name, (cell_format, _) in decided.items()},
        untyped=frozenset(untyped),
        ids=ids,
        label=" and ".join(dict.fromkeys(each.table.label for each in inputs)),
        salt=ingest.salt,
        parts=parts,
        out=out,
        keys=None if onto else FileArray(ingest.work / "keys", range(parts + 1), 1, "uint64"),
        onto=onto,
    )
    runs = Runs(spills, [each["runs"] for each in spilled])
    done = ingest.run(
        "sort nodes", [partial(build_nodes.sort_nodes, runs, plan, p) for p in range(parts)]
    )
    spills.remove()
    if None in done:
        return None
    bounds = np.cumsum([0] + [part["rows"] for part in done]).tolist()
    targets = sum(part["targets"] for part in done)
    columns = {}
    for name, (cell_format, doubt) in decided.items():
        type_name, owner = TYPE_NAMES[cell_format], owners[name]
        declared = name in owner.labels
        present = sum(part["present"][name] for part in done)
        codes = _looks_like_codes([part["codes"][name] for part in done])
        columns[name] = Column(
            type_name,
            kind="label" if declared or type_name in ("text", "boolean") else "number",
            missing=(targets if owner.feed.is_target else bounds[-1] - targets) - present,
            of_targets=owner.feed.is_target,
            doubt="" if declared else doubt,
            looks_like_codes=codes and not declared and name not in ids,
        )
    ranges = np.zeros(FINEST, np.int64)
    for part in done:
        ranges[part["ranges"][0]] += np.array(part["ranges"][1], np.int64)
    dropped = {
        "blank_ids": sum(each["blank"] for each in spilled),
        "repeated_nodes": sum(part["repeated"] for part in done),
        "unknown_ids": sum(part["unknown"] for part in done),
    }
    keys = FileArray(ingest.work / "keys", bounds, 1, "uint64")
    notes = [
        f"The last row of {plan.label} has the id {quoted(total)} and was read as a node. If it "
        "is a summary, delete it."
        for each in spilled
        for total in each["totals"]
    ]
    return LoadedNodes(Layer(out, bounds), keys, columns, targets, ranges, dropped, notes[:1])


@dataclass(frozen=True)
class LoadedEdges:
    tiles: Tiles
    edges: int
    relations: dict[str, int]
    dropped: dict[str, int]
    unknown_share: float  # of the endpoints


def _grid(nodes: int, edges: int, words: int, task: int) -> tuple[int, int]:
    """How many cells, and how many blocks, lie along one side of the adjacency matrix."""
    cell_edges = min(task / 2 / (_CELL_EDGE_BYTES * words), 1 << 20)
    grid = _power_of_two(
        max(math.sqrt(2 * edges / cell_edges), nodes * _CELL_NODE_BYTES / (task / 2))
    )
    if edges <= cell_edges and grid == 2 and nodes <= CHUNK_ROWS:
        grid = 1
    blocks = max(
        grid,
        min(_power_of_two(nodes / CHUNK_ROWS), _CACHE_BLOCKS),
        _power_of_two(nodes * _BLOCK_NODE_BYTES / task / 4),
    )
    if blocks > FINEST:
        raise InputError(
            f"{nodes:,} nodes and {edges:,} edges are too many for this memory budget. Set memory "
            f"to at least {blocks // FINEST} times as much."
        )
    return grid, blocks


def load_edges(
    ingest: Ingest, table: Table, feed: EdgeFeed, rows: int, nodes: LoadedNodes, out: Location
) -> LoadedEdges:
    grid, blocks = _grid(nodes.layer.bounds[-1], rows, feed.words, ingest.task_bytes)
    bounds = np.cumsum([0, *nodes.ranges.reshape(blocks, -1).sum(axis=1)]).tolist()
    spills, batch = ingest.work / "edge-spills", min(ingest.task_bytes // _EDGE_COPIES, 16 << 20)
    spill = build_edges.spill_edges
    spilled = ingest.run(
        "read edges",
        [
            partial(spill, p, feed, ingest.salt, grid, batch, spills, i)
            for i, p in enumerate(table.pieces)
        ],
    )
    tags = dict(sorted({k: v for each in spilled for k, v in each["relations"].items()}.items()))
    if len(tags) > build_edges.MAX_RELATIONS:
        raise build_edges.too_many_relations(str(feed.relation))
    plan = TilePlan(feed, nodes.keys, bounds, grid, 2 * rows // grid**2, list(tags.values()), out)
    runs = Runs(spills, [each["runs"] for each in spilled])
    cells = [(low, high) for low in range(grid) for high in range(low, grid)]
    built = ingest.run(
        "build tiles", [partial(build_edges.build_tiles, runs, plan, *c) for c in cells]
    )
    spills.remove()
    edges, repeated, unknown, unknown_ends = (
        sum(cell[key] for cell in built)
        for key in ("edges", "repeated", "unknown_edges", "unknown_ends")
    )
    by_relation = np.sum([cell["by_relation"] for cell in built], axis=0, dtype=int).tolist()
    dropped = add(*(each["dropped"] for each in spilled))
    largest = max(cell["largest"] for cell in built)
    return LoadedEdges(
        Tiles(out, bounds, feed.tagged, feed.weight is not None, largest),
        edges,
        dict(zip(tags, by_relation)),
        dropped | {"unknown_endpoints": unknown, "repeated_edges": repeated},
        unknown_ends / max(2 * (edges + repeated + unknown), 1),
    )
