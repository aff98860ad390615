"""The two tasks that turn an edge table into tiles: spill by cell, then map and sort each cell.

A cell is a square of tiles. Both ends of its edges lie in known key ranges, so mapping ids needs
only those two ranges in memory, and the edges are shuffled just once.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from more_itertools import constrained_batches

from ..arrays.storage import InFiles
from ..errors import InputError, quoted
from ..files import Location
from ..sources.cells import CellFormat, convert, to_series
from ..sources.table import Piece
from ..store.keys import Directory, as_target, canonical_ids, column_keys, keys_of, top_bits
from ..store.tiles import write_tile
from .spills import Runs, group, write_run

MAX_RELATIONS = 10_000  # each is listed in the manifest; more suggests the wrong column
_WEIGHT_RANGE = 1e-30, 1e30  # weights are stored as float32, and their sums must stay finite
_BATCH_BYTES = 1 << 20  # of spilled edges at a time, so that their temporaries stay in cache
_ONE = np.uint64(1)


@dataclass(frozen=True)
class EdgeFeed:
    source: str
    target: str
    weight: str | None
    relation: str | None
    directed: bool
    two_kinds: bool
    semicolons: bool

    @property
    def columns(self) -> list[str]:
        names = (self.source, self.target, self.weight, self.relation)
        return list(dict.fromkeys(name for name in names if name is not None))

    @property
    def tagged(self) -> bool:
        return self.directed or self.relation is not None

    @property
    def words(self) -> int:
        """A spilled edge is its lower key, its higher key, then any tag, then any weight."""
        return 2 + self.tagged + (self.weight is not None)


def too_many_relations(column: str) -> InputError:
    return InputError(
        f"Column {quoted(column)} names more than {MAX_RELATIONS:,} relations, which is the limit. "
        "relation should name the column with the type of each edge."
    )


def _weights(batch: pa.Table, feed: EdgeFeed, label: str, first_row: int) -> np.ndarray:
    raw = to_series(batch[feed.weight])
    values = convert(raw, CellFormat.FLOAT, True)
    if feed.semicolons and values.has_nulls():
        values = convert(raw, CellFormat.DECIMAL_COMMA, True)
    weights = values.to_numpy()
    fit = (weights == 0) | ((weights >= _WEIGHT_RANGE[0]) & (weights <= _WEIGHT_RANGE[1]))
    if not fit.all():
        row = int(np.argmin(fit))
        source, target = (quoted(batch[end][row].as_py()) for end in (feed.source, feed.target))
        fault = "no weight" if raw[row] is None else f"the weight {quoted(raw[row])}"
        raise InputError(
            f"The edge from {source} to {target} (row {first_row + row + 1:,} of {label}) has "
            f"{fault}. Column {quoted(feed.weight)} must hold 0 or a positive number (from 1e-30 "
            "to 1e30) in every row."
        )
    return weights


def _relations(batch: pa.Table, column: str, seen: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's relation as an even number, and whether it has one. Notes names in `seen`."""
    import polars as pl

    names = canonical_ids(to_series(batch[column]).cast(pl.String), f"Column {quoted(column)}")
    distinct = names.drop_nulls().unique()
    if len(distinct) > MAX_RELATIONS:
        raise too_many_relations(column)
    seen.update(zip(distinct, (keys_of(distinct) << _ONE).tolist()))
    return keys_of(names) << _ONE, names.is_not_null().to_numpy()


def spill_edges(
    piece: Piece, feed: EdgeFeed, salt: int, grid: int, size: int, folder: Location, number: int
) -> dict[str, Any]:
    """Bucket the edges of a piece into a grid of grid × grid cells."""
    dropped = dict.fromkeys(["blank_endpoints", "blank_relations", "self_loops", "zero_weights"], 0)
    relations: dict[str, int] = {}
    read = runs = 0
    for batch in piece.batches(feed.columns, size):
        (source, has_source), (target, has_target) = (
            column_keys(batch[end], salt, f"Column {quoted(end)} of {piece.label}")
            for end in (feed.source, feed.target)
        )
        target = as_target(target, salt) if feed.two_kinds else target
        tests = {"blank_endpoints": has_source & has_target, "self_loops": source != target}
        edges = np.empty((batch.num_rows, feed.words), np.uint64)
        lower = np.minimum(source, target, out=edges[:, 0])
        higher = np.maximum(source, target, out=edges[:, 1])
        if feed.tagged:
            edges[:, 2] = source > target if feed.directed else 0
        if feed.relation is not None:
            tags, tests["blank_relations"] = _relations(batch, feed.relation, relations)
            edges[:, 2] |= tags
        if feed.weight is not None:
            weights = _weights(batch, feed, piece.label, getattr(piece, "first_row", 0) + read)
            edges[:, -1], tests["zero_weights"] = weights.view(np.uint64), weights > 0
        keep = np.ones(batch.num_rows, bool)
        for reason, passes in tests.items():
            dropped[reason] += int(np.count_nonzero(keep & ~passes))
            keep &= passes
        cells = top_bits(lower, grid) * grid + top_bits(higher, grid)
        cells[~keep] = grid * grid
        order, starts = group(cells, grid * grid + 1)
        kept = edges.take(order[: starts[-2]], axis=0)
        write_run(folder, number, runs, starts[:-1] * 8 * feed.words, kept)
        read, runs = read + batch.num_rows, runs + 1
    return {"runs": runs, "read": read, "dropped": dropped, "relations": relations}


@dataclass(frozen=True)
class TilePlan:
    feed: EdgeFeed
    keys: InFiles
    bounds: Sequence[int]  # of the blocks
    grid: int
    cell_edges: int  # about how many a cell has
    relations: list[int]  # their spilled tags, in the order of their codes
    out: Location

    @property
    def span(self) -> int:
        """Blocks along one side of a cell."""
        return (len(self.bounds) - 1) // self.grid


class _Cell:
    """Packs an edge into one integer that sorts by tile, lower end, higher end and tag."""

    def __init__(self, plan: TilePlan, low: int, high: int) -> None:
        self.plan = plan
        self.tag_bits = (2 * max(len(plan.relations), 1) - 1).bit_length() * plan.feed.tagged
        self.node_bits = int(np.diff(plan.bounds).max()).bit_length()
        self.tile_shift = self.tag_bits + 2 * self.node_bits
        assert self.tile_shift + 2 * (plan.span - 1).bit_length() < 63
        self.ends = [self._end(low, plan.span, self.node_bits), self._end(high, 1, 0)]
        self.codes = np.argsort(np.array(plan.relations, np.uint64))
        self.tags = np.array(plan.relations, np.uint64)[self.codes]

    def _end(self, cell: int, tile_stride: int, shift: int) -> tuple[Directory, np.ndarray]:
        """The keys of one side, and the bits that each contributes; -1 for an unknown one."""
        bounds = self.plan.bounds[cell * self.plan.span : (cell + 1) * self.plan.span + 1]
        bits = [
            np.arange(size) << (shift + self.tag_bits) | block * tile_stride << self.tile_shift
            for block, size in enumerate(np.diff(bounds))
        ]
        keys = self.plan.keys.read(bounds[0], bounds[-1])[:, 0]
        return Directory(keys), np.concatenate([*bits, [-1]])

    def pack(self, edges: np.ndarray) -> tuple[np.ndarray, int]:
        """Negative where an end is unknown; and how many ends are."""
        packed, unknown = np.zeros(len(edges), np.int64), 0
        for end, (directory, bits) in enumerate(self.ends):
            nodes = directory.find(np.ascontiguousarray(edges[:, end]))
            packed |= bits.take(nodes)
            unknown += int(np.count_nonzero(nodes < 0))
        if self.plan.feed.tagged:
            packed |= (edges[:, 2] & _ONE).view(np.int64)
        if len(self.tags):
            packed |= self.codes[np.searchsorted(self.tags, edges[:, 2] & ~_ONE)] << 1
        return packed, unknown

    def unpack(self, packed: np.ndarray) -> list[np.ndarray]:
        mask = (1 << self.node_bits) - 1
        arrays = [packed >> (self.tag_bits + self.node_bits) & mask, packed >> self.tag_bits & mask]
        arrays += [packed & (1 << self.tag_bits) - 1] if self.plan.feed.tagged else []
        return [array.astype("<i4") for array in arrays]


def _merged(held: list[tuple[np.ndarray, Any]]) -> tuple[np.ndarray, np.ndarray | None]:
    """Sorted, without unknown ends, and with each repeated edge once (its weights added)."""
    packed = np.concatenate([part for part, _ in held])
    weights = None if held[0][1] is None else np.concatenate([part for _, part in held])
    held.clear()
    if weights is None:
        packed.sort()
    else:
        order = np.argsort(packed)
        packed, weights = packed[order], weights[order]
    first = packed >= 0
    first[1:] &= packed[1:] != packed[:-1]
    if weights is not None:
        weights = np.add.reduceat(weights, np.flatnonzero(first)) if first.any() else weights[:0]
    return packed[first], weights


def build_tiles(runs: Runs, plan: TilePlan, low: int, high: int) -> dict[str, Any]:
    """Write the tiles of the cell (low, high)."""
    cell, span = _Cell(plan, low, high), plan.span
    held: list[tuple[np.ndarray, np.ndarray | None]] = []
    read = unknown_edges = unknown_ends = merged_at = 0
    bucket = runs.bucket(low * plan.grid + high)
    for parts in itertools.chain([()], constrained_batches(bucket, _BATCH_BYTES, strict=False)):
        edges = np.frombuffer(b"".join(parts), np.uint64).reshape(-1, plan.feed.words)
        more, unknown = cell.pack(edges)
        read, unknown_ends = read + len(more), unknown_ends + unknown
        unknown_edges += int(np.count_nonzero(more < 0))
        held.append((more, None if plan.feed.weight is None else edges[:, -1].view(float).copy()))
        if read - merged_at > 2 * plan.cell_edges:  # some edges are repeated very often
            held, merged_at = [_merged(held)], read
    packed, weights = _merged(held)
    starts = np.searchsorted(packed, np.arange(span * span + 1) << cell.tile_shift)
    by_relation = np.zeros(len(plan.relations), np.int64)
    for tile, (start, stop) in enumerate(itertools.pairwise(starts)):
        row, column = low * span + tile // span, high * span + tile % span
        if row <= column:
            arrays = cell.unpack(packed[start:stop])
            if plan.relations:
                by_relation += np.bincount(arrays[2] >> 1, minlength=len(by_relation))
            arrays += [] if weights is None else [weights[start:stop].astype("<f4")]
            write_tile(plan.out, row, column, arrays)
    return {
        "edges": len(packed),
        "repeated": read - unknown_edges - len(packed),
        "unknown_edges": unknown_edges,
        "unknown_ends": unknown_ends,
        "largest": int(np.diff(starts).max()),
        "by_relation": by_relation.tolist(),
    }
