"""Lazy arithmetic on block arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..kernels import copy_rows, transform
from .blocks import BlockArray, Seen, Writer, map_blocks


def times(array: BlockArray, matrix: np.ndarray) -> BlockArray:
    """array @ matrix, for a small matrix."""
    return map_blocks(partial(transform, matrix=matrix), array, width=matrix.shape[1])


@dataclass(frozen=True, eq=False)
class _Scaled(Writer):
    inverse: bool
    inputs: Sequence[BlockArray] = ()

    def read_into(self, out: np.ndarray, start: int, seen: Seen) -> None:
        (array, by), stop = self.inputs, start + len(out)
        if (key := (id(by), start, stop, self.inverse, out.dtype)) not in seen:
            factors = by.read(start, stop, seen)
            if self.inverse:
                factors = 1 / np.where(factors > 0, factors, np.inf)
            seen[key] = factors.astype(out.dtype, copy=False)
        copy_rows(array.view(start, stop, seen), out, seen[key])


def scaled(array: BlockArray, by: BlockArray) -> BlockArray:
    """Each row times its node's number."""
    return BlockArray(_Scaled(False, [array, by]), array.rows, array.width, array.dtype)


def divided(array: BlockArray, by: BlockArray) -> BlockArray:
    """Each row over its node's number; zero where that is."""
    return BlockArray(_Scaled(True, [array, by]), array.rows, array.width, array.dtype)


def _less(share: float, rows: np.ndarray, prediction: np.ndarray) -> np.ndarray:
    return rows - rows.dtype.type(share) * prediction


def less(array: BlockArray, share: float, prediction: BlockArray) -> BlockArray:
    """array − share × prediction."""
    return map_blocks(partial(_less, share), array, prediction, elementwise=True)
