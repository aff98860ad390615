"""Node attributes in a store: Parquet parts in key order, read by column and row range."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..chunking import overlaps
from ..files import Location
from .keys import to_numpy
from .manifest import damaged


def write_part(folder: Location, part: int, rows: pa.Table) -> None:
    text = [column.name for column in rows.schema if pa.types.is_large_string(column.type)]
    with (folder / f"{part}.parquet").create() as file:
        pq.write_table(
            rows,
            file,
            compression="none",
            use_dictionary=text,
            write_statistics=False,
            write_page_checksum=True,
        )


@dataclass(frozen=True)
class Layer:
    """The columns of one node table. `with_attributes` lays new ones over the old."""

    folder: Location
    bounds: Sequence[int]

    def _part(self, part: int, name: str) -> pa.ChunkedArray:
        file = self.folder / f"{part}.parquet"
        try:
            with pa.OSFile(file.url) if file.local else file.open() as handle:
                reader = pq.ParquetFile(handle, page_checksum_verification=True)
                return reader.read([name], use_threads=False)[name]
        except FileNotFoundError:
            raise damaged(file, "is missing (was the store replaced meanwhile?)") from None
        except (pa.ArrowInvalid, OSError, KeyError, UnicodeError) as error:
            if getattr(error, "errno", None):
                raise
            raise damaged(file, f"cannot be read ({error})") from None

    def read(self, name: str, start: int, stop: int) -> pa.Array:
        chunks = [
            chunk
            for part, low, high in overlaps(self.bounds, start, stop)
            for chunk in self._part(part, name).slice(low - self.bounds[part], high - low).chunks
        ]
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
