"""Products of tall matrices, each of which may be given as parts that lie side by side.

Narrow ones are multiplied in C and wide ones by BLAS, which rounds otherwise. The choice follows from
the widths alone, so a result does not depend on how its rows lay in memory.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import built
from .built import aligned, plain
from .rows import contiguous, side_by_side

_MOST_CROSSED, _MOST_TRANSFORMED = 64, 32  # columns for the C loops; BLAS is quicker on more
_MOST_PRODUCTS = 8192  # entries of a product of products, whose sums must stay in the cache
USES_AVX512 = True  # if the processor has it; tests turn it off, to reach the other loops
_RUN = 512  # rows that BLAS sums in float32 before float64 takes over
_NARROW = 1024  # entries of a product; up to here, short runs are also the fastest
LONG_RUN = 1 << 13

Parts = Sequence[np.ndarray]


def _width(parts: Parts) -> int:
    return sum(part.shape[1] for part in parts)


def _is_compiled(most: int, *widths: int) -> bool:
    return hasattr(built.loops, "cross") and min(widths) > 0 and max(widths) <= most


def _joined(parts: Parts) -> np.ndarray:
    dtype = np.result_type(np.float32, *parts)
    return contiguous(parts[0], dtype) if len(parts) == 1 else side_by_side(parts, dtype)


def stacked_cross(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Uᵀ V in float64 by BLAS, where V may be a stack of matrices.

    Short runs of rows are multiplied as they are, and the runs are added in float64.
    """
    run = _RUN if u.shape[1] * v.shape[-1] <= _NARROW else LONG_RUN
    whole = len(u) // run * run
    total = (u[whole:].T @ v[..., whole:, :]).astype(float)
    if whole:
        left = u[:whole].reshape(-1, run, u.shape[1]).transpose(0, 2, 1)
        right = v[..., :whole, :].reshape(*v.shape[:-2], -1, run, v.shape[-1])
        total += (left @ right).sum(axis=-3, dtype=float)
    return total


def _compiled_cross(
    parts: Parts,
    dtype: np.dtype,
    shape: tuple[int, int],
    ends: Any,
    order: np.ndarray | None = None,
    origin: np.ndarray | None = None,
    pairs: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    out, squares = np.zeros((len(ends), *shape)), np.zeros(0 if pairs is None else len(pairs))
    built.loops.cross(
        tuple(plain(part, dtype) for part in parts),
        shape[0],
        b"" if order is None else aligned(order, np.int64),
        np.array(ends, np.int64),
        b"" if origin is None else aligned(origin, float),
        b"" if pairs is None else aligned(pairs, np.int64),
        out,
        squares,
        dtype.itemsize,
        USES_AVX512,
    )
    return out, squares


def crosses(
    left: Parts,
    right: Parts = (),
    *,
    order: np.ndarray | None = None,
    ends: Any = None,
    origin: np.ndarray | None = None,
) -> np.ndarray:
    """(groups, a, b): Lᵀ R in float64 for each group of rows. Without `right` it is Lᵀ L.

    `order` lists the rows to take, by default all. `ends` says where each group ends among those;
    by default they are one group. With an `origin`, Lᵀ L is taken about that row, wholly in float64.
    """
    a, b = _width(left), _width(right or left)
    dtype = np.result_type(np.float32 if origin is None else float, *left, *right)
    ends = [len(left[0] if order is None else order)] if ends is None else ends
    if _is_compiled(_MOST_CROSSED, a, b):
        return _compiled_cross([*left, *right], dtype, (a, b), ends, order, origin)[0]
    sides = [_joined(parts) for parts in (left, right) if parts]
    sides = sides if order is None else [side.take(order, axis=0) for side in sides]
    sides = sides if origin is None else [sides[0] - origin]
    groups = (slice(start, stop) for start, stop in zip([0, *ends], ends))
    return np.stack([stacked_cross(sides[0][group], sides[-1][group]) for group in groups])


def are_crossed_alike(*parts: np.ndarray) -> bool:
    """Whether Lᵀ L of these has the same bits as the products among any of them."""
    return _is_compiled(_MOST_CROSSED, _width(parts)) and len({part.dtype for part in parts}) == 1


def product_cross(
    parts: Parts, left: np.ndarray, right: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Lᵀ R in float64, or Lᵀ L, where each column is the product of two columns of the parts.

    `left` and `right` have a row of two column numbers for each. Beside it come the sums of squares
    of the columns of L, and then of R.
    """
    pairs = left if right is None else np.concatenate([left, right])
    a, b, rows = len(left), len(left if right is None else right), len(parts[0])
    dtype = np.result_type(np.float32, *parts)
    if _is_compiled(_MOST_PRODUCTS, a * b):
        (sums,), squares = _compiled_cross(parts, dtype, (a, b), [rows], pairs=pairs)
        return sums, squares
    sums, squares = np.zeros((a, b)), np.zeros(len(pairs))
    room = np.empty((len(pairs), min(rows, LONG_RUN)), dtype)
    for start in range(0, rows, LONG_RUN):
        columns = list(_joined([part[start : start + LONG_RUN] for part in parts]).T.copy())
        products = room[:, : len(columns[0])]
        for (i, j), product in zip(pairs.tolist(), products):
            np.multiply(columns[i], columns[j], out=product)
        sums += products[:a] @ products[-b:].T
        squares += 0 if right is None else np.einsum("kn,kn->k", products, products)
    return sums, np.diag(sums).copy() if right is None else squares


def transform(rows: np.ndarray, matrix: np.ndarray, origin: np.ndarray | None = None) -> np.ndarray:
    """(rows − origin) @ matrix, in the dtype of the rows, which are floats.

    With an origin it is computed in float64, so that little is lost where the two nearly cancel.
    """
    depth, width = matrix.shape
    if not _is_compiled(_MOST_TRANSFORMED, depth, width):
        if origin is None:
            return contiguous(rows, rows.dtype) @ matrix.astype(rows.dtype)
        moved = contiguous(rows, float) @ matrix
        moved -= origin @ matrix
        return moved.astype(rows.dtype, copy=False)
    out, padded = np.empty((len(rows), width), rows.dtype), np.zeros((depth, width + -width % 4))
    padded[:, :width] = matrix
    given = b"" if origin is None else aligned(origin, float)
    parts = (plain(rows, rows.dtype),)
    built.loops.transform(parts, given, padded, out, width, out.itemsize, USES_AVX512)
    return out
