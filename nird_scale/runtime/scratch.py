"""Scratch folders, removed when their owner is done or, after a kill, by the next run."""

import contextlib
import functools
import os
import socket
import tempfile
import uuid
import weakref
from typing import Any

from ..errors import InputError
from ..files import Location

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
    """A private folder that lives until `close`, or as long as this object does."""

    def __init__(self, root: Location | None) -> None:
        root = root or Location.of(tempfile.gettempdir())
        self.folder = root / f"{_PREFIX}{uuid.uuid4().hex[:16]}"
        lock = None
        if root.local:
            try:
                lock = self._claim(root)
            except OSError as error:
                raise InputError(
                    f"Cannot write scratch files in {root}: {error.strerror}. Set scratch to a "
                    "folder that you can write."
                ) from None
        self._finalizer: Any = weakref.finalize(self, _release, self.folder, lock, os.getpid())

    def _claim(self, root: Location) -> int | None:
        os.makedirs(root.url, exist_ok=True)
        os.mkdir(self.folder.url, 0o700)
        if fcntl is None:
            return None
        _sweep(root)
        unnamed = (self.folder / "new.lock").url
        lock = os.open(unnamed, os.O_CREAT | os.O_RDWR, 0o600)
        with contextlib.suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.rename(unnamed, (self.folder / _LOCK).url)
        return lock

    def close(self) -> None:
        if self._finalizer:
            self._finalizer()

    def __getstate__(self) -> dict[str, Any]:
        return {"folder": self.folder, "_finalizer": None}  # a copy borrows the folder
