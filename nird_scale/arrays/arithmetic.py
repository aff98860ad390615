"""Lazy arithmetic on block arrays."""

from functools import partial

import numpy as np

from ..kernels import scale_rows
from .blocks import BlockArray, map_blocks


def times(array: BlockArray, matrix: np.ndarray) -> BlockArray:
    """array @ matrix, for a small matrix."""
    return map_blocks(partial(_times, matrix), array, width=matrix.shape[1])


def _times(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return rows @ matrix.astype(rows.dtype)


def scaled(array: BlockArray, by: BlockArray) -> BlockArray:
    """Each row times its node's number."""
    return map_blocks(scale_rows, array, by, elementwise=True)


def _less(share: float, rows: np.ndarray, prediction: np.ndarray) -> np.ndarray:
    return rows - rows.dtype.type(share) * prediction


def less(array: BlockArray, share: float, prediction: BlockArray) -> BlockArray:
    """array − share × prediction."""
    return map_blocks(partial(_less, share), array, prediction, elementwise=True)
