"""The sparse product, and copies of narrow rows."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import built
from .built import aligned, is_plain

_LINE = 64  # bytes


def empty_rows(rows: int, width: int, dtype: Any) -> np.ndarray:
    """A matrix that starts on a cache line, so that its rows straddle as few of them as may be."""
    size = rows * width * np.dtype(dtype).itemsize
    memory = np.empty(size + _LINE, np.uint8)
    return memory[-memory.ctypes.data % _LINE :][:size].view(dtype).reshape(rows, width)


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
    rows, columns, x = aligned(rows, np.int32), aligned(columns, np.int32), aligned(x, out.dtype)
    weights = None if weights is None else aligned(weights, out.dtype)
    if built.loops and out.dtype.kind == "f":
        given = b"" if weights is None else weights
        built.loops.add_product(rows, columns, given, x, out, out.shape[1], out.itemsize)
    else:
        weights = np.ones(len(rows), out.dtype) if weights is None else weights
        _scipy_product(rows, columns, weights, x, out)


def add_greatest(
    rows: np.ndarray, columns: np.ndarray, _: Any, x: np.ndarray, out: np.ndarray
) -> None:
    """As `add_product`, with the greatest in place of the sum, and no weights."""
    for own, theirs in zip(out.T, x.T):
        np.maximum.at(own, rows, theirs[columns])


class Copy(NamedTuple):
    """out[:] = rows, each times its (n, 1) factor. Either may be some columns of a wider matrix."""

    rows: np.ndarray
    out: np.ndarray
    factors: np.ndarray | None = None


def copy_together(copies: Iterable[Copy]) -> None:
    """Copies of as many rows each. NumPy is slow at them where rows are narrow, and would go through
    a matrix that they share once for each."""
    compiled: list[Any] = []
    for rows, out, factors in copies:
        factors = None if factors is None else aligned(factors, out.dtype)
        is_one_piece = factors is None and rows.flags.c_contiguous and out.flags.c_contiguous
        is_compiled = built.loops and out.size and rows.dtype == out.dtype and not is_one_piece
        if is_compiled and is_plain(rows) and is_plain(out):
            compiled += [rows, b"" if factors is None else factors, out]
        elif factors is None:
            out[:] = rows
        else:
            np.multiply(rows, factors, out=out)
    if compiled:
        built.loops.copy_rows(*compiled)


def copy_rows(rows: np.ndarray, out: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
    copy_together([Copy(rows, out, factors)])
    return out


def column_views(rows: np.ndarray, widths: Iterable[int]) -> list[np.ndarray]:
    """The parts of these widths that lie side by side in a matrix."""
    cuts = itertools.accumulate(widths, initial=0)
    return [rows[:, first:last] for first, last in itertools.pairwise(cuts)]


def take_rows(rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """rows[chosen] for some rising numbers. It is a view if they have no gaps."""
    first, last = chosen[0], chosen[-1]
    return rows[first : last + 1] if last - first < len(chosen) else rows.take(chosen, axis=0)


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
    copy_together(map(Copy, parts, column_views(out, widths)))
    return out
