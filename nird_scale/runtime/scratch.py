"""Scratch folders, removed when their owner is done or, after a kill, by the next run."""

import contextlib
import errno
import functools
import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

from ..errors import InputError, StorageFault, Unfit
from ..files import Location
from . import claims, signals
from .budget import megabytes


def _release(folder: Location, claim: claims.Claim, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        claim.release(folder)
        signals.release(folder.name)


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
        except StorageFault:
            raise
        except OSError as error:
            raise InputError(
                f"Cannot write scratch files in {self._root}: {error.strerror}. Set scratch to a "
                "folder that you can write."
            ) from None

    @functools.cached_property
    def folder(self) -> Location:
        folder = self._root / claims.new_name()
        with self._writing():
            claims.remove_abandoned(self._root)
            claim = claims.Claim(self._root, folder)
        self._finalizer = weakref.finalize(self, _release, folder, claim, os.getpid())
        signals.hold(folder.name)
        return folder

    @property
    def local(self) -> bool:
        return self._root.local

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
        raise Unfit(
            f"This job needs about {megabytes(size)} of disk in {folder}, and {megabytes(free)} "
            f"are free. Free some, or point {option} at a larger disk."
        )
