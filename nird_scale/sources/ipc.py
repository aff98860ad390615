"""Arrow IPC files (Feather) and streams."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from ..errors import InputError
from ..files import Location
from .frames import MemoryPiece
from .table import Table, nested_columns, require_distinct

FILE_MAGIC, STREAM_MAGIC = b"ARROW1", b"\xff\xff\xff\xff"


@contextlib.contextmanager
def _opened(file: Location) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
    with pa.OSFile(file.url) if file.local else file.open() as handle:
        try:
            if file.read(0, len(FILE_MAGIC)) == FILE_MAGIC:
                reader = pa.ipc.open_file(handle)
                yield reader.schema, map(reader.get_batch, range(reader.num_record_batches))
            else:
                reader = pa.ipc.open_stream(handle)
                yield reader.schema, iter(reader)
        except (pa.ArrowInvalid, OSError) as error:
            raise InputError(f"{file} is cut off or damaged as an Arrow file: {error}") from None


@dataclass(frozen=True)
class IpcPiece:
    file: Location

    @property
    def label(self) -> str:
        return str(self.file)

    def _parts(self) -> Iterator[MemoryPiece]:
        with _opened(self.file) as (_, records):
            for batch in records:
                yield MemoryPiece(pa.Table.from_batches([batch]), self.label)

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        sizes = [part.measure(columns) for part in self._parts()]
        return sum(rows for rows, _ in sizes), sum(size for _, size in sizes)

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        held: list[pa.Table] = []
        held_bytes = 0
        for part in self._parts():
            for batch in part.batches(columns, size):
                if held and held_bytes + batch.nbytes > size:
                    yield pa.concat_tables(held)
                    held, held_bytes = [], 0
                held.append(batch)
                held_bytes += batch.nbytes
        if held:
            yield pa.concat_tables(held)


def read_ipc(file: Location) -> Table:
    with _opened(file) as (schema, _):
        require_distinct(schema.names, str(file))
        return Table(str(file), schema.names, [IpcPiece(file)], unusable=nested_columns(schema))
