"""U = H P Z and its like: features centred on the tested nodes, and zero on all others."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...arrays.passes import Future, Passes
from ...memo import Memo
from ...stats.features import joint_features, joint_width
from ...stats.moments import Moments, principal_axes
from ..selection import Selection

_ROUNDING = 1e-12  # the variance that float32 leaves in a constant feature
_LEAST_VARIANCE = 1e-13  # of the largest; a direction below this is rounding error


@dataclass(frozen=True, eq=False)
class Features:
    """The columns are uncorrelated, and come in order of variance."""

    array: BlockArray
    scatter: np.ndarray  # each column's sum of squares
    memo: Memo = field(default_factory=Memo)  # what was derived from them, and goes when they do

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"memo": Memo()}  # a task needs the rows alone

    @property
    def width(self) -> int:
        return self.array.width

    def leading(self, count: int) -> BlockArray:
        return self.array.columns(0, min(count, self.width))


def _moments(mask: np.ndarray, rows: np.ndarray) -> Moments:
    return Moments.of(rows if mask.all() else rows.compress(mask[:, 0], axis=0))


def _rotated(mean: np.ndarray, axes: np.ndarray, rows: np.ndarray, mask: np.ndarray) -> np.ndarray:
    rotated = rows.astype(float) @ axes
    rotated -= mean @ axes
    rotated[~mask[:, 0]] = 0
    return rotated


def centre(passes: Passes, array: BlockArray, nodes: Selection) -> Future[Features | None]:
    """Centre rows and rotate them to their principal axes. None if they are constant."""

    def finish(moments: Moments) -> Features | None:
        scatter, axes = principal_axes(moments.scatter, _LEAST_VARIANCE)
        if not len(scatter) or scatter[0] < _ROUNDING * nodes.count:
            return None
        rotate = partial(_rotated, moments.mean, axes)
        return Features(
            map_blocks(rotate, array, nodes.mask, width=len(scatter)).persist(), scatter
        )

    return passes.submit("centre", _moments, nodes.mask, array).then(finish)


def combine(passes: Passes, parts: Sequence[Features], nodes: Selection) -> Features | None:
    """Several variables as one."""
    scales = [float(np.sqrt(nodes.count / part.scatter.sum())) for part in parts]
    joint = map_blocks(
        partial(joint_features, scales),
        *(part.array for part in parts),
        width=joint_width([part.width for part in parts]),
    )
    return centre(passes, joint, nodes).result()
