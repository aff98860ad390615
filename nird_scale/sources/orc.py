"""ORC files, which Hive writes by default, read stripe by stripe."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from ..errors import InputError
from ..files import Location
from .frames import MemoryPiece
from .table import Piece, Table, require_distinct, unusable_columns


@contextlib.contextmanager
def _opened(file: Location) -> Iterator[Any]:
    from pyarrow import orc

    with pa.OSFile(file.url) if file.local else file.open() as handle:
        try:
            yield orc.ORCFile(handle)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise InputError(f"{file} is cut off or damaged as an ORC file: {error}") from None


@dataclass(frozen=True)
class OrcPiece:
    file: Location
    stripe: int

    @property
    def label(self) -> str:
        return str(self.file)

    def _read(self, columns: Sequence[str]) -> MemoryPiece:
        with _opened(self.file) as reader:
            wanted = [i for i, name in enumerate(reader.schema.names) if name in columns] or [0]
            return MemoryPiece(pa.table(reader.read_stripe(self.stripe, wanted)), self.label)

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        return self._read(columns).measure(columns)

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        return self._read(columns).batches(columns, size)


def is_orc(head: bytes) -> bool:
    """A text file may begin with these three letters too, but not go on in binary."""
    return head.startswith(b"ORC") and any(byte < 9 or byte == 11 for byte in head)


def read_orc(file: Location) -> Table:
    with _opened(file) as reader:
        schema, stripes = reader.schema, reader.nstripes
    require_distinct(schema.names, str(file))
    pieces: list[Piece] = [OrcPiece(file, stripe) for stripe in range(stripes)]
    return Table(str(file), schema.names, pieces, unusable=unusable_columns(schema))
