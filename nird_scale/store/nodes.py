"""Node attributes in a store: Parquet parts in key order, read by column and row range."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..chunking import CHUNK_ROWS, overlaps
from ..files import Location
from .edges import MISSING
from .keys import to_numpy
from .manifest import damaged

GROUP_ROWS = 5 * CHUNK_ROWS // 2  # at most; reading a chunk of a column reads whole row groups
_GROUP_BYTES = 1 << 22  # of a column of vectors in one of them, at most


def _group_rows(rows: pa.Table) -> int:
    lists = [column.nbytes for column in rows.columns if pa.types.is_nested(column.type)]
    return max(min(GROUP_ROWS, _GROUP_BYTES * len(rows) // max([*lists, 1])), 1)


def write_part(folder: Location, part: int, tables: Iterable[pa.Table]) -> None:
    first = next(tables := iter(tables))
    text = [column.name for column in first.schema if pa.types.is_large_string(column.type)]
    with (
        (folder / f"{part}.parquet").create() as file,
        pq.ParquetWriter(
            file,
            first.schema,
            compression="none",
            use_dictionary=text,
            write_statistics=False,
            write_page_checksum=True,
        ) as writer,
    ):
        for rows in itertools.chain([first], tables):
            writer.write_table(rows, row_group_size=_group_rows(rows))


def _rows(reader: pq.ParquetFile, names: list[str], start: int, stop: int) -> Iterator[pa.Table]:
    groups = map(reader.metadata.row_group, range(reader.num_row_groups))
    bounds = [0, *itertools.accumulate(group.num_rows for group in groups)]
    if bounds[-1] < stop:
        raise pa.ArrowInvalid("it has too few rows")
    for group, low, high in overlaps(bounds, start, stop):
        rows = reader.read_row_group(group, names, use_threads=False).select(names)
        yield rows.slice(low - bounds[group], high - low)


@dataclass(frozen=True)
class Layer:
    """The columns of one node table. `with_attributes` adds a layer for each new table."""

    folder: Location
    bounds: Sequence[int]
    sizes: Sequence[int | None] = field(default=(), compare=False)  # of the files, where known

    @property
    def folders(self) -> set[Location]:
        """All that reading it needs."""
        return {self.folder}

    @property
    def mark(self) -> str:
        """Layers with equal marks have equal values."""
        return str(self.folder)

    def _part(self, part: int, names: list[str], start: int, stop: int) -> Iterator[pa.Table]:
        file = (self.folder / f"{part}.parquet").of_size(self.sizes[part] if self.sizes else None)
        try:
            with pa.OSFile(file.url) if file.local else file.open() as handle:
                reader = pq.ParquetFile(handle, pre_buffer=False, page_checksum_verification=True)
                yield from _rows(reader, names, start, stop)
        except FileNotFoundError:
            raise damaged(file, MISSING) from None
        except (pa.ArrowInvalid, OSError, KeyError, UnicodeError) as error:
            if getattr(error, "errno", None):
                raise
            raise damaged(file, f"cannot be read ({error})") from None

    def _groups(self, names: list[str], start: int, stop: int) -> Iterator[pa.Table]:
        for part, low, high in overlaps(self.bounds, start, stop):
            yield from self._part(part, names, low - self.bounds[part], high - self.bounds[part])

    def pieces(self, name: str, start: int, stop: int) -> Iterator[pa.Array]:
        """Some rows of a column, a row group at a time."""
        return (chunk for rows in self._groups([name], start, stop) for chunk in rows[name].chunks)

    def read_all(self, names: Sequence[str], start: int, stop: int) -> list[pa.Array]:
        """Several columns, for which each file is opened once."""
        rows = pa.concat_tables(self._groups(list(names), start, stop))
        return [column.combine_chunks() for column in rows.columns]

    def read(self, name: str, start: int, stop: int) -> pa.Array:
        chunks = list(self.pieces(name, start, stop))
        return pa.concat_arrays(chunks) if chunks else pa.nulls(0, pa.uint64())


def _bits(array: pa.Array, buffer: int) -> np.ndarray:
    packed = np.frombuffer(array.buffers()[buffer], np.uint8)
    return np.unpackbits(packed, bitorder="little")[array.offset :][: len(array)].view(bool)


def as_numbers(array: pa.Array) -> np.ndarray:
    """Any stored type but text as float64, with NaN for null. Times are in Arrow's units."""
    if pa.types.is_boolean(array.type):
        values = _bits(array, 1).astype(np.float64)
    else:
        whole = np.int32 if pa.types.is_date32(array.type) else np.int64
        values = to_numpy(array, np.float64 if array.type == pa.float64() else whole).astype(float)
    if array.null_count:
        values[~_bits(array, 0)] = np.nan
    return values


def as_matrix(array: pa.Array, length: int) -> np.ndarray:
    """(rows, length) from stored vectors, with NaN for null."""
    numbers = array.flatten()  # Arrow's own conversion would import pandas
    present = to_numpy(numbers, np.float32 if numbers.type == pa.float32() else np.float64)
    present = np.where(_bits(numbers, 0), present, np.nan) if numbers.null_count else present
    present = present.reshape(-1, length)
    if not array.null_count:
        return present
    rows = np.full((len(array), length), np.nan, present.dtype)
    rows[_bits(array, 0)] = present
    return rows
