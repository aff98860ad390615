"""From a path, folder, glob or list of them to one table."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from ..errors import InputError, StorageFault, listed
from ..files import Location, redact
from .ipc import FILE_MAGIC, STREAM_MAGIC, read_ipc
from .listing import list_files
from .parquet import read_parquet
from .table import Piece, Table
from .text import read_text

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"  # the folder name that Hive and Spark give to null
_KEY_BYTES = 32  # for each row of a partition key, as text
_MOST_NOTES = 5  # a folder of many parts would repeat one note for each


@dataclass(frozen=True)
class PartitionPiece:
    """A piece with the columns that its folders name, as in `day=3/part-0.parquet`."""

    piece: Piece
    keys: dict[str, str | None]

    @property
    def label(self) -> str:
        return self.piece.label

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        rows, size = self.piece.measure(columns)
        return rows, size + _KEY_BYTES * rows * len(self.keys)

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        for batch in self.piece.batches(columns, size):
            for name in self.keys.keys() & set(columns):
                values = pa.repeat(pa.scalar(self.keys[name], pa.string()), batch.num_rows)
                batch = batch.set_column(list(columns).index(name), name, values)
            yield batch


def _read_file(file: Location, known: Collection[str], header_in_doubt: bool) -> Table:
    if not file.size:
        raise InputError(f"{file} is empty. Write it again, or take it out.")
    if file.name.lower().endswith((".parquet", ".pq", ".parq")):
        return read_parquet(file)
    if (magic := file.read(0, min(file.size, 8))).startswith(b"PAR1"):
        return read_parquet(file)
    if magic.startswith((FILE_MAGIC, STREAM_MAGIC)):
        return read_ipc(file)
    return read_text(file, known, header_in_doubt)


def _with_partition_keys(table: Table, relative: str) -> Table:
    pairs = (part.split("=", 1) for part in relative.split("/")[:-1] if "=" in part)
    keys = {
        unquote(name): None if value == _NULL_PARTITION else unquote(value)
        for name, value in pairs
        if unquote(name) not in table.names
    }
    if not keys:
        return table
    pieces: list[Piece] = [PartitionPiece(piece, keys) for piece in table.pieces]
    return replace(
        table, names=[*table.names, *keys], pieces=pieces, untyped=table.untyped | set(keys)
    )


def read_files(
    paths: Sequence[Any],
    storage_options: Mapping[str, Any] | None = None,
    known: Collection[str] = (),
    header_in_doubt: bool = False,
) -> Table:
    """`known` and `header_in_doubt` help to tell the header of a text file from a row."""
    locations = [Location.of(path, storage_options) for path in paths]
    label = ", ".join(map(str, locations[:3])) + (", …" if len(locations) > 3 else "")
    try:
        listings = {location: list_files(location) for location in locations}
        files = {each.file: each for listing in listings.values() for each in listing}
        parts = [
            _with_partition_keys(_read_file(file, known, header_in_doubt), relative)
            for file, relative, _ in files.values()
        ]
    except StorageFault:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {label}: {redact(str(error))}") from None
    parts = [part for part in parts if part.pieces] or parts[:1]
    names = list(dict.fromkeys(name for part in parts for name in part.names))
    notes = [note for part in parts for note in part.notes]
    if short := next((part for part in parts if len(part.names) < len(names)), None):
        lacking = [name for name in names if name not in short.names]
        if not set.intersection(*(set(part.names) for part in parts)):
            raise InputError(
                f"The files of {label} are not parts of one table: {short.label} lacks "
                f"{listed(lacking)}. Name the files to read with a glob."
            )
        notes.append(f"{short.label} lacks {listed(lacking)}, which count as missing there.")
    return replace(
        parts[0],
        label=label,
        names=names,
        pieces=[piece for part in parts for piece in part.pieces],
        untyped=frozenset().union(*(part.untyped for part in parts)),
        unusable={name: why for part in parts for name, why in part.unusable.items()},
        stamps={str(file): each.stamp for file, each in files.items()},
        listings={
            location: [each.file for each in listing] for location, listing in listings.items()
        },
        notes=notes[:_MOST_NOTES],
    )
