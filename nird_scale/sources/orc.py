"""ORC files, which Hive writes by default, read in batches."""

import contextlib
import importlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError, Unfit, from_extra
from ..files import Location
from .frames import MemoryPiece
from .table import Piece, Table, gathered, require_distinct

_BATCH_ROWS = 8192
_STRIPE_COPIES = (
    2  # the library holds a stripe as it is stored, and the last while it loads the next
)


@contextlib.contextmanager
def _opened(file: Location) -> Iterator[Any]:
    from pyarrow import orc

    with pa.OSFile(file.url) if file.local else file.open() as handle:
        try:
            yield orc.ORCFile(handle)
        except (pa.ArrowException, OSError) as error:
            if getattr(error, "errno", None) or isinstance(error, MemoryError):
                raise
            if "time zone" in str(error).lower():
                raise Unfit(
                    f"Reading {file} needs the time-zone files, which were not found. Run "
                    "`pip install tzdata`, and set TZDIR to the folder zoneinfo inside that package."
                ) from None
            raise InputError(f"{file} is cut off or damaged as an ORC file: {error}") from None


def _by_arrow(reader: Any, names: list[str]) -> Iterator[pa.RecordBatch]:
    """Older releases of Arrow read only whole stripes."""
    if hasattr(reader, "iter_batches"):
        return reader.iter_batches(_BATCH_ROWS, columns=names)
    places = list(map(reader.schema.names.index, names))
    return (reader.read_stripe(stripe, places) for stripe in range(reader.nstripes))


def _by_pyorc(file: Location, schema: pa.Schema, start: int) -> Iterator[pa.Table]:
    """Much slower. Arrow holds ORC's times in nanoseconds, which end in the year 2262."""
    library = from_extra("pyorc", "orc", f"Reading the dates after 2262 or before 1678 in {file}")
    with file.open() as handle:
        as_dicts = library.StructRepr.DICT
        reader = library.Reader(handle, column_names=schema.names, struct_repr=as_dicts)
        reader.seek(start)
        while records := reader.read(_BATCH_ROWS):
            yield pa.Table.from_pylist(records, schema)


def _is_char(file: Location, name: str) -> bool:
    """Arrow does not tell CHAR from other text. Without pyorc, text that looks padded counts as CHAR."""
    try:
        pyorc: Any = importlib.import_module("pyorc")
    except ImportError:
        return True
    with file.open() as handle:
        return isinstance(pyorc.Reader(handle).schema.fields[name], pyorc.Char)


def _unpadded(file: Location, rows: pa.Table) -> pa.Table:
    """CHAR(n) fills its values up with blanks, which Hive ignores."""
    for place, (field, column) in enumerate(zip(rows.schema, rows.columns)):
        if field.type == pa.string() and pc.any(pc.ends_with(column, " ")).as_py():
            is_even = pc.count_distinct(pc.utf8_length(column)).as_py() == 1
            if is_even and _is_char(file, field.name):
                rows = rows.set_column(place, field, pc.utf8_rtrim(column, " "))
    return rows


def _in_microseconds(field: pa.Field) -> pa.Field:
    is_time = pa.types.is_timestamp(field.type)
    return field.with_type(pa.timestamp("us", field.type.tz)) if is_time else field


@dataclass(frozen=True)
class OrcPiece:
    file: Location

    @property
    def label(self) -> str:
        return str(self.file)

    def _tables(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        with _opened(self.file) as reader:
            fields = [each for each in reader.schema if each.name in columns] or [reader.schema[0]]
            schema, done = pa.schema(map(_in_microseconds, fields)), 0
            try:
                for records in _by_arrow(reader, schema.names):
                    yield pa.table(records).cast(schema, safe=False)
                    done += len(records)
            except pa.ArrowInvalid as error:
                if "out of range for nanosecond" not in str(error):
                    raise
                yield from _by_pyorc(self.file, schema, done)

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        sizes = [(len(each), each.nbytes) for each in self._tables(columns)]
        return sum(rows for rows, _ in sizes), sum(size for _, size in sizes)

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        parts = (
            MemoryPiece(_unpadded(self.file, each), self.label) for each in self._tables(columns)
        )
        return gathered((batch for part in parts for batch in part.batches(columns, size)), size)


def is_orc(head: bytes) -> bool:
    """A text file may begin with these three letters too, but not go on in binary."""
    return head.startswith(b"ORC") and any(byte < 9 or byte == 11 for byte in head)


def read_orc(file: Location) -> Table:
    with _opened(file) as reader:
        schema, stripes = reader.schema, reader.nstripes
    require_distinct(schema.names, str(file))
    pieces: list[Piece] = [OrcPiece(file)] if stripes else []
    held = _STRIPE_COPIES * (file.size or 0) // max(stripes, 1)
    return Table.of_schema(str(file), schema, pieces, held=held)
