"""The operations of a `Location` through fsspec, each in as few requests as it allows.

Every file system has errors of its own. Here they become `FileNotFoundError` or `StorageFault`, so
that an expired token or an outage is never taken for a damaged or missing file.
"""

import contextlib
import errno
import glob
import io
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any

from ..errors import InputError, StorageFault, Unfit
from .local import Stamp, temporary_name
from .urls import redact

_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "abfss", "az"}  # an upload is atomic there
_ANOTHER_WRITER = (409, 412)  # how S3 servers answer the loser of a conditional write
_MARKS = ("ETag", "etag", "mtime", "LastModified", "Last-Modified", "updated", "created")


def _stamp(info: Mapping[str, Any]) -> Stamp:
    return info["size"] or 0, next((str(info[mark]) for mark in _MARKS if mark in info), "")


class _Ranges(io.RawIOBase):
    """A file in which each read is one request. fsspec's own files read 50 MB ahead."""

    def __init__(self, remote: "Remote", size: int) -> None:
        self._remote, self._size, self._position = remote, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = (0, self._position, self._size)[whence] + offset
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        left = max(self._size - self._position, 0)
        data = self._remote.read(
            self._position, left if size in (None, -1) else min(size or 0, left)
        )
        self._position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


@dataclass(frozen=True, repr=False)
class Remote:
    url: str
    options: Mapping[str, Any]
    size: int | None = None  # if a listing has shown it

    @property
    def _scheme(self) -> str:
        return self.url.split("://")[0]

    def _is_absence(self, error: Exception) -> bool:
        """Over HTTP, fsspec raises FileNotFoundError for any failure, with the true one as its cause."""
        if not isinstance(error, FileNotFoundError):
            return False
        cause = error.__cause__ if self._scheme.startswith("http") else None
        return (
            cause is None
            or isinstance(cause, FileNotFoundError)
            or getattr(cause, "status", 0) in (404, 410)
        )

    @contextlib.contextmanager
    def _system(self, *, to_change: bool = False) -> Iterator[tuple[Any, str]]:
        import fsspec

        shown = redact(self.url)
        try:
            try:
                system, path = fsspec.core.url_to_fs(self.url, **self.options)
            except (ImportError, ValueError) as error:
                raise Unfit(f"Cannot reach {shown}: {redact(str(error))}") from None
            if to_change and glob.has_magic(path):  # fsspec would take it for a pattern
                raise InputError(f"Cannot write to {shown}: leave *, ? and [ out of the name.")
            system.invalidate_cache()  # other processes write here too
            yield system, path
        except (InputError, MemoryError, FileExistsError):
            raise
        except Exception as error:
            if self._is_absence(error):
                raise
            is_refusal = isinstance(error, PermissionError)
            cause = error.__cause__ if isinstance(error, FileNotFoundError) else error
            raise StorageFault(
                errno.EACCES if is_refusal else errno.EIO,
                f"Cannot reach {shown}: {redact(str(cause)).rstrip('.')}. Check the credentials, "
                "the URL and storage_options, and run the job again.",
            ) from None

    def open(self) -> Any:
        return _Ranges(self, self.stamp()[0] if self.size is None else self.size)

    def read(self, start: int, size: int | None) -> bytes:
        if size == 0:
            return b""
        with self._system() as (system, path):
            end = None if size is None else start + size
            data = system.cat_file(path, start=start or (size and 0), end=end)
        if size is not None and len(data) > size:
            raise InputError(
                f"The server of {redact(self.url)} does not serve byte ranges. Download the file."
            )
        return data

    def read_into(self, buffer: memoryview, start: int) -> int:
        data = self.read(start, len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _put(self, upload: Callable[[Any, str], Any]) -> None:
        with self._system(to_change=True) as (system, path):
            if self._scheme in _OBJECT_STORES:
                upload(system, path)
            else:
                system.makedirs(path.rsplit("/", 1)[0], exist_ok=True)
                upload(system, unfinished := temporary_name(path))
                system.mv(unfinished, path)

    def write(self, data: bytes) -> None:
        self._put(lambda system, path: system.pipe_file(path, data))

    @contextlib.contextmanager
    def create(self, exclusive: bool = False) -> Iterator[IO[bytes]]:
        """The upload starts once the file is whole, since Azure commits whatever is closed."""
        with tempfile.TemporaryDirectory(prefix="nird-scale-upload-") as folder:
            with open(whole := os.path.join(folder, "file"), "wb") as file:
                yield file
            options: dict[str, Any] = {"mode": "create"} if exclusive else {}
            options |= (
                {"max_concurrency": 1} if self._scheme.startswith("s3") else {}
            )  # a part at a time
            self._put(lambda system, path: system.put_file(whole, path, **options))

    def write_new(self, data: bytes) -> None:
        with self._system(to_change=True) as (system, path):
            if self._scheme not in _OBJECT_STORES:
                system.makedirs(path.rsplit("/", 1)[0], exist_ok=True)
            try:
                system.pipe_file(path, data, mode="create")
            except OSError as error:
                reply = getattr(error.__cause__, "response", None)
                about = reply.get("ResponseMetadata", {}) if isinstance(reply, dict) else {}
                if about.get("HTTPStatusCode") in _ANOTHER_WRITER:
                    raise FileExistsError(errno.EEXIST, str(error)) from None
                raise

    def _info(self) -> Mapping[str, Any] | None:
        """fsspec's own `exists` and `isdir` answer False to any fault."""
        with contextlib.suppress(FileNotFoundError), self._system() as (system, path):
            return system.info(path)
        return None

    def exists(self) -> bool:
        return self._info() is not None

    def is_folder(self) -> bool:
        if self._scheme.startswith("http") or (info := self._info()) is None:
            return False
        # Hadoop marks a folder with an empty object of its name.
        return info["type"] == "directory" or (not info["size"] and bool(self.children()))

    def is_file(self) -> bool:
        info = self._info()
        return info is not None and info["type"] == "file" and bool(info["size"])

    def modified(self) -> float:
        with self._system() as (system, path):
            return system.modified(path).timestamp()

    def stamp(self) -> Stamp:
        with self._system() as (system, path):
            return _stamp(system.info(path))

    def children(self) -> list[str]:
        with self._system() as (system, path):
            names = {name.rstrip("/") for name in system.ls(path, detail=False)}
        return [name.rsplit("/", 1)[-1] for name in names - {path}]

    def stamps(self, skip: Callable[[str], bool]) -> dict[str, Stamp]:
        with self._system() as (system, path):
            found = {n[len(path) + 1 :]: info for n, info in system.find(path, detail=True).items()}
        return {
            name: _stamp(info)
            for name, info in found.items()
            if name and not any(map(skip, name.split("/")))
        }

    def matches(self, pattern: str) -> dict[str, Stamp | None]:
        with self._system() as (system, path):
            found = system.glob(f"{path}/{pattern}", detail=True)
        return {
            name[len(path) + 1 :]: _stamp(info) if info["type"] == "file" and info["size"] else None
            for name, info in found.items()
        }

    def remove(self) -> None:
        with self._system(to_change=True) as (system, path):
            system.rm(path, recursive=True)
            # S3 refuses keys one by one, in a reply of success, and s3fs does not look at them.
            if self._scheme in _OBJECT_STORES and system.exists(path):
                raise PermissionError("the server did not delete it")

    def free_bytes(self) -> None:
        return None
