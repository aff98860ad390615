"""A side of the test: features centred on the tested nodes, and zero on all others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.files import FileArray, Rows
from ...arrays.passes import Passes
from ...stats.features import outer_rows
from ...stats.moments import Moments, principal_axes
from ..selection import Selection

_ROUNDING = 1e-12  # the variance that float32 leaves in a constant feature
_LEAST_VARIANCE = 1e-13  # of the largest
_CROSSED = 2  # how many leading directions of one variable multiply another


@dataclass(frozen=True)
class Side:
    """Its columns are uncorrelated, and come in order of variance."""

    sheet: FileArray
    scatter: np.ndarray  # each column's sum of squares

    @property
    def width(self) -> int:
        return self.sheet.width


def _moments(mask: np.ndarray, rows: np.ndarray) -> Moments:
    return Moments.of(rows if mask.all() else rows.compress(mask[:, 0], axis=0))


def _turned(mean: np.ndarray, axes: np.ndarray, mask: np.ndarray, rows: np.ndarray) -> np.ndarray:
    turned = rows.astype(float) @ axes
    turned -= mean @ axes
    turned[~mask[:, 0]] = 0
    return turned


def centre(passes: Passes, rows: Rows, tested: Selection, dtype: str) -> Side | None:
    """Centre rows and turn them to their principal axes. None if they are constant."""
    moments = passes.total("centre", _moments, [tested.mask, rows])
    scatter, axes = principal_axes(moments.scatter, _LEAST_VARIANCE)
    if not len(scatter) or scatter[0] < _ROUNDING * tested.count:
        return None
    out = passes.sheet(len(scatter), dtype)
    passes.derive("centre", partial(_turned, moments.mean, axes), [tested.mask, rows], out)
    return Side(out, scatter)


def _side_by_side(scales: Sequence[float], *parts: np.ndarray) -> np.ndarray:
    scaled = [part * scale for part, scale in zip(parts, scales)]
    products = [
        outer_rows(a[:, :_CROSSED], b[:, :_CROSSED])
        for i, a in enumerate(scaled)
        for b in scaled[:i]
    ]
    return np.hstack(scaled + products)


def combine(passes: Passes, sides: Sequence[Side], tested: Selection) -> Side | None:
    """Several variables as one: each at unit variance, and products of their leading features."""
    scales = [float(np.sqrt(tested.count / side.scatter.sum())) for side in sides]
    leading = [min(side.width, _CROSSED) for side in sides]
    width = sum(side.width for side in sides) + sum(
        a * sum(leading[:i]) for i, a in enumerate(leading)
    )
    dtype, sheets = sides[0].sheet.dtype, [side.sheet for side in sides]
    joint = passes.derive(
        "combine", partial(_side_by_side, scales), sheets, passes.sheet(width, dtype)
    )
    return centre(passes, joint, tested, dtype)
