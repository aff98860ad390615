"""The least-squares line, from which every estimate of the slope starts."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...kernels import transform
from ..features.centred import Features


@dataclass(frozen=True, kw_only=True)
class Line:
    """Its arrays are centred, and zero outside the tested nodes."""

    value: float  # w·y / w·x
    x: BlockArray
    w: Features  # the instrument: x itself, less any part that would cause exclusion bias
    e: Features  # the residual
    wx: float
    z: BlockArray | None  # if x is a mean: the values behind it, centred on the nodes that have one
    own: BlockArray | None  # the same, less `given` if they are not among it


def _combination(
    weights: np.ndarray, mean: np.ndarray, rows: np.ndarray, mask: np.ndarray
) -> np.ndarray:
    """Σ weight × (column − its mean), or 0 outside the mask."""
    return transform(rows, weights[:, None], mean) * (mask > 0)


def combined(rows: BlockArray, weights: list, mean: np.ndarray, mask: BlockArray) -> BlockArray:
    return map_blocks(partial(_combination, np.array(weights), mean), rows, mask, width=1)
