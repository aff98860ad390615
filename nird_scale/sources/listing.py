"""Which files a path, folder or glob stands for, and whether they have changed."""

import contextlib
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ..errors import InputError, Unfit, quoted
from ..files import TEMPORARY, Location
from .lakes import logs

_SIDE_FILES = (".crc", "$folder$", ".csv.metadata", ".txt.metadata", TEMPORARY)
_DESCRIPTION = re.compile(r"(^|/)(dataset_(infos?|dict)\.json|(README|LICENSE)(\.md|\.txt)?)$")


class Listed(NamedTuple):
    file: Location
    relative: str  # its path below the folder, or below the fixed part of the glob
    stamp: tuple[int, str]


def _listed(file: Location, relative: str, stamp: tuple[int, str]) -> Listed:
    return Listed(file.of_size(stamp[0]), relative, stamp)


def _is_marker(name: str) -> bool:
    hidden = name.startswith((".", "_")) and "=" not in name
    return hidden or not name or name.endswith(_SIDE_FILES)


def _in_manifests(files: list[Listed]) -> list[Listed]:
    """If a manifest is among the files, just those that it lists: the others are of earlier exports."""
    entries = {f: logs.manifest_entries(f) for f, _, _ in files if logs.is_manifest(f.name)}
    if not (manifests := {file: urls for file, urls in entries.items() if urls is not None}):
        return files
    by_url, found = {each.file.url: each for each in files}, []
    for manifest, urls in manifests.items():
        for url in urls:
            steps, folder = url.split("/"), logs.parent(manifest).url
            tails = (f"{folder}/{'/'.join(steps[start:])}" for start in range(len(steps)))
            if (place := next((tail for tail in tails if tail in by_url), None)) is None:
                raise InputError(f"{manifest} lists {quoted(url)}, which is not beside it.")
            found.append(by_url[place])
    return found


def _matching(root: Location, pattern: str) -> list[Listed]:
    found: dict[Location, Listed] = {}
    for name, stamp in root.matches(pattern).items():
        if not any(map(_is_marker, name.split("/"))):
            match = root / name
            is_folder = stamp is None and match.is_folder()
            for file, _, seen in (
                _in_folder(match) if is_folder else [(match, name, stamp or match.stamp())]
            ):
                found[file] = _listed(file, file.url[len(root.url) :].lstrip("/"), seen)
    refuse_parts_of_tables(list(found))
    return _in_manifests(list(found.values()))


def refuse_parts_of_tables(files: Sequence[Location]) -> None:
    """For files that a glob or a list has picked. A few of their folders stand for all."""
    plain = (f for f in files if not (logs.is_delta_commit(f) or logs.is_iceberg_metadata(f.name)))
    folders = list(dict.fromkeys(map(logs.parent, plain)))
    logs.refuse_part_of_a_table(folders[:2] + folders[-2:], itself=True)


def _of_datasets(folder: Location, names: Collection[str]) -> list[str]:
    """Without what Hugging Face keeps beside the data: descriptions, and caches of other states."""
    kept = [name for name in names if not _DESCRIPTION.search(name)]
    for state in (name for name in kept if name.rpartition("/")[2] == "state.json"):
        inside = state.removesuffix("state.json")
        with contextlib.suppress(ValueError, KeyError, TypeError):
            own = [
                inside + each["filename"] for each in (folder / state).read_json()["_data_files"]
            ]
            if absent := [name for name in own if name not in names]:
                raise FileNotFoundError(
                    f"{state} lists {quoted(absent[0])}, which is not beside it."
                )
            kept = [name for name in kept if name in own or not name.startswith(inside)]
    return kept


def _in_folder(folder: Location) -> list[Listed]:
    names: set[str] = set()

    def skip(name: str) -> bool:
        names.add(name)
        return _is_marker(name)

    stamps = folder.stamps(skip)
    if version := logs.current_version(folder, names):
        return [_listed(version, version.name, version.stamp())]
    logs.refuse_part_of_a_table([folder], itself=False)
    gone = logs.uncommitted(folder, names, stamps)
    files = [
        _listed(folder / n, n, stamps[n]) for n in _of_datasets(folder, stamps) if n not in gone
    ]
    if files := _in_manifests(files):
        return files
    raise InputError(f"The folder {folder} holds no data files.")


def list_files(location: Location) -> list[Listed]:
    """The data files. A Delta or Iceberg table has one: that of its log which defines it now."""
    if location.is_folder():
        return _in_folder(location)
    if location.exists():
        if logs.is_manifest(location.name) and logs.manifest_entries(location) is not None:
            stamps = (folder := logs.parent(location)).stamps(_is_marker).items()
            beside = (_listed(folder / name, name, stamp) for name, stamp in stamps)
            return _in_manifests(
                [e for e in beside if e.file == location or not logs.is_manifest(e.relative)]
            )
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
