"""The design-based variance of Σ z̃ g, for values z̃ that are drawn independently and centred.

A sum over nodes of a neighbours' mean Q z̃ times a residual e has this form, with g = Qᵀe. Its terms
are independent however e is autocorrelated. `stats.scores` has the formulas.
"""

from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...arrays.passes import Future
from ...stats.scores import Scores, score_sums, score_weights
from ..groups import Groups
from ..workspace import Workspace
from . import Variance


def _weights(
    sizes: np.ndarray, variance: float | None, strata: np.ndarray, z: np.ndarray
) -> np.ndarray:
    return score_weights(np.where(z == 0, -1, strata)[:, 0], sizes, z[:, 0], variance)


def _sums(
    count: int, strata: np.ndarray, weights: np.ndarray, z: np.ndarray, g: np.ndarray
) -> tuple[np.ndarray, ...]:
    return score_sums(count, strata[:, 0], weights, z[:, 0], g)


class Draws:
    """Values z̃ that were drawn within strata, in each of which `sizes` counts the nodes. Without its
    `variance`, z is 0 or 1."""

    def __init__(
        self, z: BlockArray, strata: Groups, sizes: np.ndarray, variance: float | None = None
    ) -> None:
        weigh = partial(_weights, sizes, variance)
        weights = map_blocks(weigh, strata.array, z, width=3, dtype=z.dtype)
        self._sizes, self._inputs = sizes, (strata.array, weights, z)

    def scores(self, work: Workspace, g: BlockArray) -> Future[Scores]:
        passes, count = work.passes, len(self._sizes)
        size = 8 * g.width * (3 * passes.copies_of_sums * count + 6 * passes.chunk_rows)
        sums = passes.submit("scores", partial(_sums, count), *self._inputs, g, extra_bytes=size)
        return sums.then(partial(Scores.of, sizes=self._sizes))


def design_variance(
    scores: Scores, pairs: np.ndarray, leverages: np.ndarray | float, dof: float
) -> list[Variance]:
    """Of each sum, where e is the residual of a slope on the mean.

    An effect of a node's own z is in e, so each pair of neighbours meets in two terms, which adds
    `pairs`. And if a few hubs make most of the mean, the fitted slope follows them and hides their
    noise. That is the `Scores.leverage` of a sum with the mean itself in place of e.
    """
    each = np.broadcast(scores.variances(pairs), leverages)
    return [Variance(value).with_leverage(leverage, dof) for value, leverage in each]
