"""Recognises the log of a folder, and finds its current version without any library."""

import gzip
import json
import re
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise

from ...errors import InputError, listed
from ...files import Location

DELTA_LOG = "_delta_log"
_DELTA_COMMIT = re.compile(r"\d{20}\.json")
_ICEBERG_VERSION = re.compile(r"v?(\d+)(-[\w-]+)?(\.gz)?\.metadata\.json(\.gz)?")
EXPORT = "Export the table as Parquet with its own engine, or pass an Arrow stream of it."
_SAMPLED = 8  # metadata files at either end, in which another table is looked for
_UNFOLLOWED = {
    "an Apache Hudi table": r"\.hoodie",
    "the output of Spark Structured Streaming": r"_spark_metadata",
    "a transactional Hive table": r"(delete_)?delta_\d{7}_\d{7}\w*|base_\d{7}(_v\d+)?",
    "a Lance table": r"_versions",
    "an Apache Paimon table": r"manifest-list-[\w-]+",
}
_ANY_UNFOLLOWED = re.compile("|".join(_UNFOLLOWED.values()))


def is_delta_commit(file: Location) -> bool:
    return file.url.split("/")[-2:-1] == [DELTA_LOG] and bool(_DELTA_COMMIT.fullmatch(file.name))


def is_iceberg_metadata(name: str) -> bool:
    return name.endswith((".metadata.json", ".metadata.json.gz"))


def parent(file: Location) -> Location:
    return file.up_to(file.url.rfind("/"))


def _refuse_unfollowed(place: Location, names: Iterable[str]) -> None:
    for name in filter(_ANY_UNFOLLOWED.fullmatch, names):
        kind = next(kind for kind, mark in _UNFOLLOWED.items() if re.fullmatch(mark, name))
        raise InputError(
            f"{place} holds {kind}, whose log says which of its files count. That log is not read "
            f"here. {EXPORT}"
        )


def _undecided(folder: Location, names: Iterable[str]) -> InputError:
    return InputError(
        f"{parent(folder)} is an Iceberg table, and only its catalog knows which of "
        f"{listed(sorted(names), 3)} is current. Name that file."
    )


def _owner(file: Location) -> tuple[str, int]:
    """The table that wrote a metadata file, and when."""
    found = _json_of(file)
    return str(found.get("table-uuid")), int(found.get("last-updated-ms") or 0)


def _of_live_table(folder: Location, versions: dict[str, int]) -> dict[str, int]:
    """A table that was dropped and made again leaves the files of the old one, with their numbers."""
    names = sorted(versions, key=versions.__getitem__)
    repeated = [a for a, b in pairwise(names) if versions[a] == versions[b]]
    sample = {*names[:_SAMPLED], *names[-_SAMPLED:], *repeated[-_SAMPLED:]}
    owners = {name: _owner(folder / name) for name in sample}
    if len({table for table, _ in owners.values()}) == 1:
        return versions
    owners = {name: owners.get(name) or _owner(folder / name) for name in names}
    live = max(owners.values(), key=lambda owner: owner[1])[0]
    began = min(time for table, time in owners.values() if table == live)
    if any(time >= began for table, time in owners.values() if table != live):
        raise _undecided(folder, names[-3:])
    return {name: versions[name] for name in names if owners[name][0] == live}


def _iceberg_version(folder: Location, names: Collection[str]) -> Location:
    """The latest. version-hint.text is written after a commit, so it only says where to start."""
    versions = {n: int(m[1]) for n in names if (m := _ICEBERG_VERSION.fullmatch(n))}
    versions = _of_live_table(folder, versions) if len(versions) > 1 else versions
    wanted, found = max(versions.values(), default=-1), []
    if "version-hint.text" in names:
        hint = (folder / "version-hint.text").read().decode(errors="replace").strip()
        found = [name for name in names if name in (hint, f"{hint}.metadata.json")]
        wanted = versions.get(found[0], -2) if found else int(hint) if hint.isdecimal() else -2
        if found and _ICEBERG_VERSION.fullmatch(found[0]) and found[0] not in versions:
            raise _undecided(folder, [found[0], max(versions, key=versions.__getitem__)])
        while wanted + 1 in versions.values():
            wanted, found = wanted + 1, []
    if len(found := found or [name for name, number in versions.items() if number == wanted]) != 1:
        raise _undecided(folder, found or names)
    return folder / found[0]


def current_version(folder: Location, names: Collection[str]) -> Location | None:
    """The file of the log that defines the table now; None if the folder is plain parts.

    `names` are those of all files and folders below it.
    """
    if DELTA_LOG in names and (log := folder / DELTA_LOG).is_folder():
        if commits := list(filter(_DELTA_COMMIT.fullmatch, log.children())):
            return log / max(commits)
        raise InputError(f"{folder} is a Delta table, but its log has no commit.")
    is_iceberg = "metadata" in names and any(map(is_iceberg_metadata, names))
    if is_iceberg and (inside := (folder / "metadata").children()):
        return _iceberg_version(folder / "metadata", inside)
    if is_iceberg or DELTA_LOG in names:
        kind = "an Iceberg" if is_iceberg else "a Delta"
        raise InputError(f"There is {kind} table inside {folder}. Name the table's own folder.")
    _refuse_unfollowed(folder, names)
    return None


def _above(folder: Location) -> Iterator[Location]:
    """Up to the bucket, or to the root of the disk."""
    while folder.url.rstrip("/").count("/") > (1 if folder.local else 2):
        yield (folder := parent(folder))


def _refuse_inside(folder: Location, root: Location, is_near: bool) -> None:
    try:
        names = root.children()
        has_metadata = "metadata" in names and (root / "metadata").is_folder()
        metadata = (root / "metadata").children() if has_metadata else []
    except OSError:  # the user may be allowed to read the folder and nothing above it
        return
    if DELTA_LOG in names or any(map(_ICEBERG_VERSION.fullmatch, metadata)):
        raise InputError(
            f"The files in {folder} belong to the {'Delta' if DELTA_LOG in names else 'Iceberg'} "
            f"table {root}, and some may be deleted or overwritten. Name the table's folder, and "
            "choose rows with where or edge_where."
        )
    _refuse_unfollowed(root, names if is_near else {".hoodie", "_spark_metadata"} & set(names))


def refuse_part_of_a_table(folders: Sequence[Location], *, itself: bool) -> None:
    """Raise if the files in some folders belong to a table at any height above them or, with
    `itself`, in them. Marks that could be chance count only just above the partitions."""
    seen: set[Location] = set()
    for folder in folders:
        is_near = True
        for root in (folder, *_above(folder)):
            if root not in seen and (itself or root != folder):
                seen.add(root)
                _refuse_inside(folder, root, is_near)
            is_near &= "=" in root.name or root.name == "data"


def unpacked(data: bytes) -> bytes:
    return gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data


def _json_of(file: Location) -> dict:
    data = file.read()
    try:
        found = json.loads(unpacked(data))
    except (ValueError, RecursionError, EOFError, gzip.BadGzipFile, zlib.error):
        return {}
    return found if isinstance(found, dict) else {}


def is_manifest(name: str) -> bool:
    return name.endswith("manifest")


def manifest_entries(file: Location) -> list[str] | None:
    """The URLs in a manifest that Redshift's UNLOAD wrote; None if it is something else."""
    if file.read(0, 64).lstrip()[:1] != b"{":
        return None
    try:
        return [str(entry["url"]) for entry in _json_of(file)["entries"]]
    except (KeyError, TypeError):
        return None


def uncommitted(folder: Location, hidden: Collection[str], files: Collection[str]) -> set[str]:
    """The files that Databricks' markers show to be replaced, or not yet committed."""
    if not any(name.startswith(("_started_", "_committed_")) for name in hidden):
        return set()
    gone: set[str] = set()
    for prefix in {name[: name.rfind("/") + 1] for name in files}:
        place = folder / prefix.rstrip("/") if prefix else folder
        markers = place.children()
        for name in markers:
            if name.startswith("_committed_"):
                gone |= {f"{prefix}{each}" for each in _json_of(place / name).get("removed", ())}
            elif name.startswith("_started_") and f"_committed_{name[9:]}" not in markers:
                gone |= {each for each in files if f"-tid-{name[9:]}-" in each}
    return gone
