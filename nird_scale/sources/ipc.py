"""Arrow IPC files (Feather) and streams."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from ..errors import InputError
from ..files import Location
from .frames import MemoryPiece
from .table import Table, gathered, require_distinct

FILE_MAGIC, STREAM_MAGIC = b"ARROW1", b"\xff\xff\xff\xff"


@contextlib.contextmanager
def _opened(
    file: Location, fields: Sequence[int] = ()
) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
    with pa.OSFile(file.url) if file.local else file.open() as handle:
        options = pa.ipc.IpcReadOptions(included_fields=list(fields) or None, use_threads=False)
        try:
            is_file = handle.read(len(FILE_MAGIC)) == FILE_MAGIC
            handle.seek(0)
            if is_file:
                reader = pa.ipc.open_file(handle, options=options)
                yield reader.schema, map(reader.get_batch, range(reader.num_record_batches))
            else:
                reader = pa.ipc.open_stream(handle, options=options)
                yield reader.schema, iter(reader)
        except (pa.ArrowInvalid, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise InputError(f"{file} is cut off or damaged as an Arrow file: {error}") from None


@dataclass(frozen=True)
class IpcPiece:
    file: Location
    names: list[str]

    @property
    def label(self) -> str:
        return str(self.file)

    def _parts(self, columns: Sequence[str]) -> Iterator[MemoryPiece]:
        fields = [field for field, name in enumerate(self.names) if name in columns]
        with _opened(self.file, fields or [0]) as (_, records):
            for batch in records:
                yield MemoryPiece(pa.Table.from_batches([batch]), self.label)

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        sizes = [part.measure(columns) for part in self._parts(columns)]
        return sum(rows for rows, _ in sizes), sum(size for _, size in sizes)

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        parts = self._parts(columns)
        return gathered((batch for part in parts for batch in part.batches(columns, size)), size)


def read_ipc(file: Location) -> Table:
    with _opened(file) as (schema, _):
        require_distinct(schema.names, str(file))
        return Table.of_schema(str(file), schema, [IpcPiece(file, schema.names)])
