"""A table: pieces that can each be read, in bounded batches, by one task."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import pyarrow as pa
from more_itertools import constrained_batches

from ..errors import InputError, quoted
from ..files import Location
from ..warning import CodedWarning

MAX_COLUMNS = 20_000  # each is listed in the manifest; more suggests a matrix or a broken file
MAX_LENGTH = 4096  # of a vector
LEAST_BATCH_ROWS = 64  # however wide the rows are, since each batch has a cost of its own
VECTORS = "it holds lists of numbers"  # why a column can be nothing but a node's vector
SPARK_FIELDS = {"type", "size", "indices", "values"}  # of a vector of Spark ML
_HEAD_BYTES = 1 << 20  # some thousands of rows
_CONSTANT_BYTES = 32  # for each row, if it is text
ROW_NAME = "row_name"  # the unnamed first column that R and pandas write


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What is known of a table before it is opened."""

    is_edges: bool = False
    known: frozenset[str] = frozenset()  # column names, case-folded, that mark a line as the header
    by_position: bool = False  # the user calls a column `column_1` or the like
    is_described: bool = False  # the user has said where the edges start

    @property
    def header_in_doubt(self) -> bool:
        """Whether a first line that could be either is the header."""
        return not (self.is_edges or self.by_position)


class Piece(Protocol):
    """A file, some row groups of one, or a slice of a frame."""

    @property
    def label(self) -> str:
        """What to call it in a message."""

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        """About how many rows it has, and how many bytes these columns take in memory."""

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        """The columns, in batches of about `size` bytes. One that it lacks is all null."""


@dataclass(frozen=True)
class SameRows:
    """The base of a piece that has the rows of another, with other columns."""

    piece: Piece

    @property
    def label(self) -> str:
        return self.piece.label

    @property
    def first_row(self) -> int:
        return getattr(self.piece, "first_row", 0)


@dataclass(frozen=True)
class WithConstants:
    """A piece with columns that its file lacks, as in `day=3/part-0.parquet`."""

    piece: Piece
    constants: dict[str, pa.Scalar]

    @property
    def label(self) -> str:
        return self.piece.label

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        rows, size = self.piece.measure(columns)
        return rows, size + _CONSTANT_BYTES * rows * len(self.constants)

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        for batch in self.piece.batches(columns, size):
            for name in self.constants.keys() & set(columns):
                values = pa.repeat(self.constants[name], batch.num_rows)
                batch = batch.set_column(list(columns).index(name), name, values)
            yield batch


def file_of(piece: Piece) -> Location | None:
    """None for a piece of a frame."""
    inner = getattr(piece, "piece", None)
    return file_of(inner) if inner else getattr(piece, "file", None)


@dataclass(frozen=True)
class Table:
    label: str
    names: list[str]
    pieces: list[Piece]
    untyped: frozenset[str] = frozenset()  # text whose type is still to be worked out
    unusable: dict[str, str] = field(default_factory=dict)  # column -> why
    opaque: frozenset[str] = frozenset()  # text and structs, whose values may spell out a vector
    index: str | None = None  # the column that labels the rows, as a pandas index does
    has_header: bool = True
    semicolons: bool = False  # a sign that commas in numbers are decimal
    declared: frozenset[str] = frozenset()  # what its comments say that the graph is
    labels: frozenset[str] = frozenset()  # columns whose own type is categorical
    held: int = 0  # bytes that a reader holds beside its batch, however small that is
    held_for: dict[str, int] = field(default_factory=dict)  # more, if it reads these columns
    stamps: dict[str, tuple[int, str]] = field(default_factory=dict)  # empty for frames
    listings: dict[Location, list[Location]] = field(default_factory=dict)  # each path's files
    warnings: list[CodedWarning] = field(default_factory=list)  # what had to be assumed

    @classmethod
    def of_schema(cls, label: str, schema: pa.Schema, pieces: list[Piece], **rest: Any) -> "Table":
        texts = pa.string(), pa.large_string(), pa.string_view()
        opaque = frozenset(f.name for f in schema if f.type in texts or pa.types.is_struct(f.type))
        rest = {"names": schema.names, "unusable": unusable_columns(schema)} | rest
        return cls(label, pieces=pieces, opaque=opaque, **rest)

    def __post_init__(self) -> None:
        require_few_columns(len(self.names), self.label)

    @property
    def vectors(self) -> frozenset[str]:
        return frozenset(name for name, why in self.unusable.items() if why == VECTORS)

    @property
    def readable(self) -> list[str]:
        """The columns that a node table can keep."""
        left_out = self.unusable.keys() - self.vectors
        return [name for name in self.names if name not in left_out]

    def held_by(self, columns: Iterable[str]) -> int:
        return self.held + sum(self.held_for.get(name, 0) for name in columns)

    def head(self, columns: Sequence[str]) -> pa.Table | None:
        """The first batch that has rows."""
        batches = (batch for piece in self.pieces for batch in piece.batches(columns, _HEAD_BYTES))
        return next((batch for batch in batches if batch.num_rows), None)


def require_few_columns(count: int, label: str) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"{label} has {count:,} columns; the limit is {MAX_COLUMNS:,}. Keep the columns that "
            "you need."
        )


def require_distinct(names: Sequence[str], label: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"{label} has two columns named {quoted(name)}. Rename one of them.")
        if re.search("[\0\ud800-\udfff]", name):
            raise InputError(
                f"{label} has a column named {quoted(name)}, with a character that no name can "
                "hold. Rename it."
            )
        seen.add(name)


def _is_usable(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _is_usable(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return _is_usable(kind.storage_type)
    return not (pa.types.is_nested(kind) or pa.types.is_interval(kind))


def _holds_vectors(kind: pa.DataType) -> bool:
    kind = getattr(kind, "storage_type", kind)
    if pa.types.is_struct(kind):
        fields = {each.name: each.type for each in kind}
        is_known = fields.keys() <= SPARK_FIELDS
        return is_known and _holds_vectors(fields.get("values", pa.null()))
    is_list = pa.types.is_nested(kind) and not pa.types.is_map(kind) and hasattr(kind, "value_type")
    numbers = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null
    return is_list and any(holds(kind.value_type) for holds in numbers)


def unusable_columns(schema: pa.Schema) -> dict[str, str]:
    return {
        column.name: VECTORS
        if _holds_vectors(column.type)
        else f"it holds {column.type!s:.60}, which is not a number, a label or a list of numbers"
        + ". If it was a FLOAT[n] in DuckDB, cast it to FLOAT[]"
        * ("<array: struct<element" in str(column.type))
        for column in schema
        if not _is_usable(column.type)
    }


def bytes_of(data: pa.Table | pa.ChunkedArray | pa.Array) -> int:
    try:
        return data.nbytes
    except pa.ArrowTypeError:  # older releases cannot measure a slice of string views
        return data.get_total_buffer_size()


def gathered(batches: Iterable[pa.Table], size: int) -> Iterator[pa.Table]:
    """Small batches joined into ones of up to `size` bytes."""
    return map(pa.concat_tables, constrained_batches(batches, size, get_len=bytes_of, strict=False))


def select(batch: pa.Table, columns: Sequence[str]) -> pa.Table:
    have = set(batch.column_names)
    arrays = [batch[name] if name in have else pa.nulls(batch.num_rows) for name in columns]
    return pa.Table.from_arrays(arrays, names=list(columns))
