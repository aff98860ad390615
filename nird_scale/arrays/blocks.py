"""A block array has a row for each node, and is known by how its rows are made.

Nothing is computed until a pass reads it. Row-wise maps then run inside that pass's tasks, chunk
by chunk, and only arrays that were marked with `persist` are stored on the way.

Arithmetic is lazy too. With `b` of one column and `W` a small matrix:

    U + V, U - V, 0.5 * U    entry by entry; U - 0.5 * V is one map, with no array for 0.5 * V
    U * b, U / b             each row by its node's number; a division by 0 gives 0
    U @ W                    each row times the matrix
"""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..chunking import CHUNK_ROWS, chunk_bounds, overlaps
from ..hashing import signs
from ..kernels import Copy, column_views, contiguous, copy_together, transform

Seen = dict[tuple[Any, ...], Any]  # what one task has read, by array and range of rows

# Unless it states its `copies`, a row-wise function is taken to hold this many further copies of its inputs and its output at its
# peak. Casting float32 rows to float64 and centring them comes to three.
TEMPORARIES = 3


class Source:
    """Where the rows of a block array come from."""

    inputs: Sequence["BlockArray"] = ()
    copies: float = TEMPORARIES
    extra_bytes: float = 0  # what reading a chunk needs, beyond the usual temporaries
    cheap = False  # any range of rows can be read again at little cost, and with the same result
    batched = False  # each read is a request or takes whole row groups, so few large ones are best

    def read(self, start: int, stop: int, seen: Seen) -> Any:
        raise NotImplementedError


class Writer(Source):
    """A source that writes its rows straight to where they are wanted, which spares a copy."""

    cheap = True

    def copies_into(self, out: np.ndarray, start: int, seen: Seen) -> list[Copy]:
        """`out` has the array's dtype, and may be some columns of a wider matrix."""
        raise NotImplementedError


class Place(Source):
    """Where computed rows are stored: in memory, in files or on workers."""

    cheap = True

    def write(self, start: int, rows: np.ndarray) -> None:
        raise NotImplementedError

    def copies_from(self, start: int, rows: np.ndarray) -> list[Copy]:
        """Write the rows, but for what is left to these copies, which can be made along with others."""
        self.write(start, rows)
        return []

    def keep(self, array: "BlockArray", start: int, stop: int, seen: Seen) -> None:
        """Compute and write these rows of an array."""
        self.write(start, array.read(start, stop, seen))

    def fill(self, out: np.ndarray, start: int) -> None:
        """Read rows into a contiguous matrix."""
        out[:] = self.read(start, start + len(out), {})


class Barrier(Source):
    """Rows that depend on other nodes' rows, as a sparse product does, and need their own pass."""

    @property
    def group(self) -> Hashable:
        """Barriers of one group can share a pass."""
        return id(self)

    def evaluate(self, passes: Any, arrays: Sequence["BlockArray"]) -> None:
        """Store the first of the arrays, and any others that suit. All are of this group."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Reader(Source):
    """Rows from the store or, if `cheap`, from their numbers alone."""

    function: Callable[[int, int], Any]
    cheap: bool = False
    copies: float = TEMPORARIES
    extra_bytes: float = 0

    @property
    def batched(self) -> bool:  # type: ignore[override]
        return not self.cheap

    def read(self, start: int, stop: int, seen: Seen) -> Any:
        return self.function(start, stop)


@dataclass(frozen=True, eq=False)
class RowMap(Source):
    function: Callable[..., np.ndarray]
    inputs: Sequence["BlockArray"] = ()
    extra_bytes: float = 0
    cheap: bool = False
    copies: float = TEMPORARIES
    as_views: bool = False

    def read(self, start: int, stop: int, seen: Seen) -> np.ndarray:
        rows, read = self.inputs[0].rows, BlockArray.view if self.as_views else BlockArray.read
        if self.cheap or (start % CHUNK_ROWS == 0 and stop == min(start + CHUNK_ROWS, rows)):
            return self.function(*(read(array, start, stop, seen) for array in self.inputs))
        # BLAS may round a row differently in another place, so only whole chunks are mapped.
        bounds, parts = chunk_bounds(rows), []
        for chunk, low, high in overlaps(bounds, start, stop):
            first = bounds[chunk]
            parts.append(self.read(first, bounds[chunk + 1], {})[low - first : high - first])
        return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class _Columns(Source):
    chosen: slice
    inputs: Sequence["BlockArray"] = ()
    cheap = True

    def read(self, start: int, stop: int, seen: Seen) -> np.ndarray:
        return self.inputs[0].view(start, stop, seen)[:, self.chosen]


@dataclass(frozen=True, eq=False)
class _SideBySide(Writer):
    inputs: Sequence["BlockArray"] = ()

    def copies_into(self, out: np.ndarray, start: int, seen: Seen) -> list[Copy]:
        parts = zip(self.inputs, column_views(out, (array.width for array in self.inputs)))
        return [each for array, part in parts for each in array.copies_into(part, start, seen)]


@dataclass(frozen=True, eq=False)
class _Scaled(Writer):
    inverse: bool
    inputs: Sequence["BlockArray"] = ()

    def _factors(self, start: int, stop: int, dtype: Any, seen: Seen) -> np.ndarray:
        if (key := (id(by := self.inputs[1]), start, stop, self.inverse, dtype)) not in seen:
            factors = by.read(start, stop, seen)
            if self.inverse:
                factors = 1 / np.where(factors > 0, factors, np.inf)
            seen[key] = factors.astype(dtype, copy=False)
        return seen[key]

    def copies_into(self, out: np.ndarray, start: int, seen: Seen) -> list[Copy]:
        """A mask joins the factor beside it, which spares a copy and rounds alike."""
        (array, by), stop = self.inputs, start + len(out)
        factors, inner = self._factors(start, stop, out.dtype, seen), array.source
        if isinstance(inner, _Scaled) and bool in (by.dtype, inner.inputs[1].dtype):
            array, factors = inner.inputs[0], factors * inner._factors(start, stop, out.dtype, seen)
        return [Copy(array.view(start, stop, seen), out, factors)]


@dataclass(frozen=True, eq=False)
class _Multiple(Source):
    factor: float
    inputs: Sequence["BlockArray"] = ()
    cheap = True

    def read(self, start: int, stop: int, seen: Seen) -> np.ndarray:
        rows = self.inputs[0].read(start, stop, seen)
        return rows.dtype.type(self.factor) * rows


def _plus_multiple(factor: float, rows: np.ndarray, other: np.ndarray) -> np.ndarray:
    return rows + rows.dtype.type(factor) * other


class BlockArray:
    """A (rows, width) matrix. With `dtype` None, a chunk is whatever its source returns."""

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the product to this class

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

    def view(self, start: int, stop: int, seen: Seen) -> Any:
        """Like `read`, but the rows may be some columns of a wider matrix."""
        if (key := (id(self), start, stop)) in seen:
            return seen[key]
        if isinstance(self.source, Writer):
            rows = np.empty((stop - start, self.width), self.dtype)
            self.read_into(rows, start, seen)
        else:
            rows = self.source.read(start, stop, seen)
        if self.dtype is not None:
            rows = rows if rows.dtype == self.dtype else contiguous(rows, self.dtype)
            assert rows.shape == (stop - start, self.width), (rows.shape, self.width)
        seen[key] = rows
        return rows

    def read(self, start: int, stop: int, seen: Seen | None = None) -> Any:
        """Rows start to stop, which must not be changed. `seen` spares reading any twice."""
        rows = self.view(start, stop, seen := {} if seen is None else seen)
        if self.dtype is not None:
            # One layout, whether rows were stored or not, so that sums round alike.
            rows = seen[id(self), start, stop] = contiguous(rows, self.dtype)
        return rows

    def copies_into(self, out: np.ndarray, start: int, seen: Seen) -> list[Copy]:
        stop = start + len(out)
        is_new = (id(self), start, stop) not in seen
        if is_new and isinstance(self.source, Writer) and out.dtype == self.dtype:
            return self.source.copies_into(out, start, seen)
        return [Copy(self.view(start, stop, seen), out)]

    def read_into(self, out: np.ndarray, start: int, seen: Seen) -> None:
        """Write as many rows as `out` has, which may be some columns of a wider matrix."""
        copy_together(self.copies_into(out, start, seen))

    def columns(self, first: int, width: int = 1) -> "BlockArray":
        if (first, width) == (0, self.width):
            return self
        source = _Columns(slice(first, first + width), [self])
        return BlockArray(source, self.rows, width, self.dtype)

    def split(self, widths: Sequence[int]) -> list["BlockArray"]:
        """The inverse of `hstack`."""
        firsts = itertools.accumulate(widths, initial=0)
        return [self.columns(first, width) for first, width in zip(firsts, widths)]

    def astype(self, dtype: Any) -> "BlockArray":
        if self.dtype == dtype:
            return self
        return map_blocks(np.asarray, self, dtype=dtype, elementwise=True)

    def _from(self, source: Source) -> "BlockArray":
        return BlockArray(source, self.rows, self.width, self.dtype)

    def _plus(self, factor: float, other: "BlockArray") -> "BlockArray":
        if isinstance(other.source, _Multiple):
            return self._plus(factor * other.source.factor, other.source.inputs[0])
        return map_blocks(partial(_plus_multiple, factor), self, other, elementwise=True)

    def __add__(self, other: "BlockArray") -> "BlockArray":
        return self._plus(1, other)

    def __sub__(self, other: "BlockArray") -> "BlockArray":
        return self._plus(-1, other)

    def __mul__(self, by: "BlockArray | float") -> "BlockArray":
        if not isinstance(by, BlockArray):
            return self._from(_Multiple(by, [self]))
        assert by.width == 1, "the right factor has one number for each node"
        return self._from(_Scaled(False, [self, by]))

    __rmul__ = __mul__

    def __truediv__(self, by: "BlockArray") -> "BlockArray":
        return self._from(_Scaled(True, [self, by]))

    def __matmul__(self, matrix: np.ndarray) -> "BlockArray":
        times = partial(transform, matrix=matrix)
        return map_blocks(times, self, width=matrix.shape[1], copies=1, as_views=True)


def map_blocks(
    function: Callable[..., np.ndarray],
    *inputs: BlockArray,
    width: int | None = None,
    dtype: Any = None,
    elementwise: bool = False,
    extra_bytes: float = 0,
    copies: float = TEMPORARIES,
    as_views: bool = False,
) -> BlockArray:
    """The lazy array whose chunks are `function` of the inputs' chunks.

    The width and the dtype are by default the first input's. An `elementwise` function is quick,
    and its result does not depend on how the rows are cut, so a sparse product can fuse it too.
    One that rounds alike however its rows lie in memory may take them `as_views`, which spares copies.
    """
    source = RowMap(
        function, inputs, extra_bytes, cheap=elementwise, copies=copies, as_views=as_views
    )
    first = inputs[0]
    return BlockArray(
        source,
        first.rows,
        first.width if width is None else width,
        first.dtype if dtype is None else dtype,
    )


def hstack(arrays: Sequence[BlockArray]) -> BlockArray:
    if len(arrays) == 1:
        return arrays[0]
    width, dtypes = sum(array.width for array in arrays), (array.dtype for array in arrays)
    return BlockArray(_SideBySide(list(arrays)), arrays[0].rows, width, np.result_type(*dtypes))


def _numbers(start: int, stop: int) -> np.ndarray:
    return np.arange(start, stop, dtype=np.uint64)[:, None]


def arange(rows: int) -> BlockArray:
    """Each node's number, for functions that must know where a chunk lies."""
    return BlockArray(Reader(_numbers, cheap=True), rows, 1, np.uint64)


def random_signs(rows: int, stream: int, count: int, first: int = 0) -> BlockArray:
    """Columns of ±1 that depend on each node's number alone."""
    draw = partial(signs, stream, first, count)
    return map_blocks(draw, arange(rows), width=count, dtype=np.float32)
