"""Results that depend on the graph alone, kept in its store. Any of them may be deleted."""

import contextlib
from dataclasses import dataclass, field
from typing import Any

from ..files import Location
from .manifest import fingerprint

_REVISION = 1  # part of every key; raise it when what is kept changes its meaning
_IN_MEMORY = 256  # entries of a few kilobytes; each set of tested nodes adds one or two


@dataclass(frozen=True)
class Cache:
    """Small JSON values, by key. A store that cannot be written only loses reuse between processes."""

    build: Location
    _known: dict[str, Any] = field(default_factory=dict, compare=False)

    def place(self, key: Any) -> Location:
        """Where the files of a larger result may go."""
        return self.build / "cache" / fingerprint([_REVISION, key])

    def _entry(self, key: Any) -> tuple[str, Location]:
        name = self.place(key).name
        return name, self.build / "cache" / f"{name}.json"

    def get(self, key: Any) -> Any:
        name, file = self._entry(key)
        if name in self._known:
            return self._known[name]
        with contextlib.suppress(OSError, ValueError, TypeError):
            checksum, value = file.read_json()
            return value if checksum == fingerprint([name, value]) else None
        return None

    @property
    def is_live(self) -> bool:
        """False if the store was replaced meanwhile, and nothing should be written."""
        return (self.build / "nodes").exists()

    def put(self, key: Any, value: Any) -> None:
        name, file = self._entry(key)
        if len(self._known) > _IN_MEMORY:
            self._known.clear()
        self._known[name] = value
        with contextlib.suppress(OSError):
            if self.is_live:
                file.write_json([fingerprint([name, value]), value])
