"""A block array has a row for each node, and is known by how its rows are made.

Nothing is computed until a pass reads it. Row-wise maps then run inside that pass's tasks, chunk
by chunk, and only arrays that were marked with `persist` are stored on the way.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..chunking import CHUNK_ROWS, chunk_bounds, overlaps
from ..hashing import signs
from ..kernels import contiguous, side_by_side

Seen = dict[tuple[int, int, int], Any]  # what one task has read, by array and range of rows

# A row-wise function is taken to hold this many further copies of its inputs and its output at its
# peak. Casting float32 rows to float64 and centring them comes to three.
TEMPORARIES = 3
READ_AHEAD = 4  # chunks of a remote input of a product


class Source:
    """Where the rows of a block array come from."""

    inputs: Sequence["BlockArray"] = ()
    extra_bytes: float = 0  # what reading a chunk needs, beyond the usual temporaries
    cheap = False  # any range of rows can be read again at little cost, and with the same result
    remote = False  # each read is a request, so several chunks are best read at once

    def read(self, start: int, stop: int, seen: Seen) -> Any:
        raise NotImplementedError


class Place(Source):
    """Where computed rows are stored: in memory, in files or on workers."""

    cheap = True

    def write(self, start: int, rows: np.ndarray) -> None:
        raise NotImplementedError


class Barrier(Source):
    """Rows that depend on other nodes' rows, as a sparse product does, and need their own pass."""

    @property
    def group(self) -> Hashable:
        """Barriers of one group can share a pass."""
        return id(self)

    def evaluate(self, passes: Any, arrays: Sequence["BlockArray"]) -> None:
        """Store the arrays, whose sources are all of this group."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Reader(Source):
    function: Callable[[int, int], Any]
    cheap: bool = False
    remote: bool = False

    def read(self, start: int, stop: int, seen: Seen) -> Any:
        return self.function(start, stop)


@dataclass(frozen=True, eq=False)
class RowMap(Source):
    function: Callable[..., np.ndarray]
    inputs: Sequence["BlockArray"] = ()
    extra_bytes: float = 0
    cheap: bool = False

    def read(self, start: int, stop: int, seen: Seen) -> np.ndarray:
        rows = self.inputs[0].rows
        if self.cheap or (start % CHUNK_ROWS == 0 and stop == min(start + CHUNK_ROWS, rows)):
            return self.function(*(array.read(start, stop, seen) for array in self.inputs))
        # BLAS may round a row differently in another place, so only whole chunks are mapped.
        bounds, parts = chunk_bounds(rows), []
        for chunk, low, high in overlaps(bounds, start, stop):
            first = bounds[chunk]
            parts.append(self.read(first, bounds[chunk + 1], {})[low - first : high - first])
        return np.concatenate(parts)


class BlockArray:
    """A (rows, width) matrix. With `dtype` None, a chunk is whatever its source returns."""

    def __init__(
        self, source: Source, rows: int, width: int, dtype: Any, row_bytes: int | None = None
    ) -> None:
        self.source, self.rows, self.width = source, rows, width
        self.dtype: Any = None if dtype is None else np.dtype(dtype)
        self.row_bytes = row_bytes or width * np.dtype(dtype).itemsize
        self.persistent = False

    @property
    def is_stored(self) -> bool:
        return isinstance(self.source, Place)

    def persist(self) -> "BlockArray":
        """Have the first pass that computes these rows store them."""
        self.persistent = True
        return self

    def read(self, start: int, stop: int, seen: Seen | None = None) -> Any:
        """Rows start to stop, which must not be changed. `seen` spares reading any twice."""
        seen, key = {} if seen is None else seen, (id(self), start, stop)
        if key not in seen:
            rows = self.source.read(start, stop, seen)
            if self.dtype is not None:
                # One layout, whether rows were stored or not, so that sums round alike.
                rows = contiguous(rows, self.dtype)
                assert rows.shape == (stop - start, self.width), (rows.shape, self.width)
            seen[key] = rows
        return seen[key]

    def read_by_chunks(self, start: int, stop: int) -> np.ndarray:
        """Any number of rows, with the temporaries of one chunk."""
        if self.is_stored or stop - start <= CHUNK_ROWS:
            return self.read(start, stop)
        rows = np.empty((stop - start, self.width), self.dtype)
        for low, high, seen in each_chunk([self], start, stop, READ_AHEAD):
            rows[low - start : high - start] = self.read(low, high, seen)
        return rows

    def columns(self, first: int, width: int = 1) -> "BlockArray":
        if (first, width) == (0, self.width):
            return self
        return map_blocks(partial(_columns, first, width), self, width=width, elementwise=True)

    def astype(self, dtype: Any) -> "BlockArray":
        if self.dtype == dtype:
            return self
        return map_blocks(np.asarray, self, dtype=dtype, elementwise=True)


def map_blocks(
    function: Callable[..., np.ndarray],
    *inputs: BlockArray,
    width: int | None = None,
    dtype: Any = None,
    elementwise: bool = False,
    extra_bytes: float = 0,
) -> BlockArray:
    """The lazy array whose chunks are `function` of the inputs' chunks.

    The width and the dtype are by default the first input's. An `elementwise` function is quick,
    and its result does not depend on how the rows are cut, so a sparse product can fuse it too.
    """
    source = RowMap(function, inputs, extra_bytes=extra_bytes, cheap=elementwise)
    first = inputs[0]
    return BlockArray(
        source,
        first.rows,
        first.width if width is None else width,
        first.dtype if dtype is None else dtype,
    )


def _columns(first: int, width: int, rows: np.ndarray) -> np.ndarray:
    return rows[:, first : first + width]


def _side_by_side(*parts: np.ndarray) -> np.ndarray:
    return side_by_side(parts)


def hstack(arrays: Sequence[BlockArray]) -> BlockArray:
    if len(arrays) == 1:
        return arrays[0]
    return map_blocks(
        _side_by_side,
        *arrays,
        width=sum(array.width for array in arrays),
        dtype=np.result_type(*(array.dtype for array in arrays)),
        elementwise=True,
    )


def _numbers(start: int, stop: int) -> np.ndarray:
    return np.arange(start, stop, dtype=np.uint64)[:, None]


def arange(rows: int) -> BlockArray:
    """Each node's number, for functions that must know where a chunk lies."""
    return BlockArray(Reader(_numbers, cheap=True), rows, 1, np.uint64)


def random_signs(rows: int, stream: int, count: int, first: int = 0) -> BlockArray:
    """Columns of ±1 that depend on each node's number alone."""
    draw = partial(signs, stream, first, count)
    return map_blocks(draw, arange(rows), width=count, dtype=np.float32)


def ancestors(arrays: Iterable[BlockArray]) -> list[BlockArray]:
    """The arrays and all that they are made from, each once, and each after its inputs."""
    found: dict[BlockArray, None] = {}
    stack = [(array, False) for array in arrays][::-1]
    while stack:
        array, inputs_done = stack.pop()
        if inputs_done:
            found[array] = None
        elif array not in found:
            stack += [(array, True), *((each, False) for each in reversed(array.source.inputs))]
    return list(found)


def remote_inputs(arrays: Iterable[BlockArray]) -> list[BlockArray]:
    return [array for array in ancestors(arrays) if array.source.remote]


def each_chunk(
    arrays: Iterable[BlockArray], start: int, stop: int, ahead: int
) -> Iterator[tuple[int, int, Seen]]:
    """The rows of each chunk in a range, with its share of the remote inputs. Those are read
    `ahead` chunks at a time."""
    remote = remote_inputs(arrays)
    for first in range(start, stop, ahead * CHUNK_ROWS):
        last = min(first + ahead * CHUNK_ROWS, stop)
        fetched = {id(array): array.read(first, last) for array in remote}
        for low in range(first, last, CHUNK_ROWS):
            high = min(low + CHUNK_ROWS, last)
            yield (
                low,
                high,
                {
                    (key, low, high): rows[low - first : high - first]
                    for key, rows in fetched.items()
                },
            )
        fetched.clear()


def costly_inputs(arrays: Iterable[BlockArray]) -> list[BlockArray]:
    """What must be stored before these arrays are cheap to read many times over."""
    found: list[BlockArray] = []
    for array in arrays:
        if not array.is_stored:
            fuses = array.source.cheap and not array.persistent
            found += costly_inputs(array.source.inputs) if fuses else [array]
    return list(dict.fromkeys(found))


def read_bytes(arrays: Iterable[BlockArray], rows: int, temporaries: float = 0) -> float:
    """The peak memory of reading so many rows of the arrays: every step's result, and the
    temporaries of the largest step or of the caller."""
    steps = ancestors(arrays)
    peaks = (
        TEMPORARIES * rows * sum(each.row_bytes for each in (step, *step.source.inputs))
        + step.source.extra_bytes
        for step in steps
        if not step.source.cheap
    )
    return rows * sum(step.row_bytes for step in steps) + max([temporaries, *peaks])
