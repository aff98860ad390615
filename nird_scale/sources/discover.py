"""From a path, folder, glob or list of them to one table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from ..errors import InputError, StorageFault, listed
from ..files import Location, redact
from ..warning import CodedWarning
from .dialect import NoRows, split
from .ipc import FILE_MAGIC, STREAM_MAGIC, read_ipc
from .lakes import logs
from .lakes.delta import read_delta
from .lakes.iceberg import read_iceberg
from .listing import Listed, list_files, refuse_parts_of_tables
from .orc import is_orc, read_orc
from .parquet import read_parquet
from .table import Hints, Piece, Table, WithConstants
from .text import TextPiece, read_text
from .word2vec import read_word2vec
from .workbook import is_workbook, read_workbook, without_sheet

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"  # the folder name that Hive and Spark give to null
_MOST_WARNINGS = 5  # a folder of many parts would repeat one warning for each
_MAGIC_BYTES = 32
_NO_HINTS = Hints()


def _read_file(file: Location, hints: Hints, sheet: str | None) -> Table:
    is_parquet = file.name.lower().endswith((".parquet", ".pq", ".parq"))
    if not file.size:
        kind = InputError if is_parquet else NoRows
        raise kind(f"{file} is empty. Write it again, or take it out.")
    if logs.is_delta_commit(file):
        return read_delta(file)
    if logs.is_iceberg_metadata(file.name):
        return read_iceberg(file)
    if is_parquet or (magic := file.read(0, min(file.size, _MAGIC_BYTES))).startswith(b"PAR1"):
        return read_parquet(file)
    if magic.startswith((FILE_MAGIC, STREAM_MAGIC)):
        return read_ipc(file)
    if is_orc(magic) or file.name.lower().endswith(".orc"):
        return read_orc(file)
    if magic.startswith(b"PK\x03\x04") and is_workbook(file):
        return read_workbook(file, sheet, hints)
    if not (hints.is_edges or hints.by_position) and (table := read_word2vec(file)):
        return table
    return read_text(file, hints)


def _shared_header(parts: Sequence[Table]) -> set[str]:
    """The names of a header that one text part clearly has, or that several begin with."""
    dialects = [
        p.pieces[0].dialect for p in parts if p.pieces and isinstance(p.pieces[0], TextPiece)
    ]
    firsts = Counter(tuple(split(d.doubtful_row, d.delimiter)) for d in dialects if d.doubtful_row)
    headers = {tuple(d.header) for d in dialects if d.header}
    return {
        n.casefold() for row, count in firsts.items() if count > 1 or row in headers for n in row
    }


def _read_parts(
    files: Sequence[Listed], hints: Hints, sheets: Mapping[Location, Any]
) -> list[Table]:
    """Spark and Hive write empty text parts, and parts with nothing but the header."""
    parts, empty = {}, []
    for each in files:
        try:
            parts[each] = _read_file(each.file, hints, sheets.get(each.file))
        except NoRows as error:
            empty.append(error)
    if empty and not (parts and all(part.untyped for part in parts.values())):
        raise empty[0]
    if names := _shared_header(list(parts.values())) - hints.known:
        return _read_parts(files, replace(hints, known=hints.known | names), sheets)
    return [_with_partition_keys(part, each.relative) for each, part in parts.items()]


def _with_partition_keys(table: Table, relative: str) -> Table:
    pairs = (part.split("=", 1) for part in relative.split("/")[:-1] if "=" in part)
    keys = {
        unquote(name): pa.scalar(None if value == _NULL_PARTITION else unquote(value), pa.string())
        for name, value in pairs
        if unquote(name) not in table.names
    }
    if not keys:
        return table
    pieces: list[Piece] = [WithConstants(piece, keys) for piece in table.pieces]
    return replace(
        table, names=[*table.names, *keys], pieces=pieces, untyped=table.untyped | set(keys)
    )


def _without_unlisted(listings: dict[Location, list[Listed]]) -> dict[Location, list[Listed]]:
    """A shell's `*` names a manifest and all beside it. The manifest then stands for them."""
    is_file = {place: [each.file for each in found] == [place] for place, found in listings.items()}
    folders = {logs.parent(p) for p in listings if logs.is_manifest(p.name) and not is_file[p]}
    return {
        p: found for p, found in listings.items() if not (is_file[p] and logs.parent(p) in folders)
    }


def read_files(
    paths: Sequence[Any], storage_options: Mapping[str, Any] | None = None, hints: Hints = _NO_HINTS
) -> Table:
    named = [Location.of(path, storage_options) for path in paths]
    label = ", ".join(map(str, named[:3])) + (", …" if len(named) > 3 else "")
    sheets = dict(map(without_sheet, named))
    if len(sheets) < len(set(named)):
        raise InputError(f"{label} are sheets of one workbook. Put their rows on one sheet.")
    try:
        listings = _without_unlisted({location: list_files(location) for location in sheets})
        files = {each.file: each for listing in listings.values() for each in listing}
        if len(listings) > 1:
            refuse_parts_of_tables([file for file in files if file in listings])
        parts = _read_parts(list(files.values()), hints, sheets)
    except StorageFault:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {label}: {redact(str(error))}") from None
    parts = [part for part in parts if part.pieces] or parts[:1]
    names = list(dict.fromkeys(name for part in parts for name in part.names))
    warnings = [warning for part in parts for warning in part.warnings]
    if short := next((part for part in parts if len(part.names) < len(names)), None):
        lacking = [name for name in names if name not in short.names]
        if not set.intersection(*(set(part.names) for part in parts)):
            raise InputError(
                f"The files of {label} are not parts of one table: {short.label} lacks "
                f"{listed(lacking)}. Name the files to read with a glob."
            )
        warnings.append(
            CodedWarning(
                "uneven_parts",
                f"{short.label} lacks {listed(lacking)}, which count as missing there.",
            )
        )
    return replace(
        parts[0],
        label=label,
        names=names,
        pieces=[piece for part in parts for piece in part.pieces],
        untyped=frozenset().union(*(part.untyped for part in parts)),
        opaque=frozenset().union(*(part.opaque for part in parts)),
        unusable={name: why for part in parts for name, why in part.unusable.items()},
        held=max(part.held for part in parts),
        held_for={
            n: max(p.held_for.get(n, 0) for p in parts)
            for n in {n for p in parts for n in p.held_for}
        },
        stamps={str(file): each.stamp for file, each in files.items()},
        listings={
            location: [each.file for each in listing] for location, listing in listings.items()
        },
        warnings=warnings[:_MOST_WARNINGS],
    )
