"""Results that depend on the graph alone, kept in its store. Any of them may be deleted."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..api.graph import Stored
from ..arrays.files import FileArray, chunk_bounds
from ..arrays.passes import Passes
from ..hashing import mix
from ..store.manifest import fingerprint
from .features.embedding import Numbering

_REVISION = 1  # part of every key; raise it when what is kept changes its meaning
_IN_MEMORY = 256


def _checksum(numbers: np.ndarray, rows: np.ndarray) -> int:
    return int(mix(numbers ^ rows.view(np.uint32)[:, 0]).sum())


def _checked(numbers: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, int]:
    return rows, _checksum(numbers, rows)


class Cache:
    """A store that cannot be written only loses the reuse between processes."""

    def __init__(self, stored: Stored, passes: Passes) -> None:
        self.stored, self.passes, self.folder = stored, passes, stored.build / "cache"

    def _get(self, name: str) -> Any:
        if name in self.stored.cache:
            return self.stored.cache[name]
        with contextlib.suppress(OSError, ValueError, TypeError):
            checksum, value = (self.folder / f"{name}.json").read_json()
            return value if checksum == fingerprint([name, value]) else None
        return None

    def _put(self, name: str, value: Any) -> None:
        if len(self.stored.cache) > _IN_MEMORY:
            self.stored.cache.clear()
        self.stored.cache[name] = value
        with contextlib.suppress(OSError):
            if self.stored.tiles.folder.exists():  # else the store was replaced meanwhile
                (self.folder / f"{name}.json").write_json([fingerprint([name, value]), value])

    def array(self, key: Any, compute: Callable[[], np.ndarray]) -> np.ndarray:
        name = fingerprint([_REVISION, key])
        if (values := self._get(name)) is None:
            self._put(name, values := compute().tolist())
        return np.array(values)

    def column(self, key: Any, compute: Callable[[], FileArray]) -> FileArray:
        """One float32 for each node."""
        name = fingerprint([_REVISION, key])

        def find() -> FileArray:
            kept = FileArray(self.folder / name, chunk_bounds(self.passes.nodes), 1, "float32")
            with contextlib.suppress(OSError):
                checksum = self._get(name)
                if checksum and checksum == self.passes.total(
                    "check cache", _checksum, [Numbering(), kept]
                ):
                    return kept
            sheet = compute()
            with contextlib.suppress(OSError):
                self._put(
                    name, self.passes.scan("fill cache", _checked, [Numbering(), sheet], kept)[1]
                )
            return sheet

        return self.passes.once(name, find)
