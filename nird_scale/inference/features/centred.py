"""U = H P Z and its like: features centred on the tested nodes, and zero on all others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...arrays.passes import Future, Passes
from ...kernels import transform
from ...memo import Memo
from ...stats.features import joint_features, joint_width
from ...stats.moments import Moments, moments_within, principal_axes
from ..selection import Selection

_ROUNDING = 1e-12  # the variance that float32 leaves in a constant feature
_LEAST_VARIANCE = 1e-13  # of the largest; a direction below this is rounding error
_ALIKE = 0.5  # of the largest variance; the levels of a label have no order among them
_MOST_VARIANCE = 0.99  # directions beyond this share would only add cost to a whitened test
_MOST_DIRECTIONS = 64  # as many as a label has


@dataclass(frozen=True, eq=False)
class Features:
    """The columns are uncorrelated, and come in order of variance."""

    array: BlockArray
    scatter: np.ndarray  # each column's sum of squares
    rotate: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # (rows, mask) to these
    memo: Memo = field(default_factory=Memo)  # what was derived from them, and goes when they do
    is_shared: bool = True  # later tests may have them too

    @property
    def width(self) -> int:
        return self.array.width

    def count_alike(self) -> int:
        """How many directions have about as much variance as the first."""
        return min(int(np.count_nonzero(self.scatter > _ALIKE * self.scatter[0])), _MOST_DIRECTIONS)

    def count_main(self) -> int:
        """How many directions hold nearly all of the variance."""
        shares = np.cumsum(self.scatter) / self.scatter.sum()
        return min(int(np.searchsorted(shares, _MOST_VARIANCE)) + 1, _MOST_DIRECTIONS)

    def leading(self, count: int) -> BlockArray:
        return self.array.columns(0, min(count, self.width))


def _rotated(mean: np.ndarray, axes: np.ndarray, rows: np.ndarray, mask: np.ndarray) -> np.ndarray:
    rotated = transform(rows, axes, mean)
    rotated[np.flatnonzero(~mask)] = 0
    return rotated


def centre(
    passes: Passes, array: BlockArray, nodes: Selection, *, persist: bool = True
) -> Future[Features | None]:
    """Centre rows and rotate them to their principal axes. None if they are constant."""

    def finish(moments: Moments) -> Features | None:
        scatter, axes = principal_axes(moments.scatter, _LEAST_VARIANCE)
        if not len(scatter) or scatter[0] < _ROUNDING * nodes.count:
            return None
        rotate = partial(_rotated, moments.mean, axes)
        rotated = map_blocks(rotate, array, nodes.mask, width=len(scatter), as_views=True)
        return Features(rotated.persist() if persist else rotated, scatter, rotate)

    return passes.submit("centre", moments_within, nodes.mask, array, as_views=True).then(finish)


def combine(passes: Passes, parts: Sequence[Features], nodes: Selection) -> Features | None:
    """Several variables as one."""
    scales = [float(np.sqrt(nodes.count / part.scatter.sum())) for part in parts]
    joint = map_blocks(
        partial(joint_features, scales),
        *(part.array for part in parts),
        width=joint_width([part.width for part in parts]),
    )
    return centre(passes, joint, nodes).result()
