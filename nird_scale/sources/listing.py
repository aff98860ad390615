"""Which files a path, folder or glob stands for, and whether they have changed."""

import contextlib
import re
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..files import TEMPORARY, Location


def _is_marker(name: str) -> bool:
    hidden = name.startswith((".", "_")) and "=" not in name
    return hidden or not name or name.endswith((".crc", "$folder$", TEMPORARY))


def list_files(location: Location) -> list[tuple[Location, str]]:
    """The data files, each with its path below the folder or the fixed part of the glob."""
    if location.is_folder():
        if names := sorted(location.sizes(skip=_is_marker)):
            return [(location / name, name) for name in names]
        raise InputError(f"The folder {location} holds no data files.")
    if location.exists():
        return [(location, location.name)]
    for wildcard in re.finditer(r"[*?\[][^/]*", location.url):
        if replace(location, url=location.url[: wildcard.end()]).is_folder():
            continue  # a folder that really has this name
        cut = location.url.rfind("/", 0, wildcard.start())
        root, pattern = replace(location, url=location.url[:cut] or "/"), location.url[cut + 1 :]
        names = [
            name for name in root.matches(pattern) if not any(map(_is_marker, name.split("/")))
        ]
        if files := {
            file: file.url[cut + 1 :] for name in names for file, _ in list_files(root / name)
        }:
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
