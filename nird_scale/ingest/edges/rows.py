"""The rows of an edge table as records of keys, with faulty rows counted and left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError, quoted
from ...sources.cells import CellFormat, convert, decide, examine, to_series
from ...sources.table import Piece
from ...store.keys import as_target, canonical_ids, column_keys, keys_of
from .filtering import Filtered, kept

MAX_RELATIONS = 10_000  # each is listed in the manifest; more suggests the wrong column
_WEIGHT_RANGE = 1e-30, 1e30  # weights are stored as float32, and their sums must stay finite
_REASONS = (
    "edge_where",
    "blank_endpoints",
    "blank_relations",
    "self_loops",
    "zero_weights",
    "tiny_weights",
)
_ONE = np.uint64(1)

# Some edges, as uint64: the keys of their sources and of their targets, then any tags, then any weights.
Batch = Sequence[np.ndarray] | np.ndarray


@dataclass(frozen=True)
class EdgeFeed:
    source: str
    target: str
    weight: str | None
    relation: str | None
    directed: bool
    two_kinds: bool
    semicolons: bool
    where: str | None = None

    @property
    def columns(self) -> list[str]:
        names = (self.source, self.target, self.weight, self.relation)
        return list(dict.fromkeys(name for name in names if name is not None))

    @property
    def tagged(self) -> bool:
        return self.directed or self.relation is not None

    @property
    def extras(self) -> int:
        """The words of a record beside its ends: any tag, and then any weight."""
        return self.tagged + (self.weight is not None)


@dataclass
class Counts:
    """What a task has seen of its rows."""

    dropped: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_REASONS, 0))
    relations: dict[str, int] = field(default_factory=dict)  # name -> tag


def too_many_relations(column: str) -> InputError:
    return InputError(
        f"Column {quoted(column)} names more than {MAX_RELATIONS:,} relations, which is the limit. "
        "relation should name the column with the type of each edge."
    )


def _numbers(raw: Any, is_edge: np.ndarray, semicolons: bool) -> np.ndarray:
    values = convert(raw, CellFormat.FLOAT, True)
    if values.has_nulls() and values.filter(is_edge).has_nulls():
        cell_format, _ = decide(examine(raw.filter(is_edge), True), semicolons, "")
        if cell_format == CellFormat.THOUSANDS_COMMA:
            return convert(raw, cell_format, True).to_numpy()
        if semicolons or cell_format == CellFormat.DECIMAL_COMMA:
            return convert(raw, CellFormat.DECIMAL_COMMA, True).to_numpy()
    return values.to_numpy()


def _weights(
    batch: pa.Table, feed: EdgeFeed, label: str, rows: Sequence[int], is_edge: np.ndarray
) -> np.ndarray:
    """A row that is no edge, such as a self loop, may have any weight."""
    weights = _numbers(raw := to_series(batch[feed.weight]), is_edge, feed.semicolons)
    fit = ((weights >= 0) & (weights <= _WEIGHT_RANGE[1])) | ~is_edge
    if not fit.all():
        row = int(np.argmin(fit))
        source, target = (quoted(batch[end][row].as_py()) for end in (feed.source, feed.target))
        fault = "no weight" if raw[row] is None else f"the weight {quoted(raw[row])}"
        raise InputError(
            f"The edge from {source} to {target} (row {rows[row] + 1:,} of {label}) has "
            f"{fault}. Column {quoted(feed.weight)} must hold 0 or a positive number (up to 1e30) "
            "in every row."
        )
    return weights


def _relations(batch: pa.Table, column: str, seen: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's relation as an even number, and whether it has one. Records names in `seen`."""
    import polars as pl

    names = canonical_ids(to_series(batch[column]).cast(pl.String), f"Column {quoted(column)}")
    distinct = names.drop_nulls().unique()
    if len(distinct) > MAX_RELATIONS:
        raise too_many_relations(column)
    seen.update(zip(distinct, (keys_of(distinct) << _ONE).tolist()))
    return keys_of(names) << _ONE, names.is_not_null().to_numpy()


@dataclass(frozen=True)
class EdgeRows:
    """Some pieces of an edge table."""

    pieces: Sequence[Piece]
    feed: EdgeFeed
    salt: int
    batch_bytes: int

    def _records(self, batch: pa.Table, label: str, rows: Any, counts: Counts) -> Batch:
        feed, salt = self.feed, self.salt
        (source, has_source), (target, has_target) = (
            column_keys(batch[end], salt, f"Column {quoted(end)} of {label}")
            for end in (feed.source, feed.target)
        )
        target = as_target(target, salt) if feed.two_kinds else target
        tests = {"blank_endpoints": has_source & has_target, "self_loops": source != target}
        words = [source, target]
        if feed.relation is not None:
            tags, tests["blank_relations"] = _relations(batch, feed.relation, counts.relations)
            words.append(tags)
        elif feed.tagged:
            words.append(np.zeros_like(source))
        if feed.weight is not None:
            weights = _weights(batch, feed, label, rows, np.logical_and.reduce([*tests.values()]))
            words.append(weights.view(np.uint64))
            tests["zero_weights"] = weights > 0
            tests["tiny_weights"] = weights >= _WEIGHT_RANGE[0]
        keep = np.ones(batch.num_rows, bool)
        for reason, passes in tests.items():
            counts.dropped[reason] += int(np.count_nonzero(keep & ~passes))
            keep &= passes
        return words if keep.all() else [each[keep] for each in words]

    def __call__(self, counts: Counts) -> Iterator[Batch]:
        for piece in self.pieces:
            row = getattr(piece, "first_row", 0)
            asked = self.feed.columns, self.batch_bytes
            if not isinstance(piece, Filtered):
                for batch in piece.batches(*asked):
                    yield self._records(
                        batch, piece.label, range(row, row := row + len(batch)), counts
                    )
                continue
            for whole, matches in piece.marked(*asked):
                if whole is None:
                    counts.dropped["edge_where"] += matches
                    continue
                rows, row = row + np.flatnonzero(matches), row + len(matches)
                counts.dropped["edge_where"] += len(matches) - len(rows)
                if len(rows):
                    yield self._records(kept(whole, matches), piece.label, rows, counts)
