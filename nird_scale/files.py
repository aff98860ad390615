"""Files and folders, local or on any fsspec URL, with writes that are whole or absent."""

import contextlib
import glob
import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import IO, Any

from .errors import InputError

TEMPORARY = ".tmp"
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "abfss", "az"}  # an upload is atomic there


def redact(text: str) -> str:
    """Remove the password and the query (a signature, as a rule) from every URL in a text."""
    text = re.sub(r"(://)[^/\s]*@", r"\1", text)
    return re.sub(r"(https?://[^\s?]*)\?[^\s'\"]*", r"\1", text)


@dataclass(frozen=True, repr=False)
class Location:
    """An absolute path or a URL. It travels to workers, and never shows its credentials."""

    url: str
    options: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, path: Any, options: Mapping[str, Any] | None = None) -> "Location":
        if isinstance(path, Location):
            return path
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"Expected a path or a URL, not {path!r:.80}.")
        url = str(os.fspath(path)).removeprefix("file://")
        if "::" in url and "://" in url:
            raise InputError(
                f"Chained URLs such as {redact(url)} are not read. Name the file itself."
            )
        if "://" in url:
            return cls(url.rstrip("/"), dict(options or {}))
        return cls(os.path.abspath(os.path.expanduser(url)))

    def __repr__(self) -> str:
        return redact(self.url)

    def __truediv__(self, name: str) -> "Location":
        return replace(self, url=f"{self.url}/{name}")

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @property
    def name(self) -> str:
        return str(self).rsplit("/", 1)[-1]

    def _remote(self) -> tuple[Any, str]:
        import fsspec

        try:
            system, path = fsspec.core.url_to_fs(self.url, **self.options)
        except (ImportError, ValueError) as error:
            raise InputError(f"Cannot reach {self}: {redact(str(error))}") from None
        system.invalidate_cache()  # other processes write here too
        return system, path

    def open(self) -> IO[bytes]:
        if self.local:
            return open(self.url, "rb")
        system, path = self._remote()
        return system.open(path, "rb")

    def read(self, start: int = 0, size: int | None = None) -> bytes:
        if self.local:
            with open(self.url, "rb") as file:
                file.seek(start)
                return file.read(size)
        system, path = self._remote()
        if size is None:
            return system.cat_file(path, start=start or None)
        data = system.cat_file(path, start=start, end=start + size) if size else b""
        if len(data) > size:
            raise InputError(f"The server of {self} does not serve byte ranges. Download the file.")
        return data

    def read_into(self, buffer: memoryview, start: int = 0) -> int:
        """Fill a byte buffer from an offset, and return how many bytes there were."""
        if self.local:
            with open(self.url, "rb") as file:
                file.seek(start)
                return file.readinto(buffer)
        data = self.read(start, len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def read_json(self) -> Any:
        return json.loads(self.read())

    @contextlib.contextmanager
    def create(self) -> Iterator[IO[bytes]]:
        """Write a file that appears under its name only once it is whole."""
        suffix = f".{uuid.uuid4().hex[:12]}{TEMPORARY}"
        if self.local:
            os.makedirs(os.path.dirname(self.url), exist_ok=True)
            try:
                with open(self.url + suffix, "wb") as file:
                    yield file
                os.replace(self.url + suffix, self.url)
            except BaseException:
                with contextlib.suppress(OSError):
                    os.unlink(self.url + suffix)
                raise
            return
        system, path = self._remote_to_change()
        if self.url.split("://")[0] in _OBJECT_STORES:
            upload = system.open(path, "wb", autocommit=False)
            try:
                with upload:
                    yield upload
            except BaseException:
                upload.discard()
                raise
            upload.commit()
        else:
            system.makedirs(path.rsplit("/", 1)[0], exist_ok=True)
            with system.open(path + suffix, "wb") as file:
                yield file
            system.mv(path + suffix, path)

    def write(self, *buffers: Any) -> None:
        with self.create() as file:
            for buffer in buffers:
                view = memoryview(buffer)
                if view.nbytes:
                    file.write(view.cast("B"))

    def write_json(self, value: Any) -> None:
        self.write(json.dumps(value).encode())

    def exists(self) -> bool:
        if self.local:
            return os.path.exists(self.url)
        system, path = self._remote()
        return system.exists(path)

    def is_folder(self) -> bool:
        if self.local:
            return os.path.isdir(self.url)
        system, path = self._remote()
        try:  # this is the first request that any job makes, so bad credentials show here
            return not self.url.startswith("http") and system.isdir(path)
        except Exception as error:  # each file system has errors of its own
            raise InputError(
                f"Cannot reach {self}: {redact(str(error))}. Check the URL and storage_options."
            ) from None

    def stamp(self) -> tuple[int, str]:
        """The size of a file, and a mark that changes when the file does."""
        if self.local:
            status = os.stat(self.url)
            return status.st_size, str(status.st_mtime_ns)
        system, path = self._remote()
        info = system.info(path)
        marks = ("ETag", "etag", "mtime", "LastModified", "updated", "created")
        return info["size"] or 0, next((str(info[mark]) for mark in marks if mark in info), "")

    def children(self) -> list[str]:
        """The names directly inside a folder; none if it does not exist."""
        try:
            if self.local:
                return sorted(os.listdir(self.url))
            system, path = self._remote()
            names = {name.rstrip("/") for name in system.ls(path, detail=False)} - {
                path
            }  # a marker
            return sorted(name.rsplit("/", 1)[-1] for name in names)
        except FileNotFoundError:
            return []

    def sizes(self, skip: Callable[[str], bool] = lambda name: False) -> dict[str, int]:
        """The size of every file below a folder, by relative path, but for names to `skip`."""
        if not self.local:
            system, path = self._remote()
            found = {
                name[len(path) + 1 :]: info for name, info in system.find(path, detail=True).items()
            }
            return {
                n: info["size"]
                for n, info in found.items()
                if n and not any(map(skip, n.split("/")))
            }
        sizes: dict[str, int] = {}
        for name in self.children():  # unlike os.walk, this does not hide an unreadable folder
            if skip(name):
                continue
            if (child := self / name).is_folder():
                sizes |= {f"{name}/{below}": size for below, size in child.sizes(skip).items()}
            else:
                sizes[name] = child.stamp()[0]
        return sizes

    def matches(self, pattern: str) -> list[str]:
        """The relative paths that a glob matches below this folder."""
        if self.local:
            return sorted(glob.glob(pattern, root_dir=self.url, recursive=True))
        system, path = self._remote()
        return sorted(name[len(path) + 1 :] for name in system.glob(f"{path}/{pattern}"))

    def _remote_to_change(self) -> tuple[Any, str]:
        system, path = self._remote()
        if glob.has_magic(path):  # fsspec's rm and mv would take it for a pattern
            raise InputError(f"Cannot write to {self}: leave *, ? and [ out of the name.")
        return system, path

    def remove(self) -> None:
        """Remove a file or a whole folder, if it is there."""
        with contextlib.suppress(FileNotFoundError):
            if not self.local:
                system, path = self._remote_to_change()
                system.rm(path, recursive=True)
            elif os.path.isdir(self.url):
                shutil.rmtree(self.url, ignore_errors=True)
            else:
                os.unlink(self.url)

    def free_bytes(self) -> int | None:
        """Free space on the disk that holds this path, or None where nobody can tell."""
        if not self.local:
            return None
        path = self.url
        while not os.path.exists(path):
            path = os.path.dirname(path)
        return shutil.disk_usage(path).free
