"""The inner loops: in C if the install had a compiler, and else in NumPy and SciPy.

Both ways give the same bits.
"""

import importlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

try:
    compiled: Any = importlib.import_module("._compiled", __name__)
except ImportError:
    compiled = None

_STEPS = 4  # from a slot's first key; they find nearly all, and the others are bisected


def _aligned(array: np.ndarray, dtype: Any) -> np.ndarray:
    """An array from a network message may start at any byte."""
    is_fit = array.dtype == dtype and array.flags.aligned and array.flags.c_contiguous
    return array if is_fit else np.array(array, dtype, order="C")


def _scipy_product(
    rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """SciPy's public product makes a new array. The routines that it calls add in place."""
    from scipy import sparse

    tools = getattr(sparse, "_sparsetools", None)
    if not hasattr(tools, "coo_matmat_dense"):
        out += sparse.coo_array((weights, (rows, columns)), (len(out), len(x))) @ x
    elif out.shape[1] == 1:
        tools.coo_matvec(len(rows), rows, columns, weights, x.ravel(), out.ravel())  # type: ignore[union-attr]
    else:
        tools.coo_matmat_dense(len(rows), out.shape[1], rows, columns, weights, x, out)  # type: ignore[union-attr]


def add_product(
    rows: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray | None,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """out += A @ x, for the entries of A in their order. So a row's terms are summed in one order,
    however the entries are cut. Without weights, every entry is 1."""
    if not len(rows):
        return
    rows, columns, x = _aligned(rows, np.int32), _aligned(columns, np.int32), _aligned(x, out.dtype)
    weights = None if weights is None else _aligned(weights, out.dtype)
    if compiled and out.dtype.kind == "f":
        given = b"" if weights is None else weights
        compiled.add_product(rows, columns, given, x, out, out.shape[1], out.itemsize)
    else:
        weights = np.ones(len(rows), out.dtype) if weights is None else weights
        _scipy_product(rows, columns, weights, x, out)


def copy_rows(rows: np.ndarray, out: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
    """out[:] = rows, each times its (n, 1) factor. NumPy is slow at this where rows are narrow, and
    either matrix may be some columns of a wider one."""
    factors = None if factors is None else _aligned(factors, out.dtype)
    is_plain = rows.dtype == out.dtype and out.dtype.char in "fd" and rows.flags.aligned
    is_one_piece = factors is None and rows.flags.c_contiguous and out.flags.c_contiguous
    has_rows = out.size and (out.shape[1] == 1 or rows.strides[1] == out.strides[1] == out.itemsize)
    if compiled and is_plain and has_rows and not is_one_piece:
        compiled.copy_rows(rows, b"" if factors is None else factors, out)
    elif factors is None:
        out[:] = rows
    else:
        np.multiply(rows, factors, out=out)
    return out


def contiguous(rows: np.ndarray, dtype: Any) -> np.ndarray:
    if rows.flags.c_contiguous or rows.ndim != 2:
        return np.ascontiguousarray(rows, dtype)
    return copy_rows(rows, np.empty(rows.shape, dtype))


def scale_rows(rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(n, d) rows times (n, 1) factors, in the rows' dtype."""
    return copy_rows(rows, np.empty(rows.shape, rows.dtype), factors)


def side_by_side(parts: Sequence[np.ndarray], dtype: Any = None) -> np.ndarray:
    widths = [part.shape[1] for part in parts]
    out = np.empty((len(parts[0]), sum(widths)), dtype or np.result_type(*parts))
    for part, first in zip(parts, itertools.accumulate(widths, initial=0)):
        copy_rows(part, out[:, first : first + part.shape[1]])
    return out


def unpack(words: np.ndarray, counts: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns from words with 16 bits of each. The higher bits of the columns count up
    from `first`, and stay the same for each of `counts` words."""
    if compiled:
        rows, columns = np.empty((2, len(words)), np.int32)
        compiled.unpack(words, counts, first, rows, columns)
        return rows, columns
    high = np.arange(first, first + len(counts), dtype=np.uint32) << 16
    columns = high.repeat(counts)
    columns |= words >> 16
    return (words & 0xFFFF).view(np.int32), columns.view(np.int32)


def find(keys: np.ndarray, starts: np.ndarray, shift: int, wanted: np.ndarray) -> np.ndarray:
    """The position of each wanted key among sorted keys, or -1.

    A key's slot is (key − the first key) >> shift, and `starts` says where each slot begins.
    """
    keys, starts = _aligned(keys, np.uint64), _aligned(starts, np.uint32)
    if compiled:
        position = np.empty(len(wanted), np.int64)
        compiled.find(keys, starts, shift, _aligned(wanted, np.uint64), position)
        return position
    slots = np.minimum((wanted - keys[0]) >> np.uint64(shift), np.uint64(len(starts) - 2))
    position = starts.take(slots.view(np.int64)).astype(np.int64)
    found = keys.take(position, mode="clip")
    behind = np.flatnonzero(found < wanted)
    for _ in range(_STEPS):
        position[behind] += 1
        found[behind] = step = keys.take(position[behind], mode="clip")
        behind = behind[step < wanted[behind]]
    position[behind] = np.searchsorted(keys, wanted[behind])
    found[behind] = keys.take(position[behind], mode="clip")
    position[found != wanted] = -1
    return position


def sort(keys: np.ndarray) -> None:
    """Sort contiguous int64 keys, none of them negative, in place.

    NumPy's own sort is as quick on some processors, but several times slower on AMD's Zen 4.
    """
    if compiled and len(keys) < 2**32:
        compiled.sort(keys, np.empty_like(keys))
    else:
        keys.sort()
