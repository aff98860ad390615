"""Keeps the spills in the system's page cache, where the input would push them out.

The system drops the oldest pages first. It cannot know that the input is read once, while the spills
are still to be read.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

from ...files.local import Local
from ...runtime.budget import machine_memory
from ...runtime.tasks import Call
from ...sources.table import Piece, file_of


def _then_drop(call: Call, paths: Sequence[str]) -> Any:
    result = call()
    for path in paths:
        Local(path).drop_from_cache()
    return result


def sparing_the_cache(
    calls: Sequence[Call], groups: Sequence[Sequence[Piece]], spilled: float
) -> Sequence[Call]:
    """Each call reads a group of pieces. If the bytes that they spill would take much of the
    machine's memory, each also drops from the cache the files that it is the last to read."""
    if 2 * spilled < machine_memory():
        return calls
    files = ((file_of(piece), number) for number, group in enumerate(groups) for piece in group)
    last = {file.url: number for file, number in files if file and file.local}
    paths: list[list[str]] = [[] for _ in calls]
    for path, number in last.items():
        paths[number].append(path)
    return [partial(_then_drop, *each) for each in zip(calls, paths)]
