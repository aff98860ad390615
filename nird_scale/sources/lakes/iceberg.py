"""The current snapshot of an Iceberg table. PyIceberg plans which files it has."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from ...errors import InputError, from_extra
from ...files import Location
from ..table import Table
from .logs import parent, unpacked
from .snapshot import LiveFile, Stored, as_table, unsupported

_DELETES = "delete files (row-level deletes or deletion vectors)"
_COMPACT = "Compact it with rewrite_data_files, or export it as Parquet."


@dataclass(frozen=True)
class _Input:
    """What PyIceberg needs of a file. It is read with our `storage_options`."""

    file: Location
    location: str

    def open(self, seekable: bool = True) -> io.BytesIO:
        return io.BytesIO(self.file.read())


@dataclass(frozen=True, eq=False)
class _Files:
    locate: Callable[[str], Location]

    def new_input(self, location: str) -> _Input:
        return _Input(self.locate(location), location)


def _locator(file: Location, written_at: str) -> Callable[[str], Location]:
    """Paths in the metadata are absolute, but the table may have been copied or mounted elsewhere."""
    root, prefix = parent(parent(file)), written_at.rstrip("/") + "/"

    def locate(path: str) -> Location:
        if path.startswith(prefix) and parent(file).name == "metadata":
            return root / path.removeprefix(prefix)
        return Location.of(path.removeprefix("file:") if "://" not in path else path, file.options)

    return locate


def _constants(metadata: Any, schema: pa.Schema, data: Any) -> dict[str, pa.Scalar]:
    """A column's default, or its value in a partition by that very column."""
    fields = {field.field_id: field for field in metadata.schema().fields}
    values = {field.name: field.initial_default for field in fields.values()}
    for position, part in enumerate(metadata.specs()[data.spec_id].fields):
        if str(part.transform) == "identity" and part.source_id in fields:
            values[fields[part.source_id].name] = data.partition[position]
    return {n: pa.scalar(v, schema.field(n).type) for n, v in values.items() if v is not None}


def _snapshot(file: Location, label: str) -> tuple[pa.Schema, dict[str, Stored], list[LiveFile]]:
    from pyiceberg.manifest import ManifestContent
    from pyiceberg.table import DataScan
    from pyiceberg.table.metadata import TableMetadataUtil

    metadata = TableMetadataUtil.parse_raw(unpacked(file.read()).decode())
    access: Any = _Files(_locator(file, metadata.location))
    snapshot = metadata.current_snapshot()
    for manifest in snapshot.manifests(access) if snapshot else ():
        if manifest.content == ManifestContent.DELETES and manifest.fetch_manifest_entry(access):
            raise unsupported(label, _DELETES, _COMPACT)
    schema, files = metadata.schema().as_arrow(), []
    for task in DataScan(metadata, access).plan_files():
        if (kind := task.file.file_format.name) != "PARQUET":
            raise unsupported(label, f"data files in {kind}")
        place = access.locate(task.file.file_path).of_size(task.file.file_size_in_bytes)
        files.append(LiveFile(place, _constants(metadata, schema, task.file)))
    earlier = {field.field_id: field.names for field in metadata.name_mapping() or ()}
    stored = {
        field.name: Stored(tuple(earlier.get(field.field_id, [field.name])), field.field_id)
        for field in metadata.schema().fields
    }
    return schema, stored, sorted(files, key=lambda each: each.file.url)


def read_iceberg(file: Location) -> Table:
    root = parent(parent(file))
    label = f"The Iceberg table {root}"
    from_extra("pyiceberg", "iceberg", f"Reading the Iceberg table {root}")
    try:
        snapshot = _snapshot(file, label)
    except (InputError, OSError, MemoryError):
        raise
    except Exception as error:  # the library raises its own errors and plain ones
        raise InputError(
            f"{label} cannot be read from {file.name}: {str(error).splitlines()[0][:200]}. If its "
            "catalog names another metadata file, pass that one."
        ) from None
    return as_table(str(root), *snapshot)
