"""Execution options: where and how a job runs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..files import Location
from .scratch import Scratch

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class ExecutionOptions:
    """Nothing here can change a job's answer."""

    client: Any = None
    workers: int | None = None
    memory: str | int | None = None
    scratch: PathLike | None = None
    progress: bool | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)

    def overridden(self, other: "ExecutionOptions") -> "ExecutionOptions":
        given = {name: value for name, value in vars(other).items() if value is not None}
        if given.keys() & {"client", "workers"} or getattr(self.client, "status", "") == "closed":
            given = {"client": None, "workers": None} | given
        return replace(self, **given)

    def locate(self, path: Any) -> Location:
        return Location.of(path, self.storage_options)

    def new_scratch(self) -> Scratch:
        return Scratch(None if self.scratch is None else self.locate(self.scratch))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"client": None, "workers": None}  # a copy runs where it lands
