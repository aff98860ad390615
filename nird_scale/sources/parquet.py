"""Parquet files, read row group by row group and never far ahead."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError, StorageFault
from ..files import TEMPORARY, Location
from .table import (
    LEAST_BATCH_ROWS,
    ROW_NAME,
    Piece,
    Table,
    bytes_of,
    require_distinct,
    select,
)

PIECE_ROWS = 1 << 20  # for one task: about a tenth of a second
_FULL_PIECE = 0.9 * PIECE_ROWS  # so that a row group of 1,000,000 rows is a piece by itself
_WIDE_PIECE_BYTES = 1 << 26  # so many also end a piece, so that tasks share a table of wide rows
_LEAST_PIECE = PIECE_ROWS // 8  # rows; each piece reads the footer, however few columns it wants
_READ_AHEAD = 1 << 16  # bytes; without a buffer, Arrow reads a whole column chunk at once
_REMOTE_READ_AHEAD = 1 << 25  # for all columns together, where each read is a request
_SMALL_FILE = 1 << 23  # bytes; one request for all of it is quicker than one for each column
_PROBE_ROWS = 256  # on which the length of text is measured
# Types whose values keep the order of the file's statistics when they are read.
_ORDERED = [
    getattr(pa.types, f"is_{kind}")
    for kind in (
        "integer",
        "floating",
        "date",
        "timestamp",
        "string",
        "large_string",
        "string_view",
    )
]
_LARGE_CHUNK = 1 << 24  # bytes of one column in a row group, below which its dictionary is slight
_DICTIONARY_PAGE, _DICTIONARY_COPIES = b"\x15\x04\x15", 2  # how it begins; and as Arrow holds it
_PANDAS_INDEX = "__index_level_0__"


def _handle(file: Location, whole: bool) -> Any:
    if file.local:
        return pa.OSFile(file.url)
    if whole and file.size and file.size <= _SMALL_FILE:
        return pa.BufferReader(file.read(0, file.size))
    return file.open()


@contextlib.contextmanager
def _opened(file: Location, columns: int = 0) -> Iterator[pq.ParquetFile]:
    """`columns` says how many will be read."""
    ahead = _READ_AHEAD if file.local else max(_REMOTE_READ_AHEAD // max(columns, 1), _READ_AHEAD)
    with _handle(file, whole=columns > 0) as handle:
        try:
            yield pq.ParquetFile(
                handle,
                pre_buffer=False,
                buffer_size=ahead,
                page_checksum_verification=True,
                coerce_int96_timestamp_unit="us",  # nanoseconds would wrap after the year 2262
            )
        except MemoryError:
            raise
        except (pa.ArrowException, OSError) as error:
            if getattr(error, "errno", None):
                raise
            if "list offsets" in str(error):
                raise InputError(
                    f"{file} has a list that cannot be read. DuckDB writes one for a NULL in a column "
                    "such as FLOAT[384]; cast that column to FLOAT[] when you write the file."
                ) from None
            raise InputError(
                f"{file} is cut off or damaged, and cannot be read as Parquet: {error} "
                "Write it again, or take it out."
            ) from None


@dataclass(frozen=True)
class ParquetPiece:
    file: Location
    groups: range
    first_row: int
    rows: int
    renamed: dict[str, str] = field(default_factory=dict)  # our name -> the file's
    counter: tuple[str, int, int] | None = None  # a pandas range index: name, start, step
    ragged: frozenset[str] = frozenset()  # columns whose values differ in length
    dictionaries: dict[str, int] = field(default_factory=dict, compare=False)  # bytes, if large

    @property
    def label(self) -> str:
        return str(self.file)

    def _stored(self, reader: pq.ParquetFile, columns: Sequence[str]) -> list[str]:
        have = set(reader.schema_arrow.names)
        return [stored for name in columns if (stored := self.renamed.get(name, name)) in have]

    def _row_bytes(self, reader: pq.ParquetFile, stored: list[str]) -> int:
        """Dictionary pages hide how long text is, so it is measured on a few rows."""
        ragged = [name for name in stored if name in self.ragged]
        size = 8 * max(len(stored), 1)
        if ragged and self.rows:
            probe = next(
                reader.iter_batches(_PROBE_ROWS, list(self.groups), ragged, use_threads=False)
            )
            group = reader.metadata.row_group(self.groups[0])
            chunks = (group.column(i) for i in range(group.num_columns))
            pages = sum(
                c.total_uncompressed_size
                for c in chunks
                if c.path_in_schema.partition(".list.")[0] in ragged
            )
            plain = [c.dictionary_decode() if hasattr(c, "dictionary") else c for c in probe]
            decoded = sum(bytes_of(column) for column in plain) // probe.num_rows
            size += max(decoded, pages // max(group.num_rows, 1)) + 8 * len(ragged)
        return size

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        if self.ragged.isdisjoint(self.renamed.get(name, name) for name in columns):
            return self.rows, self.rows * 8 * len(columns)
        with _opened(self.file, len(columns)) as reader:
            return self.rows, self.rows * self._row_bytes(reader, self._stored(reader, columns))

    def type_of(self, name: str) -> pa.DataType:
        with _opened(self.file) as reader:
            stored = self._stored(reader, [name])
            return reader.schema_arrow.field(stored[0]).type if stored else pa.null()

    def ranges(self, columns: Sequence[str]) -> dict[str, tuple[pa.Array, pa.Array]]:
        """The least and the greatest value in each row group, or null where the file does not say."""
        found = {}
        with _opened(self.file) as reader:
            schema, groups = reader.schema_arrow, list(map(reader.metadata.row_group, self.groups))
            places = {groups[0].column(k).path_in_schema: k for k in range(groups[0].num_columns)}
            for name in (name for name in columns if self.renamed.get(name, name) in places):
                stored = self.renamed.get(name, name)
                known = [group.column(places[stored]).statistics for group in groups]
                with contextlib.suppress(pa.ArrowException, OverflowError, ValueError, KeyError):
                    kind = getattr(
                        schema.field(stored).type, "value_type", schema.field(stored).type
                    )
                    if any(is_ordered(kind) for is_ordered in _ORDERED):
                        ends = [
                            (s.min, s.max) if s and s.has_min_max else (None, None) for s in known
                        ]
                        least, greatest = (pa.array(each, kind) for each in zip(*ends))
                        found[name] = least, greatest
        return found

    def split(self, marks: Sequence[Any]) -> list[tuple["ParquetPiece", Any]]:
        """Into runs of row groups that have the same mark."""
        if len(set(marks)) == 1:
            return [(self, marks[0])]
        with _opened(self.file) as reader:
            sizes = {group: reader.metadata.row_group(group).num_rows for group in self.groups}
        parts, row = [], self.first_row
        for mark, run in itertools.groupby(zip(self.groups, marks), lambda each: each[1]):
            groups = [group for group, _ in run]
            rows, whole = sum(map(sizes.__getitem__, groups)), range(groups[0], groups[-1] + 1)
            parts.append((replace(self, groups=whole, first_row=row, rows=rows), mark))
            row += rows
        return parts

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        ours = {stored: name for name, stored in self.renamed.items()}
        with _opened(self.file, max(len(columns), 1)) as reader:
            stored = self._stored(reader, columns)
            rows = max(size // self._row_bytes(reader, stored), LEAST_BATCH_ROWS)
            row = self.first_row
            wanted = stored or reader.schema_arrow.names[:1]
            for records in reader.iter_batches(rows, list(self.groups), wanted, use_threads=False):
                names = [ours.get(name, name) for name in records.schema.names]
                batch = pa.Table.from_batches([records]).rename_columns(names)
                if self.counter and self.counter[0] in columns:
                    name, start, step = self.counter
                    values = start + step * np.arange(row, row + batch.num_rows)
                    batch = batch.append_column(name, pa.array(values))
                row += batch.num_rows
                yield select(batch, columns)


def pandas_index(schema: pa.Schema, rows: int) -> tuple[str | None, dict[str, str], Any]:
    """The index's name, how to rename it, and its range if it lives only in the metadata."""
    levels = (schema.pandas_metadata or {}).get("index_columns", [])
    if len(levels) != 1:
        return None, {}, None
    if isinstance(level := levels[0], dict):
        name = str(level["name"] or ROW_NAME)
        # The range outlives a filter on the rows, and would then number them wrongly.
        if name in schema.names or len(range(level["start"], level["stop"], level["step"])) != rows:
            return None, {}, None
        return name, {}, (name, level["start"], level["step"])
    if level == _PANDAS_INDEX and ROW_NAME not in schema.names:
        return ROW_NAME, {ROW_NAME: level}, None
    return (level if level in schema.names else None), {}, None


def _dictionary_bytes(file: Location, chunk: Any) -> int:
    """Only the header of a column's first page says how large its dictionary is once unpacked."""
    header = file.read(chunk.dictionary_page_offset or chunk.data_page_offset, 8)
    size = 0
    for place, byte in enumerate(header[3:] if header.startswith(_DICTIONARY_PAGE) else b""):
        size |= (byte & 127) << 7 * place
        if byte < 128:
            break
    return size // 2


def _dictionaries(file: Location, group: Any) -> dict[str, int]:
    chunks = (group.column(k) for k in range(group.num_columns))
    large = (c for c in chunks if c.total_uncompressed_size > _LARGE_CHUNK)
    return {
        c.path_in_schema: _dictionary_bytes(file, c)
        for c in large
        if c.physical_type == "BYTE_ARRAY"
    }


def parquet_pieces(file: Location) -> tuple[pa.Schema, list[ParquetPiece]]:
    with _opened(file) as reader:
        schema, metadata = reader.schema_arrow, reader.metadata
    ragged = frozenset(column.name for column in schema if not pa.types.is_primitive(column.type))
    pieces: list[ParquetPiece] = []
    first_group = first_row = rows = size = 0
    for group in range(metadata.num_row_groups):
        rows += metadata.row_group(group).num_rows
        size += metadata.row_group(group).total_byte_size
        is_full = rows >= (_LEAST_PIECE if size >= _WIDE_PIECE_BYTES else _FULL_PIECE)
        if is_full or (rows and group == metadata.num_row_groups - 1):
            groups = range(first_group, group + 1)
            large = _dictionaries(file, metadata.row_group(group)) if ragged and not pieces else {}
            pieces.append(
                ParquetPiece(file, groups, first_row, rows, ragged=ragged, dictionaries=large)
            )
            first_group, first_row, rows, size = group + 1, first_row + rows, 0, 0
    return schema, pieces


def read_parquet(file: Location) -> Table:
    schema, parts = parquet_pieces(file)
    index, renamed, counter = pandas_index(schema, sum(part.rows for part in parts))
    names = [ROW_NAME if name in renamed.values() else name for name in schema.names]
    names += [counter[0]] if counter else []
    require_distinct(names, str(file))
    pieces: list[Piece] = [replace(part, renamed=renamed, counter=counter) for part in parts]
    held = {n: _DICTIONARY_COPIES * size for p in parts for n, size in p.dictionaries.items()}
    return Table.of_schema(str(file), schema, pieces, names=names, index=index, held_for=held)


def _has_mark(file: Location, mark: bytes) -> bool:
    try:
        with file.open() as handle:
            return mark in (pq.read_schema(handle).metadata or {})
    except StorageFault:
        raise
    except (pa.ArrowInvalid, OSError):
        return False


def marked_files(place: Location, mark: bytes, maker: str) -> list[Location]:
    """The file, or those in the folder, which may be replaced because we wrote all of them."""
    if not place.exists():
        return []
    files = [place / name for name in place.children()] if place.is_folder() else [place]
    if not all(file.name.endswith(TEMPORARY) or _has_mark(file, mark) for file in files):
        raise InputError(f"{place} exists and was not made by {maker}. Name another folder.")
    return files
