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
    DTYPES,
    TYPE_NAMES,
    CellFormat,
    TypeEvidence,
    composed,
    convert,
    decide,
    examine,
    to_series,
    type_name,
)
from ...sources.parquet import ParquetPiece
from ...sources.table import Piece, Table, WithConstants
from ...store.manifest import Column
from .dates import require_comparable
from .pruning import Bounds, could_match

OPTION = "edge_where"
_BATCH_BYTES = 1 << 21


@dataclass(frozen=True)
class Condition:
    expression: Expression
    types: Mapping[str, str]  # of each column that it reads
    formats: Mapping[str, int]  # of those that are text whose type had to be worked out

    def typed(self, name: str, column: pa.ChunkedArray) -> pl.Series:
        values = to_series(column)
        if values.dtype == pl.String and name in self.formats:
            values = convert(values, CellFormat(self.formats[name]), True)
        elif values.dtype == pl.Null:
            values = values.cast(DTYPES[self.types[name]])
        return composed(values.fill_nan(None) if values.dtype.is_float() else values)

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
            wanted = list(dict.fromkeys([*columns, *self.condition.types]))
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


def _evidence(piece: Piece, names: Sequence[str]) -> dict[str, TypeEvidence]:
    constants = _constants(piece)
    found = {n: examine(to_series(_column(constants[n])), True) for n in names if n in constants}
    others = [name for name in names if name not in found]
    found |= dict.fromkeys(others, TypeEvidence())
    for batch in piece.batches(others, _BATCH_BYTES) if others else ():
        found |= {name: found[name] + examine(to_series(batch[name]), True) for name in others}
    return found


def _formats(executor: Executor, table: Table, names: Sequence[str]) -> dict[str, int]:
    """Text is read once for its types, so that all rows are compared in the same way."""
    if not names:
        return {}
    calls = [partial(_evidence, piece, names) for piece in table.pieces]
    found = {}
    for name, seen in add(*executor.map("type edges", calls)).items():
        found[name], doubt = decide(seen, table.semicolons)
        if doubt and not found[name]:
            raise InputError(
                f"{OPTION} cannot compare column {quoted(name)} of {table.label}: {doubt}."
            )
    return {name: int(each) for name, each in found.items()}


def _type(table: Table, name: str) -> str:
    for piece in table.pieces:
        if name in (constants := _constants(piece)):
            sample = _column(constants[name])
        elif isinstance(inner := _inner(piece), ParquetPiece):
            sample = pa.chunked_array([pa.nulls(1, inner.type_of(name))])
        else:
            sample = next(
                (b[name] for b in piece.batches([name], 1)), pa.chunked_array([pa.nulls(0)])
            )
        if (kind := to_series(sample).dtype) != pl.Null:
            return type_name(kind, OPTION)
    return "float"


def _condition(executor: Executor, table: Table, text: str) -> Condition:
    resolve = partial(roles.find_column, table, option=OPTION)
    names = list(dict.fromkeys(map(resolve, columns_in(text, OPTION))))
    formats = _formats(executor, table, [name for name in names if name in table.untyped])
    types = {
        n: TYPE_NAMES[CellFormat(formats[n])] if n in formats else _type(table, n) for n in names
    }
    texts = [name for name in names if types[name] == "text"]
    if texts and (head := table.head(texts)) is not None:
        for name in texts:
            for example in to_series(head[name]).drop_nulls().head(1):
                require_comparable(OPTION, text, name, str(example))
    columns = {name: Column(kind, "number", 0) for name, kind in types.items()}
    return Condition(parse_condition(text, columns, resolve, OPTION), types, formats)


def _with_inner(piece: Piece, inner: Piece) -> Piece:
    return (
        replace(piece, piece=_with_inner(piece.piece, inner))
        if isinstance(piece, WithConstants)
        else inner
    )


def _pruned(condition: Condition, piece: Piece) -> list[Filtered]:
    """The piece, cut where its row groups begin or cease to be able to match."""
    inner, constants, names = _inner(piece), _constants(piece), list(condition.types)
    count = len(inner.groups) if isinstance(inner, ParquetPiece) else 1
    ranges = {n: (pa.repeat(constants[n], count),) * 2 for n in names if n in constants}
    exact = set(ranges)
    if isinstance(inner, ParquetPiece):
        ranges |= inner.ranges(
            [name for name in names if name not in {*ranges, *condition.formats}]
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
    if table.head(list(condition.types)) is None:
        raise InputError(f"No row of {table.label} meets {OPTION}={quoted(text)}.")
    return table
