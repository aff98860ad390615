"""The C loops, if the install had a compiler, and what they need of their arguments."""

import importlib
from typing import Any

import numpy as np

try:
    loops: Any = importlib.import_module("._compiled", __package__)
except ImportError:
    loops = None


def aligned(array: np.ndarray, dtype: Any) -> np.ndarray:
    """An array from a network message may start at any byte."""
    is_fit = array.dtype == dtype and array.flags.aligned and array.flags.c_contiguous
    return array if is_fit else np.array(array, dtype, order="C")


def is_plain(matrix: np.ndarray) -> bool:
    """Whether it has floats, with each row in one piece. It may be some columns of a wider one."""
    has_rows = matrix.shape[1] == 1 or matrix.strides[1] == matrix.itemsize
    return (
        matrix.dtype.char in "fd" and has_rows and matrix.strides[0] >= 0 and matrix.flags.aligned
    )


def plain(matrix: np.ndarray, dtype: Any) -> np.ndarray:
    """Itself if it is plain, and else a copy of this dtype."""
    return matrix if is_plain(matrix) else np.array(matrix, dtype, order="C")
