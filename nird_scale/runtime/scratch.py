"""Scratch folders, removed when their owner is done or, after a kill, by the next run."""

import contextlib
import errno
import functools
import os
import socket
import tempfile
import uuid
import weakref
from collections.abc import Iterator
from typing import Any

from ..errors import InputError
from ..files import Location
from .budget import megabytes

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

_PREFIX = f"nird-scale-{socket.gethostname()}-"
_LOCK = "owner.lock"


@functools.cache
def _sweep(root: Location) -> None:
    """Remove this host's folders whose lock nobody holds: their owners were killed."""
    for name in root.children():
        if name.startswith(_PREFIX):
            with contextlib.suppress(OSError), open((root / name / _LOCK).url, "r+b") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                (root / name).remove()


def _release(folder: Location, lock: int | None, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        folder.remove()
        if lock is not None:
            os.close(lock)


class Scratch:
    """A private folder that lives until `close`, or as long as this object does.

    It is made when it is first used, so a job that fits in memory leaves the disk alone.
    """

    def __init__(self, root: Location | None) -> None:
        self._root = root or Location.of(tempfile.gettempdir())
        self._finalizer: Any = None
        if root and root.local:  # a folder that was named is checked before any work
            with self._writing():
                os.makedirs(root.url, exist_ok=True)
                if not os.access(root.url, os.W_OK):
                    raise OSError(errno.EACCES, os.strerror(errno.EACCES))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write scratch files in {self._root}: {error.strerror}. Set scratch to a "
                "folder that you can write."
            ) from None

    @functools.cached_property
    def folder(self) -> Location:
        folder, lock = self._root / f"{_PREFIX}{uuid.uuid4().hex[:16]}", None
        if folder.local:
            with self._writing():
                lock = self._claim(folder)
        self._finalizer = weakref.finalize(self, _release, folder, lock, os.getpid())
        return folder

    def _claim(self, folder: Location) -> int | None:
        os.mkdir(folder.url, 0o700)
        if fcntl is None:
            return None
        _sweep(self._root)
        unnamed = (folder / "new.lock").url
        lock = os.open(unnamed, os.O_CREAT | os.O_RDWR, 0o600)
        with contextlib.suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.rename(unnamed, (folder / _LOCK).url)
        return lock

    def close(self) -> None:
        if self._finalizer:
            self._finalizer()

    def require_space(self, size: float) -> None:
        require_disk(self._root, size, "scratch")

    def __getstate__(self) -> dict[str, Any]:
        return {"folder": self.folder, "_finalizer": None}  # a copy borrows the folder


def require_disk(folder: Location, size: float, option: str) -> None:
    free = folder.free_bytes()
    if free is not None and free < size:
        raise InputError(
            f"This job needs about {megabytes(size)} of disk in {folder}, and {megabytes(free)} "
            f"are free. Free some, or point {option} at a larger disk."
        )
