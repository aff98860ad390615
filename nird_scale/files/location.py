"""The address of a file or a folder, and what can be done with it."""

import contextlib
import json
import logging
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import IO, Any

from ..errors import InputError
from .local import Local, Stamp, absolute
from .remote import Remote
from .urls import redact

_log = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class Location:
    """An absolute path or a URL. It travels to workers, and never shows its credentials."""

    url: str
    options: Mapping[str, Any] = field(default_factory=dict, compare=False)
    size: int | None = field(default=None, compare=False)  # if known, it spares a request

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
        return cls(absolute(url), dict(options or {}))  # a local log may name files on a server

    def __repr__(self) -> str:
        return redact(self.url)

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url.removesuffix('/')}/{name}", self.options)

    def of_size(self, size: int | None) -> "Location":
        return replace(self, size=size)

    def up_to(self, end: int) -> "Location":
        """The folder whose URL ends before this position. The root of a drive keeps its slash."""
        url = self.url[:end]
        return Location(url + "/" * (not url or url.endswith(":")), self.options)

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @property
    def name(self) -> str:
        return str(self).rsplit("/", 1)[-1]

    @property
    def _backend(self) -> Local | Remote:
        return Local(self.url) if self.local else Remote(self.url, self.options, self.size)

    def open(self) -> IO[bytes]:
        """On a URL each read is one request, so a caller that reads little at a time must buffer."""
        return self._backend.open()

    def read(self, start: int = 0, size: int | None = None) -> bytes:
        return self._backend.read(start, size)

    def read_into(self, buffer: memoryview, start: int = 0) -> int:
        """Fill a byte buffer from an offset, and return how many bytes there were."""
        return self._backend.read_into(buffer, start)

    def read_json(self) -> Any:
        return json.loads(self.read())

    def create(self, *, exclusive: bool = False) -> contextlib.AbstractContextManager[IO[bytes]]:
        """Write a file that appears under its name only once it is whole. If it is `exclusive` and
        the name is taken by then, that raises FileExistsError."""
        return self._backend.create(exclusive)

    def write(self, *buffers: Any) -> None:
        self.write_each(buffers)

    def write_each(self, buffers: Iterable[Any]) -> None:
        """A local file gets each buffer as it comes. On a URL they are one request."""
        views = (memoryview(each).cast("B") for each in buffers if memoryview(each).nbytes)
        if isinstance(backend := self._backend, Remote):
            backend.write(b"".join(views))
        else:
            with self.create() as file:
                file.writelines(views)

    def write_json(self, value: Any) -> None:
        self.write(json.dumps(value).encode())

    def write_new(self, data: bytes) -> None:
        """Of several processes that try, one succeeds and the others get FileExistsError."""
        self._backend.write_new(data)

    def exists(self) -> bool:
        return self._backend.exists()

    def is_folder(self) -> bool:
        return self._backend.is_folder()

    def is_file(self) -> bool:
        """By one look, so that a folder which appears meanwhile is not taken for a file."""
        return self._backend.is_file()

    def modified(self) -> float:
        """In seconds since 1970."""
        return self._backend.modified()

    def stamp(self) -> Stamp:
        """The size of a file, and a mark that changes when the file does."""
        return self._backend.stamp()

    def children(self) -> list[str]:
        """The names directly inside a folder; none if it does not exist."""
        try:
            return sorted(self._backend.children())
        except FileNotFoundError:
            return []

    def stamps(self, skip: Callable[[str], bool] = lambda name: False) -> dict[str, Stamp]:
        """The stamp of every file below a folder, by relative path, but for names to `skip`."""
        return dict(sorted(self._backend.stamps(skip).items()))

    def sizes(self) -> dict[str, int]:
        return {name: size for name, (size, _) in self.stamps().items()}

    def matches(self, pattern: str) -> dict[str, Stamp | None]:
        """The relative paths that a glob matches below this folder, with any stamps that it saw."""
        return dict(sorted(self._backend.matches(pattern).items()))

    def remove(self) -> None:
        """Remove a file or a whole folder, if it is there."""
        with contextlib.suppress(FileNotFoundError):
            self._backend.remove()

    def discard(self) -> None:
        """Remove what is no longer needed. A failure is logged, and costs no finished work."""
        try:
            self.remove()
        except OSError as error:
            _log.warning("%s is no longer needed, but could not be removed: %s", self, error)

    def free_bytes(self) -> int | None:
        """Free space on the disk that holds this path, or None where nobody can tell."""
        return self._backend.free_bytes()
