"""Frames in memory, and lazy ones, which are written to scratch rather than collected."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError, shown
from ..files import Location
from .parquet import PIECE_ROWS
from .table import ROW_NAME, Piece, Table, nested_columns, require_distinct, select


@dataclass(frozen=True, repr=False)
class MemoryPiece:
    data: pa.Table
    label: str

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        rows = self.data.num_rows
        return rows, select(self.data, columns).nbytes + 8 * rows * len(columns)

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        rows, total = self.measure(columns)
        step = max(size * rows // max(total, 1), 64)
        chosen = select(self.data, columns)
        for start in range(0, rows, step):
            yield chosen.slice(start, step)


def library_of(value: Any) -> str:
    """The library that a value's class, or a base of it, comes from; nothing is imported."""
    known = ("pandas", "polars", "dask", "dask_expr", "networkx", "scipy", "pyarrow", "numpy")
    roots = (base.__module__.split(".")[0] for base in type(value).__mro__)
    return next((root for root in roots if root in known), "")


def column_of(values: Any, name: str) -> pa.Array:
    """Python values as Arrow. Mixed kinds, and integers beyond 64 bits, become text."""
    try:
        return pa.array(values, from_pandas=library_of(values) == "pandas")
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError, OverflowError):
        if library_of(values) == "pandas":
            values = values.astype(object).where(values.notna(), None)
        return pa.array([None if v is None or v != v else str(v) for v in values], pa.string())
    except TypeError:
        raise InputError(f"Column {shown(name)} is not a sequence of values.") from None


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
    arrays = {str(name): column_of(values, str(name)) for name, values in columns.items()}
    if len({len(array) for array in arrays.values()}) > 1:
        lengths = ", ".join(f"{shown(name)} has {len(array):,}" for name, array in arrays.items())
        raise InputError(f"The columns of {label} differ in length: {lengths}.")
    return pa.table(arrays)


def in_memory(frame: Any, label: str) -> Table | None:
    """A frame that is already in memory as a table, or None if it is something else."""
    library, index = library_of(frame), None
    if isinstance(frame, pa.Table):
        data = frame
    elif isinstance(frame, pa.RecordBatch):
        data = pa.Table.from_batches([frame])
    elif library == "pandas" and hasattr(frame, "iloc"):
        data, index = _from_pandas(frame)
    elif library == "polars" and hasattr(frame, "get_columns"):
        import polars as pl

        data = frame.with_columns(pl.col(pl.Int128).cast(pl.String)).to_arrow()
    elif isinstance(frame, Mapping):
        data = _from_mapping(frame, label)
    else:
        return None
    require_distinct(data.column_names, label)
    starts = range(0, data.num_rows, PIECE_ROWS)
    pieces: list[Piece] = [MemoryPiece(data.slice(start, PIECE_ROWS), label) for start in starts]
    unusable = nested_columns(data.schema)
    return Table(label, data.column_names, pieces, unusable=unusable, index=index)


def write_batches(batches: Iterator[pa.Table], schema: pa.Schema, file: Location) -> None:
    with file.create() as handle, pq.ParquetWriter(handle, schema) as writer:
        for batch in batches:
            writer.write_table(batch)


def _gathered(reader: pa.RecordBatchReader, size: int = 1 << 24) -> Iterator[pa.Table]:
    held, held_bytes = [], 0
    for batch in reader:
        held.append(batch)
        held_bytes += batch.nbytes
        if held_bytes >= size:
            yield pa.Table.from_batches(held)
            held, held_bytes = [], 0
    yield pa.Table.from_batches(held, reader.schema)


def stage(frame: Any, folder: Location, compute: Callable[[Any], Any]) -> bool:
    """Stream a lazy frame into a folder of Parquet. False if it is no kind of frame we know.

    `compute` evaluates a Dask collection where the rest of the job runs.
    """
    library, file = library_of(frame), folder / "part.parquet"
    if library.startswith("dask") and hasattr(frame, "to_parquet"):
        named = frame.index.name is not None and frame.index.name not in frame.columns
        options = dict(folder.options) or None
        frame = frame.reset_index() if named else frame
        compute(
            frame.to_parquet(folder.url, write_index=False, storage_options=options, compute=False)
        )
    elif library == "polars" and hasattr(frame, "sink_parquet"):
        with file.create() as handle:
            frame.sink_parquet(handle)
    elif hasattr(frame, "__arrow_c_stream__"):
        reader = pa.RecordBatchReader.from_stream(frame)
        write_batches(_gathered(reader), reader.schema, file)
    else:
        return False
    return True
