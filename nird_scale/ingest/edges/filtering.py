"""`edge_where`: the rows of an edge table that meet a condition."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from ...errors import InputError, quoted
from ...query.conditions import Expression, apply, columns_in, parse_condition
from ...runtime.executor import Executor
from ...runtime.tasks import add
from ...sources import roles
from ...sources.cells import (
    ANY,
    TYPE_NAMES,
    CellFormat,
    TypeEvidence,
    composed,
    convert,
    decide,
    evidence_of_type,
    examine,
    to_series,
)
from ...sources.parquet import ParquetPiece
from ...sources.table import Piece, Table, WithConstants
from ...sources.zones import zone_of
from ...store.manifest import Column

OPTION = "edge_where"
_BATCH_BYTES = 1 << 21


@dataclass(frozen=True)
class Condition:
    expression: Expression
    formats: Mapping[str, int]  # of each column that it reads
    untyped: frozenset[str]  # those that are text whose type had to be worked out

    def typed(self, name: str, column: pa.ChunkedArray) -> pl.Series:
        values, cell_format = to_series(column), CellFormat(self.formats[name])
        if values.dtype == pl.UInt64 and cell_format == CellFormat.INTEGER:
            return values.cast(pl.Int128)
        if values.dtype == pl.String and name not in self.untyped:
            return composed(values)
        return composed(convert(values, cell_format, True))

    def met(self, batch: pa.Table) -> np.ndarray:
        columns = {ours: self.typed(name, batch[name]) for ours, name in self.expression.columns}
        return apply(self.expression, columns).fill_null(False).to_numpy()


@dataclass(frozen=True)
class Filtered:
    """A piece whose other rows are left out. Without a condition, none can match."""

    piece: Piece
    condition: Condition | None
    first_row: int = 0

    @property
    def label(self) -> str:
        return self.piece.label

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        return self.piece.measure(columns) if self.condition else (0, 0)

    def marked(self, columns: Sequence[str], size: int) -> Iterator[tuple[pa.Table | None, Any]]:
        """Each batch with whether its rows match, or else None with a number of rows that do not."""
        if self.condition:
            wanted = list(dict.fromkeys([*columns, *self.condition.formats]))
            for batch in self.piece.batches(wanted, size):
                yield batch.select(list(columns)), self.condition.met(batch)
        elif isinstance(inner := _inner(self.piece), ParquetPiece):
            yield None, inner.rows
        else:  # its rows have to be counted
            yield None, sum(batch.num_rows for batch in self.piece.batches(columns[:1], size))

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        for batch, matches in self.marked(columns, size) if self.condition else ():
            yield kept(batch, matches)


def kept(batch: Any, matches: np.ndarray) -> pa.Table:
    """Arrow cannot filter views of text."""
    views = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    columns = [c.cast(views[c.type]) if c.type in views else c for c in batch.columns]
    return pa.table(columns, names=batch.column_names).filter(matches)


def _inner(piece: Piece) -> Piece:
    return _inner(piece.piece) if isinstance(piece, WithConstants) else piece


def _constants(piece: Piece) -> dict[str, pa.Scalar]:
    return _constants(piece.piece) | piece.constants if isinstance(piece, WithConstants) else {}


def _column(value: pa.Scalar) -> pa.ChunkedArray:
    return pa.chunked_array([pa.repeat(value, 1)])


def _sample(piece: Piece, name: str) -> pa.ChunkedArray:
    """Enough of a column to show its type."""
    if name in (constants := _constants(piece)):
        return _column(constants[name])
    if isinstance(inner := _inner(piece), ParquetPiece):
        return pa.chunked_array([pa.nulls(1, inner.type_of(name))])
    return next((b[name] for b in piece.batches([name], 1)), pa.chunked_array([pa.nulls(0)]))


def _evidence(
    piece: Piece, names: Sequence[str], untyped: frozenset[str]
) -> dict[str, TypeEvidence]:
    """Text without types is read once for them, so that all rows are compared in the same way."""
    scanned = [name for name in names if name in untyped and name not in _constants(piece)]
    found = dict.fromkeys(scanned, TypeEvidence())
    for name in (name for name in names if name not in found):
        values = to_series(sample := _sample(piece, name))
        by_type = evidence_of_type(values.dtype, zone_of(sample.type))
        found[name] = examine(values, True) if name in untyped else by_type
    for batch in piece.batches(scanned, _BATCH_BYTES) if scanned else ():
        found |= {name: found[name] + examine(to_series(batch[name]), True) for name in scanned}
    return found


def _condition(executor: Executor, table: Table, text: str) -> Condition:
    resolve = partial(roles.find_column, table, option=OPTION)
    names = list(dict.fromkeys(map(resolve, columns_in(text, OPTION))))
    calls = [partial(_evidence, piece, names, table.untyped) for piece in table.pieces]
    nothing, formats, columns = dict.fromkeys(names, TypeEvidence()), {}, {}
    evidence = add(nothing, *executor.map("type edges", calls))
    for name, seen in evidence.items():
        formats[name], doubt = decide(seen, table.semicolons, name)
        if doubt and not formats[name] and seen.formats:  # it can be read in two ways
            raise InputError(
                f"{OPTION} cannot compare column {quoted(name)} of {table.label}: {doubt}."
            )
        type = TYPE_NAMES[formats[name]]
        is_single = type == "float" and not seen.is_double
        columns[name] = Column(type, "number", 0, zone=seen.zone, is_single=is_single)
    try:
        condition = parse_condition(text, columns, resolve, OPTION)
    except InputError:
        for name in (name for name, seen in evidence.items() if seen.formats == ANY):
            raise InputError(
                f"{OPTION} reads {quoted(name)}, which has no values in {table.label}."
            ) from None
        raise
    return Condition(condition, {n: int(each) for n, each in formats.items()}, table.untyped)


def _with_inner(piece: Piece, inner: Piece) -> Piece:
    return (
        replace(piece, piece=_with_inner(piece.piece, inner))
        if isinstance(piece, WithConstants)
        else inner
    )


def _pruned(condition: Condition, piece: Piece) -> list[Filtered]:
    """The piece, cut where its row groups begin or cease to be able to match."""
    from .pruning import Bounds, could_match

    inner, constants, names = _inner(piece), _constants(piece), list(condition.formats)
    count = len(inner.groups) if isinstance(inner, ParquetPiece) else 1
    ranges = {n: (pa.repeat(constants[n], count),) * 2 for n in names if n in constants}
    exact = set(ranges)
    if isinstance(inner, ParquetPiece):
        ranges |= inner.ranges(
            [name for name in names if name not in {*ranges, *condition.untyped}]
        )
    typed = {n: [condition.typed(n, pa.chunked_array([end])) for end in ranges[n]] for n in ranges}
    bounds = {
        ours: Bounds(typed[name][0], typed[name][1], name in exact)
        for ours, name in condition.expression.columns
        if name in ranges
    }
    possible = could_match(condition.expression, bounds, count).tolist()
    parts: Any = (
        inner.split(possible) if isinstance(inner, ParquetPiece) else [(inner, possible[0])]
    )
    return [
        Filtered(
            _with_inner(piece, part), condition if can else None, getattr(part, "first_row", 0)
        )
        for part, can in parts
    ]


def filtered(executor: Executor, table: Table, text: str) -> Table:
    condition = _condition(executor, table, text)
    table = replace(
        table, pieces=[part for each in table.pieces for part in _pruned(condition, each)]
    )
    if table.head(list(condition.formats)) is None:
        raise InputError(f"No row of {table.label} meets {OPTION}={quoted(text)}.")
    return table
