"""Upkeep of the folders that a gate writes to. Several runs may share one, which may allow no deletes."""

import contextlib
import re
import time
from collections.abc import Iterable, Sequence

from ..errors import InputError, StorageFault
from ..files import TEMPORARY, Location

_PROBE = ".nird-scale-probe"
_LEFTOVER = re.compile(rf".*\.(json|xml|parquet|html)\.\w+\{TEMPORARY}|\{_PROBE}.+")
_ABANDONED = 3600  # seconds, after which no run can still be writing a small file


def append(file: Location, data: bytes) -> None:
    try:
        file.write(data)
    except PermissionError:  # a folder that is append-only allows no renaming
        file.write_new(data)


def require_writable(folder: Location, what: str, to_remove: Sequence[str] = ()) -> None:
    probe = folder / _PROBE
    try:
        if folder.is_file():
            raise InputError(f"{folder} is a file. Name a folder for the {what}.")
        remove_files(folder, to_remove)
        if not probe.exists():  # where it cannot be removed, there is never more than this one
            with contextlib.suppress(FileExistsError):
                append(probe, b"1")
    except StorageFault:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {what} in {folder}: {error.strerror or error}.") from None
    with contextlib.suppress(OSError):
        probe.remove()


def remove_files(folder: Location, names: Iterable[str]) -> None:
    for file in (folder / name for name in names):
        if not file.is_folder():
            file.remove()


def remove_leftovers(folder: Location, names: Iterable[str]) -> None:
    """The unfinished files of runs that were killed."""
    for file in (folder / name for name in names if _LEFTOVER.fullmatch(name)):
        with contextlib.suppress(OSError, ValueError):
            if time.time() - file.modified() > _ABANDONED:
                remove_files(folder, [file.name])
