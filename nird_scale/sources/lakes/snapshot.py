"""One version of a table, as pieces of its Parquet files."""

from dataclasses import dataclass, field, replace

import pyarrow as pa

from ...errors import InputError
from ...files import Location
from ..parquet import parquet_pieces
from ..table import Piece, Table, WithConstants, require_distinct
from .logs import EXPORT

_ABSENT = "\0"  # no file has a column of this name
_FIELD_ID = b"PARQUET:field_id"


@dataclass(frozen=True)
class Stored:
    """How a column is found in a file, since it may have been renamed or dropped and added again."""

    names: tuple[str, ...]
    field_id: int | None = None  # it decides in a file that has ids

    def name_in(self, schema: pa.Schema) -> str:
        ids = {
            int(f.metadata[_FIELD_ID]): f.name for f in schema if _FIELD_ID in (f.metadata or ())
        }
        if ids and self.field_id is not None:
            return ids.get(self.field_id, _ABSENT)
        return next((name for name in self.names if name in schema.names), _ABSENT)


@dataclass(frozen=True)
class LiveFile:
    file: Location
    constants: dict[str, pa.Scalar] = field(default_factory=dict)  # for columns that it lacks


def unsupported(label: str, feature: str, remedy: str = EXPORT) -> InputError:
    return InputError(f"{label} uses {feature}, which cannot be honoured here. {remedy}")


def as_table(
    label: str, schema: pa.Schema, stored: dict[str, Stored], files: list[LiveFile]
) -> Table:
    require_distinct(schema.names, label)
    pieces: list[Piece] = []
    for each in files:
        own, parts = parquet_pieces(each.file)
        renamed = {name: how.name_in(own) for name, how in stored.items()}
        constants = {name: v for name, v in each.constants.items() if renamed[name] == _ABSENT}
        pieces += [WithConstants(replace(p, renamed=renamed), constants) for p in parts]
    return Table.of_schema(label, schema, pieces)
