"""Frames in memory, and lazy ones, which are written to scratch rather than collected."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError, quoted
from ..files import Location
from .parquet import PIECE_ROWS, pandas_index
from .table import (
    LEAST_BATCH_ROWS,
    ROW_NAME,
    Piece,
    Table,
    bytes_of,
    gathered,
    require_distinct,
    select,
    unusable_columns,
)

_ROW_GROUP_BYTES = 1 << 24  # of a staged stream, whose own batches may be tiny


def _decoded_bytes(column: pa.ChunkedArray) -> int:
    if not pa.types.is_dictionary(column.type):
        return bytes_of(column)
    return sum(len(c) * bytes_of(c.dictionary) // max(len(c.dictionary), 1) for c in column.chunks)


@dataclass(frozen=True, repr=False)
class MemoryPiece:
    data: pa.Table
    label: str

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        rows = self.data.num_rows
        return rows, sum(8 * rows + _decoded_bytes(column) for column in select(self.data, columns))

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        rows, total = self.measure(columns)
        step = max(size * rows // max(total, 1), LEAST_BATCH_ROWS)
        chosen = select(self.data, columns)
        for start in range(0, rows, step):
            yield chosen.slice(start, step)


def library_of(value: Any) -> str:
    """The library that a value's class, or a base of it, comes from; nothing is imported."""
    known = ("pandas", "polars", "dask", "dask_expr", "networkx", "scipy", "pyarrow", "numpy")
    roots = (base.__module__.split(".")[0] for base in type(value).__mro__)
    return next((root for root in roots if root in known), "")


def _as_rows(values: Sequence[Any], name: str) -> pa.Array:
    """Arrays of any type of number, each of one row or one column."""
    rows = []
    for value in values:
        value = value.toarray() if hasattr(value, "toarray") else value
        try:
            row = np.asarray(np.nan if value is None else value, float)
        except (ValueError, TypeError, RuntimeError):
            row = np.zeros((2, 2))
        if row.size not in (0, *row.shape) and (row.ndim or not np.isnan(row)):
            raise InputError(
                f"Column {quoted(name)} holds arrays, but not all are one row of numbers. "
                "Give each node a flat vector, or leave the column out."
            )
        rows.append(row.ravel() if row.ndim else None)
    return pa.array(rows, pa.large_list(pa.float64()))


def column_of(values: Any, name: str) -> pa.Array:
    """Python values as Arrow. Mixed kinds, and integers beyond 64 bits, become text."""
    is_pandas, kind = library_of(values) == "pandas", getattr(values, "dtype", None)
    if hasattr(values, "toarray") or isinstance(values, np.matrix):
        values = values.toarray() if hasattr(values, "toarray") else np.asarray(values)
    if str(kind).startswith("Sparse") or (isinstance(kind, np.dtype) and not kind.isnative):
        values = np.asarray(values)
        values = values.astype(values.dtype.newbyteorder("="))
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1]:
        return pa.FixedSizeListArray.from_arrays(column_of(values.ravel(), name), values.shape[1])
    try:
        array = pa.array(values, from_pandas=is_pandas)
        if not (
            is_pandas
            and str(kind) == "category"
            and unusable_columns(pa.schema({name: array.type}))
        ):
            return array
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    except (TypeError, ValueError):
        if not hasattr(values, "__len__") or isinstance(values, type):
            raise InputError(f"Column {quoted(name)} is not a sequence of values.") from None
    if is_pandas:
        values = np.where(values.isna(), None, values.astype(object))
    if any(getattr(value, "ndim", 0) for value in values):
        return _as_rows(values, name)
    values = [None if value is None or value != value else value for value in values]
    present = [value for value in values if value is not None]
    if all(isinstance(v, float | Decimal | int) for v in present) and any(
        isinstance(v, float) for v in present
    ):
        return pa.array([None if value is None else float(value) for value in values])
    texts = (None if v is None else str(v).encode(errors="backslashreplace") for v in values)
    return pa.array(texts, pa.string())


def _from_arrow(data: pa.Table) -> tuple[pa.Table, str | None]:
    """With the index of the pandas frame that it may have been made from."""
    index, renamed, counter = pandas_index(data.schema, data.num_rows)
    if counter:
        name, start, step = counter
        data = data.append_column(name, pa.array(start + step * np.arange(data.num_rows)))
    return data.rename_columns({stored: name for name, stored in renamed.items()}), index


def _arrow_ready(frame: Any) -> Any:
    """A Polars frame without the types that Arrow lacks: objects go, 128-bit integers narrow."""
    import polars as pl

    require_distinct(frame.collect_schema().names(), "The frame")
    wide = [name for name, kind in frame.collect_schema().items() if str(kind).endswith("Int128")]
    frame = frame.drop(name for name, kind in frame.collect_schema().items() if kind == pl.Object)
    return frame.with_columns(pl.col(wide).cast(pl.Decimal(38, 0))) if wide else frame


def _from_pandas(frame: Any) -> tuple[pa.Table, str | None]:
    frame = frame.to_frame() if frame.ndim == 1 else frame
    names = [str(name) for name in frame.columns]
    columns = [column_of(frame.iloc[:, i], name) for i, name in enumerate(names)]
    index = None
    for level, name in enumerate(frame.index.names):
        name = ROW_NAME if name is None else str(name)
        if name not in names:
            names.append(name)
            columns.append(column_of(frame.index.get_level_values(level), name))
            index = name if frame.index.nlevels == 1 else None
    return pa.Table.from_arrays(columns, names=names), index


def _from_mapping(columns: Mapping[Any, Any], label: str) -> pa.Table:
    require_distinct([str(name) for name in columns], label)
    arrays = {str(name): column_of(values, str(name)) for name, values in columns.items()}
    if len({len(array) for array in arrays.values()}) > 1:
        lengths = ", ".join(f"{quoted(name)} has {len(array):,}" for name, array in arrays.items())
        raise InputError(f"The columns of {label} differ in length: {lengths}.")
    return pa.table(arrays)


def in_memory(frame: Any, label: str) -> Table | None:
    """A frame that is already in memory as a table, or None if it is something else."""
    library, index = library_of(frame), None
    if isinstance(frame, pa.Table | pa.RecordBatch):
        data, index = _from_arrow(pa.table(frame))
    elif library == "pandas" and hasattr(frame, "iloc"):
        data, index = _from_pandas(frame)
    elif library == "polars" and hasattr(frame, "get_columns"):
        data = _arrow_ready(frame).to_arrow()
    elif isinstance(frame, Mapping):
        data = _from_mapping(frame, label)
    else:
        return None
    require_distinct(data.column_names, label)
    starts = range(0, data.num_rows, PIECE_ROWS)
    pieces: list[Piece] = [MemoryPiece(data.slice(start, PIECE_ROWS), label) for start in starts]
    labels = frozenset(column.name for column in data.schema if pa.types.is_dictionary(column.type))
    return Table.of_schema(label, data.schema, pieces, index=index, labels=labels)


def write_batches(batches: Iterator[pa.Table], schema: pa.Schema, file: Location) -> None:
    with file.create() as handle, pq.ParquetWriter(handle, schema) as writer:
        for batch in batches:
            writer.write_table(batch)


def _write_partition(frame: Any, file: Location) -> None:
    """Dask's own writer would take a column of lists for text."""
    data = _from_pandas(frame)[0]
    write_batches(iter([data]), data.schema, file)


def stage(frame: Any, folder: Location, compute: Callable[[Any], Any]) -> bool:
    """Stream a lazy frame into a folder of Parquet. False if it is no kind of frame we know.

    `compute` evaluates a Dask collection where the rest of the job runs.
    """
    library, file = library_of(frame), folder / "part.parquet"
    if library.startswith("dask") and hasattr(frame, "to_parquet"):
        parts = enumerate(frame.to_delayed())
        compute([part.pipe(_write_partition, folder / f"{k:08}.parquet") for k, part in parts])
    elif library == "polars" and hasattr(frame, "sink_parquet"):
        with file.create() as handle:
            _arrow_ready(frame).sink_parquet(handle)
    elif hasattr(frame, "__arrow_c_stream__"):
        reader = pa.RecordBatchReader.from_stream(frame)
        batches = (pa.Table.from_batches([batch]) for batch in reader)
        write_batches(gathered(batches, _ROW_GROUP_BYTES), reader.schema, file)
    else:
        return False
    return True
