"""The right to prepare a store, which one job holds at a time, on any file system.

A lease is a small file that its holder keeps rewriting. Leases are numbered and the highest counts,
so taking over from a job that was killed is the creation of a new file, which only one can win.
No clocks are compared.
"""

import contextlib
import errno
import json
import logging
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from typing import Any

import psutil

from ..errors import StorageFault
from ..files import Location
from ..store.manifest import CLAIM

RENEWAL = 10.0  # seconds between a holder's signs of life
_PATIENCE = 4  # renewals that must be missed before a holder counts as dead
_LONGEST = 4096  # bytes of a lease; reading a range spares a request for its size
_NAME = re.compile(re.escape(CLAIM) + r"\.lease-(\d+)")
_log = logging.getLogger(__name__)


def _machine() -> list[str]:
    """Processes that agree on this can see each other."""
    marks = [socket.gethostname()]
    with contextlib.suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        marks += [boot.read(), os.readlink("/proc/self/ns/pid")]
    return marks


def _is_dead(holder: Any) -> bool:
    """Whether it surely is: it ran on this machine, and no longer does."""
    if not isinstance(holder, dict) or holder.get("machine") != _machine():
        return False
    try:
        return psutil.Process(holder["process"]).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


_abandoned: set[str] = set()  # leases of this process that a fault kept it from removing


class Lease:
    def __init__(self, store: Location) -> None:
        self._store, self._token, self._number, self._renewals = store, uuid.uuid4().hex, 0, 0

    def _file(self, number: int) -> Location:
        return self._store / f"{CLAIM}.lease-{number}"

    def _numbers(self) -> list[int]:
        return sorted(int(m[1]) for m in map(_NAME.fullmatch, self._store.children()) if m)

    def _content(self) -> bytes:
        self._renewals += 1
        own = {"machine": _machine(), "process": os.getpid(), "token": self._token}
        return json.dumps(own | {"renewals": self._renewals}).encode()

    def _holder(self, number: int) -> Any:
        """None once it has let go."""
        try:
            return json.loads(self._file(number).read(0, _LONGEST))
        except FileNotFoundError:
            return None
        except ValueError:  # it is just being written
            return {}

    def _busy(self, how: str) -> StorageFault:
        return StorageFault(
            errno.EBUSY,
            f"Another job {how} the store {self._store}, so this one has left it alone. Wait for "
            "that job to end, or name another store.",
        )

    def _outwait(self, number: int) -> None:
        """Returns if a lease's holder has let go or is dead, and raises if it is alive."""
        first = now = self._holder(number)
        if first is None or _is_dead(first) or first.get("token") in _abandoned:
            return
        seconds = _PATIENCE * RENEWAL
        _log.warning(
            "Waiting up to %.0f s to see if another job is preparing %s.", seconds, self._store
        )
        deadline = time.monotonic() + seconds
        while now is not None and time.monotonic() < deadline:
            if now != first:
                raise self._busy("is preparing")
            time.sleep(RENEWAL / 10)
            now = self._holder(number)

    def _take(self) -> None:
        numbers = self._numbers()
        if numbers:
            self._outwait(numbers[-1])
        self._number = max(numbers, default=0) + 1
        try:
            self._file(self._number).write_new(self._content())
        except (FileExistsError, StorageFault) as error:
            holder = self._holder(self._number)
            if holder is None and isinstance(error, StorageFault):
                # Some S3 servers have no conditional write; `check` then decides.
                self._file(self._number).write(self._content())
            elif not self._is_held():  # our write may have landed though its reply was lost
                raise self._busy("is preparing") from None
        for number in numbers:
            self._file(number).discard()

    def _is_held(self) -> bool:
        holder = self._holder(self._number) or {}
        return holder.get("token") == self._token

    def check(self) -> None:
        """Raises unless this job still holds the lease. Whoever takes one over removes it."""
        if not self._is_held() or self._numbers()[-1] > self._number:
            raise self._busy("has taken over")

    def _renew(self, released: threading.Event) -> None:
        while not released.wait(RENEWAL):
            with contextlib.suppress(OSError):
                if self._is_held():
                    self._file(self._number).write(self._content())

    @classmethod
    @contextlib.contextmanager
    def on(cls, store: Location) -> Iterator["Lease"]:
        lease, released = cls(store), threading.Event()
        renewer = threading.Thread(target=lease._renew, args=(released,), daemon=True)
        try:
            lease._take()
            renewer.start()
            lease.check()
            yield lease
        finally:
            released.set()
            if renewer.is_alive():
                renewer.join()
            try:
                if lease._is_held():
                    lease._file(lease._number).remove()
            except OSError as error:
                _abandoned.add(lease._token)
                _log.warning("The lease on %s could not be removed: %s", store, error)
