"""Dense passes: apply a function to each chunk of some sheets, and add up what it reports."""

import contextlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..runtime.runner import Runner
from ..runtime.tasks import Call
from .files import CHUNK_ROWS, FileArray, Rows, chunk_bounds, chunks

T = TypeVar("T")
SlabFunction = Callable[..., tuple[np.ndarray | None, Any]]
_COPIES = 4  # of a chunk's input and output, at the peak of a usual function


def _scan_slab(
    function: SlabFunction, inputs: Sequence[Rows], out: FileArray | None, start: int, stop: int
) -> Any:
    rows, summary = function(*(each.read(start, stop) for each in inputs))
    if out is not None:
        assert rows is not None
        out.write(start // CHUNK_ROWS, rows)
    return summary


class Passes:
    """The scratch sheets of one job, and a memory of what has been computed for it."""

    def __init__(self, runner: Runner, nodes: int) -> None:
        self.runner, self.nodes = runner, nodes
        self._sheets: list[FileArray] = []
        self.known: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self.known:
            self.known[key] = compute()
        return self.known[key]

    def sheet(self, width: int, dtype: Any, bounds: Sequence[int] | None = None) -> FileArray:
        prefix = self.runner.scratch.folder / f"sheet-{len(self._sheets)}"
        self._sheets.append(
            FileArray(prefix, bounds or chunk_bounds(self.nodes), width, np.dtype(dtype).name)
        )
        return self._sheets[-1]

    @contextlib.contextmanager
    def forgetting(self) -> Iterator[None]:
        """Whatever is computed inside is discarded at the end."""
        known, first = set(self.known), len(self._sheets)
        try:
            yield
        finally:
            for key in self.known.keys() - known:
                del self.known[key]
            self.discard(*self._sheets[first:])

    def discard(self, *sheets: FileArray) -> None:
        """Free the disk early. Small sheets can wait for the end of the job."""
        if self.nodes > CHUNK_ROWS:
            for sheet in sheets:
                sheet.prefix.remove()

    def _calls(
        self, function: SlabFunction, inputs: Sequence[Rows], out: FileArray | None
    ) -> tuple[list[Call], int]:
        row_bytes = sum(each.row_bytes for each in inputs) + (out.row_bytes if out else 0)
        calls: list[Call] = [
            partial(_scan_slab, function, inputs, out, *chunk) for chunk in chunks(self.nodes)
        ]
        return calls, _COPIES * row_bytes * min(self.nodes, CHUNK_ROWS)

    def scan(
        self,
        name: str,
        function: SlabFunction,
        inputs: Sequence[Rows],
        out: FileArray,
        extra: float = 0,
    ) -> tuple[FileArray, Any]:
        """`function` maps chunks of the inputs to (rows for `out`, a summary to add up).

        `extra` is the memory that it needs beyond a few copies of its input and output.
        """
        calls, need = self._calls(function, inputs, out)
        return out, self.runner.sum(name, calls, need + extra)

    def derive(
        self, name: str, function: Callable[..., np.ndarray], inputs: Sequence[Rows], out: FileArray
    ) -> FileArray:
        """A scan that has nothing to report."""
        return self.scan(name, partial(_rows_only, function), inputs, out)[0]

    def total(
        self,
        name: str,
        function: Callable[..., Any],
        inputs: Sequence[Rows],
        extra: float = 0,
        finish: Callable[[Any], Any] | None = None,
    ) -> Any:
        """A scan that writes nothing. `finish` is applied to the sum where it lies."""
        calls, need = self._calls(partial(_summary_only, function), inputs, None)
        return self.runner.sums(name, [calls], need + extra, finish)[0]


def _rows_only(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> tuple[np.ndarray, None]:
    return function(*arrays), None


def _summary_only(function: Callable[..., Any], *arrays: np.ndarray) -> tuple[None, Any]:
    return None, function(*arrays)
