"""How a scratch folder shows that it is in use, and how those of killed jobs are found.

Its owner holds a lock on it. Where other machines might not see that lock, as on a network file
system or in a bucket, the owner also keeps writing the time into it.
"""

import contextlib
import functools
import os
import re
import socket
import threading
import time
import uuid

from ..files import Location

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

_NAME = re.compile(r"nird-scale-(.*)-[0-9a-f]{16}")
_LOCK, _TIME = "owner.lock", "owner.time"
_RENEWAL = 600  # seconds between two writings of the time
_ABANDONED = 24 * 3600  # seconds; so long that neither a wrong clock nor an outage matters
_ONE_MACHINE = {"apfs", "btrfs", "ext3", "ext4", "overlay", "tmpfs", "xfs", "zfs"}


def new_name() -> str:
    return f"nird-scale-{socket.gethostname()}-{uuid.uuid4().hex[:16]}"


def is_scratch(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


@functools.cache
def _locks_are_seen(root: Location) -> bool:
    """Whether only one machine can mount this file system, whichever containers it runs."""
    if fcntl is None or not root.local:
        return False
    import psutil

    path = os.path.realpath(root.url) + "/"
    mounts = {m.mountpoint.rstrip("/") + "/": m.fstype for m in psutil.disk_partitions(all=True)}
    return mounts.get(max(filter(path.startswith, mounts), key=len, default="")) in _ONE_MACHINE


def _is_abandoned(root: Location, name: str, host: str) -> bool:
    lock = root / name / _LOCK
    if fcntl and root.local and (host == socket.gethostname() or _locks_are_seen(root)):
        with contextlib.suppress(FileNotFoundError), open(lock.url, "r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    return time.time() - (root / name / _TIME).read_json() > _ABANDONED


@functools.cache
def remove_abandoned(root: Location) -> None:
    """Remove the folders of jobs that were killed. One in any doubt stays."""
    with contextlib.suppress(OSError):
        for match in filter(None, map(_NAME.fullmatch, root.children())):
            with contextlib.suppress(OSError, ValueError, TypeError):
                if _is_abandoned(root, match[0], match[1]):
                    (root / match[0]).remove()


class Claim:
    """Marks a folder as in use until `release`."""

    def __init__(self, root: Location, folder: Location) -> None:
        self._time, self._lock, self._released = folder / _TIME, -1, threading.Event()
        self._writing, is_locked = threading.Lock(), False
        if folder.local:
            os.mkdir(folder.url, 0o700)
        if fcntl and folder.local:
            unnamed = (folder / "new.lock").url
            self._lock = os.open(unnamed, os.O_CREAT | os.O_RDWR, 0o600)
            with contextlib.suppress(OSError):  # some network file systems have no locks
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                os.rename(unnamed, (folder / _LOCK).url)
                is_locked = True
        if not (is_locked and _locks_are_seen(root)):
            self._time.write_json(time.time())
            threading.Thread(target=self._renew, daemon=True).start()

    def _renew(self) -> None:
        while not self._released.wait(_RENEWAL):
            with self._writing, contextlib.suppress(OSError):
                if not self._released.is_set():
                    self._time.write_json(time.time())

    def release(self, folder: Location) -> None:
        with self._writing:
            self._released.set()
        folder.discard()
        if self._lock >= 0:
            os.close(self._lock)
