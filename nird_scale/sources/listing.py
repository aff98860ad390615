"""Which files a path, folder or glob stands for, and whether they have changed."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..errors import InputError, Unfit
from ..files import TEMPORARY, Location


class Listed(NamedTuple):
    file: Location
    relative: str  # its path below the folder, or below the fixed part of the glob
    stamp: tuple[int, str]


def _listed(file: Location, relative: str, stamp: tuple[int, str]) -> Listed:
    return Listed(file.of_size(stamp[0]), relative, stamp)


def _is_marker(name: str) -> bool:
    hidden = name.startswith((".", "_")) and "=" not in name
    return hidden or not name or name.endswith((".crc", "$folder$", TEMPORARY))


def _matching(root: Location, pattern: str) -> list[Listed]:
    found: dict[Location, Listed] = {}
    for name, stamp in root.matches(pattern).items():
        if not any(map(_is_marker, name.split("/"))):
            for file, _, seen in [(root / name, name, stamp)] if stamp else list_files(root / name):
                found[file] = _listed(file, file.url[len(root.url) :].lstrip("/"), seen)
    return list(found.values())


def list_files(location: Location) -> list[Listed]:
    """The data files."""
    if location.is_folder():
        if stamps := location.stamps(skip=_is_marker):
            return [_listed(location / name, name, stamp) for name, stamp in stamps.items()]
        raise InputError(f"The folder {location} holds no data files.")
    if location.exists():
        return [_listed(location, location.name, location.stamp())]
    for wildcard in re.finditer(r"[*?\[][^/]*", location.url):
        if location.up_to(wildcard.end()).is_folder():
            continue  # a folder that really has this name
        cut = location.url.rfind("/", 0, wildcard.start())
        if files := _matching(location.up_to(cut), location.url[cut + 1 :]):
            return files
        raise InputError(f"No file matches {location}.")
    raise InputError(f"{location} does not exist. Check the path.")


def _differs(now: tuple[int, str], then: list[Any] | None) -> bool:
    """An earlier release may have kept no mark."""
    return then is None or now[0] != then[0] or then[1] not in ("", now[1])


def changed_inputs(
    files: Mapping[str, list[Any]],
    folders: Mapping[str, int],
    options: Mapping[str, Any] | None,
    *,
    remote: bool,
) -> tuple[list[str], list[str]]:
    """The inputs that differ from when a store was made, and the URLs that could not be checked.

    An input that is wholly gone has not changed. URLs are looked at only if `remote`.
    """
    changed, unchecked, settled = list[str](), list[str](), set[str]()
    unreachable: set[str] = set()
    for name in [*folders, *files]:
        place, server = Location.of(name, options), "/".join(name.split("/")[:3])
        if name in settled or server in unreachable:
            continue
        try:
            if not place.local and not remote:
                raise Unfit("It needs storage options.")
            now = list_files(place) if name in folders else [Listed(place, "", place.stamp())]
        except (InputError, OSError) as error:
            is_gone = isinstance(error, InputError | FileNotFoundError)
            if not place.local and (isinstance(error, Unfit) or not is_gone):
                unchecked.append(name)
                unreachable.add(server)  # each further request would wait as long in vain
            continue
        settled.update(str(each.file) for each in now)
        differing = [str(f) for f, _, stamp in now if _differs(stamp, files.get(str(f)))]
        changed += differing or [name] * (len(now) != folders.get(name, 1))
    return changed, unchecked
