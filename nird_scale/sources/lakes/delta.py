"""A version of a Delta table. The deltalake library replays its log."""

import contextlib
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from ...errors import InputError, from_extra, listed
from ...files import Location
from ..table import Table
from .logs import DELTA_LOG, parent
from .snapshot import LiveFile, Stored, as_table, unsupported

_HONOURED = {
    *("columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"),
    *("typeWidening", "typeWidening-preview", "variantType", "variantType-preview"),
}


@contextlib.contextmanager
def _local_log(log: Location) -> Iterator[str]:
    """A local folder with the log, from its last checkpoint on. The library then needs no
    credentials, and every request goes where `storage_options` say."""
    if log.local and not set("%#?") & set(log.url):  # the library would take it for a URL
        yield parent(log).url
        return
    stamps, first = log.stamps(skip=lambda name: name.endswith(".crc")), ""
    with contextlib.suppress(FileNotFoundError, ValueError, KeyError):
        first = f"{json.loads((log / '_last_checkpoint').read())['version']:020d}"
    with tempfile.TemporaryDirectory() as folder:
        for name in stamps:
            if name >= first and ".." not in name.split("/"):
                Location.of(Path(folder, DELTA_LOG, name)).write((log / name).read())
        yield folder


def _require_honoured(table: Any, files: pa.Table, label: str) -> None:
    features = set(table.protocol().reader_features or ())
    if unknown := features - _HONOURED:
        raise unsupported(label, f"the reader feature {listed(sorted(unknown))}")
    has_column = "deletion_vector" in files.column_names
    if "deletionVectors" in features and (
        not has_column or files["deletion_vector"].null_count < files.num_rows
    ):
        raise unsupported(
            label,
            "deletion vectors",
            "Run REORG TABLE ... APPLY (PURGE) on it, or export it as Parquet.",
        )


def _stored(field: Any, mode: str) -> Stored:
    about = field.metadata if mode != "none" else {}
    name = about.get("delta.columnMapping.physicalName", field.name)
    return Stored((name,), int(about["delta.columnMapping.id"]) if mode == "id" else None)


def read_delta(commit: Location) -> Table:
    root = parent(parent(commit))
    label = f"The Delta table {root}"
    library = from_extra("deltalake", "delta", f"Reading the Delta table {root}")
    with _local_log(parent(commit)) as folder:
        try:
            table = library.DeltaTable(Path(folder), version=int(commit.name.split(".")[0]))
            added, schema = pa.table(table.get_add_actions()), pa.schema(table.schema().to_arrow())
        except MemoryError:
            raise
        except Exception as error:  # the library raises its own errors and plain ones
            raise InputError(f"{label} cannot be read: {str(error).splitlines()[0]}") from None
    _require_honoured(table, added, label)
    mode = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    stored = {field.name: _stored(field, mode) for field in table.schema().fields}
    files = []
    for row, path in enumerate(map(unquote, added["path"].to_pylist())):
        is_whole = "://" in path or path.startswith(("/", "file:"))
        file = Location.of(path.removeprefix("file:"), root.options) if is_whole else root / path
        constants = {}
        for name in table.metadata().partition_columns:
            values = added["partition"][row]
            constants[name] = values[name if name in values else stored[name].names[0]]
        files.append(LiveFile(file.of_size(added["size_bytes"][row].as_py()), constants))
    return as_table(str(root), schema, stored, sorted(files, key=lambda each: each.file.url))
