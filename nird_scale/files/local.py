"""The operations of a `Location` on a local or mounted file system."""

import contextlib
import errno
import glob
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import IO, Any

TEMPORARY = ".tmp"
_LARGE, _UNLINKING_THREADS = 1 << 21, 4
Stamp = tuple[int, str]  # the size of a file, and a mark that changes when the file does


def temporary_name(path: str) -> str:
    return f"{path}.{uuid.uuid4().hex[:12]}{TEMPORARY}"


def absolute(path: str, system: Any = os.path) -> str:
    """An absolute path with forward slashes, which Windows takes too."""
    if system.sep != "/" and re.match(r"/[A-Za-z]:", path):  # what is left of file:///C:/data
        path = path[1:]
    return system.abspath(system.expanduser(path)).replace(system.sep, "/")


def _unlink_large_files(folder: str) -> None:
    """Several at once, since each gigabyte takes a third of a second. What fails is left."""
    with contextlib.suppress(OSError, RuntimeError):  # no thread starts while Python shuts down
        files = (os.path.join(root, name) for root, _, names in os.walk(folder) for name in names)
        if large := [file for file in files if os.lstat(file).st_size > _LARGE]:
            with ThreadPoolExecutor(_UNLINKING_THREADS) as pool:
                pool.map(os.unlink, large)


@dataclass(frozen=True)
class Local:
    path: str

    def open(self) -> IO[bytes]:
        return open(self.path, "rb")

    def read(self, start: int, size: int | None) -> bytes:
        with self.open() as file:
            file.seek(start)
            return file.read(-1 if size is None else size)

    def read_into(self, buffer: memoryview, start: int) -> int:
        with open(self.path, "rb") as file:
            file.seek(start)
            return file.readinto(buffer)

    @contextlib.contextmanager
    def create(self, exclusive: bool = False) -> Iterator[IO[bytes]]:
        os.makedirs(os.path.dirname(self.path), exist_ok=True)
        unfinished = temporary_name(self.path)
        try:
            with open(unfinished, "wb") as file:
                yield file
            if exclusive:
                self._claim(unfinished)
            else:
                os.replace(unfinished, self.path)
        except BaseException:
            with contextlib.suppress(OSError):
                os.unlink(unfinished)
            raise

    def _claim(self, unfinished: str) -> None:
        try:
            os.link(unfinished, self.path)
        except OSError:  # some file systems have no links
            if self.exists():
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), self.path) from None
            os.replace(unfinished, self.path)
        else:
            os.unlink(unfinished)

    def write_at(self, data: memoryview, start: int) -> None:
        os.makedirs(os.path.dirname(self.path), exist_ok=True)
        flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
        with open(os.open(self.path, flags, 0o666), "wb") as file:
            file.seek(start)
            file.write(data)

    def drop_from_cache(self) -> None:
        """Advice to the system, which only some systems take."""
        with contextlib.suppress(AttributeError, OSError), self.open() as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def write_new(self, data: bytes) -> None:
        with open(self.path, "xb") as file:
            file.write(data)

    def exists(self) -> bool:
        return os.path.exists(self.path)

    def is_folder(self) -> bool:
        return os.path.isdir(self.path)

    def is_file(self) -> bool:
        return os.path.isfile(self.path)

    def modified(self) -> float:
        return os.path.getmtime(self.path)

    def stamp(self) -> Stamp:
        status = os.stat(self.path)
        return status.st_size, str(status.st_mtime_ns)

    def children(self) -> list[str]:
        return os.listdir(self.path)

    def stamps(self, skip: Callable[[str], bool]) -> dict[str, Stamp]:
        """Unlike os.walk, this does not hide an unreadable folder."""
        found: dict[str, Stamp] = {}
        for name in sorted(self.children()) if self.exists() else ():
            child = Local(os.path.join(self.path, name))
            if skip(name):
                continue
            if child.is_folder():
                found |= {f"{name}/{below}": each for below, each in child.stamps(skip).items()}
            else:
                found[name] = child.stamp()
        return found

    def matches(self, pattern: str) -> dict[str, Stamp | None]:
        names = glob.glob(pattern, root_dir=self.path, recursive=True)
        return dict.fromkeys(name.replace(os.sep, "/") for name in names)

    def remove(self) -> None:
        if self.is_folder():
            if not os.path.islink(self.path):
                _unlink_large_files(self.path)
            shutil.rmtree(self.path, ignore_errors=True)
        else:
            os.unlink(self.path)

    def free_bytes(self) -> int | None:
        path = self.path
        while not os.path.exists(path):
            if path == (path := os.path.dirname(path)):  # a drive that is not there
                return None
        return shutil.disk_usage(path).free
