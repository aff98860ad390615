"""Recognises the log of a folder, and finds its current version without any library."""

import json
import re
from collections.abc import Collection, Iterable

from ...errors import InputError, listed
from ...files import Location

DELTA_LOG = "_delta_log"
_DELTA_COMMIT = re.compile(r"\d{20}\.json")
_ICEBERG_VERSION = re.compile(r"v?(\d+)(-[\w-]+)?(\.gz)?\.metadata\.json(\.gz)?")
EXPORT = "Export the table as Parquet with its own engine, or pass an Arrow stream of it."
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


def _iceberg_version(folder: Location, names: Collection[str]) -> Location:
    """The one that version-hint.text names, or else the latest."""
    versions = {n: int(m[1]) for n in names if (m := _ICEBERG_VERSION.fullmatch(n))}
    wanted = max(versions.values(), default=None)
    if "version-hint.text" in names:
        hint = (folder / "version-hint.text").read().decode(errors="replace").strip()
        if named := [name for name in names if name in (hint, f"{hint}.metadata.json")]:
            return folder / named[0]
        wanted = int(hint) if hint.isdecimal() else None
    if len(found := [name for name, number in versions.items() if number == wanted]) != 1:
        raise InputError(
            f"{parent(folder)} is an Iceberg table, and only its catalog knows which of "
            f"{listed(found or sorted(names), 3)} is current. Name that file."
        )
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


def refuse_part_of_a_table(folder: Location, *, itself: bool) -> None:
    """Raise if the files in a folder belong to a table above it or, with `itself`, in it."""
    root = folder
    while ("=" in root.name or root.name == "data") and root.url.count("/") > 1:
        root = parent(root)
    if root == folder and not itself:
        return
    try:
        names = root.children()
        metadata = (root / "metadata").children() if "metadata" in names else []
    except OSError:  # the user may be allowed to read the folder and nothing above it
        return
    if DELTA_LOG in names or any(map(is_iceberg_metadata, metadata)):
        raise InputError(
            f"The files in {folder} belong to the {'Delta' if DELTA_LOG in names else 'Iceberg'} "
            f"table {root}, and some may be deleted or overwritten. Name the table's folder, and "
            "choose nodes with where."
        )
    _refuse_unfollowed(root, names)


def _json_of(file: Location) -> dict:
    try:
        found = json.loads(file.read())
    except (ValueError, RecursionError):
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
