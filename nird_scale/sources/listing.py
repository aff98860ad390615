"""Which files a path, folder or glob stands for, and whether they have changed."""

import contextlib
import re
from typing import Any

from ..errors import InputError
from ..files import Location


def _is_marker(relative: str) -> bool:
    return any(
        part.startswith((".", "_")) and "=" not in part for part in relative.split("/")
    ) or relative.endswith((".crc", "$folder$", "/"))


def list_files(location: Location) -> list[tuple[Location, str]]:
    """The data files, each with its path below the folder or the fixed part of the glob."""
    if location.is_folder():
        names = sorted(name for name in location.sizes() if name and not _is_marker(name))
        if not names:
            raise InputError(f"The folder {location} holds no data files.")
        return [(location / name, name) for name in names]
    if location.exists():
        return [(location, location.name)]
    if wildcard := re.search(r"[*?\[]", location.url):
        fixed = location.url.rfind("/", 0, wildcard.start()) + 1
        matches = [match for match in location.matches() if not _is_marker(match.url[fixed:])]
        files = {file: file.url[fixed:] for match in matches for file, _ in list_files(match)}
        if files:
            return list(files.items())
        raise InputError(f"No file matches {location}.")
    raise InputError(f"{location} does not exist. Check the path.")


def changed_inputs(
    files: dict[str, list[Any]], folders: dict[str, int], store: Location
) -> list[str]:
    """The inputs that differ from when a store was made. One that is gone has not changed.

    A URL is looked at only if it is in the store's own bucket: no other server was named.
    """
    bucket = "/".join(str(store).split("/")[:3]) + "/"
    changed = []
    for name, seen in (files | folders).items():
        place = Location.of(name, store.options)
        if place.local or name.startswith(bucket):
            with contextlib.suppress(OSError, InputError):
                now = list(place.stamp()) if name in files else len(list_files(place))
                changed += [name] if now != seen else []
    return changed
