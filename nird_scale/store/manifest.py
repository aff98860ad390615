"""The manifest: what a store holds. It is written last, so a store that has one is whole."""

import hashlib
import itertools
import json
from dataclasses import asdict, dataclass, field
from typing import Any

from ..errors import InputError
from ..files import Location
from ..warning import CodedWarning, from_json, to_json

FORMAT = "nird-scale store"
FORMAT_VERSION = 5
_SINCE_5 = "zone", "is_single"  # a store without these is written as 4, which older releases open
MANIFEST = "manifest.json"
CLAIM = ".nird-scale"  # marks a folder as ours before it has a manifest
FINGERPRINT_LENGTH = 20  # hex digits: 80 bits never collide, and still make a short file name


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[
        :FINGERPRINT_LENGTH
    ]


def damaged(what: Location, why: str) -> InputError:
    return InputError(f"The store is damaged: {what} {why}. Run prepare again.")


@dataclass(frozen=True)
class Column:
    type: str  # text, boolean, integer, float, date, timestamp or vector
    kind: str  # number, label, vector or series
    missing: int
    of_targets: bool = False  # it belongs to the second kind of node
    doubt: str = ""  # what was assumed in reading it
    looks_like_codes: bool = False
    length: int | None = None  # of a vector
    zone: str = ""  # of a timestamp, if it has one; the values are in UTC
    is_single: bool = False  # a float that its table held in 32 bits

    def public(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "is_single"}


@dataclass(frozen=True)
class Manifest:
    build: str  # the folder that holds the data
    recipe: str  # a fingerprint of the inputs and of how they were read
    written_by: str
    salt: int
    nodes: int
    target_nodes: int  # how many of the nodes are of the second kind
    edges: int
    directed: bool
    weighted: bool
    relations: dict[str, int]  # name -> edges, in the order of their codes
    id: list[str]
    columns: dict[str, Column]
    unusable: dict[str, str]
    part_bounds: list[int]
    block_bounds: list[int]
    degrees: dict[str, Any]
    dropped: dict[str, int]
    warnings: list[CodedWarning]
    inputs: dict[str, list[Any]]  # file -> size and modification mark
    input_folders: dict[str, int]  # folder or glob -> how many data files it had
    files: dict[str, int] = field(default_factory=dict)  # path in `build` -> size
    edge_index: str = ""  # the digest of the index of the edges
    had_storage_options: bool = False  # if so, the inputs cannot be reached without any
    unread: list[str] = field(default_factory=list)  # node columns that were not asked for
    edge_where: str | None = None
    largest_tile: int = 0  # in format 1
    version: int = FORMAT_VERSION

    def nodes_of_kind(self, of_targets: bool) -> int:
        return self.target_nodes if of_targets else self.nodes - self.target_nodes

    def write(self, store: Location) -> None:
        body = {k: v for k, v in asdict(self).items() if k not in ("version", "largest_tile")}
        body |= to_json(self.warnings)
        columns = body["columns"].values()
        version = FORMAT_VERSION if any(c[key] for c in columns for key in _SINCE_5) else 4
        for column, key in itertools.product(columns, _SINCE_5 if version == 4 else ()):
            del column[key]
        head = {"format": FORMAT, "format_version": version, "checksum": fingerprint(body)}
        (store / MANIFEST).write_json(head | body)


def _without_manifest(store: Location) -> InputError:
    if not store.is_folder():
        return InputError(f"There is no store at {store}. Make one with prepare.")
    if (store / CLAIM).exists():
        return InputError(f"The store {store} is unfinished. Run prepare again to finish it.")
    return InputError(f"{store} is not a store: it has no {MANIFEST}. Make one with prepare.")


def _coded(note: str) -> CodedWarning:
    """Formats 1 and 2 kept only the text, which opened with these words if it was grave."""
    if note.startswith("The tables may be joined wrongly"):
        return CodedWarning("poor_join", note)
    return CodedWarning("older_store", note)


def read_manifest(store: Location) -> Manifest:
    file = store / MANIFEST
    try:
        body = file.read_json()
    except (FileNotFoundError, NotADirectoryError):
        raise _without_manifest(store) from None
    except InputError:
        raise
    except ValueError:
        raise damaged(file, "is not valid JSON") from None
    if not isinstance(body, dict) or body.pop("format", None) != FORMAT:
        raise InputError(f"{store} is not a store: its {MANIFEST} belongs to something else.")
    version = body.pop("format_version", None)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise LaterFormat(
            f"The store {store} has format version {version}, a later one than this nird-scale "
            f"reads ({FORMAT_VERSION}). Upgrade nird-scale."
        )
    if version not in range(1, FORMAT_VERSION + 1) or body.pop("checksum", None) != fingerprint(
        body
    ):
        raise damaged(file, "does not match its checksum")
    body["columns"] = {name: Column(**column) for name, column in body["columns"].items()}
    body["warnings"] = from_json(body) if version > 2 else list(map(_coded, body.pop("notes")))
    body.pop("warning_codes", None)
    return Manifest(**body, version=version)


class LaterFormat(InputError):
    """A store that a newer release wrote."""


def check_files(store: Location, manifest: Manifest) -> None:
    """Every file is there and has its size. Contents are checked as they are read."""
    build = store / manifest.build
    sizes = data_files(build)
    for name, size in manifest.files.items():
        if name not in sizes:
            raise damaged(build / name, "is missing")
        if sizes[name] != size:
            raise damaged(build / name, f"has {sizes[name]:,} bytes instead of {size:,}")


def data_files(build: Location) -> dict[str, int]:
    """The size of each, by its path in the build."""
    found = build.stamps(skip=lambda name: name in ("cache", "work"))
    return {name: size for name, (size, _) in found.items()}
