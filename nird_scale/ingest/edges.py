"""The passes that load an edge table, sized to the memory budget."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..chunking import CHUNK_ROWS
from ..errors import InputError
from ..files import Location
from ..runtime.tasks import add
from ..sources.table import Table
from ..store.tiles import Tiles
from . import build_edges
from .build_edges import EdgeFeed, TilePlan
from .build_nodes import FINEST
from .job import LARGEST_BATCH, Ingest, power_of_two
from .nodes import LoadedNodes
from .spills import Runs

_EDGE_COPIES = 16  # peak bytes for each byte of a batch of edges
_CELL_EDGES = 1 << 20  # at most; sorting more at once is slower for each
_CELL_EDGE_BYTES = 24  # for each word of an edge in a cell
_CELL_NODE_BYTES = 130  # for each node along one side of a cell
_BLOCK_NODE_BYTES = 175  # for each node of a block, so that a product of usual width fits a task
_CACHE_BLOCKS = 64  # beyond this, smaller blocks cost more in reading than they save in cache


@dataclass(frozen=True)
class LoadedEdges:
    tiles: Tiles
    edges: int
    relations: dict[str, int]
    dropped: dict[str, int]
    unknown_share: float  # of the endpoints


def _grid(nodes: int, edges: int, words: int, task: int) -> tuple[int, int]:
    """How many cells, and how many blocks, lie along one side of the adjacency matrix."""
    cell_edges = min(task / 2 / (_CELL_EDGE_BYTES * words), _CELL_EDGES)
    grid = power_of_two(
        max(math.sqrt(2 * edges / cell_edges), nodes * _CELL_NODE_BYTES / (task / 2))
    )
    if edges <= cell_edges and grid == 2 and nodes <= CHUNK_ROWS:
        grid = 1
    blocks = max(
        grid,
        min(power_of_two(nodes / CHUNK_ROWS), _CACHE_BLOCKS),
        power_of_two(nodes * _BLOCK_NODE_BYTES / task),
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
    spills, batch = (
        ingest.work / "edge-spills",
        min(ingest.task_bytes // _EDGE_COPIES, LARGEST_BATCH),
    )
    spill = partial(
        build_edges.spill_edges, feed=feed, salt=ingest.salt, grid=grid, size=batch, folder=spills
    )
    spilled = ingest.run(
        "read edges",
        [partial(spill, p, number=i) for i, p in enumerate(table.pieces)],
    )
    tags = dict(sorted({k: v for each in spilled for k, v in each["relations"].items()}.items()))
    if len(tags) > build_edges.MAX_RELATIONS:
        raise build_edges.too_many_relations(str(feed.relation))
    plan = TilePlan(
        feed=feed,
        keys=nodes.keys,
        bounds=bounds,
        grid=grid,
        cell_edges=2 * rows // grid**2,
        relations=list(tags.values()),
        out=out,
    )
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
