"""An assignment as a table by id."""

import json
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from ..chunking import chunks
from ..errors import InputError
from ..files import Location
from ..store.stored import StoredGraph
from .allocation import Allocation

_MARK = b"nird_scale"
_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".xlsx", ".gz", ".arrow", ".feather")


def assignment(stored: StoredGraph, allocation: Allocation, seed: int) -> Iterator[pa.Table]:
    """A chunk at a time. The user's own clusters keep their names."""
    layers = {
        name: (layer, name) for name, (_, layer) in allocation.drawn(stored.base, seed).items()
    }
    if allocation.column:
        layers["cluster"] = stored.layers[allocation.column], allocation.column
    layers = {"id": (stored.base, (stored.manifest.id or ["id"])[0])} | layers
    for rows in chunks(stored.manifest.nodes):
        table = pa.table({name: layer.read(own, *rows) for name, (layer, own) in layers.items()})
        yield table.filter(table["treated"].is_valid())


def _taken(out: Location) -> InputError:
    return InputError(
        f"{out} exists, and may be the assignment of a running experiment. Name another file, or "
        "delete that one first."
    )


def require_free(out: Location) -> None:
    if out.url.lower().endswith(_OTHER_FORMATS):
        raise InputError(
            f"An assignment is written as Parquet, so {out} would mislead. End its name in .parquet."
        )
    if out.exists():
        raise _taken(out)


def write(out: Location, tables: Iterator[pa.Table], record: dict[str, object]) -> None:
    """The file's metadata gets the `record`."""
    require_free(out)
    first = next(tables)
    schema = first.schema.with_metadata({_MARK: json.dumps(record)})
    try:
        with out.create(exclusive=True) as file, pq.ParquetWriter(file, schema) as writer:
            writer.write_table(first)
            for table in tables:
                writer.write_table(table)
    except FileExistsError:
        raise _taken(out) from None
