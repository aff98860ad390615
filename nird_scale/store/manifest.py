"""The manifest: what a store holds. It is written last, so a store that has one is whole."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any

from ..errors import InputError
from ..files import Location

FORMAT = "nird-scale store"
FORMAT_VERSION = 1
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
    type: str  # text, boolean, integer, float, date or timestamp
    kind: str  # number or label
    missing: int
    of_targets: bool = False  # it belongs to the second kind of node
    doubt: str = ""  # what was assumed in reading it
    looks_like_codes: bool = False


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
    largest_tile: int
    degrees: dict[str, Any]
    dropped: dict[str, int]
    notes: list[str]
    inputs: dict[str, list[Any]]  # file -> size and modification mark
    input_folders: dict[str, int]  # folder or glob -> how many data files it had
    files: dict[str, int] = field(default_factory=dict)  # path in `build` -> size

    def write(self, store: Location) -> None:
        body = asdict(self)
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": fingerprint(body)}
        (store / MANIFEST).write_json(head | body)


def read_manifest(store: Location) -> Manifest:
    file = store / MANIFEST
    if not store.is_folder():
        raise InputError(f"There is no store at {store}. Make one with prepare.")
    if not file.exists():
        if (store / CLAIM).exists():
            raise InputError(f"The store {store} is unfinished. Run prepare again to finish it.")
        raise InputError(f"{store} is not a store: it has no {MANIFEST}. Make one with prepare.")
    try:
        body = file.read_json()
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
    if version != FORMAT_VERSION or body.pop("checksum", None) != fingerprint(body):
        raise damaged(file, "does not match its checksum")
    body["columns"] = {name: Column(**column) for name, column in body["columns"].items()}
    return Manifest(**body)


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
    return {
        f"{folder}/{name}": size
        for folder in ("nodes", "tiles")
        for name, size in (build / folder).sizes().items()
    }
